"""The sheets of a workbook, with what the reading library passes over: errors, empty formulas and merged cells."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from mortgagelab.data.files import limits
from mortgagelab.data.files.options import ReadingOptions
from mortgagelab.data.files.problems import Findings
from mortgagelab.data.files.sources import HEAD_ROWS, Chunks, Source
from mortgagelab.errors import InputError, counted, listing, suggest

UNCALCULATED = "#formula never calculated"
_FILLED = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_CELL = re.compile(rb'<(?:\w+:)?c\s(?=[^>]*?\br="([A-Z]+)(\d+)")([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_FORMULA, _VALUE = re.compile(rb"<(?:\w+:)?f[\s>/]"), re.compile(rb"<(?:\w+:)?v>([^<]*)<")
_ROW_END = re.compile(rb"(?s).*</(?:\w+:)?row>")


class SheetSource(Source):
    def __init__(self, name: str, rows: list[list[Any]]) -> None:
        self.rows = rows
        super().__init__(name, [[str(cell) for cell in row] for row in rows[:HEAD_ROWS]])

    def _body(self, skip: int, width: int, positions: list[int], findings: Findings) -> Chunks:
        grid = pd.DataFrame(self.rows, index=pd.RangeIndex(1, len(self.rows) + 1), dtype=object)
        yield grid.iloc[skip:].reindex(columns=positions, fill_value="")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


@dataclass
class _Survey:
    """A look at a sheet's XML before the library sets aside memory for its whole area."""

    height: int = 0
    width: int = 0
    filled: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by row and column, from 1

    def add(self, xml: bytes, stale: bool) -> None:
        if cells := _FILLED.findall(xml):
            letters, rows = map(set, zip(*cells, strict=True))
            self.height, self.width = max(self.height, *map(int, rows)), max(self.width, *map(_column_number, letters))
            self.filled += len(cells)
        for column, row, attributes, content in _CELL.findall(xml) if b't="e"' in xml or _FORMULA.search(xml) else ():
            value = found[1].decode() if (found := _VALUE.search(content)) else ""
            # A program that writes formulas leaves their value empty or 0, and asks Excel to work it out.
            unknown = (not value and b't="str"' not in attributes) or (stale and value == "0")
            if b't="e"' in attributes or (unknown and _FORMULA.search(content)):
                self.faults[int(row), _column_number(column)] = UNCALCULATED if unknown else value

    def check(self, name: str) -> None:
        allowed = min(limits.SHEET_CELLS, max(limits.SPARSE_FROM_CELLS, limits.SPARSENESS * self.filled))
        if self.height * self.width > allowed:
            raise InputError(
                f"{name} reaches to row {self.height:,} and column {self.width:,}, past the limit of {allowed:,} cells "
                "for a sheet so full. Delete stray cells far from the table, or save it as CSV."
            )


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as file:
        while block := file.read(2**23):
            end = found.end() if (found := _ROW_END.match(block)) else len(block)
            yield rest + block[:end]
            rest = block[end:]
    yield rest


def _survey(path: Path, title: str) -> _Survey:
    """Empty for a workbook that is not XML."""
    survey = _Survey()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                book, links = archive.read("xl/workbook.xml"), archive.read("xl/_rels/workbook.xml.rels")
                sheet = next(s for s in ElementTree.fromstring(book).iterfind(".//{*}sheet") if s.get("name") == title)
                link = next(value for key, value in sheet.items() if key.endswith("}id"))
                target = next(e.attrib["Target"] for e in ElementTree.fromstring(links) if e.get("Id") == link)
                for xml in _whole_rows(archive, target[1:] if target.startswith("/") else f"xl/{target}"):
                    survey.add(xml, stale=b'fullCalcOnLoad="1"' in book)
    return survey


def _grid(book: Any, title: str, name: str, path: Path, findings: Findings) -> list[list[Any]]:
    survey, name = _survey(path, title), f"{name}[{title}]"
    survey.check(name)
    sheet = book.get_sheet_by_name(title)
    rows = sheet.to_python(skip_empty_area=False)
    if survey.faults:
        rows += [[] for _ in range(survey.height - len(rows))]
        rows = [row + [""] * (survey.width - len(row)) for row in rows]
    for (row, column), text in survey.faults.items():
        rows[row - 1][column - 1] = text
    if waiting := [row for (row, _), text in survey.faults.items() if text == UNCALCULATED]:
        findings.note(
            f"{name} has {counted(len(waiting), 'formula')} never calculated (row {listing(dict.fromkeys(waiting), most=3)}). "
            "Open the workbook in a spreadsheet, and save it."
        )
    if merged := sorted({start[0] + 1 for start, _ in sheet.merged_cell_ranges or ()}):
        findings.note(f"{name} has merged cells (row {listing(merged, most=3)}). All but the first of each are blank.")
    return rows


def sheets_of(name: str, path: Path, options: ReadingOptions, findings: Findings) -> list[Source]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        titles = book.sheet_names
        if options.sheet is not None and len(titles) > 1:
            if options.sheet not in titles:
                raise InputError(f"{name} has no sheet '{options.sheet}'. {suggest(options.sheet, titles)}")
            titles = [options.sheet]
        grids = {title: _grid(book, title, name, path, findings) for title in titles}
    filled = {title: rows for title, rows in grids.items() if rows}
    tables = {title: rows for title, rows in filled.items() if len(rows) > 1 and len(rows[0]) > 1} or filled
    if notes := [title for title in filled if title not in tables]:
        findings.note(f"{name}: the sheet {listing(notes)} holds no table, and is not read.")
    sheets: list[Source] = [SheetSource(f"{name}[{t}]" if len(filled) > 1 else name, r) for t, r in tables.items()]
    for sheet in sheets if len(sheets) > 1 else ():
        sheet.workbook = name
    return sheets
