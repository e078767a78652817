"""A borrower's LTV, with the house's value indexed from the date of its valuation."""

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import before, first_rows, month_number
from mortgagelab.portfolio.statistics import column

SAME_VALUE = 0.02  # A house_value so near the one that original_ltv implies is that of the origination.


def owners(loans: pd.DataFrame) -> np.ndarray:
    """A number for each row's borrower."""
    owner = loans["borrower_id"].fillna(loans["loan_id"]) if "borrower_id" in loans else loans["loan_id"]
    return np.asarray(pd.factorize(owner)[0])


def valuation_months(history: pd.DataFrame) -> np.ndarray:
    """The month in which each row's house_value first stood."""
    first, value = first_rows(history["loan_id"]), column(history, "house_value", np.nan)
    is_new = first | (~np.isnan(value) & (value != before(value, first)))
    return month_number(history["month"])[np.maximum.accumulate(np.where(is_new, np.arange(len(value)), 0))]


def borrower_ltvs(
    loans: pd.DataFrame,
    net_debt: np.ndarray,
    owner: np.ndarray,
    since_valuation: np.ndarray | float = 1.0,
    since_origination: np.ndarray | float = 1.0,
    order: np.ndarray | None = None,
) -> np.ndarray:
    """The house stands on each part in full, so the highest counts. `since_…` are ratios of prices, and sums go in this `order`."""
    parts = {name: column(loans, name, np.nan) for name in ("house_value", "original_ltv", "original_balance")}
    parts |= {
        "debt": net_debt,
        "revalued": parts["house_value"] * since_valuation,
        "indexed": parts["original_balance"] * since_origination,
    }
    order = np.arange(len(loans)) if order is None else order
    groups = pd.DataFrame(parts).take(order).groupby(owner[order])
    highest = groups[["house_value", "revalued", "original_ltv"]].transform("max").where(lambda x: x > 0)
    sums = groups[["debt", "original_balance", "indexed"]].transform("sum")
    original = sums["original_balance"] / highest["original_ltv"]
    stated = highest["house_value"].fillna(original)
    is_original = (stated / original - 1).abs() < SAME_VALUE
    house = highest["revalued"].mask(is_original, stated * (sums["indexed"] / sums["original_balance"]))
    return np.asarray((sums["debt"] / house).sort_index())
