"""One loan's chance of default and its LGD in each month of its path: the country's at its LTV, or the lender's own models."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.balance_sheets import claim_on, discount_factor
from mortgagelab.kernels.double_trigger import chance_of_negative_equity, defaulters_recovery, recovered_below
from mortgagelab.kernels.expressions import Index, add_terms, load_static, run
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.lanes import exp
from mortgagelab.kernels.loan_path import DEBT_STEP, DEBT_STEPS, LONGEST, Part, Path
from mortgagelab.kernels.records import dtype_of

LEAST_LGD = 0.1  # of the book's: no amount of equity takes away the costs of a default
RECOVERY_STEPS = 8192

# What a projection moves, as the first rows of the terms' values. A rate shock reaches the hazard through the coupon alone.
SHARED_STATE = ("month", "age", "balance", "ltv", "rate_gap", "house_growth", "unemployment")
STATE = (*SHARED_STATE, "rate")
MONTH, AGE, BALANCE, LTV, RATE_GAP, HOUSE_GROWTH, UNEMPLOYMENT, RATE = range(len(STATE))


class Equity(NamedTuple):
    """By year: log house prices, the spread of one house around them, and the terms of the loan that PD and LGD stand for."""

    prices: np.ndarray
    sale_prices: np.ndarray  # after the discount and the costs of a forced sale
    sigma: np.ndarray
    usual_risk: np.ndarray
    usual_shortfall: np.ndarray
    floor: float
    uncured: float  # 0 if the LGD is a constant, or the lender's own
    moves_default: bool


class ForcedSale(NamedTuple):
    """The lender's own LGD. It has no `recoveries` if none was fitted."""

    recoveries: np.ndarray  # from `recovery_table`
    proceeds: np.ndarray  # by the month of default: of a house that is worth 1 today
    uncured: float
    cost: float
    months: float  # until the sale
    mean: float  # for a loan with no LTV


class Credit(NamedTuple):
    """Paths are by month, as each begins."""

    equity: Equity
    sale: ForcedSale
    terms: Index
    level: float  # of the lender's own hazard; 0 without one
    prices: np.ndarray  # over today's
    house_growth: np.ndarray
    unemployment: np.ndarray
    multiple: np.ndarray  # of the hazard, as (months behind today, month)
    excess: np.ndarray  # a further chance of default, likewise


class Survival:
    """By month."""

    ltv: np.ndarray  # at today's prices
    shared_index: np.ndarray  # the part of x'β that all scenarios share
    index: np.ndarray
    risk: np.ndarray  # the loan's PD over the book's
    extra_lgd: np.ndarray  # its LGD less the book's
    default: np.ndarray  # the chance, if it is there
    staying: np.ndarray  # the chance that it is there at the month's start
    failing: np.ndarray  # that it is there, and defaults
    paying: np.ndarray  # that it is there, and pays


SURVIVAL = dtype_of(Survival, LONGEST + 8)


@kernel()
def forced_sale_losses(sale: np.ndarray, rate: np.ndarray, spread: float, cost: float, quarters: int) -> np.ndarray:
    """Eqs. 11, 13 and 14 of Gross et al. (2022) over the house's lognormal error, before cures. `sale` is over the debt."""
    out = np.full(len(sale), np.nan)
    for i in range(len(sale)):
        if sale[i] == sale[i]:
            recovered = recovered_below(math.inf, sale[i] / claim_on(1.0, rate[i], cost), spread)
            out[i] = 1.0 - discount_factor(rate[i], quarters) * recovered
    return out


@kernel()
def recovery_table(spread: float) -> np.ndarray:
    """The share of the claim that a sale recovers, at even steps of claim ÷ (claim + sale). Between them it errs by under 1e-6."""
    out = np.zeros(RECOVERY_STEPS + 2)
    out[0] = 1.0
    for i in range(1, RECOVERY_STEPS):
        out[i] = recovered_below(math.inf, RECOVERY_STEPS / i - 1.0, spread)
    return out


@inner()
def equity_terms(log_ltv: float, log_sale: float, sigma: float, floor: float) -> tuple[float, float]:
    """The double trigger's equity factor, and the share of the claim that its defaulters lose. The sale is over the claim."""
    risk = floor + (1.0 - floor) * chance_of_negative_equity(log_ltv, sigma)
    return risk, 1.0 - defaulters_recovery(log_ltv, math.exp(log_sale), sigma, floor) / max(risk, 1e-12)


@inner(forceinline=True)
def _national(equity: Equity, year: int, ltv: float) -> tuple[float, float]:
    """The loan's PD over the book's, and its LGD less the book's."""
    if math.isnan(ltv) or not (equity.moves_default or equity.uncured > 0.0):
        return 1.0, 0.0
    log_ltv = math.log(max(ltv, 1e-6))
    risk, shortfall = equity_terms(
        log_ltv - equity.prices[year], equity.sale_prices[year] - log_ltv, equity.sigma[year], equity.floor
    )
    relative = risk / equity.usual_risk[year] if equity.moves_default else 1.0
    return relative, equity.uncured * (shortfall - equity.usual_shortfall[year])


@inner(forceinline=True)
def loan_lgd(book: float, extra: float) -> float:
    return min(max(book + extra, LEAST_LGD * book), 1.0)


@inner(forceinline=True)
def _recovered(table: np.ndarray, position: float) -> float:
    below = int(position)
    return table[below] + (position - below) * (table[below + 1] - table[below])


@inner(forceinline=True)
def _position(sale: ForcedSale, t: int, ltv: float, coupon: float) -> float:
    claim = (1.0 + sale.cost + 3 * coupon) * max(ltv, 0.0)
    return RECOVERY_STEPS * claim / (claim + sale.proceeds[t])


@inner()
def lgd_today(credit: Credit, book_lgd: float, ltv: float, coupon: float) -> float:
    """Of a loan that is in default already. The coupon is a month's."""
    sale = credit.sale
    if not len(sale.recoveries):
        return loan_lgd(book_lgd, _national(credit.equity, 0, ltv)[1])
    if math.isnan(ltv):
        return loan_lgd(0.0, sale.mean)
    recovered = _recovered(sale.recoveries, _position(sale, 0, ltv, coupon)) * (1.0 + coupon) ** -sale.months
    return loan_lgd(0.0, sale.uncured * (1.0 - recovered))


@inner(fastmath={"contract"})
def _own_lgd(sale: ForcedSale, first: int, last: int, path: Path, out: Survival) -> None:
    months = range(np.uint64(first), np.uint64(last))
    if math.isnan(out.ltv[first]):
        for t in months:
            out.extra_lgd[t] = sale.mean
        return
    for t in months:
        out.extra_lgd[t] = _position(sale, t, out.ltv[t], path.coupon[t])
    for t in months:
        out.extra_lgd[t] = _recovered(sale.recoveries, out.extra_lgd[t])
    for t in months:
        out.extra_lgd[t] = sale.uncured * (1.0 - exp(-sale.months * path.growth[t]) * out.extra_lgd[t])


@inner(fastmath={"contract"})
def _shared_terms(
    part: Part, i: int, credit: Credit, seen: int, months: int, path: Path, values: np.ndarray, out: Survival
) -> None:
    index, month, age, deferred = credit.terms, part.month + 1, part.age + 1, part.deferred
    for t in range(np.uint64(seen), np.uint64(months)):
        values[MONTH, t], values[AGE, t] = month + t, age + t
    for t in range(np.uint64(seen), np.uint64(months)):
        values[BALANCE, t], values[RATE_GAP, t] = path.balance[t] + deferred, 1200 * (path.coupon[t] - path.market[t])
    for t in range(np.uint64(seen), np.uint64(months)):
        values[LTV, t] = out.ltv[t] / credit.prices[t]
    for t in range(np.uint64(seen), np.uint64(months)):
        values[HOUSE_GROWTH, t], values[UNEMPLOYMENT, t] = credit.house_growth[t], credit.unemployment[t]
    load_static(index, i, months, values)
    run(index.program, 0, index.shared_steps, months, values)
    for t in range(months):
        out.shared_index[t] = 0.0
    add_terms(index, i, 0, 0, index.shared_terms, months, values, out.shared_index)


@inner(fastmath={"contract"})
def _own_hazard(i: int, credit: Credit, months: int, path: Path, values: np.ndarray, out: Survival) -> None:
    """It is NaN where a term is."""
    index, level = credit.terms, credit.level
    for t in range(months):
        values[RATE, t], out.index[t] = 12 * path.coupon[t], out.shared_index[t]
    run(index.program, index.shared_steps, len(index.program.steps), months, values)
    add_terms(index, i, 0, index.shared_terms, len(index.row), months, values, out.index)
    for t in range(months):
        hazard = level / (1.0 + exp(-out.index[t]))
        out.risk[t] = hazard if out.index[t] == out.index[t] else math.nan


@inner(forceinline=True)
def _follow_ltv(part: Part, ltv: float, first: int, last: int, path: Path, out: Survival) -> None:
    others, deferred = part.other_debt, part.deferred
    ltv_a_unit = ltv / max(path.balance[0] + deferred - path.saved[0] + others[0], 1e-9)
    for t in range(np.uint64(first), np.uint64(last)):
        out.ltv[t] = ltv_a_unit * (path.balance[t] + deferred - path.saved[t])
    for step in range(first // DEBT_STEP, -(-last // DEBT_STEP) if others[0] > 0.0 else 0):
        owed, start = ltv_a_unit * others[min(step, DEBT_STEPS - 1)], step * DEBT_STEP
        slope = (ltv_a_unit * others[min(step + 1, DEBT_STEPS - 1)] - owed) / DEBT_STEP
        for t in range(np.uint64(max(start, first)), np.uint64(min(start + DEBT_STEP, last))):
            out.ltv[t] += owed + slope * (np.int32(t) - start)


@inner()
def follow_credit(
    part: Part,
    i: int,
    ltv: float,
    credit: Credit,
    seen: int,
    months: int,
    path: Path,
    values: np.ndarray,
    out: Survival,
) -> None:
    """Fills `risk` and `extra_lgd`. The months already `seen` keep their LTV, and the country's terms are set once a year."""
    if months > seen:
        _follow_ltv(part, ltv, seen, months, path, out)
        for year in range(seen // 12, -(-months // 12)):
            risk, extra = _national(credit.equity, year, out.ltv[12 * year])
            for t in range(max(12 * year, seen), 12 * year + 12):
                out.risk[t], out.extra_lgd[t] = risk, extra
        if len(credit.sale.recoveries):
            _own_lgd(credit.sale, seen, months, path, out)
        if credit.level > 0.0:
            _shared_terms(part, i, credit, seen, months, path, values, out)
    if credit.level > 0.0 and (months > seen or credit.terms.shared_terms < len(credit.terms.row)):
        _own_hazard(i, credit, months, path, values, out)


@inner()
def survive(
    credit: Credit, behind: int, default: np.ndarray, prepaying: np.ndarray, months: int, out: Survival
) -> None:
    """`default` is the book's chance, and `prepaying` the loan's."""
    for t in range(months):
        chance = default[t] * out.risk[t]
        out.default[t] = 1.0 if chance > 1.0 else chance
    for t in range(min(months, credit.multiple.shape[1])):
        chance = credit.multiple[behind, t] * out.default[t]
        chance = 1.0 if chance > 1.0 else chance
        out.default[t] = chance + (1.0 - chance) * credit.excess[behind, t]
    staying = 1.0
    for t in range(months):
        chance = out.default[t]
        out.staying[t], out.failing[t], out.paying[t] = staying, staying * chance, staying * (1.0 - chance)
        staying *= (1.0 - chance) * (1.0 - prepaying[t])
    out.staying[months] = staying
