"""The language of terms and formulas as expression trees, and their translation into a kernel's program.

Text is only parsed, never executed, so a stored term cannot run code.
"""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortgagelab.data.tables.common.months import month_number
from mortgagelab.errors import InputError, assume
from mortgagelab.estimators.expressions import columns_in
from mortgagelab.kernels import expressions as kernels

ROWS_AT_ONCE = 2**16
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.BitAnd: "multiply",
    ast.BitOr: "maximum",
}


@dataclass(frozen=True)
class Expression:
    """An operation of the kernel on its `arguments`, or a leaf: a "number", a "column", a "comparison" with text, or a "level"."""

    operation: str
    arguments: tuple[Expression, ...] = ()
    value: Any = (
        None  # a leaf's number, or its column's name and what is asked of it; or the rows of a piecewise function
    )
    is_flag: bool = field(default=False, compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.operation, self.arguments, self.value))

    @cached_property
    def columns(self) -> frozenset[str]:
        if self.operation in ("column", "comparison", "level"):
            return frozenset([self.value[0]])
        return frozenset().union(*(argument.columns for argument in self.arguments))


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def column(name: str, is_flag: bool = False) -> Expression:
    return Expression("column", value=(name,), is_flag=is_flag)


def apply(operation: str, *arguments: Expression | float, is_flag: bool = False) -> Expression:
    given = tuple(x if isinstance(x, Expression) else number(x) for x in arguments)
    return Expression(operation, given, is_flag=is_flag or operation in ("less", "less_equal", "equal"))


def product(factors: Iterable[Expression]) -> Expression:
    found = number(1)
    for factor in factors:
        found = factor if found == number(1) else apply("multiply", found, factor)
    return found


def _negated(flag: Expression) -> Expression:
    return apply("subtract", 1, flag, is_flag=True)


def compared(how: str, left: Expression, right: Expression) -> Expression:
    if how in ("gt", "ge"):
        how, left, right = _MIRRORED[how], right, left
    found = apply({"lt": "less", "le": "less_equal"}.get(how, "equal"), left, right)
    return _negated(found) if how == "ne" else found


def _binary(how: ast.operator, left: Expression, right: Expression) -> Expression:
    flags = left.is_flag and right.is_flag
    if isinstance(how, ast.Pow):
        whole = right.operation == "number" and right.value in (1, 2, 3, 4)
        return product([left] * int(right.value)) if whole else apply("power", left, right)
    if isinstance(how, ast.BitXor):
        return compared("ne", left, right)
    if isinstance(how, ast.Add) and flags:  # As in NumPy, and so in a formula.
        how = ast.BitOr()
    return apply(
        _ARITHMETIC[type(how)], left, right, is_flag=flags and isinstance(how, ast.BitAnd | ast.BitOr | ast.Mult)
    )


def _is_none(node: ast.expr | None) -> bool:
    return node is None or (isinstance(node, ast.Constant) and node.value is None)


class Parser:
    """`named` gives the expression for a name. `learned` gives that of a call such as center(x), whose state a fit holds."""

    def __init__(
        self,
        text: str,
        named: Callable[[str], Expression],
        learned: Callable[[Parser, ast.Call], Expression] | None = None,
    ) -> None:
        columns_in(text)  # It refuses all but the language's own syntax.
        parts = text.split("`")
        self.text, self._named, self._learned = text, named, learned
        self.quoted = {f"column_{i}_": name for i, name in enumerate(parts) if i % 2}
        source = "".join(f"column_{i}_" if i % 2 else part for i, part in enumerate(parts))
        self.tree = ast.parse(source.strip(), mode="eval").body

    def expression(self) -> Expression:
        try:
            return self.of(self.tree)
        except KeyError, TypeError:
            raise InputError(
                f"The term '{self.text}' is no number. Use arithmetic, comparisons and NumPy's functions here, and "
                "C(), center() or a spline in the formula."
            ) from None

    def of(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name(name):
                return self._named(self.quoted.get(name, name))
            case ast.Constant(int() | float() as value):
                return number(value)
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.of(operand)
                return number(-inner.value) if inner.operation == "number" else apply("multiply", -1, inner)
            case ast.UnaryOp(how, operand):
                return self.of(operand) if isinstance(how, ast.UAdd) else _negated(self.of(operand))
            case ast.BinOp(left, how, right):
                return _binary(how, self.of(left), self.of(right))
            case ast.Compare(left, hows, rights):
                pairs = zip(hows, [left, *rights], rights, strict=False)
                found = [self._comparison(_COMPARISONS[type(how)], a, b) for how, a, b in pairs]
                return found[0] if len(found) == 1 else apply("multiply", found[0], product(found[1:]), is_flag=True)
            case ast.Call():
                return self._call(node)
        raise TypeError(node)

    def _comparison(self, how: str, left: ast.expr, right: ast.expr) -> Expression:
        if isinstance(left, ast.Constant) and isinstance(left.value, str):
            how, left, right = _MIRRORED[how], right, left
        own = self.of(left)
        if not (isinstance(right, ast.Constant) and isinstance(right.value, str)):
            return compared(how, own, self.of(right))
        if own.operation != "column":
            raise TypeError(left)
        return Expression("comparison", value=(own.value[0], how, right.value), is_flag=True)

    def _call(self, call: ast.Call) -> Expression:
        name = ast.unparse(call.func).removeprefix("np.")
        if name == "clip":
            keywords = {str(keyword.arg).removeprefix("a_"): keyword.value for keyword in call.keywords}
            given = dict(zip(("a", "min", "max"), call.args, strict=False)) | keywords
            found = self.of(given["a"])
            for bound, operation in (("min", "maximum"), ("max", "minimum")):
                if not _is_none(given.get(bound)):
                    found = apply(operation, found, self.of(given[bound]))
            return found
        if name not in (*kernels.OPERATIONS, "I", "square", "log2", "log10"):
            if self._learned is None:
                raise TypeError(call)
            return self._learned(self, call)
        arguments = [self.of(argument) for argument in call.args]
        if call.keywords or len(arguments) != {"where": 3, "minimum": 2, "maximum": 2}.get(name, 1):
            raise TypeError(call)
        if name in ("log2", "log10"):
            return apply("divide", apply("log", *arguments), math.log(int(name[3:])))
        if name in ("I", "square"):
            return product(arguments * (2 if name == "square" else 1))
        return apply(name, *arguments)


def in_order(expressions: Iterable[Expression], is_leaf: Callable[[Expression], bool]) -> list[Expression]:
    """Each distinct part once, after its arguments."""
    found: dict[Expression, None] = {}

    def visit(expression: Expression) -> None:
        if expression not in found:
            for argument in () if is_leaf(expression) else expression.arguments:
                visit(argument)
            found[expression] = None

    for expression in expressions:
        visit(expression)
    return list(found)


def program_of(
    inputs: Sequence[Expression], constants: Sequence[Expression], steps: Sequence[Expression]
) -> tuple[kernels.Program, dict[Expression, int]]:
    """The program, and each expression's row in its values."""
    rows = {expression: row for row, expression in enumerate([*inputs, *constants, *steps])}
    code, pieces = np.zeros((len(steps), 4), np.int64), list[tuple[float, ...]]()
    for line, step in zip(code, steps, strict=True):
        line[0] = kernels.OPERATIONS.index(step.operation)
        line[1 : 1 + len(step.arguments)] = [rows[argument] for argument in step.arguments]
        if step.operation in ("piecewise", "lookup"):
            line[2:] = len(pieces), len(pieces) + len(step.value)
            pieces += step.value
    table = np.zeros((len(pieces), max(map(len, pieces), default=3)))
    for row, piece in zip(table, pieces, strict=True):
        row[: len(piece)] = piece
    return kernels.Program(code, len(inputs), np.array([x.value for x in constants], float), table), rows


def _level_codes(values: pd.Series, levels: Sequence[Any]) -> np.ndarray:
    """Each value's place among a fit's levels, and NaN if it is missing."""
    codes, distinct = pd.factorize(values)
    known = {level: place for place, level in enumerate(levels)}
    texts = [f"{x:%Y-%m-%d}" if isinstance(x, pd.Timestamp) else str(x) for x in distinct]
    places = [known.get(x, known.get(text, -1)) for x, text in zip(distinct, texts, strict=True)]
    if -1 in places:
        assume(f"A {values.name} that a model has not seen gets its base level.")
    return np.array([*places, np.nan]).clip(0)[codes]


def _read(leaf: Expression, table: pd.DataFrame) -> np.ndarray:
    name, *asked = leaf.value
    values = table[name]
    if leaf.operation == "level":
        return _level_codes(values, asked)
    try:
        if leaf.operation == "comparison":
            is_unordered = isinstance(values.dtype, pd.CategoricalDtype) and not values.dtype.ordered
            values = values.astype(object) if is_unordered else values
            values = getattr(operator, asked[0])(values, asked[1])
        elif pd.api.types.is_datetime64_any_dtype(values):
            return month_number(values)
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return np.asarray(values)
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))
    except TypeError, ValueError:
        raise InputError(
            f"A term cannot compute with the column {name} in that way. Compare text with text, as in {name} == 'yes'."
        ) from None


def evaluate(expressions: Sequence[Expression], table: pd.DataFrame, types: Sequence[Any] = ()) -> list[np.ndarray]:
    """Each expression's value in each row, as floats or in these types."""
    parts = in_order(expressions, lambda part: not part.arguments)
    constants = [part for part in parts if part.operation == "number"]
    inputs = [part for part in parts if not part.arguments and part.operation != "number"]
    program, rows = program_of(inputs, constants, [part for part in parts if part.arguments])
    wanted, columns = np.array([rows[x] for x in expressions], np.int64), [_read(leaf, table) for leaf in inputs]
    found = [np.empty(len(table), kind) for kind in types or [float] * len(expressions)]
    for start in range(0, len(table), ROWS_AT_ONCE):
        some = slice(start, min(start + ROWS_AT_ONCE, len(table)))
        block = np.array([values[some] for values in columns], float).reshape(len(columns), some.stop - start)
        for out, values in zip(found, kernels.evaluate(program, block, wanted), strict=True):
            out[some] = values
    return found
