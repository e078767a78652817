"""What a formula may compute. Formulas are stored in parameter files, so they must not run code."""

import ast
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from mortgagelab.errors import InputError, listing

_NUMPY = "log log1p log2 log10 exp sqrt abs square minimum maximum clip where arcsinh sin cos floor".split()  # noqa: SIM905
_MATHS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _NUMPY}
_TRANSFORMS = ["C", "I", "center", "scale", "standardize", "poly", "bs", "cr", "Treatment", "contr.treatment"]
_CALLS = {"Sum", "Helmert", *_MATHS, *(f"np.{name}" for name in _MATHS), *_TRANSFORMS}
_CONTRASTS = {"Sum", "Helmert", "Treatment", "contr.sum", "contr.helmert", "contr.treatment"}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)

CONTEXT: dict[str, Any] = {**_MATHS, "np": SimpleNamespace(**_MATHS)}


def _unquoted(expression: str) -> str:
    return re.sub(r"`.*?`|'.*?'|\".*?\"", "", expression)


def is_stepwise(expression: str) -> bool:
    """Whether a factor holds a comparison or a floor, and so jumps."""
    return bool(re.search(r"[<>]|[=!]=|floor\(", _unquoted(expression)))


def check_powers(expression: str, flags: list[str]) -> None:
    """^ is an exclusive or, which makes sense between flags alone."""
    if "(" in expression and "^" in _unquoted(expression):
        of_flags = is_stepwise(expression) or set(columns_in(expression)) <= set(flags)
        if not of_flags or re.search(r"\^\s*[\d.]", expression):
            raise InputError(f"In the term '{expression}', ^ is an exclusive or. Write ** for a power.")


def columns_in(expression: str) -> list[str]:
    """The columns that a factor reads. Refuses all but arithmetic, comparisons and the listed functions."""
    # `a name` in backticks is a column whose name is no identifier.
    parts = expression.split("`")
    quoted = {f"column_{i}_": name for i, name in enumerate(parts) if i % 2}
    source = "".join(f"column_{i}_" if i % 2 else part for i, part in enumerate(parts))
    try:
        pending: list[ast.AST] = [ast.parse(source.strip(), mode="eval").body]
    except (SyntaxError, ValueError):
        raise InputError(f"The term '{expression}' cannot be read. Check its brackets and quotes.") from None
    names = []
    while pending:
        node = pending.pop(0)
        if isinstance(node, ast.Name):
            names.append(quoted.get(node.id, node.id))
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in _CALLS:
            coded = ast.unparse(node.func) == "C" and len(node.args) == 2 and ast.unparse(node.args[1]) in _CONTRASTS
            pending += [*node.args[: 1 if coded else None], *node.keywords]
        elif isinstance(node, _SYNTAX) and not (isinstance(node, ast.Constant) and "column_" in str(node.value)):
            pending += ast.iter_child_nodes(node)
        else:
            raise InputError(
                f"The term '{expression}' is not allowed in a formula. Add it to the table as a column, or "
                f"use arithmetic, comparisons and {listing([*_MATHS, *_TRANSFORMS], most=30)}."
            )
    return list(dict.fromkeys(names))
