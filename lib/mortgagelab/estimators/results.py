"""From a maximum to a Fit."""

from typing import Any

import numpy as np

from mortgagelab.errors import caution
from mortgagelab.estimators.doubts import collapsed, doubts
from mortgagelab.estimators.fit import Fit, as_params
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum


def fit_of(model: str, likelihood: Likelihood, theta: np.ndarray, covariance: np.ndarray, cov_type: str) -> Fit:
    """With a note for every row dropped, and every doubt about the errors."""
    sample, spec = likelihood.sample, likelihood.sample.spec
    coefficients = iter(likelihood.to_raw @ theta)
    equations = {name: {term: next(coefficients) for term in design.names} for name, design in spec.designs.items()}
    fit = Fit(
        model=model,
        response=spec.responses[-1],
        params=as_params(equations),
        llf=np.nan,
        nobs=round(sample.total_weight) if spec.frequencies else sample.nobs,
        converged=True,
        cov_type=cov_type,
        _covariance=(covariance + covariance.T) / 2,
        _designs=dict(spec.designs),
        options={"weights": spec.weights} | ({"frequencies": True} if spec.frequencies else {}),
        dropped=sum(sample.dropped.values()),
        notes=sample.notes,
        _data=sample.frames,
    )
    fit.notes += doubts(fit, likelihood)
    return fit


def assemble(model: str, likelihood: Likelihood, maxima: list[Maximum], **options: Any) -> Fit:
    """The fit at the highest maximum, with a note for every other maximum."""
    best, notes = maxima[0], []
    if not best.converged:
        notes.append("The search did not converge. Do not use these estimates; simplify the formula.")
    if lower := [m.llf for m in maxima[1:] if m.converged]:
        notes.append(
            f"The likelihood has several maxima. This is the highest found ({best.llf:,.2f}); other starts "
            f"ended at {', '.join(f'{llf:,.2f}' for llf in lower)}."
        )
    try:
        covariance, cov_type = likelihood.covariance(best.theta, best.hessian)
    except np.linalg.LinAlgError:
        covariance, cov_type = np.full(best.hessian.shape, np.nan), "none: the information matrix is singular"
        notes.append("The information matrix is singular, so there are no standard errors.")
    fit = fit_of(model, likelihood, best.theta, covariance, cov_type)
    fit.llf, fit.converged = float(best.llf), best.converged
    fit.notes += notes + collapsed(fit, likelihood, best.hessian)
    fit.options |= options
    return fit


def announce(fit: Fit) -> Fit:
    for note in fit.notes:
        caution(f"{fit.model} of {fit.response}: {note}")
    return fit
