"""Downloads of the ECB, Eurostat and the BIS: which of our columns a series is."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mortgagelab.data.files.problems import FILE, ROW
from mortgagelab.data.files.sources import Source
from mortgagelab.data.formats.base import Request
from mortgagelab.data.formats.choice import as_table, narrowed, of_area
from mortgagelab.data.formats.series import Series, header_row, series_in
from mortgagelab.data.formats.tenors import months_of
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.errors import InputError, listing

NAME = "statistical download"
KINDS = ["macro", "regions", "curve"]

_MORTGAGES = r"MIR\.M\.\w+\.B\.A2CC?\.{}\.R\.A\.2250\.\w+\.N"
_BY_KEY = {
    **{column: _MORTGAGES.format(code) for column, code in zip(FIXATIONS, "FIOP", strict=True)},
    "mortgage_rate": _MORTGAGES.format("AM?"),
    "short_rate": r"FM\..*\.EURIBOR3MD_\..*|YC\..*\.SR_3M",
    "unemployment": r"LFSI\..*\.UNEHRT\..*",
    "house_prices": r"RESR\..*\.N\.IX|RPP\..*\.00",
    "cpi": r"(ICP|HICP)\..*\.000000\..*\.INX|MNA\..*\.(B1GQ|P31)\..*\.IX\.D\.N",
}
# The data set, and a unit that our column can have.
_BY_WORDS = {
    "unemployment": (r"une_rt", r"pc_act|percentage of (population in the labour force|active population)"),
    "house_prices": (r"prc_hpi|ws_spp|\bq:\w+:n:628", r"\bi\d\d_[aq]\b|index, \d{4}\s*=|\b628\b"),
    "cpi": (r"prc_hicp_[ma]i", r"\bi\d\d\b|index, \d{4}\s*="),
    "short_rate": (r"irt_st", r"irt_m3\b|3-month rate"),
}
_BREAKDOWNS = ["age", "sex", "coicop", "purchase"]
_WHOLE = re.compile(r"(?i)(total|t|y15-74|from 15 to 74 years|cp00|all-items hicp)(:|$)")
_REAL = re.compile(r"\| r(: real)? \||\| real \|")
_ADJUSTED = re.compile(r"\| (sa|sca|seasonally (and calendar )?adjusted)\b")
_CURVE = re.compile(r"(?P<issuers>YC\..*)\.(?P<type>SR|IF)_(?P<tenor>\w+)")


def recognises(source: Source) -> bool:
    return header_row(source) is not None


def _column(series: Series, asked: list[str]) -> str | None:
    """A part of the whole, such as the young or energy prices, counts only if it is asked for."""
    parts = [series.dimensions[name] for name in _BREAKDOWNS if name in series.dimensions]
    named = {word.lower() for word in asked}
    if not all(
        _WHOLE.match(part) or named & {p.strip() for p in [part.lower(), *part.lower().split(":")]} for part in parts
    ):
        return None
    by_key = (column for column, pattern in _BY_KEY.items() if re.fullmatch(pattern, series.key))
    by_words = (column for column, marks in _BY_WORDS.items() if all(re.search(mark, series.text) for mark in marks))
    return None if _REAL.search(series.text) else next(by_key, None) or next(by_words, None)


def _macro(found: list[Series], name: str, request: Request) -> pd.DataFrame:
    by_column: dict[str, list[Series]] = {}
    for series in of_area(found, name, request):
        by_column.setdefault(_column(series, request.mapping.reading.series) or "", []).append(series)
    unused = by_column.pop("", [])
    if not by_column:
        raise InputError(
            f"{name} holds no series that is known ({listing((s.key or s.text for s in unused), most=2)}). Name its "
            'columns in a mapping: date = "TIME_PERIOD" and wages = "OBS_VALUE", say, with `where` to pick the rows.'
        )
    if unused:
        request.findings.note(f"{name}: {len(unused)} series in other units, or on other matters, are not used.")
    for column, own in by_column.items():
        own = narrowed(own, request)
        adjusted = {series.area for series in own if _ADJUSTED.search(series.text)}
        by_column[column] = [series for series in own if _ADJUSTED.search(series.text) or series.area not in adjusted]
    if any(series.key.startswith("MNA") for series in by_column.get("cpi", [])):
        request.findings.note(f"{name}: a deflator of the national accounts stands in for consumer prices.")
    table = as_table(by_column, name, request)
    if "mortgage_rate" not in table and (fixed := [c for c in ("mortgage_rate_10y", *FIXATIONS) if c in table]):
        request.findings.note(f"{name}: mortgage_rate is {fixed[0]}.")
        table["mortgage_rate"] = table[fixed[0]]
    return table


def zero_from_forward(months: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """The mean forward rate from 0 to each tenor. It is flat before the first tenor, and linear between them."""
    ends = np.r_[forward[0], forward]
    return np.cumsum(np.diff(months, prepend=0) * (ends[1:] + ends[:-1]) / 2) / months


def _curve(found: list[Series], name: str, request: Request) -> pd.DataFrame:
    found = narrowed(found, request)
    points = [s.rows.assign(**key.groupdict()) for s in found if (key := _CURVE.fullmatch(s.key))]
    if not points:
        raise InputError(
            f"{name} holds no zero rates (SR_) or forward rates (IF_) of the ECB's curves. Download those."
        )
    rows = pd.concat(points, ignore_index=True)
    if len(issuers := rows["issuers"].unique()) > 1:
        raise InputError(
            f"{name} holds the curves {listing(issuers)}. Choose with the setting series=G_N_A or the like."
        )
    if len(tenors := rows.groupby("type")["tenor"].nunique()) > 1:
        kept = "IF" if tenors["IF"] > tenors["SR"] else "SR"
        request.findings.note(
            f"{name} holds zero and forward rates. Only {kept}_, with {tenors[kept]} tenors, is used."
        )
        rows = rows[rows["type"] == kept]
    rows = rows.assign(tenor_months=months_of(rows["tenor"]), zero_rate=(rows["value"] / 100).round(14))
    rows = rows.dropna().sort_values(["date", "tenor_months"])
    if (rows["type"] == "IF").all():
        request.findings.note(
            f"{name} holds instantaneous forward rates. Each zero rate is their mean up to its tenor."
        )
        days = rows.groupby("date")[["tenor_months", "zero_rate"]]
        rows["zero_rate"] = np.concatenate([zero_from_forward(*day.to_numpy().T) for _, day in days])
    return rows[["date", "tenor_months", "zero_rate"]].assign(currency="EUR", **{FILE: name, ROW: rows["row"]})


def read(sources: list[Source], request: Request) -> Iterator[pd.DataFrame]:
    for source in sources:
        found = [series for series in series_in(source, request) if len(series.rows)]
        if request.findings.problems and not found:
            raise request.findings.error()
        yield (_curve if request.kind == "curve" else _macro)(found, source.name, request)
