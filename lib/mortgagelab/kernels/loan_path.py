"""One loan's contract along a path of rates, month by month, for as long as it stays."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import (
    SAVINGS,
    annuity_factor,
    balloon_instalment,
    principal_due,
    repriced_instalment,
)
from mortgagelab.kernels.jit import inner

LONGEST = 1200  # months

# A thread's scratch space, by month. In one record, the compiler can see that its arrays do not overlap.
_CONTRACT = "rate growth balance rest balloon saved grown left fixed new_coupon market discount penalty_rate"
_REFINANCING = "level old new compared net penalty incentive share passed_up"
_BEHAVIOUR = "timed seasoned index hazard base_hazard risk extra_lgd staying failing paying"
MONTHS = np.dtype(
    [(name, float, LONGEST + 8) for name in f"{_CONTRACT} {_REFINANCING} {_BEHAVIOUR}".split()], align=True
)
Months = Any


class Loans(NamedTuple):
    kind: np.ndarray
    group: np.ndarray  # in the results
    balance: np.ndarray  # that bears interest
    deferred: np.ndarray
    balloon: np.ndarray
    saved: np.ndarray
    lent: np.ndarray
    rate: np.ndarray
    margin: np.ndarray
    level: np.ndarray  # the instalment
    left: np.ndarray
    fixed: np.ndarray
    reset_months: np.ndarray
    shorten: np.ndarray
    age: np.ndarray
    month: np.ndarray  # of the tape
    birth_year: np.ndarray
    free: np.ndarray
    tax: np.ndarray
    plain_tax: np.ndarray
    cost: np.ndarray
    highest: np.ndarray  # the highest incentive passed up so far, or NaN
    passed_up: np.ndarray
    model: np.ndarray  # BY_AGE, FITTED or OTS
    lent_ltv: np.ndarray  # the hazard's, or NaN
    ltv: np.ndarray  # the borrower's today, or NaN
    uncovered: np.ndarray  # the share of a loss that no guarantee bears
    failed: np.ndarray  # is in default already


class Paths(NamedTuple):
    """By scenario. One with a multiplier takes the first scenario's prepayment and curtailment times that."""

    market: np.ndarray  # (scenario, fixed period, month from 0), a month
    log_market: np.ndarray  # log(1 + that)
    period_edges: np.ndarray
    discount: np.ndarray  # (scenario, month from 0)
    annuity: np.ndarray  # its running sum
    default: np.ndarray  # (scenario, month)
    lgd: np.ndarray
    curtailment: np.ndarray  # (scenario, type, month)
    multiplier: np.ndarray
    to_reset: np.ndarray  # stop after the first reset and the first year
    lag: int
    whole_period: bool
    penalty_spread: float  # a month


@inner(inline="always")
def _period(edges: np.ndarray, months: float) -> int:
    period = 0
    for edge in edges:
        period += months > edge
    return period


@inner(inline="always")
def _index_rate(paths: Paths, s: int, t: int, months: float, left: float) -> float:
    """The forward par rate for the next fixed period, a year."""
    end = t + int(min(months, left))
    return 12 * (paths.discount[s, t] - paths.discount[s, end]) / (paths.annuity[s, end] - paths.annuity[s, t])


@inner()
def _market(paths: Paths, s: int, first: int, last: int, fixed: float, whole: int, m: Months) -> None:
    """What a new loan would cost in these months, for the period that is left of `fixed`."""
    while first < last:
        period = _period(paths.period_edges, fixed)
        end = min(first + math.ceil(fixed - paths.period_edges[period - 1]), last) if period else last
        rates, logs = paths.market[s, period], paths.log_market[s, period]
        compared = paths.market[s, whole] if paths.whole_period else rates
        for t in range(np.uint64(first), np.uint64(end)):
            seen = np.uint64(max(int(np.int64(t)) + 1 - paths.lag, 0))
            m.market[t], m.discount[t], m.penalty_rate[t] = (
                rates[seen],
                logs[seen],
                compared[seen] + paths.penalty_spread,
            )
        first, fixed = end, fixed - (end - first)


@inner()
def follow_contract(o: Loans, i: int, paths: Paths, s: int, months: int, m: Months) -> int:
    """Fills the contract's part of `m`, and returns the months until it is repaid, at most so many.

    `rest` is the balance after scheduled principal, and `grown` the pot after its interest and deposit.
    """
    kind, balance, saved, rate, level = o.kind[i], o.balance[i], o.saved[i], o.rate[i] / 12, o.level[i]
    term, fixed, balloon, shorten, shares = (
        o.left[i],
        o.fixed[i],
        o.balloon[i],
        o.shorten[i],
        paths.curtailment[s, kind],
    )
    first, whole = 0, _period(paths.period_edges, o.reset_months[i])
    while first < months:
        left, resets = term - first, fixed <= 0
        if resets:
            fixed, old = o.reset_months[i], rate
            rate = (_index_rate(paths, s, first, fixed, left) + o.margin[i]) / 12
            if shorten:  # noqa: SIM108
                level = repriced_instalment(kind, balance, old, rate, level, left)
            else:
                level = balloon_instalment(kind, balance, rate, left, balloon)
        period, last, growth = min(fixed, left), int(min(first + fixed, months)), math.log1p(rate)
        factor = annuity_factor(rate, left) if kind == SAVINGS else 0.0
        _market(paths, s, first, last, period, whole, m)
        for t in range(np.uint64(first), np.uint64(last)):
            m.rate[t], m.growth[t], m.balance[t], m.balloon[t], m.saved[t] = rate, growth, balance, balloon, saved
            m.left[t], m.fixed[t], m.new_coupon[t], kept = left, period, resets, 1.0 - shares[t]
            m.rest[t] = rest = balance - principal_due(kind, balance, rate, level, left)
            if kind == SAVINGS:  # The pot earns the coupon, and grows as an annuity on the net debt would repay.
                m.grown[t] = grown = saved + max((balance - saved) * (1.0 / factor - rate), saved * rate)
                saved, factor = min(grown, rest * kept), factor * (1.0 + rate) - 1.0
            elif not shorten:
                level, balloon = level * kept, balloon * kept
            balance, left, period, resets = rest * kept, left - 1.0, period - 1.0, False
            if balance <= 0.0 and o.deferred[i] == 0.0:
                last = months = int(np.int64(t)) + 1
                break
        first, fixed = last, 0.0
    m.balance[months], m.saved[months] = balance, saved
    return months
