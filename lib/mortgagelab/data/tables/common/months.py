"""Dates as whole months, and a history's rows by loan."""

from typing import Any

import numpy as np
import pandas as pd


def month_number(dates: Any) -> np.ndarray:
    """Months since January 1970, as floats with NaN for a missing date."""
    seconds = np.asarray(dates, "datetime64[s]")
    known = ~np.isnat(seconds)
    days = np.where(known, seconds.view(np.int64) // 86_400, 0)
    if not days.size:
        return np.zeros(0)
    # numpy's calendar is slow, so it is asked once a day of the range and not once a row.
    first = int(days.min())
    lookup = np.arange(first, int(days.max()) + 1).astype("datetime64[D]").astype("datetime64[M]").astype(float)
    return np.where(known, lookup[days - first], np.nan)


def month_start(numbers: Any) -> np.ndarray:
    """The first day of each month; NaT for NaN."""
    numbers = np.asarray(numbers, float)
    known = np.isfinite(numbers)
    whole = np.where(known, numbers, 0).astype(np.int64)
    first = int(whole.min(initial=0))
    lookup = np.arange(first, int(whole.max(initial=0)) + 1).astype("datetime64[M]").astype("datetime64[s]")
    return np.where(known, lookup[whole - first], np.datetime64("NaT", "s"))


def first_rows(ids: pd.Series) -> np.ndarray:
    """Where a new loan starts, in rows that are sorted by loan."""
    values = ids.array
    return np.r_[True, np.asarray(values[1:] != values[:-1], bool)][: len(ids)]


def before(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """For each row, the loan's last known value in an earlier row, or NaN."""
    previous = np.r_[np.nan, values[:-1]][: len(values)]
    previous[first] = np.nan
    known = ~np.isnan(previous) | first
    return previous if known.all() else previous[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def at_start(values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A term of the contract as the month before reported it; in a loan's first row, as that row does."""
    earlier = before(values, first)
    return np.where(np.isnan(earlier), values, earlier)
