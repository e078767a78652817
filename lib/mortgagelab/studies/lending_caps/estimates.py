"""The study's equations, each weighted, fitted on every implicate and pooled."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.files.published import Published
from mortgagelab.errors import EstimationError, InputError, ModelWarning, assume, caution
from mortgagelab.estimators.binary import logit
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.given import given_fit
from mortgagelab.estimators.heckman import heckman
from mortgagelab.estimators.linear import least_squares
from mortgagelab.estimators.pooling import pool
from mortgagelab.portfolio.formulas import fit_supported, mentioned, supported
from mortgagelab.portfolio.statistics import column, weighted_mean
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.lending_caps.economy import yearly_history
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from mortgagelab.studies.lending_caps.traits import OLDEST, YOUNGEST, heads_of, own_funds, people_of

FORMULAS = ["wages", "works", "profile", "retirement", "ownership", "price"]
FEWEST_BUYERS, WORKING_UNTIL, EARLIEST_RETIREMENT, AGE_BANDWIDTH = 50, 64, 50, 3.0


def _pooled(estimator: Callable[..., Fit], formula: str, rows: pd.DataFrame, *others: str) -> Fit | None:
    rows = rows[mentioned(rows, formula, *others, "weight household_id implicate")]

    def fitted(terms: str) -> Fit:
        implicates = rows.groupby("implicate")
        return pool(estimator(terms, data=part, weights="weight", cluster="household_id") for _, part in implicates)

    try:
        return fit_supported(fitted, formula, rows) if len(rows) else None
    except EstimationError as error:
        caution(f"The model of {formula.partition('~')[0].strip()} cannot be fitted. {error}")
        return None


def _fit_careers(formulas: dict[str, str], survey: Survey) -> dict[str, Fit | None]:
    """For members aged 20 to 64: Heckman's model of the log gross wage, its `profile`, and a logit for `retirement`.

    The last two may use age, vocational and tertiary only. A model is None if the survey cannot support it."""
    people = people_of(survey)
    people = people[people["age"].between(YOUNGEST, WORKING_UNTIL) & (column(people, "derived") == 0)]
    older = people[(people["age"] >= EARLIEST_RETIREMENT) & (people["status"] != "inactive")]
    works = supported(formulas["works"], people)
    wages = partial(heckman, selection=works, rho_starts=(0.0, -0.8, 0.8))
    with warnings.catch_warnings():  # The highest maximum is taken, and one sentence below stands for all implicates.
        warnings.filterwarnings("ignore", ".*(several maxima|two-step rho)", ModelWarning)
        by_likelihood, two_step = (
            _pooled(partial(wages, method=m), formulas["wages"], people, works) for m in ("ml", "two-step")
        )
    if two_step and abs(rho := two_step.params["error"]["rho"]) >= 1:
        caution(
            f"The two-step wage equation implies a correlation of {rho:.1f}, which is impossible, so it is left out. A term of `works` "
            "alone probably moves wages too: add it to `wages`. Shadow wages come from maximum likelihood."
        )
        two_step = None
    return {
        "wages": by_likelihood,
        "wages_two_step": two_step,
        "profile": _pooled(least_squares, formulas["profile"], people[people["works"]]),
        "retirement": _pooled(logit, formulas["retirement"], older.assign(retired=older["status"] == "retired")),
    }


def money_scale(survey: Survey, published: Published, settings: LendingCapsSettings) -> float:
    """The survey's money for one of the paper's euros: its mean wage over the paper's 39,699."""
    if settings.money_scale:
        return settings.money_scale
    people = people_of(survey)
    wage = weighted_mean(people["income_y"], people["weight"] * people["works"])
    if not wage > 0:
        raise InputError(
            "No member is employed with an income_y above zero, so the survey's money cannot be scaled. Set money_scale."
        )
    scale = float(f"{wage / published['mean_wage']:.3g}")
    assume(
        f"The paper's amounts are multiplied by {scale:g}, the survey's mean wage over the paper's (setting money_scale)."
    )
    return scale


def purchases(
    survey: Survey, scale: float, settings: LendingCapsSettings, macro: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Renters as they are, and recent buyers as they were when they bought (section A.3). `owner` tells them apart.

    `price` is in the paper's euros and `own_funds` in thousands of them, at the survey's prices. Buyers need purchase_year,
    purchase_price and original_mortgage."""
    homes, year = survey.households, survey.years[-1]
    price, loan = column(homes, "purchase_price", np.nan), column(homes, "original_mortgage", np.nan)
    owner, bought = column(homes, "house_value") > 0, column(homes, "purchase_year", np.nan)
    ago = year - bought
    refinanced = column(homes, "mortgage_year", np.nan) > bought + 1  # Its original loan is not that of the purchase.
    buyer = owner & (ago >= 0) & (ago <= settings.recent_years) & (price > 0) & (loan > 0) & ~refinanced
    inflation = (1 + settings.past_inflation) ** ago
    if buyer.any() and macro is not None and "cpi" in macro:
        cpi = yearly_history(macro)["cpi"]
        known = cpi.get(year, np.nan) / cpi.reindex(bought).to_numpy()
        inflation = np.where(np.isnan(known), inflation, known)
    elif buyer.any():
        assume(
            f"Past purchases are brought to the survey's prices at {settings.past_inflation:.1%} a year (setting past_inflation)."
        )
    table = heads_of(survey, np.where(buyer, ago, 0.0))
    funds = own_funds(np.where(buyer, (price - loan) * inflation, table["liquid"]), scale)
    table = table.assign(owner=owner, years_ago=ago, price=price * inflation / scale, own_funds=funds)
    return table[(buyer | ~owner) & table["age"].between(YOUNGEST, OLDEST)]


def published_purchases(published: Published) -> dict[str, Fit]:
    """Equations 1 and 5, as `ownership` and `price`."""
    return {
        name: given_fit(kind, response, {"main": published[name].to_dict()}, published.source(name))
        for name, kind, response in (("ownership", "logit", "owner"), ("price", "least_squares", "price"))
    }


def _age_shares(buyers: pd.DataFrame) -> np.ndarray:
    ages = np.arange(OLDEST + 1)
    if len(buyers):
        distance = (ages[:, None] - buyers["age"].to_numpy()) / AGE_BANDWIDTH
        shares = np.exp(-0.5 * distance**2) @ buyers["weight"].to_numpy()
    else:
        assume("Buyers' ages follow a hump that peaks at 35.")
        shares = np.maximum(ages - YOUNGEST, 0) ** 3 * np.exp(-(ages - YOUNGEST) / 5)
    return np.asarray(shares * (ages >= YOUNGEST) / shares[YOUNGEST:].sum())


def _fit_purchases(formulas: dict[str, str], table: pd.DataFrame, published: Published) -> dict[str, Fit | np.ndarray]:
    """The `ownership` logit, the `price` equation and buyers' `age_shares`. With too few buyers, the paper's stand in."""
    buyers, printed = table[table["owner"]], published_purchases(published)
    if buyers["household_id"].nunique() >= FEWEST_BUYERS:
        fits = {"ownership": _pooled(logit, formulas["ownership"], table)}
        fits["price"] = _pooled(least_squares, formulas["price"], buyers)
    else:
        fits, buyers = {}, buyers[:0]
    if missing := [name for name in printed if fits.get(name) is None]:
        assume(
            f"The {' and '.join(missing)} equations are the published ones (Barasińska, Ludwig and Vogel, 2021, Table A.2). Your own need "
            f"{FEWEST_BUYERS} recent buyers with purchase_year, purchase_price and original_mortgage."
        )
    return {name: fits.get(name) or fit for name, fit in printed.items()} | {"age_shares": _age_shares(buyers)}


def estimate(
    formulas: dict[str, str],
    survey: Survey,
    published: Published,
    settings: LendingCapsSettings,
    macro: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """Everything that `Model` needs from one wave, and the `formulas` themselves.

    Those are `wages` and `works` (Heckman's two equations, giving `wages` and `wages_two_step`), `profile`, `retirement`,
    `ownership` and `price`. Prices are in the paper's euros and own_funds in thousands of them; `money_scale` converts.

    >>> estimate(germany.estimates["formulas"], survey, published, options)["retirement"].variables
    [...'age'...]
    """
    if set(formulas) != set(FORMULAS):
        raise InputError(f"Give one formula for each of {', '.join(FORMULAS)}.")
    scale = money_scale(survey, published, settings)
    careers = _fit_careers(formulas, survey)
    buying = _fit_purchases(formulas, purchases(survey, scale, settings, macro), published)
    return {"formulas": formulas, "money_scale": scale, **careers, **buying}
