"""Which of the user's columns a notebook really reads.

A table that is `tagged` knows the origin of each column, and hands that on to every table that pandas makes of it.
A column counts as read when its values leave the table: by name, in `eval` or `query`, in a row, or as an array.

pandas offers no hook for a plain DataFrame, and a subclass would be lost in `other.merge(table)`. So the first
tag wraps those few methods. They do nothing more on a table without tags.
"""

import functools
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype

Origin = tuple[str, str]  # the user's table and column
Origins = Mapping[str, frozenset[Origin]]  # by column; never changed in place

_ROW_SUMS = ("sum", "prod", "mean", "median", "min", "max", "std", "var")
_WHOLE_TABLE = [
    "__array__",
    "to_numpy",
    "to_dict",
    "to_records",
    "to_csv",
    "itertuples",
    "apply",
    "melt",
    "stack",
    "pivot",
]
_read: set[Origin] = set()
_local = threading.local()


def count(origins: Iterable[Origin]) -> None:
    getattr(_local, "read", _read).update(origins)


def so_far() -> set[Origin]:
    return set(_read)


def start() -> None:
    _read.clear()


@contextmanager
def deferred() -> Iterator[set[Origin]]:
    """What is read inside does not count yet. Whoever keeps the result counts it, or tags a column with it, on its use.

    So a cached property must not be worked out in here for the first time.
    """
    outer, _local.read = getattr(_local, "read", _read), set()
    try:
        yield _local.read
    finally:
        _local.read = outer


@contextmanager
def only_if(matters: object) -> Iterator[None]:
    """For values that are worked out in any case, and can move a result only in some."""
    with deferred() as read:
        yield
    count(read if matters else ())


def merged(several: Iterable[Origins]) -> Origins:
    found: dict[str, frozenset[Origin]] = {}
    for origins in several:
        found |= {name: found.get(name, own) | own for name, own in origins.items()}
    return found


def origins_of(table: Any) -> Origins:
    return vars(table).get("_origins", {})


def tagged(table: pd.DataFrame, origins: Mapping[str, Iterable[Origin]]) -> pd.DataFrame:
    """The same table, with these columns' origins."""
    columns = _names(table)
    if found := {name: frozenset(own) for name, own in origins.items() if own and name in columns}:
        _wrap_pandas()
        vars(table)["_origins"] = {**origins_of(table), **found}
    return table


def _names(table: pd.DataFrame) -> set[Any]:
    """A set answers `in` far sooner than an Index does."""
    return set(table.columns.get_level_values(0).tolist())


def behind(table: pd.DataFrame, names: Iterable[str]) -> set[Origin]:
    origins = origins_of(table)
    return {origin for name in names if name in origins and name in table.columns for origin in origins[name]}


def _count_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    if origins_of(table):
        count(behind(table, names))


def _before(owner: type, name: str, action: Callable[..., None]) -> None:
    method = getattr(owner, name)

    @functools.wraps(method)
    def wrapped(self: Any, *arguments: Any, **options: Any) -> Any:
        action(self, *arguments, **options)
        return method(self, *arguments, **options)

    setattr(owner, name, wrapped)


def _on_set(table: pd.DataFrame, key: Any, values: Any) -> None:
    if isinstance(key, str) and key in (origins := origins_of(table)):
        vars(table)["_origins"] = {name: own for name, own in origins.items() if name != key}


def _on_whole(table: pd.DataFrame, *_: Any, **__: Any) -> None:
    _count_columns(table, origins_of(table))


def _on_new_table(table: pd.DataFrame, other: Any, method: str | None = None, **_: Any) -> None:
    sources = [other] if isinstance(other, pd.DataFrame) else getattr(other, "input_objs", ())
    sources = [source for source in sources if isinstance(source, pd.DataFrame) and origins_of(source)]
    if not sources or method in ("isna", "isnull"):
        return
    found: dict[str, frozenset[Origin]] = {}
    columns = _names(table)
    for source in sources:
        names = dict(zip(source.columns, table.columns, strict=False)) if method == "rename" else {}
        origins = origins_of(source)
        for name in origins.keys() & _names(source):
            own = origins[name]
            if (new := names.get(name, name)) in columns:
                found[new] = found[new] | own if new in found else own
            elif method == "merge":  # It got a suffix.
                count(own)
    vars(table)["_origins"] = found


def _on_new_series(series: pd.Series, other: Any, method: str | None = None, **_: Any) -> None:
    """A column; a sum or the like across the columns; or, with the columns' names as its index, a row or a sum of each."""
    if not (isinstance(other, pd.DataFrame) and origins_of(other)):
        return
    if method in _ROW_SUMS:
        _on_whole(other)
    elif len(series) == len(other.columns) and series.index.equals(other.columns):
        is_types = all(isinstance(x, np.dtype | ExtensionDtype) for x in series.array)
        _count_columns(other, () if is_types or method == "count" else other.columns)
    elif isinstance(series.name, str) and method is None:
        count(origins_of(other).get(series.name, ()))


@functools.cache
def _wrap_pandas() -> None:
    _before(pd.DataFrame, "__setitem__", _on_set)
    _before(pd.DataFrame, "__finalize__", _on_new_table)
    _before(pd.Series, "__finalize__", _on_new_series)
    for name in _WHOLE_TABLE:
        _before(pd.DataFrame, name, _on_whole)
    values, evaluate, items = pd.DataFrame.values, pd.DataFrame.eval, pd.DataFrame.items

    @functools.wraps(items)
    def uncounted_items(table: pd.DataFrame) -> Any:
        """pandas itself loops so over every column, to change types and the like."""
        if not origins_of(table):
            return items(table)
        with deferred():
            return iter(list(items(table)))

    @functools.wraps(evaluate)
    def counted_eval(table: pd.DataFrame, expr: str, *, level: int = 0, **options: Any) -> Any:
        """`level` leads past this frame, to the caller's variables."""
        _count_columns(table, re.findall(r"(?<![@.\w])\w+", str(expr)))
        with deferred():  # It takes up every column.
            return evaluate(table, expr, level=level + 1, **options)

    def counted_values(table: pd.DataFrame) -> Any:
        _on_whole(table)
        return values.fget(table)

    pd.DataFrame.eval, pd.DataFrame.items = counted_eval, uncounted_items
    pd.DataFrame.values = property(counted_values, doc=values.__doc__)
