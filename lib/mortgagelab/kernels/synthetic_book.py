"""The monthly life of each loan in the synthetic book. Nothing here uses a fitted curtailment model."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import LINEAR, periods_left, whole_periods
from mortgagelab.kernels.contracts import curtail, pay, set_coupon
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.refinancing import Offer, penalty_and_incentive
from mortgagelab.kernels.special import logistic
from mortgagelab.kernels.stream import normal, uniform

PREPAID, MATURED, DEFAULTED = 0, 1, 2
LATE, FALLS_BEHIND, CATCHES_UP, DEFAULTS = 0.01, 0.001, 0.3, 0.15  # chances a month
USUAL_LTV, LTV_SLOPE = 0.65, 2.0  # The chance of falling behind is that at this LTV, and goes with this power of it.
RESPECTS_LIMIT = 0.92
OCCASIONAL, REGULAR, STEADY = range(3)  # hidden kinds of curtailer
COLUMNS = ("loan", "month", "balance", "exit", "months_delinquent", "rate", "next_reset", "savings_balance", "maturity")
PLANTED = ("curtailed", "expected")


class Loans(NamedTuple):
    """Months count from the first of the window, so earlier dates are negative."""

    contract: np.ndarray  # of contracts.Loan, as its first month in the window begins
    origination: np.ndarray
    original: np.ndarray
    day_count: np.ndarray  # a row of the world's `accrual`
    redated: np.ndarray  # the lender shows the maturity that a curtailment brings forward
    free_share: np.ndarray
    tax: np.ndarray
    age_at_start: np.ndarray  # the borrower's, in the window's first year
    column: np.ndarray  # of the planted hazard
    factor: np.ndarray  # its constant and fixed terms
    appetite: np.ndarray  # the hidden chance of a curtailment in a plain month
    usual: np.ndarray  # and the hidden usual amount
    habit: np.ndarray
    house: np.ndarray  # the part's share of its house, at a price index of 1


class World(NamedTuple):
    key: np.uint64
    market: np.ndarray  # position 0 is the month before the window
    prices: np.ndarray  # of houses, likewise
    shock: np.ndarray
    accrual: np.ndarray  # (day count, month): the month's interest over a twelfth of a year's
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
    row, key = 0, world.key
    for i in range(len(loans.contract)):
        loan, unit, planted = loans.contract[i], np.uint64(i), world.hazard[loans.column[i]]
        free, tax = loans.free_share[i] * loans.original[i], loans.tax[i]
        shown, behind, used = loan.balance, 0, 0.0
        for month in range(max(loans.origination[i] + 1, 0), len(world.shock)):
            market, fixed, opening = world.market[month] / 12, min(loan.fixed, loan.left), loan.balance
            offer = Offer(
                int(loan.kind),
                shown,
                loan.saved,
                free,
                loan.rate,
                market,
                market,
                loan.left,
                fixed,
                tax,
                world.cost,
                0.0,
            )
            hazard = _hazard(loans, i, planted, month, offer)
            pay(loan, world.accrual[loans.day_count[i], month])
            loan.saved = min(loan.saved, opening)
            used *= month % 12 != 0
            chance, exit_ = uniform(key, unit, 1, month), -1
            if loan.balance < 0.005:
                exit_ = MATURED
            elif uniform(key, unit, 0, month) < hazard:
                exit_ = PREPAID
            elif behind >= 3 and chance < DEFAULTS:
                exit_ = DEFAULTED
            ltv = max(shown - loan.saved, 0.0) / (loans.house[i] * world.prices[month])
            misses = 1 - CATCHES_UP if behind else FALLS_BEHIND * (ltv / USUAL_LTV) ** LTV_SLOPE
            behind = behind + 1 if chance < misses else 0
            late = loan.kind <= LINEAR and chance > 1 - LATE
            curtailed = expected = 0.0
            if exit_ < 0 and not behind and not late and loans.appetite[i] > 0:
                appetite = loans.appetite[i] * _season(loans.habit[i], month)
                shock = 1.0 if loans.habit[i] == STEADY else world.shock[month]
                amount = _amount(loans, i, key, month, free - used, loan.balance)
                expected = appetite * amount
                curtailed = amount * (uniform(key, unit, 2, month) < appetite * shock)
            curtail(loan, curtailed)
            used += curtailed
            if curtailed > 0 and loan.shorten and loans.redated[i]:
                loan.left = whole_periods(periods_left(loan.kind, loan.balance, loan.rate, loan.level, loan.left))
            if loan.fixed == 0 and exit_ < 0:  # This lender never moves a loan's end for a new rate.
                set_coupon(loan, round(world.market[month + 1], 4), True)
                loan.fixed = loan.reset_months
            if exit_ >= 0:
                shown = 0.0
            elif not (behind or late):
                shown = round(loan.balance, 2)
            out[0, row], out[1, row], out[2, row], out[3, row], out[4, row] = i, month, shown, exit_, behind
            out[5, row], out[6, row], out[7, row] = loan.coupon, month + loan.fixed, round(loan.saved, 2)
            out[8, row], out[9, row], out[10, row] = month + loan.left, curtailed, expected
            row += 1
            if exit_ >= 0:
                break
    return row
