"""Each loan part's expected monthly flows. Balance leaves in this order: default, schedule, prepayment, curtailment."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import (
    SAVINGS,
    annuity_factor,
    balloon_instalment,
    principal_due,
    repriced_instalment,
)
from mortgagelab.kernels.double_trigger import chance_of_negative_equity, defaulters_recovery
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.loan_hazard import BY_AGE, FITTED, WIDTH, Hazard, fitted_hazard, ots_hazard, set_month
from mortgagelab.kernels.refinancing import Offer, penalty_and_incentive

# `savings_used` is the part of the principal that a pot settles. `repriced` is the balance at the first reset.
FLOWS = (
    "opening", "interest", "scheduled", "prepaid", "curtailed", "defaulted", "loss", "penalties", "deposits",
    "savings_used", "repriced",
)  # fmt: skip
OPENING, INTEREST, SCHEDULED, PREPAID, CURTAILED, DEFAULTED, LOSS, PENALTIES, DEPOSITS, USED, REPRICED = range(11)
FLOATING_MONTHS = 12  # Up to this period a coupon follows the curve that discounts it.
LEAST_LGD = 0.1  # of the book's: no amount of equity takes away the costs of a default
HAZARD, RISK, SHORTFALL = range(3)  # what the first scenario leaves for the others


class Loans(NamedTuple):
    kind: np.ndarray
    group: np.ndarray  # in the results
    balance: np.ndarray  # that bears interest
    deferred: np.ndarray
    balloon: np.ndarray
    saved: np.ndarray
    lent: np.ndarray
    rate: np.ndarray
    margin: np.ndarray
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
    plain_tax: np.ndarray
    cost: np.ndarray
    highest: np.ndarray  # the highest incentive passed up so far, or NaN
    passed_up: np.ndarray
    model: np.ndarray  # BY_AGE, FITTED or OTS
    lent_ltv: np.ndarray  # the hazard's, or NaN
    ltv: np.ndarray  # the borrower's today, or NaN
    uncovered: np.ndarray  # the share of a loss that no guarantee bears
    failed: np.ndarray  # is in default already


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


class Paths(NamedTuple):
    """By scenario. One with a multiplier takes the first scenario's prepayment and curtailment times that."""

    market: np.ndarray  # (scenario, fixed period, month from 0)
    moves: np.ndarray  # (fixed period, month from 0): the macro scenario's part of that
    period_edges: np.ndarray
    discount: np.ndarray  # (scenario, without and with the macro scenario, month from 0)
    annuity: np.ndarray  # its running sum
    default: np.ndarray  # (scenario, month)
    lgd: np.ndarray
    curtailment: np.ndarray  # (scenario, type, month)
    multiplier: np.ndarray
    to_reset: np.ndarray  # stop after the first reset and the first year


@inner(inline="always")
def _period(edges: np.ndarray, months: float) -> int:
    period = 0
    for edge in edges:
        period += months > edge
    return period


@inner(inline="always")
def _index_rate(paths: Paths, s: int, t: int, months: float, left: float) -> float:
    """The forward par rate for the next fixed period, a year."""
    end, floats = t + int(min(months, left)), int(months <= FLOATING_MONTHS)
    fall = paths.discount[s, floats, t] - paths.discount[s, floats, end]
    par = 12 * fall / (paths.annuity[s, floats, end] - paths.annuity[s, floats, t])
    return par if floats else par + paths.moves[_period(paths.period_edges, months), t]


@inner()
def equity_terms(log_ltv: float, log_sale: float, sigma: float, floor: float) -> tuple[float, float]:
    """The double trigger's equity factor, and the share of the claim that its defaulters lose. The sale is over the claim."""
    risk = floor + (1.0 - floor) * chance_of_negative_equity(log_ltv, sigma)
    return risk, 1.0 - defaulters_recovery(log_ltv, math.exp(log_sale), sigma, floor) / max(risk, 1e-12)


@inner(inline="always")
def _credit(e: Equity, year: int, ltv: float) -> tuple[float, float]:
    """The loan's PD over the book's, and its LGD less the book's."""
    if math.isnan(ltv):
        return 1.0, 0.0
    log_ltv = math.log(max(ltv, 1e-6))
    risk, shortfall = equity_terms(log_ltv - e.prices[year], e.sale_prices[year] - log_ltv, e.sigma[year], e.floor)
    return risk / e.usual_risk[year] if e.moves_default else 1.0, e.uncured * (shortfall - e.usual_shortfall[year])


@inner(inline="always")
def _lgd(book: float, extra: float) -> float:
    return min(max(book + extra, LEAST_LGD * book), 1.0)


@inner(inline="always")
def _scaled_cpr(hazard: float, multiplier: float) -> float:
    """The standard approach multiplies the yearly rate, not the monthly one."""
    return 1.0 - max(1.0 - multiplier * (1.0 - (1.0 - hazard) ** 12), 0.0) ** (1 / 12)


@inner(inline="always")
def _gains(h: Hazard, offer: Offer, plain_tax: float, modelled: bool) -> tuple[float, float, float]:
    """The penalty, and the incentive in thousands and as a share. Bounds spare most months the work."""
    kind, balance, saved, free, coupon, market, compared, left, fixed, tax, cost, balloon = offer
    gap, penalty, incentive, share = coupon - market, -1.0, 0.0, 0.0
    if modelled and (gap > 0.0 or kind == SAVINGS):  # Only a savings loan's tax relief can gain from a higher rate.
        if h.in_money and (abs(gap) * balance * fixed > (1.0 - tax) ** 2 * cost or market < 0.0):
            penalty, incentive = penalty_and_incentive(offer)
        if h.in_shares and balance > 0.0:
            plain = Offer(kind, balance, saved, free, coupon, market, compared, left, fixed, plain_tax, 0.0, balloon)
            penalty, share = penalty_and_incentive(plain)
            share /= balance
    if penalty < 0.0 and h.penalty_share > 0.0 and coupon > compared + 1e-12 and balance > free:
        penalty = penalty_and_incentive(offer)[0]
    return max(penalty, 0.0), incentive / 1000, share


@inner()
def _recover(o: Loans, i: int, e: Equity, paths: Paths, s: int, out: np.ndarray) -> None:
    owed = o.balance[i] + o.deferred[i]
    lgd = _lgd(paths.lgd[s, 0], _credit(e, 0, o.ltv[i])[1])
    out[0, 0, OPENING] += owed
    out[0, 0, DEFAULTED] += owed
    out[0, 0, LOSS] += (owed - o.saved[i]) * lgd * o.uncovered[i]
    out[0, 0, USED] += o.saved[i]


@inner()
def _project(
    o: Loans, i: int, h: Hazard, e: Equity, paths: Paths, s: int, x: np.ndarray, known: np.ndarray, seen: int,
    out: np.ndarray,
) -> int:  # fmt: skip
    """The loan is followed as long as it stays, and its flows are weighted by the chance that it has.

    The first scenario to reach a month sets its LTV and its terms in WITH_TIME. Returns the months so `seen`.
    """
    kind, balance, saved, rate, level = o.kind[i], o.balance[i], o.saved[i], o.rate[i] / 12, o.level[i]
    fixed, highest, passed_up, balloon, deferred = o.fixed[i], o.highest[i], o.passed_up[i], o.balloon[i], o.deferred[i]
    term, model, shorten, multiplier = o.left[i], o.model[i], o.shorten[i], paths.multiplier[s]
    rates, edges, shares = paths.market[s], paths.period_edges, paths.curtailment[s, kind]
    repricing, factor, whole = max(fixed, 1.0), annuity_factor(rate, term), _period(edges, o.reset_months[i])
    ltv_a_unit, standard = o.ltv[i] / max(balance + deferred - saved, 1e-9), not math.isnan(multiplier)
    months, staying, hazard = int(min(term, max(repricing, 12.0)) if paths.to_reset[s] else term), 1.0, 0.0
    for t in range(months):
        left, owed, age = term - t, balance + deferred, o.age[i] + t + 1
        if fixed <= 0:
            fixed, old, passed_up = o.reset_months[i], rate, 0.0
            rate = (_index_rate(paths, s, t, fixed, left) + o.margin[i]) / 12
            if shorten:  # noqa: SIM108
                level = repriced_instalment(kind, balance, old, rate, level, left)
            else:
                level = balloon_instalment(kind, balance, rate, left, balloon)
            factor = annuity_factor(rate, left) if kind == SAVINGS else factor
        if t >= seen:
            seen = t + 1
            if t % 12 == 0:
                known[RISK, t // 12], known[SHORTFALL, t // 12] = _credit(e, t // 12, ltv_a_unit * (owed - saved))
            if model == FITTED:
                set_month(h, i, x, t, age, o.month[i] + t + 1, o.birth_year[i], owed, o.lent[i], o.lent_ltv[i])

        period, then = min(fixed, left), max(t + 1 - h.lag, 0)
        market = rates[_period(edges, period), then]
        compared = ((rates[whole, then] if h.whole_period else market) + h.penalty_spread) / 12
        offer = Offer(
            kind, balance, saved, o.free[i], rate, market / 12, compared, left, period, o.tax[i], o.cost[i], balloon
        )
        penalty, incentive, gain = _gains(h, offer, o.plain_tax[i], model == FITTED and not standard)
        if standard:
            hazard = _scaled_cpr(known[HAZARD, t], multiplier)
        elif model == BY_AGE:
            hazard = h.by_age[min(max(int(age), 0), len(h.by_age) - 1)]
        elif model == FITTED:
            highest = incentive if math.isnan(highest) else highest
            hazard = fitted_hazard(h, i, x, t, 12 * rate, market, incentive, highest, gain, passed_up)
            hazard, highest = min(h.scale * hazard + h.offset, 1.0), max(highest, incentive)
            passed_up += max(rate - market / 12, 0.0) * 100
        else:
            hazard = min(h.scale * ots_hazard(12 * rate, market, age), 1.0)
        if s == 0:
            known[HAZARD, t] = hazard

        default, share = min(paths.default[s, t] * known[RISK, t // 12], 1.0), shares[t]
        failing, paying = staying * default, staying * (1.0 - default)
        due = principal_due(kind, balance, rate, level, left)
        rest, repaid, deferred = balance - due, deferred * (left <= 1.0), deferred * (left > 1.0)
        lgd, phase = _lgd(paths.lgd[s, t], known[SHORTFALL, t // 12]), min(int(t >= repricing), len(out) - 1)
        out[phase, t, OPENING] += staying * owed
        out[phase, t, DEFAULTED] += failing * owed
        out[phase, t, LOSS] += failing * (owed - saved) * lgd * o.uncovered[i]
        out[phase, t, INTEREST] += paying * balance * rate
        out[phase, t, SCHEDULED] += paying * (due + repaid)
        out[phase, t, PREPAID] += paying * hazard * (rest + deferred)
        out[phase, t, PENALTIES] += paying * hazard * h.penalty_share * penalty * (rest > 0.0)
        staying = paying * (1.0 - hazard)
        out[phase, t, CURTAILED] += staying * share * rest
        if kind == SAVINGS:  # The pot earns the coupon, and grows as an annuity on the net debt would repay.
            grown = saved + max(balance - saved, 0.0) * (1.0 / factor - rate)
            kept, factor = min(grown, rest * (1.0 - share)), factor * (1.0 + rate) - 1.0
            out[phase, t, DEPOSITS] += paying * (grown - saved * (1.0 + rate))
            out[phase, t, USED] += failing * saved + paying * grown - staying * kept
            saved = kept
        elif not shorten:
            level, balloon = level * (1.0 - share), balloon * (1.0 - share)
        balance, fixed = rest * (1.0 - share), fixed - 1
        if t + 1 == repricing:  # To the economic value, the loan and its pot end here.
            out[0, t, REPRICED] += staying * (balance + deferred)
            out[0, t, USED] += staying * saved
            out[len(out) - 1, t, USED] -= staying * saved
        if balance + deferred <= 0.0:
            months = t + 1
            break
    if s == 0:
        for t in range(months, known.shape[1]):
            known[HAZARD, t] = hazard
    return seen


@kernel(parallel=True)
def project(o: Loans, h: Hazard, e: Equity, paths: Paths, block: int, out: np.ndarray) -> None:
    """Fill (block of so many loans, scenario, group, before and after the first reset or both in one, month, FLOWS)."""
    for b in prange(len(out)):
        x, known = np.zeros((out.shape[4], WIDTH)), np.zeros((3, out.shape[4]))
        for i in range(b * block, min((b + 1) * block, len(o.kind))):
            seen = 0
            for s in range(len(paths.multiplier)):
                if o.failed[i]:
                    _recover(o, np.int64(i), e, paths, s, out[b, s, o.group[i]])
                else:
                    seen = _project(o, np.int64(i), h, e, paths, s, x, known, seen, out[b, s, o.group[i]])
