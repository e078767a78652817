"""A loan part's payments under a shock, as factors on its balance and its savings that no voluntary repayment changes.

They come from the monthly step, or from the yearly arithmetic of Mastrogiacomo (2018, Appendix B).
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import ANNUITY, INTEREST_ONLY, INVESTMENT, LIFE, LINEAR, SAVINGS, annuity_factor
from mortgagelab.kernels.contracts import Loan, collared, due_at_maturity, offered_coupon, pay, reset, set_coupon
from mortgagelab.kernels.jit import inner
from mortgagelab.kernels.records import Code, Flag, dtype_of

MONTHS_SHOWN = 60


class Part:
    """What the rate shock knows of a loan part beside its contract."""

    type: Code  # in the results
    column: Code  # in the table of shocked rates
    rolls_over: Flag
    years_left: int  # whole ones, and at least 1; to the horizon if it rolls over
    years_to_maturity: int
    saved_by_year: float  # the pot, by the yearly schedule
    relief: float  # the share of interest that the tax office returns
    relief_months: float
    deposit_share: float  # of an investment loan's balance, a year (eq. B.22)


class Year:
    """The balance beyond the balloon is the `amortising` one. A factor named `…_less` is on that, and is taken off."""

    coupon: float  # as the repayment model sees it
    to_reset: float  # years
    length: float  # the share of the year in which the loan runs
    length_less: float
    coupons: float  # as quoted, over that length
    coupons_less: float
    interest: float
    interest_less: float
    principal: float  # of the amortising balance
    deposit_on_balance: float
    deposit_on_saved: float  # taken off
    pot_growth: float  # what 1 in the pot is worth at the year's end
    deposit_growth: float  # and 1 of the year's deposits
    relief: float  # of the interest


class Month:
    coupon: float
    rate: float
    repaid: float  # of the year's amortising balance, before this month
    principal: float  # likewise, in this month
    deposit: float  # of the year's deposits


PART, YEAR, MONTH = dtype_of(Part), dtype_of(Year), dtype_of(Month)


class Shocks(NamedTuple):
    """The first is the base. If any has repayments, the second is the base with them."""

    rates: np.ndarray  # (shock, month from 0, fixed period, column of Table 2); NaN leaves the rate as it is
    index_rates: np.ndarray  # the same, for loans with a margin
    period_edges: np.ndarray
    repayments: np.ndarray
    longer_months: np.ndarray
    at_once: np.ndarray
    amortises: np.ndarray
    plan: np.ndarray  # the first shock that differs in repayments alone
    by_month: bool
    linear_as_annuity: bool


@inner(forceinline=True)
def _under_shock(loan: Loan, shocks: Shocks, s: int) -> int:
    """Changes the contract as the shock says, and returns its row in the shock's rates."""
    kind = loan.kind if shocks.amortises[s] else INTEREST_ONLY
    loan.kind = ANNUITY if kind == LINEAR and shocks.linear_as_annuity else SAVINGS if kind == LIFE else kind
    loan.reset_months += shocks.longer_months[s]
    loan.fixed = 0.0 if shocks.at_once[s] else loan.fixed + shocks.longer_months[s]
    row = 0
    for edge in shocks.period_edges:
        row += loan.reset_months > edge
    return row


@inner()
def plan_by_year(loan: Loan, part: Part, shocks: Shocks, s: int, years: np.ndarray) -> None:
    """A reset holds for the whole of its year, and interest is on the opening balance."""
    row = _under_shock(loan, shocks, s)
    next_reset, rate, annuity = loan.fixed, loan.coupon, 0.0
    for t in range(min(part.years_left, len(years))):
        year, before, left = years[t], rate, part.years_left - t
        year.to_reset = max(min(next_reset, loan.left) / 12 - t, 0.0)
        if t == part.years_to_maturity:  # It rolls over into a new loan.
            next_reset = 12.0 * t + 1
        if next_reset <= 12 * (t + 1) and (next_reset < loan.left or next_reset <= 0 or t >= part.years_to_maturity):
            offered = shocks.rates[s, 12 * t + 1, row, part.column]
            rate = rate if math.isnan(offered) else collared(loan, offered)
            next_reset += loan.reset_months * ((12 * (t + 1) - next_reset) // loan.reset_months + 1)
        annuity = annuity_factor(rate, left) if t == 0 or rate != before else annuity * (1 + rate) - 1
        sinking = 1 / annuity - rate  # what a year must set aside of a debt that is to be cleared by maturity
        amortises, saves = loan.left - 12 * (t + 1) < loan.amortising, loan.kind == SAVINGS
        year.coupon = year.coupons = year.interest = rate
        year.length, year.length_less, year.coupons_less, year.interest_less = 1.0, 0.0, 0.0, 0.0
        year.principal = amortises * (sinking if loan.kind == ANNUITY else 1 / left if loan.kind == LINEAR else 0.0)
        year.deposit_on_balance = sinking if saves else part.deposit_share if loan.kind == INVESTMENT else 0.0
        year.deposit_on_saved, year.pot_growth, year.deposit_growth = saves / annuity, saves * (1 + rate), saves
        year.relief = part.relief * (12 * t < part.relief_months)


@inner(forceinline=True)
def _share(amount: float, whole: float) -> float:
    return amount / whole if whole > 1e-9 else 0.0


@inner(forceinline=True)
def _roll_a_year(
    loan: Loan,
    part: Part,
    rates: np.ndarray,
    index: np.ndarray,
    start: int,
    maturity: float,
    year: Year,
    months: np.ndarray,
) -> None:
    """The step's months from `start`, summed. Principal that is due at maturity is no payment, and stays in the balance."""
    opening, pot, count = loan.balance, loan.saved, int(min(loan.left, 12.0))
    per_amortising = _share(1.0, opening - loan.balloon)
    interest = interest_less = coupons = coupons_less = length_less = deposits = 0.0
    growth = 1.0
    for m in range(start, start + count):
        if loan.fixed <= 0.0 or m == maturity:
            reset(loan, offered_coupon(loan, rates[m], index[m]))
        repaid, due = (opening - loan.balance) * per_amortising, due_at_maturity(loan) if loan.left <= 1.0 else 0.0
        payment = pay(loan, 1.0)
        if due > 0.0:
            loan.balance = due
        interest, interest_less = interest + loan.rate, interest_less + loan.rate * repaid
        coupons, coupons_less = coupons + loan.coupon, coupons_less + loan.coupon * repaid
        length_less, deposits, growth = length_less + repaid, deposits + payment.deposit, growth * (1.0 + loan.rate)
        if m < MONTHS_SHOWN:
            month = months[m]
            month.coupon, month.rate, month.repaid = loan.coupon, loan.rate, repaid
            month.principal, month.deposit = (payment.principal - due) * per_amortising, payment.deposit
    for m in range(start, min(start + count, MONTHS_SHOWN)):
        months[m].deposit = _share(months[m].deposit, deposits) if loan.kind == SAVINGS else 1 / count
    year.length, year.length_less = count / 12, length_less / 12
    year.coupons, year.coupons_less = coupons / 12, coupons_less / 12
    year.interest, year.interest_less = interest, interest_less
    year.principal = (opening - loan.balance) * per_amortising
    year.relief = part.relief * min(max(part.relief_months - start, 0.0) / count, 1.0)
    year.deposit_on_balance = part.deposit_share * year.length if loan.kind == INVESTMENT else 0.0
    year.deposit_on_saved = year.pot_growth = year.deposit_growth = 0.0
    if loan.kind == SAVINGS:  # Interest and deposits together are an annuity on the net debt.
        year.deposit_on_saved = _share(deposits + opening * interest, opening - pot)
        year.deposit_on_balance = _share(deposits + pot * year.deposit_on_saved, opening)
        year.pot_growth, year.deposit_growth = growth, _share(loan.saved - pot * growth, deposits)


@inner()
def plan_by_month(loan: Loan, part: Part, shocks: Shocks, s: int, years: np.ndarray, months: np.ndarray) -> None:
    """A reset takes the rate on offer in its month, which is paid from the next."""
    kind, maturity = loan.kind, loan.left
    row = _under_shock(loan, shocks, s)
    if part.rolls_over:
        loan.left = max(maturity, 12.0 * len(years) + 1)
    if loan.kind != kind:
        set_coupon(loan, loan.coupon, False)
    rates, index = shocks.rates[s, :, row, part.column], shocks.index_rates[s, :, row, part.column]
    for t in range(min(part.years_left, len(years))):
        years[t].coupon, years[t].to_reset = loan.coupon, max(min(loan.fixed, maturity - 12 * t), 0.0) / 12
        _roll_a_year(loan, part, rates, index, 12 * t, maturity, years[t], months)
