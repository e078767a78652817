"""Draws of a fit's parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortgagelab.data.draws import parameter_draws
from mortgagelab.estimators.fit import Fit


def drawn_fits(fit: Fit, count: int, seed: int, purpose: str) -> list[Fit]:
    """Copies of the fit with parameters from its normal approximation. Without a covariance they are the fit."""
    # An equation that the data cannot identify has no normal approximation, and stays as it is.
    varies = np.asarray(fit.params.index.get_level_values(0) != fit.options.get("unidentified"))
    covariance = fit.cov_params().to_numpy() * np.outer(varies, varies)
    try:
        draws = parameter_draws(fit.params.to_numpy(), covariance, count, seed, purpose)
    except np.linalg.LinAlgError:
        return [fit] * count
    index = fit.params.index
    return [replace(fit, params=pd.Series(drawn, index)) if np.isfinite(drawn).all() else fit for drawn in draws]
