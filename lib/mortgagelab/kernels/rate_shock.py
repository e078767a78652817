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
from mortgagelab.kernels.lanes import exp
from mortgagelab.kernels.special import normal_quantiles
from mortgagelab.kernels.stream import replicated, uniform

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
IO, COUPON, LTV, UNDERWATER, CONSTANT, PRODUCT = range(6)  # what of the state a term multiplies
# In one record, the compiler can see that its arrays do not overlap.
_BY_LANE = "owing group u whether size amount log_amount all_repaid year_gross all_gross was_over"
LANE_STATE = np.dtype(
    [
        *((name, float, LANES) for name in _BY_LANE.split()),
        ("state", float, (4, LANES)),
        ("chosen", np.int64, LANES),
        ("slopes", float, (2, 6)),
    ],
    align=True,
)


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
    lanes: np.ndarray  # one LANE_STATE
    house_prices: np.ndarray  # (year,)
    over_anyway: np.ndarray  # (without and with repayments, lane): whether the base reaches the limit
    slot: np.ndarray  # (term,): IO to PRODUCT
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


@inner(forceinline=True)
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
    x = w.lanes[0]
    for d in range(n):
        x.state[IO, d] = x.state[COUPON, d] = x.owing[d] = x.group[d] = 0.0
    for j in range(high - low):
        if t < p.years_left[low + j]:
            balance, coupon = w.held[BALANCE, j], w.plan[s, j, t, RATE]
            is_io = 1.0 * ((p.kind[low + j] == INTEREST_ONLY) | (p.kind[low + j] == BULLET))
            for d in range(n):
                owing = balance[d]
                x.owing[d] += owing
                x.state[IO, d] += is_io * owing
                x.state[COUPON, d] += coupon * owing
    per_house = 1 / house
    for d in range(n):
        owing = x.owing[d]
        inverse = 1 / (owing if owing > 1e-9 else 1e-9)
        x.state[IO, d], x.state[COUPON, d] = x.state[IO, d] * inverse, x.state[COUPON, d] * inverse
        x.state[LTV, d], x.state[UNDERWATER, d] = owing * per_house, 1.0 if owing > house else 0.0
    for e in range(len(rules.group_edges)):
        edge = rules.group_edges[e]
        for d in range(n):
            x.group[d] += 1.0 if x.state[IO, d] >= edge else 0.0


@inner(forceinline=True)
def _term_factors(how: Behaviour, age: float, maturity: float, reset: float, factor: np.ndarray) -> None:
    for k in range(len(factor)):
        product = 1.0
        for _ in range(how.powers[k, 4]):
            product *= age
        for _ in range(how.powers[k, 5]):
            product *= maturity
        for _ in range(how.powers[k, 6]):
            product *= reset
        factor[k] = product


@inner(fastmath=REORDER, forceinline=True)
def _group_indices(how: Behaviour, b: int, g: int, n: int, w: Work) -> None:
    """Both equations of the hurdle in the lanes of group g: what is linear in the state at once, and then each product."""
    x = w.lanes[0]
    for slot in range(PRODUCT + 1):
        x.slopes[0, slot] = x.slopes[1, slot] = 0.0
    for k in range(len(w.factor)):
        x.slopes[0, w.slot[k]] += how.coefficient[b, 0, g, k] * w.factor[k]
        x.slopes[1, w.slot[k]] += how.coefficient[b, 1, g, k] * w.factor[k]
    for d in range(n):
        whether, size, own = x.slopes[0, CONSTANT], x.slopes[1, CONSTANT], x.group[d] == g
        for m in range(4):
            whether, size = whether + x.slopes[0, m] * x.state[m, d], size + x.slopes[1, m] * x.state[m, d]
        x.whether[d], x.size[d] = whether if own else x.whether[d], size if own else x.size[d]
    for k in range(len(w.factor)):
        if w.slot[k] == PRODUCT:
            for d in range(n):
                x.u[d] = w.factor[k] if x.group[d] == g else 0.0
            for m in range(4):
                for _ in range(how.powers[k, m]):
                    for d in range(n):
                        x.u[d] *= x.state[m, d]
            whether, size = how.coefficient[b, 0, g, k], how.coefficient[b, 1, g, k]
            for d in range(n):
                x.whether[d] += whether * x.u[d]
                x.size[d] += size * x.u[d]


@inner(forceinline=True)
def _indices(how: Behaviour, b: int, n: int, w: Work) -> None:
    """The lanes are mostly in one group."""
    x, present = w.lanes[0], 0
    for d in range(n):
        present |= 1 << int(np.int32(x.group[d]))
    for g in range(how.coefficient.shape[2]):
        if present >> g & 1:
            _group_indices(how, b, g, n, w)


@inner(forceinline=True)
def _amounts(how: Behaviour, unit: np.uint64, first_draw: int, t: int, n: int, w: Work) -> int:
    """Lists the lanes that repay in `chosen`, each with its `amount` and the log of that. Returns how many they are."""
    x, z, count = w.lanes[0], w.z[t], 0
    for d in range(n):  # without a branch, which would be guessed wrong too often
        x.chosen[count] = d
        count += (z[d] < x.whether[d]) & (x.owing[d] > 1e-6)
    if count:
        for c in range(count):
            x.u[c] = uniform(how.amount_key, unit, first_draw + x.chosen[c], t)
        normal_quantiles(x.u, count, x.log_amount)
        for c in range(count):
            x.log_amount[c] = x.size[x.chosen[c]] + how.sigma[int(x.group[x.chosen[c]])] * x.log_amount[c]
        for c in range(count):
            x.amount[c] = exp(x.log_amount[c])
    return count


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
    _update_state(p, low, high, s, t, who.house[b] * w.house_prices[t], n, rules, w)
    _term_factors(how, who.age[b] + t, maturity, reset, w.factor)
    _indices(how, b, n, w)
    x, count = w.lanes[0], _amounts(how, who.unit[b], at.first_draw, t, n, w)
    balance, saved, was_repaid = w.held[BALANCE], w.held[SAVED], w.held[WAS_REPAID]
    total, repaid, events = x.all_repaid, 0.0, 0
    open_until = p.years_to_maturity if rules.first_part_only else p.years_left
    for c in range(count):
        d, log_amount = x.chosen[c], x.log_amount[c]
        owed = 0.0  # what the savings do not yet cover
        for j in range(high - low):
            if t < open_until[low + j] and not (rules.first_part_only and owed > 1e-6):
                owed += max(balance[j, d] - saved[j, d], 0.0)
        rest = amount = min(x.amount[c], owed)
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
    balance, saved, gross = w.held[BALANCE, j], w.held[SAVED, j], w.lanes[0].year_gross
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
    x = w.lanes[0]
    gross, all_gross, ever, over = x.year_gross, x.all_gross, x.was_over, 0.0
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


@inner(forceinline=True)
def _run(p: Parts, who: Borrowers, how: Behaviour, repays: bool, rules: Rules, at: Place, w: Work, out: Tally) -> None:
    b, s, n = at.borrower, at.shock, at.lanes
    low, high, years = who.first[b], who.first[b + 1], 0
    share = 1.0 / rules.draws if repays else 1.0
    by_year, by_type, own = out.by_year[at.block, s], out.by_type[at.block, s], out.by_borrower[s]
    x = w.lanes[0]
    total, gross, all_gross, ever = x.all_repaid, x.year_gross, x.all_gross, x.was_over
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
                by_year[GROSS, t] += share * paid
                by_year[NET, t] += share * net
                by_year[INTEREST, t] += share * interest
                by_year[DEBT, t] += share * debt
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
            ratio = share * payments / w.income[t]
            by_year[WITH_INCOME, t] += share * n
            by_year[RATIOS, t] += ratio
            by_year[OVER_LIMIT, t] += share * over
            own[FIRST_RATIO, b] += ratio * (t == 0)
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
                replicated(how.event_key, who.unit[b], first, t, n, w.lanes[0].u)
                normal_quantiles(w.lanes[0].u, n, w.z[t])
            for s in range(len(shocks.rates)):
                repays = shocks.repayments[s]
                if repays:
                    _run(p, who, how, True, rules, Place(block, b, s, first, n), w, out)
                elif first == 0:  # A call of its own, in which the compiler drops the loops over lanes.
                    _run(p, who, how, False, rules, Place(block, b, s, 0, 1), w, out)


@inner()
def _slot(powers: np.ndarray) -> int:
    slot = CONSTANT
    for m in range(4):
        if powers[m]:
            slot = m if slot == CONSTANT and powers[m] == 1 else PRODUCT
    return slot


@kernel()
def _work(who: Borrowers, how: Behaviour, shocks: Shocks, rules: Rules, block: int) -> Work:
    count, years = shocks.rates.shape[:2]
    parts = np.diff(who.first[block * BLOCK : (block + 1) * BLOCK + 1]).max()
    return Work(
        plan=np.zeros((count, parts, years, RESET_IN + 1)),
        income=np.zeros(years),
        z=np.zeros((years, LANES)),
        held=np.zeros((WAS_REPAID + 1, parts, LANES)),
        lanes=np.zeros(1, LANE_STATE),
        house_prices=np.array([(1 + rules.house_growth) ** t for t in range(years)]),
        over_anyway=np.zeros((2, LANES)),
        slot=np.array([_slot(how.powers[k]) for k in range(len(how.powers))], np.uint64),
        factor=np.zeros(len(how.powers)),
    )


@kernel(parallel=True)
def simulate_payments(p: Parts, who: Borrowers, how: Behaviour, shocks: Shocks, rules: Rules, out: Tally) -> None:
    for block in prange(len(out.by_year)):
        _block(p, who, how, shocks, rules, np.int64(block), _work(who, how, shocks, rules, np.int64(block)), out)
