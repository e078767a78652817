"""What each variable's effect compares: two of its values, or a small change with the steps held."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortgagelab.errors import InputError, caution
from mortgagelab.estimators.columns import as_floats, as_levels, with_columns
from mortgagelab.estimators.contrasts import Coded
from mortgagelab.estimators.design import Design, is_dummy
from mortgagelab.estimators.expressions import called, columns_of, walk
from mortgagelab.estimators.factors import Evaluator
from mortgagelab.estimators.steps import FAR, is_rounding, likely_edges, literals, steps_in

STEP = 1e-4


class Setting(NamedTuple):
    """The rows, with the values at which some parts of the formula are held."""

    rows: pd.DataFrame
    held: dict[str, Any]


class Move(NamedTuple):
    """From `low` to `high`. A derivative has the `distance` between them."""

    label: str
    high: Setting
    low: Setting
    distance: np.ndarray | None = None


class Levels(NamedTuple):
    """Those of a categorical factor."""

    source: ast.expr  # what is sorted into levels
    values: list[Any]
    base: Any


def _levels(design: Design, factor: str) -> Levels:
    tree, values = design.trees[factor], design.levels[factor]
    if not (isinstance(tree, ast.Call) and called(tree) == "C"):
        return Levels(tree, values, values[0])
    contrast = Evaluator(pd.DataFrame(), {}).coding(tree)
    return Levels(tree.args[0], values, Coded(pd.Categorical([]), contrast).base(values))


def _shared(coded: list[Levels]) -> tuple[list[Any], Any]:
    """The levels that every equation knows, and their base. A base that the formula names comes first."""
    values = [value for value in coded[-1].values if all(value in other.values for other in coded)]
    named = [own.base for own in coded if own.base != own.values[0] and own.base in values]
    return values, [*named, *values][0]


@dataclass
class Variable:
    """A column, and how it enters the equations."""

    name: str
    designs: list[Design]
    rows: pd.DataFrame

    def __post_init__(self) -> None:
        uses = [(d, f) for d in self.designs for f, names in d.factors.items() if self.name in names]
        self.column = self.rows[self.name]
        self.trees = [design.trees[factor] for design, factor in uses]
        self.coded = [_levels(design, factor) for design, factor in uses if factor in design.levels]
        found = [steps_in(tree, self.name) for tree in self.trees]
        self.steps = list({ast.unparse(step): step for steps, _ in found for step in steps}.values())
        self.sloped = any(sloped for _, sloped in found)

    def moves(self) -> Iterator[Move]:
        numeric = pd.api.types.is_numeric_dtype(self.column)
        if own := [levels for levels in self.coded if isinstance(levels.source, ast.Name)]:
            yield from self._across_levels(*_shared(own))
        elif numeric and is_dummy(self.column) and not any(self.name in d.quantities for d in self.designs):
            one, zero = (True, False) if pd.api.types.is_bool_dtype(self.column) else (1, 0)
            yield Move(self.name, self._at(one), self._at(zero))
        elif numeric and self.sloped:
            yield self._slope()
        elif numeric or self.column.dtype.kind == "M":
            if alone := [step for step in self.steps if columns_of(step) == [self.name]]:
                yield from self._across_bands(alone)
        else:
            yield from self._across_texts()
        if not self.sloped:
            for step in self.steps:
                if len(columns_of(step)) > 1:
                    yield from self._of_joint_step(step)

    def _at(self, value: Any, held: dict[str, Any] | None = None) -> Setting:
        kind = self.column.dtype
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered and value in kind.categories:
            value = pd.Categorical([value] * len(self.rows), dtype=kind)
        return Setting(with_columns(self.rows, {self.name: value}), held or {})

    def _evaluate(self, node: ast.expr, rows: pd.DataFrame) -> np.ndarray:
        states = {key: state for design in self.designs for key, state in design.transforms.items()}
        with np.errstate(all="ignore"):
            return np.asarray(Evaluator(rows, states, beyond="extend").value(node))

    def _across_levels(self, levels: list[Any], base: Any) -> Iterator[Move]:
        for level in levels:
            if level != base:
                yield Move(f"{self.name}[{level}]", self._at(level), self._at(base))

    def _across_texts(self) -> Iterator[Move]:
        """Text that is only compared, as in I(g == 'a')."""
        kind, levels = self.column.dtype, as_levels(self.column).categories.tolist()
        if isinstance(kind, pd.CategoricalDtype) and kind.ordered:
            levels = as_levels(pd.Series(kind.categories, dtype=kind)).categories.tolist()
        compared = [node for tree in self.trees for node in walk(tree) if isinstance(node, ast.Compare)]
        named = literals([node for node in compared if columns_of(node) == [self.name]])
        if lacking := {text for text in named if isinstance(text, str)} - set(levels):
            levels = sorted({*levels, *lacking}, key=str)
        yield from self._across_levels(levels if len(levels) > 1 else [*levels, "other"], levels[0])

    def _slope(self) -> Move:
        x = as_floats(self.column)
        spread = x.std() if np.ptp(x) else 1.0
        # A step in proportion to each value keeps log(x) defined.
        h = STEP * np.clip(np.abs(x), 1e-6 * spread, spread)
        held = {ast.unparse(step): self._evaluate(step, self.rows) for step in self.steps}
        high, low = (Setting(with_columns(self.rows, {self.name: to}), held) for to in (x + h, x - h))
        return Move(self.name, high, low, (x + h) - (x - h))

    def _bands(self, steps: list[ast.expr]) -> pd.DataFrame:
        """The steps' values at rising values of the variable, as far as the fit has their levels."""
        coded = [levels for levels in self.coded if columns_of(levels.source) == [self.name]]
        roundings = [node for step in steps for node in walk(step) if is_rounding(node)]
        codes = [value for levels in coded for value in levels.values]
        codes += [code for node in roundings for code in np.unique(self._evaluate(node, self.rows)).tolist()]
        edges = likely_edges(steps, codes, self.column)
        # A rounding has bands without end, unless the fit's levels limit them.
        if roundings:
            limited = any(levels.values != [False, True] for levels in coded)
            edges = edges[edges.abs() < FAR if limited else edges.between(self.column.min(), self.column.max())]
        values = pd.concat([self.column.drop_duplicates(), edges]).sort_values().to_frame(self.name)
        for levels in coded:
            values = values[pd.Series(self._evaluate(levels.source, values)).isin(levels.values).to_numpy()]
        bands = {ast.unparse(step): self._evaluate(step, values) for step in steps}
        found = pd.DataFrame(bands, index=values[self.name]).dropna()
        if len(found.drop_duplicates()) > 2 and any(levels.values != [False, True] for levels in coded):
            return self._near_rows(found)
        return found

    def _near_rows(self, bands: pd.DataFrame) -> pd.DataFrame:
        """A level of C(month % 12) comes back in many stretches. Keep those that the rows are in, if any."""
        seen = pd.Series(bands.index.isin(self.column))
        stretch = bands.ne(bands.shift()).any(axis=1).cumsum().to_numpy()
        level = bands.groupby(list(bands.columns)).ngroup().to_numpy()
        kept = seen.groupby(stretch).transform("any") | ~seen.groupby(level).transform("any")
        return bands[kept.to_numpy()]

    def _base_band(self, bands: pd.DataFrame) -> Any:
        """The base of its levels. Else the lowest band, or False for a flag that is True at both ends."""
        starts = bands.drop_duplicates()
        for levels in self.coded:
            # Two labels come in the alphabet's order, which says nothing of up and down.
            by_label = isinstance(levels.base, bool | str) and len(levels.values) == 2
            if columns_of(levels.source) == [self.name] and not (by_label and levels.base == levels.values[0]):
                found = self._evaluate(levels.source, starts.index.to_frame()) == levels.base
                if not found.any():
                    raise InputError(f"No row is in the base band of {ast.unparse(levels.source)}. Pass some that are.")
                return starts.index[found][0]
        is_flag = len(starts) == 2 and (bands.dtypes == np.dtype(bool)).all()
        return starts.index[int(is_flag and bands.iloc[[0, -1]].all(axis=None))]

    def _across_bands(self, steps: list[ast.expr]) -> Iterator[Move]:
        bands = self._bands(steps)
        base = self._base_band(bands)
        others = [start for start in bands.drop_duplicates().index if start != base]
        joint = [step for step in self.steps if step not in steps]
        held = {ast.unparse(step): self._evaluate(step, self.rows) for step in joint}
        labels = [f"{self.name}[{_band_name(start)}]" for start in others]
        for i, start in enumerate(others):
            label = self.name if len(others) == 1 else labels[i] + "'" * labels[:i].count(labels[i])
            yield Move(label, self._at(start, held), self._at(base, held))
        if not others:
            caution(f"These rows lie in one band of {self.name}, so its effect is left out. Pass more rows.")

    def _of_joint_step(self, step: ast.expr) -> Iterator[Move]:
        """A step such as I(x > z) belongs to no one variable, so it gets a row of its own."""
        text, found = ast.unparse(step), self._evaluate(step, self.rows)
        if found.dtype == bool:
            levels, base = [False, True], False
        elif coded := [levels for levels in self.coded if ast.unparse(levels.source) == text]:
            levels, base = _shared(coded)
        else:
            base, *_ = levels = np.unique(found).tolist()
        for level in levels:
            if level != base:
                high, low = (Setting(self.rows, {text: np.full(len(self.rows), to)}) for to in (level, base))
                yield Move(text if found.dtype == bool else f"({text})[{level}]", high, low)


def _band_name(start: Any) -> str:
    if isinstance(start, pd.Timestamp):
        return f"from {start:%Y-%m-%d}"
    return "lowest" if start == -FAR else f"from {round(start, 50) + 0:g}"  # Just above 0 reads as 0.
