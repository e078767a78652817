"""From a maximum to a Fit."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import caution
from mortgagelab.estimators.fit import Fit, term_index
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum
from mortgagelab.estimators.sample import Sample, complete_rows


def _kept_rows(sample: Sample, data: Any) -> tuple[pd.DataFrame, ...]:
    if not isinstance(data, pd.DataFrame):
        return ()
    return (complete_rows(sample.spec, data)[0] if sample.dropped else data[sample.spec.variables],)


def fit_of(
    model: str, sample: Sample, params: np.ndarray, covariance: np.ndarray, cov_type: str, data: Any, **options: Any
) -> Fit:
    """With a note for every row dropped."""
    spec = sample.spec
    return Fit(
        model=model,
        response=spec.responses[-1],
        params=pd.Series(params, index=term_index(spec.terms)),
        llf=np.nan,
        nobs=sample.nobs,
        converged=True,
        cov_type=cov_type,
        _covariance=(covariance + covariance.T) / 2,
        _designs=dict(spec.designs),
        options={"weights": spec.weights, **options},
        dropped=sum(sample.dropped.values()),
        notes=sample.notes,
        _data=_kept_rows(sample, data),
    )


def assemble(model: str, likelihood: Likelihood, maxima: list[Maximum], data: Any, **options: Any) -> Fit:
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
    fit = fit_of(model, likelihood.sample, likelihood.to_raw @ best.theta, covariance, cov_type, data, **options)
    fit.llf, fit.converged, fit.notes = float(best.llf), best.converged, [*fit.notes, *notes]
    return fit


def announce(fit: Fit) -> Fit:
    for note in fit.notes:
        caution(f"{fit.model} of {fit.response}: {note}")
    return fit
