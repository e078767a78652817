"""A table's columns as a formula needs them: plain numbers, or levels that survive JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_REAL = ("decimal", "floating", "mixed-integer-float")
_PLAIN_LEVELS = ("string", "integer", "floating", "boolean", "mixed-integer-float", "empty")


def as_numbers(column: pd.Series) -> np.ndarray:
    """Without a copy, where NumPy holds it."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_floats(column: pd.Series) -> np.ndarray:
    return as_numbers(column).astype(float, copy=False)


def plain(column: pd.Series, fitted: bool) -> pd.Series:
    """Without Arrow's types and boxed numbers. Boxed flags and whole numbers are levels, unless `fitted` as numbers."""
    if isinstance(column.dtype, pd.ArrowDtype):
        values = pa.array(column).to_pandas(date_as_object=False)
        column = values.set_axis(column.index).astype("boolean" if column.dtype.kind == "b" else values.dtype)
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind in _REAL or (fitted and kind == "integer"):
        return column.where(column.notna(), np.nan).astype(float)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    return column.astype("boolean") if fitted and kind == "boolean" else column


def as_levels(column: pd.Series) -> pd.Categorical:
    """Levels that no row has would become empty dummies. Intervals, periods and dates become their text."""
    found = pd.Categorical(column).remove_unused_categories()
    levels = found.categories
    if isinstance(levels, pd.DatetimeIndex):
        daily = (levels == levels.normalize()).all() or levels.normalize().is_unique
        return found.rename_categories(levels.strftime("%Y-%m-%d") if daily else levels.astype(str))
    return found if levels.inferred_type in _PLAIN_LEVELS else found.rename_categories([str(x) for x in levels])


def computable(column: pd.Series) -> Any:
    """As arithmetic and comparisons need it."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.categories.inferred_type == "string":
            return column.array  # with the categories that these rows lack, for their order
        if column.cat.categories.dtype.kind in "biuf":
            column = pd.Series(np.asarray(column))
    column = plain(column, fitted=True)
    if column.dtype.kind in "Mm":
        return column.array
    if not pd.api.types.is_numeric_dtype(column):
        return as_levels(column)
    if column.hasnans:
        return as_floats(column)
    # Small integer types would overflow in a product.
    return column.to_numpy(dtype={"b": bool, "f": float}.get(column.dtype.kind, np.int64))


def with_columns(data: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """`assign`, which cannot take a column named "self"."""
    data = data.copy(deep=False)
    for name, values in columns.items():
        data[name] = values
    return data
