"""Each loan part's expected monthly flows. Balance leaves in this order: default, schedule, prepayment, curtailment."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import SAVINGS, annuity_factor, instalment, periods_left, principal_due
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.refinancing import Offer, penalty_and_incentive

# What a term of the hazard may depend on, besides the calendar month, and moves along the path.
MOVING = (
    "incentive",
    "burnout",
    "age",
    "borrower_age",
    "borrower_age_2",
    "balance",
    "rate",
    "market_rate",
    "month_of_year",
)
# The last two count only until a loan's first reset: its principal with the balance that reprices, and its other cash.
FLOWS = ("opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "repriced", "until_reset")
OPENING, INTEREST, SCHEDULED, PREPAID, CURTAILED, DEFAULTED, REPRICED, UNTIL_RESET = range(len(FLOWS))


class Loans(NamedTuple):
    kind: np.ndarray
    group: np.ndarray  # in the results
    balance: np.ndarray
    saved: np.ndarray
    rate: np.ndarray
    level: np.ndarray  # the instalment
    left: np.ndarray
    fixed: np.ndarray
    reset_months: np.ndarray
    shorten: np.ndarray
    age: np.ndarray
    month: np.ndarray  # of the tape
    birth_year: np.ndarray
    free: np.ndarray
    tax: np.ndarray
    cost: np.ndarray
    highest: np.ndarray  # the highest incentive passed up so far, or NaN
    modelled: np.ndarray  # has a hazard; the others prepay by age alone


class Hazard(NamedTuple):
    seasoning: np.ndarray  # (loan, 2)
    season: np.ndarray  # (loan, calendar month): the terms that do not move otherwise
    coefficient: np.ndarray  # (loan, term)
    factors: np.ndarray  # (term, place): positions in MOVING, and then -1
    term_month: np.ndarray  # the calendar month in which a term counts, or -1
    by_age: np.ndarray
    has_incentive: bool
    shared: bool  # but for the incentive, no term differs between scenarios
    lag: int
    whole_period: bool
    penalty_spread: float


class Paths(NamedTuple):
    """By scenario. One with a multiplier takes the first scenario's prepayment and curtailment times that."""

    market: np.ndarray  # (scenario, fixed period, month from 0)
    period_edges: np.ndarray
    default: np.ndarray  # (scenario, month)
    recovery: np.ndarray
    curtailment: np.ndarray  # (scenario, type, month)
    multiplier: np.ndarray
    to_reset: np.ndarray  # stop after the first reset and the first year


@inner(inline="always")
def _market(rates: np.ndarray, edges: np.ndarray, months: float, t: int) -> float:
    period = 0
    for edge in edges:
        period += months > edge
    return rates[period, max(t, 0)]


@inner(inline="always")
def _hazard(h: Hazard, i: int, in_year: int, x: np.ndarray) -> float:
    index = h.season[i, in_year]
    for k in range(len(h.term_month)):
        if h.term_month[k] < 0 or h.term_month[k] == in_year:
            value = h.coefficient[i, k]
            for place in range(h.factors.shape[1]):
                if h.factors[k, place] >= 0:
                    value *= x[h.factors[k, place]]
            index += value
    return math.exp(-math.exp(-index)) / (1.0 + math.exp(-h.seasoning[i, 0] - h.seasoning[i, 1] * x[2]))


@inner(inline="always")
def _might_gain(kind: int, gap: float, exposure: float, tax: float, cost: float, market: float) -> bool:
    """A bound that spares most months the incentive. Only a savings loan's tax relief can gain from a higher rate."""
    return (gap > 0.0 or kind == SAVINGS) and (abs(gap) * exposure > (1.0 - tax) ** 2 * cost or market < 0.0)


@inner(inline="always")
def _scaled_cpr(hazard: float, multiplier: float) -> float:
    """The standard approach multiplies the yearly rate, not the monthly one."""
    return 1.0 - max(1.0 - multiplier * (1.0 - (1.0 - hazard) ** 12), 0.0) ** (1 / 12)


@inner(inline="always")
def _grown_pot(saved: float, debt: float, rate: float, factor: float) -> float:
    """A savings pot grows as an annuity on the net debt would repay."""
    return saved + max(debt - saved, 0.0) * (1.0 / factor - rate)


@inner()
def _project(
    o: Loans, i: int, h: Hazard, paths: Paths, s: int, x: np.ndarray, known: np.ndarray, out: np.ndarray
) -> None:
    """The loan is followed as long as it stays, and its flows are weighted by the chance that it has.

    `known` holds, by month, the first scenario's hazard, and the hazard without an incentive once it has been needed.
    """
    kind, balance, saved, rate, level = o.kind[i], o.balance[i], o.saved[i], o.rate[i] / 12, o.level[i]
    fixed, highest, staying, multiplier, hazard = o.fixed[i], o.highest[i], 1.0, paths.multiplier[s], 0.0
    term, tax, cost, modelled, shorten = o.left[i], o.tax[i], o.cost[i], o.modelled[i], o.shorten[i]
    rates, edges, defaults, shares = paths.market[s], paths.period_edges, paths.default[s], paths.curtailment[s, kind]
    base, plain = known[0], known[1]
    repricing, factor = max(fixed, 1.0), annuity_factor(rate, term)
    months = int(min(term, max(repricing, 12.0)) if paths.to_reset[s] else term)
    for t in range(months):
        left = term - t
        if fixed <= 0:
            running, fixed = periods_left(kind, balance, rate, level, left), o.reset_months[i]
            rate = _market(rates, edges, fixed, t) / 12
            level, factor = instalment(kind, balance, rate, running), annuity_factor(rate, left)
        if not math.isnan(multiplier):
            hazard = _scaled_cpr(base[t], multiplier)
        elif modelled:
            period, seen = min(fixed, left), t + 1 - h.lag
            market, incentive = _market(rates, edges, period, seen), 0.0
            if h.has_incentive and _might_gain(kind, rate - market / 12, balance * period, tax, cost, market):
                compared = _market(rates, edges, o.reset_months[i], seen) if h.whole_period else market
                compared = (compared + h.penalty_spread) / 12
                offer = Offer(kind, balance, saved, o.free[i], rate, market / 12, compared, left, period, tax, cost)
                incentive = penalty_and_incentive(offer)[1] / 1000
            usual = h.shared and incentive == 0.0
            if usual and plain[t] >= 0.0:
                hazard = plain[t]
            else:
                month, highest = o.month[i] + t + 1, incentive if math.isnan(highest) else highest
                decades = (1970 + month // 12 - o.birth_year[i]) / 10
                x[0], x[1], x[2], x[3], x[4] = incentive, incentive - highest, o.age[i] + t + 1, decades, decades**2
                x[5], x[6], x[7], x[8] = balance, 12 * rate, market, month % 12 + 1
                hazard, highest = _hazard(h, i, month % 12, x), max(highest, incentive)
                plain[t] = hazard if usual else plain[t]
        else:
            hazard = h.by_age[min(max(int(o.age[i]) + t + 1, 0), len(h.by_age) - 1)]
        if s == 0:
            base[t] = hazard
        opening, default, share = staying * balance, defaults[t], shares[t]
        paying, due = staying * (1.0 - default), principal_due(kind, balance, rate, level, left)
        rest, interest, staying = balance - due, paying * balance * rate, paying * (1.0 - hazard)
        prepaid, curtailed, balance = paying * hazard * rest, staying * share * rest, rest * (1.0 - share)
        out[t, OPENING] += opening
        out[t, INTEREST] += interest
        out[t, SCHEDULED] += paying * due
        out[t, PREPAID] += prepaid
        out[t, CURTAILED] += curtailed
        out[t, DEFAULTED] += opening * default
        if t < repricing:
            resetting = staying * balance * (t + 1 >= repricing)
            out[t, REPRICED] += paying * due + prepaid + curtailed + opening * default + resetting
            out[t, UNTIL_RESET] += interest - opening * default * (1.0 - paths.recovery[s, t])
        if kind == SAVINGS:
            saved = min(_grown_pot(saved, rest, rate, factor), balance)
            factor = factor * (1.0 + rate) - 1.0
        elif not shorten:
            level *= 1.0 - share
        fixed -= 1
        if balance <= 0.0:
            months = t + 1
            break
    if s == 0:
        for t in range(months, len(base)):
            base[t] = hazard


@kernel(parallel=True)
def project(o: Loans, h: Hazard, paths: Paths, block: int, out: np.ndarray) -> None:
    """Fill (block of so many loans, scenario, group, month, FLOWS)."""
    for b in prange(len(out)):
        x, known = np.zeros(len(MOVING)), np.zeros((2, out.shape[3]))
        for i in range(b * block, min((b + 1) * block, len(o.kind))):
            for t in range(known.shape[1]):
                known[1, t] = -1.0
            for s in range(len(paths.multiplier)):
                _project(o, np.int64(i), h, paths, s, x, known, out[b, s, o.group[i]])


@kernel()
def instalments(kind: np.ndarray, balance: np.ndarray, rate: np.ndarray, left: np.ndarray) -> np.ndarray:
    out = np.empty(len(kind))
    for i in range(len(out)):
        out[i] = instalment(kind[i], balance[i], rate[i], left[i])
    return out
