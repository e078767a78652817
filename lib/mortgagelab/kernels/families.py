"""Each model's log-likelihood for a tile of rows, with derivatives by its linear indices.

A model has up to four indices η = x'β. For row i a family fills `ll[i]`, `first[a, i]` and, for b ≤ a,
`second[a, b, i]`. The sums over rows and the chain rule are in `likelihood`.
"""

import math

import numpy as np

from mortgagelab.kernels.beta import beta_terms
from mortgagelab.kernels.jit import inner, kernel, lane
from mortgagelab.kernels.lanes import exp, log
from mortgagelab.kernels.selection import selection_terms
from mortgagelab.kernels.special import log_normal_cdf

LEAST_SQUARES, LOGIT, PROBIT, HAZARD, SELECTION, SEASONED_HAZARD = range(6)
SEASONED = 40.0  # a seasoning index at which the curve is 1 to every digit
BETA = 10  # plus the position of its link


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


@kernel()
def _probit(y: float, eta: float) -> tuple[float, float, float]:
    sign = 2.0 * y - 1.0
    value, slope, curve = log_normal_cdf(sign * eta)
    return value, sign * slope, curve


@kernel()
def _hazard(y: float, seasoning: float, factor: float) -> tuple[float, float, float, float, float, float]:
    """h = logistic(seasoning) · exp(−exp(−factor))."""
    tail = math.exp(-abs(seasoning))
    larger = 1.0 / (1.0 + tail)
    baseline, rest = (larger, tail * larger) if seasoning > 0.0 else (tail * larger, larger)
    u = math.exp(min(-factor, 700.0))
    if y == 1.0:
        return min(seasoning, 0.0) - math.log1p(tail) - u, rest, u, -baseline * rest, 0.0, -u
    h = baseline * math.exp(-u)
    stay = 1.0 - h if h < 0.5 else rest - baseline * math.expm1(-u)
    odds = h / stay
    a, b = odds * rest, odds * u
    ll = math.log1p(-h) if h < 0.5 else math.log(stay)
    return ll, -a, -b, a * (baseline - rest / stay), -b * rest / stay, b * (1.0 - u / stay)


@kernel()
def _hazard_of_share(y: float, seasoning: float, factor: float) -> tuple[float, float, float, float, float, float]:
    """A pool's share y counts as an event, and the rest as none."""
    if y == 0.0 or y == 1.0:
        return _hazard(y, seasoning, factor)
    a, b, z = _hazard(1.0, seasoning, factor), _hazard(0.0, seasoning, factor), 1.0 - y
    ll, by_seasoning, by_factor = y * a[0] + z * b[0], y * a[1] + z * b[1], y * a[2] + z * b[2]
    return ll, by_seasoning, by_factor, y * a[3] + z * b[3], y * a[4] + z * b[4], y * a[5] + z * b[5]


@inner()
def row_terms(
    family: int, rows: int, y: np.ndarray, eta: np.ndarray, ll: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    if family == LEAST_SQUARES:
        for i in range(rows):
            ll[i], first[0, i], second[0, 0, i] = _least_squares(y[0, i], eta[0, i])
    elif family == LOGIT:
        outcome, index, slope, curve = y[0], eta[0], first[0], second[0, 0]
        for i in range(rows):
            ll[i], slope[i], curve[i] = _logit(outcome[i], index[i])
    elif family == PROBIT:
        for i in range(rows):
            ll[i], first[0, i], second[0, 0, i] = _probit(y[0, i], eta[0, i])
    elif family == SELECTION:
        selection_terms(rows, y, eta, ll, first, second)
    elif family == HAZARD:
        for i in range(rows):
            terms = _hazard_of_share(y[0, i], eta[0, i], eta[1, i])
            ll[i], first[0, i], first[1, i], second[0, 0, i], second[1, 0, i], second[1, 1, i] = terms
    elif family == SEASONED_HAZARD:
        for i in range(rows):
            ll[i], _, first[0, i], _, _, second[0, 0, i] = _hazard_of_share(y[0, i], SEASONED, eta[0, i])
    else:
        for i in range(rows):
            terms = beta_terms(family - BETA, y[0, i], eta[0, i], eta[1, i])
            ll[i], first[0, i], first[1, i], second[0, 0, i], second[1, 0, i], second[1, 1, i] = terms
