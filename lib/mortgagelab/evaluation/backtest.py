"""The one back-test: fit on what was known at an origin, forecast what followed, and score the two."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.table import Table, where
from mortgagelab.data.tables.common.contracts import month_range
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import EstimationError, InputError
from mortgagelab.portfolio.histories import between
from mortgagelab.portfolio.intervals import REPORTED

# In the curtailment panel, a row that is `awaited` is settled by the next month's.
AWAITING = ("awaited", "curtailed")
MISS_PENALTY = 40  # 2 ÷ α, for a 95% band


def _known(rows: pd.DataFrame, origin: pd.Timestamp) -> pd.Series:
    known = rows[REPORTED if REPORTED in rows else "month"] < origin
    if all(name in rows for name in AWAITING):
        known &= ~(rows["awaited"] & (rows["month"] >= origin - pd.DateOffset(months=1)))
    return known


@dataclass(frozen=True)
class Fold:
    """`origin` is the first month that is held out, and `months` counts those of the horizon that the panel has."""

    panel: Table
    origin: pd.Timestamp
    months: int

    @property
    def end(self) -> pd.Timestamp:
        return self.origin + pd.DateOffset(months=self.months)

    def is_training(self, rows: pd.DataFrame) -> pd.Series:
        return _known(rows, self.origin)

    def training(self, columns: list[str] | None = None) -> Table:
        """The rows whose outcome was known before the origin."""
        needs = ["month", *(name for name in (REPORTED, *AWAITING) if name in self.panel)]
        return where(self.panel, partial(_known, origin=self.origin), needs, columns)

    def held_out(self, columns: list[str] | None = None) -> Table:
        return between(self.panel, self.origin, self.end, columns)


Model = Callable[[Fold], pd.DataFrame]


def held_out_year(panel: Table, year: int | None) -> pd.Timestamp:
    """The origin of a calendar year, or by default of the last twelve months."""
    first, last = month_range(panel)
    origin = last - pd.DateOffset(months=11) if year is None else pd.Timestamp(min(max(year, 1700), 2250), 1, 1)
    if year is not None and not first < origin <= last:
        raise InputError(
            f"holdout_year={year} must have months in it and before it; the history runs from {first:%Y-%m} to {last:%Y-%m}."
        )
    return origin


def backtest(
    models: Mapping[str, Model],
    panel: Table,
    origins: Iterable[pd.Timestamp],
    horizon: int,
    outcomes: Model | None = None,
    on_failure: Callable[[Fold, EstimationError], None] | None = None,
) -> pd.DataFrame:
    """Each model's forecasts from each origin, with the columns `origin`, `months` and `model`.

    A model fits on its fold's training rows, and returns a table. One that forecasts for several gives `model` itself.
    `outcomes` returns what happened, and is joined on by the columns that the two share. A model that cannot be fitted has
    no rows for that origin. Warnings repeat those of the full fit, and are left out.
    """
    last, tables = month_number([month_range(panel)[1]])[0], []
    for origin in origins:
        fold, found = Fold(panel, origin, int(min(horizon, last - month_number([origin])[0] + 1))), []
        for name, model in models.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    forecast = model(fold)
            except EstimationError as error:
                if on_failure:
                    on_failure(fold, error)
            else:
                found += [forecast.assign(model=forecast.get("model", name))] * (not forecast.empty)
        if found:
            table = pd.concat(found, ignore_index=True).assign(origin=origin, months=fold.months)
            tables.append(table.merge(outcomes(fold).assign(origin=origin), how="left") if outcomes else table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["origin", "months", "model"])


def _errors(rows: pd.DataFrame) -> pd.Series:
    actual, predicted = rows["actual"].astype(float), rows["predicted"].astype(float)
    error, weight, total = predicted - actual, rows.get("weight"), actual.sum() or np.nan
    relative = (predicted / actual - 1)[actual > 0]
    varies = len(rows) > 2 and predicted.std() > 0 and actual.std() > 0
    figures = {
        "rows": len(rows),
        "rmse": np.sqrt(np.average(error**2, weights=weight)),
        "bias": np.average(error, weights=weight),
        "r2": np.corrcoef(actual, predicted)[0, 1] ** 2 if varies else np.nan,
        "r2_sse": 1 - (error**2).mean() / actual.var(ddof=0) if varies else np.nan,
        "total_error": error.sum() / total,
        "absolute_error": error.abs().sum() / total,
        "mean_relative_error": relative.mean(),
        "mean_absolute_relative_error": relative.abs().mean(),
    }
    if "lower" in rows:
        width = rows["upper"] - rows["lower"]
        miss = (rows["lower"] - actual).clip(lower=0) + (actual - rows["upper"]).clip(lower=0)
        interval_score = (width + MISS_PENALTY * miss).sum() / total  # Gneiting and Raftery (2007)
        figures |= {"in_band": (miss == 0).sum(), "width": width.sum() / total, "interval_score": interval_score}
    return pd.Series(figures, dtype=float)


def score(table: pd.DataFrame, by: str | list[str] = "model") -> pd.DataFrame:
    """The errors of `predicted` against `actual`, for each group. A column `weight` counts in the RMSE and the bias.

    `total_error` and `absolute_error` are shares of the actual total, as are the `width` and `interval_score` of a band
    from `lower` to `upper`.
    """
    if table.empty:
        return pd.DataFrame(columns=["rows", "rmse", "bias"], dtype=float)
    return table.groupby(by, sort=False).apply(_errors)
