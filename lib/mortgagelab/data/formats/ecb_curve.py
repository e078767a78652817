"""The ECB's zero curves, as a long table of rate_dt, tenor in months and rate in percent."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables import TABLES

NAME = "zero curves by date"
KINDS = ["curve"]
_COLUMNS = ["rate_dt", "tenor", "rate"]


def recognises(source: Source) -> bool:
    return {"ratedt", "tenor", "rate"} <= header_names(source, _COLUMNS)


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet = request.sheet(source, _COLUMNS)
        request.findings.origins[source.name] = dict(zip(TABLES["curve"].columns, _COLUMNS, strict=False))
        rate = sheet.rate("rate", TABLES["curve"].columns["zero_rate"], "percent")
        yield sheet.table({"date": sheet.date("rate_dt"), "tenor_months": sheet.number("tenor"), "zero_rate": rate})
