"""Rubin's rules (Rubin, 1987), for parameters and for functions of them."""

from typing import NamedTuple

import numpy as np


class Estimates(NamedTuple):
    """Those of each implicate."""

    values: np.ndarray  # (implicate, quantity)
    covariances: np.ndarray  # (implicate, quantity, quantity)


def combined(estimates: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, its covariance W + (1 + 1/m)·B, and each quantity's degrees of freedom."""
    values, m = estimates.values, len(estimates.values)
    within = estimates.covariances.mean(axis=0)
    between = (1 + 1 / m) * np.atleast_2d(np.cov(values - values[0], rowvar=False))
    with np.errstate(all="ignore"):
        df = (m - 1) * (1 + np.diag(within) / np.diag(between)) ** 2
    return values.mean(axis=0), within + between, np.where(df <= 1e12, df, np.inf)
