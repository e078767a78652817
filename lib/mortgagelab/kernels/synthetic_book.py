"""The monthly life of each loan in the synthetic book. Nothing here uses a fitted curtailment model."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import (
    LINEAR,
    SAVINGS,
    instalment,
    periods_left,
    principal_due,
    savings_deposit,
    whole_periods,
)
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.refinancing import Offer, penalty_and_incentive
from mortgagelab.kernels.special import logistic
from mortgagelab.kernels.stream import normal, uniform

PREPAID, MATURED, DEFAULTED = 0, 1, 2
LATE, FALLS_BEHIND, CATCHES_UP, DEFAULTS = 0.01, 0.001, 0.3, 0.05  # chances a month
RESPECTS_LIMIT = 0.92
OCCASIONAL, REGULAR, STEADY = range(3)  # hidden kinds of curtailer
COLUMNS = ("loan", "month", "balance", "exit", "months_delinquent", "rate", "next_reset", "savings_balance", "maturity")
PLANTED = ("curtailed", "expected")


class Loans(NamedTuple):
    """Months count from the first of the window, so earlier dates are negative."""

    kind: np.ndarray
    origination: np.ndarray
    maturity: np.ndarray
    original: np.ndarray
    balance: np.ndarray
    saved: np.ndarray
    rate: np.ndarray
    next_reset: np.ndarray
    reset_months: np.ndarray
    day_count: np.ndarray  # a row of the world's `accrual`
    shorten: np.ndarray
    redated: np.ndarray  # the lender shows the maturity that a curtailment brings forward
    free_share: np.ndarray
    tax: np.ndarray
    age_at_start: np.ndarray  # the borrower's, in the window's first year
    column: np.ndarray  # of the planted hazard
    factor: np.ndarray  # its constant and fixed terms
    appetite: np.ndarray  # the hidden chance of a curtailment in a plain month
    usual: np.ndarray  # and the hidden usual amount
    habit: np.ndarray


class World(NamedTuple):
    key: np.uint64
    market: np.ndarray  # position 0 is the month before the window
    shock: np.ndarray
    accrual: np.ndarray  # (day count, month): the part of a year for which interest is charged
    cost: float
    hazard: np.ndarray  # (column, [θ1, θ2, incentive, age, age², then the twelve months])


@inner()
def _amount(loans: Loans, i: int, key: np.uint64, month: int, room: float, balance: float) -> float:
    """A round sum, mostly within what is left of the year's penalty-free limit."""
    amount, occasional = loans.usual[i], loans.habit[i] == OCCASIONAL
    if loans.habit[i] != STEADY:
        luck = math.exp((0.6 if occasional else 0.25) * normal(key, np.uint64(i), 5, month))
        amount *= luck * (1.3 if month % 12 == 11 else 1.0)
    step = 500.0 if occasional else 50.0
    amount = step * max(1.0, round(amount / step))
    if uniform(key, np.uint64(i), 6, month) < RESPECTS_LIMIT:
        amount = min(amount, 50.0 * math.floor(room / 50.0))
    return max(0.0, min(amount, 50.0 * math.floor(0.8 * balance / 50.0)))


@inner()
def _season(habit: int, month: int) -> float:
    """December and January tempt most those who curtail least often, and do not move a standing order."""
    peak = 2.0 * (month % 12 == 11) + 0.7 * (month % 12 == 0)
    return 1.0 + peak * (1.0, 0.3, 0.0)[habit]


@inner()
def _hazard(loans: Loans, i: int, b: np.ndarray, month: int, offer: Offer) -> float:
    """Seasoning times the factor (Charlier and van Bussel, 2001, section 4)."""
    age = (loans.age_at_start[i] + month // 12) / 10
    incentive = penalty_and_incentive(offer)[1]
    index = loans.factor[i] + b[2] * incentive / 1000 + b[3] * age + b[4] * age**2 + b[5 + month % 12]
    return logistic(b[0] + b[1] * (month - loans.origination[i])) * math.exp(-math.exp(-index))


@kernel()
def live(loans: Loans, world: World, out: np.ndarray) -> int:
    """Fill (column, row) with COLUMNS and PLANTED, and return the number of rows."""
    row, key, cost = 0, world.key, world.cost
    for i in range(len(loans.kind)):
        unit, kind, planted = np.uint64(i), loans.kind[i], world.hazard[loans.column[i]]
        due = shown = loans.balance[i]
        saved, rate, reset, maturity = loans.saved[i], loans.rate[i], loans.next_reset[i], loans.maturity[i]
        free, tax = loans.free_share[i] * loans.original[i], loans.tax[i]
        start, behind, used = max(loans.origination[i] + 1, 0), 0, 0.0
        level = instalment(kind, due, rate / 12, maturity - start + 1.0)
        for month in range(start, len(world.shock)):
            left, fixed = maturity - month + 1.0, min(reset, maturity) - month + 1.0
            market = world.market[month] / 12
            offer = Offer(kind, shown, saved, free, rate / 12, market, market, left, fixed, tax, cost, 0.0)
            hazard = _hazard(loans, i, planted, month, offer)
            if kind == SAVINGS:
                saved = min(due, saved * (1 + rate / 12) + savings_deposit(due, saved, rate / 12, left))
            due -= principal_due(kind, due, rate * world.accrual[loans.day_count[i], month], level, left)
            used *= month % 12 != 0
            chance, exit_ = uniform(key, unit, 1, month), -1
            if due < 0.005:
                exit_ = MATURED
            elif uniform(key, unit, 0, month) < hazard:
                exit_ = PREPAID
            elif behind >= 3 and chance < DEFAULTS:
                exit_ = DEFAULTED
            misses = 1 - CATCHES_UP if behind else FALLS_BEHIND
            behind = behind + 1 if chance < misses else 0
            late = kind <= LINEAR and chance > 1 - LATE
            curtailed = expected = 0.0
            if exit_ < 0 and not behind and not late and loans.appetite[i] > 0:
                appetite = loans.appetite[i] * _season(loans.habit[i], month)
                shock = 1.0 if loans.habit[i] == STEADY else world.shock[month]
                amount = _amount(loans, i, key, month, free - used, due)
                expected = appetite * amount
                curtailed = amount * (uniform(key, unit, 2, month) < appetite * shock)
            due, used = due - curtailed, used + curtailed
            if curtailed > 0 and not loans.shorten[i]:
                level = instalment(kind, due, rate / 12, left - 1)
            elif curtailed > 0 and loans.redated[i]:
                maturity = month + int(whole_periods(periods_left(kind, due, rate / 12, level, left - 1)))
            if month == reset and exit_ < 0:
                term = periods_left(kind, due, rate / 12, level, float(maturity - month))
                rate, reset = round(world.market[month + 1], 4), reset + loans.reset_months[i]
                level = instalment(kind, due, rate / 12, term)
            if exit_ >= 0:
                shown = 0.0
            elif not (behind or late):
                shown = round(due, 2)
            out[0, row], out[1, row], out[2, row], out[3, row], out[4, row] = i, month, shown, exit_, behind
            out[5, row], out[6, row], out[7, row] = rate, reset, round(saved, 2)
            out[8, row], out[9, row], out[10, row] = maturity, curtailed, expected
            row += 1
            if exit_ >= 0:
                break
    return row
