"""Contract arithmetic, in one place. Rates here are per period, and terms are in periods."""

import math

import numpy as np

from mortgagelab.kernels.jit import kernel


@kernel()
def annuity_factor(rate: float, periods: float) -> float:
    """The present value of 1 at the end of each period. Exact at and near a zero rate."""
    if rate == 0.0:
        return periods * 1.0
    return -math.expm1(-periods * math.log1p(rate)) / rate


@kernel()
def annuity_payment(balance: float, rate: float, periods: float) -> float:
    return balance / annuity_factor(rate, periods)


@kernel()
def annuity_term(balance: float, rate: float, payment: float) -> float:
    """Periods until a level payment clears the balance; infinite if it does not exceed the interest."""
    if payment <= max(rate * balance, 0.0):
        return math.inf
    if rate == 0.0:
        return balance / payment
    return -math.log1p(-rate * balance / payment) / math.log1p(rate)


@kernel()
def whole_periods(periods: float) -> float:
    """Round up, but not for rounding noise. Infinity stays infinite."""
    return periods if math.isinf(periods) else float(math.ceil(periods - 1e-7))


@kernel()
def annuity_factors(rate: np.ndarray, periods: np.ndarray) -> np.ndarray:
    out = np.empty(len(rate))
    for i in range(len(out)):
        out[i] = annuity_factor(rate[i], periods[i])
    return out
