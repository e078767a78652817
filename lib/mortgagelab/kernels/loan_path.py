"""One loan's contract along a path of rates, month by month, for as long as it stays."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import (
    Loan,
    curtail_share,
    is_interest_only,
    monthly_rate,
    offered_coupon,
    pay,
    quoted,
    reset,
)
from mortgagelab.kernels.jit import inner
from mortgagelab.kernels.records import Code, Flag, dtype_of

LONGEST = 1200  # months
DEBT_STEP, DEBT_STEPS = 36, 11  # months between the dates at which a borrower's other parts are known


class Part:
    """What the cash flows know of a loan part beside its contract."""

    group: Code  # in the results
    model: Code  # of prepayment: BY_AGE, FITTED or OTS
    failed: Flag  # is in default already
    deferred: float  # bears no interest, and is due at the end
    spread: float  # over the forward rate at a reset, for a loan with no margin
    age: float
    month: float  # of the tape
    free: float  # can be repaid without penalty
    tax: float
    plain_tax: float
    cost: float  # of refinancing
    highest: float  # the highest incentive passed up so far, or NaN
    passed_up: float
    behind: Code  # whole months of arrears, short of default; 3 if they are not known
    modified: Flag
    ltv: float  # the borrower's today, or NaN
    first_ltv: float  # what was expected of it at origination
    uncovered: float  # what multiplies its LGD: the share that no guarantee bears
    other_debt: np.ndarray  # on the borrower's other parts, by their schedule


class Path:
    """A loan by month, as each begins. Rates are a month."""

    coupon: np.ndarray  # a twelfth of the quoted one
    growth: np.ndarray  # log(1 + coupon)
    rate: np.ndarray  # the interest on a balance of 1
    collar: np.ndarray  # the part of that rate which a floor adds, or a cap takes away
    is_reset: np.ndarray
    balance: np.ndarray
    rest: np.ndarray  # the balance after scheduled principal
    balloon: np.ndarray
    saved: np.ndarray
    grown: np.ndarray  # the pot after its interest and deposit
    left: np.ndarray
    fixed: np.ndarray
    market: np.ndarray  # on a new loan, for the months that are still fixed
    discount: np.ndarray  # log(1 + market)
    penalty_rate: np.ndarray


PART, PATH = dtype_of(Part, DEBT_STEPS), dtype_of(Path, LONGEST + 8)


class Scenarios(NamedTuple):
    """One with a multiplier takes the first scenario's prepayment and curtailment times that."""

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
def _forward_rate(scenarios: Scenarios, s: int, start: int, months: float) -> float:
    """The par rate for so many months, a year."""
    discount, annuity, end = scenarios.discount[s], scenarios.annuity[s], start + int(months)
    return 12 * (discount[start] - discount[end]) / (annuity[end] - annuity[start])


@inner(forceinline=True)
def _follow_market(scenarios: Scenarios, s: int, first: int, last: int, fixed: float, whole: int, path: Path) -> None:
    """What a new loan would cost in these months, for the period that is left of `fixed`."""
    while first < last:
        period = _period(scenarios.period_edges, fixed)
        end = min(first + math.ceil(fixed - scenarios.period_edges[period - 1]), last) if period else last
        rates, logs = scenarios.market[s, period], scenarios.log_market[s, period]
        compared = scenarios.market[s, whole] if scenarios.whole_period else rates
        for t in range(np.uint64(first), np.uint64(end)):
            seen = np.uint64(max(int(np.int64(t)) + 1 - scenarios.lag, 0))
            path.market[t] = rates[seen]
            path.discount[t] = logs[seen]
            path.penalty_rate[t] = compared[seen] + scenarios.penalty_spread
        first, fixed = end, fixed - (end - first)


@inner(forceinline=True)
def _follow_period(loan: Loan, first: int, last: int, collar: float, path: Path) -> None:
    """What a fixed period settles beforehand. It has a loop of its own, which can be vectorised."""
    coupon, rate, left, fixed = loan.coupon / 12, loan.rate, loan.left + first, min(loan.fixed, loan.left) + first
    growth = math.log1p(coupon)
    for t in range(np.uint64(first), np.uint64(last)):
        path.coupon[t], path.growth[t], path.rate[t], path.collar[t] = coupon, growth, rate, collar
        path.left[t], path.fixed[t], path.is_reset[t] = left - np.int32(t), fixed - np.int32(t), 0.0


@inner()
def follow_contract(loan: Loan, part: Part, scenarios: Scenarios, s: int, months: int, path: Path) -> int:
    """Rolls the loan forward and fills its path. Returns the months until it is repaid, at most so many."""
    curtailed, whole = scenarios.curtailment[s, loan.kind], _period(scenarios.period_edges, loan.reset_months)
    first = 0
    while first < months:
        is_reset, collar = loan.fixed <= 0.0, 0.0
        if is_reset:
            forward = _forward_rate(scenarios, s, first, min(loan.reset_months, loan.left))
            offered = offered_coupon(loan, forward + part.spread, quoted(loan, forward))
            reset(loan, offered)
            collar = loan.rate - monthly_rate(loan, offered) if loan.coupon != offered else 0.0
        last = int(min(first + loan.fixed, months))
        _follow_period(loan, first, last, collar, path)
        _follow_market(scenarios, s, first, last, min(loan.fixed, loan.left), whole, path)
        path.is_reset[first] = is_reset
        for t in range(np.uint64(first), np.uint64(last)):
            # The path is written last, so that the step's balance stays in a register.
            opening, saved, balloon = loan.balance, loan.saved, math.inf if is_interest_only(loan) else loan.balloon
            pay(loan, 1.0)
            rest, grown = loan.balance, loan.saved
            curtail_share(loan, curtailed[t])
            is_repaid = loan.balance <= 0.0 and part.deferred == 0.0
            path.balance[t], path.saved[t], path.balloon[t] = opening, saved, balloon
            path.rest[t], path.grown[t] = rest, grown
            if is_repaid:
                last = months = int(np.int64(t)) + 1
                break
        first = last
    path.balance[months], path.saved[months] = loan.balance, loan.saved
    return months
