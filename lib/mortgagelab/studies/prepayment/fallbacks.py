"""Prepayment with no history: Table 5 free of its currency, the OTS curve, and a level that the user sets."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize

from mortgagelab.data.files.published import Published
from mortgagelab.data.synthetic.table_5 import COLUMN_OF, completed
from mortgagelab.errors import InputError, assume, caution
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.kernels.loan_hazard import ots_cpr
from mortgagelab.kernels.speeds import cpr, smm
from mortgagelab.portfolio.equations import Equations
from mortgagelab.portfolio.statistics import column
from mortgagelab.portfolio.terms import MONTH_NAMES, Terms
from mortgagelab.studies.prepayment.settings import PrepaymentSettings
from mortgagelab.studies.prepayment.terms import OF_POOLS, UNFITTED

PAPERS_LOAN = 91.0  # thousand euros: the mean new mortgage of 1993 to 1999, from the paper's Table 1
INDEX_A_LOG = 1 / 4.6  # At a hazard of 1% a month, so much of the index moves its logarithm by one.


def ots(rate: np.ndarray, market_rate: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The monthly hazard of the US Office of Thrift Supervision's curve of about 2001. Rates are yearly, and age in months.

    >>> round(float(1 - (1 - ots(np.array(0.06), np.array(0.06), np.array(30))) ** 12), 3)
    0.173
    """
    return np.asarray(smm(ots_cpr.py_func(rate, market_rate, age)))


def share_hazard(published: Published, name: str, lock_in: float = 0.0) -> Fit:
    """Table 5's "savings" or "interest_only" column on `incentive_share`, so that it serves any currency.

    The hazard falls by about the share `lock_in` for each point of the term of that name. Table 5 has no such term.

    >>> round(float(share_hazard(step.published("prepayment"), "savings").params["factor"]["incentive_share"]), 2)
    4.21
    """
    terms = completed(published, name)
    rates = {"incentive_share": terms["incentive"] * PAPERS_LOAN, "lock_in": lock_in * INDEX_A_LOG}
    others = terms.drop(["seasoning", "age", "constant", "incentive"])
    equations = {
        "seasoning": {"Intercept": terms["seasoning"], "age": terms["age"]},
        "factor": {"Intercept": terms["constant"], **rates, **others},
    }
    return given_fit("prepayment_hazard", "prepaid", equations, published.source(name))


@dataclass(frozen=True)
class Fallback:
    """What `stand_in` returns: h = level × (the OTS curve where `on_ots`, and else the fit of the loan's type)."""

    hazards: dict[str, Fit]
    usual: dict[str, float]  # the paper's means, for rows that lack a term
    settings: PrepaymentSettings
    level: float = 1.0

    def on_ots(self, rows: pd.DataFrame) -> np.ndarray:
        """Loans without a penalty, and those of a country whose rule `published_hazard` is false."""
        nations, share = self.settings.nations, column(rows, "penalty_free_share", np.nan)
        chosen = share >= 1
        for country, own in nations.rows(rows).items():
            rules = nations.of(country or self.settings._country)
            chosen |= own & (not rules.published_hazard or np.isnan(share) & (rules.penalty_free_share >= 1))
        return np.asarray(chosen)

    def equations(self, fit: Fit) -> Equations:
        return Equations(fit, Terms(OF_POOLS, UNFITTED, self.usual).only(fit.variables))

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        """The monthly hazard of each row of `loan_months` or `tape_months`."""
        if "market_rate" not in rows:
            raise InputError("A published curve needs market rates. Give a mortgage_rate in --macro, or set cpr.")
        hazard = ots(column(rows, "rate"), column(rows, "market_rate"), column(rows, "age"))
        dutch = ~self.on_ots(rows)
        for kind, fit in self.hazards.items():
            if (own := dutch & (rows["type"] == kind).to_numpy()).any():
                hazard[own] = self.equations(fit).predict(rows[own])
        return np.asarray(np.minimum(self.level * hazard, 1.0))


def published_curves(published: Published, settings: PrepaymentSettings) -> Fallback:
    fits = {name: share_hazard(published, name, settings.lock_in) for name in set(COLUMN_OF.values())}
    usual = published["savings_means"].drop("incentive").to_dict()
    return Fallback({kind: fits[name] for kind, name in COLUMN_OF.items()}, usual, settings)


def describe(on_ots: np.ndarray, settings: PrepaymentSettings) -> None:
    if on_ots.any():
        assume("Loans without a penalty prepay by the curve of the US Office of Thrift Supervision, from about 2001.")
    if not on_ots.all():
        assume(
            "Loans with a penalty prepay by Table 5 of Charlier and van Bussel (2001), with the incentive as a share of "
            f"the balance, and {settings.lock_in:.0%} more slowly for each point below the market rate (setting lock_in)."
        )
    if settings.cpr_level is None:
        caution("Neither the level nor the shape of prepayment comes from your data. Set cpr_level, or give --history.")


def stand_in(published: Published, rows: pd.DataFrame, settings: PrepaymentSettings) -> Fallback:
    """The published curves for a book with no history. `rows` is its next month, from `tape_months`.

    With the setting cpr_level, they are scaled so that these rows have that CPR by balance, over the twelve calendar months.

    >>> rows = ml.prepayment.tape_months(step.table("loans"), macro, settings)
    >>> stand_in(step.published("prepayment"), rows, settings.changed(cpr_level=0.05)).level < 1
    True
    """
    model = published_curves(published, settings)
    describe(model.on_ots(rows), settings)
    if settings.cpr_level is None:
        return model
    year = np.array([model.predict(rows.assign(**{m: m == month for m in MONTH_NAMES})) for month in MONTH_NAMES])
    balance, target = column(rows, "balance"), settings.cpr_level

    def excess(level: float) -> float:
        return float(cpr(np.average(np.minimum(level * year, 1).mean(axis=0), weights=balance)) - target)

    if not balance.any() or excess(1e4) < 0:
        raise InputError(
            f"These loans cannot reach cpr_level = {target}: they are new, or owe nothing. Set cpr instead."
        )
    return replace(model, level=float(optimize.brentq(excess, 0, 1e4)))
