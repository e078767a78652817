"""Weighted statistics and simulation errors that several studies use."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Z_95 = 1.959964


def weighted_quantile(values: ArrayLike, weights: ArrayLike, q: ArrayLike) -> Any:
    values, weights = np.asarray(values, float), np.asarray(weights, float)
    known = ~np.isnan(values) & (weights > 0)
    if not known.any():
        return np.full(np.shape(q), np.nan)[()]
    return np.quantile(values[known], np.asarray(q, float), weights=weights[known], method="inverted_cdf")[()]


def weighted_mean(values: ArrayLike, weights: ArrayLike) -> float:
    values, weights = np.asarray(values, float), np.asarray(weights, float)
    known = ~np.isnan(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def ratio(top: ArrayLike, bottom: ArrayLike) -> Any:
    """0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=np.asarray(bottom) > 0)


def per(total: ArrayLike, count: ArrayLike) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return np.asarray(np.divide(total, np.where(np.greater(count, 0), count, np.nan)))


def column(table: pd.DataFrame, name: str, default: float = 0.0) -> np.ndarray:
    """An optional column as floats, with a default where it or a cell is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name]
    if not isinstance(values.dtype, np.dtype) or values.dtype == object:
        return np.array(values.to_numpy(dtype=float, na_value=default))
    floats = values.to_numpy().astype(float)
    if np.isnan(floats.min(initial=0)):
        floats[np.isnan(floats)] = default
    return floats


def auc(score: Any, event: Any, weights: Any) -> float:
    """The chance that a row with the event scores above one without it. Ties count half."""
    event, weights = np.asarray(event, float), np.asarray(weights, float)
    rank = np.unique(score, return_inverse=True)[1]
    events, others = np.bincount(rank, weights * event), np.bincount(rank, weights * (1 - event))
    return float(events @ (others.cumsum() - others / 2) / (events.sum() * others.sum()))


def first_median(values: np.ndarray, month: np.ndarray) -> float:
    """Of the earliest month that has any value, so that who stays or leaves later cannot move it."""
    known = ~np.isnan(values)
    return float(np.median(values[known & (month == month[known].min())]))
