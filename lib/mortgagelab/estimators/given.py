"""A Fit from a paper's printed coefficients, so that it predicts like one of ours."""

from typing import Any

import numpy as np

from mortgagelab.estimators.design import INTERCEPT, Design
from mortgagelab.estimators.fit import Fit, as_params


def given_fit(model: str, response: str, equations: dict[str, dict[str, float]], source: str, **options: Any) -> Fit:
    """Each equation lists its terms as the formula would name them, with the intercept first and products last."""
    params = as_params(equations)
    designs = {
        name: Design(" + ".join(["1", *(term for term in terms if term != INTERCEPT)]), list(terms))
        for name, terms in equations.items()
        if name != "error"
    }
    return Fit(
        model=model,
        response=response,
        params=params,
        llf=np.nan,
        nobs=0,
        converged=True,
        cov_type=f"none: published in {source}",
        _covariance=np.zeros((len(params), len(params))),
        _designs=designs,
        options=options,
    )
