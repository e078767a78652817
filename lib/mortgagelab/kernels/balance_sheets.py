"""Household balance sheets, default and loss given default (Gross et al., 2022, eqs. 1-14)."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import annuity_payment, annuity_term, whole_periods
from mortgagelab.kernels.employment import LabourMarket, Workers, latent_errors
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform


class Mortgagors(NamedTuple):
    """Flows are a quarter's, but for the monthly `payment`. Debt is mortgage and consumer debt as one loan."""

    unit: np.ndarray
    implicate: np.ndarray
    weight: np.ndarray
    first_worker: np.ndarray  # one longer than the others
    house: np.ndarray
    mortgage: np.ndarray
    mortgage_rate: np.ndarray
    debt: np.ndarray
    debt_rate: np.ndarray
    payment: np.ndarray
    variable: np.ndarray  # the chance that the rate is variable: 0 or 1 where the survey says
    deposits: np.ndarray
    bonds: np.ndarray
    stocks: np.ndarray
    other_assets: np.ndarray
    fixed_income: np.ndarray
    fixed_costs: np.ndarray
    spending_share: np.ndarray  # of current gross income


class Cases(NamedTuple):
    """Paths are (case, quarter), with the start in quarter 0 and indices at 1 there. Policies are (case,)."""

    short_rate: np.ndarray
    deposit_rate: np.ndarray
    wages: np.ndarray
    house_prices: np.ndarray
    stock_prices: np.ndarray
    bond_prices: np.ndarray
    strategic: np.ndarray
    benefits: np.ndarray
    moratorium: np.ndarray
    state_interest: np.ndarray
    savings_limit: np.ndarray
    grant: np.ndarray


class Terms(NamedTuple):
    rate_type_key: np.uint64
    strategic_key: np.uint64
    tax_rate: float
    replacement: np.ndarray  # by year of the spell; the last goes on
    ceiling: float  # a quarter
    period: int  # quarters over which one PD is measured


class Tally(NamedTuple):
    defaulted: np.ndarray  # (block, case, batch of draws, period): exposure at the period's start
    performing: np.ndarray
    draws: int


class Recovery(NamedTuple):
    cost: float
    sale_quarters: int
    discount_rate: np.ndarray  # (case, year); NaN for each loan's own rate


@inner()
def moratorium_months(homes: Mortgagors, h: int, cases: Cases, c: int) -> int:
    return cases.moratorium[c] if homes.deposits[h] <= cases.savings_limit[c] else 0


@inner()
def debt_path(homes: Mortgagors, h: int, cases: Cases, c: int, variable: bool, out: np.ndarray) -> None:
    """Fill ([debt service, mortgage at the quarter's end], quarter) from monthly eqs. 6-10."""
    balance, rate, payment = homes.debt[h], homes.debt_rate[h], homes.payment[h]
    months = whole_periods(annuity_term(balance, rate / 12, payment))
    paused = moratorium_months(homes, h, cases, c)
    out[0, 0], out[1, 0] = 0.0, homes.mortgage[h]
    for q in range(1, out.shape[1]):
        if variable:
            rate = max(0.0, rate + cases.short_rate[c, q] - cases.short_rate[c, q - 1])
        service, stale = 0.0, q == 1 or cases.short_rate[c, q] != cases.short_rate[c, q - 1] or paused > 0
        for month in range(3 * q - 3, 3 * q):
            interest = balance * rate / 12
            if month < paused:
                balance += interest * (1.0 - cases.state_interest[c])
                continue
            if math.isinf(months):
                due = interest
            elif variable:
                if stale:  # Eq. 10 gives the same payment until the rate moves.
                    payment, stale = annuity_payment(balance, rate / 12, max(months, 1.0)), False
                due = min(payment, balance + interest)
            else:
                due = min(max(payment, interest), balance + interest)
            balance = max(0.0, balance + interest - due)
            service += due
            months -= 1
        out[0, q], out[1, q] = service, balance * homes.mortgage[h] / homes.debt[h]


@inner()
def _simulate_block(
    homes: Mortgagors, start: int, stop: int, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms,
    draws: int, defaulted: np.ndarray, performing: np.ndarray, scratch: tuple,
) -> None:  # fmt: skip
    n_cases, batches, periods = defaulted.shape
    quarters = periods * terms.period
    debt, securities, errors, spell, first_spell = scratch
    threshold, wages, deposit_rate, last_year = (
        market.threshold,
        cases.wages,
        cases.deposit_rate,
        len(terms.replacement) - 1,
    )
    for h in range(start, stop):
        first, count = homes.first_worker[h], homes.first_worker[h + 1] - homes.first_worker[h]
        for c in range(n_cases):
            for kind in range(int(homes.variable[h] == 1.0), 1 + int(homes.variable[h] > 0.0)):
                debt_path(homes, h, cases, c, kind == 1, debt[c, kind])
            for q in range(quarters + 1):  # eq. 3
                traded = homes.stocks[h] * cases.stock_prices[c, q] + homes.bonds[h] * cases.bond_prices[c, q]
                securities[c, q] = traded + homes.other_assets[h]
        for draw in range(draws):
            replication, batch = homes.implicate[h] * 2**20 + draw, draw % batches
            kind = int(uniform(terms.rate_type_key, homes.unit[h], replication, 0) < homes.variable[h])
            scruple = uniform(terms.strategic_key, homes.unit[h], replication, 0)
            for i in range(count):
                latent_errors(workers, first + i, market, draw, errors[i])
            for c in range(n_cases):
                cash, exposure, period, left = homes.deposits[h] + cases.grant[c], 0.0, -1, 0
                # Nobody walks away from a loan while it asks for no payment.
                walks_from = (
                    moratorium_months(homes, h, cases, c) // 3 + 1 if scruple < cases.strategic[c] else quarters + 1
                )
                for i in range(count):
                    spell[i], first_spell[i] = 0, workers.unemployed[first + i]
                for q in range(1, quarters + 1):
                    if left == 0:
                        period, left, exposure = period + 1, terms.period, homes.weight[h] * debt[c, kind, 1, q - 1]
                        performing[c, batch, period] += exposure
                    left -= 1
                    earned, transfers = 0.0, homes.fixed_income[h]
                    for i in range(count):
                        m = first + i
                        if errors[i, q - 1] >= threshold[c, workers.risk_class[m], q - 1]:
                            earned += workers.wage[m] * wages[c, q]
                            spell[i], first_spell[i] = 0, False
                            continue
                        if first_spell[i] and workers.benefit[m] > 0.0:
                            transfers += workers.benefit[m]
                        elif first_spell[i] or cases.benefits[c]:
                            last_wage = workers.wage[m] * wages[c, q - 1 - spell[i]]
                            transfers += min(
                                terms.replacement[min(spell[i] // 4, last_year)] * last_wage, terms.ceiling
                            )
                        spell[i] += 1
                    spending = homes.fixed_costs[h] + homes.spending_share[h] * max(earned + transfers, 0.0)  # eq. 2
                    income = earned * (1.0 - terms.tax_rate) + transfers + max(cash, 0.0) * deposit_rate[c, q] / 4
                    cash += income - spending - debt[c, kind, 0, q]  # eq. 1
                    illiquid = cash + securities[c, q] < 0.0 and debt[c, kind, 1, q - 1] > 0.0  # eq. 4
                    underwater = (
                        q >= walks_from and homes.house[h] * cases.house_prices[c, q] < debt[c, kind, 1, q]
                    )  # eq. 5
                    if illiquid or underwater:
                        defaulted[c, batch, period] += exposure
                        break


@kernel()
def _scratch(homes: Mortgagors, out: Tally, terms: Terms) -> tuple:
    n_cases, quarters, most = out.defaulted.shape[1], out.defaulted.shape[3] * terms.period, 1
    for h in range(len(homes.unit)):
        most = max(most, homes.first_worker[h + 1] - homes.first_worker[h])
    debt, securities = np.empty((n_cases, 2, 2, quarters + 1)), np.empty((n_cases, quarters + 1))
    return debt, securities, np.empty((most, quarters)), np.empty(most, np.int64), np.empty(most, np.bool_)


@kernel(parallel=True)
def simulate_defaults(
    homes: Mortgagors,
    blocks: np.ndarray,
    workers: Workers,
    market: LabourMarket,
    cases: Cases,
    terms: Terms,
    out: Tally,
) -> None:
    for b in prange(len(blocks) - 1):
        _simulate_block(
            homes,
            blocks[b],
            blocks[b + 1],
            workers,
            market,
            cases,
            terms,
            out.draws,
            out.defaulted[b],
            out.performing[b],
            _scratch(homes, out, terms),
        )


@kernel()
def loss_without_cure(
    sale_price: float, debt: float, rate: float, discount_rate: float, cost: float, quarters: int
) -> float:
    """Eqs. 11, 13 and 14, before the factor (1 − cure rate)."""
    claim = (1.0 + cost + 0.25 * rate) * debt
    return max(0.0, 1.0 - (1.0 + discount_rate / 12) ** (-3.0 * quarters) * min(sale_price, claim) / claim)


@kernel()
def sum_losses(
    homes: Mortgagors, blocks: np.ndarray, cases: Cases, recovery: Recovery, loss: np.ndarray, exposure: np.ndarray
) -> None:
    """Fill (block, case, year), for a default at each year's start. Prices stay flat after the scenario."""
    last = cases.house_prices.shape[1] - 1
    debt = np.empty((2, 4 * loss.shape[2] - 3))
    for b in range(len(blocks) - 1):
        for h in range(blocks[b], blocks[b + 1]):
            rate = homes.mortgage_rate[h]
            for c in range(loss.shape[1]):
                for kind in range(int(homes.variable[h] == 1.0), 1 + int(homes.variable[h] > 0.0)):
                    debt_path(homes, h, cases, c, kind == 1, debt)
                    weight = homes.weight[h] * (homes.variable[h] if kind else 1.0 - homes.variable[h])
                    for year in range(loss.shape[2]):
                        owed, discount = debt[1, 4 * year], recovery.discount_rate[c, year]
                        if owed > 0.0:
                            price = homes.house[h] * cases.house_prices[c, min(4 * year + recovery.sale_quarters, last)]
                            discount = rate if math.isnan(discount) else discount
                            share = loss_without_cure(
                                price, owed, rate, discount, recovery.cost, recovery.sale_quarters
                            )
                            loss[b, c, year] += weight * owed * share
                            exposure[b, c, year] += weight * owed
