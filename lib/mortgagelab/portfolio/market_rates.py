"""Mortgage rates by fixed period and month, with every gap filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import caution

TENORS = np.minimum(list(FIXATIONS.values()), 240)  # months that stand for each fixed period
TEN_YEARS = 2


def stated_rates(macro: pd.DataFrame) -> pd.DataFrame:
    """By month, a column for each period that has a rate, by its place in FIXATIONS. `mortgage_rate` stands for ten years.

    In a month that lacks it, a rate keeps its last distance from the nearest period's, or else its last value.
    """
    names = [name for name in ("mortgage_rate", *FIXATIONS) if name in macro and macro[name].notna().any()]
    places = {"mortgage_rate": TEN_YEARS} | {name: place for place, name in enumerate(FIXATIONS)}
    monthly, filled = resample(macro[["date", *names]], "M"), {}
    for name in names:
        rate = monthly[name]
        for _, other in sorted((abs(places[other] - places[name]), other) for other in names if other != name):
            distance = (monthly[name] - monthly[other]).ffill().bfill()
            rate = rate.fillna(monthly[other] + (distance.fillna(0) if places[other] == places[name] else distance))
        filled[places[name]] = rate.ffill().bfill()
    return pd.DataFrame(filled).sort_index(axis=1)


def for_every_period(stated: pd.DataFrame) -> np.ndarray:
    """(fixed period, month): linear between the periods that are given, and flat beyond them."""
    weights = np.array([np.interp(TENORS, TENORS[stated.columns], unit) for unit in np.eye(stated.shape[1])])
    return np.asarray(weights.T @ stated.to_numpy(float).T)


@dataclass(frozen=True)
class MarketRates:
    """Mortgage rates as (fixed period, month). Before and after the data, the nearest month stands."""

    first_month: int
    rates: np.ndarray

    @classmethod
    def of(cls, macro: pd.DataFrame | None) -> "MarketRates | None":
        if macro is None or (stated := stated_rates(macro)).empty:
            return None
        return cls(stated.index[0].ordinal, for_every_period(stated))

    def at(self, month: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        position = month.astype(np.int64) - self.first_month
        if (outside := (position < 0) | (position >= self.rates.shape[1])).any():
            caution(
                f"The mortgage rates do not cover {outside.mean():.1%} of the loan-months, which take the nearest month's. Extend --macro."
            )
        period = 0 if (self.rates == self.rates[0]).all() else np.searchsorted(list(FIXATIONS.values())[:-1], fixed)
        return np.asarray(self.rates[period, position.clip(0, self.rates.shape[1] - 1)])

    def extended(self, after: int, shifts: np.ndarray) -> "MarketRates":
        """The rates up to a month, and then that month's plus each shift."""
        first = min(self.first_month, after)
        known = self.rates.take(np.arange(first, after + 1) - self.first_month, axis=1, mode="clip")
        return MarketRates(first, np.c_[known, known[:, -1:] + shifts])
