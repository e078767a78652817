"""A fit's equations as expressions over columns, so that whatever was fitted can be projected.

A spline, a polynomial, a scaling or a set of levels becomes a piecewise polynomial, read off the formula's own encoder.
Beyond the fit's range, a number takes the nearest level, and a spline that does not extrapolate stays at its end.
"""

import ast
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from mortgagelab.errors import InputError
from mortgagelab.estimators.design import INTERCEPT, Design, require_columns
from mortgagelab.estimators.fit import Fit
from mortgagelab.estimators.uncertainty import drawn_fits
from mortgagelab.portfolio.expressions import Expression, Parser, apply, evaluate, number, product
from mortgagelab.portfolio.terms import Terms, flags_of

Pieces = tuple[tuple[float, ...], ...]
Named = Callable[[str], Expression]


def _encoded(factor: str, x: Sequence[Any] | np.ndarray, **state: Any) -> dict[str, np.ndarray]:
    """A factor of x, by the endings of its columns' names, both with and without an intercept."""
    found: dict[str, np.ndarray] = {}
    known: dict[str, Any] = {kind: {factor: own} for kind, own in state.items()}
    for start in ("0", "1"):
        design = Design(f"{start} + {factor}", **known)
        found |= design.columns(pd.DataFrame({"x": x}))
    return {name.removeprefix(factor): values for name, values in found.items() if name != INTERCEPT}


@lru_cache(256)
def _contrasts(factor: str, levels: str) -> dict[str, np.ndarray]:
    return _encoded(factor, json.loads(levels), levels=json.loads(levels))


def _polynomials(factor: str, state: dict[str, Any], low: float, high: float) -> dict[str, tuple[float, ...]]:
    """Each column between two knots, as coefficients on the powers of x − low."""
    knots = state.get("knots", [])
    degree = max(len(state.get("alpha", [0])), knots.count(knots[0]) - 1 if knots else 1, 3 * ("cyclic" in state))
    share = (np.arange(degree + 1) + 0.5) / (degree + 1)
    columns, found = _encoded(factor, low + (high - low) * share, transforms=state), {}
    for ending, values in columns.items():
        coefficients = np.linalg.solve(np.vander(share, increasing=True), values)
        coefficients[np.abs(coefficients) < 1e-11 * np.abs(values).max()] = 0.0
        found[ending] = tuple(coefficients / (high - low) ** np.arange(degree + 1))
    return found


@lru_cache(256)
def _curves(factor: str, stored: str) -> dict[str, Pieces]:
    state = json.loads(stored)
    if "knots" not in state:  # One polynomial holds everywhere.
        middle, norms = state.get("center") or state.get("alpha", {}).get("0", 0.0), state.get("norms2")
        spread = np.sqrt(norms["1"] / norms["0"]) if norms else state.get("scale") or abs(middle) or 1.0
        return {
            end: ((-np.inf, middle, *c),) for end, c in _polynomials(factor, state, middle, middle + spread).items()
        }
    knots = sorted(set(state["knots"]))
    low, high, width = knots[0], knots[-1], knots[-1] - knots[0]
    pieces = [(a, a, _polynomials(factor, state, a, b)) for a, b in pairwise(knots)]
    try:
        below, above = (_polynomials(factor, state, a, a + width) for a in (low - width, high))
    except InputError:
        ends = _encoded(factor, [low, high], transforms=state)
        below, above = ({end: tuple(values[side : side + 1]) for end, values in ends.items()} for side in (0, 1))
    pieces = [(-np.inf, low - width, below), *pieces, (np.nextafter(high, np.inf), high, above)]
    return {end: tuple((start, origin, *own[end]) for start, origin, own in pieces) for end in below}


def _of_x(call: ast.Call) -> str:
    return ast.unparse(ast.Call(call.func, [ast.Name("x"), *call.args[1:]], call.keywords))


def _curve_columns(design: Design, parser: Parser, call: ast.Call) -> dict[str, Expression]:
    text = ast.unparse(call)
    for placeholder, name in parser.quoted.items():  # formulaic keys its state by a name made plain.
        text = text.replace(placeholder, re.sub(r"\W", "_", name))
    states = {ast.unparse(ast.parse(key)): state for key, state in design.transforms.items()}
    curves, x = _curves(_of_x(call), json.dumps(states[text])), parser.of(call.args[0])
    return {ending: Expression("piecewise", (x,), pieces) for ending, pieces in curves.items()}


def _steps(x: Expression, edges: np.ndarray, values: Sequence[float]) -> Expression:
    pieces = tuple((float(start), 0.0, float(value)) for start, value in zip([-np.inf, *edges], values, strict=True))
    return Expression("piecewise", (x,), pieces)


def _level_columns(x: Expression, factor: str, levels: list[Any]) -> dict[str, Expression]:
    if any(isinstance(level, str) for level in levels):
        if x.operation != "column":
            raise InputError(f"A model's levels {levels[:3]} are text, so they must be those of one column.")
        place = Expression("level", value=(x.value[0], *levels))
    else:
        order = np.argsort(numbers := np.array(levels, float))
        place = _steps(x, np.nextafter((numbers[order][1:] + numbers[order][:-1]) / 2, np.inf), order.tolist())
    found = {}
    for ending, values in _contrasts(factor, json.dumps(levels)).items():
        is_dummy = np.count_nonzero(values) == 1 and values.max() == 1
        edges = np.arange(len(levels) - 1) + 0.5
        found[ending] = (
            apply("equal", place, int(values.argmax())) if is_dummy else _steps(place, edges, values.tolist())
        )
    return found


def _factor_columns(design: Design, factor: Factor, named: Named) -> dict[str, Expression]:
    """By the endings of their names."""
    levels = design.levels.get(factor.expr)
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return {"": named(factor.expr)} if levels is None else _level_columns(named(factor.expr), "x", levels)
    parser = Parser(factor.expr, named, lambda parser, call: _curve_columns(design, parser, call)[""])
    call = parser.tree
    if isinstance(call, ast.Call) and ast.unparse(call.func) == "C":
        return _level_columns(parser.of(call.args[0]), _of_x(call), design.levels[factor.expr])
    if isinstance(call, ast.Call) and ast.unparse(call.func) in ("bs", "cr", "poly"):
        return _curve_columns(design, parser, call)
    return {"": parser.expression()} if levels is None else _level_columns(parser.expression(), "x", levels)


def _factors_in(name: str, labels: Mapping[str, Expression]) -> list[Expression] | None:
    """A column's name is its factors' labels, joined by colons. A label may hold a colon too."""
    if name in labels:
        return [labels[name]]
    for label in (label for label in labels if name.startswith(label + ":")):
        if rest := _factors_in(name[len(label) + 1 :], labels):
            return [labels[label], *rest]
    return None


def columns_of(design: Design, named: Named) -> list[list[Expression]]:
    """For each of the design's columns, the factors whose product it is."""
    factors = {
        f.expr: f for term in design.terms for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL
    }
    labels = {
        text + ending: expression
        for text, factor in factors.items()
        for ending, expression in _factor_columns(design, factor, named).items()
    }
    found = []
    for name in design.names:
        if (own := [] if name == INTERCEPT else _factors_in(name, labels)) is None:
            raise InputError(
                f"The term {name} cannot be projected. Define it under `terms`, and name it in the formula."
            )
        found.append(own)
    return found


@dataclass(frozen=True)
class Equations:
    """A fit with the terms that it reads."""

    fit: Fit
    terms: Terms

    @classmethod
    def of(cls, fit: Fit) -> Equations:
        return cls(fit, Terms.of(fit))

    @property
    def sources(self) -> list[str]:
        """The columns that it reads, through its terms or directly."""
        return self.terms.sources(self.fit.variables)

    @property
    def required(self) -> list[str]:
        """Those for which nothing can stand in."""
        return self.terms.sources(name for name in self.fit.variables if name not in self.terms.usual)

    def over(self, definitions: Mapping[str, str]) -> Equations:
        """For rows in which these columns are still to be worked out."""
        return replace(self, terms=replace(self.terms, definitions={**definitions, **self.terms.definitions}))

    def columns(self, equation: str, flags: Mapping[str, bool]) -> list[list[Expression]]:
        return columns_of(self.fit._designs[equation], lambda name: self.terms.expression(name, flags))

    def coefficients(self, equation: str) -> np.ndarray:
        return np.array(list(self.fit._equations[equation].values()))

    def _gaps(self, equation: str, flags: Mapping[str, bool]) -> Expression:
        """0, or NaN in a row that lacks a number which the equation only compares or sorts into levels."""
        design = self.fit._designs[equation]
        texts = {name for name, levels in design.levels.items() if any(isinstance(level, str) for level in levels)}
        hidden = [
            name
            for factor, names in design.factors.items()
            for name in names
            if (factor != name or name in design.levels) and factor not in texts and not re.search("['\"]", factor)
        ]
        known = [apply("equal", x, x) for x in (self.terms.expression(name, flags) for name in dict.fromkeys(hidden))]
        return apply("where", product(known), 0, np.nan) if known else number(0)

    def _flags(self, rows: pd.DataFrame) -> dict[str, bool]:
        require_columns(rows, [name for name in self.required if name in self.fit.variables])
        return flags_of(rows)

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        """As the fit would, had the rows held its terms. NaN in a row that lacks one."""
        flags, predictor, indices = self._flags(rows), self.fit._predictor(), {}
        for equation in predictor.needed:
            pairs = zip(self.coefficients(equation), self.columns(equation, flags), strict=True)
            terms = [product([number(coefficient), *factors]) for coefficient, factors in pairs]
            indices[equation] = _sum([self._gaps(equation, flags), *terms])
        return predictor.mean(dict(zip(indices, evaluate(list(indices.values()), rows), strict=True)))

    def matrix(self, equation: str, rows: pd.DataFrame) -> np.ndarray:
        """(column, row), with NaN in a row that lacks a term."""
        flags = self._flags(rows)
        gaps, *columns = evaluate([self._gaps(equation, flags), *map(product, self.columns(equation, flags))], rows)
        return np.asarray(np.array(columns) + gaps)

    def drawn(self, rows: pd.DataFrame, count: int, seed: int, purpose: str) -> Iterator[np.ndarray]:
        """`predict` under draws of the parameters."""
        matrices = {equation: self.matrix(equation, rows) for equation in self.fit._designs}
        for fit in drawn_fits(self.fit, count, seed, purpose):
            predictor = fit._predictor()
            yield predictor.mean({name: predictor.coefficients[name] @ matrix for name, matrix in matrices.items()})


def _sum(terms: list[Expression]) -> Expression:
    """In pairs, so that a long formula makes no deep tree."""
    half = len(terms) // 2
    return terms[0] if not half else apply("add", _sum(terms[:half]), _sum(terms[half:]))
