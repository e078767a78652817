"""Assumptions and cautions as a notebook shows them: one calm, foldable block under the cell, or else plain lines."""

import sys
from dataclasses import dataclass, field
from html import escape
from typing import Any

from IPython import get_ipython
from IPython.display import display

from mortgagelab.errors import counted

_LOOK = "border-left: 3px solid {}; padding: .2em .7em; white-space: normal"
_KINDS = {
    "Caution": ("caution", "#D55E00", " open"),
    "Assumed": ("assumption", "#999", ""),
    "Using": ("note", "#999", " open"),
}


@dataclass
class _Block:
    cell: int = -1
    lines: list[tuple[str, str]] = field(default_factory=list)
    handle: Any = None


_block = _Block()


def _html(lines: list[tuple[str, str]]) -> str:
    parts = []
    for prefix, (noun, colour, state) in _KINDS.items():
        if texts := [f"Using {text}" if own == "Using" else text for own, text in lines if own == prefix]:
            items = "".join(f"<li>{escape(text)}</li>" for text in texts)
            opening = f'<details{state} class="tex2jax_ignore mathjax_ignore" style="{_LOOK.format(colour)}">'
            parts.append(f"{opening}<summary>{counted(len(texts), noun)}</summary><ul>{items}</ul></details>")
    return "".join(parts)


def notice(prefix: str, text: str) -> None:
    shell = get_ipython()
    if getattr(shell, "kernel", None) is None:
        print(f"{prefix}{':' * (prefix != 'Using')} {text}", file=sys.stderr)
        return
    cell = shell.execution_count
    if cell != _block.cell:
        _block.cell, _block.lines, _block.handle = cell, [], None
    _block.lines.append((prefix, text))
    shown = {"text/html": _html(_block.lines), "text/plain": "\n".join(f"{own}: {line}" for own, line in _block.lines)}
    if _block.handle is None:
        _block.handle = display(shown, raw=True, display_id=True)
    else:
        _block.handle.update(shown, raw=True)


def new_block() -> None:
    _block.cell = -1


def running_cell() -> tuple[str, int]:
    """The id that the editor gives the cell, if any, and the count of its run."""
    shell = get_ipython()
    if getattr(shell, "kernel", None) is None:
        return "", 0
    count = shell.execution_count
    return str(shell.get_parent().get("metadata", {}).get("cellId", count)), count
