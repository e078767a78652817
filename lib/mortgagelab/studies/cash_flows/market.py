"""Today's curve and mortgage rates, and their paths under the macro scenario and a shock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.studies.cash_flows.settings import CashFlowsSettings
from mortgagelab.studies.cash_flows.shocks import Shock
from mortgagelab.studies.default_risk.drivers import LEVELS, RATES, Drivers, scenario_drivers
from mortgagelab.studies.loan_book import MarketRates
from mortgagelab.studies.national import NATIONS
from mortgagelab.studies.statistics import column

TENORS = np.minimum(list(FIXATIONS.values()), 240) / 12  # years that stand for each fixed period
LONGEST = 1200


def _curve_on(curve: pd.DataFrame, date: pd.Timestamp, compounding: str) -> tuple[np.ndarray, np.ndarray]:
    if "date" in curve:
        earlier = curve["date"][curve["date"] <= date]
        chosen = earlier.max() if len(earlier) else curve["date"].min()
        say = assume if abs((date - chosen).days) <= 45 else caution
        say(f"The curve is that of {chosen:%Y-%m-%d}, for a tape of {date:%Y-%m-%d}.")
        curve = curve[curve["date"] == chosen]
    assume(
        f"Zero rates have {compounding} compounding (setting compounding), and are linear between tenors and flat beyond them."
    )
    curve = curve.sort_values("tenor_months")
    rates, per_year = column(curve, "zero_rate"), {"monthly": 12, "annual": 1}.get(compounding)
    return column(curve, "tenor_months") / 12, per_year * np.log1p(rates / per_year) if per_year else rates


def _scenario_rates(name: str, scenario: pd.DataFrame, today: np.ndarray, drivers: Drivers | None) -> np.ndarray:
    """(fixed period, month from 0). The scenario's first month follows the tape's, whatever its date."""
    path = MarketRates.of(scenario)
    stated = next((n for n in ("mortgage_rate", *FIXATIONS) if n in scenario), None)
    if path is None:
        assume(f"The scenario '{name}' has no mortgage_rate, so mortgage rates move with its short rate.")
        moves = np.zeros(1) if drivers is None else np.repeat(drivers.short_rate[1:] - drivers.short_rate[0], 3)
        rates = today[:, None] + moves
    elif scenario[stated].hasnans:
        raise InputError(f"The scenario '{name}' has a gap in its mortgage rate. Fill it in.")
    elif scenario.attrs.get("relative"):
        first = int(np.diff(month_number(scenario["date"][:2]), append=0)[0].clip(1, path.rates.shape[1] - 1))
        rates = today[:, None] + path.rates[:, first:] - path.rates[:, :1]
    else:  # A single rate stands for ten years fixed, and the other periods keep today's distance from it.
        rates = path.rates + (today - today[2])[:, None] * (path.rates == path.rates[0]).all()
    return np.c_[today, rates][:, np.minimum(np.arange(LONGEST + 1), rates.shape[1])]


def _currency_and_floor(loans: pd.DataFrame, settings: CashFlowsSettings) -> tuple[str, bool]:
    """Any loan in another currency than the default's sets the book's. The floor goes with the currency."""
    nations = settings.nations
    present = [nations.of(country) for country in nations.rows(loans)]
    foreign = [rules.currency for rules in present if rules.currency != nations.default.currency]
    currency = settings.currency or next(iter(foreign), nations.default.currency)
    if settings.rate_floor is not None:
        return currency, settings.rate_floor
    known = [*present, NATIONS.default, *NATIONS.countries.values()]
    return currency, next(rules.rate_floor for rules in known if rules.currency == currency)


@dataclass(frozen=True)
class Market:
    """The discount curve, and the mortgage rates that loans reset to and refinance at. `currency` picks the shocks.

    `scenario` is a macro scenario as (name, table). Each input has a stated default.

    >>> Market.of(loans, None, step.table("macro"), step.scenario(), published, settings).currency
    'EUR'
    """

    currency: str
    settings: CashFlowsSettings
    _years: np.ndarray
    _zero: np.ndarray  # continuous
    _rates: np.ndarray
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
        points = None if curve is None else _curve_on(curve, date, settings.compounding)
        if history is not None:
            today = history.at(np.full(4, month_number([date])[0]), 12 * TENORS)
        elif points is not None:
            today = np.interp(TENORS, *points) + spread
            assume(
                f"--macro has no mortgage_rate, so today's is the curve plus {spread:.2%} (setting mortgage_spread)."
            )
        else:
            today = np.full(4, np.average(loans["rate"], weights=loans["balance"] + 1e-9))
            assume(
                f"With neither --curve nor a mortgage_rate in --macro, today's mortgage rate is the book's mean, {today[0]:.2%}."
            )
        if points is None:
            points = TENORS, today - spread
            assume(
                f"Without --curve, zero rates are today's mortgage rates less {spread:.2%} (setting mortgage_spread): {today[2] - spread:.2%} at ten years."
            )
        drivers, rates = None, np.repeat(today[:, None], LONGEST + 1, axis=1)
        if scenario is not None:
            name, table = scenario
            past = macro
            if macro is not None and table.attrs.get("relative"):
                past = macro[macro["date"] <= date]
            drivers = scenario_drivers({name: table}, past)[name] if set(table) & {*RATES, *LEVELS} else None
            rates = _scenario_rates(name, table, today, drivers)
            assume(
                "The scenario starts in the month after the tape. After its end, mortgage rates stay at its last level."
            )
        currency, floored = _currency_and_floor(loans, settings)
        floor = (published["floor"]["start"], published["floor"]["rise"]) if floored else None
        return cls(currency, settings, *points, rates, drivers, floor)

    def zero_rates(self, years: np.ndarray, shock: Shock) -> np.ndarray:
        """Continuously compounded. A rate that is already below the floor stays where it is."""
        base = np.interp(years, self._years, self._zero)
        shocked = base + shock.at(years)
        if self._floor is None:
            return np.asarray(shocked)
        start, rise = self._floor
        floor = np.minimum(start + rise * years, 0)
        return np.asarray(np.maximum(shocked, np.minimum(floor, base)))

    def discount_factors(self, months: int, shock: Shock) -> np.ndarray:
        """For the end of each month from the first."""
        years = np.arange(1, months + 1) / 12
        return np.asarray(np.exp(-(self.zero_rates(years, shock) + self.settings.discount_spread) * years))

    def _forward_shift(self, start: np.ndarray, length: np.ndarray | float, shock: Shock) -> np.ndarray:
        early, late = (t * (self.zero_rates(t, shock) - self.zero_rates(t, Shock())) for t in (start, start + length))
        return np.asarray((late - early) / length)

    def mortgage_rates(self, months: int, shock: Shock) -> np.ndarray:
        """(fixed period, month from 0): the scenario's rates, plus the shock's shift of the forward rate for that period."""
        shift = self._forward_shift(np.arange(months + 1) / 12, TENORS[:, None], shock)
        return np.asarray(self._rates[:, : months + 1] + shift * (np.arange(months + 1) > 0))
