"""The refinance incentive, the penalty and burnout, for scalars, arrays or columns."""

from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import first_rows
from mortgagelab.errors import InputError
from mortgagelab.kernels import refinancing
from mortgagelab.studies.loan_book import type_codes
from mortgagelab.studies.national import DEFAULT


def penalties_and_incentives(kind: np.ndarray, *fields: Any) -> tuple[np.ndarray, np.ndarray]:
    """`fields` are those of the kernel's Offer after `kind`, with yearly rates."""
    (n,) = np.broadcast_shapes(kind.shape, *(np.shape(field) for field in fields))
    penalty, incentive = np.empty(n), np.empty(n)
    arrays = tuple(np.broadcast_to(np.asarray(field, float), n) for field in fields)
    for start in range(0, n, 2**20):
        rows = slice(start, start + 2**20)
        block = tuple(np.array(values[rows]) for values in arrays)
        refinancing.incentives(np.array(np.broadcast_to(kind, n)[rows]), block, penalty[rows], incentive[rows])
        gaps = np.isnan(np.sum([b for b in block if np.isnan(b.sum())], axis=0))
        if gaps.any():
            penalty[rows][gaps] = incentive[rows][gaps] = np.nan
    return penalty, incentive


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
    free = np.multiply(penalty_free_share, balance if original_balance is None else original_balance)
    free = np.where(np.asarray(penalty_free_share) >= 1, np.inf, free)
    compared = market_rate if penalty_rate is None else penalty_rate
    fields = (
        balance,
        savings_balance,
        free,
        rate,
        market_rate,
        compared,
        months_left,
        months_fixed,
        tax_rate,
        fixed_cost,
    )
    penalty, incentive = penalties_and_incentives(type_codes(type), *fields)
    index = next((field.index for field in (type, *fields) if isinstance(field, pd.Series)), None)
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
