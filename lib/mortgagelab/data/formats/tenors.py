"""Curves whose tenors are words such as 3M or 10 Yr: a row a tenor, or a column a tenor as the US Treasury's."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.files.columns import bare
from mortgagelab.data.files.layout import find_header
from mortgagelab.data.files.sheet import Sheet
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import listing

NAME = "curve by tenor"
KINDS = ["curve"]

_ZERO_RATE = TABLES["curve"].columns["zero_rate"]
_TENORS, _RATES = ["tenor", "term", "maturity"], ["zero_rate", "zero", "spot", "spot_rate", "rate"]
_DATES = ["date", "as_of", "curve_date", "valuation_date", "reference_date", "datum"]
_PART = r"(\d+(?:\.\d+)?) ?(d(?:ays?)?|w(?:eeks?|k)?|m(?:onths?|o)?|y(?:ears?|r)?|j(?:aar|ahre?)?) ?"
_MONTHS = {"d": 12 / 365, "w": 84 / 365, "m": 1.0, "y": 12.0, "j": 12.0}
_TREASURY = re.compile(r"[\d.]+ (Mo|Month|Yr)")


def _months(tenor: object) -> float:
    text = str(tenor).strip().lower().replace(",", ".")
    if not re.fullmatch(f"(?:{_PART}){{1,2}}", text):
        return _MONTHS["d"] if bare(text) in ("on", "overnight") else np.nan
    months = sum(float(count) * _MONTHS[unit[0]] for count, unit in re.findall(_PART, text))
    return months if months <= TABLES["curve"].columns["tenor_months"].high else np.nan


def months_of(tenors: pd.Series) -> pd.Series:
    return tenors.map({tenor: _months(tenor) for tenor in tenors.dropna().unique()}).astype(float)


def _header(source: Source) -> list[str]:
    return source.head[find_header(source, ["date", *_TENORS, *_RATES])]


def _named(header: list[str], names: list[str]) -> str | None:
    return next((label for name in names for label in header if bare(label) == bare(name)), None)


def _columns(header: list[str]) -> list[str]:
    return [label for label in header if _months(label) > 0]


def _is_treasurys(tenors: list[str]) -> bool:
    return all(map(_TREASURY.fullmatch, tenors)) and any(tenor.endswith(" Mo") for tenor in tenors)


def recognises(source: Source) -> bool:
    header = _header(source)
    long = (
        bool(_named(header, _TENORS) and _named(header, _RATES))
        and len(header) <= 5
        and not _named(header, ["loan_id"])
    )
    return long or (len(_columns(header)) >= max(2, len(header) - 3))


def zero_from_par(months: np.ndarray, par: np.ndarray) -> np.ndarray:
    """Continuous zero rates from the yields of bonds at par with half-yearly coupons, linear between tenors."""
    halves = np.arange(6, months.max() + 6, 6)
    factors, annuity = np.empty(len(halves)), 0.0
    for i, coupon in enumerate(np.interp(halves, months, par) / 2):
        factors[i] = (1 - coupon * annuity) / (1 + coupon)
        annuity += factors[i]
    bills = np.log1p(par * months / 12) * 12 / months  # They pay once.
    return np.where(months < 6, bills, np.interp(months, halves, -np.log(factors) * 12 / halves))


def _long(sheet: Sheet, tenor: str, rate: str) -> pd.DataFrame:
    months = months_of(words := sheet.text(tenor))
    remedy = "Write it as 3M or 10Y, or call the column tenor_months."
    sheet.complain(tenor, "is not a tenor with its unit", remedy, words[months.isna() & words.notna()])
    sheet.findings.origins[sheet.source.name] = {"tenor_months": tenor, "zero_rate": rate}
    return sheet.table({"tenor_months": months, "zero_rate": sheet.rate(rate, _ZERO_RATE)})


def _wide(sheet: Sheet, tenors: list[str]) -> pd.DataFrame:
    treasury = _is_treasurys(tenors)
    as_downloaded = treasury and sheet.source.delimiter == "," and not sheet.options.rate_unit
    # One unit for all tenors, told from all of them.
    stacked = replace(
        sheet, cells=pd.concat([sheet.cells[sheet.label(t)] for t in tenors]).to_frame("rates"), mapped={}
    )
    rates = stacked.rate("rates", _ZERO_RATE, "percent" if as_downloaded else None)
    months = np.repeat([_months(tenor) for tenor in tenors], len(sheet.cells))
    rows = stacked.table({"tenor_months": months, "zero_rate": rates}).dropna().sort_values("tenor_months")
    rows = rows.sort_index(kind="stable")
    if treasury and len(rows):
        days = rows.groupby(level=0)[["tenor_months", "zero_rate"]]
        rows["zero_rate"] = np.concatenate([zero_from_par(*day.to_numpy().T) for _, day in days])
        rows["currency"] = "USD"
    sheet.note(
        "the Treasury's par yields are bootstrapped to zero rates."
        if treasury
        else "the rates are taken as zero rates."
    )
    return rows


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        header = _header(source)
        tenor, rate = _named(header, _TENORS), _named(header, _RATES)
        sheet = request.sheet(source, header)
        american = source.delimiter in (",", "")  # Text with another separator was written anew, and so were its dates.
        if _is_treasurys(_columns(header)) and american and not sheet.options.date_order:
            sheet = replace(sheet, options=sheet.options.changed(date_order="mdy"))
        rows = _long(sheet, tenor, rate) if tenor and rate else _wide(sheet, _columns(header))
        date = _named(header, _DATES)
        used = [tenor, rate, date, _named(header, ["currency"]), *_columns(header)]
        used += [label for label in header if bare(label) in map(bare, request.mapped_names)]
        if unused := [label for label in header if label not in used and label.strip()]:
            sheet.note(f"the column {listing(unused)} is not used.")
        rows = rows.join(sheet.date(date).rename("date")) if date else rows
        rows = rows.assign(currency=sheet.text("currency")) if "currency" in sheet else rows
        yield rows.assign(**sheet.mapped)
