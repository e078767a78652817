"""The closed forms of a loan's schedule. Rates here are per period, and terms are in periods."""

import math

import numpy as np

from mortgagelab.kernels.jit import inner, kernel

# The codes of the loan types, in the order of the loans table.
ANNUITY, LINEAR, SAVINGS, LIFE, INVESTMENT, INTEREST_ONLY, BULLET = range(7)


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


@kernel()
def instalment(kind: int, balance: float, rate: float, periods: float) -> float:
    """What a contract keeps level: an annuity's payment, a linear loan's principal, and nothing for the rest."""
    if kind == ANNUITY:
        return annuity_payment(balance, rate, max(periods, 1.0))
    return balance / max(periods, 1.0) if kind == LINEAR else 0.0


@inner(forceinline=True)
def principal_due(kind: int, balance: float, rate: float, level: float, periods: float) -> float:
    """Never negative, never more than the balance, and all of it in the last period."""
    if periods <= 1.0:
        return balance
    return min(max(level - balance * rate if kind == ANNUITY else level, 0.0), balance)


@kernel()
def periods_left(kind: int, balance: float, rate: float, level: float, periods: float) -> float:
    """Until a kept instalment clears the balance, which after a curtailment is before maturity."""
    if kind == ANNUITY:
        return min(periods, annuity_term(balance, rate, level))
    return min(periods, balance / level) if kind == LINEAR and level > 0.0 else periods


@kernel()
def balloon_instalment(kind: int, balance: float, rate: float, periods: float, balloon: float) -> float:
    """A loan with a balloon is an interest-only loan of that size, and one that repays the rest."""
    balloon = min(balloon, balance)
    return instalment(kind, balance - balloon, rate, periods) + (balloon * rate if kind == ANNUITY else 0.0)


@kernel()
def balloon_left(kind: int, balance: float, rate: float, level: float, periods: float) -> float:
    """What a kept instalment leaves to be paid at maturity, on top of the last one."""
    unpaid = balance - level * periods if kind == LINEAR else 0.0
    if kind == ANNUITY:
        unpaid = (balance - level * annuity_factor(rate, periods)) * (1.0 + rate) ** periods
    return min(unpaid, balance) if unpaid > 1e-7 * balance else 0.0


@kernel()
def scheduled_share(kind: int, rate: float, left: float, term: float) -> float:
    """The balance with `left` of `term` periods to go, as a share of the original, if nothing else was paid."""
    left = min(max(left, 0.0), term)
    if kind == ANNUITY:
        return annuity_factor(rate, left) / annuity_factor(rate, term)
    return left / term if kind == LINEAR else 1.0


@kernel()
def scheduled_shares(kind: np.ndarray, rate: np.ndarray, left: np.ndarray, term: np.ndarray) -> np.ndarray:
    out = np.empty(len(kind))
    for i in range(len(out)):
        out[i] = scheduled_share(kind[i], rate[i], left[i], max(term[i], 1.0))
    return out
