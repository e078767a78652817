"""Each model's log-likelihood for a tile of rows, with derivatives by its linear indices.

A model has up to four indices η = x'β. For row i a family fills `ll[i]`, `first[a, i]` and, for b ≤ a,
`second[a, b, i]`. The sums over rows and the chain rule are in `likelihood`.
"""

import math

import numpy as np

from mortgagelab.kernels.jit import kernel
from mortgagelab.kernels.special import log_normal_cdf

LEAST_SQUARES, LOGIT, PROBIT = range(3)


@kernel()
def _least_squares(y: float, eta: float) -> tuple[float, float, float]:
    return -0.5 * (y - eta) ** 2, y - eta, -1.0


@kernel()
def _logit(y: float, eta: float) -> tuple[float, float, float]:
    sign = 2.0 * y - 1.0
    margin = sign * eta
    tail = math.exp(-abs(margin))
    larger = 1.0 / (1.0 + tail)
    miss = tail * larger if margin > 0.0 else larger
    return min(margin, 0.0) - math.log1p(tail), sign * miss, -tail * larger * larger


@kernel()
def _probit(y: float, eta: float) -> tuple[float, float, float]:
    sign = 2.0 * y - 1.0
    value, slope, curve = log_normal_cdf(sign * eta)
    return value, sign * slope, curve


@kernel()
def row_terms(
    family: int, rows: int, y: np.ndarray, eta: np.ndarray, ll: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    if family == LEAST_SQUARES:
        for i in range(rows):
            ll[i], first[0, i], second[0, 0, i] = _least_squares(y[0, i], eta[0, i])
    elif family == LOGIT:
        for i in range(rows):
            ll[i], first[0, i], second[0, 0, i] = _logit(y[0, i], eta[0, i])
    elif family == PROBIT:
        for i in range(rows):
            ll[i], first[0, i], second[0, 0, i] = _probit(y[0, i], eta[0, i])
