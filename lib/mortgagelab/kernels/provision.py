"""Each loan part's expected credit loss in one scenario: the cash flows' loss, discounted at its own rate."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.cash_flows import Scratch, follow_prepayment
from mortgagelab.kernels.contracts import LOAN, Loan
from mortgagelab.kernels.credit import STATE, SURVIVAL, Credit, follow_credit, lgd_today, loan_lgd, survive
from mortgagelab.kernels.expressions import new_values
from mortgagelab.kernels.jit import REORDER, in_threads, inner, kernel
from mortgagelab.kernels.loan_hazard import FITTED, PREPAYING, Hazard, shared_terms
from mortgagelab.kernels.loan_incentive import REFINANCING
from mortgagelab.kernels.loan_path import PATH, Part, Scenarios, follow_contract

# "near" is up to the horizon. `first_pd` is the lifetime PD that was expected at origination.
BY_LOAN = ("pd_near", "pd_lifetime", "first_pd", "ecl_near", "ecl_lifetime", "loss")
PD_NEAR, PD_LIFETIME, FIRST_PD, ECL_NEAR, ECL_LIFETIME, LOAN_LOSS = range(len(BY_LOAN))
BY_MONTH = ("opening", "defaulted", "loss")  # of the performing loans
OPENING, DEFAULTED, LOSS = range(len(BY_MONTH))
WORKINGS = ("exposure", "pd", "smm", "survival", "lgd", "discount", "ecl")  # by month, for a book of one loan
EXPOSURE, PD, SMM, STAYING, LGD, DISCOUNT, ECL = range(len(WORKINGS))


class AtOrigination(NamedTuple):
    """The economy that was expected when the loans were made. It has no `default` if stages are not needed."""

    credit: Credit
    default: np.ndarray  # the book's chance, by month


class Losses(NamedTuple):
    by_loan: np.ndarray  # (loan, BY_LOAN)
    by_month: np.ndarray  # (block, BY_MONTH, month)
    workings: np.ndarray  # (block, WORKINGS and then the hazard's STATE, month)


@inner(fastmath=REORDER)
def _total(values: np.ndarray, months: int) -> float:
    total = 0.0
    for t in range(months):
        total += values[t]
    return total


@inner(fastmath={"contract"})
def _work_out(part: Part, book_lgd: np.ndarray, months: int, own: Scratch, work: np.ndarray, sums: np.ndarray) -> None:
    """ECL = survival × PD × LGD × exposure × the discount factor at the month's end."""
    path, chance, deferred, uncovered = own.path, own.survival, part.deferred, part.uncovered
    exposure, lgd, discount, ecl, factor = work[EXPOSURE], work[LGD], work[DISCOUNT], work[ECL], 1.0
    for t in range(months):
        exposure[t] = path.balance[t] + deferred - path.saved[t]
        lgd[t] = loan_lgd(book_lgd[t], chance.extra_lgd[t]) * uncovered
    for t in range(months):
        ecl[t], discount[t] = chance.failing[t] * lgd[t] * exposure[t], 1.0 / (1.0 + path.rate[t])
    for t in range(months):
        sums[OPENING, t] += chance.staying[t] * (path.balance[t] + deferred)
        sums[DEFAULTED, t] += chance.failing[t] * (path.balance[t] + deferred)
        sums[LOSS, t] += ecl[t]
    for t in range(months):
        discount[t] = factor = factor * discount[t]


@inner()
def _provide(
    loan: Loan,
    part: Part,
    i: int,
    model: Hazard,
    credit: Credit,
    scenarios: Scenarios,
    horizon: int,
    own: Scratch,
    work: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> int:
    """Returns the months that the loan runs."""
    own.loans[0] = loan
    months = follow_contract(own.loans[0], part, scenarios, 0, min(int(loan.left), work.shape[1]), own.path)
    if part.model == FITTED:
        shared_terms(loan, part, i, model, 0, months, own.path, own.values, own.prepaying)
    follow_prepayment(loan, part, i, model, scenarios, 0, months, own)
    follow_credit(part, i, part.ltv, credit, 0, months, own.path, own.credit_values, own.survival)
    survive(credit, part.behind, scenarios.default[0], own.prepaying.hazard, months, own.survival)
    _work_out(part, scenarios.lgd[0], months, own, work, sums)
    ecl, discount, near = work[ECL], work[DISCOUNT], min(horizon, months)
    out[LOAN_LOSS] = _total(ecl, months)
    for t in range(months):
        ecl[t] *= discount[t]
    out[PD_NEAR], out[PD_LIFETIME] = _total(own.survival.failing, near), _total(own.survival.failing, months)
    out[ECL_NEAR], out[ECL_LIFETIME] = _total(ecl, near), _total(ecl, months)
    return months


@inner()
def _keep_workings(months: int, own: Scratch, work: np.ndarray) -> None:
    for t in range(months):
        work[PD, t], work[SMM, t] = own.survival.default[t], own.prepaying.hazard[t]
        work[STAYING, t] = own.survival.staying[t]
        for k in range(len(STATE)):
            work[len(WORKINGS) + k, t] = own.credit_values[k, t]


@inner()
def _first_pd(part: Part, i: int, expected: AtOrigination, months: int, own: Scratch) -> float:
    """With the prepayment of this scenario, so that only credit risk differs."""
    follow_credit(part, i, part.first_ltv, expected.credit, 0, months, own.path, own.credit_values, own.survival)
    survive(expected.credit, 0, expected.default, own.prepaying.hazard, months, own.survival)
    return _total(own.survival.failing, months)


def provide(
    loans: np.ndarray,
    parts: np.ndarray,
    model: Hazard,
    credit: Credit,
    expected: AtOrigination,
    scenarios: Scenarios,
    horizon: int,
    block: int,
    out: Losses,
) -> None:
    """Fills `out`, in blocks of so many loans."""

    def work(b: int) -> None:
        own = Losses(out.by_loan, out.by_month[b : b + 1], out.workings[b : b + 1])
        _provide_block(loans, parts, model, credit, expected, scenarios, horizon, b * block, block, own)

    in_threads(work, len(out.by_month))


@kernel()
def _provide_block(
    loans: np.ndarray,
    parts: np.ndarray,
    model: Hazard,
    credit: Credit,
    expected: AtOrigination,
    scenarios: Scenarios,
    horizon: int,
    first: int,
    count: int,
    out: Losses,
) -> None:
    # A record does not keep its array alive, so the scratch space lasts only as long as these names are in use.
    path, gains = np.zeros(1, PATH), np.zeros(1, REFINANCING)
    prepaying, survival = np.zeros(1, PREPAYING), np.zeros(1, SURVIVAL)
    rolled, work, sums = np.zeros(1, LOAN), out.workings[0], out.by_month[0]
    values, credit_values = (
        new_values(model.terms.program, work.shape[1]),
        new_values(credit.terms.program, work.shape[1]),
    )
    for i in range(first, min(first + count, len(loans))):
        loan, part, found = loans[i], parts[i], out.by_loan[i]
        own = Scratch(rolled, path[0], gains[0], prepaying[0], survival[0], values, credit_values)
        found[FIRST_PD] = math.nan
        if part.failed:
            lgd = lgd_today(credit, scenarios.lgd[0, 0], part.ltv, loan.coupon / 12) * part.uncovered
            exposure = loan.balance + part.deferred - loan.saved
            found[PD_NEAR] = found[PD_LIFETIME] = work[PD, 0] = work[STAYING, 0] = work[DISCOUNT, 0] = 1.0
            found[ECL_NEAR] = found[ECL_LIFETIME] = found[LOAN_LOSS] = work[ECL, 0] = lgd * exposure
            work[EXPOSURE, 0], work[LGD, 0] = exposure, lgd
        elif loan.balance + part.deferred > 0.0:
            months = _provide(loan, part, i, model, credit, scenarios, horizon, own, work, sums, found)
            if len(loans) == 1:
                _keep_workings(months, own, work)
            if len(expected.default):
                found[FIRST_PD] = _first_pd(part, i, expected, months, own)
