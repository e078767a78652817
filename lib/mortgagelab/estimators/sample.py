"""The estimation sample: complete rows, in parts that can be summed one at a time."""

import pickle
from collections import Counter
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.data.partitions.blocks import map_blocks, runtime, side_by_side
from mortgagelab.data.partitions.mapped import read_mapped, write_mapped
from mortgagelab.data.partitions.table import Loader, Partitions, Scratch, as_table, each
from mortgagelab.data.tables.common.months import first_rows
from mortgagelab.errors import EstimationError, InputError, counted
from mortgagelab.estimators.columns import as_floats, plain
from mortgagelab.estimators.contrasts import Coded
from mortgagelab.estimators.design import INTERCEPT, Design, gaps, require_columns, response, variables_of
from mortgagelab.estimators.expressions import LEARNED, called, walk
from mortgagelab.estimators.factors import Evaluator
from mortgagelab.estimators.implicates import stacked_implicates
from mortgagelab.kernels.columns import readable
from mortgagelab.kernels.likelihood import Rows

HELD_ROWS = 120_000


@dataclass
class Specification:
    """What a model reads from a table."""

    responses: list[str]
    designs: dict[str, Design]
    weights: str | None = None
    cluster: str | None = None
    robust: bool = field(default=False, kw_only=True)
    frequencies: bool = field(default=False, kw_only=True)  # each row stands for `weights` rows

    def with_errors(self, robust: bool, freq_weights: str | None) -> Specification:
        if not isinstance(robust, bool):
            raise InputError("`robust` is True or False.")
        if freq_weights is None:
            return replace(self, robust=robust)
        if self.weights is not None:
            raise InputError("Give `weights` for a survey's, or `freq_weights` for counts of rows, but not both.")
        return replace(self, robust=robust, weights=freq_weights, frequencies=True)

    @property
    def variables(self) -> list[str]:
        designs = [*(Design(f"0 + {y}") for y in self.responses), *self.designs.values()]
        extra = [name for name in (self.weights, self.cluster) if name is not None]
        return list(dict.fromkeys([*variables_of(designs), *extra]))

    @property
    def terms(self) -> list[tuple[str, str]]:
        return [(equation, name) for equation, design in self.designs.items() for name in design.names]

    @property
    def intercepts(self) -> np.ndarray:
        return np.array([name == INTERCEPT for _, name in self.terms])

    @property
    def bounds(self) -> np.ndarray:
        return np.cumsum([0, *(len(design.names) for design in self.designs.values())])

    def missing(self, data: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
        """For each of these columns with gaps, the rows that it rules out."""
        return gaps(data, names)

    def rows_of(self, equation: str, data: pd.DataFrame) -> pd.DataFrame:
        """Of complete rows, those from which an equation learns its levels."""
        return data

    def matrices(self, data: pd.DataFrame) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The responses and the terms of complete rows."""
        x = [column for design in self.designs.values() for column in design.columns(data, narrow=True).values()]
        return [response(y, data) for y in self.responses], x


def dense(columns: Iterable[np.ndarray], every: int = 1) -> np.ndarray:
    """As one array of (term, row), for a sample that is small."""
    return np.array([column[::every] for column in columns], float)


@dataclass
class Part:
    rows: Rows
    cluster: np.ndarray | None = None  # each row's position in `cluster_ids`
    cluster_ids: pd.Index | None = None
    dropped: dict[str, int] = field(default_factory=dict)  # by reason


def _weights(spec: Specification, data: pd.DataFrame) -> np.ndarray:
    if spec.weights is None:
        return np.ones(len(data))
    column = plain(data[spec.weights], fitted=True)
    if not pd.api.types.is_numeric_dtype(column):
        raise InputError(f"The weights in '{spec.weights}' must be numbers.")
    weight = np.array(as_floats(column))
    bad = (weight < 0) | np.isinf(weight)
    if bad.any():
        raise InputError(
            f"The weights in '{spec.weights}' are negative or infinite in {counted(int(bad.sum()), 'row')}, "
            f"first in row {data.index[bad][0]}. Correct or remove those rows."
        )
    if spec.frequencies and (weight % 1 > 0).any():
        raise InputError(f"The counts in '{spec.weights}' are not whole numbers. Give a survey's as `weights`.")
    return weight


def _finite(column: np.ndarray, name: str, index: pd.Index) -> np.ndarray:
    column = readable(column)
    with np.errstate(invalid="ignore", over="ignore"):
        if column.dtype.kind != "f" or np.isfinite(column.sum()) or not (bad := ~np.isfinite(column)).any():
            return column
    raise InputError(
        f"'{name}' is infinite or undefined in {counted(int(bad.sum()), 'row')}, first in row "
        f"{index[bad.argmax()]}. Change the term, or remove those rows."
    )


def _used(spec: Specification, data: pd.DataFrame) -> pd.DataFrame:
    """Dropping the others copies nothing, where picking these would."""
    require_columns(data, spec.variables)
    return data.drop(columns=data.columns.difference(spec.variables, sort=False))


def _sound(data: pd.DataFrame) -> set[str]:
    """The columns of floats in which one pass finds neither a gap nor an infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        return {name for name, x in data.items() if x.dtype == float and np.isfinite(np.einsum("i->", x.to_numpy()))}


def complete_rows(
    spec: Specification, data: pd.DataFrame, sound: Container[str] = ()
) -> tuple[pd.DataFrame, dict[str, int]]:
    data, doubtful = _used(spec, data), [name for name in spec.variables if name not in sound]
    reasons = {f"a missing {name}": rows for name, rows in spec.missing(data, doubtful).items()}
    if spec.weights is not None:
        reasons["a zero weight"] = _weights(spec, data) == 0
    keep, dropped = np.ones(len(data), bool), {}
    for reason, rows in reasons.items():
        if count := int((rows & keep).sum()):
            dropped[reason] = count
            keep &= ~rows
    return (data[keep] if dropped else data), dropped


def _learn(spec: Specification, equation: str, table: Partitions) -> None:
    """An equation's levels and scaling, as the whole table would give them.

    Levels need only a column's distinct values. A column under center, scale, poly or a spline is read whole.
    """
    design, columns = spec.designs[equation], spec.variables

    def usable(piece: pd.DataFrame) -> pd.DataFrame:
        return spec.rows_of(equation, complete_rows(spec, piece)[0])

    pieces = (usable(load(columns)) for load in table._loaders) if design.variables else [pd.DataFrame(index=[0])]
    if (first := next(filter(len, pieces), None)) is None:
        return
    whole = [f for f, tree in design.trees.items() if any(called(node) in LEARNED for node in walk(tree))]
    probe = Evaluator(design.typed(first), {})
    factors = {
        f: names for f, names in design.factors.items() if f in whole or isinstance(design.value(f, probe), Coded)
    }

    def values(piece: pd.DataFrame) -> dict[str, pd.DataFrame]:
        rows = usable(piece)
        return {f: rows[names] if f in whole else rows[names].drop_duplicates() for f, names in factors.items()}

    found = each(table, values, columns, "Finding the levels") if factors else []
    for factor in factors:
        rows = design.typed(pd.concat([piece[factor] for piece in found], ignore_index=True))
        design.learn_levels(factor, design.value(factor, Evaluator(rows, design.transforms)))
    design.columns(first)


def _clusters(ids: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """A cluster's rows mostly follow each other, so only the first of each run is looked up."""
    first = first_rows(ids)
    codes, distinct = pd.factorize(ids[first])
    return codes.astype(np.int32)[np.cumsum(first) - 1], distinct


def build_part(spec: Specification, data: pd.DataFrame) -> Part:
    data, dropped = complete_rows(spec, data, sound := _sound(_used(spec, data)))
    y, x = spec.matrices(data) if len(data) else ([], [])
    if not x and len(data):
        raise InputError("The formula has no terms. Keep at least the intercept.")
    terms = [
        readable(column) if name in sound else _finite(column, name, data.index)
        for column, (_, name) in zip(x, spec.terms, strict=False)
    ]
    responses = [_finite(column, name, data.index) for column, name in zip(y, spec.responses, strict=False)]
    rows = Rows(terms, np.array(responses, float).reshape(len(y), len(data)), _weights(spec, data))
    if spec.cluster is None:
        return Part(rows, dropped=dropped)
    return Part(rows, *_clusters(data[spec.cluster]), dropped)


class Tally(NamedTuple):
    """Of the rows, and of the first response."""

    rows: int = 0
    weight: float = 0.0
    ones: int = 0
    zeros: int = 0
    outside: int = 0  # not strictly between 0 and 1
    lowest: float = np.inf
    highest: float = -np.inf

    @classmethod
    def of(cls, rows: Rows) -> Tally:
        if not len(rows.weight):
            return cls()
        y = rows.y[0]
        ones, zeros, outside = (int(np.count_nonzero(x)) for x in (y == 1, y == 0, (y <= 0) | (y >= 1)))
        return cls(len(y), float(rows.weight.sum()), ones, zeros, outside, y.min(), y.max())


def _built(spec: Specification, load: Loader) -> Part:
    return build_part(spec, load(spec.variables))


def _narrowest(column: np.ndarray) -> np.ndarray:
    """In the narrowest type that holds it exactly."""
    with np.errstate(all="ignore"):
        for kind in (np.int8, np.float32):
            if (column[:64].astype(kind) == column[:64]).all() and ((narrow := column.astype(kind)) == column).all():
                return narrow
    return column


def _kept(load: Callable[[], Part], scratch: Scratch, number: int) -> Part:
    """Mapping a design back costs far less than building it again. The folder is this process's own."""
    path = scratch.path / str(number)
    if not path.exists():
        part = load()
        write_mapped(replace(part, rows=part.rows._replace(x=[_narrowest(column) for column in part.rows.x])), path)
    part = read_mapped(path)
    # Scores by cluster outlive the pass, and mapped ids would hold each part's whole design in memory with them.
    return replace(part, cluster_ids=pickle.loads(pickle.dumps(part.cluster_ids)))


def _changed(part: Part, rows: Callable[[Rows], Rows]) -> Part:
    return replace(part, rows=rows(part.rows)) if len(part.rows.weight) else part


def _loaded[T](load: Callable[[], Part], function: Callable[[Part], T]) -> T:
    return function(load())


class Sample:
    """Everything that an estimator needs from the rows goes through `map`. Parts on disk are read anew for each pass."""

    def __init__(self, spec: Specification, parts: list[Any]) -> None:
        self.spec, self._parts, self.dropped = spec, parts, Counter[str]()
        self.frames: tuple[pd.DataFrame, ...] = ()  # the complete rows, if they came as a DataFrame
        self.cautions: list[str] = []
        found = self._every(lambda part: (Tally.of(part.rows), part.dropped))
        for _, dropped in found:
            self.dropped.update(dropped)
        *sums, lowest, highest = zip(Tally(), *(tally for tally, _ in found), strict=True)
        self.tally = Tally._make([*map(sum, sums), min(lowest), max(highest)])
        self.nobs, self.total_weight = self.tally.rows, self.tally.weight

    @classmethod
    def of(cls, spec: Specification, data: Any) -> Sample:
        for name in (spec.weights, spec.cluster):
            if not isinstance(name, str | None):
                raise InputError("`weights` and `cluster` take the name of a column of the data.")
        table = as_table(data)
        if isinstance(table, pd.DataFrame):
            sample = cls(spec, [build_part(spec, table)])
            sample.frames = (complete_rows(spec, table)[0] if sample.dropped else _used(spec, table),)
        else:
            require_columns(pd.DataFrame(columns=table.columns), spec.variables)
            for equation in spec.designs:
                _learn(spec, equation, table)
            parts: list[Any] = [partial(_built, spec, load) for load in table._loaders]
            if not runtime.scheduler:  # A cluster's workers may not see this machine's disk.
                scratch = Scratch()
                parts = [partial(_kept, part, scratch, number) for number, part in enumerate(parts)]
            sample = cls(spec, parts)
            if sample.nobs <= HELD_ROWS:
                sample._parts = sample._every(lambda part: part)
        if sample.nobs == 0:
            raise EstimationError(" ".join(["No complete rows are left to fit.", *sample.notes]))
        sample.cautions = stacked_implicates(table)
        return sample

    def _every[T](self, function: Callable[[Part], T]) -> list[T]:
        if all(isinstance(part, Part) for part in self._parts):
            return [function(part) for part in self._parts]
        return list(
            map_blocks(
                partial(_loaded, function=function), self._parts, len(self._parts), "A pass of the fit", threads=True
            )
        )

    def map[T](self, function: Callable[[Part], T]) -> list[T]:
        found = self._every(lambda part: [function(part)] if len(part.rows.weight) else [])
        return [result for results in found for result in results]

    def derived(self, spec: Specification, rows: Callable[[Rows], Rows]) -> Sample:
        """The same sample with other arrays."""
        parts = [
            _changed(part, rows) if isinstance(part, Part) else partial(_loaded, part, partial(_changed, rows=rows))
            for part in self._parts
        ]
        return Sample(spec, parts)

    def thinned(self, about: int, events: int = 0) -> Sample:
        """About so many rows, reweighted to stand for all. Rare `events` (y = 1) are thinned less."""
        common = min(1.0, about / self.nobs)
        rare = min(1.0, max(common, about / 4 / events)) if events else common

        def thin(part: Part) -> Rows:
            x, y, weight = part.rows
            # Golden-ratio steps cannot fall in step with a panel's period.
            position = (np.arange(len(weight), dtype=np.uint32) * np.uint32(0x9E3779B9)) >> np.uint32(8)
            event = y[0] == 1
            keep = np.flatnonzero((position < int(common * 2**24)) | (event & (position < int(rare * 2**24))))
            columns = list(side_by_side(lambda column: column.take(keep), x))
            return Rows(columns, y.take(keep, axis=1), weight[keep] / np.where(event[keep], rare, common))

        x, y, weight = zip(*self.map(thin), strict=True)
        columns = x[0] if len(x) == 1 else [np.concatenate(pieces) for pieces in zip(*x, strict=True)]
        return Sample(self.spec, [Part(Rows(columns, np.concatenate(y, axis=1), np.concatenate(weight)))])

    def mean_response(self) -> float:
        """Of the first response, weighted. It takes a pass over the rows."""
        return sum(self.map(lambda part: np.einsum("i,i", part.rows.weight, part.rows.y[0]))) / self.total_weight

    @property
    def has_shares(self) -> bool:
        """Whether the first response is other than 0 or 1 in some row."""
        return self.tally.ones + self.tally.zeros < self.nobs

    @property
    def notes(self) -> list[str]:
        dropped = [f"Dropped {counted(count, 'row')} with {reason}." for reason, count in self.dropped.items()]
        return dropped + self.cautions
