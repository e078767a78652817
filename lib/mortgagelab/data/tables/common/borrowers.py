"""A tape's parts, added up by borrower."""

import numpy as np
import pandas as pd

GROUP_EDGES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
GROUPS = ["io_0", "io_20", "io_40", "io_60", "io_80", "io_100"]  # by interest-only share, as in Table C.1


def borrower_ids(loans: pd.DataFrame) -> pd.Series:
    """A part with no borrower_id is a borrower of its own."""
    if "borrower_id" not in loans:
        return loans["loan_id"]
    given = loans["borrower_id"]
    return given.fillna("part " + loans["loan_id"]) if given.hasnans else given


def highest(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """By borrower; NaN where no part has a value."""
    out = np.full(owner.max(initial=-1) + 1, np.nan)
    np.fmax.at(out, owner, values)
    return out


def by_borrower(loans: pd.DataFrame, owner: np.ndarray) -> pd.DataFrame:
    """A row for each value of `owner`. The house and the income stand on each part in full, so the highest counts."""

    def values(name: str) -> np.ndarray:
        return loans[name].to_numpy(dtype=float, na_value=np.nan)

    def top(name: str) -> np.ndarray:
        return highest(values(name), owner) if name in loans else np.full(len(debt), np.nan)

    balance, interest_only = values("balance"), loans["type"].isin(["interest_only", "bullet"]).to_numpy()
    debt, original = np.bincount(owner, balance), np.bincount(owner, values("original_balance"))
    house, original_ltv = (np.where((x := top(name)) > 0, x, np.nan) for name in ("house_value", "original_ltv"))
    house = np.where(np.isnan(house), original / original_ltv, house)
    io_share = np.bincount(owner, balance * interest_only) / debt
    columns = {
        "debt": debt,
        "original_debt": original,
        "io_share": io_share,
        "original_io_share": np.bincount(owner, values("original_balance") * interest_only) / original,
        "group": pd.Categorical.from_codes(np.searchsorted(GROUP_EDGES, io_share, "right"), GROUPS),
        "rate": np.bincount(owner, balance * values("rate")) / debt,
        "age": highest(loans["as_of"].dt.year.to_numpy(float), owner) - top("birth_year"),
        "birth_year": top("birth_year"),
        "income_y": np.where((x := top("income_y")) > 0, x, np.nan),
        "house_value": house,
        "ltv": debt / house,
        "original_ltv": np.where(np.isnan(original_ltv), original / house, original_ltv),
        "underwater": np.where(np.isnan(house), np.nan, debt > house),
        "guaranteed": top("guaranteed"),
    }
    return pd.DataFrame(columns, copy=False)
