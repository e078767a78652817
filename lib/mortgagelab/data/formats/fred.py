"""FRED downloads: a date column under any name, and series known by their id or by the file's name."""

import re
from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import find_header
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request, file_stem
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


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        header, series = _header(source), _series(source)
        date = next((label for label in header if bare(label) in _DATES), header[0].strip() or "column 1")
        sheet = request.sheet(source, [date, *series])
        columns: dict[str, pd.Series] = {"date": sheet.date(date)}
        for label, name in series.items():
            column = TABLES["macro"].columns[name]
            columns[name] = sheet.rate(label, column, "percent") if column.kind == "rate" else sheet.number(label)
        used = {name: label for label, name in series.items()}
        request.findings.origins[source.name] = used | {"date": date}
        for label in header[1:]:
            if label.strip() and label not in (*used.values(), date):
                request.findings.note(f"{source.name}: the column {label} is not used.")
        yield sheet.table(columns)
