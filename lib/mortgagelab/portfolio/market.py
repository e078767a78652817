"""The market on a tape's date, the same for every study, and where a scenario takes its rates."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortgagelab.data import lineage
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.common.schema import FIXATIONS
from mortgagelab.data.tables.macro import by_period
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.portfolio.currency import currency_of, curve_in
from mortgagelab.portfolio.curves import curve_on, par_rates
from mortgagelab.portfolio.market_rates import (
    FLOATING_MONTHS,
    PERIOD_EDGES,
    TENORS,
    USUAL_SPREAD,
    MarketRates,
    for_every_period,
    short_rates,
    stated_rates,
)
from mortgagelab.portfolio.national import StudySettings
from mortgagelab.portfolio.scenarios import Drivers, has_drivers, scenario_drivers

FRESH_MONTHS = 3  # A rate from within so many months is today's.
NEWEST_MONTHS, NEWEST_PARTS = (3, 6, 12), 20  # The shortest of these spans that holds so many parts gives the guess.
MOST_APART = 0.015  # of a floating coupon from its index and margin
INDEX_TENORS = np.r_[3, TENORS[1:]]  # months


def _from_macro(history: MarketRates, month: int) -> np.ndarray:
    nearest = int(np.clip(month, history.first_month, history.last_month))
    rates, date = history.rates[:, nearest - history.first_month], np.datetime64(nearest, "M")
    levels = " to ".join(dict.fromkeys(f"{rate:.2%}" for rate in (rates.min(), rates.max())))
    if abs(nearest - month) > FRESH_MONTHS:
        caution(
            f"--macro does not reach the tape's date, so the market rate is that of {date}: {levels}. Set market_rate.",
            True,
        )
    else:
        assume(f"The market rate is {levels}, from --macro in {date} (setting market_rate).")
    return rates


def _from_newest_loans(loans: pd.DataFrame) -> float:
    live = loans[loans["balance"] > 0]
    if live.empty:
        raise InputError("No loan in the tape has a balance above zero.")
    age = month_number(live["origination"]).max() - month_number(live["origination"])
    months = next((span for span in NEWEST_MONTHS if (age < span).sum() >= NEWEST_PARTS), NEWEST_MONTHS[-1])
    newest = live[age < months]
    rate = float(np.average(newest["rate"], weights=newest["balance"]))
    caution(
        f"The market rate is a guess: {rate:.2%}, the mean of the tape's loans from the {months} months to "
        f"{newest['origination'].max():%Y-%m}. Set market_rate, or give a mortgage_rate in --macro.",
        True,
    )
    return rate


def _par_rates(curve: tuple[np.ndarray, np.ndarray], tenors: np.ndarray) -> np.ndarray:
    years = np.arange(tenors[-1] + 1) / 12
    return par_rates(np.exp(-np.interp(years, *curve) * years), 0, tenors)


def _monthly_short_rates(scenario: pd.DataFrame) -> pd.Series:
    if "short_rate" not in scenario or scenario["short_rate"].isna().all():
        return pd.Series(index=pd.PeriodIndex([], freq="M"), dtype=float)
    return by_period(scenario.set_index("date")["short_rate"], "M").dropna()


@dataclass(frozen=True, eq=False)
class MarketToday:
    """`rates` are those on new loans, as 4 × 1, for fixed periods of up to 1, 5 and 10 years and longer."""

    date: pd.Timestamp
    rates: np.ndarray
    index: np.ndarray  # by fixed period: what a loan's margin is added to
    index_source: str
    curve: tuple[np.ndarray, np.ndarray] | None  # the user's, as years and continuous zero rates
    history: MarketRates | None
    macro: pd.DataFrame | None
    has_margins: bool = True  # Without any, no loan follows the index.
    curve_origins: frozenset[lineage.Origin] = frozenset()

    @classmethod
    def of(
        cls, loans: pd.DataFrame, macro: pd.DataFrame | None, curve: pd.DataFrame | None, settings: StudySettings
    ) -> MarketToday:
        """From the setting market_rate; else `macro`; else the curve plus a spread; else the tape's newest loans."""
        date, spread = loans["as_of"].max(), settings.shared("mortgage_spread", USUAL_SPREAD)
        month, history, points = int(month_number([date])[0]), MarketRates.of(macro, settings), None
        with lineage.deferred():
            has_margins = "margin" in loans and bool(loans["margin"].notna().any())
        with lineage.deferred() as for_curve:
            if curve is not None:
                own = curve_in(curve, currency_of(loans, settings))
                points = curve_on(own, date, settings.shared("compounding", "continuous"))
        given = settings.shared("market_rate")
        lineage.count(for_curve if has_margins or (given is None and history is None) else ())
        if given is not None:
            rates = np.full(len(TENORS), given)
        elif history is not None:
            rates = _from_macro(history, month)
        elif points is not None:
            rates = _par_rates(points, TENORS) + spread
            assume(
                f"--macro has no mortgage_rate, so today's is the curve plus {spread:.2%} (setting mortgage_spread)."
            )
        else:
            rates = np.full(len(TENORS), _from_newest_loans(loans))
        index, source = rates - spread, f"the market rate less {spread:.2%} (setting mortgage_spread)"
        with lineage.only_if(has_margins and points is None):
            short = short_rates(macro, np.array([month]))[0]
        if points is not None:
            index, source = _par_rates(points, INDEX_TENORS), "the curve"
        elif not np.isnan(short):
            index[0], source = short, f"the short rate in --macro, and for periods of over a year {source}"
        return cls(date, rates[:, None], index, source, points, history, macro, has_margins, frozenset(for_curve))

    def index_for(self, months: np.ndarray) -> np.ndarray:
        """For these fixed periods. A curve has a rate for each."""
        if self.curve is None:
            return self.index[np.searchsorted(PERIOD_EDGES, months)]
        periods, place = np.unique(months.astype(np.int64), return_inverse=True)
        return _par_rates(self.curve, periods)[place]

    def name_index(self, loans: np.ndarray) -> None:
        """Say what the margins of these kernels' loans are added to, and where their coupons belie that."""
        follows = ~np.isnan(loans["margin"]) & (loans["fixed"] < loans["left"])
        if follows.any():
            assume(f"A loan with a margin resets to an index plus that margin. The index is {self.index_source}.")
        implied = np.clip(self.index[0] + loans["margin"], loans["floor"], loans["cap"])
        floats = follows & (loans["fixed"] <= loans["reset_months"]) & (loans["reset_months"] <= FLOATING_MONTHS)
        if (apart := floats & (np.abs(implied - loans["coupon"]) > MOST_APART)).any():
            share = np.average(apart, weights=loans["balance"] + 1e-9)
            caution(
                f"Floating loans with {share:.1%} of the balance pay over {100 * MOST_APART:g} points more or less than the index and their "
                "margin, and jump to it at the next reset. If they follow another index, give it as short_rate in --macro.",
                beside_headline=share > 0.1,
            )

    def name_floaters(self, loans: np.ndarray) -> None:
        """For a study in which a loan with no margin takes the rate on offer, whatever it pays today."""
        floats = (
            np.isnan(loans["margin"])
            & (loans["fixed"] <= loans["reset_months"])
            & (loans["reset_months"] <= FLOATING_MONTHS)
        )
        offered = np.clip(self.rates[0, 0], loans["floor"], loans["cap"])
        if (apart := floats & (np.abs(offered - loans["coupon"]) > MOST_APART / 3)).any():
            share = np.average(apart, weights=loans["balance"] + 1e-9)
            caution(
                f"Floating loans with {share:.1%} of the balance pay over half a point more or less than new loans, and move to "
                "that rate at the next reset, also with no shock. Give their margin to keep their distance, as the cash flows do.",
                beside_headline=share > 0.1,
            )

    def drivers(self, name: str, scenario: pd.DataFrame) -> Drivers | None:
        """None for a scenario of mortgage rates alone."""
        macro = self.macro
        past = macro[macro["date"] <= self.date] if macro is not None and scenario.attrs.get("relative") else macro
        return scenario_drivers({name: scenario}, past)[name] if has_drivers(scenario) else None

    def moves(self, name: str, scenario: pd.DataFrame) -> np.ndarray:
        """Of mortgage rates from today's, as (fixed period, month from 0). The scenario's first month follows the tape's."""
        stated = stated_rates(scenario)
        first = next((n for n in ("mortgage_rate", *FIXATIONS) if n in scenario), None)
        if stated.empty:
            assume(f"The scenario '{name}' has no mortgage_rate, so mortgage rates move with its short rate.")
            with warnings.catch_warnings(action="ignore"):  # They are about its other series.
                drivers = self.drivers(name, scenario)
            short = np.zeros(1) if drivers is None else np.repeat(drivers.short_rate[1:] - drivers.short_rate[0], 3)
            moves = np.tile(short, (len(TENORS), 1))
        elif scenario[first].hasnans and stated.shape[1] == 1:
            raise InputError(f"The scenario '{name}' has a gap in its mortgage rate. Fill it in.")
        elif scenario.attrs.get("relative"):
            start = int(np.diff(month_number(scenario["date"][:2]), append=0)[0].clip(1, len(stated) - 1))
            moves = for_every_period(stated[start:] - stated.iloc[0])
        else:  # A period that it leaves out moves as its neighbours do.
            moves = for_every_period(stated - self.rates[stated.columns, 0])
        return np.c_[np.zeros(len(TENORS)), moves]

    def _origin_in(self, name: str, months: pd.PeriodIndex) -> int:
        """The month of a scenario that stands for the tape's. It is the tape's own, unless the scenario lies apart from it."""
        month, start = int(month_number([self.date])[0]), months[0].ordinal
        if start - FRESH_MONTHS - 1 <= month < months[-1].ordinal:
            return month
        caution(
            f"The scenario '{name}' starts in {months[0]}, and the tape is of {self.date:%Y-%m}. Its path is moved to "
            "start in the month after the tape.",
            True,
        )
        return int(start - 1)

    def _short_moves(self, name: str, short: pd.Series, origin: int) -> pd.Series:
        """From the short rate at the origin: that of --macro, of the curve, or of the scenario itself."""
        assume(f"The scenario '{name}' has no mortgage_rate, so mortgage rates move with its short rate.")
        known = [
            short_rates(self.macro, np.array([origin]))[0],
            self.index[0] if self.curve else np.nan,
            short.get(origin),
        ]
        if not (levels := [level for level in known if pd.notna(level)]):
            caution(
                f"Today's short rate is not known, so the first of the scenario '{name}', {short.iloc[0]:.2%}, counts as no change "
                "for loans without a margin. Give a short_rate in --macro.",
                True,
            )
        return short - [*levels, short.iloc[0]][0]

    def under(self, name: str, scenario: pd.DataFrame) -> MarketRates | None:
        """The rates on offer in each month of a scenario, from the tape's. None if it has no interest rate."""
        month, stated = int(month_number([self.date])[0]), stated_rates(scenario)
        with lineage.only_if(self.has_margins or stated.empty):
            short = _monthly_short_rates(scenario)
        if stated.empty and short.empty:
            return None
        if scenario.attrs.get("relative"):
            moves = self.moves(name, scenario)
            return MarketRates(month, self.rates + moves, self.index[:, None] + moves)
        months = short.index if stated.empty else stated.index
        origin, short = self._origin_in(name, months), short.set_axis(short.index.asi8)
        ahead = np.arange(origin + 1, max([months[-1].ordinal, *short.index[-1:]]) + 1)
        if stated.empty:
            moves = pd.DataFrame(dict.fromkeys(range(len(TENORS)), self._short_moves(name, short, origin)))
        else:
            moves = pd.DataFrame(self.moves(name, scenario)[:, 1:].T, months.asi8)
        path = np.c_[np.zeros(len(TENORS)), moves.reindex(ahead, method="ffill").fillna(0.0).to_numpy().T]
        index, stated_index = self.index[:, None] + path, short.reindex(ahead, method="ffill").to_numpy(float)
        index[0, 1:] = np.where(np.isnan(stated_index), index[0, 1:], stated_index)
        assume(f"The scenario '{name}' ends after {len(ahead)} months, and its last rates then hold.")
        return MarketRates(month, self.rates + path, index)
