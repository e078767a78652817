"""The estimation sample: complete rows, in parts that can be summed one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mortgagelab.errors import EstimationError, InputError, counted
from mortgagelab.estimators.design import Design, as_floats, has_gaps, require_columns, response
from mortgagelab.kernels.likelihood import Rows

T = TypeVar("T")


@dataclass
class Specification:
    """What a model reads from a table."""

    responses: list[str]
    designs: dict[str, Design]
    weights: str | None = None
    cluster: str | None = None

    @property
    def variables(self) -> list[str]:
        designs = [*(Design(f"0 + {y}") for y in self.responses), *self.designs.values()]
        extra = [name for name in (self.weights, self.cluster) if name is not None]
        return list(dict.fromkeys([*(name for design in designs for name in design.variables), *extra]))

    @property
    def terms(self) -> list[tuple[str, str]]:
        return [(equation, name) for equation, design in self.designs.items() for name in design.names]

    @property
    def bounds(self) -> np.ndarray:
        return np.cumsum([0, *(len(design.names) for design in self.designs.values())])

    def missing(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each column with gaps, the rows that it rules out."""
        return {name: data[name].isna().to_numpy() for name in self.variables if has_gaps(data[name])}

    def matrices(self, data: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The responses and the terms of complete rows."""
        x = [column for design in self.designs.values() for column in design.columns(data).values()]
        return [response(y, data) for y in self.responses], x


@dataclass
class Part:
    rows: Rows
    cluster: np.ndarray | None = None  # each row's position in `cluster_ids`
    cluster_ids: pd.Index | None = None
    dropped: dict[str, int] = field(default_factory=dict)  # by reason


def _weights(spec: Specification, data: pd.DataFrame) -> np.ndarray:
    if spec.weights is None:
        return np.ones(len(data))
    column = data[spec.weights]
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(f"The weights in '{spec.weights}' must be numbers.")
    weight = np.array(as_floats(column))
    bad = (weight < 0) | np.isinf(weight)
    if bad.any():
        raise InputError(
            f"The weights in '{spec.weights}' are negative or infinite in {counted(int(bad.sum()), 'row')}, "
            f"first in row {data.index[bad][0]}. Correct or remove those rows."
        )
    return weight


def _stack(columns: list[np.ndarray], names: list[str], index: pd.Index) -> np.ndarray:
    out = np.empty((len(columns), len(index)))
    for row, column, name in zip(out, columns, names, strict=True):
        row[:] = column
        with np.errstate(invalid="ignore"):
            finite = np.isfinite(row.sum())
        if not finite:
            bad = ~np.isfinite(row)
            raise InputError(
                f"'{name}' is infinite or undefined in {counted(int(bad.sum()), 'row')}, first in row "
                f"{index[bad.argmax()]}. Change the term, or remove those rows."
            )
    return out


def complete_rows(spec: Specification, data: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    require_columns(data, spec.variables)
    data = data[spec.variables]
    reasons = {f"a missing {name}": rows for name, rows in spec.missing(data).items()}
    if spec.weights is not None:
        reasons["a zero weight"] = _weights(spec, data) == 0
    keep, dropped = np.ones(len(data), bool), {}
    for reason, rows in reasons.items():
        if count := int((rows & keep).sum()):
            dropped[reason] = count
            keep &= ~rows
    return (data[keep] if dropped else data), dropped


def build_part(spec: Specification, data: pd.DataFrame) -> Part:
    data, dropped = complete_rows(spec, data)
    y, x = spec.matrices(data) if len(data) else ([], [])
    if not x and len(data):
        raise InputError("The formula has no terms. Keep at least the intercept.")
    names = [name for _, name in spec.terms]
    rows = Rows(
        _stack(x, names[: len(x)], data.index),
        _stack(y, spec.responses[: len(y)], data.index),
        _weights(spec, data),
    )
    if spec.cluster is None:
        return Part(rows, dropped=dropped)
    codes, ids = pd.factorize(data[spec.cluster])
    return Part(rows, codes.astype(np.int64), ids, dropped)


class Sample:
    """Everything that an estimator needs from the rows goes through `map`."""

    def __init__(self, spec: Specification, parts: list[Part]) -> None:
        self.spec, self._parts = spec, parts
        self.nobs = sum(self.map(lambda part: len(part.rows.weight)))
        self.total_weight = float(sum(self.map(lambda part: part.rows.weight.sum())))
        self.dropped: dict[str, int] = {}
        for part in parts:
            for reason, count in part.dropped.items():
                self.dropped[reason] = self.dropped.get(reason, 0) + count

    @classmethod
    def of(cls, spec: Specification, data: Any) -> "Sample":
        if not isinstance(data, pd.DataFrame):
            raise InputError(f"The data must be a DataFrame, not {type(data).__name__}.")
        for name in (spec.weights, spec.cluster):
            if not isinstance(name, str | None):
                raise InputError("`weights` and `cluster` take the name of a column of the data.")
        sample = cls(spec, [build_part(spec, data)])
        if sample.nobs == 0:
            raise EstimationError(" ".join(["No complete rows are left to fit.", *sample.notes]))
        return sample

    def map(self, function: Callable[[Part], T]) -> list[T]:
        return [function(part) for part in self._parts if len(part.rows.weight)]

    def derived(self, spec: Specification, rows: Callable[[Rows], Rows]) -> "Sample":
        """The same sample with other arrays."""
        return Sample(spec, [replace(part, rows=rows(part.rows)) for part in self._parts])

    def count(self, condition: Callable[[Rows], np.ndarray]) -> int:
        return int(sum(self.map(lambda part: np.count_nonzero(condition(part.rows)))))

    def thinned(self, about: int, events: int = 0) -> "Sample":
        """About so many rows, reweighted to stand for all. Rare `events` (y = 1) are thinned less."""
        common = min(1.0, about / self.nobs)
        rare = min(1.0, max(common, about / 4 / events)) if events else common

        def thin(part: Part) -> Rows:
            x, y, weight = part.rows
            # Golden-ratio steps cannot fall in step with a panel's period.
            position = (np.arange(len(weight), dtype=np.uint32) * np.uint32(0x9E3779B9)) >> np.uint32(8)
            event = y[0] == 1
            keep = np.flatnonzero((position < int(common * 2**24)) | (event & (position < int(rare * 2**24))))
            return Rows(x.take(keep, axis=1), y.take(keep, axis=1), weight[keep] / np.where(event[keep], rare, common))

        pieces = self.map(thin)
        return Sample(self.spec, [Part(Rows(*(np.concatenate(a, axis=-1) for a in zip(*pieces, strict=True))))])

    @property
    def notes(self) -> list[str]:
        return [f"Dropped {counted(count, 'row')} with {reason}." for reason, count in self.dropped.items()]
