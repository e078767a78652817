"""The Federal Reserve's stress-test tables of domestic variables, history and scenarios alike."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables import TABLES

NAME = "Federal Reserve stress test"
KINDS = ["macro"]

_RATES = {"unemployment": "Unemployment rate", "short_rate": "3-month Treasury rate", "mortgage_rate": "Mortgage rate"}
_LEVELS = {"house_prices": "House Price Index (Level)", "stock_prices": "Dow Jones Total Stock Market Index (Level)"}
_GROWTH = {"wages": "Nominal disposable income growth", "cpi": "CPI inflation rate"}
_COLUMNS = ["Scenario Name", "Date", *_RATES.values(), *_LEVELS.values(), *_GROWTH.values()]


def recognises(source: Source) -> bool:
    return {"date", "unemploymentrate", "3monthtreasuryrate"} <= header_names(source, _COLUMNS)


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet = request.sheet(source, _COLUMNS)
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
                columns |= {ours: 100 * np.exp(in_order.cumsum()), f"fed_{ours}_growth": growth}
        request.findings.origins[source.name] = _RATES | _LEVELS | _GROWTH | {"date": "Date"}
        request.findings.note("In the Federal Reserve's tables, nominal disposable income stands in for wages.")
        yield sheet.table(columns)
