"""The ECB's mortgage rates by fixed period, as a long table of period, fixed_period and interest in percent."""

from collections.abc import Iterator

import pandas as pd

from mortgagelab.data.files.layout import header_names
from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables import TABLES
from mortgagelab.data.tables.common.schema import FIXATIONS

NAME = "mortgage rates by fixed period"
KINDS = ["macro"]

_COLUMNS = ["period", "fixed_period", "interest"]
_SPELLINGS = [r"(<=?|≤|upto)1year", r"1(>|-|–|to)5years", r"5(>|-|–|to)10years", r"(>|over)10years"]
_PERIODS = dict(zip(FIXATIONS, _SPELLINGS, strict=True))


def recognises(source: Source) -> bool:
    return {"period", "fixedperiod", "interest"} <= header_names(source, _COLUMNS)


def _fixed_periods(sheet: Sheet) -> pd.Series:
    """The signs count, so these are not codes like others: "> 1 year" is not "<= 1 year"."""
    written = sheet.text("fixed_period")
    words = written.str.lower().str.replace(" ", "")
    found = words.where(words.isin(list(_PERIODS)))
    for column, spelling in _PERIODS.items():
        found = found.mask(words.str.fullmatch(spelling), column)
    remedy = "Write <= 1 year, 1>5 years, 5>10 years or >10 years."
    sheet.complain("fixed_period", "is not a known period", remedy, written[found.isna() & written.notna()])
    return found.astype(pd.CategoricalDtype(list(_PERIODS)))


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        sheet = request.sheet(source, _COLUMNS)
        rate = sheet.rate("interest", TABLES["macro"].columns["mortgage_rate"], "percent")
        long = sheet.table({"date": sheet.date("period"), "fixed": _fixed_periods(sheet), "rate": rate})
        twice = long.duplicated(["date", "fixed"]) & long["fixed"].notna()
        request.findings.flag(long, twice, "fixed_period", "the date has this period twice")
        wide = long.pivot_table("rate", "date", "fixed", aggfunc="first", observed=True).rename(columns=str)
        wide = wide.join(long.groupby("date")[[FILE, ROW]].first()).reset_index()
        request.findings.note(f"{source.name}: mortgage_rate is the rate fixed for 5 to 10 years.")
        yield wide.assign(mortgage_rate=wide.get("mortgage_rate_10y"))
