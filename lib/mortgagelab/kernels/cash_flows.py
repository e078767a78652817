"""Each loan part's expected monthly flows. Balance leaves in this order: default, schedule, prepayment, curtailment."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import SAVINGS
from mortgagelab.kernels.contracts import LOAN, Loan
from mortgagelab.kernels.double_trigger import chance_of_negative_equity, defaulters_recovery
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
from mortgagelab.kernels.loan_path import LONGEST, PATH, Part, Path, Scenarios, follow_contract
from mortgagelab.kernels.records import dtype_of

# `savings_used` is the part of the principal that a pot settles. `repriced` is the balance at the first reset.
FLOWS = (
    "opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "loss", "penalties", "deposits",
    "savings_used", "repriced",
)  # fmt: skip
OPENING, INTEREST, SCHEDULED, PREPAID, CURTAILED, DEFAULTED, LOSS, PENALTIES, DEPOSITS, USED, REPRICED = range(11)
LEAST_LGD = 0.1  # of the book's: no amount of equity takes away the costs of a default


class Equity(NamedTuple):
    """By year: log house prices, the spread of one house around them, and the terms of the loan that PD and LGD stand for."""

    prices: np.ndarray
    sale_prices: np.ndarray  # after the discount and the costs of a forced sale
    sigma: np.ndarray
    usual_risk: np.ndarray
    usual_shortfall: np.ndarray
    floor: float
    uncured: float  # 0 if the LGD is a constant
    moves_default: bool


class Survival:
    """By month."""

    risk: np.ndarray  # the loan's PD over the book's
    extra_lgd: np.ndarray  # its LGD less the book's
    staying: np.ndarray  # the chance that it is there at the month's start
    failing: np.ndarray  # that it is there, and defaults
    paying: np.ndarray  # that it is there, and pays


SURVIVAL = dtype_of(Survival, LONGEST + 8)


class Scratch(NamedTuple):
    """A thread's working space, for one loan at a time."""

    loans: np.ndarray  # one, which is rolled forward
    path: Path
    refinancing: Refinancing
    prepaying: Prepaying
    survival: Survival
    values: np.ndarray  # of the hazard's terms


@inner()
def equity_terms(log_ltv: float, log_sale: float, sigma: float, floor: float) -> tuple[float, float]:
    """The double trigger's equity factor, and the share of the claim that its defaulters lose. The sale is over the claim."""
    risk = floor + (1.0 - floor) * chance_of_negative_equity(log_ltv, sigma)
    return risk, 1.0 - defaulters_recovery(log_ltv, math.exp(log_sale), sigma, floor) / max(risk, 1e-12)


@inner(forceinline=True)
def _credit(equity: Equity, year: int, ltv: float) -> tuple[float, float]:
    """The loan's PD over the book's, and its LGD less the book's."""
    if math.isnan(ltv):
        return 1.0, 0.0
    log_ltv = math.log(max(ltv, 1e-6))
    risk, shortfall = equity_terms(
        log_ltv - equity.prices[year], equity.sale_prices[year] - log_ltv, equity.sigma[year], equity.floor
    )
    relative = risk / equity.usual_risk[year] if equity.moves_default else 1.0
    return relative, equity.uncured * (shortfall - equity.usual_shortfall[year])


@inner(forceinline=True)
def _lgd(book: float, extra: float) -> float:
    return min(max(book + extra, LEAST_LGD * book), 1.0)


@inner()
def _follow_credit(part: Part, equity: Equity, first: int, last: int, path: Path, out: Survival) -> None:
    """Each year's terms come from the LTV at its start."""
    ltv_a_unit = part.ltv / max(path.balance[0] + part.deferred - path.saved[0], 1e-9)
    for year in range(-(-first // 12), -(-last // 12)):
        start = 12 * year
        risk, extra = _credit(equity, year, ltv_a_unit * (path.balance[start] + part.deferred - path.saved[start]))
        for t in range(start, start + 12):
            out.risk[t], out.extra_lgd[t] = risk, extra


@inner()
def _recover(loan: Loan, part: Part, equity: Equity, book_lgd: float, out: np.ndarray) -> None:
    owed, lgd = loan.balance + part.deferred, _lgd(book_lgd, _credit(equity, 0, part.ltv)[1])
    out[OPENING, 0] += owed
    out[DEFAULTED, 0] += owed
    out[LOSS, 0] += (owed - loan.saved) * lgd * part.uncovered
    out[USED, 0] += loan.saved


@inner()
def _survive(default: np.ndarray, prepaying: Prepaying, months: int, out: Survival) -> None:
    staying = 1.0
    for t in range(months):
        chance = min(default[t] * out.risk[t], 1.0)
        out.staying[t], out.failing[t], out.paying[t] = staying, staying * chance, staying * (1.0 - chance)
        staying *= (1.0 - chance) * (1.0 - prepaying.hazard[t])
    out.staying[months] = staying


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
            chance.failing[t] * (path.balance[t] - path.saved[t]) * _lgd(lgd[t], chance.extra_lgd[t]) * uncovered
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
        out[LOSS, t] += lost * _lgd(lgd[t], chance.extra_lgd[t]) * part.uncovered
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
def _prepay(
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
    equity: Equity,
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
    if months > seen:
        _follow_credit(part, equity, seen, months, own.path, own.survival)
        if part.model == FITTED:
            shared_terms(loan, part, i, model, seen, months, own.path, own.values, own.prepaying)
    _prepay(loan, part, i, model, scenarios, s, months, own)
    for t in range(term if s == 0 else 0):
        own.prepaying.base_hazard[t] = own.prepaying.hazard[min(t, months - 1)]
    _survive(scenarios.default[s], own.prepaying, months, own.survival)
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
    equity: Equity,
    scenarios: Scenarios,
    block: int,
    out: np.ndarray,
) -> None:
    """Fill (block of so many loans, scenario, group, before and after the first reset or both in one, FLOWS, month)."""
    in_threads(lambda b: _project_block(loans, parts, model, equity, scenarios, b * block, block, out[b]), len(out))


@kernel()
def _project_block(
    loans: np.ndarray,
    parts: np.ndarray,
    model: Hazard,
    equity: Equity,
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
    for group in range(out.shape[1]):  # A group's sums stay in the cache.
        for i in range(first, min(first + count, len(loans))):
            loan, part, seen = loans[i], parts[i], 0
            if part.group != group or loan.balance + part.deferred == 0.0:
                continue
            own = Scratch(rolled, path[0], gains[0], prepaying[0], survival[0], values)
            for s in range(len(scenarios.multiplier)):
                if part.failed:
                    _recover(loan, part, equity, scenarios.lgd[s, 0], out[s, group, 0])
                else:
                    seen = _project(loan, part, i, model, equity, scenarios, s, seen, own, out[s, group])
