"""Borrowers' payments under a rate shock, with voluntary repayments at the start of each year (Mastrogiacomo, 2018, section 4.2).

Each part's plan is worked out once a borrower, and the draws then run side by side in a fixed number of lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import BULLET, INTEREST_ONLY, INVESTMENT, LIFE, SAVINGS
from mortgagelab.kernels.contracts import LOAN
from mortgagelab.kernels.expressions import load_static, new_values
from mortgagelab.kernels.jit import REORDER, in_threads, inner, kernel
from mortgagelab.kernels.payment_plans import MONTH, MONTHS_SHOWN, YEAR, Shocks, Year, plan_by_month, plan_by_year
from mortgagelab.kernels.records import dtype_of
from mortgagelab.kernels.special import normal_quantiles
from mortgagelab.kernels.stream import replicated
from mortgagelab.kernels.voluntary_repayments import (
    AGE,
    DEBT as OWING,
    DRAWS,
    IO_SHARE,
    LANES,
    RATE,
    TO_MATURITY,
    TO_RESET,
    YEAR as CALENDAR_YEAR,
    Hurdle,
    amounts,
    finish_state,
    indices,
    set_state,
)

BLOCK, BINS = 128, 400
BINS_PER_LOG = 25.0
# The rows of the tallies. COUPONS and MEAN_DEBT give the mean rate.
BY_MONTH = GROSS, COUPONS, DEBT = range(3)
NET, MEAN_DEBT, BORROWERS, WITH_INCOME, RATIOS, OVER_LIMIT, REPAYMENTS, REPAID, DUE, DUE_RETIRED, UNDEFINED = range(
    3, 14
)
BY_YEAR = range(14)
BY_TYPE = MEAN_GROSS, PAID_FIRST, PARTS_REPAID = range(3)
BY_BORROWER = OWN_GROSS, OWN_NET, GROSS_SQUARED, EVER_OVER, EVER_REPAID, FIRST_RATIO, PUSHED_OVER = range(7)
SIZES = EACH, IN_ALL = range(2)  # a repayment, and a borrower's total


class Held:
    """A part, by lane."""

    balance: np.ndarray
    saved: np.ndarray
    was_repaid: np.ndarray


class Totals:
    """A borrower, by lane."""

    repaid: np.ndarray
    year_gross: np.ndarray
    gross: np.ndarray
    was_over: np.ndarray  # the limit of income


HELD, TOTALS = dtype_of(Held, LANES), dtype_of(Totals, LANES)


class Borrowers(NamedTuple):
    loans: np.ndarray  # sorted by borrower, and then in the order in which they are repaid
    parts: np.ndarray
    first: np.ndarray  # where each one's parts start, and the last one's end
    unit: np.ndarray
    house: np.ndarray
    age: np.ndarray
    income: np.ndarray
    pension_age: np.ndarray


class Rules(NamedTuple):
    income_growth: float
    pension_share: float
    house_growth: float
    limit: float
    first_year: float  # in the calendar, at its end
    first_part_only: bool
    draws: int


class Tally(NamedTuple):
    by_year: np.ndarray  # (block, shock, BY_YEAR, year)
    by_month: np.ndarray  # (block, shock, BY_MONTH, month)
    by_type: np.ndarray  # (block, shock, BY_TYPE, type)
    sizes: np.ndarray  # (block, shock, SIZES, bin)
    by_borrower: np.ndarray  # (shock, BY_BORROWER, borrower)


class Scratch(NamedTuple):
    """A thread's working space, for one borrower at a time."""

    years: np.ndarray  # (shock, part, year)
    months: np.ndarray  # (shock, part, month)
    rolled: np.ndarray  # one loan
    held: np.ndarray  # (part,)
    totals: np.ndarray  # one
    draws: np.ndarray  # one
    chosen: np.ndarray  # (lane,)
    values: np.ndarray  # of the hurdle's terms
    normal: np.ndarray  # (year, lane)
    income: np.ndarray  # (year,)
    house_prices: np.ndarray  # (year,)
    over_anyway: np.ndarray  # (without and with repayments, lane): whether the base reaches the limit


class Place(NamedTuple):
    block: int
    borrower: int
    shock: int
    plan: int
    first_draw: int
    lanes: int


@inner()
def _incomes(who: Borrowers, b: int, rules: Rules, income: np.ndarray) -> None:
    income[0] = who.income[b]
    for t in range(1, len(income)):
        growth = rules.pension_share if who.age[b] + t >= who.pension_age[b] else 1 + rules.income_growth
        was_retired = who.age[b] + t - 1 >= who.pension_age[b]
        income[t] = income[t - 1] * (1.0 if was_retired else growth)


@inner(fastmath=REORDER, forceinline=True)
def _update_state(who: Borrowers, hurdle: Hurdle, rules: Rules, at: Place, t: int, own: Scratch) -> None:
    b, n, low = at.borrower, at.lanes, who.first[at.borrower]
    owing, interest_only, coupons = own.values[OWING], own.values[IO_SHARE], own.values[RATE]
    for d in range(n):
        owing[d] = interest_only[d] = coupons[d] = 0.0
    to_maturity = to_reset = math.inf  # the earliest of the parts that still run (footnote 14)
    for j in range(who.first[b + 1] - low):
        part, year, balance = who.parts[low + j], own.years[at.plan, j, t], own.held[j].balance
        if t < part.years_left:
            to_maturity = min(to_maturity, max(who.loans[low + j].left / 12 - t, 0.0))
            to_reset, coupon = min(to_reset, year.to_reset), year.coupon
            is_interest_only = 1.0 * ((part.type == INTEREST_ONLY) | (part.type == BULLET))
            for d in range(n):
                debt = balance[d]
                owing[d] += debt
                interest_only[d] += is_interest_only * debt
                coupons[d] += coupon * debt
    finish_state(hurdle, who.house[b] * own.house_prices[t], n, own.values, own.draws[0])
    set_state(hurdle, AGE, who.age[b] + t, n, own.values)
    set_state(hurdle, CALENDAR_YEAR, rules.first_year + t, n, own.values)
    set_state(hurdle, TO_MATURITY, to_maturity, n, own.values)
    set_state(hurdle, TO_RESET, to_reset, n, own.values)


@inner(forceinline=True)
def _bin(log_amount: float) -> int:
    return min(max(int(BINS_PER_LOG * log_amount), 0), BINS - 1)


@inner(forceinline=True)
def _is_open(who: Borrowers, i: int, t: int, rules: Rules) -> bool:
    return bool(t < (who.parts[i].years_to_maturity if rules.first_part_only else who.parts[i].years_left))


@inner(forceinline=True)
def _repay(who: Borrowers, hurdle: Hurdle, rules: Rules, at: Place, t: int, own: Scratch, out: Tally) -> None:
    """A year's voluntary repayments in every lane, part by part, and never of more than the savings leave."""
    b, s, share, draws = at.borrower, at.shock, 1.0 / rules.draws, own.draws[0]
    low, high = who.first[b], who.first[b + 1]
    _update_state(who, hurdle, rules, at, t, own)
    if not indices(hurdle, b, at.lanes, own.values, draws):
        out.by_year[at.block, s, UNDEFINED, t] = 1.0
        return
    count = amounts(
        hurdle, who.unit[b], at.first_draw, t, own.normal[t, : at.lanes], own.values[OWING], draws, own.chosen
    )
    repaid, events = 0.0, 0
    for c in range(count):
        d, owed = own.chosen[c], 0.0
        for j in range(high - low):
            if _is_open(who, low + j, t, rules) and not (rules.first_part_only and owed > 1e-6):
                owed += max(own.held[j].balance[d] - own.held[j].saved[d], 0.0)
        rest = amount = min(draws.amount[c], owed)
        if amount <= 1e-6:
            continue
        events += 1
        repaid += amount
        own.totals[0].repaid[d] += amount
        size_bin = _bin(math.log(max(amount, 1.0))) if amount == owed else _bin(draws.log_amount[c])
        out.sizes[at.block, s, EACH, size_bin] += share
        for j in range(high - low):
            held = own.held[j]
            if rest > 1e-6 and held.balance[d] > held.saved[d] and _is_open(who, low + j, t, rules):
                out.by_type[at.block, s, PAID_FIRST, who.parts[low + j].type] += share * (rest == amount)
                paid = min(rest, held.balance[d] - held.saved[d])
                held.balance[d] -= paid
                held.was_repaid[d] = 1.0
                rest -= paid
    out.by_year[at.block, s, REPAYMENTS, t] += share * events
    out.by_year[at.block, s, REPAID, t] += share * repaid


@inner(fastmath=REORDER, forceinline=True)
def _pay(year: Year, balloon: float, n: int, held: Held, totals: Totals) -> tuple[float, float, float]:
    """One part's year in every lane. Returns the sums of its opening balances, its amortising ones, and its deposits."""
    interest, on_amortising, principal = year.interest, year.principal - year.interest_less, year.principal
    on_balance, on_saved, pot_growth, deposit_growth = (
        year.deposit_on_balance,
        year.deposit_on_saved,
        year.pot_growth,
        year.deposit_growth,
    )
    debt = all_amortising = deposits = 0.0
    for d in range(n):
        opening, saved = held.balance[d], held.saved[d]
        amortising, deposit = max(opening - balloon, 0.0), max(opening * on_balance - saved * on_saved, 0.0)
        totals.year_gross[d] += opening * interest + amortising * on_amortising + deposit
        held.balance[d] = opening - amortising * principal
        held.saved[d] = saved * pot_growth + deposit * deposit_growth
        debt, all_amortising, deposits = debt + opening, all_amortising + amortising, deposits + deposit
    return debt, all_amortising, deposits


@inner(forceinline=True)
def _add_months(
    months: np.ndarray, start: int, year: Year, debt: float, amortising: float, deposits: float, out: np.ndarray
) -> None:
    for m in range(start, min(start + round(12 * year.length), out.shape[1])):
        month = months[m]
        balance = debt - amortising * month.repaid
        out[GROSS, m] += balance * month.rate + amortising * month.principal + deposits * month.deposit
        out[COUPONS, m] += balance * month.coupon
        out[DEBT, m] += balance


@inner(fastmath=REORDER, forceinline=True)
def _close_year(n: int, limit: float, totals: Totals) -> float:
    """Returns the number of lanes whose payments reach the limit."""
    over = 0.0
    for d in range(n):
        above = 1.0 * (totals.year_gross[d] >= limit)
        over += above
        totals.gross[d] += totals.year_gross[d]
        totals.was_over[d] = max(totals.was_over[d], above)
        totals.year_gross[d] = 0.0
    return over


@inner(forceinline=True)
def _left_at_maturity(kind: int, balance: np.ndarray, n: int) -> float:
    """Over the lanes. A pot is counted on to repay its loan."""
    total = 0.0
    for d in range(0 if kind in (SAVINGS, LIFE, INVESTMENT) else n):
        total += balance[d] * (balance[d] > 1e-4)
    return total


@inner(forceinline=True)
def _years_run(who: Borrowers, i: int, plan: np.ndarray) -> float:
    """Within the horizon, with a share of the last one, and at least 1."""
    last = min(who.parts[i].years_left, len(plan)) - 1
    return max(float(last + plan[last].length), 1.0)


@inner(forceinline=True)
def _pay_part(who: Borrowers, at: Place, j: int, t: int, share: float, own: Scratch, out: Tally) -> tuple[float, float]:
    """Tallies a part's year, with each lane at this share. Returns its gross and net payments."""
    b, i, by_year = at.borrower, who.first[at.borrower] + j, out.by_year[at.block, at.shock]
    loan, part, year = who.loans[i], who.parts[i], own.years[at.plan, j, t]
    debt, amortising, deposits = _pay(year, loan.balloon, at.lanes, own.held[j], own.totals[0])
    debt, amortising, deposits = share * debt, share * amortising, share * deposits
    interest = debt * year.interest - amortising * year.interest_less
    gross = interest + amortising * year.principal + deposits
    net = gross - year.relief * interest
    by_year[GROSS, t] += gross
    by_year[NET, t] += net
    by_year[DEBT, t] += debt
    by_year[COUPONS, t] += debt * year.coupons - amortising * year.coupons_less
    by_year[MEAN_DEBT, t] += debt * year.length - amortising * year.length_less
    out.by_type[at.block, at.shock, MEAN_GROSS, part.type] += gross / _years_run(who, i, own.years[at.plan, j])
    _add_months(own.months[at.plan, j], 12 * t, year, debt, amortising, deposits, out.by_month[at.block, at.shock])
    if t + 1 == part.years_to_maturity:
        due = share * _left_at_maturity(loan.kind, own.held[j].balance, at.lanes)
        by_year[DUE, t] += due
        by_year[DUE_RETIRED, t] += due * (who.age[b] + loan.left / 12 >= who.pension_age[b])
    return gross, net


@inner(forceinline=True)
def _open_lanes(who: Borrowers, at: Place, by_month: bool, own: Scratch) -> float:
    """Returns the years in which any of the borrower's contracts runs."""
    low, totals, years = who.first[at.borrower], own.totals[0], 0.0
    for d in range(at.lanes):
        totals.repaid[d] = totals.year_gross[d] = totals.gross[d] = totals.was_over[d] = 0.0
    for j in range(who.first[at.borrower + 1] - low):
        held, balance = own.held[j], who.loans[low + j].balance
        saved = who.loans[low + j].saved if by_month else who.parts[low + j].saved_by_year
        years = max(years, _years_run(who, low + j, own.years[at.plan, j]))
        for d in range(at.lanes):
            held.balance[d], held.saved[d], held.was_repaid[d] = balance, saved, 0.0
    return years


@inner(forceinline=True)
def _close_lanes(who: Borrowers, repays: bool, at: Place, years: float, share: float, own: Scratch, out: Tally) -> None:
    b, s, low, totals = at.borrower, at.shock, who.first[at.borrower], own.totals[0]
    by_borrower, anyway = out.by_borrower[s], own.over_anyway[int(repays)]
    for d in range(at.lanes):
        if s == int(repays):  # The base, which runs first.
            anyway[d] = totals.was_over[d]
        by_borrower[PUSHED_OVER, b] += share * totals.was_over[d] * (1.0 - anyway[d])
        by_borrower[OWN_GROSS, b] += share * totals.gross[d] / years
        by_borrower[GROSS_SQUARED, b] += share * (totals.gross[d] / years) ** 2
        by_borrower[EVER_OVER, b] += share * totals.was_over[d]
        if repays:
            by_borrower[EVER_REPAID, b] += share * (totals.repaid[d] > 0)
            out.sizes[at.block, s, IN_ALL, _bin(math.log(max(totals.repaid[d], 1.0)))] += share
            for j in range(who.first[b + 1] - low):
                out.by_type[at.block, s, PARTS_REPAID, who.parts[low + j].type] += share * own.held[j].was_repaid[d]


@inner(forceinline=True)
def _run(
    who: Borrowers, hurdle: Hurdle, repays: bool, by_month: bool, rules: Rules, at: Place, own: Scratch, out: Tally
) -> None:
    b, n, share = at.borrower, at.lanes, 1.0 / rules.draws if repays else 1.0
    by_year, by_borrower = out.by_year[at.block, at.shock], out.by_borrower[at.shock]
    years = _open_lanes(who, at, by_month, own)
    for t in range(math.ceil(years)):
        if repays:
            _repay(who, hurdle, rules, at, t, own, out)
        payments = 0.0
        for j in range(who.first[b + 1] - who.first[b]):
            if t < who.parts[who.first[b] + j].years_left:
                gross, net = _pay_part(who, at, j, t, share, own, out)
                by_borrower[OWN_NET, b] += net / years
                payments += gross
        over = _close_year(n, rules.limit * own.income[t], own.totals[0])
        by_year[BORROWERS, t] += share * n
        if own.income[t] > 0:
            by_year[WITH_INCOME, t] += share * n
            by_year[RATIOS, t] += payments / own.income[t]
            by_year[OVER_LIMIT, t] += share * over
            by_borrower[FIRST_RATIO, b] += payments / own.income[t] * (t == 0)
    _close_lanes(who, repays, at, years, share, own, out)


@inner(forceinline=True)
def _plan(who: Borrowers, b: int, shocks: Shocks, own: Scratch) -> int:
    """Each part's plan under each shock. Returns the years that they reach into."""
    years = 0
    for j, i in enumerate(range(who.first[b], who.first[b + 1])):
        years = max(years, min(who.parts[i].years_left, len(own.income)))
        for s in range(len(shocks.plan)):
            if shocks.plan[s] == s:
                own.rolled[0] = who.loans[i]
                if shocks.by_month:
                    plan_by_month(own.rolled[0], who.parts[i], shocks, s, own.years[s, j], own.months[s, j])
                else:
                    plan_by_year(own.rolled[0], who.parts[i], shocks, s, own.years[s, j])
    return years


@inner()
def _block(who: Borrowers, hurdle: Hurdle, shocks: Shocks, rules: Rules, block: int, own: Scratch, out: Tally) -> None:
    is_drawn = False
    for repays in shocks.repayments:
        is_drawn |= repays
    for b in range(block * BLOCK, min((block + 1) * BLOCK, len(who.unit))):
        _incomes(who, b, rules, own.income)
        years = _plan(who, b, shocks, own)
        load_static(hurdle.terms, b, LANES, own.values)
        for first in range(0, rules.draws if is_drawn else 1, LANES):
            n = min(LANES, rules.draws - first)
            for t in range(years if is_drawn else 0):
                replicated(hurdle.event_key, who.unit[b], first, t, n, own.draws[0].uniform)
                normal_quantiles(own.draws[0].uniform, n, own.normal[t])
            for s, plan in enumerate(shocks.plan):
                if shocks.repayments[s]:
                    _run(who, hurdle, True, shocks.by_month, rules, Place(block, b, s, plan, first, n), own, out)
                elif first == 0:  # A call of its own, in which the compiler drops the loops over lanes.
                    _run(who, hurdle, False, shocks.by_month, rules, Place(block, b, s, plan, 0, 1), own, out)


@kernel()
def _scratch(who: Borrowers, hurdle: Hurdle, shocks: Shocks, rules: Rules, block: int) -> Scratch:
    count, years = len(shocks.plan), shocks.rates.shape[1] // 12
    parts = np.diff(who.first[block * BLOCK : (block + 1) * BLOCK + 1]).max()
    return Scratch(
        years=np.zeros((count, parts, years), YEAR),
        months=np.zeros((count, parts, MONTHS_SHOWN), MONTH),
        rolled=np.zeros(1, LOAN),
        held=np.zeros(parts, HELD),
        totals=np.zeros(1, TOTALS),
        draws=np.zeros(1, DRAWS),
        chosen=np.zeros(LANES + 1, np.int64),
        values=new_values(hurdle.terms.program, LANES),
        normal=np.zeros((years, LANES)),
        income=np.zeros(years),
        house_prices=np.array([(1 + rules.house_growth) ** t for t in range(years)]),
        over_anyway=np.zeros((2, LANES)),
    )


@kernel()
def _simulate_block(who: Borrowers, hurdle: Hurdle, shocks: Shocks, rules: Rules, block: int, out: Tally) -> None:
    _block(who, hurdle, shocks, rules, block, _scratch(who, hurdle, shocks, rules, block), out)


def simulate_payments(who: Borrowers, hurdle: Hurdle, shocks: Shocks, rules: Rules, out: Tally) -> None:
    in_threads(lambda block: _simulate_block(who, hurdle, shocks, rules, block, out), len(out.by_year))
