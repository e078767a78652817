"""A notebook's flags: its own, papermill's, and the inputs that its workspace remembers."""

import ast
from contextlib import suppress
from pathlib import Path
from typing import Any

from IPython import get_ipython

from mortgagelab.workbench import memory, reads
from mortgagelab.workbench.notices import notice
from mortgagelab.workbench.settings import full_key
from mortgagelab.workbench.workspace import Workspace

INJECTED = "# Parameters\n"  # how papermill begins the cell that it adds


def _assigned(cell: str) -> list[str]:
    with suppress(SyntaxError):
        targets = [target for node in ast.parse(cell).body if isinstance(node, ast.Assign) for target in node.targets]
        return [target.id for target in targets if isinstance(target, ast.Name)]
    return []


def _from_papermill() -> dict[str, Any]:
    """`-p cpr 0.3` is a setting, unless an earlier cell has a variable of that name."""
    names = getattr(get_ipython(), "user_ns", {})
    cells, flags = names.get("In", []), {}
    for place, cell in enumerate(cells):
        own = {"flags"}.union(*map(_assigned, cells[:place])) if cell.startswith(INJECTED) else None
        for name in [] if own is None else sorted(set(_assigned(cell)) - own):
            key, value = full_key(name), names[name]
            flags[key] = str(Path(value).absolute()) if key.startswith("inputs.") and isinstance(value, str) else value
    return flags


def flags_of(workspace: Workspace, given: dict[str, Any]) -> dict[str, Any]:
    if workspace.staging:  # The refresh's flags count even if the notebook has lost its parameters cell.
        return reads.run_flags() | {full_key(key): value for key, value in given.items()}
    given = given | _from_papermill()
    if kept := memory.remembered(workspace, given):
        notice("Using", f"the last refresh's {', '.join(kept)}. Settings under [inputs] would take their place.")
    return kept | given
