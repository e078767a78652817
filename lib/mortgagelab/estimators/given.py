"""A Fit from a paper's printed coefficients, so that it predicts like one of ours."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.estimators.design import INTERCEPT, Design
from mortgagelab.estimators.fit import Fit, term_index


def given_fit(model: str, response: str, equations: dict[str, dict[str, float]], source: str, **options: Any) -> Fit:
    """Each equation lists its terms as the formula would name them, with the intercept first and products last."""
    values = {(name, term): float(value) for name, terms in equations.items() for term, value in terms.items()}
    designs = {
        name: Design(" + ".join(["1", *(term for term in terms if term != INTERCEPT)]), list(terms))
        for name, terms in equations.items()
        if name != "error"
    }
    return Fit(
        model=model,
        response=response,
        params=pd.Series(list(values.values()), index=term_index(list(values))),
        llf=np.nan,
        nobs=0,
        converged=True,
        cov_type=f"none: published in {source}",
        _covariance=np.zeros((len(values), len(values))),
        _designs=designs,
        options=options,
    )
