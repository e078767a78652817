"""Each model's log-likelihood for a tile of rows, with derivatives by its linear indices.

A model has up to four indices η = x'β. For row i a family fills `ll[i]`, `first[a, i]` and, for b ≤ a,
`second[a, b, i]`. The sums over rows and the chain rule are in `likelihood`.
"""

from typing import Any

import numpy as np

from mortgagelab.kernels.beta import beta_means, beta_terms
from mortgagelab.kernels.jit import inner, kernel, lane
from mortgagelab.kernels.lanes import exp, expm1, log, log1p
from mortgagelab.kernels.selection import selection_terms
from mortgagelab.kernels.special import log_normal_cdf

LEAST_SQUARES, LOGIT, PROBIT, HAZARD, SELECTION, SEASONED_HAZARD = range(6)
SEASONED = 40.0  # a seasoning index at which the curve is 1 to every digit
BETA = 10  # plus the position of its link

TILE = 256  # rows
# In one record, the compiler can see that its arrays do not overlap.
TERMS = np.dtype(
    [("ll", float, TILE), ("first", float, (4, TILE)), ("second", float, (4, 4, TILE)), ("mean", float, (4, TILE))],
    align=True,
)
Terms = Any


@kernel()
def _least_squares(y: float, eta: float) -> tuple[float, float, float]:
    return -0.5 * (y - eta) ** 2, y - eta, -1.0


@lane
def _logit(y: float, eta: float) -> tuple[float, float, float]:
    sign = 2.0 * y - 1.0
    margin = sign * eta
    tail = exp(-abs(margin))
    whole = 1.0 + tail
    larger = 1.0 / whole
    miss = tail * larger if margin > 0.0 else larger
    log_whole = log(whole) + (tail - (whole - 1.0)) * larger  # with what the rounding of 1 + tail lost
    return (margin if margin < 0.0 else 0.0) - log_whole, sign * miss, -tail * larger * larger


@lane
def _probit(y: float, eta: float) -> tuple[float, float, float]:
    sign = 2.0 * y - 1.0
    value, slope, curve = log_normal_cdf(sign * eta)
    return value, sign * slope, curve


@lane
def _hazard(y: float, seasoning: float, factor: float) -> tuple[float, float, float, float, float, float]:
    """h = logistic(seasoning) · exp(−exp(−factor)). A pool's share y counts as an event, and the rest as none."""
    tail = exp(-abs(seasoning))
    larger = 1.0 / (1.0 + tail)
    baseline = larger if seasoning > 0.0 else tail * larger
    rest = tail * larger if seasoning > 0.0 else larger
    u = exp(700.0 if factor < -700.0 else -factor)
    h = 0.0 if u > 600.0 else baseline * exp(-u)
    stay = 1.0 - h if h < 0.5 else rest - baseline * expm1(-u)
    inverse, none = 1.0 / stay, 1.0 - y
    log_h = (seasoning if seasoning < 0.0 else 0.0) - log1p(tail) - u
    log_stay = log(stay) - ((h + (stay - 1.0)) * inverse if h < 0.5 else 0.0)
    a, b = none * h * (rest * inverse), none * h * (u * inverse)
    by_seasonings, by_factors = a * (baseline - rest * inverse) - y * baseline * rest, b * (1.0 - u * inverse) - y * u
    return y * log_h + none * log_stay, y * rest - a, y * u - b, by_seasonings, -b * rest * inverse, by_factors


@inner()
def row_terms(family: int, rows: int, y: np.ndarray, eta: np.ndarray, terms: Terms) -> None:
    outcome, index, t = y[0], eta[0], terms
    if family == LEAST_SQUARES:
        for i in range(rows):
            t.ll[i], t.first[0, i], t.second[0, 0, i] = _least_squares(outcome[i], index[i])
    elif family == LOGIT:
        for i in range(rows):
            t.ll[i], t.first[0, i], t.second[0, 0, i] = _logit(outcome[i], index[i])
    elif family == PROBIT:
        for i in range(rows):
            t.ll[i], t.first[0, i], t.second[0, 0, i] = _probit(outcome[i], index[i])
    elif family == SELECTION:
        selection_terms(rows, y, eta, t.ll, t.first, t.second)
    elif family == HAZARD:
        for i in range(rows):
            found = _hazard(outcome[i], index[i], eta[1, i])
            t.ll[i], t.first[0, i], t.first[1, i], t.second[0, 0, i], t.second[1, 0, i], t.second[1, 1, i] = found
    elif family == SEASONED_HAZARD:
        for i in range(rows):
            t.ll[i], _, t.first[0, i], _, _, t.second[0, 0, i] = _hazard(outcome[i], SEASONED, index[i])
    else:
        beta_means(family - BETA, rows, index, t)
        for i in range(rows):
            found = beta_terms(outcome[i], t.mean[0, i], t.mean[1, i], t.mean[2, i], t.mean[3, i], eta[1, i])
            t.ll[i], t.first[0, i], t.first[1, i], t.second[0, 0, i], t.second[1, 0, i], t.second[1, 1, i] = found
