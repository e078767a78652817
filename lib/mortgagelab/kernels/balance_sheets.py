"""Household balance sheets and loss given default (Gross et al., 2022, eqs. 1-14)."""

import math
from typing import NamedTuple

import numpy as np

from mortgagelab.kernels.annuities import annuity_payment, annuity_term, whole_periods
from mortgagelab.kernels.jit import inner, kernel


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
    draws: int


class Loan(NamedTuple):
    balance: float
    rate: float
    payment: float  # a month
    months: float  # left; infinite if only interest is paid


class Recovery(NamedTuple):
    cost: float
    sale_quarters: int
    discount_rate: np.ndarray  # (case, year); NaN for each loan's own rate


@inner()
def moratorium_months(homes: Mortgagors, h: int, cases: Cases, c: int) -> int:
    return cases.moratorium[c] if homes.deposits[h] <= cases.savings_limit[c] else 0


@inner()
def surveyed_loan(homes: Mortgagors, h: int) -> Loan:
    months = whole_periods(annuity_term(homes.debt[h], homes.debt_rate[h] / 12, homes.payment[h]))  # eq. 6
    return Loan(homes.debt[h], homes.debt_rate[h], homes.payment[h], months)


@inner(inline="always")
def next_quarter(loan: Loan, variable: bool, stale: bool, paused: int, state_interest: float) -> tuple[Loan, float]:
    """The loan after three months of eqs. 7-10, and what was paid. The first `paused` of them ask for no payment."""
    balance, rate, payment, months = loan
    paid = 0.0
    for month in range(3):
        interest = balance * rate / 12
        if month < paused:
            balance += interest * (1.0 - state_interest)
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
        paid += due
        months -= 1
    return Loan(balance, rate, payment, months), paid


@inner()
def repriced(loan: Loan, before: float, now: float) -> Loan:
    """Eq. 9, as the short rate moves."""
    return Loan(loan.balance, max(0.0, loan.rate + now - before), loan.payment, loan.months)


@inner()
def debt_path(
    homes: Mortgagors, h: int, loan: Loan, cases: Cases, c: int, variable: bool, paid: np.ndarray, owed: np.ndarray
) -> None:
    """Fill each quarter's debt service and closing mortgage."""
    paused = moratorium_months(homes, h, cases, c)
    paid[0], owed[0] = 0.0, homes.mortgage[h]
    for q in range(1, len(paid)):
        before, now = cases.short_rate[c, q - 1], cases.short_rate[c, q]
        if variable:
            loan = repriced(loan, before, now)
        stale = q == 1 or now != before or paused > 0
        loan, paid[q] = next_quarter(loan, variable, stale, paused - 3 * (q - 1), cases.state_interest[c])
        owed[q] = loan.balance * homes.mortgage[h] / homes.debt[h]


@kernel()
def rate_types(chance_of_variable: float) -> tuple[int, int]:
    """The range of types that a loan may have: 0 is fixed, and 1 variable."""
    return int(chance_of_variable == 1.0), 1 + int(chance_of_variable > 0.0)


@inner(forceinline=True)
def unemployment_benefit(first_spell: bool, reported: float, paid: bool, replaced: float, ceiling: float) -> float:
    """`replaced` is the last wage times the replacement rate. The spell that the survey found keeps what it reported."""
    if first_spell and reported > 0.0:
        return reported
    return min(replaced, ceiling) if first_spell or paid else 0.0


@inner(forceinline=True)
def spending(fixed_costs: float, share: float, gross_income: float) -> float:
    """Eq. 2, and rent."""
    return fixed_costs + share * max(gross_income, 0.0)


@inner(forceinline=True)
def net_income(earned: float, transfers: float, tax_rate: float, cash: float, deposit_rate: float) -> float:
    return earned * (1.0 - tax_rate) + transfers + max(cash, 0.0) * deposit_rate / 4


@kernel()
def claim_on(debt: float, rate: float, cost: float) -> float:
    """Eq. 11: the debt, the costs and a quarter's missed interest."""
    return (1.0 + cost + 0.25 * rate) * debt


@kernel()
def discount_factor(rate: float, quarters: int) -> float:
    """Eq. 13."""
    return (1.0 + rate / 12) ** (-3.0 * quarters)


@kernel()
def loss_without_cure(
    sale_price: float, debt: float, rate: float, discount_rate: float, cost: float, quarters: int
) -> float:
    """Eqs. 11, 13 and 14, before the factor (1 − cure rate)."""
    claim = claim_on(debt, rate, cost)
    return max(0.0, 1.0 - discount_factor(discount_rate, quarters) * min(sale_price, claim) / claim)


@kernel()
def sum_losses(
    homes: Mortgagors, blocks: np.ndarray, cases: Cases, recovery: Recovery, loss: np.ndarray, exposure: np.ndarray
) -> None:
    """Fill (block, case, year), for a default at each year's start. Prices stay flat after the scenario."""
    last, years = cases.house_prices.shape[1] - 1, loss.shape[2]
    paid, owed = np.empty(4 * years - 3), np.empty(4 * years - 3)
    for b in range(len(blocks) - 1):
        for h in range(blocks[b], blocks[b + 1]):
            rate, loan = homes.mortgage_rate[h], surveyed_loan(homes, h)
            first_type, last_type = rate_types(homes.variable[h])
            for c in range(loss.shape[1]):
                for kind in range(first_type, last_type):
                    debt_path(homes, h, loan, cases, c, kind == 1, paid, owed)
                    weight = homes.weight[h] * (homes.variable[h] if kind else 1.0 - homes.variable[h])
                    for year in range(years):
                        debt, discount = owed[4 * year], recovery.discount_rate[c, year]
                        if debt > 0.0:
                            price = homes.house[h] * cases.house_prices[c, min(4 * year + recovery.sale_quarters, last)]
                            discount = rate if math.isnan(discount) else discount
                            share = loss_without_cure(
                                price, debt, rate, discount, recovery.cost, recovery.sale_quarters
                            )
                            loss[b, c, year] += weight * debt * share
                            exposure[b, c, year] += weight * debt
