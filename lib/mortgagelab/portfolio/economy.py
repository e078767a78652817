"""House prices and unemployment by month, as a loan meets them: up to a date from the history, and then from a scenario."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables.macro import by_period
from mortgagelab.errors import caution
from mortgagelab.portfolio.scenarios import Drivers


def _monthly(macro: pd.DataFrame | None, name: str, until: float) -> pd.Series:
    """By month number. A gap keeps the value before it, so that nothing comes from a later date."""
    if macro is None or name not in macro:
        return pd.Series(dtype=float)
    known = macro.set_index("date")[name]
    monthly = by_period(known[known.index < np.datetime64(int(until) + 1, "M")], "M").ffill()
    return monthly.set_axis(monthly.index.asi8).loc[: int(until)]


def _nearest(series: pd.Series, months: np.ndarray) -> np.ndarray:
    if series.empty:
        return np.full(len(months), np.nan)
    return series.to_numpy().take(months.astype(np.int64) - series.index[0], mode="clip")


def _by_month(quarterly: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(3 * len(quarterly) - 2) / 3, np.arange(len(quarterly)), quarterly)


def _reverting(path: np.ndarray, long_run: float, reversion: int, months: int) -> np.ndarray:
    """So many months of a path which, once it ends, goes to its long-run value in a straight line."""
    gone = np.minimum(np.arange(1, months + 1) / max(reversion, 1), 1.0)
    return np.r_[path, path[-1] + gone * (long_run - path[-1])][:months]


@dataclass(frozen=True)
class Economy:
    """What was known at the end of the month `now`. Before and after a series, its nearest month stands."""

    macro: pd.DataFrame | None
    now: float

    @property
    def log_prices(self) -> pd.Series:
        return np.log(_monthly(self.macro, "house_prices", self.now))

    def price_ratio(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """House prices at `end` over those at `start`; 1 without an index."""
        prices = self.log_prices
        return np.exp(np.nan_to_num(_nearest(prices, end) - _nearest(prices, start)))

    def house_growth(self, months: np.ndarray) -> np.ndarray:
        """In logs, over the twelve months to each. NaN where the index does not span them."""
        return np.asarray(self.log_prices.diff(12).reindex(months.astype(np.int64), method="ffill", tolerance=6))

    def unemployment(self, months: np.ndarray) -> np.ndarray:
        series = _monthly(self.macro, "unemployment", self.now)
        return np.asarray(series.reindex(months.astype(np.int64), method="ffill", tolerance=6))

    def fall_from_peak(self, months: np.ndarray) -> np.ndarray:
        """Of house prices in each of these months, from their highest since the first of them, as a share."""
        prices = self.log_prices
        prices = prices[prices.index >= months.min(initial=np.inf)]
        return -np.expm1(_nearest(prices - prices.cummax(), months))

    def prices_ahead(self, drivers: Drivers | None, growth: float, reversion: int, months: int) -> np.ndarray:
        """Logs by month, from 0 today. After the scenario, growth goes from its mean, or from 0 after a fall, to `growth` a year.

        Carrying on the last year's would turn a rebound into a boom, and a worse scenario into a better one.
        """
        path = np.zeros(1) if drivers is None else _by_month(drivers.house_prices)
        last = max(path[-1], 0) / (len(path) - 1) if len(path) > 1 else np.log1p(growth) / 12
        later = _reverting(np.array([last]), np.log1p(growth) / 12, reversion, months + 1)[1:]
        return np.r_[path, path[-1] + np.cumsum(later)][:months]

    def growth_ahead(self, prices: np.ndarray) -> np.ndarray:
        """Over the twelve months to each of these. Without an index, last year's prices were today's."""
        today = np.full(12, self.now)
        before = np.r_[np.log(self.price_ratio(today, today - np.arange(12, 0, -1))), prices]
        return np.asarray(prices - before[:-12])

    def unemployment_ahead(self, drivers: Drivers | None, long_run: float, reversion: int, months: int) -> np.ndarray:
        """By month from today."""
        path = np.nan_to_num(self.unemployment(np.array([self.now])), nan=long_run)
        if drivers is not None:
            path = _by_month(drivers.unemployment)
        return _reverting(path, long_run, reversion, months)

    def check_prices(self, since: float) -> None:
        """Caution if the index leaves out over a year of the loans' months."""
        with lineage.deferred():
            months = self.log_prices.index
        if len(months) and (months[0] > since + 12 or months[-1] < self.now - 12):
            first, last = (np.datetime64(int(month), "M") for month in (months[0], months[-1]))
            caution(
                f"The house prices run only from {first} to {last}, and are held flat in the loans' other months. Extend --macro.",
                True,
            )

    @property
    def has_prices(self) -> bool:
        with lineage.deferred():
            return not self.log_prices.empty
