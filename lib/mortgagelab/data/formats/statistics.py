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
from mortgagelab.data.formats.totals import unasked_breakdowns
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.errors import InputError, listing

NAME = "statistical download"
KINDS = ["macro", "regions", "curve"]

_MORTGAGES = r"MIR\.M\.\w+\.B\.A2CC?\.{}\.R\.A\.2250\.\w+\.N"
_GDP, _CONSUMPTION = r"S1\.S1\.B\.B1GQ", r"S1[M4]\.S1\.D\.P31"
_BY_KEY = {
    **{column: _MORTGAGES.format(code) for column, code in zip(FIXATIONS, "FIOP", strict=True)},
    "mortgage_rate": _MORTGAGES.format("AM?"),
    "short_rate": r"FM\..*\.EURIBOR3MD_\..*|YC\..*\.SR_3M",
    "unemployment": r"LFSI\..*\.UNEHRT\..*",
    "house_prices": r"RESR\..*\.TVAL\..*\.N\.IX|RPP\..*\.00",
    "cpi": rf"H?ICP\..*\.INX|MNA\..*\.({_GDP}|{_CONSUMPTION})(\._[ZT]){{3}}\.IX\.D\.N",
}
# The data set, and a unit that our column can have. Its kin are other matters: prc_hpi_hsnq counts sales.
_BY_WORDS = {
    "unemployment": (
        r"\bune_rt_[mqa](_h)?\b",
        r"pc_act|percentage of (population in the labour force|active population)",
    ),
    "house_prices": (r"\bprc_hpi_[qa]\b", r"\bi\d\d_[aq](_avg)?\b|index, \d{4}\s*="),
    "cpi": (r"\bprc_hicp_(midx|aind|minr|ainr)\b", r"\bi\d\d\b|index, \d{4}\s*="),
    "short_rate": (r"\birt_st_[mqa]\b", r"irt_m3\b|\b3-month rate"),
}
_ADJUSTED = re.compile(r"\| (sa|sca|seasonally (and calendar )?adjusted)\b")
_CURVE = re.compile(r"(?P<issuers>YC\..*)\.(?P<type>SR|IF)_(?P<tenor>\w+)")


def recognises(source: Source) -> bool:
    return header_row(source) is not None


def _is_bis_house_prices(series: Series) -> bool:
    """The nominal index. Some exports name no data set, so it is known by its key or by its two dimensions."""
    value, unit = (series.dimensions.get(name, "").lower() for name in ("value", "unitmeasure"))
    by_dimensions = re.match(r"(n|nominal)(:|$)", value) and re.match(r"628\b|index, \d{4}", unit)
    return bool(by_dimensions or re.search(r"(?<![\w.:])[qa][.:]\w\w[.:]n[.:]628(?![\w.:])", series.text))


def _column(series: Series) -> str | None:
    if _is_bis_house_prices(series):
        return "house_prices"
    by_key = (column for column, pattern in _BY_KEY.items() if re.fullmatch(pattern, series.key))
    by_words = (column for column, marks in _BY_WORDS.items() if all(re.search(mark, series.text) for mark in marks))
    return next(by_key, None) or next(by_words, None)


def _known(found: list[Series], name: str, request: Request) -> dict[str, list[Series]]:
    """By our column. A part of the whole counts only if it is asked for."""
    by_column: dict[str, list[Series]] = {}
    parts: dict[str, list[str]] = {}
    for series in found:
        if column := _column(series):
            if unasked := unasked_breakdowns(series, request.mapping.reading.series):
                parts.setdefault(column, unasked)
            else:
                by_column.setdefault(column, []).append(series)
    if parts and not by_column:
        column, unasked = next(iter(parts.items()))
        codes = ", ".join(f'"{part.partition(":")[0]}"' for part in unasked)
        raise InputError(
            f"{name} holds no total for {column}, only parts such as {listing(unasked)}. Download the total, "
            f"or take this part for it with the setting series=[{codes}]."
        )
    if not by_column:
        raise InputError(
            f"{name} holds no series that is known ({listing((s.key or s.text for s in found), most=2)}). Name its "
            'columns in a mapping: date = "TIME_PERIOD" and wages = "OBS_VALUE", say, with `where` to pick the rows.'
        )
    if unused := len(found) - sum(map(len, by_column.values())):
        request.findings.note(f"{name}: {unused} series in other units, or on other matters, are not used.")
    return by_column


def _macro(found: list[Series], name: str, request: Request) -> pd.DataFrame:
    by_column = _known(of_area(found, name, request), name, request)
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
