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
from mortgagelab.kernels.special import normal_quantiles
from mortgagelab.kernels.stream import normal, replicated

BLOCK, LANES, BINS = 128, 128, 400
BINS_PER_LOG = 25.0
# What a term of the hurdle may depend on, and moves in the simulation. The first four differ between draws.
MOVING = ("io_share", "rate", "ltv", "underwater", "age", "years_to_maturity", "years_to_reset")
# The rows of the tallies, and then those of the work arrays.
GROSS, NET, INTEREST, DEBT, BORROWERS, WITH_INCOME, RATIOS, OVER_LIMIT, REPAYMENTS, REPAID, DUE, DUE_RETIRED = range(12)
BY_YEAR = range(12)
BY_TYPE = MEAN_GROSS, PAID_FIRST, PARTS_REPAID = range(3)
BY_BORROWER = OWN_GROSS, OWN_NET, GROSS_SQUARED, EVER_OVER, EVER_REPAID, FIRST_RATIO, PUSHED_OVER = range(7)
SIZES = EACH, IN_ALL = range(2)  # a repayment, and a borrower's total
RATE, PRINCIPAL, ON_BALANCE, ON_SAVED, RESET_IN = range(5)
BALANCE, SAVED, WAS_REPAID = range(3)
OWING, SCRATCH, BY_GROUP, WHETHER, SIZE, ALL_REPAID, YEAR_GROSS, ALL_GROSS, WAS_OVER = range(9)


class Parts(NamedTuple):
    """Sorted by borrower, and then in the order in which they are repaid."""

    kind: np.ndarray
    balance: np.ndarray
    saved: np.ndarray
    balloon: np.ndarray
    rate: np.ndarray
    months_left: np.ndarray
    years_left: np.ndarray  # whole ones, and at least 1; to the horizon if it rolls over
    years_to_maturity: np.ndarray
    months_fixed: np.ndarray  # infinite if fixed for life
    reset_months: np.ndarray
    relief: np.ndarray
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
    """The first is the base. If any has repayments, the second is the base with them."""

    rates: np.ndarray  # (shock, year, row, column); NaN leaves the rate as it is
    repayments: np.ndarray
    longer_months: np.ndarray
    at_once: np.ndarray
    amortises: np.ndarray


class Rules(NamedTuple):
    period_edges: np.ndarray
    group_edges: np.ndarray
    income_growth: float
    pension_share: float
    house_growth: float
    limit: float
    linear_as_annuity: bool
    first_part_only: bool
    draws: int


class Tally(NamedTuple):
    by_year: np.ndarray  # (block, shock, BY_YEAR, year)
    by_type: np.ndarray  # (block, shock, BY_TYPE, type)
    sizes: np.ndarray  # (block, shock, SIZES, bin)
    by_borrower: np.ndarray  # (shock, BY_BORROWER, borrower)


class Work(NamedTuple):
    plan: np.ndarray  # (shock, part, year, RATE to RESET_IN)
    income: np.ndarray  # (year,)
    z: np.ndarray  # (year, lane)
    held: np.ndarray  # (BALANCE to WAS_REPAID, part, lane)
    state: np.ndarray  # (the first four of MOVING, lane)
    lanes: np.ndarray  # (OWING to WAS_OVER, lane)
    over_anyway: np.ndarray  # (without and with repayments, lane): whether the base reaches the limit
    group: np.ndarray  # (lane,)
    factor: np.ndarray  # (term,)


@inner(forceinline=True)
def _principal_share(kind: int, sinking: float, years_left: int) -> float:
    if kind == ANNUITY:
        return sinking
    return 1 / years_left if kind == LINEAR else 0.0


@inner(forceinline=True)
def _deposit_shares(kind: int, sinking: float, annuity: float, investment: float) -> tuple[float, float]:
    """A year's deposit is the first share of the balance, less the second of the savings."""
    if kind in (SAVINGS, LIFE):
        return sinking, 1 / annuity
    return investment if kind == INVESTMENT else 0.0, 0.0


@inner()
def _plan(p: Parts, i: int, shocks: Shocks, s: int, rules: Rules, plan: np.ndarray) -> None:
    """A part's factors in each year of a shock."""
    kind = p.kind[i] if shocks.amortises[s] else INTEREST_ONLY
    kind = ANNUITY if kind == LINEAR and rules.linear_as_annuity else kind
    period, left, rate = p.reset_months[i] + shocks.longer_months[s], p.years_left[i], p.rate[i]
    reset = 0.0 if shocks.at_once[s] else p.months_fixed[i] + shocks.longer_months[s]
    row, factor = 0, 0.0
    for edge in rules.period_edges:
        row += period > edge
    for t in range(min(left, len(plan))):
        before = rate
        plan[t, RESET_IN] = max(min(reset, p.months_left[i]) / 12 - t, 0.0)
        if t == p.years_to_maturity[i]:  # It rolls over into a new loan.
            reset = 12.0 * t + 1
        if reset <= 12 * (t + 1) and (reset < p.months_left[i] or reset <= 0 or t >= p.years_to_maturity[i]):
            offered = shocks.rates[s, t, row, p.column[i]]
            rate = rate if math.isnan(offered) else offered
            reset += period * ((12 * (t + 1) - reset) // period + 1)
        factor = annuity_factor(rate, left - t) if t == 0 or rate != before else factor * (1 + rate) - 1
        sinking = 1 / factor - rate  # what a year must set aside of a debt that is to be cleared by maturity
        plan[t, RATE] = rate
        plan[t, PRINCIPAL] = _principal_share(kind, sinking, left - t)
        plan[t, ON_BALANCE], plan[t, ON_SAVED] = _deposit_shares(kind, sinking, factor, p.deposit_share[i])


@inner()
def _incomes(who: Borrowers, b: int, rules: Rules, income: np.ndarray) -> None:
    income[0] = who.income[b]
    for t in range(1, len(income)):
        growth = rules.pension_share if who.age[b] + t >= who.pension_age[b] else 1 + rules.income_growth
        was_retired = who.age[b] + t - 1 >= who.pension_age[b]
        income[t] = income[t - 1] * (1.0 if was_retired else growth)


@inner(fastmath=REORDER, forceinline=True)
def _update_state(p: Parts, low: int, high: int, s: int, t: int, house: float, n: int, rules: Rules, w: Work) -> None:
    io, rate, ltv, underwater = w.state[0], w.state[1], w.state[2], w.state[3]
    debt, group = w.lanes[OWING], w.group
    for d in range(n):
        io[d] = rate[d] = debt[d] = 0.0
        group[d] = 0
    for j in range(high - low):
        if t < p.years_left[low + j]:
            balance, coupon = w.held[BALANCE, j], w.plan[s, j, t, RATE]
            is_io = 1.0 * (p.kind[low + j] in (INTEREST_ONLY, BULLET))
            for d in range(n):
                debt[d] += balance[d]
                io[d] += is_io * balance[d]
                rate[d] += coupon * balance[d]
    per_house = 1 / house
    for d in range(n):
        owing = debt[d]
        inverse = 1 / max(owing, 1e-9)
        io[d], rate[d] = io[d] * inverse, rate[d] * inverse
        ltv[d], underwater[d] = owing * per_house, 1.0 * (owing > house)
    for edge in rules.group_edges:
        for d in range(n):
            group[d] += io[d] >= edge


@inner(forceinline=True)
def _term_factors(how: Behaviour, age: float, maturity: float, reset: float, factor: np.ndarray) -> None:
    for k in range(len(factor)):
        factor[k] = 1.0
        for m, value in enumerate((age, maturity, reset)):
            for _ in range(how.powers[k, 4 + m]):
                factor[k] *= value


@inner(fastmath=REORDER, forceinline=True)
def _group_index(how: Behaviour, coefficient: np.ndarray, n: int, w: Work, index: np.ndarray) -> None:
    """One group's equation in every lane. Terms that follow each other with the same powers of the state are taken together."""
    powers, term, slope = how.powers, w.lanes[SCRATCH], 0.0
    for d in range(n):
        index[d] = 0.0
    for k in range(len(w.factor)):
        slope += coefficient[k] * w.factor[k]
        alike, degree, only = k + 1 < len(w.factor), 0, 0
        for m in range(4):
            alike = alike and powers[k + 1, m] == powers[k, m]
            degree, only = degree + powers[k, m], m if powers[k, m] else only
        if alike:
            continue
        values = w.state[only] if degree == 1 else term
        for d in range(0 if degree == 1 else n):
            term[d] = 1.0
        for m in range(4 if degree > 1 else 0):
            for _ in range(powers[k, m]):
                for d in range(n):
                    term[d] *= w.state[m, d]
        for d in range(n):
            index[d] += slope * values[d]
        slope = 0.0


@inner(forceinline=True)
def _index(how: Behaviour, b: int, equation: int, n: int, w: Work, index: np.ndarray) -> None:
    """An equation of the hurdle in every lane. The lanes are mostly in one group."""
    lowest, highest, other = w.group[0], w.group[0], w.lanes[BY_GROUP]
    for d in range(n):
        lowest, highest = min(lowest, w.group[d]), max(highest, w.group[d])
    for g in range(lowest, highest + 1):
        _group_index(how, how.coefficient[b, equation, g], n, w, index if g == lowest else other)
        for d in range(0 if g == lowest else n):
            index[d] = other[d] if w.group[d] == g else index[d]


@inner(forceinline=True)
def _bin(log_amount: float) -> int:
    return min(max(int(BINS_PER_LOG * log_amount), 0), BINS - 1)


class Place(NamedTuple):
    block: int
    borrower: int
    shock: int
    first_draw: int
    lanes: int


@inner(forceinline=True)
def _repay(p: Parts, who: Borrowers, how: Behaviour, rules: Rules, at: Place, t: int, w: Work, out: Tally) -> None:
    """A year's voluntary repayments in every lane: the probit says whether, and the log-normal how much."""
    b, s, n = at.borrower, at.shock, at.lanes
    low, high, share = who.first[b], who.first[b + 1], 1.0 / rules.draws
    maturity = reset = math.inf  # the earliest of the parts that still run (footnote 14)
    for j in range(high - low):
        if t < p.years_left[low + j]:
            maturity = min(maturity, max(p.months_left[low + j] / 12 - t, 0.0))
            reset = min(reset, w.plan[s, j, t, RESET_IN])
    _update_state(p, low, high, s, t, who.house[b] * (1 + rules.house_growth) ** t, n, rules, w)
    _term_factors(how, who.age[b] + t, maturity, reset, w.factor)
    debt, whether, size, z = w.lanes[OWING], w.lanes[WHETHER], w.lanes[SIZE], w.z[t]
    _index(how, b, 0, n, w, whether)
    _index(how, b, 1, n, w, size)
    chosen, count = w.lanes[SCRATCH], 0
    for d in range(n):  # without a branch, which would be guessed wrong too often
        chosen[count] = d
        count += (z[d] < whether[d]) & (debt[d] > 1e-6)
    balance, saved, was_repaid = w.held[BALANCE], w.held[SAVED], w.held[WAS_REPAID]
    total, repaid, events = w.lanes[ALL_REPAID], 0.0, 0
    open_until = p.years_to_maturity if rules.first_part_only else p.years_left
    for c in range(count):
        d = int(chosen[c])
        log_amount = size[d] + how.sigma[w.group[d]] * normal(how.amount_key, who.unit[b], at.first_draw + d, t)
        owed = 0.0  # what the savings do not yet cover
        for j in range(high - low):
            if t < open_until[low + j] and not (rules.first_part_only and owed > 1e-6):
                owed += max(balance[j, d] - saved[j, d], 0.0)
        rest = amount = min(math.exp(log_amount), owed)
        if amount <= 1e-6:
            continue
        events += 1
        repaid += amount
        total[d] += amount
        size_bin = _bin(math.log(max(amount, 1.0))) if amount == owed else _bin(log_amount)
        out.sizes[at.block, s, EACH, size_bin] += share
        for j in range(high - low):
            if rest > 1e-6 and balance[j, d] > saved[j, d] and t < open_until[low + j]:
                out.by_type[at.block, s, PAID_FIRST, p.kind[low + j]] += share * (rest == amount)
                paid = min(rest, balance[j, d] - saved[j, d])
                balance[j, d] -= paid
                rest -= paid
                was_repaid[j, d] = 1.0
    out.by_year[at.block, s, REPAYMENTS, t] += share * events
    out.by_year[at.block, s, REPAID, t] += share * repaid


@inner(fastmath=REORDER, forceinline=True)
def _pay(factors: np.ndarray, balloon: float, n: int, j: int, w: Work) -> tuple[float, float]:
    """One part's year in every lane. Returns the sums of its opening balances and of its payments."""
    rate, principal, on_balance, on_saved = factors[RATE], factors[PRINCIPAL], factors[ON_BALANCE], factors[ON_SAVED]
    balance, saved, gross = w.held[BALANCE, j], w.held[SAVED, j], w.lanes[YEAR_GROSS]
    debt = paid = 0.0
    kept = 1.0 * (on_saved > 0)  # An investment loan's deposits are no savings against its debt.
    for d in range(n):
        opening, savings = balance[d], saved[d]
        deposit = max(opening * on_balance - savings * on_saved, 0.0)
        repaid = max(opening - balloon, 0.0) * principal
        payment = opening * rate + repaid + deposit
        gross[d] += payment
        balance[d] = opening - repaid
        saved[d] = kept * (savings * (1 + rate) + deposit)
        debt, paid = debt + opening, paid + payment
    return debt, paid


@inner(fastmath=REORDER, forceinline=True)
def _close_year(n: int, limit: float, w: Work) -> float:
    """Returns the number of lanes whose payments reach the limit."""
    gross, all_gross, ever, over = w.lanes[YEAR_GROSS], w.lanes[ALL_GROSS], w.lanes[WAS_OVER], 0.0
    for d in range(n):
        above = 1.0 * (gross[d] >= limit)
        over += above
        all_gross[d], ever[d] = all_gross[d] + gross[d], max(ever[d], above)
        gross[d] = 0.0
    return over


@inner(forceinline=True)
def _left_at_maturity(kind: int, balance: np.ndarray, n: int) -> float:
    """Over the lanes. A pot is counted on to repay its loan."""
    total = 0.0
    for d in range(0 if kind in (SAVINGS, LIFE, INVESTMENT) else n):
        total += balance[d] * (balance[d] > 1e-4)
    return total


@inner()
def _run(p: Parts, who: Borrowers, how: Behaviour, repays: bool, rules: Rules, at: Place, w: Work, out: Tally) -> None:
    b, s, n = at.borrower, at.shock, at.lanes
    low, high, years = who.first[b], who.first[b + 1], 0
    share = 1.0 / rules.draws if repays else 1.0
    by_year, by_type, own = out.by_year[at.block, s], out.by_type[at.block, s], out.by_borrower[s]
    total, gross, all_gross, ever = w.lanes[ALL_REPAID], w.lanes[YEAR_GROSS], w.lanes[ALL_GROSS], w.lanes[WAS_OVER]
    for d in range(n):
        total[d] = gross[d] = all_gross[d] = ever[d] = 0.0
    for j in range(high - low):
        years = max(years, min(p.years_left[low + j], len(w.income)))
        for d in range(n):
            w.held[BALANCE, j, d], w.held[SAVED, j, d] = p.balance[low + j], p.saved[low + j]
            w.held[WAS_REPAID, j, d] = 0.0
    for t in range(years):
        if repays:
            _repay(p, who, how, rules, at, t, w, out)
        payments = 0.0
        for j in range(high - low):
            left = p.years_left[low + j]
            if t < left:
                debt, paid = _pay(w.plan[s, j, t], p.balloon[low + j], n, j, w)
                interest = debt * w.plan[s, j, t, RATE]
                net = paid - p.relief[low + j] * interest * (t < p.relief_years[low + j])
                for row, value in enumerate((paid, net, interest, debt)):
                    by_year[GROSS + row, t] += share * value
                by_type[MEAN_GROSS, p.kind[low + j]] += share * paid / min(left, len(w.income))
                if t + 1 == p.years_to_maturity[low + j]:
                    due = share * _left_at_maturity(p.kind[low + j], w.held[BALANCE, j], n)
                    by_year[DUE, t] += due
                    by_year[DUE_RETIRED, t] += due * (who.age[b] + p.months_left[low + j] / 12 >= who.pension_age[b])
                own[OWN_NET, b] += share * net / years
                payments += paid
        over = _close_year(n, rules.limit * w.income[t], w)
        by_year[BORROWERS, t] += share * n
        if w.income[t] > 0:
            for row, value in enumerate((1.0 * n, payments / w.income[t], over)):
                by_year[WITH_INCOME + row, t] += share * value
            own[FIRST_RATIO, b] += share * payments / w.income[t] * (t == 0)
    anyway = w.over_anyway[int(repays)]
    for d in range(n):
        if s == int(repays):  # The base, which runs first.
            anyway[d] = ever[d]
        own[PUSHED_OVER, b] += share * ever[d] * (1.0 - anyway[d])
        own[OWN_GROSS, b] += share * all_gross[d] / years
        own[GROSS_SQUARED, b] += share * (all_gross[d] / years) ** 2
        own[EVER_OVER, b] += share * ever[d]
        if repays:
            own[EVER_REPAID, b] += share * (total[d] > 0)
            out.sizes[at.block, s, IN_ALL, _bin(math.log(max(total[d], 1.0)))] += share
            for j in range(high - low):
                by_type[PARTS_REPAID, p.kind[low + j]] += share * w.held[WAS_REPAID, j, d]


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
            years = max(years, min(p.years_left[i], len(w.income)))
            for s in range(len(shocks.rates)):
                _plan(p, i, shocks, s, rules, w.plan[s, i - who.first[b]])
        for first in range(0, rules.draws if drawn else 1, LANES):
            n = min(LANES, rules.draws - first)
            for t in range(years if drawn else 0):
                replicated(how.event_key, who.unit[b], first, t, n, w.lanes[SCRATCH])
                normal_quantiles(w.lanes[SCRATCH], n, w.z[t])
            for s in range(len(shocks.rates)):
                repays = shocks.repayments[s]
                if repays or first == 0:
                    _run(p, who, how, repays, rules, Place(block, b, s, first, n if repays else 1), w, out)


@kernel()
def _work(who: Borrowers, how: Behaviour, shocks: Shocks, block: int) -> Work:
    count, years = shocks.rates.shape[:2]
    parts = np.diff(who.first[block * BLOCK : (block + 1) * BLOCK + 1]).max()
    return Work(
        plan=np.zeros((count, parts, years, RESET_IN + 1)),
        income=np.zeros(years),
        z=np.zeros((years, LANES)),
        held=np.zeros((WAS_REPAID + 1, parts, LANES)),
        state=np.zeros((4, LANES)),
        lanes=np.zeros((WAS_OVER + 1, LANES)),
        over_anyway=np.zeros((2, LANES)),
        group=np.zeros(LANES, np.int32),
        factor=np.zeros(len(how.powers)),
    )


@kernel(parallel=True)
def simulate_payments(p: Parts, who: Borrowers, how: Behaviour, shocks: Shocks, rules: Rules, out: Tally) -> None:
    for block in prange(len(out.by_year)):
        _block(p, who, how, shocks, rules, np.int64(block), _work(who, how, shocks, np.int64(block)), out)
