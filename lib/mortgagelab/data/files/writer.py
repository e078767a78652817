"""Tables out, with users' text kept as text."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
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


def _fill(book: Any, title: str, table: pd.DataFrame) -> None:
    """Cell by cell and by type, so that no text is taken for a formula, a link or a number."""
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
    sheet.freeze_panes(1, 0)
    whole = book.add_format({"num_format": "#,##0"})
    for position, (name, values) in enumerate(table.items()):
        values, form, width = values.infer_objects().reset_index(drop=True).dropna(), "General", 16
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
            form = "0.00%" if re.search(r"\(%[^()]*\)$", str(name)) else "0.0000"
        write = {"b": sheet.write_boolean, "M": sheet.write_datetime} | dict.fromkeys("fiu", sheet.write_number)
        if values.dtype.kind not in write:
            values = values.astype("str")
            width = int(np.clip(values.str.len().max() + 2, 16, 120)) if len(values) else width
        style = book.add_format({"num_format": "yyyy-mm-dd" if values.dtype.kind == "M" else form})
        sheet.set_column(position, position, width, style)
        sheet.write_string(0, position, str(name), bold)
        cell = write.get(values.dtype.kind, sheet.write_string)
        for row, value in zip((values.index + 1).tolist(), values.tolist(), strict=True):
            cell(row, position, value, whole if form == "0.0000" and abs(value) >= 1000 else style)


def workbook_bytes(sheets: dict[str, pd.DataFrame]) -> bytes:
    """A heading that ends in a unit such as "(% a year)" shows fractions as percent."""
    import xlsxwriter

    _check_sheets(sheets)
    with xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True, "remove_timezone": True}) as book:
        for title, table in sheets.items():
            _fill(book, title, table)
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
