"""Tables C.1 and C.2 of Mastrogiacomo (2018), completed so that they can predict. The tapes are planted with them."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.borrowers import GROUPS

FEWEST_BORROWERS = 30
# In the package, because a workspace keeps the params/published/ that it was made with.
PRINTED = Published(Path(__file__).with_name("mastrogiacomo.toml"))
_SAME = ("underwater", "guaranteed", "ltv", "io_share", "years_to_maturity", "years_to_reset")
TERMS = {"constant": "Intercept", "rate": "rate", "age": "age", "age_2": "I(age ** 2)"}  # the paper's names, and ours
TERMS |= {name: name for name in _SAME} | {"age_underwater": "age:underwater"}


def in_our_terms(printed: pd.Series) -> dict[str, float]:
    """The paper's LTV is in percent."""
    return {term: printed[name] * (100 if name == "ltv" else 1) for name, term in TERMS.items() if name in printed}


def index(terms: dict[str, float], borrowers: pd.DataFrame) -> np.ndarray:
    age = borrowers["age"]
    derived = {"Intercept": 1.0, "I(age ** 2)": age**2, "age:underwater": age * borrowers["underwater"]}
    columns = {term: derived[term] if term in derived else borrowers[term] for term in terms}
    return np.asarray(sum(value * columns[term] for term, value in terms.items()))


def _with_intercept(terms: dict[str, float], members: pd.DataFrame, share: float) -> dict[str, float]:
    rest = index(terms | {"Intercept": 0.0}, members)
    return terms | {"Intercept": optimize.brentq(lambda a: special.ndtr(a + rest).mean() - share, -60, 60)}


def _squared_age(terms: dict[str, float], members: pd.DataFrame, share: float, effect: float) -> float:
    """The coefficient that rounds to the printed one, and comes nearest to the printed marginal effect of age."""
    printed = terms["I(age ** 2)"]
    half = 0.5 * 10.0 ** int(Decimal(str(printed)).as_tuple().exponent)

    def miss(square: float) -> float:
        tried = _with_intercept(terms | {"I(age ** 2)": square}, members, share)
        slope = tried["age"] + 2 * square * members["age"] + tried["age:underwater"] * members["underwater"]
        return abs(float(np.mean(np.exp(-(index(tried, members) ** 2) / 2) / np.sqrt(2 * np.pi) * slope)) - effect)

    return float(
        optimize.minimize_scalar(miss, bounds=(printed - half, printed + half), options={"xatol": half / 200}).x
    )


def completed(paper: Published, borrowers: pd.DataFrame, ages: bool = False) -> dict[str, dict[str, dict[str, float]]]:
    """By group and equation. Each probit's intercept is calibrated, so that these borrowers repay as often as printed.

    The squared age has one printed digit, which can move the index by more than 1. With `ages` it is solved too.
    A thin group is calibrated on all.
    """
    groups = {}
    for group in GROUPS:
        members = borrowers[borrowers["group"] == group]
        terms = in_our_terms(paper[f"{group}_participation"])
        share = paper["repaying"][group] / paper["borrowers"][group]
        members = members if len(members) >= FEWEST_BORROWERS else borrowers
        if ages:
            terms["I(age ** 2)"] = _squared_age(terms, members[:2000], share, PRINTED["age_effects"][group])
        terms = _with_intercept(terms, members, share)
        amount = in_our_terms(paper[f"{group}_amount"])
        groups[group] = {"participation": terms, "amount": amount, "error": {"sigma": paper["sigma"][group]}}
    return groups
