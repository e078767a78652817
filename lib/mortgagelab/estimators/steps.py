"""The parts of a formula that jump when a variable moves: comparisons, roundings and levels."""

import ast
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.estimators.expressions import called, columns_of, parts, walk
from mortgagelab.estimators.factors import quotient_of

FAR = 1e15  # beyond any column's values


def is_rounding(node: ast.expr) -> bool:
    divides = isinstance(node, ast.BinOp) and isinstance(node.op, ast.FloorDiv)
    return divides or called(node) in ("floor", "np.floor")


def steps_in(node: ast.expr, name: str) -> tuple[list[ast.expr], bool]:
    """The parts that only jump with this variable, and whether it has a slope besides.

    Each part is as large as it can be without reading another variable that it need not.
    """
    names = columns_of(node)
    if name not in names or isinstance(node, ast.Name):
        return [], name in names
    found = [steps_in(part, name) for part in parts(node)]
    steps, sloped = [step for own, _ in found for step in own], any(sloped for _, sloped in found)
    if isinstance(node, ast.Call) and called(node) == "C":
        return ([node.args[0]] if sloped else steps), False
    jumps = isinstance(node, ast.Compare) or is_rounding(node)
    if sloped and jumps:
        return [node], False
    if not sloped and names == [name] and called(node) not in ("bs", "cr", "poly"):
        return [node], False
    if sloped and isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod):
        steps.append(quotient_of(node))
    return steps, sloped


def literals(trees: list[ast.expr]) -> list[Any]:
    return [node.value for tree in trees for node in walk(tree) if isinstance(node, ast.Constant)]


def _numbers(values: list[Any]) -> np.ndarray:
    return np.array([value for value in values if isinstance(value, int | float)], float)


def likely_edges(steps: list[ast.expr], levels: list[Any], column: pd.Series) -> pd.Series:
    """Values at and beside which the steps may jump, so that bands which the rows lack are found too."""
    if column.dtype.kind == "M":
        dates = pd.to_datetime([x for x in literals(steps) if isinstance(x, str)], format="mixed")
        dates = dates.tz_localize(column.dt.tz) if dates.tz is None else dates
        return pd.concat([pd.Series(dates + pd.Timedelta(days=shift)) for shift in (-1, 0, 1)])
    constants, codes = _numbers(literals(steps)), _numbers(levels)
    constants = np.unique(np.r_[constants, -constants])
    edges = [constants, *(base ** np.clip(np.r_[constants, codes], -12, 30) for base in (np.e, 2.0, 10.0))]
    # Level k of (x − a) // b starts at a + k·b, and that of floor(x · b) at k ÷ b.
    for width, start in product([1.0, *constants[constants != 0]], [0.0, *constants]):
        edges += [start + codes * width, start + codes / width]
    at = np.unique(np.concatenate(edges))
    at = at[np.abs(at) < FAR]
    nudge = 1e-12 * np.maximum(np.abs(at), 1e-100)
    return pd.Series(np.r_[at, at - nudge, at + nudge, -FAR, FAR])
