"""Default as trouble and negative equity together, on the balance sheets of Gross et al. (2022).

hazard = level × odds of trouble × (floor + (1 − floor) × chance of negative equity)

A record stands for a kind of household, so it keeps its weight when some of that kind default.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.balance_sheets import (
    Cases,
    Loan,
    Mortgagors,
    Recovery,
    Terms,
    claim_on,
    discount_factor,
    moratorium_months,
    net_income,
    next_quarter,
    repriced,
    spending,
    surveyed_loan,
    unemployment_benefit,
)
from mortgagelab.kernels.employment import LabourMarket, Workers, latent_errors
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform

NEVER_PAUSED = -3  # Months of a moratorium that are left. The quarter after it still sets a new payment.
_REACH, _STEP = 8.0, 1 / 128
_KNOTS = np.arange(-_REACH, _REACH + 2 * _STEP, _STEP)
_PHI = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _KNOTS])
_SLOPE = _STEP * np.exp(-(_KNOTS**2) / 2) / math.sqrt(2 * math.pi)


class Trouble(NamedTuple):
    """The logit of arrears: by household what stays as it is, and the slopes of the four terms that move."""

    offset: np.ndarray
    needs: np.ndarray  # a quarter
    last_income: np.ndarray  # net, a quarter
    liquid_cover: float
    asset_cover: float
    margin: float
    unemployed: float


class Hazard(NamedTuple):
    level: float
    floor: float
    house_variance: float
    drift_variance: float  # a quarter
    forced_sale_discount: float
    renewal: float  # the chance at each year's end
    new_ltv: float  # the median of a lognormal, whose spread joins the house's own error
    new_ltv_variance: float
    renewal_key: np.uint64
    steps: int  # quarters of each period to simulate: 1 will do for the first period's LGD
    lead: int  # quarters from the survey to the scenario, which all cases share


class Position(NamedTuple):
    """A household at a quarter's end. Its loan was made, or surveyed, in the quarter `vintage`."""

    vintage: int
    loan: Loan
    house: float  # at the vintage's prices
    cash: float
    incomes: tuple[float, float, float, float]  # net, in the last four quarters


class Sums(NamedTuple):
    """Weighted by the debt at each period's start, as (block, batch of draws, case, period)."""

    exposed: np.ndarray
    defaulted: np.ndarray
    troubled: np.ndarray  # the hazard at a level of 1 and a floor of 1
    underwater: np.ndarray  # and at a floor of 0
    first_defaults: np.ndarray  # the hazard in the period's first quarter, at a level of 1
    first_losses: np.ndarray  # and what those defaults lose, without cures


class Scratch(NamedTuple):
    """One household's workers."""

    errors: np.ndarray  # (worker, quarter)
    spell: np.ndarray  # quarters out of work so far
    first_spell: np.ndarray  # whether it is the spell that the survey found


@kernel()
def scratch(homes: Mortgagors, start: int, stop: int, quarters: int) -> Scratch:
    most = 1
    for h in range(start, stop):
        most = max(most, homes.first_worker[h + 1] - homes.first_worker[h])
    return Scratch(np.empty((most, quarters)), np.empty(most, np.int64), np.empty(most, np.bool_))


@inner(inline="always")
def incomes(
    workers: Workers, first: int, count: int, market: LabourMarket, cases: Cases, c: int, q: int, terms: Terms, work: Scratch
) -> tuple[float, float]:  # fmt: skip
    """A household's wages and benefits in quarter q. Moves its workers' spells on."""
    earned, benefits = 0.0, 0.0
    for i in range(count):
        m, spell = first + i, work.spell[i]
        if work.errors[i, q - 1] >= market.threshold[c, workers.risk_class[m], q - 1]:
            earned += workers.wage[m] * cases.wages[c, q]
            work.spell[i], work.first_spell[i] = 0, False
            continue
        rate, last_wage = (
            terms.replacement[min(spell // 4, len(terms.replacement) - 1)],
            workers.wage[m] * cases.wages[c, q - 1 - spell],
        )
        benefits += unemployment_benefit(
            work.first_spell[i], workers.benefit[m], cases.benefits[c], rate * last_wage, terms.ceiling
        )
        work.spell[i] += 1
    return earned, benefits


@inner()
def cover(assets: Any, monthly_service: Any) -> Any:
    """The log of how many months of debt service the assets would pay."""
    return np.log(0.1 + np.maximum(assets, 0.0) / np.maximum(monthly_service, 1e-9))


@inner()
def margin(income: Any, service: Any, needs: Any) -> Any:
    """What is left after debt service and basic needs, as a share of net income, and no lower than −1."""
    return np.maximum(1.0 - (service + needs) / np.maximum(income, 1e-9), -1.0)


@inner()
def _below(z: float) -> float:
    """Φ(z) to 1e-10, by cubic Hermite interpolation. The library's would take a third of the kernel's time."""
    if not abs(z) < _REACH:
        return 1.0 if z > 0 else 0.0
    position = (z + _REACH) / _STEP
    i = int(position)
    t, rise = position - i, _PHI[i + 1] - _PHI[i]
    bend = (1 - t) * (_SLOPE[i] - rise) - t * (_SLOPE[i + 1] - rise)
    return _PHI[i] + t * (rise + (1 - t) * bend)


@inner()
def chance_of_negative_equity(log_ltv: float, sigma: float) -> float:
    """The house is worth its indexed value × exp(ε), with ε ~ N(0, σ²)."""
    return _below(log_ltv / sigma)


@inner()
def recovered_below(edge: float, sale_to_claim: float, sigma: float) -> float:
    """E[min(sale_to_claim × exp(ε), 1); ε < edge], the share of the claim that eq. 11 recovers."""
    short = min(edge, -math.log(sale_to_claim))
    partly = sale_to_claim * math.exp(sigma**2 / 2) * _below(short / sigma - sigma)
    return partly + _below(edge / sigma) - _below(short / sigma)


@inner()
def defaulters_recovery(log_ltv: float, sale_to_claim: float, sigma: float, floor: float) -> float:
    """That share over the house's error, weighted by the hazard's equity factor."""
    if sale_to_claim <= 0.0:
        return 0.0
    anywhere, under_water = (
        recovered_below(math.inf, sale_to_claim, sigma),
        recovered_below(log_ltv, sale_to_claim, sigma),
    )
    return floor * anywhere + (1.0 - floor) * under_water


@inner()
def instalment(loan: Loan) -> float:
    """What the contract asks for a month, with or without a moratorium."""
    interest = loan.balance * loan.rate / 12
    return interest if math.isinf(loan.months) else max(loan.payment, interest)


@inner(inline="always")
def _renewed(homes: Mortgagors, h: int, surveyed: Loan, ltv: float, wages: float, q: int, before: Position) -> Position:
    """The survey's balance sheet at today's wages, with a new LTV. A variable rate stays where it has got to."""
    loan = Loan(surveyed.balance * wages, before.loan.rate, surveyed.payment * wages, surveyed.months)
    return Position(q, loan, homes.mortgage[h] * wages / ltv, homes.deposits[h] * wages, before.incomes)


@inner(inline="always")
def _securities(homes: Mortgagors, h: int, cases: Cases, c: int, vintage: int, q: int) -> tuple[float, float]:
    """Eq. 3: those that can be sold, and the others."""
    stocks = homes.stocks[h] * cases.stock_prices[c, q] / cases.stock_prices[c, vintage]
    bonds = homes.bonds[h] * cases.bond_prices[c, q] / max(cases.bond_prices[c, vintage], 1e-9)
    return (stocks + bonds) * cases.wages[c, vintage], homes.other_assets[h] * cases.wages[c, vintage]


@inner(inline="always")
def _live_quarter(
    now: Position, homes: Mortgagors, h: int, variable: bool, paused: int, workers: Workers, market: LabourMarket,
    cases: Cases, c: int, q: int, terms: Terms, work: Scratch,
) -> Position:  # fmt: skip
    """Eq. 1. A household that has spent all that it has goes no further into debt."""
    first, scale = homes.first_worker[h], cases.wages[c, now.vintage]
    earned, benefits = incomes(workers, first, homes.first_worker[h + 1] - first, market, cases, c, q, terms, work)
    transfers = homes.fixed_income[h] * scale + benefits
    before, rate = cases.short_rate[c, q - 1], cases.short_rate[c, q]
    loan = repriced(now.loan, before, rate) if variable else now.loan
    stale = q == now.vintage + 1 or rate != before or paused > NEVER_PAUSED
    loan, paid = next_quarter(loan, variable, stale, paused, cases.state_interest[c])
    spent = spending(homes.fixed_costs[h] * scale, homes.spending_share[h], earned + transfers)
    cash = now.cash + net_income(earned, transfers, terms.tax_rate, now.cash, cases.deposit_rate[c, q]) - spent - paid
    traded, others = _securities(homes, h, cases, c, now.vintage, q)
    income = net_income(earned, transfers, terms.tax_rate, 0.0, 0.0)
    last_year = (now.incomes[1], now.incomes[2], now.incomes[3], income)
    return Position(now.vintage, loan, now.house, max(cash, -traded - others), last_year)


@inner(inline="always")
def _odds(
    now: Position, homes: Mortgagors, h: int, cases: Cases, c: int, q: int, trouble: Trouble, work: Scratch
) -> float:
    traded, others = _securities(homes, h, cases, c, now.vintage, q)
    service, income = instalment(now.loan), sum(now.incomes) / 4
    jobless = False
    for i in range(homes.first_worker[h + 1] - homes.first_worker[h]):
        jobless |= work.spell[i] > 0
    index = trouble.offset[h] + trouble.unemployed * jobless
    index += trouble.liquid_cover * cover(now.cash + traded, service)
    index += trouble.asset_cover * cover(now.cash + traded + others, service)
    index += trouble.margin * margin(income, 3 * service, trouble.needs[h] * cases.wages[c, now.vintage])
    return math.exp(index)


@inner(inline="always")
def _equity(now: Position, owed: float, prices: np.ndarray, q: int, hazard: Hazard) -> tuple[float, float]:
    """The log of the LTV at the indexed value, and the standard deviation of the house's own error."""
    log_ltv = math.log(owed * prices[now.vintage] / (now.house * prices[q]))
    variance = (
        hazard.house_variance + hazard.drift_variance * (q - now.vintage) + hazard.new_ltv_variance * (now.vintage > 0)
    )
    return log_ltv, math.sqrt(variance)


@inner(inline="always")
def _maybe_renewed(
    now: Position, homes: Mortgagors, h: int, surveyed: Loan, luck: float, cases: Cases, c: int, q: int, hazard: Hazard
) -> Position:  # fmt: skip
    """`luck` is uniform. A loan that is under water can be neither refinanced nor repaid from a sale."""
    if luck >= hazard.renewal:
        return now
    owed = now.loan.balance * homes.mortgage[h] / homes.debt[h]
    if owed > 0.0:
        log_ltv, sigma = _equity(now, owed, cases.house_prices[c], q, hazard)
        if luck < hazard.renewal * chance_of_negative_equity(log_ltv, sigma):
            return now
    return _renewed(homes, h, surveyed, hazard.new_ltv, cases.wages[c, q], q, now)


@inner(inline="always")
def _loss(
    now: Position, owed: float, rate: float, prices: np.ndarray, q: int, hazard: Hazard, recovery: Recovery, discount_rate: float
) -> tuple[float, float]:  # fmt: skip
    """The hazard's equity factor, and that times the LGD of eqs. 11-14 before cures, for a default as quarter q ends."""
    log_ltv, sigma = _equity(now, owed, prices, q, hazard)
    at_the_sale = prices[min(q + recovery.sale_quarters, len(prices) - 1)] / prices[now.vintage]
    sale = now.house * at_the_sale * (1.0 - hazard.forced_sale_discount)
    recovered = defaulters_recovery(log_ltv, sale / claim_on(owed, rate, recovery.cost), sigma, hazard.floor)
    discount = discount_factor(rate if math.isnan(discount_rate) else discount_rate, recovery.sale_quarters)
    factor = hazard.floor + (1.0 - hazard.floor) * chance_of_negative_equity(log_ltv, sigma)
    return factor, max(factor - discount * recovered, 0.0)


@inner(inline="always")
def _aged(
    homes: Mortgagors, h: int, surveyed: Loan, variable: bool, draw: int, workers: Workers, market: LabourMarket, cases: Cases,
    terms: Terms, trouble: Trouble, hazard: Hazard, work: Scratch, luck: np.ndarray,
) -> Position:  # fmt: skip
    """Draw one life, and live it from the survey to the scenario, in the last case."""
    first, replication, c = homes.first_worker[h], homes.implicate[h] * 2**20 + draw, len(cases.grant) - 1
    for q in range(len(luck)):
        year_ends = (q - hazard.lead) % 4 == 0
        luck[q] = uniform(hazard.renewal_key, homes.unit[h], replication, q) if year_ends else 1.0
    for i in range(homes.first_worker[h + 1] - first):
        latent_errors(workers, first + i, market, draw, work.errors[i])
        work.spell[i], work.first_spell[i] = 0, workers.unemployed[first + i]
    income = trouble.last_income[h]
    now = Position(0, surveyed, homes.house[h], homes.deposits[h], (income, income, income, income))
    for q in range(1, hazard.lead + 1):
        now = _live_quarter(now, homes, h, variable, NEVER_PAUSED, workers, market, cases, c, q, terms, work)
        now = _maybe_renewed(now, homes, h, surveyed, luck[q], cases, c, q, hazard)
    return now


@inner(inline="always")
def _copy_spells(source: Scratch, target: Scratch) -> None:
    for i in range(len(source.spell)):
        target.spell[i], target.first_spell[i] = source.spell[i], source.first_spell[i]


@inner()
def _simulate_block(
    homes: Mortgagors, start: int, stop: int, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms,
    trouble: Trouble, hazard: Hazard, recovery: Recovery, out: Sums, b: int, work: Scratch, held: Scratch, luck: np.ndarray,
) -> None:  # fmt: skip
    _, batches, n_cases, periods = out.exposed.shape
    for h in range(start, stop):
        surveyed, mortgage_share = surveyed_loan(homes, h), homes.mortgage[h] / homes.debt[h]
        for draw in range(terms.draws):
            replication = homes.implicate[h] * 2**20 + draw
            variable = uniform(terms.rate_type_key, homes.unit[h], replication, 0) < homes.variable[h]
            aged = _aged(homes, h, surveyed, variable, draw, workers, market, cases, terms, trouble, hazard, work, luck)
            _copy_spells(work, held)
            for c in range(n_cases):
                _copy_spells(held, work)
                now = Position(aged.vintage, aged.loan, aged.house, aged.cash + cases.grant[c], aged.incomes)
                q, paused, prices = hazard.lead, moratorium_months(homes, h, cases, c), cases.house_prices[c]
                for period in range(periods):
                    cell, exposure = (b, draw % batches, c, period), homes.weight[h] * now.loan.balance * mortgage_share
                    troubled, underwater, opening = 0.0, 0.0, now
                    for step in range(hazard.steps):
                        q += 1
                        now = _live_quarter(now, homes, h, variable, paused, workers, market, cases, c, q, terms, work)
                        owed = now.loan.balance * mortgage_share
                        if owed > 0.0:
                            odds = _odds(now, homes, h, cases, c, q, trouble, work)
                            log_ltv, sigma = _equity(now, owed, prices, q, hazard)
                            due = 1.0 - min(max(paused, 0), 3) / 3  # Nobody misses a payment that is not asked for.
                            troubled += due * odds
                            underwater += due * odds * chance_of_negative_equity(log_ltv, sigma)
                            if step == 0 and terms.period == 4:
                                discount_rate = recovery.discount_rate[c, period]
                                debt = opening.loan.balance * mortgage_share
                                factor, loss = _loss(
                                    opening,
                                    debt,
                                    homes.mortgage_rate[h],
                                    prices,
                                    q - 1,
                                    hazard,
                                    recovery,
                                    discount_rate,
                                )
                                out.first_defaults[cell] += exposure * odds * factor
                                out.first_losses[cell] += exposure * odds * loss
                        paused -= 3
                        now = _maybe_renewed(now, homes, h, surveyed, luck[q], cases, c, q, hazard)
                    chance = hazard.level * (hazard.floor * troubled + (1.0 - hazard.floor) * underwater)
                    out.exposed[cell] += exposure
                    out.defaulted[cell] += exposure * min(chance, 1.0)
                    out.troubled[cell] += exposure * troubled
                    out.underwater[cell] += exposure * underwater


@kernel(parallel=True)
def simulate_hazards(
    homes: Mortgagors, blocks: np.ndarray, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms,
    trouble: Trouble, hazard: Hazard, recovery: Recovery, out: Sums,
) -> None:  # fmt: skip
    """`cases` has one more than `out`, without relief, for the quarters before the scenario."""
    quarters = hazard.lead + out.exposed.shape[3] * terms.period
    for b in prange(len(blocks) - 1):
        start, stop = blocks[b], blocks[b + 1]
        work, held = scratch(homes, start, stop, quarters), scratch(homes, start, stop, 0)
        _simulate_block(
            homes, start, stop, workers, market, cases, terms, trouble, hazard, recovery, out, np.int64(b), work, held, np.empty(quarters + 1)
        )  # fmt: skip
