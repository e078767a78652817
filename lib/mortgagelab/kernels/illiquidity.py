"""The paper's rule of default (Gross et al., 2022, eqs. 1-5). A household's draws run side by side, in lanes."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.balance_sheets import (
    Cases,
    Mortgagors,
    Terms,
    debt_path,
    moratorium_months,
    net_income,
    rate_types,
    spending,
    surveyed_loan,
    unemployment_benefit,
)
from mortgagelab.kernels.employment import LabourMarket, Workers, latent_lanes
from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import replicated

LANES = 128
# In one record, the compiler can see that its arrays do not overlap. Flags are 0 or 1.
STATE = np.dtype(
    [
        (name, float, LANES)
        for name in ["u", "variable", "scruple", "earned", "benefits", "rate", "cash", "paying", "exposure"]
    ],
    align=True,
)
SPELL, LAST_WAGE = range(2)


class Sums(NamedTuple):
    """Debt at each period's start, as (block, batch of draws, case, period)."""

    defaulted: np.ndarray
    performing: np.ndarray


class Scratch(NamedTuple):
    service: np.ndarray  # (rate type, quarter)
    owed: np.ndarray  # likewise: the mortgage at the quarter's end
    errors: np.ndarray  # (worker, quarter from 0, lane)
    jobs: np.ndarray  # (worker, [quarters out of work so far, the last wage], lane)
    sums: np.ndarray  # (case, period, [defaulted, performing], lane)


@inner(forceinline=True)
def _add_income(
    workers: Workers, m: int, i: int, market: LabourMarket, cases: Cases, c: int, q: int, terms: Terms, n: int, w: Scratch, s: Any
) -> None:  # fmt: skip
    """The wage or benefit of worker m, the household's i-th, in quarter q. Moves the spell on."""
    errors, spell, last_wage = w.errors[i, q], w.jobs[i, SPELL], w.jobs[i, LAST_WAGE]
    for year in range(min((q - 1) // 4, len(terms.replacement) - 1) + 1):
        rate = terms.replacement[year]
        for d in range(n):
            s.rate[d] = rate if spell[d] >= 4.0 * year else s.rate[d]
    threshold, wage = market.threshold[c, workers.risk_class[m], q - 1], workers.wage[m] * cases.wages[c, q]
    surveyed_spell = q - 1.0 if workers.unemployed[m] else -1.0
    reported, paid = workers.benefit[m], cases.benefits[c]
    for d in range(n):
        works, quarters, last = errors[d] >= threshold, spell[d], last_wage[d]
        benefit = unemployment_benefit(quarters == surveyed_spell, reported, paid, s.rate[d] * last, terms.ceiling)
        s.earned[d] += wage if works else 0.0
        s.benefits[d] += 0.0 if works else benefit
        spell[d], last_wage[d] = 0.0 if works else quarters + 1.0, wage if works else last


@inner(forceinline=True)
def _settle(homes: Mortgagors, h: int, cases: Cases, c: int, q: int, terms: Terms, n: int, w: Scratch, s: Any) -> None:
    """The quarter's budget, and who stops paying."""
    securities = (
        homes.stocks[h] * cases.stock_prices[c, q] + homes.bonds[h] * cases.bond_prices[c, q] + homes.other_assets[h]
    )  # eq. 3
    house, deposit_rate = homes.house[h] * cases.house_prices[c, q], cases.deposit_rate[c, q]
    fixed_income, costs, share = homes.fixed_income[h], homes.fixed_costs[h], homes.spending_share[h]
    # Nobody walks away from a loan that asks for no payment.
    strategic = cases.strategic[c] if q > moratorium_months(homes, h, cases, c) // 3 else 0.0
    service, floating = w.service[0, q], w.service[1, q]
    least, least_floating = (
        (0.0 if w.owed[0, q - 1] > 0.0 else -math.inf),
        (0.0 if w.owed[1, q - 1] > 0.0 else -math.inf),
    )
    walk, walk_floating = strategic * (house < w.owed[0, q]), strategic * (house < w.owed[1, q])  # eq. 5
    for d in range(n):
        variable, earned, transfers = s.variable[d] > 0.0, s.earned[d], fixed_income + s.benefits[d]
        income = net_income(earned, transfers, terms.tax_rate, s.cash[d], deposit_rate)
        cash = s.cash[d] + (
            income - spending(costs, share, earned + transfers) - (floating if variable else service)
        )  # eq. 1
        illiquid = cash + securities < (least_floating if variable else least)  # eq. 4
        walks_away = s.scruple[d] < (walk_floating if variable else walk)
        s.cash[d], s.paying[d] = cash, 0.0 if illiquid | walks_away else s.paying[d]
        s.earned[d] = s.benefits[d] = 0.0


@inner()
def _follow(
    homes: Mortgagors, h: int, workers: Workers, market: LabourMarket, cases: Cases, c: int, terms: Terms, n: int, w: Scratch, s: Any
) -> None:  # fmt: skip
    """One household in one case."""
    first, count, cash = (
        homes.first_worker[h],
        homes.first_worker[h + 1] - homes.first_worker[h],
        homes.deposits[h] + cases.grant[c],
    )
    for d in range(n):
        s.cash[d], s.paying[d] = cash, 1.0
    for i in range(count):
        wage = workers.wage[first + i] * cases.wages[c, 0]
        for d in range(n):
            w.jobs[i, SPELL, d], w.jobs[i, LAST_WAGE, d] = 0.0, wage
    for period in range(w.sums.shape[1]):
        start, defaulted, performing = period * terms.period, w.sums[c, period, 0], w.sums[c, period, 1]
        fixed, floating = homes.weight[h] * w.owed[0, start], homes.weight[h] * w.owed[1, start]
        for d in range(n):
            s.exposure[d] = s.paying[d] * (floating if s.variable[d] > 0.0 else fixed)
        for q in range(start + 1, start + terms.period + 1):
            for i in range(count):
                _add_income(workers, first + i, i, market, cases, c, q, terms, n, w, s)
            _settle(homes, h, cases, c, q, terms, n, w, s)
        for d in range(n):
            performing[d] += s.exposure[d]
            defaulted[d] += s.exposure[d] * (1.0 - s.paying[d])


@inner()
def _simulate_household(
    homes: Mortgagors, h: int, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms, draw: int, n: int, w: Scratch, s: Any
) -> None:  # fmt: skip
    replication, loan, chance = homes.implicate[h] * 2**20 + draw, surveyed_loan(homes, h), homes.variable[h]
    replicated(terms.strategic_key, homes.unit[h], replication, 0, n, s.scruple)
    replicated(terms.rate_type_key, homes.unit[h], replication, 0, n, s.u)
    for d in range(n):
        s.variable[d] = 1.0 if s.u[d] < chance else 0.0
    for m in range(homes.first_worker[h], homes.first_worker[h + 1]):
        latent_lanes(workers, m, market, draw, n, s.u, w.errors[m - homes.first_worker[h]])
    first_type, last_type = rate_types(chance)
    for c in range(len(w.sums)):
        for kind in range(first_type, last_type):
            if c == 0 or not _same_loan(homes, h, cases, c, kind == 1):
                debt_path(homes, h, loan, cases, c, kind == 1, w.service[kind], w.owed[kind])
        _follow(homes, h, workers, market, cases, c, terms, n, w, s)


@inner(forceinline=True)
def _same_loan(homes: Mortgagors, h: int, cases: Cases, c: int, variable: bool) -> bool:
    """Whether its path in this case is that of the case before."""
    same = moratorium_months(homes, h, cases, c) == 0 == moratorium_months(homes, h, cases, c - 1)
    for q in range(cases.short_rate.shape[1] if variable else 0):
        same &= cases.short_rate[c, q] == cases.short_rate[c - 1, q]
    return same


@kernel()
def _simulate_block(
    homes: Mortgagors, start: int, stop: int, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms,
    defaulted: np.ndarray, performing: np.ndarray,
) -> None:  # fmt: skip
    batches, n_cases, periods = defaulted.shape
    most, quarters, lanes = 1, periods * terms.period + 1, min(LANES, terms.draws + 3) // 4 * 4
    for h in range(start, stop):
        most = max(most, homes.first_worker[h + 1] - homes.first_worker[h])
    service, owed, state = np.zeros((2, quarters)), np.zeros((2, quarters)), np.zeros(1, STATE)
    for draw in range(0, terms.draws, LANES):
        sums = np.zeros((n_cases, periods, 2, lanes))
        w = Scratch(service, owed, np.empty((most, quarters, lanes)), np.empty((most, 2, lanes)), sums)
        count = min(LANES, terms.draws - draw)
        for h in range(start, stop):  # Up to three lanes more fill the last vector, and are not counted.
            _simulate_household(homes, h, workers, market, cases, terms, draw, (count + 3) // 4 * 4, w, state[0])
        for d in range(count):
            for c in range(n_cases):
                for period in range(periods):
                    defaulted[(draw + d) % batches, c, period] += sums[c, period, 0, d]
                    performing[(draw + d) % batches, c, period] += sums[c, period, 1, d]


@kernel(parallel=True)
def simulate_defaults(
    homes: Mortgagors, blocks: np.ndarray, workers: Workers, market: LabourMarket, cases: Cases, terms: Terms, out: Sums
) -> None:
    for b in prange(len(blocks) - 1):
        _simulate_block(
            homes, blocks[b], blocks[b + 1], workers, market, cases, terms, out.defaulted[b], out.performing[b]
        )
