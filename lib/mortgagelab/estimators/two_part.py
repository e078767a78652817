"""What the hurdle and Heckman's model share: a probit, least squares on the rows that it selects, and the error's terms."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from mortgagelab.errors import EstimationError, counted
from mortgagelab.estimators.fit import Fit, as_params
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


def one_equation(likelihood: Likelihood, outcome: bool) -> Likelihood:
    """The probit alone, or least squares on the selected rows, in the same coordinates."""
    spec, position = likelihood.sample.spec, int(outcome)
    low, high = spec.bounds[position : position + 2]
    alone = replace(spec, designs=dict([list(spec.designs.items())[position]]))

    def rows(both: Rows) -> Rows:
        if outcome:
            return Rows(both.x[low:high], both.y[1:], both.weight * both.y[0])
        return Rows(both.x[low:high], both.y[:1], both.weight)

    sample = likelihood.sample.derived(alone, rows)
    pilot = sample if likelihood.pilot is likelihood.sample else likelihood.pilot.derived(alone, rows)
    family = families.LEAST_SQUARES if outcome else families.PROBIT
    return Likelihood(family, sample, pilot, likelihood.centre[low:high], likelihood.scale[low:high])


def first_step(likelihood: Likelihood) -> Maximum:
    probit = one_equation(likelihood, outcome=False)
    share = probit.pilot.tally.ones / probit.pilot.nobs
    start = special.ndtri(np.clip(share, 0.01, 0.99)) * probit.sample.spec.intercepts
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
        outcome = likelihood.sample.spec.responses[-1]
        raise EstimationError(f"The terms fit '{outcome}' exactly, so its error has no spread.")
    return np.r_[first_step(likelihood).theta, theta, 0.5 * np.log(-2 * left / squares.sample.total_weight)]


def with_error(fit: Fit, values: dict[str, float], jacobian: np.ndarray) -> Fit:
    """The fit with its last parameters replaced by functions of them, in an equation `error` (the delta method)."""
    designs = dict(list(fit._designs.items())[:2])
    params = as_params({name: fit._equations[name] for name in designs} | {"error": values})
    whole = linalg.block_diag(np.eye(len(params) - len(values)), jacobian)
    return replace(fit, params=params, _covariance=whole @ fit._covariance @ whole.T, _designs=designs)
