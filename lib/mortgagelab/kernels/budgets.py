"""Owners' yearly budgets, debts and assets (Barasińska, Ludwig and Vogel, 2021, sections 6.2 to 6.4)."""

from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import inner, kernel, prange
from mortgagelab.kernels.stream import uniform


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
    revolving: np.ndarray  # consumer credit that is drawn again as it is repaid, and spent; it grows with wages
    liquid: np.ndarray
    stock_share: np.ndarray
    least_consumption: np.ndarray  # at the survey's prices
    normal_income: np.ndarray  # at the start, had no one been out of work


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


class Paths(NamedTuple):
    """By (year, owner): stocks at the year's end, next year's payments, and the year's flows."""

    house: np.ndarray
    mortgage: np.ndarray
    consumer: np.ndarray
    liquid: np.ndarray
    rate: np.ndarray
    payment: np.ndarray
    consumer_payment: np.ndarray
    consumption: np.ndarray
    returns: np.ndarray
    paid: np.ndarray
    interest: np.ndarray
    fixed_period: np.ndarray


@inner()
def _liquid_return(stock_share: float, stock_growth: float, k: Terms) -> float:
    return k.deposit_rate + stock_share * (stock_growth - k.deposit_rate)


@inner()
def _target_assets(expected_income: float, wages: float, k: Terms) -> float:
    """Eq. 21 and footnote 41."""
    return wages * k.kappa_0 * (expected_income / wages) ** k.kappa_1


@inner()
def _spend(cash: float, due: float, least: float, target: float) -> tuple[float, float]:
    """Debt service and consumption. First the assets give way, then the service, and last the minimum (Table 4)."""
    paid = min(due, max(cash - least, 0.0))
    return paid, min(max(cash - paid - target, least), cash - paid)


@inner()
def _live(o: Owners, i: int, income: np.ndarray, expected: np.ndarray, e: Economy, k: Terms, out: np.ndarray) -> None:
    start, source = o.start[i], o.source[i]
    mortgage, rate, payment, fixed = o.mortgage[i], o.rate[i], o.payment[i], o.fixed_years[i]
    consumer, liquid, house, period = o.consumer[i], o.liquid[i], o.house[i], fixed
    instalments = o.consumer_payment[i]
    service_ratio = payment / max(income[start, source], o.normal_income[i], o.least_consumption[i] * e.cpi[start])
    for t in range(start, len(e.cpi)):
        consumption = returns = paid = interest = 0.0
        renewed = e.wages[t] / e.wages[start] if o.revolving[i] > 0 else 1.0
        if t > start:
            returns = liquid * _liquid_return(o.stock_share[i], e.stock_prices[t] / e.stock_prices[t - 1] - 1, k)
            cash = liquid + returns + income[t, source]
            on_mortgage, on_consumer = mortgage * rate, consumer * e.consumer_rate[t - 1]
            due, consumer_due = min(payment, mortgage + on_mortgage), min(instalments, consumer + on_consumer)
            target = _target_assets(expected[t, source], e.wages[t], k)
            paid, consumption = _spend(cash, due + consumer_due, o.least_consumption[i] * e.cpi[t], target)
            honoured = paid / (due + consumer_due) if paid < due + consumer_due else 1.0
            mortgage = mortgage + on_mortgage - honoured * due
            consumer = consumer + on_consumer - honoured * consumer_due
            liquid, interest = cash - paid - consumption, on_mortgage + on_consumer
            drawn = max(o.revolving[i] * renewed - consumer, 0.0)
            consumer, consumption, instalments = consumer + drawn, consumption + drawn, o.consumer_payment[i] * renewed
            house *= e.house_prices[t] / e.house_prices[t - 1]
            fixed -= 1
            if fixed <= 0 and mortgage > 0:  # eq. 27
                u, choice = uniform(k.key, o.unit[i], start, t), 0
                for edge in k.period_edges[:-1]:
                    choice += u > edge
                fixed = period = k.periods[choice]
                ltv = min(mortgage / house, 2.0) if house > 0 else 2.0
                rate = e.mortgage_rate[t] + k.premium * (ltv - e.mean_new_ltv[t])
                payment = max(service_ratio * income[t, source], mortgage * (rate + o.least_redemption[i]))
        services = min(payment, mortgage * (1 + rate)), min(instalments, consumer * (1 + e.consumer_rate[t]))
        year = (house, mortgage, consumer, liquid, rate, *services, consumption, returns, paid, interest, period)
        for row, value in enumerate(year):
            out[row, t, i] = value


@kernel(parallel=True)
def live(o: Owners, income: np.ndarray, expected: np.ndarray, e: Economy, k: Terms, out: np.ndarray) -> None:
    """Fill (field of Paths, year, owner) from each owner's start. Incomes are net, as (year, source)."""
    for i in prange(len(o.start)):
        _live(o, np.int64(i), income, expected, e, k, out)
