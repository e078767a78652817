"""Beta regression (Ferrari and Cribari-Neto, 2004), with variable precision."""

from typing import Any

import numpy as np
from scipy import special

from mortgagelab.errors import EstimationError, InputError, counted, suggest
from mortgagelab.estimators.design import Design, split_at, split_formula
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.identification import check_rank
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.means import INVERSE_LINKS
from mortgagelab.estimators.newton import search
from mortgagelab.estimators.results import announce, assemble
from mortgagelab.estimators.sample import Sample, Specification, dense
from mortgagelab.kernels import families
from mortgagelab.kernels.beta import LINKS

_LINK: dict[str, Any] = {
    "logit": special.logit,
    "probit": special.ndtri,
    "cloglog": lambda mu: np.log(-np.log1p(-mu)),
    "loglog": lambda mu: -np.log(-np.log(mu)),
}


def _start(likelihood: Likelihood, link: str) -> np.ndarray:
    """Least squares on the linked response, drawn in a little from 0 and 1; the precision by moments."""
    k, every = likelihood.sample.spec.bounds[1], 1 + likelihood.pilot.nobs // 5000
    x = np.concatenate(likelihood.pilot.map(lambda part: dense(part.rows.x[:k], every)), axis=1)
    y = np.concatenate(likelihood.pilot.map(lambda part: part.rows.y[0, ::every]))
    z = (x.T - likelihood.centre[:k]) / likelihood.scale[:k]
    mean = np.linalg.lstsq(z, _LINK[link](0.9 * y + 0.1 * y.mean()))[0]
    mu = INVERSE_LINKS[link](z @ mean)
    precision = (mu * (1 - mu)).sum() / max(((y - mu) ** 2).sum(), 1e-300) - 1
    return np.r_[mean, np.log(np.clip(precision, 0.5, 1e14)) * likelihood.sample.spec.intercepts[k:]]


def beta_regression(
    formula: str,
    data: Any,
    link: str = "logit",
    precision: str = "1",
    weights: str | None = None,
    cluster: str | None = None,
    *,
    robust: bool = False,
    freq_weights: str | None = None,
) -> Fit:
    """Regression of a fraction strictly between 0 and 1. The equations are `mean` and `precision` (log link).

    `link` is logit, probit, cloglog or loglog, where μ = exp(−exp(−η)). `precision` lists that equation's terms;
    they may also follow a bar, as in "y ~ x | z".

    >>> import pandas as pd
    >>> data = pd.DataFrame({"y": [0.1, 0.2, 0.25, 0.4, 0.45, 0.7], "x": range(6)})
    >>> beta_regression("y ~ x", data, link="loglog").params.index.unique("equation").tolist()
    ['mean', 'precision']
    """
    if link not in LINKS:
        raise InputError(f"'{link}' is not a link. {suggest(link, LINKS)}")
    response, terms = split_formula(formula)
    terms, *after_bar = split_at("|", terms)
    if after_bar and precision != "1":
        raise InputError("Give the precision's terms after '|' or as `precision`, but not both.")
    precision = after_bar[0] if after_bar else precision
    if not terms or not isinstance(precision, str) or not precision.strip():
        raise InputError("The mean and the `precision` each need terms, as in 'y ~ x | z'. Write 1 for a constant.")
    designs = {"mean": Design(terms), "precision": Design(precision.strip().removeprefix("~").strip())}
    sample = Sample.of(Specification([response], designs, weights, cluster).with_errors(robust, freq_weights), data)
    if outside := sample.tally.outside:
        raise InputError(
            f"'{response}' is not strictly between 0 and 1 in {counted(outside, 'row')}. Model exact zeros and ones apart "
            "with a logit, or squeeze all n rows with (y·(n − 1) + 0.5) ÷ n."
        )
    if sample.tally.lowest == sample.tally.highest:
        raise EstimationError(f"'{response}' does not vary, so its precision is infinite.", cause="constant")
    likelihood = Likelihood.of(families.BETA + LINKS.index(link), sample)
    check_rank(likelihood)
    maxima = search(likelihood, [_start(likelihood, link)])
    return announce(assemble("beta_regression", likelihood, maxima, link=link))
