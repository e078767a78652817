"""FRED downloads: a date column under any name, and series known by their id or by the file's name."""

import re
from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import find_header
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request, file_stem
from mortgagelab.data.formats.mapping import Rule
from mortgagelab.data.formats.own_columns import read_column, source_columns
from mortgagelab.data.tables import TABLES

NAME = "FRED"
KINDS = ["macro"]

_SERIES = {
    "unemployment": "UNRATE UNRATENSA",
    "short_rate": "TB3MS DTB3 WTB3MS DGS3MO GS3M FEDFUNDS DFF",
    "mortgage_rate": "MORTGAGE30US",
    "delinquency": "DRSFRMACBS DRSFRMACBN",
    "house_prices": "USSTHPI CSUSHPINSA CSUSHPISA HPIPONM226S",
    "wages": "CES0600000008 CES0500000003 AHETPI ECIWAG",
    "stock_prices": "SP500 DJIA NASDAQCOM WILL5000IND",
    "cpi": "CPIAUCSL CPIAUCNS",
    "mortgage_debt": "HHMSDODNS",
}
COLUMN_OF = {series.lower(): column for column, ids in _SERIES.items() for series in ids.split()}
_DATES = ["date", "observationdate"]
_GENERIC = ["value", "obsvalue", "observation", "data"]


def _header(source: Source) -> list[str]:
    # In the older workbook, a series' id also heads its description.
    dated = [row for row in source.head if any(bare(cell) in _DATES for cell in row[:2])]
    return dated[0] if dated else source.head[find_header(source, [*COLUMN_OF, *_GENERIC])]


def _series(source: Source) -> dict[str, str]:
    """Our column for each of the file's."""
    header = _header(source)[1:]
    if "timeperiod" in map(bare, header):
        return {}
    named = [word for word in re.split(r"[\W_]+", file_stem(source).lower()) if word in COLUMN_OF]
    found = {label: COLUMN_OF[bare(label)] for label in header if bare(label) in COLUMN_OF}
    if not found and named:
        found = {label: COLUMN_OF[named[0]] for label in header if bare(label) in _GENERIC}
    return found


def recognises(source: Source) -> bool:
    return bool(_series(source))


def _fullest(sheet: Sheet, series: dict[str, str]) -> dict[str, str]:
    """The file's column for each of ours. Of several, that with the most values: two series are never spliced."""
    by_count = sorted(series, key=lambda label: sheet.text(label).count())
    fullest = {series[label]: label for label in by_count}
    return {name: fullest[name] for name in series.values()}


def _note_unused(sheet: Sheet, header: list[str], used: list[str], request: Request) -> None:
    rules = request.table_mapping.columns
    mapped = [part for name in sheet.mapped for part in source_columns(name, rules[name])]
    taken = set(map(bare, [*used, *mapped, *request.table_mapping.where]))
    for label in header[1:]:
        if label.strip() and bare(label) not in taken:
            sheet.note(f"the column {label} is not used.")


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    ours = TABLES["macro"].columns
    for source in sources:
        header, series = _header(source), _series(source)
        date = next((label for label in header if bare(label) in _DATES), header[0].strip() or "column 1")
        beside = [name for name in ours if name != "date" and bare(name) in map(bare, header)]
        sheet = request.sheet(source, [date, *series, *beside])
        # A mapping's column goes first, then one under our own name, then a series that is known by its id.
        own = {name: sheet.label(name) for name in beside if name not in sheet.mapped}
        known = {name: label for name, label in _fullest(sheet, series).items() if name not in {*own, *sheet.mapped}}
        columns = {"date": sheet.mapped["date"] if "date" in sheet.mapped else sheet.date(date)}
        for name, label in known.items():
            is_rate = ours[name].kind == "rate"
            columns[name] = sheet.rate(label, ours[name], "percent") if is_rate else sheet.number(label)
        # A rate that can be near zero takes its unit from the others, so it is read after them.
        for name in sorted(own, key=lambda name: ours[name].near_zero):
            columns[name] = read_column(sheet, name, ours[name], Rule())
        used = known | own | {"date": date}
        request.findings.origins[source.name] = used
        _note_unused(sheet, header, list(used.values()), request)
        yield sheet.table(columns)
