"""The FHFA's house price indices by state or metropolitan area, which come without a header."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.agency import Layout
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.choice import as_table, of_area
from mortgagelab.data.formats.series import Series
from mortgagelab.data.tables.common.months import month_start

NAME = "FHFA house prices"
KINDS = ["macro", "regions"]

_YEAR, _QUARTER, _INDEX = r"(19|20)\d\d", "[1-4]", r"[\d.,]+|-"
_LAYOUTS = [
    Layout(
        range(4, 5),
        {1: "[A-Z]{2,3}|DV_[A-Z]+", 2: _YEAR, 3: _QUARTER, 4: _INDEX},
        "1 place, 2 year, 3 quarter, 4 index",
    ),
    Layout(range(6, 7), {2: r"\d{5}", 3: _YEAR, 4: _QUARTER, 5: _INDEX}, "1 place, 3 year, 4 quarter, 5 index"),
]


def recognises(source: Source) -> bool:
    return any(layout.fits(source) for layout in _LAYOUTS)


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        layout, pieces = next(layout for layout in _LAYOUTS if layout.fits(source)), []
        for sheet in layout.sheets(source, request, key="place"):
            year, quarter = sheet.number("year"), sheet.number("quarter")
            odd = ~(quarter.isin([1, 2, 3, 4]) & year.between(1900, 2199))
            sheet.complain("quarter", "is not a quarter of a year", "Correct it.", quarter[odd])
            date = month_start((12 * (year - 1970) + 3 * quarter - 3).mask(odd))
            columns = {"place": sheet.text("place", [""]), "date": date, "value": sheet.number("index", "rate")}
            pieces.append(pd.DataFrame(columns).assign(row=sheet.cells.index).dropna())
        found = [Series({"geo": str(place)}, rows) for place, rows in pd.concat(pieces).groupby("place")]
        if found:
            yield as_table({"house_prices": of_area(found, source.name, request)}, source.name, request)
