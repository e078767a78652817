"""Macro history.

Its series may come from several files, and at any frequency.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files.columns import Column
from mortgagelab.data.files.problems import FILE, ROW, Findings
from mortgagelab.data.tables.common.growth import GROWTH, check_growth_and_levels, index_from
from mortgagelab.data.tables.common.schema import FIXATIONS, INTEREST
from mortgagelab.data.tables.common.table import Reading, Table
from mortgagelab.errors import InputError, listing

RATES = ["unemployment", "short_rate", "mortgage_rate", "delinquency", *FIXATIONS]
LEVELS = ["house_prices", "wages", "stock_prices", "cpi", "mortgage_debt"]
_FREQUENCY = {1: "M", 3: "Q", 12: "Y"}  # by the months between observations


def by_period_growth(level: str) -> str:
    """The column beside an index that a file gives as growth by quarter, with that growth in logs."""
    return f"fed_{level}_growth"


def spacing(dates: pd.Index) -> int:
    """The months that one observation stands for: 1 (or less), 3 or 12."""
    days = np.diff(dates.sort_values()).astype("timedelta64[D]").astype(int)
    usual = np.quantile(days, 0.25, method="lower") if len(days) else 0
    if usual < 80:
        return 1
    return 3 if usual < 360 else 12


def by_period(series: pd.Series, frequency: str) -> pd.Series:
    """A series by date as one by month ("M") or quarter ("Q").

    Finer data is averaged. A coarser rate holds for its whole period, and a coarser level is reached at
    its period's end along a geometric path. Gaps stay NaN.
    """
    series = series.dropna()
    if series.empty:
        return pd.Series(index=pd.PeriodIndex([], freq=frequency), dtype=float, name=series.name)
    own = _FREQUENCY[spacing(series.index)]
    coarser = "MQY".index(own) > "MQY".index(frequency)
    means = series.groupby(pd.DatetimeIndex(series.index).to_period(own if coarser else frequency)).mean()
    periods = pd.period_range(means.index[0].asfreq(frequency, "start"), means.index[-1].asfreq(frequency, "end"))
    if not coarser:
        return means.reindex(periods)
    held = pd.Series(means.reindex(periods.asfreq(own)).to_numpy(), index=periods, name=series.name)
    if series.name not in LEVELS:
        return held
    ends = np.log(means.set_axis(means.index.asfreq(frequency, "end")).reindex(periods))
    return np.exp(ends.interpolate().bfill()).where(held.notna())


def resample(macro: pd.DataFrame, frequency: str) -> pd.DataFrame:
    numbers = macro.set_index("date").select_dtypes("number")
    with lineage.deferred():
        columns = {name: by_period(numbers[name], frequency) for name in numbers if numbers[name].notna().any()}
    if not columns:
        return pd.DataFrame(index=pd.PeriodIndex([], freq=frequency))
    table = lineage.tagged(pd.DataFrame(columns), lineage.origins_of(numbers))
    return table.reindex(pd.period_range(table.index.min(), table.index.max()))


def _overlay(old: pd.Series, new: pd.Series, file: str, findings: Findings) -> pd.Series:
    """The later file wins over its whole span. An index is rescaled so that it joins without a jump."""
    frequency = _FREQUENCY[max(spacing(old.index), spacing(new.index))]
    old_periods, new_periods = (pd.DatetimeIndex(s.index).to_period(frequency) for s in (old, new))
    before, after = old_periods < new_periods.min(), old_periods > new_periods.max()
    if (before | after).all():
        return pd.concat([old, new]).sort_index()
    ratio = (new.groupby(new_periods).mean() / old.groupby(old_periods).mean()).dropna()
    rescale = old.name in LEVELS and len(ratio) > 0 and (before | after).any()
    first, last = (ratio.iloc[0], ratio.iloc[-1]) if rescale else (1.0, 1.0)
    joined = "; the rest of the earlier index is rescaled to join it" if rescale else ""
    findings.note(f"{old.name}: {file} overlaps an earlier file, and wins where it does{joined}.")
    return pd.concat([old[before] * first, new, old[after] * last]).sort_index()


def _one_frequency(pieces: list[pd.Series]) -> list[pd.Series]:
    """A series has one frequency, so coarser pieces are spread over the finest's periods."""
    months = [spacing(piece.index) for piece in pieces]
    finest = _FREQUENCY[min(months)]
    return [
        p if m == min(months) else by_period(p, finest).dropna().to_timestamp()
        for p, m in zip(pieces, months, strict=True)
    ]


def _linked(found: dict[str, pd.Series], growth: pd.Series, files: pd.Series) -> dict[str, pd.Series]:
    """An index that a file gives only as growth has no level of its own. It goes on from the piece before it."""
    found = dict(found)
    for file in sorted(found, key=lambda file: found[file].index.min()):
        piece, own = found[file].sort_index(), growth[files == file].dropna().sort_index()
        before = [p.sort_index() for p in found.values() if p.index.min() < piece.index[0]]
        if len(own) and before and (last := max(before, key=lambda p: p.index[-1])).index[-1] < piece.index[0]:
            found[file] = piece * last.iloc[-1] * np.exp(own.iloc[0]) / piece.iloc[0]
    return found


def merge_files(table: pd.DataFrame, files: list[str], findings: Findings) -> pd.DataFrame:
    """One row a date from all the files, in the order in which they were given."""
    parts = {file: table[table[FILE] == file].set_index("date").drop(columns=[FILE, ROW]) for file in files}
    merged = {}
    for name in table.columns.drop(["date", FILE, ROW]):
        found = {file: part[name].dropna() for file, part in parts.items() if part[name].notna().any()}
        if not found or not pd.api.types.is_float_dtype(table[name]):
            continue
        if by_period_growth(name) in table:
            dated = table.set_index("date")
            found = _linked(found, dated[by_period_growth(name)], dated[FILE])
        pieces = _one_frequency(list(found.values()))
        merged[name] = pieces[0]
        for file, piece in list(zip(found, pieces, strict=True))[1:]:
            merged[name] = _overlay(merged[name], piece, file, findings)
    return pd.DataFrame(merged).sort_index().rename_axis("date").reset_index().astype({"date": "datetime64[s]"})


def _prepare(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Several files make one path, whatever they call their scenarios."""
    check_growth_and_levels(rows, reading.findings)
    return rows.drop(columns="scenario", errors="ignore") if len(reading.files) > 1 else rows


def _index(path: pd.DataFrame, growth: str, files: list[str]) -> pd.Series:
    known = path[["date", growth]].dropna()
    frequency = _FREQUENCY[spacing(pd.Index(known["date"]))]
    rates = by_period(known.set_index("date")[growth], frequency)
    if rates.hasnans:
        raise InputError(
            f"{listing(files)}: {growth} has no value for {listing(rates.index[rates.isna()], most=4)}, so no index follows from it. Fill it in."
        )
    return known["date"].dt.to_period(frequency).map(index_from(rates)) if len(known) else pd.Series(dtype=float)


def _derived(given: set[str]) -> dict[str, str]:
    indices = {level: growth for level, growth in GROWTH.items() if growth in given and level not in given}
    return indices | {by_period_growth(level): level for level in GROWTH if by_period_growth(level) in given}


def _with_indices(rows: pd.DataFrame, files: list[str]) -> pd.DataFrame:
    """Growth that stands in place of a level gives one, for each scenario."""
    paths = [path for _, path in rows.groupby("scenario")] if "scenario" in rows else [rows]
    lacking = {level: growth for level, growth in GROWTH.items() if growth in rows and level not in rows}
    return rows.assign(
        **{level: pd.concat(_index(path, growth, files) for path in paths) for level, growth in lacking.items()}
    )


def _finish(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    if not any(name in rows for name in SERIES):
        raise InputError(
            f"{listing(reading.files)} has none of the series {listing([*RATES, *LEVELS])}. "
            "Rename its columns, or say where they are with a mapping (--map)."
        )
    rows = merge_files(rows, reading.files, reading.findings) if len(reading.files) > 1 else rows
    return _with_indices(rows, reading.files) if len(rows) else rows


_YEARLY_GROWTH = Column("rate", low=-0.99, high=100, units=(0.25, 1.0), near_zero=True, is_growth=True)
SERIES = {
    "unemployment": Column("rate", low=1e-4, high=0.6, units=(0.4, 1.0)),
    "short_rate": replace(INTEREST, near_zero=True),
    **dict.fromkeys(["mortgage_rate", *FIXATIONS], INTEREST),
    "delinquency": Column("rate", low=0, high=1),
    **dict.fromkeys(LEVELS, Column("number", low=1e-9)),
    **dict.fromkeys(["inflation", "wage_growth"], _YEARLY_GROWTH),
    **dict.fromkeys(["house_price_growth", "stock_price_growth"], replace(_YEARLY_GROWTH, units=(0.7, 1.0))),
}
TABLE = Table(
    {"scenario": Column("text"), "date": Column("date", required=True), **SERIES},
    key=("scenario", "date"),
    prepare=_prepare,
    finish=_finish,
    merges_files=True,
    offers_columns=True,
    derived=_derived,
)
