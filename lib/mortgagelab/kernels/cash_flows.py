"""Each loan part's expected monthly flows. Balance leaves in this order: default, schedule, prepayment, curtailment."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import SAVINGS
from mortgagelab.kernels.double_trigger import chance_of_negative_equity, defaulters_recovery
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.loan_hazard import (
    FITTED,
    MOVING,
    Hazard,
    fitted_hazard,
    given_hazard,
    refinancing,
    standard_hazard,
    timed_terms,
)
from mortgagelab.kernels.loan_path import MONTHS, Loans, Months, Paths, follow_contract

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


@inner()
def equity_terms(log_ltv: float, log_sale: float, sigma: float, floor: float) -> tuple[float, float]:
    """The double trigger's equity factor, and the share of the claim that its defaulters lose. The sale is over the claim."""
    risk = floor + (1.0 - floor) * chance_of_negative_equity(log_ltv, sigma)
    return risk, 1.0 - defaulters_recovery(log_ltv, math.exp(log_sale), sigma, floor) / max(risk, 1e-12)


@inner(forceinline=True)
def _credit(e: Equity, year: int, ltv: float) -> tuple[float, float]:
    """The loan's PD over the book's, and its LGD less the book's."""
    if math.isnan(ltv):
        return 1.0, 0.0
    log_ltv = math.log(max(ltv, 1e-6))
    risk, shortfall = equity_terms(log_ltv - e.prices[year], e.sale_prices[year] - log_ltv, e.sigma[year], e.floor)
    return risk / e.usual_risk[year] if e.moves_default else 1.0, e.uncured * (shortfall - e.usual_shortfall[year])


@inner(forceinline=True)
def _lgd(book: float, extra: float) -> float:
    return min(max(book + extra, LEAST_LGD * book), 1.0)


@inner()
def _follow_credit(o: Loans, i: int, e: Equity, first: int, last: int, m: Months) -> None:
    """Each year's terms come from the LTV at its start."""
    ltv_a_unit = o.ltv[i] / max(o.balance[i] + o.deferred[i] - o.saved[i], 1e-9)
    for year in range(-(-first // 12), -(-last // 12)):
        start = 12 * year
        risk, extra = _credit(e, year, ltv_a_unit * (m.balance[start] + o.deferred[i] - m.saved[start]))
        for t in range(start, start + 12):
            m.risk[t], m.extra_lgd[t] = risk, extra


@inner()
def _recover(o: Loans, i: int, e: Equity, paths: Paths, s: int, out: np.ndarray) -> None:
    owed = o.balance[i] + o.deferred[i]
    lgd = _lgd(paths.lgd[s, 0], _credit(e, 0, o.ltv[i])[1])
    out[0, OPENING, 0] += owed
    out[0, DEFAULTED, 0] += owed
    out[0, LOSS, 0] += (owed - o.saved[i]) * lgd * o.uncovered[i]
    out[0, USED, 0] += o.saved[i]


@inner()
def _survive(default: np.ndarray, months: int, m: Months) -> None:
    """The chance that the loan is there at each month's start, that it then defaults, and that it pays."""
    staying = 1.0
    for t in range(months):
        chance = min(default[t] * m.risk[t], 1.0)
        m.staying[t], m.failing[t], m.paying[t] = staying, staying * chance, staying * (1.0 - chance)
        staying *= (1.0 - chance) * (1.0 - m.hazard[t])
    m.staying[months] = staying


@inner(fastmath={"contract"})
def _add_flows(o: Loans, i: int, h: Hazard, lgd: np.ndarray, start: int, end: int, m: Months, out: np.ndarray) -> None:
    """The contract's flows in these months, weighted by those chances. Short loops can be vectorised."""
    first, last, one = np.uint64(start), np.uint64(end), np.uint64(1)
    uncovered, penalty_share = o.uncovered[i], h.penalty_share
    for t in range(first, last):
        out[OPENING, t] += m.staying[t] * m.balance[t]
        out[DEFAULTED, t] += m.failing[t] * m.balance[t]
        out[LOSS, t] += m.failing[t] * (m.balance[t] - m.saved[t]) * _lgd(lgd[t], m.extra_lgd[t]) * uncovered
    for t in range(first, last):
        out[INTEREST, t] += m.paying[t] * m.balance[t] * m.rate[t]
        out[SCHEDULED, t] += m.paying[t] * (m.balance[t] - m.rest[t])
        out[CURTAILED, t] += m.staying[t + one] * (m.rest[t] - m.balance[t + one])
    for t in range(first, last):
        prepaying = m.paying[t] * m.hazard[t]
        out[PREPAID, t] += prepaying * m.rest[t]
        out[PENALTIES, t] += prepaying * m.penalty[t] * (penalty_share if m.rest[t] > 0.0 else 0.0)
    for t in range(first, last if o.kind[i] == SAVINGS else first):
        kept = m.staying[t + one] * m.saved[t + one]
        out[DEPOSITS, t] += m.paying[t] * (m.grown[t] - m.saved[t] * (1.0 + m.rate[t]))
        out[USED, t] += m.failing[t] * m.saved[t] + m.paying[t] * m.grown[t] - kept


@inner()
def _add_deferred(o: Loans, i: int, lgd: np.ndarray, months: int, m: Months, out: np.ndarray) -> None:
    """It earns nothing, so no reset reprices it. It is due when the loan ends."""
    for t in range(months):
        lost = m.failing[t] * o.deferred[i]
        out[OPENING, t] += m.staying[t] * o.deferred[i]
        out[DEFAULTED, t] += lost
        out[LOSS, t] += lost * _lgd(lgd[t], m.extra_lgd[t]) * o.uncovered[i]
        out[PREPAID, t] += m.paying[t] * o.deferred[i] * m.hazard[t] * (t + 1 < months)
    out[SCHEDULED, months - 1] += m.paying[months - 1] * o.deferred[i]


@inner()
def _project(
    o: Loans, i: int, h: Hazard, e: Equity, paths: Paths, s: int, x: np.ndarray, m: Months, seen: int, out: np.ndarray
) -> int:
    """The first scenario to reach a month sets its LTV and its terms in WITH_TIME. Returns the months so `seen`."""
    term, repricing, multiplier = int(o.left[i]), int(min(max(o.fixed[i], 1.0), o.left[i])), paths.multiplier[s]
    enough = min(term, max(repricing, 12)) if paths.to_reset[s] and o.deferred[i] == 0.0 else term
    months = follow_contract(o, i, paths, s, enough, m)
    fitted, standard = o.model[i] == FITTED, not math.isnan(multiplier)
    if months > seen:
        _follow_credit(o, i, e, seen, months, m)
        if fitted:
            timed_terms(o, i, h, seen, months, x, m)
    refinancing(o, i, h, paths, fitted and not standard, months, m)
    if standard:
        standard_hazard(multiplier, months, m)
    elif fitted:
        fitted_hazard(o, i, h, months, x, m)
    else:
        given_hazard(o, i, h, months, m)
    for t in range(term if s == 0 else 0):
        m.base_hazard[t] = m.hazard[min(t, months - 1)]
    _survive(paths.default[s], months, m)
    early, late, reset = out[0], out[len(out) - 1], min(repricing, months)
    _add_flows(o, i, h, paths.lgd[s], 0, reset, m, early)
    _add_flows(o, i, h, paths.lgd[s], reset, months, m, late)
    if o.deferred[i] > 0.0:
        _add_deferred(o, i, paths.lgd[s], months, m, early)
    if reset < term:  # To the economic value, the loan and its pot end here.
        early[REPRICED, reset - 1] += m.staying[reset] * m.balance[reset]
        early[USED, reset - 1] += m.staying[reset] * m.saved[reset]
        late[USED, reset - 1] -= m.staying[reset] * m.saved[reset]
    return max(seen, months)


@kernel(parallel=True)
def project(o: Loans, h: Hazard, e: Equity, paths: Paths, block: int, out: np.ndarray) -> None:
    """Fill (block of so many loans, scenario, group, before and after the first reset or both in one, FLOWS, month)."""
    for b in prange(len(out)):
        _project_block(o, h, e, paths, np.int64(b) * block, block, out[b])


@kernel()
def _project_block(o: Loans, h: Hazard, e: Equity, paths: Paths, first: int, count: int, out: np.ndarray) -> None:
    x, scratch = np.zeros((len(MOVING), out.shape[-1])), np.zeros(1, MONTHS)
    for i in first + np.argsort(o.group[first : first + count], kind="mergesort"):  # A group's sums stay in the cache.
        seen = 0
        for s in range(len(paths.multiplier)):
            if o.failed[i]:
                _recover(o, i, e, paths, s, out[s, o.group[i]])
            else:
                seen = _project(o, i, h, e, paths, s, x, scratch[0], seen, out[s, o.group[i]])
