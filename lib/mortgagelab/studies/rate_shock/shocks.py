"""The rates that loans reset to."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume, caution, listing, suggest
from mortgagelab.kernels.payment_plans import MONTHS_SHOWN, Shocks
from mortgagelab.portfolio.market import MarketToday
from mortgagelab.portfolio.market_rates import TENORS, MarketRates
from mortgagelab.portfolio.scenarios import is_baseline
from mortgagelab.studies.rate_shock.book import Book
from mortgagelab.studies.rate_shock.settings import RateShockSettings


@dataclass(frozen=True)
class Shock:
    """One scenario. `rates` is what a reset brings, as fractions: None for no change, one rate, a list by year, Table 2's 3 × 5,
    the 4 × 1 of `market_rates`, or a scenario's rates by month, as `scenario_shocks` gives them.

    For `after_years`, a reset brings `until_then`, or else the setting low_rate_share of it. `longer_years` puts off the next reset and
    lengthens every fixed period. `at_once` reprices every loan in year 1, and `amortises=False` makes all interest-only.

    >>> Shock([0.04, 0.05, 0.06], repayments=True).after_years
    0
    """

    rates: ArrayLike | MarketRates | None = None
    after_years: int = 0
    repayments: bool = False
    longer_years: int = 0
    at_once: bool = False
    amortises: bool = True
    until_then: ArrayLike | None = None

    def _offers(self, book: Book) -> np.ndarray:
        """(the rate on offer or the index, month from 0, fixed period, column of Table 2).

        A reset counts to the year in which its rate is first paid.
        """
        months = np.arange(12 * book.settings.horizon_years + 1)
        offers = _offers(self.rates, months, book)
        if self.until_then is not None:
            early = _offers(self.until_then, months, book)
        else:
            early = offers - offers[0] * (1 - book.settings.low_rate_share)
            early[0] = offers[0] * book.settings.low_rate_share
        return np.where(months[:, None, None] < 12 * self.after_years, early, offers)

    def _same_as(self, other: Shock, book: Book) -> bool:
        flags = [(s.repayments, s.longer_years, s.at_once, s.amortises) for s in (self, other)]
        return flags[0] == flags[1] and np.array_equal(self._offers(book), other._offers(book), equal_nan=True)


def _offers(given: ArrayLike | MarketRates | None, months: np.ndarray, book: Book) -> np.ndarray:
    shape = np.ones((len(months), len(TENORS), 5))
    if isinstance(given, MarketRates):
        return np.array([shape * x.take(months, axis=1, mode="clip").T[..., None] for x in (given.rates, given.index)])
    rates = np.asarray(np.nan if given is None else given, float)
    if rates.ndim == 1 and len(rates):
        rates = rates[np.minimum(months // 12, len(rates) - 1), None, None]
    elif rates.shape == (3, 5):
        rates = rates[[0, 0, 1, 2]]
    elif rates.shape not in ((), (4, 1)):
        raise InputError("A shock's rates are one number, a list by year, or a table of 3 rows and 5 columns.")
    if (np.abs(rates) > 1).any():
        raise InputError("A shock's rates are fractions: 0.05 for 5%.")
    return np.array([shape * rates, shape * rates - book._over_index[:, None]])


def stacked(shocks: list[Shock], book: Book) -> Shocks:
    """Contracts run by month against a base that resets to the market, unless the settings ask for the paper's shock."""
    plans = [replace(shock, repayments=False) for shock in shocks]
    rates, index = np.array([shock._offers(book) for shock in shocks]).swapaxes(0, 1)
    return Shocks(
        rates=np.ascontiguousarray(rates),
        index_rates=np.ascontiguousarray(index),
        period_edges=book._period_edges,
        repayments=np.array([shock.repayments for shock in shocks], bool),
        longer_months=np.array([12.0 * shock.longer_years for shock in shocks]),
        at_once=np.array([shock.at_once for shock in shocks], bool),
        amortises=np.array([shock.amortises for shock in shocks], bool),
        plan=np.array([next(i for i, other in enumerate(plans) if other._same_as(plan, book)) for plan in plans]),
        by_month=shocks[0].rates is not None and not book.settings._of_the_paper,
        linear_as_annuity=book.settings.linear_as_annuity,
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
    return MarketToday.of(loans, macro, None, settings).rates


def scenario_shocks(
    market: MarketToday, scenarios: dict[str, pd.DataFrame], lead: str | None = None
) -> dict[str, Shock]:
    """A shock for each macro scenario that has interest rates: a reset takes the rate on offer in its month.

    The first is `lead`; or else, of those that are no baseline, the one with the highest rates over five years.

    >>> dates = pd.date_range("2016", periods=24, freq="MS")
    >>> paths = {name: pd.DataFrame({"date": dates, "mortgage_rate": x}) for name, x in {"mild": 0.05, "harsh": 0.09}.items()}
    >>> list(scenario_shocks(step.market(), paths))
    ['harsh', 'mild']
    """
    if lead is not None and lead not in scenarios:
        raise InputError(f"scenario_name = '{lead}' is not a scenario. {suggest(lead, scenarios)}")
    paths = {name: path for name, table in scenarios.items() if (path := market.under(name, table)) is not None}
    if lacking := [name for name in scenarios if name not in paths]:
        caution(
            f"The rate shock leaves out the scenario {listing(lacking)}, which has no mortgage_rate or short_rate.",
            beside_headline=not paths or lead in lacking,
        )

    def rank(name: str) -> tuple[bool, bool, float]:
        moves = paths[name].rates.take(range(MONTHS_SHOWN + 1), axis=1, mode="clip") - market.rates
        return name != lead, is_baseline(name), -moves.mean()

    ordered = sorted(paths, key=rank)
    if clashes := [name for name in ordered if re.fullmatch(r"S[0-5]", name)]:
        caution(f"S0 to S5 are the rate shock's own scenarios, so yours is called '{clashes[0]} (scenario)'.")
    return {name + " (scenario)" * (name in clashes): Shock(paths[name]) for name in ordered}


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
