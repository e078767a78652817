"""From a maximum to a Fit."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.errors import caution
from mortgagelab.estimators.fit import Fit, term_index
from mortgagelab.estimators.likelihood import Likelihood
from mortgagelab.estimators.newton import Maximum
from mortgagelab.estimators.sample import complete_rows


def assemble(model: str, likelihood: Likelihood, maxima: list[Maximum], data: Any, **options: Any) -> Fit:
    """The fit at the highest maximum, with a note for every row dropped and every other maximum."""
    best, sample = maxima[0], likelihood.sample
    spec = sample.spec
    notes = sample.notes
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
    return Fit(
        model=model,
        response=spec.responses[-1],
        params=pd.Series(likelihood.to_raw @ best.theta, index=term_index(spec.terms)),
        llf=float(best.llf),
        nobs=sample.nobs,
        converged=best.converged,
        cov_type=cov_type,
        _covariance=(covariance + covariance.T) / 2,
        _designs={name: design for name, design in spec.designs.items()},
        options={"weights": spec.weights, **options},
        dropped=sum(sample.dropped.values()),
        notes=notes,
        _data=(complete_rows(spec, data)[0] if sample.dropped else data[spec.variables],),
    )


def announce(fit: Fit) -> Fit:
    for note in fit.notes:
        caution(f"{fit.model} of {fit.response}: {note}")
    return fit
