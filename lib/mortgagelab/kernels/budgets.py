"""Owners' yearly budgets, debts and assets (Barasińska, Ludwig and Vogel, 2021, sections 6.2 to 6.4)."""

from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform

PATHS = (
    "house",
    "mortgage",
    "consumer",
    "liquid",
    "rate",
    "payment",
    "consumer_payment",
    "consumption",
    "returns",
    "paid",
    "interest",
    "fixed_period",
)


class Owners(NamedTuple):
    """At the end of the year `start`. Flows are yearly."""

    start: np.ndarray
    source: np.ndarray  # the column in the incomes
    unit: np.ndarray
    house: np.ndarray
    mortgage: np.ndarray
    rate: np.ndarray
    payment: np.ndarray
    fixed_years: np.ndarray
    least_redemption: np.ndarray
    consumer: np.ndarray
    consumer_payment: np.ndarray
    liquid: np.ndarray
    stock_share: np.ndarray
    least_consumption: np.ndarray  # at the survey's prices


class Economy(NamedTuple):
    """By year, from the survey's. Indices are 1 there."""

    cpi: np.ndarray
    wages: np.ndarray
    house_prices: np.ndarray
    stock_prices: np.ndarray
    mortgage_rate: np.ndarray
    consumer_rate: np.ndarray
    mean_new_ltv: np.ndarray


class Terms(NamedTuple):
    kappa_0: float
    kappa_1: float
    deposit_rate: float
    premium: float
    periods: np.ndarray
    period_edges: np.ndarray  # their cumulative shares
    key: np.uint64


@inner()
def _live(o: Owners, i: int, income: np.ndarray, expected: np.ndarray, e: Economy, k: Terms, out: np.ndarray) -> None:
    start, source = o.start[i], o.source[i]
    mortgage, rate, payment, fixed = o.mortgage[i], o.rate[i], o.payment[i], o.fixed_years[i]
    consumer, liquid, house, period = o.consumer[i], o.liquid[i], o.house[i], fixed
    service_ratio = payment / max(income[start, source], o.least_consumption[i] * e.cpi[start])
    for t in range(start, len(e.cpi)):
        consumption = returns = paid = interest = 0.0
        if t > start:
            returns = liquid * (
                k.deposit_rate + o.stock_share[i] * (e.stock_prices[t] / e.stock_prices[t - 1] - 1 - k.deposit_rate)
            )
            on_mortgage, on_consumer = mortgage * rate, consumer * e.consumer_rate[t - 1]
            due, consumer_due = min(payment, mortgage + on_mortgage), min(o.consumer_payment[i], consumer + on_consumer)
            cash, least = liquid + returns + income[t, source], o.least_consumption[i] * e.cpi[t]
            target = e.wages[t] * k.kappa_0 * (expected[t, source] / e.wages[t]) ** k.kappa_1  # eq. 21, footnote 41
            # Table 4: first the assets give way, then the debt service, and last the minimum consumption.
            paid = min(due + consumer_due, max(cash - least, 0.0))
            consumption = min(max(cash - paid - target, least), cash - paid)
            honoured = paid / (due + consumer_due) if paid < due + consumer_due else 1.0
            mortgage, consumer = (
                mortgage + on_mortgage - honoured * due,
                consumer + on_consumer - honoured * consumer_due,
            )
            liquid, interest, fixed = cash - paid - consumption, on_mortgage + on_consumer, fixed - 1
            house *= e.house_prices[t] / e.house_prices[t - 1]
            if fixed <= 0 and mortgage > 0:  # eq. 27
                u, choice = uniform(k.key, o.unit[i], start, t), 0
                for edge in k.period_edges[:-1]:
                    choice += u > edge
                ltv = min(mortgage / house, 2.0) if house > 0 else 2.0
                fixed, rate = k.periods[choice], e.mortgage_rate[t] + k.premium * (ltv - e.mean_new_ltv[t])
                period = fixed
                payment = max(service_ratio * income[t, source], mortgage * (rate + o.least_redemption[i]))
        services = min(payment, mortgage * (1 + rate)), min(o.consumer_payment[i], consumer * (1 + e.consumer_rate[t]))
        for row, value in enumerate(
            (house, mortgage, consumer, liquid, rate, *services, consumption, returns, paid, interest, period)
        ):
            out[row, t, i] = value


@kernel(parallel=True)
def live(o: Owners, income: np.ndarray, expected: np.ndarray, e: Economy, k: Terms, out: np.ndarray) -> None:
    """Fill (PATHS, year, owner) from each owner's start. Incomes are net, as (year, source)."""
    for i in prange(len(o.start)):
        _live(o, np.int64(i), income, expected, e, k, out)
