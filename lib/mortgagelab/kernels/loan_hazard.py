"""One loan's chance of prepaying in each month of its path. The loops are made to be vectorised."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.contracts import Loan
from mortgagelab.kernels.expressions import Index, add_terms, load_static, run
from mortgagelab.kernels.jit import inner, kernel
from mortgagelab.kernels.lanes import exp
from mortgagelab.kernels.loan_incentive import Refinancing
from mortgagelab.kernels.loan_path import LONGEST, Part, Path
from mortgagelab.kernels.records import dtype_of
from mortgagelab.kernels.speeds import simd_cpr, simd_smm

LOWEST_MARKET_RATE = 0.001  # The OTS curve divides by it.
BY_AGE, FITTED, OTS = range(3)
SEASONING, FACTOR = range(2)  # the hazard's equations

# What a projection moves, as the first rows of the terms' values.
SHARED_STATE = ("month", "age", "balance", "next_reset")  # Every scenario takes the first one's.
STATE = (*SHARED_STATE, "rate", "market_rate", "incentive", "burnout", "incentive_share", "passed_up")
MONTH, AGE, BALANCE, NEXT_RESET, RATE, MARKET_RATE, INCENTIVE, BURNOUT, INCENTIVE_SHARE, PASSED_UP = range(len(STATE))


class Hazard(NamedTuple):
    """h = scale × (the fit's hazard, or the OTS curve) + offset."""

    terms: Index
    reads: np.ndarray  # each of STATE
    by_age: np.ndarray
    scale: float
    offset: float
    penalty_share: float


class Prepaying:
    """By month."""

    seasoning: np.ndarray
    shared_index: np.ndarray  # the part of x'β that all scenarios share
    index: np.ndarray
    exponent: np.ndarray  # exp(−x'β)
    hazard: np.ndarray
    base_hazard: np.ndarray  # in the first scenario


PREPAYING = dtype_of(Prepaying, LONGEST + 8)


@kernel()
def ots_cpr(rate: Any, market: Any, age: Any) -> Any:
    """The US Office of Thrift Supervision's curve. Rates are yearly."""
    ratio = np.maximum(rate, LOWEST_MARKET_RATE) / np.maximum(market, LOWEST_MARKET_RATE)
    seasoned = 0.2406 - 0.1389 * np.arctan(5.952 * (1.089 - ratio))
    return seasoned * np.minimum(np.maximum(age / 30, 0.0), 1.0)


@inner(fastmath={"contract"})
def shared_terms(
    loan: Loan,
    part: Part,
    i: int,
    model: Hazard,
    seen: int,
    months: int,
    path: Path,
    values: np.ndarray,
    out: Prepaying,
) -> None:
    """What all scenarios share of the fitted hazard. The balances of the months already `seen` stay."""
    index, month, age, deferred = model.terms, part.month + 1, part.age + 1, part.deferred
    for t in range(months if model.reads[NEXT_RESET] else 0):
        passed = max(np.floor((t - loan.fixed) / loan.reset_months) + 1, 0.0)
        values[NEXT_RESET, t] = (
            part.month + loan.fixed + passed * loan.reset_months if loan.fixed < math.inf else math.nan
        )
    for t in range(np.uint64(seen), np.uint64(months)):
        values[MONTH, t], values[AGE, t], values[BALANCE, t] = month + t, age + t, path.balance[t] + deferred
    load_static(index, i, months, values)
    run(index.program, 0, index.shared_steps, months, values)
    for t in range(months):
        out.index[t] = out.shared_index[t] = 0.0
    add_terms(index, i, SEASONING, 0, index.shared_terms, months, values, out.index)
    add_terms(index, i, FACTOR, 0, index.shared_terms, months, values, out.shared_index)
    for t in range(months):
        out.seasoning[t] = 1.0 / (1.0 + exp(-out.index[t]))


@inner(fastmath={"contract"})
def _follow_rates(
    part: Part, reads: np.ndarray, months: int, path: Path, gains: Refinancing, values: np.ndarray
) -> None:
    """Fills the state that differs by scenario."""
    for t in range(months if reads[RATE] or reads[MARKET_RATE] else 0):
        values[RATE, t], values[MARKET_RATE, t] = 12 * path.coupon[t], 12 * path.market[t]
    for t in range(months if reads[INCENTIVE] else 0):
        values[INCENTIVE, t] = gains.incentive[t]
    for t in range(months if reads[INCENTIVE_SHARE] else 0):
        values[INCENTIVE_SHARE, t] = gains.share[t]
    highest = gains.incentive[0] if math.isnan(part.highest) else part.highest
    for t in range(months if reads[BURNOUT] else 0):
        values[BURNOUT, t] = gains.incentive[t] - highest
        highest = max(highest, gains.incentive[t])
    passed_up = part.passed_up
    for t in range(months if reads[PASSED_UP] else 0):
        values[PASSED_UP, t] = passed_up = 0.0 if path.is_reset[t] else passed_up
        passed_up += 100 * max(path.coupon[t] - path.market[t], 0.0)


@inner(fastmath={"contract"})
def fitted_hazard(
    part: Part, i: int, model: Hazard, months: int, path: Path, gains: Refinancing, values: np.ndarray, out: Prepaying
) -> None:
    """Seasoning × exp(−exp(−x'β)), after `shared_terms`. It is NaN where a term is."""
    index, scale, offset = model.terms, model.scale, model.offset
    _follow_rates(part, model.reads, months, path, gains, values)
    run(index.program, index.shared_steps, len(index.program.steps), months, values)
    for t in range(months):
        out.index[t] = out.shared_index[t]
    add_terms(index, i, FACTOR, index.shared_terms, len(index.row), months, values, out.index)
    for t in range(months):
        out.exponent[t] = exp(-out.index[t])
    for t in range(months):
        hazard = min(scale * out.seasoning[t] * exp(-out.exponent[t]) + offset, 1.0)
        out.hazard[t] = hazard if out.index[t] == out.index[t] else math.nan


@inner(fastmath={"contract"})
def given_hazard(part: Part, model: Hazard, months: int, path: Path, out: Prepaying) -> None:
    """By age alone, or by the OTS curve."""
    if part.model == BY_AGE:
        for t in range(months):
            out.hazard[t] = model.by_age[min(max(int(part.age) + t + 1, 0), len(model.by_age) - 1)]
        return
    for t in range(months):
        out.hazard[t] = ots_cpr(12 * path.coupon[t], 12 * path.market[t], part.age + t + 1)
    for t in range(months):
        out.hazard[t] = min(model.scale * simd_smm(out.hazard[t]), 1.0)


@inner(fastmath={"contract"})
def standard_hazard(multiplier: float, months: int, out: Prepaying) -> None:
    """The standard approach multiplies the base's yearly rate, not the monthly one."""
    for t in range(months):
        out.hazard[t] = min(simd_smm(multiplier * simd_cpr(out.base_hazard[t])), 1.0)
