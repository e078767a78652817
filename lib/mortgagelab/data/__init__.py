"""Files in, checked tables out. This module lists the tables without importing them, so that `--help` needs no pandas."""

import ast
from collections.abc import Iterable
from pathlib import Path

# The order in options, settings and the hashes of mappings. Other names follow by the alphabet.
_FIRST = ["loans", "history", "households", "members", "macro", "scenario", "curve"]


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (_FIRST.index(name) if name in _FIRST else len(_FIRST), name))


def table_names() -> list[str]:
    """Every plain module in tables/ is a table."""
    return _in_order(path.stem for path in (Path(__file__).parent / "tables").glob("[a-z]*.py"))


def describe_inputs() -> dict[str, str]:
    """The kinds of file that a run takes. A table is described by the first line of its module's docstring."""
    found = {"scenario": "A macro scenario."}
    for name in table_names():
        module = ast.parse((Path(__file__).parent / "tables" / f"{name}.py").read_bytes())
        found[name] = (ast.get_docstring(module) or "").partition("\n")[0]
    return {name: found[name] for name in _in_order(found)}
