"""Runs that are kept by name, in runs/NAME/: the outputs, with the estimates and settings behind them."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from mortgagelab.errors import InputError, suggest
from mortgagelab.workbench.transaction import locked
from mortgagelab.workbench.workspace import Workspace, checked_name, remove

STALE = "stale.json"  # by notebook, what had changed since it ran when the run was kept


def _stale(workspace: Workspace) -> dict[str, str]:
    from mortgagelab.workbench import freshness, memory  # They are slow to import.
    from mortgagelab.workbench.reads import Present, Record

    records = {name: record for name, record in Record.all_in(workspace).items() if record.step}
    with suppress(InputError):
        present = Present(workspace, memory.last_run(workspace).get("flags", {}))
        return {records[name].step: cause for name, cause in freshness.stale(present, records).items()}
    return {}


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
            (draft / STALE).write_text(json.dumps(_stale(workspace)), encoding="utf-8")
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
