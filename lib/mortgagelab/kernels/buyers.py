"""Which renters buy, and with what loan (Barasińska, Ludwig and Vogel, 2021, sections 5.1 to 5.3)."""

from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.jit import kernel


class Pool(NamedTuple):
    """One year's renters, sorted by age and then from the likeliest buyer down."""

    age: np.ndarray
    weight: np.ndarray
    price: np.ndarray  # before φ
    liquid: np.ndarray
    income: np.ndarray
    redemption: np.ndarray


class Screens(NamedTuple):
    cost: float
    lowest_price: float
    highest_price: float
    loan_to_income: float
    service_to_income: float
    band: float
    rate: float  # at an LTV of 0
    premium: float


@kernel()
def _fade(value: float, limit: float, band: float) -> float:
    """1 well inside the limit and 0 from the limit on, so that the calibration is continuous."""
    return min(max((1 - value / limit) / band, 0.0), 1.0)


@kernel()
def offers(pool: Pool, s: Screens, delta: float, phi: float) -> np.ndarray:
    """([price, loan, eligible weight], renter), by eqs. 6, 8 and 15."""
    out = np.empty((3, len(pool.age)))
    for i in range(len(pool.age)):
        price = min(max(phi * pool.price[i], s.lowest_price), s.highest_price)
        loan = min(max(price - delta * (pool.liquid[i] - s.cost * price), 0.0), price)
        service = loan * (s.rate + s.premium * loan / price + pool.redemption[i])
        has_costs = _fade(s.cost * price, pool.liquid[i], s.band)
        can_borrow = _fade(loan, s.loan_to_income * pool.income[i], s.band)
        can_pay = _fade(service, s.service_to_income * pool.income[i], s.band)
        out[0, i], out[1, i], out[2, i] = price, loan, pool.weight[i] * (has_costs * can_borrow) * can_pay
    return out


@kernel()
def allocate(age: np.ndarray, eligible: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Each age takes its `wanted` weight from the top, and splits the marginal buyer (eq. 2)."""
    out, room = np.empty(len(age)), 0.0
    for i in range(len(age)):
        if i == 0 or age[i] != age[i - 1]:
            room = wanted[age[i]]
        out[i] = min(eligible[i], room)
        room -= out[i]
    return out
