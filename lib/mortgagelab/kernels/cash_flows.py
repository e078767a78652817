"""Each loan part's expected monthly flows. Balance leaves in this order: default, schedule, prepayment, curtailment."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import SAVINGS
from mortgagelab.kernels.contracts import LOAN, Loan
from mortgagelab.kernels.credit import SURVIVAL, Credit, Survival, follow_credit, lgd_today, loan_lgd, survive
from mortgagelab.kernels.expressions import new_values
from mortgagelab.kernels.jit import in_threads, inner, kernel
from mortgagelab.kernels.loan_hazard import (
    BURNOUT,
    FITTED,
    INCENTIVE,
    INCENTIVE_SHARE,
    PREPAYING,
    Hazard,
    Prepaying,
    fitted_hazard,
    given_hazard,
    shared_terms,
    standard_hazard,
)
from mortgagelab.kernels.loan_incentive import REFINANCING, Refinancing, follow_incentive
from mortgagelab.kernels.loan_path import PATH, Part, Path, Scenarios, follow_contract

# `savings_used` is the part of the principal that a pot settles. `repriced` is the balance at the first reset.
FLOWS = (
    "opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "loss", "penalties", "deposits",
    "savings_used", "repriced",
)  # fmt: skip
OPENING, INTEREST, SCHEDULED, PREPAID, CURTAILED, DEFAULTED, LOSS, PENALTIES, DEPOSITS, USED, REPRICED = range(11)


class Scratch(NamedTuple):
    """A thread's working space, for one loan at a time."""

    loans: np.ndarray  # one, which is rolled forward
    path: Path
    refinancing: Refinancing
    prepaying: Prepaying
    survival: Survival
    values: np.ndarray  # of the prepayment hazard's terms
    credit_values: np.ndarray  # of the default hazard's


@inner()
def _recover(loan: Loan, part: Part, credit: Credit, book_lgd: float, out: np.ndarray) -> None:
    owed, lgd = loan.balance + part.deferred, lgd_today(credit, book_lgd, part.ltv, loan.coupon / 12)
    out[OPENING, 0] += owed
    out[DEFAULTED, 0] += owed
    out[LOSS, 0] += (owed - loan.saved) * lgd * part.uncovered
    out[USED, 0] += loan.saved


@inner(fastmath={"contract"})
def _add_flows(
    loan: Loan, part: Part, penalty_share: float, lgd: np.ndarray, start: int, end: int, own: Scratch, out: np.ndarray
) -> None:
    """The contract's flows in these months, weighted by their chances. Short loops can be vectorised."""
    first, last, one = np.uint64(start), np.uint64(end), np.uint64(1)
    path, chance, uncovered = own.path, own.survival, part.uncovered
    for t in range(first, last):
        out[OPENING, t] += chance.staying[t] * path.balance[t]
        out[DEFAULTED, t] += chance.failing[t] * path.balance[t]
        out[LOSS, t] += (
            chance.failing[t] * (path.balance[t] - path.saved[t]) * loan_lgd(lgd[t], chance.extra_lgd[t]) * uncovered
        )
    for t in range(first, last):
        out[INTEREST, t] += chance.paying[t] * path.balance[t] * path.rate[t]
        out[SCHEDULED, t] += chance.paying[t] * (path.balance[t] - path.rest[t])
        out[CURTAILED, t] += chance.staying[t + one] * (path.rest[t] - path.balance[t + one])
    for t in range(first, last):
        prepaying = chance.paying[t] * own.prepaying.hazard[t]
        out[PREPAID, t] += prepaying * path.rest[t]
        out[PENALTIES, t] += prepaying * own.refinancing.penalty[t] * (penalty_share if path.rest[t] > 0.0 else 0.0)
    for t in range(first, last if loan.kind == SAVINGS else first):
        kept = chance.staying[t + one] * path.saved[t + one]
        out[DEPOSITS, t] += chance.paying[t] * (path.grown[t] - path.saved[t] * (1.0 + path.rate[t]))
        out[USED, t] += chance.failing[t] * path.saved[t] + chance.paying[t] * path.grown[t] - kept


@inner()
def _add_deferred(part: Part, lgd: np.ndarray, months: int, own: Scratch, out: np.ndarray) -> None:
    """It earns nothing, so no reset reprices it. It is due when the loan ends."""
    chance = own.survival
    for t in range(months):
        lost = chance.failing[t] * part.deferred
        out[OPENING, t] += chance.staying[t] * part.deferred
        out[DEFAULTED, t] += lost
        out[LOSS, t] += lost * loan_lgd(lgd[t], chance.extra_lgd[t]) * part.uncovered
        out[PREPAID, t] += chance.paying[t] * part.deferred * own.prepaying.hazard[t] * (t + 1 < months)
    out[SCHEDULED, months - 1] += chance.paying[months - 1] * part.deferred


@inner()
def _reprice(reset: int, collared: int, own: Scratch, early: np.ndarray, late: np.ndarray) -> None:
    """To the economic value, the loan and its pot end at the first reset. Only a cap or a floor still counts, until `collared`."""
    path, chance = own.path, own.survival
    early[REPRICED, reset - 1] += chance.staying[reset] * path.balance[reset]
    early[USED, reset - 1] += chance.staying[reset] * path.saved[reset]
    late[USED, reset - 1] -= chance.staying[reset] * path.saved[reset]
    for t in range(reset, collared):
        interest = chance.paying[t] * path.balance[t] * path.collar[t]
        early[INTEREST, t] += interest
        late[INTEREST, t] -= interest


@inner(forceinline=True)
def follow_prepayment(
    loan: Loan, part: Part, i: int, model: Hazard, scenarios: Scenarios, s: int, months: int, own: Scratch
) -> None:
    """Fills the penalty and the hazard."""
    is_standard, gains = not math.isnan(scenarios.multiplier[s]), own.refinancing
    is_fitted = part.model == FITTED and not is_standard
    in_money = is_fitted and (model.reads[INCENTIVE] or model.reads[BURNOUT])
    in_shares = is_fitted and model.reads[INCENTIVE_SHARE]
    for t in range(months):
        gains.penalty[t] = gains.incentive[t] = gains.share[t] = 0.0
    if in_money or in_shares or (model.penalty_share > 0.0 and loan.balance > part.free):
        follow_incentive(loan, part, scenarios, in_money, in_shares, months, own.path, gains)
    if is_standard:
        standard_hazard(scenarios.multiplier[s], months, own.prepaying)
    elif is_fitted:
        fitted_hazard(part, i, model, months, own.path, gains, own.values, own.prepaying)
    else:
        given_hazard(part, model, months, own.path, own.prepaying)


@inner()
def _project(
    loan: Loan,
    part: Part,
    i: int,
    model: Hazard,
    credit: Credit,
    scenarios: Scenarios,
    s: int,
    seen: int,
    own: Scratch,
    out: np.ndarray,
) -> int:
    """The first scenario to reach a month sets its LTV and its shared terms. Returns the months so `seen`."""
    term, repricing = int(loan.left), int(min(max(loan.fixed, 1.0), loan.left))
    has_collar = loan.cap < math.inf or loan.floor > -math.inf
    stops = scenarios.to_reset[s] and part.deferred == 0.0 and not has_collar
    own.loans[0] = loan
    months = follow_contract(
        own.loans[0], part, scenarios, s, min(term, max(repricing, 12)) if stops else term, own.path
    )
    follow_credit(part, i, part.ltv, credit, seen, months, own.path, own.credit_values, own.survival)
    if months > seen and part.model == FITTED:
        shared_terms(loan, part, i, model, seen, months, own.path, own.values, own.prepaying)
    follow_prepayment(loan, part, i, model, scenarios, s, months, own)
    for t in range(term if s == 0 else 0):
        own.prepaying.base_hazard[t] = own.prepaying.hazard[min(t, months - 1)]
    survive(credit, part.behind, scenarios.default[s], own.prepaying.hazard, months, own.survival)
    early, late, reset, lgd = out[0], out[len(out) - 1], min(repricing, months), scenarios.lgd[s]
    _add_flows(loan, part, model.penalty_share, lgd, 0, reset, own, early)
    _add_flows(loan, part, model.penalty_share, lgd, reset, months, own, late)
    if part.deferred > 0.0:
        _add_deferred(part, lgd, months, own, early)
    if reset < term:
        _reprice(reset, months if has_collar else reset, own, early, late)
    return max(seen, months)


def project(
    loans: np.ndarray,
    parts: np.ndarray,
    model: Hazard,
    credit: Credit,
    scenarios: Scenarios,
    block: int,
    out: np.ndarray,
) -> None:
    """Fill (block of so many loans, scenario, group, before and after the first reset or both in one, FLOWS, month)."""
    in_threads(lambda b: _project_block(loans, parts, model, credit, scenarios, b * block, block, out[b]), len(out))


@kernel()
def _project_block(
    loans: np.ndarray,
    parts: np.ndarray,
    model: Hazard,
    credit: Credit,
    scenarios: Scenarios,
    first: int,
    count: int,
    out: np.ndarray,
) -> None:
    # A record does not keep its array alive, so the scratch space lasts only as long as these names are in use.
    path, gains, prepaying, survival = (
        np.zeros(1, PATH),
        np.zeros(1, REFINANCING),
        np.zeros(1, PREPAYING),
        np.zeros(1, SURVIVAL),
    )
    rolled, values = np.zeros(1, LOAN), new_values(model.terms.program, out.shape[-1])
    credit_values = new_values(credit.terms.program, out.shape[-1])
    for group in range(out.shape[1]):  # A group's sums stay in the cache.
        for i in range(first, min(first + count, len(loans))):
            loan, part, seen = loans[i], parts[i], 0
            if part.group != group or loan.balance + part.deferred == 0.0:
                continue
            own = Scratch(rolled, path[0], gains[0], prepaying[0], survival[0], values, credit_values)
            for s in range(len(scenarios.multiplier)):
                if part.failed:
                    _recover(loan, part, credit, scenarios.lgd[s, 0], out[s, group, 0])
                else:
                    seen = _project(loan, part, i, model, credit, scenarios, s, seen, own, out[s, group])
