"""Runs that are kept by name, in runs/NAME/: the outputs, with the estimates and settings behind them."""

import shutil
from pathlib import Path

from mortgagelab.errors import InputError, suggest
from mortgagelab.workbench.transaction import locked
from mortgagelab.workbench.workspace import Workspace, checked_name, remove


def check_free(workspace: Workspace, name: str) -> None:
    if (workspace.root / "runs" / checked_name(name)).exists():
        raise InputError(f"There is a run named {name} already. Choose another name, or delete runs/{name}.")


def keep(workspace: Workspace, name: str) -> Path:
    """The folder gets its name only when it is whole."""
    draft, home = workspace.private / "run", workspace.root / "runs"
    with locked(workspace):
        remove(draft)
        try:
            shutil.copytree(workspace.outputs, draft)
            shutil.copytree(workspace.params, draft / "params")
            home.mkdir(exist_ok=True)
            (home / ".gitignore").write_text("*\n")
            return Path(shutil.move(draft, home / name))
        finally:
            remove(draft)


def folder_of(workspace: Workspace, name: str) -> Path:
    known = sorted(path.parent.name for path in (workspace.root / "runs").glob("*/run.json"))
    if name not in known:
        hint = suggest(name, known) if known else "Keep one with `mortgagelab refresh --name NAME`."
        raise InputError(f"There is no run named '{name}' in {workspace.root / 'runs'}. {hint}")
    return workspace.root / "runs" / name
