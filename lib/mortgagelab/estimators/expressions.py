"""What a formula may compute. Formulas are stored in parameter files, so they must not run code."""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from mortgagelab.errors import InputError, listing
from mortgagelab.estimators.contrasts import CONTRASTS
from mortgagelab.estimators.quoting import BACKTICKS, Masked

_NUMPY = "log log1p log2 log10 exp sqrt abs square minimum maximum clip where arcsinh sin cos floor".split()  # noqa: SIM905
MATHS: dict[str, Callable[..., Any]] = {prefix + name: getattr(np, name) for name in _NUMPY for prefix in ("", "np.")}
LEARNED = ["center", "scale", "standardize", "poly", "bs", "cr"]
_CALLS = {*MATHS, *LEARNED, "C", "I"}
_SYNTAX = (ast.Name, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple)
_REFUSED_OPERATORS = (ast.In, ast.NotIn, ast.Is, ast.IsNot, ast.Not, ast.MatMult, ast.LShift, ast.RShift)

_LOGIC = "Write & for and, | for or, and ~ for not, as in I((x > 0) & (z < 5))."
_MEMBERS = "Compare with each value, as in I((g == 'a') | (g == 'b'))."
_BANDS = "For bands write C(x // 20), or I(x > 600) + I(x > 700)."
# What to write instead, by the name of a function or of a kind of syntax.
_INSTEAD = {
    "BoolOp": _LOGIC,
    "Not": _LOGIC,
    "In": _MEMBERS,
    "NotIn": _MEMBERS,
    "isin": _MEMBERS,
    "IfExp": "Write where(condition, a, b).",
    "Attribute": f"Add it to the table as a column. {BACKTICKS}",
    "Yield": "Write that name in backticks: `yield`.",
    "power": "Write I(x ** 2) for a power.",
    "pow": "Write I(x ** 2) for a power.",
    "cut": _BANDS,
    "digitize": _BANDS,
    "cc": "For a cycle write sin(0.5236 * month) + cos(0.5236 * month), or C(month).",
    "te": "Multiply the splines, as in bs(x, df=3) * bs(z, df=3).",
    "Q": 'Give Q a name in quotes, as in Q("Note Rate").',
}


def called(node: ast.AST) -> str:
    """The name of the function, if this is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def contrast_of(call: ast.Call) -> ast.expr | None:
    """The coding that a call of C names."""
    named = [keyword.value for keyword in call.keywords if keyword.arg in ("contrast", "contrasts")]
    return next(iter([*call.args[1:2], *named]), None)


def parts(node: ast.AST) -> list[ast.expr]:
    """The expressions directly inside, without the names of functions and contrasts."""
    if not isinstance(node, ast.Call):
        return [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    found = [*node.args, *(keyword.value for keyword in node.keywords)]
    contrast = contrast_of(node) if called(node) == "C" else None
    if contrast is not None and (called(contrast) or ast.unparse(contrast)) in CONTRASTS:
        found.remove(contrast)
        found += parts(contrast) if called(contrast) else []
    return found


def walk(node: ast.expr) -> Iterator[ast.expr]:
    pending = [node]
    while pending:
        yield (node := pending.pop(0))
        pending += parts(node)


def column_of(node: ast.Name) -> str:
    return node.id.strip("`")


def columns_of(node: ast.expr) -> list[str]:
    return list(dict.fromkeys(column_of(part) for part in walk(node) if isinstance(part, ast.Name)))


def _fault(node: ast.expr) -> str | None:
    """The name of the function or the syntax, if it is not allowed."""
    if isinstance(node, ast.Call):
        named = all(keyword.arg and not keyword.arg.startswith("_") for keyword in node.keywords)
        return None if called(node) in _CALLS and named else called(node).rpartition(".")[2]
    refused = [part for part in ast.iter_child_nodes(node) if isinstance(part, _REFUSED_OPERATORS)]
    if refused or not isinstance(node, _SYNTAX):
        return type([*refused, node][0]).__name__
    return None


class _Unmask(ast.NodeTransformer):
    def __init__(self, masked: Masked) -> None:
        self.masked = masked

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.masked.texts:
            return ast.Constant(self.masked.texts[node.id])
        return ast.Name(self.masked.restored(node.id), ast.Load())


@lru_cache(1024)
def tree_of(expression: str) -> ast.expr:
    """Refuses all but arithmetic, comparisons and the listed functions. A quoted name keeps its backticks."""
    masked = Masked(expression)
    try:
        tree: ast.expr = _Unmask(masked).visit(ast.parse(masked.source.strip(), mode="eval").body)
    except SyntaxError, ValueError:
        raise InputError(
            f"The term '{expression}' cannot be read. Check its brackets and quotes. {BACKTICKS}"
        ) from None
    for node in walk(tree):
        if fault := _fault(node):
            usual = (
                "Add it to the table as a column, or use arithmetic, comparisons and "
                f"{listing([*_NUMPY, 'C', 'I', *LEARNED], most=30)}. C takes Treatment, Sum, Helmert, Diff or Poly."
            )
            raise InputError(f"The term '{expression}' is not allowed in a formula. {_INSTEAD.get(fault, usual)}")
    return tree


def columns_in(expression: str) -> list[str]:
    """The columns that a factor reads."""
    return columns_of(tree_of(expression))
