"""Table 5 of Charlier and van Bussel (2001), completed so that it can predict. The book is planted with it."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from mortgagelab.data.files.published import Published

# The savings column serves the loans that amortise or save, and the interest-only column the rest.
COLUMN_OF = {
    **dict.fromkeys(["annuity", "linear", "savings", "life"], "savings"),
    **dict.fromkeys(["investment", "interest_only", "bullet"], "interest_only"),
}
SEASONS = {0: "january", 1: "february", 11: "december"}


def completed(paper: Published, column: str) -> pd.Series:
    """Per thousand euros, without year effects, and with both constants.

    `seasoning` follows from the age at which the baseline reaches 0.99. `constant` is calibrated, so that the paper's
    own cohorts, at its mean covariates, prepay the share in its Tables 2 and 3 by mid-1999.
    """
    printed = paper[column]
    terms = printed[~printed.index.str.startswith("year_")].copy()
    terms["seasoning"] = special.logit(0.99) - terms["age"] * paper["seasoned_at"][column]
    prepaid = np.array(paper[f"{column}_prepaid"])
    cohorts = prepaid + paper[f"{column}_outstanding"]
    month = np.arange(12 * len(cohorts) - 6)
    weight = cohorts[month // 12] / np.bincount(month // 12)[month // 12]
    age = month[None, :] - month[:, None]
    season = np.array([terms.get(SEASONS.get(m % 12), 0.0) for m in range(len(month))])
    index = (terms * paper[f"{column}_means"]).sum() + season
    baseline = special.expit(terms["seasoning"] + terms["age"] * age) * (age > 0)

    def excess(constant: float) -> float:
        surviving = np.prod(1 - baseline * np.exp(-np.exp(-constant - index)), axis=1)
        return float(weight @ (1 - surviving) - prepaid.sum())

    terms["constant"] = round(optimize.brentq(excess, -4, 1), 6)
    terms["incentive"] *= paper["guilders_per_euro"]
    return terms
