"""Tables out, with users' text kept as text."""

import io
import re
from pathlib import Path

import pandas as pd

from mortgagelab.errors import InputError

SHEET_ROWS, SHEET_COLUMNS = 2**20 - 1, 2**14  # under the header


def _guarded(texts: pd.Series) -> pd.Series:
    """A spreadsheet would run a cell that starts with = + - or @. The reader takes the apostrophe off again."""
    texts = texts.astype("str")
    return texts.mask(texts.str.match(r"[-+=@\t\r]"), "'" + texts)


def write_csv(table: pd.DataFrame, path: Path, digits: int | None = None) -> None:
    words = table.select_dtypes(["str", "object", "category"])
    safe = table.assign(**{str(name): _guarded(words[name]) for name in words})
    safe.columns = pd.Index(_guarded(pd.Series(safe.columns)))
    safe.to_csv(path, index=False, float_format=digits and f"%.{digits}g", lineterminator="\n", encoding="utf-8")


def _check_sheets(sheets: dict[str, pd.DataFrame]) -> None:
    for title, table in sheets.items():
        if (
            not re.fullmatch(r"(?!')[^][:*?/\\]{1,31}(?<!')", title)
            or [t.lower() for t in sheets].count(title.lower()) > 1
        ):
            raise InputError(
                f"'{title}' cannot name a sheet. Use up to 31 characters without []:*?/\\, and no name twice."
            )
        if len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise InputError(
                f"The table '{title}' has {len(table):,} rows and {table.shape[1]:,} columns, "
                f"and a sheet holds {SHEET_ROWS:,} and {SHEET_COLUMNS:,}. Write it with step.write."
            )


def workbook_bytes(sheets: dict[str, pd.DataFrame]) -> bytes:
    _check_sheets(sheets)
    stream, options = io.BytesIO(), {"strings_to_formulas": False, "strings_to_urls": False}
    with pd.ExcelWriter(stream, engine="xlsxwriter", engine_kwargs={"options": options}) as book:
        for title, table in sheets.items():
            sheet = book.book.add_worksheet(title)
            # Without this, xlsxwriter takes {=...} for an array formula whatever the options say.
            sheet.add_write_handler(
                str, lambda page, row, column, text, *style: page.write_string(row, column, text, *style)
            )
            table.to_excel(book, sheet_name=title, index=False, freeze_panes=(1, 0))
            for position, (name, values) in enumerate(table.items()):
                style = None
                if values.dtype.kind == "f":
                    style = book.book.add_format({"num_format": "#,##0" if values.abs().max() > 1000 else "0.0000"})
                sheet.set_column(position, position, 120 if name == "note" else max(len(str(name)) + 2, 16), style)
    return stream.getvalue()


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV or Parquet by the file's ending. A failed write leaves an earlier file whole."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path} must end in .csv or .parquet.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    draft = path.with_name(f".{path.name}.part")
    try:
        table.to_parquet(draft, index=False) if path.suffix.lower() == ".parquet" else write_csv(table, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
