"""One loan's penalty, incentive and chance of prepaying in each month of its path. The loops are made to be vectorised."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import ANNUITY, LINEAR, SAVINGS
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.lanes import exp, log
from mortgagelab.kernels.loan_path import Loans, Months, Paths
from mortgagelab.kernels.refinancing import annuity_sum, incentive_of, level_sum, linear_sum, penalty_of

BEND = 0.2  # Beyond an incentive of this share of the balance, more of it adds ever less.
LOWEST_MARKET_RATE = 0.001  # The OTS curve divides by it.
BY_AGE, FITTED, OTS = range(3)

# What a term may depend on and moves along the path, besides the calendar month. The second kind differs by scenario.
WITH_TIME = (
    "age", "log_age", "borrower_age", "borrower_age_2", "month_of_year", "balance", "share_left", "log_balance", "ltv",
)  # fmt: skip
WITH_RATES = (
    "incentive", "burnout", "incentive_share", "refinance", "rate_gap", "lock_in", "passed_up", "rate", "market_rate",
)  # fmt: skip
MOVING = (*WITH_TIME, *WITH_RATES)
AGE, LOG_AGE, DECADES, DECADES_2, MONTH_OF_YEAR, BALANCE, SHARE_LEFT, LOG_BALANCE, LTV = range(len(WITH_TIME))
INCENTIVE, BURNOUT, SHARE, REFINANCE, GAP, LOCK_IN, PASSED_UP, RATE, MARKET = range(len(WITH_TIME), len(MOVING))


class Hazard(NamedTuple):
    """h = scale × (the fit's hazard, or the OTS curve) + offset."""

    seasoning: np.ndarray  # (loan, 2)
    season: np.ndarray  # (loan, calendar month): the terms that do not move otherwise
    coefficient: np.ndarray  # (loan, term)
    factors: np.ndarray  # (term, place): positions in MOVING, and then -1
    term_month: np.ndarray  # the calendar month in which a term counts, or -1
    timed: int  # so many first terms have no factor in WITH_RATES
    uses: np.ndarray  # each of MOVING
    by_age: np.ndarray
    scale: float
    offset: float
    damping: float
    deepest: float
    usual_ltv: float
    penalty_share: float


@kernel()
def ots_cpr(rate: Any, market: Any, age: Any) -> Any:
    """The US Office of Thrift Supervision's curve. Rates are yearly."""
    ratio = np.maximum(rate, LOWEST_MARKET_RATE) / np.maximum(market, LOWEST_MARKET_RATE)
    seasoned = 0.2406 - 0.1389 * np.arctan(5.952 * (1.089 - ratio))
    return seasoned * np.minimum(np.maximum(age / 30, 0.0), 1.0)


@inner(fastmath={"contract"})
def _sums(kind: int, rate: np.ndarray, growth: np.ndarray, first: int, last: int, m: Months, out: np.ndarray) -> None:
    """D at this coupon, for a balance of 1 with no balloon."""
    if kind == ANNUITY:
        for t in range(first, last):
            out[t] = annuity_sum(rate[t], growth[t], m.market[t], m.discount[t], m.left[t], m.fixed[t], m.level[t])
    elif kind == LINEAR:
        for t in range(first, last):
            out[t] = linear_sum(m.market[t], m.left[t], m.fixed[t], m.level[t])
    else:
        for t in range(first, last):
            out[t] = m.level[t]


@inner()
def _add_balloon(first: int, last: int, m: Months, out: np.ndarray) -> None:
    for t in range(first, last):
        out[t] += min(m.balloon[t] / max(m.balance[t], 1e-9), 1.0) * (m.level[t] - out[t])


@inner(fastmath={"contract"})
def refinancing(o: Loans, i: int, h: Hazard, paths: Paths, modelled: bool, months: int, m: Months) -> None:
    """Fills the penalty, and the incentive in thousands and as a share. Only a savings loan can gain from a higher rate."""
    kind, free, tax, cost, plain_tax = o.kind[i], o.free[i], o.tax[i], o.cost[i], o.plain_tax[i]
    in_money = modelled and (h.uses[INCENTIVE] or h.uses[BURNOUT])
    in_shares = modelled and (h.uses[SHARE] or h.uses[REFINANCE])
    for t in range(months):
        m.penalty[t] = m.incentive[t] = m.share[t] = 0.0
    if not (in_money or in_shares or (h.penalty_share > 0.0 and o.balance[i] > free)):
        return
    start, end = 0, months
    if not (kind == SAVINGS and modelled):
        while start < end and m.rate[end - 1] <= min(m.market[end - 1], m.penalty_rate[end - 1]):
            end -= 1
        while start < end and m.rate[start] <= min(m.market[start], m.penalty_rate[start]):
            start += 1
    first, last = np.uint64(start), np.uint64(end)  # Unsigned, so that no index is tested for its sign.
    for t in range(first, last):
        m.level[t] = level_sum(m.market[t], m.discount[t], m.fixed[t])
    _sums(kind, m.rate, m.growth, first, last, m, m.old)
    _sums(kind, m.market, m.discount, first, last, m, m.new)
    compared = m.new
    if paths.whole_period or paths.penalty_spread != 0.0:
        for t in range(first, last):
            m.net[t] = math.log1p(m.penalty_rate[t])
        compared = m.compared
        _sums(kind, m.penalty_rate, m.net, first, last, m, compared)
        _add_balloon(first, last, m, compared)
    if o.balloon[i] > 0.0:
        _add_balloon(first, last, m, m.old)
        _add_balloon(first, last, m, m.new)
    for t in range(first, last):
        m.penalty[t] = penalty_of(m.balance[t] - free, m.rate[t], m.old[t], m.penalty_rate[t], compared[t])
    net = m.old
    if kind == SAVINGS and modelled:
        net = m.net
        _sums(ANNUITY, m.rate, m.growth, first, last, m, net)
    for t in range(first, last if in_money else first):
        owed, costs = (m.balance[t] - m.saved[t]) * net[t], m.penalty[t] + cost
        m.incentive[t] = 0.001 * incentive_of(
            m.balance[t], m.rate[t], m.old[t], m.market[t], m.new[t], owed, costs, tax
        )
    for t in range(first, last if in_shares else first):
        owed = (m.balance[t] - m.saved[t]) * net[t]
        gain = incentive_of(m.balance[t], m.rate[t], m.old[t], m.market[t], m.new[t], owed, m.penalty[t], plain_tax)
        m.share[t] = gain / max(m.balance[t], 1e-9)


@inner(fastmath={"contract"})
def _add_terms(
    o: Loans, i: int, h: Hazard, terms: range, first: int, last: int, x: np.ndarray, out: np.ndarray
) -> None:
    for k in terms:
        b, factors = h.coefficient[i, k], h.factors[k]
        if h.term_month[k] < 0 and (len(factors) == 1 or factors[1] < 0):
            values = x[factors[0]]
            for t in range(np.uint64(first), np.uint64(last)):
                out[t] += b * values[t]
            continue
        ahead, step = ((h.term_month[k] - o.month[i] - 1 - first) % 12, 12) if h.term_month[k] >= 0 else (0, 1)
        for month in range(first + ahead, last, step):
            value = b
            for place in factors:
                value *= x[place, month] if place >= 0 else 1.0
            out[month] += value


@inner(fastmath={"contract"})
def timed_terms(o: Loans, i: int, h: Hazard, start: int, end: int, x: np.ndarray, m: Months) -> None:
    """The part of the fitted hazard that all scenarios share."""
    first, last, age, lent, ltv = np.uint64(start), np.uint64(end), o.age[i] + 1, o.lent[i], o.lent_ltv[i]
    year, in_year = 1970 + (o.month[i] + start + 1) // 12 - o.birth_year[i], (o.month[i] + start + 1) % 12
    for t in range(first, last):
        x[AGE, t], x[DECADES, t], x[DECADES_2, t], x[MONTH_OF_YEAR, t] = (
            age + t,
            year * 0.1,
            year**2 * 0.01,
            in_year + 1,
        )
        x[BALANCE, t], m.timed[t] = m.balance[t] + o.deferred[i], h.season[i, in_year]
        year, in_year = (year + 1, 0) if in_year == 11 else (year, in_year + 1)
    ages, shares, constant, slope = x[AGE], x[SHARE_LEFT], h.seasoning[i, 0], h.seasoning[i, 1]
    for t in range(first, last):
        m.seasoned[t] = 1.0 / (1.0 + exp(-constant - slope * ages[t]))
    if h.uses[LOG_AGE] or h.uses[SHARE_LEFT] or h.uses[LOG_BALANCE] or h.uses[LTV]:
        for t in range(first, last):
            shares[t] = min(max(x[BALANCE, t] / lent, 0.01), 1.5)
            x[LTV, t] = h.usual_ltv if math.isnan(ltv) else min(ltv * shares[t], 2.0)
        for t in range(first, last):
            x[LOG_AGE, t], x[LOG_BALANCE, t] = log(1.0 + max(ages[t], 0.0) / 12), log(shares[t] * lent)
    _add_terms(o, i, h, range(h.timed), start, end, x, m.timed)


@inner(fastmath={"contract"})
def fitted_hazard(o: Loans, i: int, h: Hazard, months: int, x: np.ndarray, m: Months) -> None:
    """After `refinancing` and `timed_terms`."""
    highest, passed_up, damping, deepest, scale, offset = (
        o.highest[i],
        o.passed_up[i],
        h.damping,
        h.deepest,
        h.scale,
        h.offset,
    )
    for t in range(months):
        m.index[t], x[INCENTIVE, t], x[SHARE, t] = m.timed[t], m.incentive[t], m.share[t]
    if h.uses[BURNOUT]:
        highest = m.incentive[0] if math.isnan(highest) else highest
        for t in range(months):
            x[BURNOUT, t], highest = m.incentive[t] - highest, max(highest, m.incentive[t])
    if h.uses[REFINANCE] or h.uses[PASSED_UP]:
        for t in range(months):
            passed_up = 0.0 if m.new_coupon[t] else passed_up
            x[PASSED_UP, t] = m.passed_up[t] = passed_up
            passed_up += 100 * max(m.rate[t] - m.market[t], 0.0)
        for t in range(months):
            x[REFINANCE, t] = log(1.0 + m.share[t] * exp(-damping * m.passed_up[t]) * (1 / BEND))
    if h.uses[GAP] or h.uses[LOCK_IN]:
        for t in range(months):
            gap = 1200 * (m.rate[t] - m.market[t])
            x[GAP, t], x[LOCK_IN, t] = gap, min(max(gap, deepest), 0.0)
    if h.uses[RATE] or h.uses[MARKET]:
        for t in range(months):
            x[RATE, t], x[MARKET, t] = 12 * m.rate[t], 12 * m.market[t]
    _add_terms(o, i, h, range(h.timed, len(h.term_month)), 0, months, x, m.index)
    for t in range(months):
        m.index[t] = exp(-m.index[t])
    for t in range(months):
        m.hazard[t] = min(scale * exp(-m.index[t]) * m.seasoned[t] + offset, 1.0)


@inner(fastmath={"contract"})
def _monthly(months: int, m: Months, scale: float) -> None:
    """From a CPR in `index`."""
    for t in range(months):
        m.hazard[t] = min(scale * (1.0 - exp(log(max(1.0 - m.index[t], 1e-300)) * (1 / 12))), 1.0)


@inner()
def given_hazard(o: Loans, i: int, h: Hazard, months: int, m: Months) -> None:
    """By age alone, or by the OTS curve."""
    if o.model[i] == BY_AGE:
        for t in range(months):
            m.hazard[t] = h.by_age[min(max(int(o.age[i]) + t + 1, 0), len(h.by_age) - 1)]
    else:
        for t in range(months):
            m.index[t] = ots_cpr(12 * m.rate[t], 12 * m.market[t], o.age[i] + t + 1)
        _monthly(months, m, h.scale)


@inner()
def standard_hazard(multiplier: float, months: int, m: Months) -> None:
    """The standard approach multiplies the base's yearly rate, not the monthly one."""
    for t in range(months):
        quarter = (1.0 - m.base_hazard[t]) ** 3
        m.index[t] = multiplier * (1.0 - (quarter * quarter) ** 2)
    _monthly(months, m, 1.0)
