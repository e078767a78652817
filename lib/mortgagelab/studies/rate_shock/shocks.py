"""The rates that loans reset to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.months import month_number
from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.kernels.rate_shock import Shocks
from mortgagelab.portfolio.market_rates import TENORS, MarketRates
from mortgagelab.studies.rate_shock.settings import RateShockSettings

NEWEST_MONTHS, NEWEST_PARTS = (
    (3, 6, 12),
    20,
)  # The shortest of these spans that holds so many parts gives the market rate.


@dataclass(frozen=True)
class Shock:
    """One scenario. `rates` is what a reset brings, as fractions: None for no change, one rate, a list by year, Table 2's 3 × 5,
    or the 4 × 1 of `market_rates`.

    For `after_years`, a reset brings `until_then`, or else the setting low_rate_share of it. `longer_years` puts off the next reset and
    lengthens every fixed period. `at_once` reprices every loan in year 1, and `amortises=False` makes all interest-only.

    >>> Shock([0.04, 0.05, 0.06], repayments=True).after_years
    0
    """

    rates: ArrayLike | None = None
    after_years: int = 0
    repayments: bool = False
    longer_years: int = 0
    at_once: bool = False
    amortises: bool = True
    until_then: ArrayLike | None = None

    def _by_year(self, settings: RateShockSettings) -> np.ndarray:
        years = np.arange(settings.horizon_years)
        rates = _table(self.rates, years)
        early = rates * settings.low_rate_share if self.until_then is None else _table(self.until_then, years)
        return np.where(years[:, None, None] < self.after_years, early, rates)

    def _same_as(self, other: "Shock", settings: RateShockSettings) -> bool:
        flags = [(s.repayments, s.longer_years, s.at_once, s.amortises) for s in (self, other)]
        return flags[0] == flags[1] and np.array_equal(
            self._by_year(settings), other._by_year(settings), equal_nan=True
        )


def _table(given: ArrayLike | None, years: np.ndarray) -> np.ndarray:
    """(year, fixed period, column of Table 2)."""
    rates = np.asarray(np.nan if given is None else given, float)
    if rates.ndim == 1 and len(rates):
        rates = rates[np.minimum(years, len(rates) - 1), None, None]
    elif rates.shape == (3, 5):
        rates = rates[[0, 0, 1, 2]]
    elif rates.shape not in ((), (4, 1)):
        raise InputError("A shock's rates are one number, a list by year, or a table of 3 rows and 5 columns.")
    if (np.abs(rates) > 1).any():
        raise InputError("A shock's rates are fractions: 0.05 for 5%.")
    return np.asarray(np.ones((len(years), 4, 5)) * rates)


def stacked(shocks: list[Shock], settings: RateShockSettings) -> Shocks:
    return Shocks(
        rates=np.array([shock._by_year(settings) for shock in shocks]),
        repayments=np.array([shock.repayments for shock in shocks], bool),
        longer_months=np.array([12.0 * shock.longer_years for shock in shocks]),
        at_once=np.array([shock.at_once for shock in shocks], bool),
        amortises=np.array([shock.amortises for shock in shocks], bool),
    )


def shocked_rates(published: Published, settings: RateShockSettings) -> ArrayLike:
    """The setting shock_rate, shock_table or shock_path; without one, Table 2. Fractions a year.

    >>> shocked_rates(published, options.changed(shock_rate=0.06))
    0.06
    """
    given = [rates for rates in (settings.shock_rate, settings.shock_table, settings.shock_path) if rates is not None]
    if len(given) > 1:
        raise InputError("Set only one of shock_rate, shock_table and shock_path.")
    if given:
        return given[0]
    table = np.array([published[f"shocked_{row}"] for row in ("short", "medium", "long")])
    assume(
        f"Loans reset to {table.min():.2%} to {table.max():.2%}, by fixed period, guarantee and original LTV (Mastrogiacomo, 2018, Table 2). "
        "That was a shock in 2015."
    )
    return table


def market_rates(loans: pd.DataFrame, macro: pd.DataFrame | None, settings: RateShockSettings) -> np.ndarray:
    """Today's rates on new loans, as 4 × 1, for fixed periods of up to 1, 5 and 10 years and longer.

    They come from the setting market_rate, or else from `macro` in the tape's month, or else from the tape's newest loans.

    >>> market_rates(step.table("loans"), None, options.changed(market_rate=0.04)).ravel().tolist()
    [0.04, 0.04, 0.04, 0.04]
    """
    if settings.market_rate is not None:
        return np.full((len(TENORS), 1), settings.market_rate)
    if (history := MarketRates.of(macro)) is not None:
        month = month_number(loans["as_of"]).max()
        nearest = np.clip(month, history.first_month, history.first_month + history.rates.shape[1] - 1)
        rates, date = history.at(np.full(len(TENORS), nearest), TENORS), np.datetime64(int(nearest), "M")
        levels = " to ".join(dict.fromkeys(f"{rate:.2%}" for rate in (rates.min(), rates.max())))
        if abs(nearest - month) > NEWEST_MONTHS[0]:
            caution(
                f"--macro does not reach the tape's date, so the market rate is that of {date}: {levels}. Set market_rate.",
                True,
            )
        else:
            assume(f"The market rate is {levels}, from --macro in {date} (setting market_rate).")
        return rates[:, None]
    live = loans[loans["balance"] > 0]
    age = month_number(live["origination"]).max() - month_number(live["origination"])
    months = next((span for span in NEWEST_MONTHS if (age < span).sum() >= NEWEST_PARTS), NEWEST_MONTHS[-1])
    newest = live[age < months]
    rate = float(np.average(newest["rate"], weights=newest["balance"]))
    caution(
        f"The market rate is a guess: {rate:.2%}, the mean of the tape's loans from the {months} months to "
        f"{newest['origination'].max():%Y-%m}. Set market_rate, or give a mortgage_rate in --macro.",
        True,
    )
    return np.full((len(TENORS), 1), rate)


def yearly_rates(scenario: pd.DataFrame) -> list[float] | None:
    """A macro scenario's mortgage_rate as a mean for each twelve months from its start; None if it has none.

    >>> dates = pd.date_range("2030", periods=24, freq="MS")
    >>> np.round(yearly_rates(pd.DataFrame({"date": dates, "mortgage_rate": [0.04] * 12 + [0.05] * 12})), 3)
    array([0.04, 0.05])
    """
    if "mortgage_rate" not in scenario or scenario["mortgage_rate"].isna().all():
        return None
    monthly = resample(scenario[["date", "mortgage_rate"]], "M")["mortgage_rate"]
    if monthly.hasnans:
        raise InputError(
            f"A scenario has a gap: column mortgage_rate has no value for {monthly.index[monthly.isna()][0]}. Fill it in."
        )
    return list(monthly.groupby(np.arange(len(monthly)) // 12).mean())
