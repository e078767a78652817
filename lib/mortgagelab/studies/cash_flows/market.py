"""Today's curve and mortgage rates, and their paths under the macro scenario and a shock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.kernels.loan_path import LONGEST
from mortgagelab.portfolio.market_rates import TEN_YEARS, TENORS, MarketRates, for_every_period, stated_rates
from mortgagelab.portfolio.scenarios import LEVELS, RATES, Drivers, scenario_drivers
from mortgagelab.portfolio.statistics import column
from mortgagelab.studies.cash_flows.currency import EU_CURRENCIES, country_of, currency_of, curve_in, floored
from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.cash_flows.shocks import Shock

TILT_MONTHS = 36


def _curve_on(curve: pd.DataFrame, date: pd.Timestamp, compounding: str) -> tuple[np.ndarray, np.ndarray]:
    if "date" in curve:
        earlier = curve["date"][curve["date"] <= date]
        chosen = earlier.max() if len(earlier) else curve["date"].min()
        say = assume if abs((date - chosen).days) <= 45 else caution
        say(f"The curve is that of {chosen:%Y-%m-%d}, for a tape of {date:%Y-%m-%d}.")
        curve, longest = curve[curve["date"] == chosen], curve["tenor_months"].max()
        if curve["tenor_months"].max() < min(longest, 120):
            caution(
                f"On that date the curve ends at {curve['tenor_months'].max():g} months, and is taken as flat beyond. Other dates go further.",
                True,
            )
    assume(
        f"Zero rates have {compounding} compounding (setting compounding), and are linear between tenors and flat beyond them."
    )
    curve = curve.sort_values("tenor_months")
    rates, per_year = column(curve, "zero_rate"), {"monthly": 12, "annual": 1}.get(compounding)
    return column(curve, "tenor_months") / 12, per_year * np.log1p(rates / per_year) if per_year else rates


def _scenario_moves(name: str, scenario: pd.DataFrame, today: np.ndarray, drivers: Drivers | None) -> np.ndarray:
    """From today's rates, as (fixed period, month from 0). The scenario's first month follows the tape's."""
    stated = stated_rates(scenario)
    first = next((n for n in ("mortgage_rate", *FIXATIONS) if n in scenario), None)
    if stated.empty:
        assume(f"The scenario '{name}' has no mortgage_rate, so mortgage rates move with its short rate.")
        short = np.zeros(1) if drivers is None else np.repeat(drivers.short_rate[1:] - drivers.short_rate[0], 3)
        moves = np.tile(short, (len(TENORS), 1))
    elif scenario[first].hasnans and stated.shape[1] == 1:
        raise InputError(f"The scenario '{name}' has a gap in its mortgage rate. Fill it in.")
    elif scenario.attrs.get("relative"):
        start = int(np.diff(month_number(scenario["date"][:2]), append=0)[0].clip(1, len(stated) - 1))
        moves = for_every_period(stated[start:] - stated.iloc[0])
    else:  # A period that it leaves out moves as its neighbours do.
        moves = for_every_period(stated - today[stated.columns])
    return np.c_[np.zeros(len(TENORS)), moves][:, np.minimum(np.arange(2 * LONGEST + 1), moves.shape[1])]


def par_rates(discount: np.ndarray, start: Any, months: Any) -> np.ndarray:
    """The yearly coupon at which a monthly loan from `start` is worth par. `discount` is by month from 0."""
    annuity, end = np.cumsum(discount), start + months
    return np.asarray(12 * (discount[start] - discount[end]) / (annuity[end] - annuity[start]))


def _curve_of(par: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The zero curve with these par rates at TENORS, and linear ones between them."""
    months, discount, annuity = np.arange(1, TENORS[-1] + 1), [], 0.0
    for coupon in np.interp(months, TENORS, par) / 12:
        discount.append(max((1 - coupon * annuity) / (1 + coupon), 1e-12))
        annuity += discount[-1]
    return months / 12, -12 * np.log(discount) / months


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
    _today: np.ndarray  # mortgage rates by fixed period
    _moves: np.ndarray  # the scenario's
    _spread: float | None  # the margin of every reset, if the user set it
    _past: MarketRates | None
    _drivers: Drivers | None
    _floor: tuple[float, float] | None

    @classmethod
    def of(
        cls,
        loans: pd.DataFrame,
        curve: pd.DataFrame | None,
        macro: pd.DataFrame | None,
        scenario: tuple[str, pd.DataFrame] | None,
        published: Published,
        settings: Any,
    ) -> "Market":
        settings = settings.cash_flows
        date, spread, history = loans["as_of"].max(), settings.mortgage_spread, MarketRates.of(macro)
        if np.ptp(month_number(loans["as_of"])) > 0:
            caution(
                f"The tape's as_of runs from {loans['as_of'].min():%Y-%m} to {date:%Y-%m}. Each loan's months count from its own."
            )
        country, currency = country_of(loans, settings), currency_of(loans, settings)
        points = None if curve is None else _curve_on(curve_in(curve, currency), date, settings.compounding)
        if history is not None:
            today = history.at(np.full(len(TENORS), month_number([date])[0]), TENORS)
        elif points is not None:
            years = np.arange(TENORS[-1] + 1) / 12
            today = par_rates(np.exp(-np.interp(years, *points) * years), 0, TENORS) + spread
            assume(
                f"--macro has no mortgage_rate, so today's is the curve plus {spread:.2%} (setting mortgage_spread)."
            )
        else:
            today = np.full(len(TENORS), np.average(loans["rate"], weights=loans["balance"] + 1e-9))
            caution(
                f"With neither --curve nor a mortgage_rate in --macro, today's mortgage rate is taken to be the book's mean, {today[0]:.2%}.",
                True,
            )
        if points is None:
            points = _curve_of(today - spread)
            assume(
                f"Without --curve, the curve is today's mortgage rates less {spread:.2%} (setting mortgage_spread): {today[TEN_YEARS] - spread:.2%} at ten years."
            )
        drivers, moves = None, np.zeros((len(TENORS), 2 * LONGEST + 1))
        if scenario is not None:
            name, table = scenario
            past = macro[macro["date"] <= date] if macro is not None and table.attrs.get("relative") else macro
            drivers = scenario_drivers({name: table}, past)[name] if set(table) & {*RATES, *LEVELS} else None
            moves = _scenario_moves(name, table, today, drivers)
            assume(
                "The scenario starts in the month after the tape. Its move of mortgage rates from today's is added to the "
                "forward rates, for coupons and discounting alike, and its last move lasts."
            )
        floor = (published["floor"]["start"], published["floor"]["rise"])
        margin = spread if settings.is_set("mortgage_spread") else None
        market = cls(currency, settings, country, *points, today, moves, margin, history, drivers, floor)
        return market if floored(currency, country, settings) else replace(market, _floor=None)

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
        return np.asarray(self._today[:, None] + change * (start > 0) + self._moves[:, : months + 1])
