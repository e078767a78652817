"""The refinance incentive (Charlier and van Bussel, 2001, Appendix B) and burnout. Rates are monthly.

Every value follows from one sum, D = Σ balance·(1 + m)^−(i+1) over the fixed period. Interest at a coupon c
is worth c·D, and all payments together with the closing balance are worth balance + (c − m)·D.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import ANNUITY, LINEAR, SAVINGS, annuity_factor
from mortgagelab.kernels.jit import inner, kernel, prange

NEAR_ZERO = 1e-7  # below this, rate × periods cancels more digits than its limit loses
Number = Any  # or an array of them


class Offer(NamedTuple):
    """One loan at one date: scalars in the kernels, and arrays with yearly rates in `incentives`."""

    kind: Number
    balance: Number
    saved: Number
    free: Number  # the amount that can be repaid without penalty
    coupon: Number
    market: Number
    penalty_rate: Number
    left: Number
    fixed: Number
    tax: Number
    cost: Number
    balloon: Number  # due at maturity, on top of the last instalment


@inner()
def _discounted_balance(kind: int, coupon: float, market: float, left: float, fixed: float, level: float) -> float:
    """D for a balance of 1. `level` is the annuity factor at the market rate over the fixed period."""
    if kind == ANNUITY and abs(coupon) * left > NEAR_ZERO:
        growth = math.log1p(coupon)
        gap, paid_off = (coupon - market) / (1.0 + market), -math.expm1(-left * growth)
        rising = (math.expm1(fixed * math.log1p(gap)) / gap if gap != 0.0 else fixed) / (1.0 + market)
        return rising + (level - rising) / paid_off
    if kind in (ANNUITY, LINEAR):
        near_zero = abs(market) * fixed < NEAR_ZERO
        elapsed = fixed * (fixed - 1.0) / 2 if near_zero else (level - fixed * (1.0 - market * level)) / market
        return level - elapsed / left
    return level


@inner(inline="always")
def _with_balloon(o: Offer, coupon: float, fixed: float, level: float) -> float:
    """A balloon stays, as an interest-only loan does."""
    staying = min(o.balloon / o.balance, 1.0)
    return staying * level + (1.0 - staying) * _discounted_balance(o.kind, coupon, o.market, o.left, fixed, level)


@inner()
def penalty_and_incentive(o: Offer) -> tuple[float, float]:
    fixed = min(o.fixed, o.left)
    if fixed <= 0.0 or o.balance <= 0.0:
        return 0.0, 0.0
    level = annuity_factor(o.market, fixed)
    old, new = _with_balloon(o, o.coupon, fixed, level), _with_balloon(o, o.market, fixed, level)
    compared = new
    if o.penalty_rate != o.market:
        compared = _with_balloon(o, o.penalty_rate, fixed, level)
    penalty = max(0.0, o.balance - o.free) * max(0.0, o.coupon * old - o.penalty_rate * compared)
    added = (1.0 - o.tax) * (penalty + o.cost)
    # To the lender a savings loan is an annuity on the net debt, while the tax relief is on the gross debt.
    net = o.balance * old
    if o.kind == SAVINGS:
        net = (o.balance - o.saved) * _discounted_balance(ANNUITY, o.coupon, o.market, o.left, fixed, level)
    relief_lost = o.tax * (o.coupon * o.balance * old - o.market * (o.balance + added) * new)
    return penalty, max(0.0, (o.coupon - o.market) * net - relief_lost - added)


@kernel(parallel=True)
def incentives(o: Offer, penalty: np.ndarray, incentive: np.ndarray) -> None:
    kind, balance, saved, free, coupon, market, penalty_rate, left, fixed, tax, cost, balloon = o
    for i in prange(len(kind)):
        own, new, compared = coupon[i] / 12, market[i] / 12, penalty_rate[i] / 12
        one = Offer(
            kind[i], balance[i], saved[i], free[i], own, new, compared, left[i], fixed[i], tax[i], cost[i], balloon[i]
        )
        penalty[i], incentive[i] = penalty_and_incentive(one)


@kernel()
def burnouts(incentive: np.ndarray, first: np.ndarray) -> np.ndarray:
    """This month's incentive less the highest of the loan's earlier months, and 0 in its first."""
    out, highest = np.empty(len(incentive)), 0.0
    for i in range(len(out)):
        highest = incentive[i] if first[i] else highest
        out[i] = incentive[i] - highest
        highest = max(highest, incentive[i])
    return out


@kernel()
def gaps_passed_up(
    first: np.ndarray, seen: np.ndarray, elapsed: np.ndarray, fixed: np.ndarray, coupon: np.ndarray,
    rates: np.ndarray, periods: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Σ max(coupon − market, 0) ÷ 12 over the `elapsed` earlier months at this coupon, in points × years. Rates are yearly.

    `seen` is each row's position in `rates`, which is by (fixed period, month). Months before the rates count for nothing.
    """
    out, last = np.zeros(len(first)), rates.shape[1] - 1
    for i in range(len(out)):
        months = elapsed[i]
        if not first[i] and seen[i] == seen[i - 1] + 1 and months > elapsed[i - 1]:
            out[i], months = out[i - 1], 1
        for back in range(1, min(months, seen[i]) + 1):
            period = 0
            while period < len(periods) and periods[period] < fixed[i] + back:
                period += 1
            out[i] += max(coupon[i] - rates[period, min(seen[i] - back, last)], 0.0) * 100 / 12
    return out
