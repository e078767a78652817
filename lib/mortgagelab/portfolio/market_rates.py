"""Mortgage rates by fixed period and month, with every gap filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.data.tables.macro import by_period, resample
from mortgagelab.errors import caution
from mortgagelab.portfolio.national import StudySettings

TENORS = np.minimum(list(FIXATIONS.values()), 240)  # months that stand for each fixed period
TEN_YEARS = 2
PERIOD_EDGES = np.array(list(FIXATIONS.values())[:-1], float)  # the longest fixed period in each row but the last
FLOATING_MONTHS = 3  # A coupon that is reset so often follows the market closely.
USUAL_SPREAD = 0.015  # of mortgage rates over the index, unless the setting mortgage_spread gives it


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


def short_rates(macro: pd.DataFrame | None, months: np.ndarray) -> np.ndarray:
    """In these months. It is NaN where none was known in the quarter before."""
    if macro is None or "short_rate" not in macro:
        return np.full(len(months), np.nan)
    known = by_period(macro.set_index("date")["short_rate"], "M").dropna()
    return known.set_axis(known.index.asi8).reindex(months, method="ffill", tolerance=3).to_numpy()


@dataclass(frozen=True, eq=False)
class MarketRates:
    """Mortgage rates as (fixed period, month), and the index that a loan's margin is added to.

    Before and after the data, the nearest month stands.
    """

    first_month: int
    rates: np.ndarray
    index: np.ndarray
    index_origins: frozenset[lineage.Origin] = (
        frozenset()
    )  # the columns behind the index alone, which only a margin reads

    @classmethod
    def of(cls, macro: pd.DataFrame | None, settings: StudySettings) -> MarketRates | None:
        """The index is the short rate for periods of up to a year, and else the mortgage rate less the usual spread."""
        if macro is None or (stated := stated_rates(macro)).empty:
            return None
        with lineage.deferred() as read:
            rates, short = for_every_period(stated), short_rates(macro, stated.index.asi8)
        index = rates - settings.shared("mortgage_spread", USUAL_SPREAD)
        index[0] = np.where(np.isnan(short), index[0], short)
        return cls(stated.index[0].ordinal, rates, index, frozenset(read))

    @property
    def last_month(self) -> int:
        return int(self.first_month + self.rates.shape[1] - 1)

    def _position(self, month: np.ndarray) -> np.ndarray:
        return np.asarray(month.astype(np.int64).clip(self.first_month, self.last_month) - self.first_month)

    def at(self, month: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        if (outside := (month < self.first_month) | (month > self.last_month)).any():
            caution(
                f"The mortgage rates do not cover {outside.mean():.1%} of the loan-months, which take the nearest month's. Extend --macro."
            )
        period = 0 if (self.rates == self.rates[0]).all() else np.searchsorted(PERIOD_EDGES, fixed)
        return np.asarray(self.rates[period, self._position(month)])

    def for_resets(self, month: np.ndarray, reset_months: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rate on offer, and the index."""
        place = np.searchsorted(PERIOD_EDGES, reset_months), self._position(month)
        return self.rates[place], self.index[place]

    def extended(self, after: int, shifts: np.ndarray) -> MarketRates:
        """The rates up to a month, and then that month's plus each shift."""
        first = min(self.first_month, after)
        known = (values[:, self._position(np.arange(first, after + 1))] for values in (self.rates, self.index))
        rates, index = (np.c_[values, values[:, -1:] + shifts] for values in known)
        return MarketRates(first, rates, index, self.index_origins)

    def __add__(self, by: float) -> MarketRates:
        return MarketRates(self.first_month, self.rates + by, self.index + by, self.index_origins)
