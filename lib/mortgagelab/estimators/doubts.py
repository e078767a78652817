"""When a standard error cannot be trusted."""

import re

import numpy as np

from mortgagelab.errors import listing
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.likelihood import Likelihood

FEW_CLUSTERS = 20  # a rule of thumb
FEW_ROWS = 2  # events, or rows' worth of weight, for each parameter
COLLAPSED = 0.05  # a sandwich error, over the one that the information gives


def doubts(fit: Fit, likelihood: Likelihood) -> list[str]:
    sample, size, found = likelihood.sample, len(fit.params), []
    if (clusters := re.search(r"([\d,]+) clusters", fit.cov_type)) and (
        count := int(clusters[1].replace(",", ""))
    ) < max(FEW_CLUSTERS, size + 1):
        found.append(f"With only {count} clusters, the errors are too small. Use finer clusters, or a bootstrap.")
    if sample.spec.weights is not None and not sample.spec.frequencies:
        worth = sample.total_weight**2 / sum(sample.map(lambda part: np.square(part.rows.weight).sum()))  # Kish
        if worth < min(5 * FEW_ROWS * size, sample.nobs / 10):
            found.append(f"The weights leave the worth of {worth:.0f} rows, too few to trust the errors. Trim them.")
    rarer = min(sample.tally.ones, sample.tally.zeros)
    if fit.model in ("logit", "probit") and not sample.spec.frequencies and rarer < min(FEW_ROWS * size, fit.nobs / 4):
        found.append(
            f"The rarer outcome has {rarer} rows for {size} terms, too few to trust the errors. Use fewer terms."
        )
    return found


def collapsed(fit: Fit, likelihood: Likelihood, hessian: np.ndarray) -> list[str]:
    """A term that one row or one cluster decides has no score left there, so its sandwich error falls toward zero."""
    # A pool's share varies far less than one loan's outcome, so there a small sandwich is right.
    of_shares = fit.model == "prepayment_hazard" and likelihood.sample.has_shares
    if of_shares or not fit.cov_type.startswith("sandwich"):
        return []
    raw = likelihood.to_raw
    usual = np.diag(raw @ np.linalg.inv(-hessian) @ raw.T) * (
        1 if likelihood.sample.spec.frequencies else likelihood.unit
    )
    if not (low := np.diag(fit._covariance) < COLLAPSED**2 * usual).any():
        return []
    return [f"The errors of {listing(np.array(fit._labels)[low])} rest on too few rows or clusters. Do not trust them."]
