"""What a survey, or a tape of new loans, says of first-time buyers: how many there are, who they are, and what they borrow."""

import numpy as np
import pandas as pd

from mortgagelab.errors import assume
from mortgagelab.portfolio.statistics import column, weighted_mean, weighted_quantile
from mortgagelab.portfolio.survey import Survey
from mortgagelab.studies.lending_caps.settings import LendingCapsSettings
from mortgagelab.studies.lending_caps.tape import NewLoans
from mortgagelab.studies.lending_caps.traits import YOUNGEST, heads_of

FEWEST, YOUNG, RECENT_YEARS, HIGHEST_LTV = 30, 40, 3, 1.1
SCF_PRICE_YEAR = 2019
BUYING_AGES, BAND = 65, 5  # First purchases are counted up to this age, in bands of so many years.


def price_year(survey: Survey, settings: LendingCapsSettings) -> int | None:
    """The year whose prices all waves are in; None if each has its own."""
    return settings.price_year or (SCF_PRICE_YEAR if "SCF" in survey.households.attrs.get("format", "") else None)


def recent_buyers(survey: Survey) -> tuple[pd.DataFrame, str]:
    """Households with their `loan` and `ltv`, and who they are. Empty if there are too few."""
    homes = heads_of(survey).query("weight > 0 and house_value > 0 and mortgage_balance > 0")
    loan, price = (column(homes, name, np.nan) for name in ("original_mortgage", "purchase_price"))
    ago = survey.years[-1] - column(homes, "purchase_year", np.nan)
    known = homes.assign(loan=loan, ltv=loan / np.where(price > 0, price, np.nan))[ago <= RECENT_YEARS]
    known = known[(known["ltv"] > 0) & (known["ltv"] <= HIGHEST_LTV)]
    if known["household_id"].nunique() >= FEWEST:
        return known, f"the survey's buyers of the last {RECENT_YEARS} years"
    young = (
        homes.eval("loan = mortgage_balance")
        .eval("ltv = loan / house_value")
        .query(f"age < {YOUNG} and ltv <= {HIGHEST_LTV}")
    )
    if young["household_id"].nunique() < 2 * FEWEST:
        return young[:0], ""
    upper = young[young["ltv"] >= weighted_quantile(young["ltv"], young["weight"], 0.5)]
    return upper, f"the survey's mortgagors under {YOUNG} in the upper half by LTV, who stand for recent buyers"


def first_purchases(homes: pd.DataFrame) -> float:
    """A year: each age's households, times the rise of ownership with age. Ownership is made never to fall."""
    band = ((homes["age"].clip(YOUNGEST, BUYING_AGES - 1) - YOUNGEST) // BAND)[homes["age"] < BUYING_AGES]
    count, owning = (
        values.groupby(band).sum() for values in (homes["weight"], homes["weight"] * (homes["house_value"] > 0))
    )
    share = (owning / count).dropna().cummax()
    return float(np.diff(share, prepend=0) @ count[share.index] / BAND)


def _from_tape(loans: pd.DataFrame | None, year: int, settings: LendingCapsSettings) -> tuple[pd.DataFrame, str]:
    if loans is None or (near := loans[(loans["origination"].dt.year - year).abs() <= RECENT_YEARS]).empty:
        return pd.DataFrame(), ""
    new = NewLoans.of(near, settings).borrowers.query("ltv > 0").assign(weight=1.0)
    first = new[new["first_time_buyer"] > 0]
    chosen, who = (first, "first-time buyers") if len(first) >= FEWEST else (new, "loans")
    return chosen if len(chosen) >= FEWEST else chosen[
        :0
    ], f"the tape's {who} within {RECENT_YEARS} years of the survey"


def own_scale(settings: LendingCapsSettings, survey: Survey, loans: pd.DataFrame | None = None) -> LendingCapsSettings:
    """The settings, with mean_new_loan and mean_new_ltv from a tape of new loans or from the survey, where they are not set.

    The synthetic survey keeps the defaults, which stand for the paper's.

    >>> own_scale(options, survey).mean_new_ltv
    0.8
    """
    unset = {"mean_new_loan"} if settings.mean_new_loan is None else set()
    unset |= set() if settings.is_set("mean_new_ltv") else {"mean_new_ltv"}
    if not unset or survey.households.attrs.get("synthetic"):
        return settings
    year = survey.years[-1]
    same_prices = abs((price_year(survey, settings) or year) - year) <= RECENT_YEARS
    buyers, who = _from_tape(loans if same_prices else None, year, settings)
    buyers, who = (buyers, who) if len(buyers) else recent_buyers(survey)
    if buyers.empty:
        assume("The survey has too few recent or young mortgagors, so new loans have the paper's German size and LTV.")
        return settings
    loan, ltv = (weighted_mean(buyers[name], buyers["weight"]) for name in ("loan", "ltv"))
    found = {"mean_new_loan": float(f"{loan:.3g}"), "mean_new_ltv": min(round(ltv, 3), 0.97)}
    assume(f"The targets {' and '.join(sorted(unset))} come from {who}.")
    return settings.changed(**{name: found[name] for name in unset})
