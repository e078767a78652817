"""A factor's value in each row, worked out from its syntax tree. No text is ever executed."""

import ast
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_integer_dtype

from mortgagelab.errors import InputError
from mortgagelab.estimators.columns import as_levels, computable
from mortgagelab.estimators.contrasts import CONTRASTS, Coded
from mortgagelab.estimators.expressions import LEARNED, MATHS, called, column_of, contrast_of
from mortgagelab.estimators.transforms import Beyond, from_json, state_key, to_json, transformed

_LARGEST = 2**62  # Whole numbers stay whole, and so do the names of their levels, unless they would overflow.


def _product(left: Any, right: Any) -> Any:
    product = left * right
    if is_integer_dtype(np.asarray(product)) and np.abs(real := 1.0 * left * right).max(initial=0) > _LARGEST:
        return real
    return product


def _power(base: Any, power: Any) -> Any:
    real = (1.0 * base) ** power
    is_whole = is_integer_dtype(np.asarray(base)) and isinstance(power, int) and power >= 0
    return base**power if is_whole and np.max(np.abs(real), initial=0) < _LARGEST else real


def _exclusive_or(left: Any, right: Any) -> Any:
    if not all(np.ndim(side) and np.isin(side, (0, 1)).all() for side in (left, right)):
        raise InputError("^ is an exclusive or. Write ** for a power.")
    return left != right


def _compared(how: ast.cmpop, left: Any, right: Any) -> Any:
    """Categories find a text fast, but have an order only if they say so."""
    by_category = isinstance(how, ast.Eq | ast.NotEq) or getattr(left, "ordered", getattr(right, "ordered", False))
    if not (by_category and (np.isscalar(left) or np.isscalar(right))):
        left, right = (np.asarray(x) if isinstance(x, pd.Categorical) and not x.ordered else x for x in (left, right))
    return _OPERATORS[type(how)](left, right)


_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: _product,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: _exclusive_or,
    ast.UAdd: operator.pos,
    ast.USub: lambda x: ~x if is_bool_dtype(np.asarray(x)) else -x,  # as in pandas
    ast.Invert: operator.invert,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Any] = MATHS | {"I": lambda x: x}


def quotient_of(remainder: ast.BinOp) -> ast.expr:
    return ast.BinOp(remainder.left, ast.FloorDiv(), remainder.right)


@dataclass
class Evaluator:
    """`states` gains what a scaling or a spline learns. `held` fixes the values of some parts, by their text."""

    data: pd.DataFrame
    states: dict[str, Any]
    held: Mapping[str, Any] = field(default_factory=dict)
    beyond: Beyond = "raise"

    def factor(self, tree: ast.expr) -> Any:
        """Coded levels, a column of numbers or flags, or the columns of a spline."""
        try:
            with np.errstate(all="ignore"):
                value = self._coded(tree) if isinstance(tree, ast.Call) and called(tree) == "C" else self.value(tree)
            if isinstance(value, Coded | dict) or np.ndim(value) == 2:
                return value
            column = pd.Series(value, index=pd.RangeIndex(len(self.data)))
            if column.dtype.kind == "m":
                raise InputError("Add the span between dates to the table, as a column of numbers.")
            return column.to_numpy() if column.dtype.kind in "biuf" else Coded(as_levels(column))
        except InputError as error:
            raise InputError(f"In the term '{ast.unparse(tree)}': {error}") from None
        except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError) as error:
            raise InputError(
                f"The term '{ast.unparse(tree)}' cannot be evaluated: {str(error).rstrip('.')}. Check its arguments "
                "and its columns' types, or add it to the table as a column."
            ) from None

    def value(self, node: ast.expr) -> Any:
        if self.held and (text := ast.unparse(node)) in self.held:
            return self.held[text]
        match node:
            case ast.Constant(value):
                return value
            case ast.Name():
                return computable(self.data[column_of(node)])
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(how, operand):
                return _OPERATORS[type(how)](self.value(operand))
            case ast.BinOp(left, ast.Mod(), right) if ast.unparse(quotient_of(node)) in self.held:
                return self.value(left) - self.value(right) * self.value(quotient_of(node))
            case ast.BinOp(left, how, right):
                return _OPERATORS[type(how)](self.value(left), self.value(right))
            case ast.Compare(left, hows, rights):
                sides = [self.value(side) for side in (left, *rights)]
                found = [_compared(how, a, b) for how, a, b in zip(hows, sides, sides[1:], strict=False)]
                return np.asarray(reduce(operator.and_, found))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _arguments(self, call: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        return [self.value(x) for x in call.args], {str(x.arg): self.value(x.value) for x in call.keywords}

    def _call(self, call: ast.Call) -> Any:
        name = called(call)
        if name == "C":
            raise InputError("C(...) is no number. Make it a factor of its own, as in C(g):x.")
        arguments, keywords = self._arguments(call)
        if name in LEARNED:
            key = state_key(call)
            state = from_json(self.states.get(key, {}))
            value = transformed(name, state, self.beyond, *arguments, **keywords)
            self.states.setdefault(key, to_json(state))
            return value
        function = _FUNCTIONS[name]
        if isinstance(function, np.ufunc):
            if len(arguments) != function.nin or keywords:  # NumPy would write its result into a further one.
                raise InputError(f"Give {name} {function.nin} argument{'s' * (function.nin > 1)}.")
            if function is np.square:
                return _power(arguments[0], 2)
            if function.nin == 1 and function not in (np.abs, np.floor):
                arguments = [1.0 * arguments[0]]  # Flags would get half precision.
        return function(*arguments, **keywords)

    def coding(self, call: ast.Call) -> Any:
        """The contrast of a call of C."""
        node = contrast_of(call)
        if node is None:
            return None
        if isinstance(node, ast.Call) and called(node) in CONTRASTS:
            arguments, keywords = self._arguments(node)
            return CONTRASTS[called(node)](*arguments, **keywords)
        if ast.unparse(node) in CONTRASTS:
            return CONTRASTS[ast.unparse(node)]()
        if not isinstance(node, ast.List | ast.Tuple):
            raise InputError("Name a base as in C(g, Treatment('b')), or write Sum, Helmert, Diff or Poly.")
        return self.value(node)

    def _coded(self, call: ast.Call) -> Coded:
        source = call.args[0]
        # A column is taken as it lies, for the order of its categories.
        values = self.data[column_of(source)] if isinstance(source, ast.Name) else pd.Series(self.value(source))
        if len(values) != len(self.data):
            raise InputError("Give C a column, as in C(g).")
        options = {str(x.arg): self.value(x.value) for x in call.keywords if x.value is not contrast_of(call)}
        return Coded(as_levels(values), self.coding(call), *map(self.value, call.args[2:]), **options)
