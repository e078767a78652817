"""outputs/results.xlsx: every result table, under its labels and units."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mortgagelab.data.files.writer import SHEET_COLUMNS, SHEET_ROWS, workbook_bytes
from mortgagelab.plots.labels import in_file
from mortgagelab.workbench.chapters import Chapter

RECORD_IDS = {"household_id", "member_id", "loan_id", "borrower_id"}
CONTENTS = ["Sheet", "Study", "File", "Kind of data", "Rows", "Note"]


def _read(path: Path, texts: list[str]) -> pd.DataFrame:
    """Text comes back as it was before `write_csv` guarded it."""
    table = pd.read_csv(
        path, dtype=dict.fromkeys(texts, "str"), keep_default_na=False, na_values=[""], low_memory=False
    )
    guard = re.compile(r"^'(?=[-+=@\t\r])")
    plain = {name: table[name].str.replace(guard, "", regex=True) for name in table.select_dtypes("str")}
    return table.assign(**plain).rename(columns=lambda name: guard.sub("", name))


def _files(outputs: Path, chapter: Chapter) -> Iterator[tuple[str, pd.DataFrame | None]]:
    """None for a table of records, which is as confidential as the data."""
    for name, texts in {name: texts for section in chapter.sections for name, texts in section.tables.items()}.items():
        if (path := outputs / chapter.study / f"{name}.csv").exists():
            yield name, None if RECORD_IDS & set(pd.read_csv(path, nrows=0)) else _read(path, texts)


def _title(wanted: str, taken: list[str]) -> str:
    titles = (f"{wanted[:27]} {number}" if number > 1 else wanted[:31] for number in range(1, 1000))
    return next(title for title in titles if title.lower() not in map(str.lower, taken))


def workbook(outputs: Path, chapters: list[Chapter], general: dict[str, pd.DataFrame]) -> bytes:
    sheets = {"Contents": pd.DataFrame()} | {name: table.rename(columns=_heading) for name, table in general.items()}
    contents, columns = list[tuple[object, ...]](), []
    notes = [
        (c.title, kind, text)
        for c in chapters
        for kind, texts in (("Caution", c.cautions), ("Assumption", c.assumptions))
        for text in texts
    ]
    sheets |= {"Notes": pd.DataFrame(notes, columns=["Study", "Kind", "Note"]), "Columns": pd.DataFrame()}
    for chapter in chapters:
        for name, table in _files(outputs, chapter):
            about = (chapter.title, f"{chapter.study}/{name}.csv", chapter.basis)
            if table is None or len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
                contents.append(
                    (
                        "",
                        *about,
                        None,
                        f"Left out: it {'lists single records' if table is None else 'is larger than a sheet'}.",
                    )
                )
                continue
            title, labels = (
                _title(f"{chapter.study} {name}", list(sheets)),
                [in_file(chapter.study, name, c) for c in table],
            )
            sheets[title] = table.set_axis([label.with_unit for label in labels], axis=1)
            contents.append((title, *about, len(table), "Stale: run mortgagelab refresh." * bool(chapter.stale)))
            columns += [(title, column, label.name, label.unit) for column, label in zip(table, labels, strict=True)]
    sheets["Contents"] = pd.DataFrame(contents, columns=CONTENTS).astype({"Rows": "Int64"})
    sheets["Columns"] = pd.DataFrame(columns, columns=["Sheet", "Name in the CSV file", "Label", "Unit"])
    return workbook_bytes(sheets)


def _heading(column: str) -> str:
    return column.replace("_", " ").capitalize()
