"""The Federal Reserve's stress-test tables of domestic variables, history and scenarios alike."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import bare, snake_case
from mortgagelab.data.files.layout import find_header, header_names
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.macro import by_period_growth

NAME = "Federal Reserve stress test"
KINDS = ["macro"]

_RATES = {"unemployment": "Unemployment rate", "short_rate": "3-month Treasury rate", "mortgage_rate": "Mortgage rate"}
_LEVELS = {"house_prices": "House Price Index (Level)", "stock_prices": "Dow Jones Total Stock Market Index (Level)"}
_GROWTH = {"wages": "Nominal disposable income growth", "cpi": "CPI inflation rate"}
# Some years' tables have other headers.
_OLDER = {"3-month Treasury rate": "3-month Treasury yield"} | {n: n.removesuffix(" (Level)") for n in _LEVELS.values()}
_COLUMNS = ["Scenario Name", "Date", *_RATES.values(), *_LEVELS.values(), *_GROWTH.values(), *_OLDER.values()]
QUARTERS = 13  # of every supervisory scenario


def recognises(source: Source) -> bool:
    names = header_names(source, _COLUMNS)
    return {"date", "unemploymentrate"} <= names and bool({"3monthtreasuryrate", "3monthtreasuryyield"} & names)


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet = request.sheet(source, _COLUMNS)
        older = {sheet.label(old): new for new, old in _OLDER.items() if old in sheet and new not in sheet}
        sheet = replace(sheet, cells=sheet.cells.rename(columns=older))
        date = sheet.date("Date")
        name = sheet.text("Scenario Name") if "Scenario Name" in sheet else None
        columns = {"date": date} if name is None else {"scenario": name, "date": date}
        schema = TABLES["macro"].columns
        columns |= {
            ours: sheet.rate(label, schema[ours], "percent") for ours, label in _RATES.items() if label in sheet
        }
        columns |= {ours: sheet.number(label) for ours, label in _LEVELS.items() if label in sheet}
        for ours, label in _GROWTH.items():
            if label in sheet:
                # Growth is annualised. It is kept beside the index, whose base differs from file to file.
                growth = np.log1p(sheet.rate(label, schema["short_rate"], "percent")) / 4
                in_order = growth[date.sort_values().index].groupby(name if name is not None else lambda _: 0)
                columns |= {ours: 100 * np.exp(in_order.cumsum()), by_period_growth(ours): growth}
        request.findings.origins[source.name] = _RATES | _LEVELS | _GROWTH | {"date": "Date"}
        request.findings.note("In the Federal Reserve's tables, nominal disposable income stands in for wages.")
        known = set(map(bare, [*_COLUMNS, *request.mapped_names]))
        header = source.head[find_header(source, _COLUMNS)]
        request.findings.unread += [snake_case(label) for label in header if bare(label) not in {"", *known}]
        yield sheet.table(columns)
