"""The refinance incentive, the penalty and burnout, for scalars, arrays or columns."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import first_rows
from mortgagelab.errors import InputError
from mortgagelab.kernels import refinancing
from mortgagelab.kernels.refinancing import Offer
from mortgagelab.portfolio.loan_book import type_codes
from mortgagelab.portfolio.market_rates import PERIOD_EDGES, MarketRates
from mortgagelab.portfolio.national import DEFAULT
from mortgagelab.portfolio.statistics import ratio
from mortgagelab.portfolio.terms import Terms
from mortgagelab.studies.prepayment.terms import DERIVED


def penalties_and_incentives(offers: Offer) -> tuple[np.ndarray, np.ndarray]:
    """Each field is a number or an array, with yearly rates. A row with a gap gets NaN."""
    kind, *fields = np.broadcast_arrays(offers.kind, *(np.asarray(field, float) for field in offers[1:]))
    penalty, incentive = np.empty((2, len(kind)))
    for start in range(0, len(kind), 2**20):
        rows = slice(start, start + 2**20)
        block = Offer(*(np.array(values[rows]) for values in (kind, *fields)))
        refinancing.incentives(block, penalty[rows], incentive[rows])
        for gaps in (np.isnan(values) for values in block[1:] if np.isnan(values.sum())):
            penalty[rows][gaps] = incentive[rows][gaps] = np.nan
    return penalty, incentive


def free_amount(share: Any, original_balance: Any) -> np.ndarray:
    """What can be repaid without penalty. A share of 1 frees any amount."""
    return np.where(np.asarray(share) >= 1, np.inf, np.multiply(share, original_balance))


def rate_terms(
    offers: Offer, market: MarketRates, seen: np.ndarray, elapsed: np.ndarray, first: np.ndarray
) -> dict[str, np.ndarray]:
    """What rates offer a borrower, in no currency: the fixed cost is left out.

    `seen` is the month whose market rate counts, and `elapsed` the months that the coupon has run.
    """
    incentive = penalties_and_incentives(offers._replace(cost=0.0))[1]
    position = seen.astype(np.int64) - market.first_month
    loans = (np.array(first), position, elapsed.astype(np.int64), np.array(offers.fixed), np.array(offers.coupon))
    rates = pd.DataFrame({"rate": offers.coupon, "market_rate": offers.market}, copy=False)
    terms = {
        "incentive_share": ratio(incentive, offers.balance),
        "rate_gap": Terms(DERIVED).only(["rate_gap"]).added_to(rates)["rate_gap"].to_numpy(),
        "passed_up": refinancing.gaps_passed_up(*loans, np.ascontiguousarray(market.rates, float), PERIOD_EDGES),
    }
    return {name: values.astype(np.float32) for name, values in terms.items()}


def refinancing_terms(
    type: Any,
    balance: Any,
    rate: Any,
    market_rate: Any,
    months_left: Any,
    months_fixed: Any,
    *,
    original_balance: Any = None,
    penalty_free_share: Any = DEFAULT.penalty_free_share,
    penalty_rate: Any = None,
    tax_rate: Any = 0.0,
    fixed_cost: Any = 0.0,
    savings_balance: Any = 0.0,
    balloon: Any = 0.0,
) -> pd.DataFrame:
    """The `penalty` and the refinance `incentive`, in money, by Appendix B of Charlier and van Bussel (2001).

    Each argument is a number or an array. Rates are fractions a year. `original_balance` defaults to the balance,
    and `penalty_rate` to the market rate. A US loan is the case of a penalty-free share of 1.

    >>> refinancing_terms(
    ...     "annuity", 180_000, 0.07, 0.05, 288, 60, original_balance=200_000, tax_rate=0.38, fixed_cost=500
    ... ).round(2).to_dict("records")
    [{'penalty': 13976.39, 'incentive': 982.17}]
    """
    if max(np.nanmax(np.abs(rate), initial=0), np.nanmax(np.abs(market_rate), initial=0)) > 1:
        raise InputError("Rates are fractions a year: 0.05 for 5%.")
    free = free_amount(penalty_free_share, balance if original_balance is None else original_balance)
    compared = market_rate if penalty_rate is None else penalty_rate
    loan = (type_codes(type), balance, savings_balance, free, rate)
    offers = Offer(*loan, market_rate, compared, months_left, months_fixed, tax_rate, fixed_cost, balloon)
    penalty, incentive = penalties_and_incentives(offers)
    index = next((field.index for field in (type, *offers) if isinstance(field, pd.Series)), None)
    return pd.DataFrame({"penalty": penalty, "incentive": incentive}, index=index, copy=False)


def burnout(incentive: Any, loan_id: Any) -> np.ndarray:
    """Each month's incentive less the highest of the loan's earlier months, and 0 in its first.

    Rows must be sorted by loan and month. The unit is the incentive's.

    >>> burnout([1.0, 3.0, 2.0, 5.0], ["a", "a", "a", "b"]).tolist()
    [0.0, 2.0, -1.0, 0.0]
    """
    ids = pd.Series(loan_id)
    first = first_rows(ids)
    if len(ids) != len(incentive) or ids[first].duplicated().any():
        raise InputError("Burnout needs one loan id a row, with each loan's months together and in order.")
    return np.asarray(refinancing.burnouts(np.array(incentive, float), first))
