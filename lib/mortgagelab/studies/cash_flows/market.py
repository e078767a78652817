"""Today's curve and mortgage rates, and their paths under the macro scenario and a shock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import assume, caution
from mortgagelab.kernels.loan_path import LONGEST
from mortgagelab.portfolio.currency import EU_CURRENCIES, country_of, currency_of, floored
from mortgagelab.portfolio.curves import curve_of, par_rates
from mortgagelab.portfolio.economy import Economy
from mortgagelab.portfolio.market import FRESH_MONTHS, MarketToday
from mortgagelab.portfolio.market_rates import TEN_YEARS, TENORS
from mortgagelab.portfolio.scenarios import Drivers
from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.cash_flows.shocks import Shock

TILT_MONTHS = 36


@dataclass(frozen=True)
class Market:
    """One curve, whose forward rates set coupons and refinancing and which discounts them. `currency` picks the shocks.

    `scenario` is a macro scenario as (name, table). Each input has a stated default. `country` is the tape's, or else the setting.

    >>> Market.of(loans, None, step.table("macro"), step.scenario(), published, settings).currency
    'EUR'
    """

    currency: str
    settings: CashFlowsSettings
    country: str | None
    _years: np.ndarray
    _zero: np.ndarray  # continuous
    _today: MarketToday
    _moves: np.ndarray  # the scenario's
    _spread: float | None  # the margin of every reset, if the user set it
    _drivers: Drivers | None
    _floor: tuple[float, float] | None
    _scenario: str = ""  # its name

    @classmethod
    def of(
        cls,
        loans: pd.DataFrame,
        curve: pd.DataFrame | None,
        macro: pd.DataFrame | None,
        scenario: tuple[str, pd.DataFrame] | None,
        published: Published,
        settings: Any,
    ) -> Market:
        settings = settings.cash_flows
        date, spread = loans["as_of"].max(), settings.mortgage_spread
        if np.ptp(month_number(loans["as_of"])) > 0:
            caution(
                f"The tape's as_of runs from {loans['as_of'].min():%Y-%m} to {date:%Y-%m}. Each loan's months count from its own."
            )
        country, currency = country_of(loans, settings), currency_of(loans, settings)
        today = MarketToday.of(loans, macro, curve, settings)
        lineage.count(today.curve_origins)
        if (points := today.curve) is None:
            points = curve_of(today.rates[:, 0] - spread)
            assume(
                f"Without --curve, the curve is today's mortgage rates less {spread:.2%} (setting mortgage_spread): {today.rates[TEN_YEARS, 0] - spread:.2%} at ten years."
            )
        floor = (published["floor"]["start"], published["floor"]["rise"])
        margin, moves = spread if settings.is_set("mortgage_spread") else None, np.zeros((len(TENORS), 2 * LONGEST + 1))
        market = cls(currency, settings, country, *points, today, moves, margin, None, floor)
        market = market if scenario is None else market._under(*scenario)
        return market if floored(currency, country, settings) else replace(market, _floor=None)

    def _under(self, name: str, table: pd.DataFrame) -> Market:
        drivers, date = self._today.drivers(name, table), self._today.date
        moves = self._today.moves(name, table).take(range(self._moves.shape[1]), axis=1, mode="clip")
        assume(
            "The scenario starts in the month after the tape. Its move of mortgage rates from today's is added to the "
            "forward rates, for coupons and discounting alike, and its last move lasts."
        )
        start = None if table.attrs.get("relative") else table["date"].min()
        if start is not None and start < date - pd.DateOffset(months=FRESH_MONTHS):
            caution(
                f"The scenario '{name}' starts in {start:%Y-%m}, before the tape of {date:%Y-%m}, and all of it is moved to after "
                "the tape. To keep its dates, give its earlier rows to --macro.",
                True,
            )
        return replace(self, _moves=moves, _drivers=drivers, _scenario=name)

    @property
    def _economy(self) -> Economy:
        return Economy(self._today.macro, month_number([self._today.date])[0])

    @property
    def shock_sizes(self) -> int:
        """The year of the shocks' calibration: the setting, or else 2016 for the EU's currencies and 2024 for others."""
        chosen = self.settings.shock_sizes
        return (2016 if self.currency in EU_CURRENCIES else 2024) if chosen == "auto" else chosen

    def zero_rates(self, years: np.ndarray, shock: Shock) -> np.ndarray:
        """Today's, continuously compounded. A rate that is already below the floor stays where it is."""
        base = np.interp(years, self._years, self._zero)
        shocked = base + shock.at(years)
        if self._floor is None:
            return np.asarray(shocked)
        start, rise = self._floor
        floor = np.minimum(start + rise * years, 0)
        return np.asarray(np.maximum(shocked, np.minimum(floor, base)))

    def _discount(self, months: int, shock: Shock, moved: bool) -> np.ndarray:
        """By month from 0. With `moved`, each month's forward rate takes the scenario's move of the shortest period.

        What longer periods move beyond that, on average, tilts the curve.
        """
        years = np.arange(months + 1) / 12
        tilt = moved * np.interp(
            12 * years, TENORS, (self._moves - self._moves[0])[:, 1 : TILT_MONTHS + 1].mean(axis=1)
        )
        discount = np.exp(-(self.zero_rates(years, shock) + tilt) * years)
        growth = discount[:-1] / discount[1:] + moved * self._moves[0, :months] / 12
        return np.r_[1.0, 1 / np.cumprod(growth)]

    def discount_factors(self, months: int, shock: Shock) -> np.ndarray:
        """For the end of each month from the first."""
        spread = np.exp(-self.settings.discount_spread * np.arange(1, months + 1) / 12)
        return np.asarray(self._discount(months, shock, True)[1:] * spread)

    def _par_today(self, months: np.ndarray) -> np.ndarray:
        return par_rates(self._discount(int(months.max()), Shock(), False), 0, months.astype(np.int64))

    def _forward_shift(self, start: np.ndarray, length: np.ndarray | float, shock: Shock) -> np.ndarray:
        early, late = (t * (self.zero_rates(t, shock) - self.zero_rates(t, Shock())) for t in (start, start + length))
        return np.asarray((late - early) / length)

    def mortgage_rates(self, months: int, shock: Shock) -> np.ndarray:
        """(fixed period, month from 0): today's, plus the change of the shocked forward rate, plus the scenario's move."""
        start, discount = np.arange(months + 1), self._discount(months + TENORS[-1], shock, False)
        change = par_rates(discount, start, TENORS[:, None]) - self._par_today(TENORS)[:, None]
        return np.asarray(self._today.rates + change * (start > 0) + self._moves[:, : months + 1])
