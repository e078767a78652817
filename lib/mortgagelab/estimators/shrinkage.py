"""A fit's normal posterior under independent normal priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.estimators.fit import Fit


def shrunk(fit: Fit, mean: pd.Series, spread: pd.Series, note: str) -> Fit:
    """`spread` is the prior's standard deviation by term. A term that it leaves out has no prior."""
    names = fit.params.index
    precision = (spread**-2.0).reindex(names, fill_value=0.0).to_numpy()
    prior = mean.reindex(names, fill_value=0.0).to_numpy()
    information = np.linalg.inv(fit.cov_params())
    covariance = np.linalg.inv(information + np.diag(precision))
    params = pd.Series(covariance @ (information @ fit.params.to_numpy() + precision * prior), names)
    return replace(fit, params=params, _covariance=covariance, df=None, llf=np.nan, notes=[*fit.notes, note])
