"""Tables C.1 and C.2 of Mastrogiacomo (2018), completed so that they can predict. The tapes are planted with them."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.files.published import Published
from mortgagelab.data.tables.common.borrowers import GROUPS

FEWEST_BORROWERS = 30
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


def completed(paper: Published, borrowers: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """By group and equation. Each probit's intercept is calibrated, so that these borrowers repay as often as printed.

    The squared age has one printed digit, which can move the index by more than 1. A thin group is calibrated on all.
    """
    groups = {}
    for group in GROUPS:
        members = borrowers[borrowers["group"] == group]
        terms = in_our_terms(paper[f"{group}_participation"])
        share = paper["repaying"][group] / paper["borrowers"][group]
        rest = index(terms | {"Intercept": 0.0}, members if len(members) >= FEWEST_BORROWERS else borrowers)
        terms["Intercept"] = optimize.brentq(lambda a, x=rest, share=share: special.ndtr(a + x).mean() - share, -60, 60)
        amount = in_our_terms(paper[f"{group}_amount"])
        groups[group] = {"participation": terms, "amount": amount, "error": {"sigma": paper["sigma"][group]}}
    return groups
