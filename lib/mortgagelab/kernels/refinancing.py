"""The refinance incentive (Charlier and van Bussel, 2001, Appendix B) and burnout. Rates are monthly.

Every value follows from one sum, D = Σ balance·(1 + m)^−(i+1) over the fixed period. Interest at a coupon c
is worth c·D, and all payments together with the closing balance are worth balance + (c − m)·D.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import ANNUITY, LINEAR, SAVINGS
from mortgagelab.kernels.jit import inner, kernel, lane, prange
from mortgagelab.kernels.lanes import expm1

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


@lane
def level_sum(market: float, discount: float, fixed: float) -> float:
    """D for a balance that stays at 1. `discount` is log(1 + market)."""
    return -expm1(-fixed * discount) / market if market != 0.0 else fixed


@lane
def linear_sum(market: float, left: float, fixed: float, level: float) -> float:
    near_zero = abs(market) * fixed < NEAR_ZERO
    elapsed = fixed * (fixed - 1.0) / 2 if near_zero else (level - fixed * (1.0 - market * level)) / market
    return level - elapsed / left


@lane
def annuity_sum(
    coupon: float, growth: float, market: float, discount: float, left: float, fixed: float, level: float
) -> float:
    """`growth` is log(1 + coupon). Where the two rates nearly agree, a series keeps the digits."""
    gap = growth - discount
    series = fixed * (1.0 + (fixed - 1.0) * gap * (0.5 + (2.0 * fixed - 1.0) * gap * (1 / 12)))
    apart = abs(gap) * fixed > 1e-4
    rising = (expm1(fixed * gap) if apart else series) / (coupon - market if apart else 1.0 + market)
    paid_off, falls = -expm1(-left * growth), abs(coupon) * left > NEAR_ZERO
    return rising + (level - rising) / paid_off if falls else linear_sum(market, left, fixed, level)


@inner()
def _discounted_balance(kind: int, o: Offer, coupon: float, balloon: float) -> float:
    """D for a balance of 1. A balloon stays, as an interest-only loan does."""
    fixed, discount = min(o.fixed, o.left), math.log1p(o.market)
    repaying = level = level_sum(o.market, discount, fixed)
    if kind == ANNUITY:
        repaying = annuity_sum(coupon, math.log1p(coupon), o.market, discount, o.left, fixed, level)
    elif kind == LINEAR:
        repaying = linear_sum(o.market, o.left, fixed, level)
    return float(repaying + min(balloon / o.balance, 1.0) * (level - repaying))


@lane
def penalty_of(charged: float, coupon: float, old: float, penalty_rate: float, compared: float) -> float:
    """The interest that the lender loses on the amount `charged`. `old` and `compared` are D at the two rates."""
    return max(0.0, charged) * max(0.0, coupon * old - penalty_rate * compared)


@lane
def incentive_of(
    balance: float, coupon: float, old: float, market: float, new: float, net: float, costs: float, tax: float
) -> float:
    """`net` is D in money of what is owed to the lender, while the tax relief is on the gross debt."""
    added = (1.0 - tax) * costs
    relief_lost = tax * (coupon * balance * old - market * (balance + added) * new)
    return max(0.0, (coupon - market) * net - relief_lost - added)


@inner()
def penalty_and_incentive(o: Offer) -> tuple[float, float]:
    if min(o.fixed, o.left) <= 0.0 or o.balance <= 0.0:
        return 0.0, 0.0
    old, new = _discounted_balance(o.kind, o, o.coupon, o.balloon), _discounted_balance(o.kind, o, o.market, o.balloon)
    compared = new if o.penalty_rate == o.market else _discounted_balance(o.kind, o, o.penalty_rate, o.balloon)
    penalty, net = penalty_of(o.balance - o.free, o.coupon, old, o.penalty_rate, compared), o.balance * old
    if o.kind == SAVINGS:  # To the lender it is an annuity on the net debt.
        net = (o.balance - o.saved) * _discounted_balance(ANNUITY, o, o.coupon, 0.0)
    return penalty, incentive_of(o.balance, o.coupon, old, o.market, new, net, penalty + o.cost, o.tax)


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
