"""A loan's contract, and the one monthly step that rolls it forward in every study.

A month runs in this order: `reset` if the fixed period is over, `pay`, and then any curtailment. Interest counts in the
month in which it accrues, and principal on its due dates, which are counted back from maturity.
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import (
    ANNUITY,
    SAVINGS,
    annuity_factor,
    balloon_instalment,
    balloon_left,
    periods_left,
    principal_due,
    scheduled_share,
)
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.records import Code, Flag, Whole, dtype_of


class Loan:
    """A loan part as a month begins. The step changes the fields from `left` on, in place."""

    kind: Code
    shorten: Flag  # a curtailment leaves the instalment as it is
    interval: Code  # months between instalments
    compounding: Code  # months over which the coupon compounds: 6 in Canada, and mostly 1
    amortising: Whole  # only the last so many months repay principal
    reset_months: Whole
    cap: float
    floor: float
    margin: float  # over the index at a reset; NaN for a loan that takes the rate on offer
    left: float  # months to maturity, this one included
    fixed: float  # months at this coupon; infinite if it is fixed for life
    coupon: float  # a year, as quoted
    rate: float  # the month's interest on a balance of 1
    balance: float  # that bears interest
    balloon: float
    saved: float
    level: float  # an annuity's instalment, or a linear loan's principal
    annuity: float  # a savings loan's annuity factor over the months left


LOAN = dtype_of(Loan)


class Payment(NamedTuple):
    interest: float
    principal: float
    deposit: float  # into a savings pot


def new_loans(count: int, **fields: object) -> np.ndarray:
    """Records with these fields. The others are those of a monthly loan that is fixed for life. `start` completes them."""
    plain = {"interval": 1, "compounding": 1, "amortising": np.inf, "fixed": np.inf, "reset_months": np.inf}
    plain |= {"cap": np.inf, "floor": -np.inf, "margin": np.nan}
    loans = np.zeros(count, LOAN)
    for name, values in (plain | fields).items():
        loans[name] = values
    return loans


@inner(forceinline=True)
def monthly_rate(loan: Loan, coupon: float) -> float:
    if loan.compounding == 1:
        return coupon / 12
    return math.expm1(math.log1p(coupon * loan.compounding / 12) * loan.interval / loan.compounding) / loan.interval


@inner(forceinline=True)
def quoted(loan: Loan, coupon: float) -> float:
    """The coupon at which this loan pays what another pays at `coupon` with monthly compounding."""
    if loan.compounding == 1:
        return coupon
    return (
        12 * math.expm1(math.log1p(coupon * loan.interval / 12) * loan.compounding / loan.interval) / loan.compounding
    )


@inner(forceinline=True)
def instalments_in(loan: Loan, months: float) -> float:
    """Of the loan's last so many months."""
    months = min(months, loan.amortising)
    return months if loan.interval == 1 else float(math.ceil(months / loan.interval))


@inner(forceinline=True)
def is_interest_only(loan: Loan) -> bool:
    return loan.left > loan.amortising


@inner(forceinline=True)
def has_instalment(loan: Loan) -> bool:
    """Whether principal falls due in this month."""
    return not is_interest_only(loan) and (loan.interval == 1 or int(loan.left - 1) % loan.interval == 0)


@inner(forceinline=True)
def level_for(loan: Loan, balance: float, months: float) -> float:
    """The instalment that brings this balance down to the balloon in the loan's last so many months."""
    return float(
        balloon_instalment(loan.kind, balance, loan.rate * loan.interval, instalments_in(loan, months), loan.balloon)
    )


@inner(forceinline=True)
def level_at(loan: Loan, balance: float, level: float, old_rate: float, new_rate: float) -> float:
    """At a new monthly rate, a loan that keeps its instalment ends when it would have, with no larger balloon."""
    old, new, count = old_rate * loan.interval, new_rate * loan.interval, instalments_in(loan, loan.left)
    balloon = min(loan.balloon, balloon_left(loan.kind, balance, old, level, count))
    return float(
        balloon_instalment(loan.kind, balance, new, periods_left(loan.kind, balance, old, level, count), balloon)
    )


@inner(forceinline=True)
def principal_in(loan: Loan, balance: float, level: float, rate: float) -> float:
    """What an instalment repays of this balance, at this monthly rate."""
    return float(principal_due(loan.kind, balance, rate * loan.interval, level, loan.left))


@inner(forceinline=True)
def on_schedule(loan: Loan, original: float, term: float) -> float:
    """What the loan would owe now, had it paid its schedule and no more, at its present rate."""
    left, whole = instalments_in(loan, loan.left), max(instalments_in(loan, term), 1.0)
    return float(
        loan.balloon + (original - loan.balloon) * scheduled_share(loan.kind, loan.rate * loan.interval, left, whole)
    )


@inner(forceinline=True)
def set_coupon(loan: Loan, coupon: float, keep_end: bool) -> None:
    """With `keep_end`, a loan that is ahead of its schedule stays so. Otherwise it is spread over the months left."""
    old_rate = loan.rate
    loan.coupon = coupon
    loan.rate = monthly_rate(loan, coupon)
    if keep_end:
        loan.level = level_at(loan, loan.balance, loan.level, old_rate, loan.rate)
    else:
        loan.level = level_for(loan, loan.balance, loan.left)
    if loan.kind == SAVINGS:
        loan.annuity = annuity_factor(loan.rate, loan.left)


@inner(forceinline=True)
def offered_coupon(loan: Loan, offered: float, index: float) -> float:
    """A loan with a margin follows the index, and any other takes the rate on offer to new borrowers."""
    return offered if math.isnan(loan.margin) else index + loan.margin


@inner(forceinline=True)
def collared(loan: Loan, coupon: float) -> float:
    return min(max(coupon, loan.floor), loan.cap)


@inner(forceinline=True)
def reset(loan: Loan, coupon: float) -> None:
    """Start a new fixed period, within the cap and the floor. A coupon of NaN leaves the present one."""
    loan.fixed = loan.reset_months
    if not math.isnan(coupon) and collared(loan, coupon) != loan.coupon:
        set_coupon(loan, collared(loan, coupon), loan.shorten)


@inner(forceinline=True)
def pay(loan: Loan, accrual: float) -> Payment:
    """The month's scheduled payment. `accrual` is its interest over a twelfth of a year's: 1 on a 30/360 count."""
    balance, rate = loan.balance, loan.rate * accrual
    principal = principal_in(loan, balance, loan.level, rate) if has_instalment(loan) else 0.0
    deposit = 0.0
    if loan.kind == SAVINGS:  # The pot earns the coupon, so the net debt runs off as an annuity.
        deposit = max((balance - loan.saved) / loan.annuity - balance * loan.rate, 0.0)
        loan.saved += loan.saved * loan.rate + deposit
        loan.annuity += loan.annuity * loan.rate - 1.0
    loan.balance = balance - principal
    loan.left -= 1.0
    loan.fixed -= 1.0
    return Payment(balance * rate, principal, deposit)


@inner(forceinline=True)
def due_at_maturity(loan: Loan) -> float:
    """In the last month: what the usual instalment leaves to be repaid."""
    usual = loan.level - loan.balance * loan.rate * loan.interval if loan.kind == ANNUITY else loan.level
    return max(loan.balance - max(usual, 0.0), 0.0)


@inner(forceinline=True)
def curtail(loan: Loan, amount: float) -> None:
    loan.balance -= amount
    if amount > 0.0 and not loan.shorten:
        loan.level = level_for(loan, loan.balance, loan.left)


@inner(forceinline=True)
def curtail_share(loan: Loan, share: float) -> None:
    """In expectation: this share of such loans is curtailed, balloon and all."""
    kept = 1.0 - share
    loan.balance *= kept
    if loan.kind == SAVINGS:
        loan.saved = min(loan.saved, loan.balance)
    elif not loan.shorten:
        loan.level *= kept
        loan.balloon *= kept


@kernel()
def set_rates(loans: np.ndarray) -> None:
    for loan in loans:
        loan.rate = monthly_rate(loan, loan.coupon)


@kernel()
def start(loans: np.ndarray, basis: np.ndarray) -> None:
    """Work out each loan's instalment, as that of a loan which owes `basis`."""
    for i in range(len(loans)):
        loan = loans[i]
        set_coupon(loan, loan.coupon, False)
        if basis[i] != loan.balance:
            loan.level = level_for(loan, basis[i], loan.left)


@kernel()
def scheduled_balances(loans: np.ndarray, original: np.ndarray, term: np.ndarray) -> np.ndarray:
    out = np.empty(len(loans))
    for i in range(len(loans)):
        out[i] = on_schedule(loans[i], original[i], term[i])
    return out


@kernel()
def step(loans: np.ndarray, curtailed: np.ndarray, offered: np.ndarray, index: np.ndarray) -> np.ndarray:
    """A month of each loan that is still running, and the reset that may end it. Returns (interest or principal, loan)."""
    out = np.zeros((2, len(loans)))
    for i in range(len(loans)):
        loan = loans[i]
        if loan.left >= 1.0:
            out[0, i], out[1, i], _ = pay(loan, 1.0)
            curtail(loan, min(curtailed[i], loan.balance))
            if loan.fixed <= 0.0 and loan.left >= 1.0:
                reset(loan, offered_coupon(loan, offered[i], index[i]))
    return out


@kernel()
def reset_due(loans: np.ndarray, offered: np.ndarray, index: np.ndarray) -> None:
    """Before the first `step`: reset the loans whose fixed period is over already."""
    for i in range(len(loans)):
        if loans[i].fixed <= 0.0:
            reset(loans[i], offered_coupon(loans[i], offered[i], index[i]))
