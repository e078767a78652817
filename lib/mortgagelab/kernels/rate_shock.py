"""Yearly payments under a rate shock, with voluntary repayments (Mastrogiacomo, 2018, section 4.2 and Appendix B).

A part's year is linear in its balance and its savings, with factors that no draw changes. So the factors are worked
out once a borrower, and the draws then run side by side in a fixed number of lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import (
    ANNUITY,
    BULLET,
    INTEREST_ONLY,
    INVESTMENT,
    LIFE,
    LINEAR,
    SAVINGS,
    annuity_factor,
)
from mortgagelab.kernels.jit import REORDER, inner, kernel, prange
from mortgagelab.kernels.stream import normal

BLOCK, LANES, BINS = 128, 128, 400
BINS_PER_LOG = 25.0
# What a term of the hurdle may depend on, and moves in the simulation. The first four differ between draws.
MOVING = ("io_share", "rate", "ltv", "underwater", "age", "years_to_maturity", "years_to_reset")
BY_YEAR = (
    "gross",
    "net",
    "interest",
    "debt",
    "borrowers",
    "with_income",
    "ratios",
    "over_limit",
    "repayments",
    "repaid",
)
BY_TYPE = ("mean_gross", "repayments", "parts_repaid")
BY_BORROWER = ("gross", "net", "gross_squared", "ever_over", "ever_repaid", "first_ratio")
RATE, PRINCIPAL, ON_BALANCE, ON_SAVED, RESET_IN = range(5)


class Parts(NamedTuple):
    """Sorted by borrower, and then in the order in which they are repaid."""

    kind: np.ndarray
    balance: np.ndarray
    saved: np.ndarray
    rate: np.ndarray
    months_left: np.ndarray
    months_fixed: np.ndarray  # infinite if fixed for life
    reset_months: np.ndarray
    relief_years: np.ndarray
    deposit_share: np.ndarray  # of an investment loan's balance (eq. B.22)
    column: np.ndarray  # in the table of shocked rates


class Borrowers(NamedTuple):
    first: np.ndarray  # where each one's parts start, and the last one's end
    unit: np.ndarray
    house: np.ndarray
    age: np.ndarray
    income: np.ndarray
    pension_age: np.ndarray


class Behaviour(NamedTuple):
    coefficient: np.ndarray  # (borrower, equation, group, term), with the terms that do not move multiplied in
    powers: np.ndarray  # (term, MOVING)
    sigma: np.ndarray
    event_key: np.uint64
    amount_key: np.uint64


class Shocks(NamedTuple):
    rates: np.ndarray  # (shock, year, row, column); NaN leaves the rate as it is
    repayments: np.ndarray
    longer_months: np.ndarray
    at_once: np.ndarray
    amortises: np.ndarray


class Rules(NamedTuple):
    period_edges: np.ndarray
    group_edges: np.ndarray
    tax: float
    income_growth: float
    pension_share: float
    house_growth: float
    limit: float
    linear_as_annuity: bool
    draws: int


class Tally(NamedTuple):
    by_year: np.ndarray  # (block, shock, BY_YEAR, year)
    by_type: np.ndarray  # (block, shock, BY_TYPE, type)
    sizes: np.ndarray  # (block, shock, [a repayment, a borrower's total], bin)
    by_borrower: np.ndarray  # (shock, BY_BORROWER, borrower)


class Work(NamedTuple):
    plan: np.ndarray  # (shock, part, year, factor)
    income: np.ndarray  # (year,)
    z: np.ndarray  # (year, lane)
    held: np.ndarray  # ([balance, saved, was repaid], part, lane)
    state: np.ndarray  # (the first four of MOVING, lane)
    lanes: np.ndarray
    group: np.ndarray
    factor: np.ndarray  # (term,)


@inner()
def _year_of(months: float) -> int:
    return max(1, math.ceil(months / 12))


@inner()
def _plan(p: Parts, i: int, shocks: Shocks, s: int, rules: Rules, plan: np.ndarray) -> None:
    kind = p.kind[i] if shocks.amortises[s] else INTEREST_ONLY
    kind = ANNUITY if kind == LINEAR and rules.linear_as_annuity else kind
    period, left, rate = p.reset_months[i] + shocks.longer_months[s], _year_of(p.months_left[i]), p.rate[i]
    reset = 0.0 if shocks.at_once[s] else p.months_fixed[i] + shocks.longer_months[s]
    row, factor = 0, 0.0
    for edge in rules.period_edges:
        row += period > edge
    for t in range(min(left, len(plan))):
        before = rate
        plan[t, RESET_IN] = max(min(reset, p.months_left[i]) / 12 - t, 0.0)
        if reset <= 12 * (t + 1) and (reset < p.months_left[i] or reset <= 0):
            offered = shocks.rates[s, t, row, p.column[i]]
            rate = rate if math.isnan(offered) else offered
            reset += period * ((12 * (t + 1) - reset) // period + 1)
        factor = annuity_factor(rate, left - t) if t == 0 or rate != before else factor * (1 + rate) - 1
        sinking = 1 / factor - rate  # what a year must set aside of a debt that is to be cleared by maturity
        plan[t, RATE] = rate
        plan[t, PRINCIPAL] = sinking if kind == ANNUITY else 1 / (left - t) if kind == LINEAR else 0.0
        saves = kind in (SAVINGS, LIFE)
        plan[t, ON_BALANCE] = sinking if saves else p.deposit_share[i] if kind == INVESTMENT else 0.0
        plan[t, ON_SAVED] = 1 / factor if saves else 0.0


@inner()
def _incomes(who: Borrowers, b: int, rules: Rules, income: np.ndarray) -> None:
    income[0] = who.income[b]
    for t in range(1, len(income)):
        retired, was_retired = who.age[b] + t >= who.pension_age[b], who.age[b] + t - 1 >= who.pension_age[b]
        income[t] = income[t - 1] * (
            1.0 if was_retired else rules.pension_share if retired else 1 + rules.income_growth
        )


@inner(fastmath=REORDER)
def _update_state(
    p: Parts, low: int, high: int, plan: np.ndarray, t: int, house: float, n: int, rules: Rules, w: Work
) -> None:
    io, rate, ltv, underwater, debt, group = w.state[0], w.state[1], w.state[2], w.state[3], w.lanes[0], w.group
    for d in range(n):
        io[d] = rate[d] = debt[d] = 0.0
        group[d] = 0
    for j in range(high - low):
        if t < _year_of(p.months_left[low + j]):
            balance, coupon, is_io = w.held[0, j], plan[j, t, RATE], 1.0 * (p.kind[low + j] in (INTEREST_ONLY, BULLET))
            for d in range(n):
                debt[d] += balance[d]
                io[d] += is_io * balance[d]
                rate[d] += coupon * balance[d]
    per_house = 1 / house
    for d in range(n):
        inverse = 1 / max(debt[d], 1e-9)
        io[d], rate[d], ltv[d], underwater[d] = (
            io[d] * inverse,
            rate[d] * inverse,
            debt[d] * per_house,
            1.0 * (debt[d] > house),
        )
    for edge in rules.group_edges:
        for d in range(n):
            group[d] += io[d] >= edge


@inner()
def _term_factors(how: Behaviour, age: float, maturity: float, reset: float, factor: np.ndarray) -> None:
    for k in range(len(factor)):
        factor[k] = 1.0
        for m, value in enumerate((age, maturity, reset)):
            for _ in range(how.powers[k, 4 + m]):
                factor[k] *= value


@inner(fastmath=REORDER)
def _index(how: Behaviour, b: int, equation: int, n: int, w: Work, index: np.ndarray) -> None:
    coefficient, group, term, base = how.coefficient[b, equation], w.group, w.lanes[1], w.lanes[2]
    for g in range(len(coefficient)):
        base[g] = 0.0
    for k in range(len(w.factor)):
        if how.powers[k, 0] + how.powers[k, 1] + how.powers[k, 2] + how.powers[k, 3] == 0:
            for g in range(len(coefficient)):
                base[g] += coefficient[g, k] * w.factor[k]
    for d in range(n):
        index[d] = base[group[d]]
    for k in range(len(w.factor)):
        if how.powers[k, 0] + how.powers[k, 1] + how.powers[k, 2] + how.powers[k, 3] == 0:
            continue
        for g in range(len(coefficient)):
            base[g] = coefficient[g, k] * w.factor[k]
        for d in range(n):
            term[d] = base[group[d]]
        for m in range(4):
            values = w.state[m]
            for _ in range(how.powers[k, m]):
                for d in range(n):
                    term[d] *= values[d]
        for d in range(n):
            index[d] += term[d]


@inner()
def _bin(amount: float) -> int:
    return min(int(BINS_PER_LOG * math.log(max(amount, 1.0))), BINS - 1)


class Place(NamedTuple):
    block: int
    borrower: int
    shock: int
    first_draw: int
    lanes: int


@inner()
def _repay(p: Parts, who: Borrowers, how: Behaviour, rules: Rules, at: Place, t: int, w: Work, out: Tally) -> None:
    b, s, n = at.borrower, at.shock, at.lanes
    low, high, plan, share = who.first[b], who.first[b + 1], w.plan[s], 1.0 / rules.draws
    maturity = reset = math.inf  # the earliest of the parts that still run (footnote 14)
    for j in range(high - low):
        if t < _year_of(p.months_left[low + j]):
            maturity, reset = min(maturity, max(p.months_left[low + j] / 12 - t, 0.0)), min(reset, plan[j, t, RESET_IN])
    _update_state(p, low, high, plan, t, who.house[b] * (1 + rules.house_growth) ** t, n, rules, w)
    _term_factors(how, who.age[b] + t, maturity, reset, w.factor)
    debt, whether, size, total, z, chosen = w.lanes[0], w.lanes[3], w.lanes[4], w.lanes[5], w.z[t], w.lanes[1]
    _index(how, b, 0, n, w, whether)
    _index(how, b, 1, n, w, size)
    count = 0
    for d in range(n):  # without a branch, which would be guessed wrong too often
        chosen[count] = d
        count += (z[d] < whether[d]) & (debt[d] > 1e-6)
    balance, saved, was_repaid, repaid, events = w.held[0], w.held[1], w.held[2], 0.0, 0
    for c in range(count):
        d = int(chosen[c])
        log_amount = size[d] + how.sigma[w.group[d]] * normal(how.amount_key, who.unit[b], at.first_draw + d, t)
        owed = 0.0  # what the savings do not yet cover
        for j in range(high - low):
            owed += max(balance[j, d] - saved[j, d], 0.0) * (t < _year_of(p.months_left[low + j]))
        rest = amount = min(math.exp(log_amount), owed)
        if amount <= 1e-6:
            continue
        events += 1
        repaid, total[d] = repaid + amount, total[d] + amount
        out.sizes[
            at.block, s, 0, _bin(amount) if amount == owed else min(max(int(BINS_PER_LOG * log_amount), 0), BINS - 1)
        ] += share
        for j in range(high - low):
            if rest > 1e-6 and balance[j, d] > saved[j, d] and t < _year_of(p.months_left[low + j]):
                out.by_type[at.block, s, 1, p.kind[low + j]] += share * (rest == amount)
                paid = min(rest, balance[j, d] - saved[j, d])
                balance[j, d], was_repaid[j, d], rest = balance[j, d] - paid, 1.0, rest - paid
    out.by_year[at.block, s, 8, t] += share * events
    out.by_year[at.block, s, 9, t] += share * repaid


@inner(fastmath=REORDER)
def _pay(factors: np.ndarray, n: int, j: int, w: Work) -> tuple[float, float]:
    """One part's year in every lane. Returns the sums of its opening balances and of its payments."""
    rate, principal, on_balance, on_saved = factors[RATE], factors[PRINCIPAL], factors[ON_BALANCE], factors[ON_SAVED]
    balance, saved, gross = w.held[0, j], w.held[1, j], w.lanes[6]
    debt = paid = 0.0
    kept = 1.0 * (on_saved > 0)  # An investment loan's deposits are no savings against its debt.
    for d in range(n):
        opening = balance[d]
        deposit = max(opening * on_balance - saved[d] * on_saved, 0.0)
        payment = opening * (rate + principal) + deposit
        gross[d] += payment
        balance[d], saved[d] = opening - opening * principal, kept * (saved[d] * (1 + rate) + deposit)
        debt, paid = debt + opening, paid + payment
    return debt, paid


@inner(fastmath=REORDER)
def _close_year(n: int, limit: float, w: Work) -> float:
    gross, all_gross, ever, over = w.lanes[6], w.lanes[7], w.lanes[8], 0.0
    for d in range(n):
        above = 1.0 * (gross[d] >= limit)
        all_gross[d], ever[d], over, gross[d] = all_gross[d] + gross[d], max(ever[d], above), over + above, 0.0
    return over


@inner()
def _run(p: Parts, who: Borrowers, how: Behaviour, repays: bool, rules: Rules, at: Place, w: Work, out: Tally) -> None:
    b, s, n = at.borrower, at.shock, at.lanes
    low, high, share, years = who.first[b], who.first[b + 1], 1.0 / rules.draws if repays else 1.0, 0
    by_year, by_type, own = out.by_year[at.block, s], out.by_type[at.block, s], out.by_borrower[s]
    total, gross, all_gross, ever = w.lanes[5], w.lanes[6], w.lanes[7], w.lanes[8]
    for d in range(n):
        total[d] = gross[d] = all_gross[d] = ever[d] = 0.0
    for j in range(high - low):
        years = max(years, min(_year_of(p.months_left[low + j]), len(w.income)))
        for d in range(n):
            w.held[0, j, d], w.held[1, j, d], w.held[2, j, d] = p.balance[low + j], p.saved[low + j], 0.0
    for t in range(years):
        if repays:
            _repay(p, who, how, rules, at, t, w, out)
        payments = 0.0
        for j in range(high - low):
            left = _year_of(p.months_left[low + j])
            if t < left:
                debt, paid = _pay(w.plan[s, j, t], n, j, w)
                interest = debt * w.plan[s, j, t, RATE]
                net = paid - rules.tax * interest * (t < p.relief_years[low + j])
                for row, value in enumerate((paid, net, interest, debt)):
                    by_year[row, t] += share * value
                by_type[0, p.kind[low + j]] += share * paid / min(left, len(w.income))
                payments, own[1, b] = payments + paid, own[1, b] + share * net / years
        over = _close_year(n, rules.limit * w.income[t], w)
        by_year[4, t] += share * n
        if w.income[t] > 0:
            for row, value in enumerate((1.0 * n, payments / w.income[t], over)):
                by_year[5 + row, t] += share * value
            own[5, b] += share * payments / w.income[t] * (t == 0)
    for d in range(n):
        own[0, b] += share * all_gross[d] / years
        own[2, b] += share * (all_gross[d] / years) ** 2
        own[3, b] += share * ever[d]
        if repays:
            own[4, b] += share * (total[d] > 0)
            out.sizes[at.block, s, 1, _bin(total[d])] += share
            for j in range(high - low):
                by_type[2, p.kind[low + j]] += share * w.held[2, j, d]


@inner()
def _block(
    p: Parts, who: Borrowers, how: Behaviour, shocks: Shocks, rules: Rules, block: int, w: Work, out: Tally
) -> None:
    drawn = False
    for repays in shocks.repayments:
        drawn |= repays
    for b in range(block * BLOCK, min((block + 1) * BLOCK, len(who.unit))):
        _incomes(who, b, rules, w.income)
        years = 0
        for i in range(who.first[b], who.first[b + 1]):
            years = max(years, min(_year_of(p.months_left[i]), len(w.income)))
            for s in range(len(shocks.rates)):
                _plan(p, i, shocks, s, rules, w.plan[s, i - who.first[b]])
        for first in range(0, rules.draws if drawn else 1, LANES):
            n = min(LANES, rules.draws - first)
            for t in range(years if drawn else 0):
                z = w.z[t]
                for d in range(n):
                    z[d] = normal(how.event_key, who.unit[b], first + d, t)
            for s in range(len(shocks.rates)):
                repays = shocks.repayments[s]
                if repays or first == 0:
                    _run(p, who, how, repays, rules, Place(block, b, s, first, n if repays else 1), w, out)


@kernel()
def _work(who: Borrowers, how: Behaviour, shocks: Shocks, block: int) -> Work:
    count, years = shocks.rates.shape[:2]
    parts = np.diff(who.first[block * BLOCK : (block + 1) * BLOCK + 1]).max()
    by_lane = np.zeros((years, LANES)), np.zeros((3, parts, LANES)), np.zeros((4, LANES)), np.zeros((9, LANES))
    return Work(
        np.zeros((count, parts, years, 5)),
        np.zeros(years),
        *by_lane,
        np.zeros(LANES, np.uint64),
        np.zeros(len(how.powers)),
    )


@kernel(parallel=True)
def simulate_payments(p: Parts, who: Borrowers, how: Behaviour, shocks: Shocks, rules: Rules, out: Tally) -> None:
    for block in prange(len(out.by_year)):
        _block(p, who, how, shocks, rules, np.int64(block), _work(who, how, shocks, np.int64(block)), out)
