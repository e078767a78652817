"""One loan's chance of prepaying in a month, along a path of rates."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner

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
INDEX, SEASONED, KEPT = range(len(MOVING), len(MOVING) + 3)  # in a month's row of scratch, after the terms
WIDTH = KEPT + 1


class Hazard(NamedTuple):
    """h = scale × (the fit's hazard, or the OTS curve) + offset."""

    seasoning: np.ndarray  # (loan, 2)
    season: np.ndarray  # (loan, calendar month): the terms that do not move otherwise
    coefficient: np.ndarray  # (loan, term)
    factors: np.ndarray  # (term, place): positions in MOVING, and then -1
    term_month: np.ndarray  # the calendar month in which a term counts, or -1
    timed: int  # so many first terms have no factor in WITH_RATES
    by_age: np.ndarray
    scale: float
    offset: float
    damping: float
    deepest: float
    usual_ltv: float
    in_money: bool  # the incentive in thousands is needed
    in_shares: bool
    in_logs: bool
    shared: bool  # but for the incentive, no term differs between scenarios
    lag: int
    whole_period: bool
    penalty_spread: float
    penalty_share: float


@inner()
def ots_hazard(rate: Any, market: Any, age: Any) -> Any:
    """The US Office of Thrift Supervision's curve. Rates are yearly."""
    ratio = np.maximum(rate, LOWEST_MARKET_RATE) / np.maximum(market, LOWEST_MARKET_RATE)
    seasoned = 0.2406 - 0.1389 * np.arctan(5.952 * (1.089 - ratio))
    return 1 - (1 - seasoned * np.minimum(np.maximum(age / 30, 0.0), 1.0)) ** (1 / 12)


@inner(inline="always")
def _terms(h: Hazard, i: int, x: np.ndarray, t: int, first: int, last: int) -> float:
    total = 0.0
    for k in range(first, last):
        if h.term_month[k] < 0 or h.term_month[k] + 1 == x[t, MONTH_OF_YEAR]:
            value = h.coefficient[i, k]
            for place in range(h.factors.shape[1]):
                if h.factors[k, place] >= 0:
                    value *= x[t, h.factors[k, place]]
            total += value
    return total


@inner(inline="always")
def set_month(
    h: Hazard, i: int, x: np.ndarray, t: int, age: float, month: int, born: float, balance: float, lent: float, ltv: float
) -> None:  # fmt: skip
    """What all scenarios share. `ltv` is that of the amount lent."""
    decades = (1970 + month // 12 - born) / 10
    x[t, AGE], x[t, DECADES], x[t, DECADES_2] = age, decades, decades**2
    x[t, MONTH_OF_YEAR], x[t, BALANCE] = month % 12 + 1, balance
    if h.in_logs:
        share = min(max(balance / lent, 0.01), 1.5)
        x[t, LOG_AGE], x[t, SHARE_LEFT] = math.log1p(max(age, 0.0) / 12), share
        x[t, LOG_BALANCE], x[t, LTV] = math.log(share * lent), h.usual_ltv if math.isnan(ltv) else min(ltv * share, 2.0)
    x[t, INDEX] = h.season[i, month % 12] + _terms(h, i, x, t, 0, h.timed)
    x[t, SEASONED], x[t, KEPT] = 1.0 / (1.0 + math.exp(-h.seasoning[i, 0] - h.seasoning[i, 1] * age)), -1.0


@inner(inline="always")
def fitted_hazard(
    h: Hazard, i: int, x: np.ndarray, t: int, rate: float, market: float, incentive: float, highest: float,
    share: float, passed_up: float,
) -> float:  # fmt: skip
    """After `set_month`. Rates are yearly."""
    usual = h.shared and incentive == 0.0 and share == 0.0
    if usual and x[t, KEPT] >= 0.0:
        return x[t, KEPT]
    gap = 100 * (rate - market)
    x[t, INCENTIVE], x[t, BURNOUT], x[t, SHARE] = incentive, incentive - highest, share
    x[t, REFINANCE] = math.log1p(share * math.exp(-h.damping * passed_up) / BEND) if share > 0.0 else 0.0
    x[t, GAP], x[t, LOCK_IN], x[t, PASSED_UP] = gap, min(max(gap, h.deepest), 0.0), passed_up
    x[t, RATE], x[t, MARKET] = rate, market
    index = x[t, INDEX] + _terms(h, i, x, t, h.timed, len(h.term_month))
    hazard = math.exp(-math.exp(-index)) * x[t, SEASONED]
    if usual:
        x[t, KEPT] = hazard
    return hazard
