"""What the hurdle and Heckman's model share: a probit, least squares on the rows that it selects, and the error's terms."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mortgagelab.errors import EstimationError, counted
from mortgagelab.estimators.design import INTERCEPT
from mortgagelab.estimators.fit import Fit, term_index
from mortgagelab.estimators.identification import check_rank, check_separation, count_events
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum, search
from mortgagelab.estimators.sample import Sample
from mortgagelab.kernels import families
from mortgagelab.kernels.likelihood import Rows


def identified(sample: Sample) -> Likelihood:
    selected, terms = count_events(sample), int(np.diff(sample.spec.bounds)[1])
    if selected <= terms + 1:
        raise EstimationError(
            f"Only {counted(selected, 'row')} have an outcome, too few for {terms} terms. Use fewer terms."
        )
    likelihood = Likelihood.of(families.SELECTION, sample, selected)
    check_rank(likelihood)
    check_rank(likelihood, selected=True)
    return likelihood


def _rows_of(rows: Rows, low: int, high: int, outcome: bool) -> Rows:
    if outcome:
        return Rows(rows.x[low:high], rows.y[1:], rows.weight * rows.y[0])
    return Rows(rows.x[low:high], rows.y[:1], rows.weight)


def one_equation(likelihood: Likelihood, outcome: bool) -> Likelihood:
    """The probit alone, or least squares on the selected rows, in the same coordinates."""
    spec, position = likelihood.sample.spec, int(outcome)
    low, high = spec.bounds[position : position + 2]
    alone = replace(spec, designs=dict([list(spec.designs.items())[position]]))
    rows = partial(_rows_of, low=low, high=high, outcome=outcome)
    sample = likelihood.sample.derived(alone, rows)
    pilot = sample if likelihood.pilot is likelihood.sample else likelihood.pilot.derived(alone, rows)
    family = families.LEAST_SQUARES if outcome else families.PROBIT
    return Likelihood(family, sample, pilot, likelihood.centre[low:high], likelihood.scale[low:high])


def first_step(likelihood: Likelihood) -> Maximum:
    probit = one_equation(likelihood, outcome=False)
    share = probit.pilot.tally.ones / probit.pilot.nobs
    start = np.array(
        [special.ndtri(np.clip(share, 0.01, 0.99)) * (term == INTERCEPT) for _, term in probit.sample.spec.terms]
    )
    maximum = search(probit, [start])[0]
    check_separation(probit, maximum, next(iter(probit.sample.spec.designs)))
    return maximum


def independent_start(likelihood: Likelihood) -> np.ndarray:
    """Both equations and log σ, as if their errors were independent."""
    squares = one_equation(likelihood, outcome=True)
    total, gradient, hessian = squares(np.zeros(len(squares.scale)))
    theta = np.linalg.lstsq(-hessian, gradient)[0]
    left = squares(theta)[0]
    if left >= 1e-22 * total:
        raise EstimationError(
            f"The terms fit '{likelihood.sample.spec.responses[-1]}' exactly, so its error has no spread."
        )
    return np.r_[first_step(likelihood).theta, theta, 0.5 * np.log(-2 * left / squares.sample.total_weight)]


def with_error(fit: Fit, values: dict[str, float], jacobian: np.ndarray) -> Fit:
    """The fit with its last parameters replaced by functions of them, in an equation `error` (the delta method)."""
    kept = len(fit.params) - jacobian.shape[1]
    whole = np.zeros((kept + len(values), len(fit.params)))
    whole[:kept, :kept], whole[kept:, kept:] = np.eye(kept), jacobian
    index = term_index([*fit.params.index[:kept], *(("error", name) for name in values)])
    return replace(
        fit,
        params=pd.Series([*fit.params.iloc[:kept], *values.values()], index=index),
        _covariance=whole @ fit._covariance @ whole.T,
        _designs=dict(list(fit._designs.items())[:2]),
    )
