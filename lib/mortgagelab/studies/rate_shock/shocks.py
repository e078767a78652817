"""The rates that loans reset to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.macro import resample
from mortgagelab.errors import InputError, assume
from mortgagelab.kernels.rate_shock import Shocks
from mortgagelab.studies.rate_shock.settings import RateShockSettings


@dataclass(frozen=True)
class Shock:
    """One scenario. `rates` is what a reset brings, as fractions: None for no change, one rate, a list by year, or Table 2's 3 × 5.

    For `after_years`, a reset brings only the setting low_rate_share of it. `longer_years` puts off the next reset and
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

    def _by_year(self, settings: RateShockSettings) -> np.ndarray:
        rates = np.asarray(np.nan if self.rates is None else self.rates, float)
        years = np.arange(settings.horizon_years)
        if rates.ndim == 1 and len(rates):
            rates = rates[np.minimum(years, len(rates) - 1), None, None]
        elif rates.shape not in ((), (3, 5)):
            raise InputError("A shock's rates are one number, a list by year, or a table of 3 rows and 5 columns.")
        if (np.abs(rates) > 1).any():
            raise InputError("A shock's rates are fractions: 0.05 for 5%.")
        share = np.where(years < self.after_years, settings.low_rate_share, 1.0)
        return np.asarray(np.ones((3, 5)) * rates * share[:, None, None])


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
        "That was a shock in 2015; for today's, set shock_rate, shock_table or shock_path."
    )
    return table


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
