"""A refresh with nothing to do, found without importing the library."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mortgagelab.workbench.stamps import installation, short_hash, stamps
from mortgagelab.workbench.workspace import Workspace, write_whole


def sources(workspace: Workspace, files: list[str]) -> str:
    """Of all that a run may read but does not write."""
    params = [path for path in sorted(workspace.params.glob("*")) if path != workspace.estimated]
    return short_hash(stamps([workspace.notebooks, *params, *map(Path, files)]), installation())


def _results(workspace: Workspace) -> str:
    return short_hash(stamps([workspace.estimated, workspace.outputs, workspace.private / "kept"]))


def save(workspace: Workspace, requests: list[Any], files: list[str], before: str, said: list[str]) -> None:
    """`requests` are those that the run answers: its own arguments, and the same without the inputs that it remembers."""
    state = {"requests": requests, "files": files, "sources": before, "results": _results(workspace), "said": said}
    with suppress(OSError):  # It only saves time.
        write_whole(workspace.private / "idle.json", json.dumps(state))


def lines(workspace: Workspace, request: Any) -> list[str] | None:
    """What the last refresh said of its inputs, if it answers this request and no file has changed since."""
    with suppress(OSError, ValueError, KeyError):
        state = json.loads((workspace.private / "idle.json").read_bytes())
        now = sources(workspace, state["files"]), _results(workspace)
        if (
            request in state["requests"]
            and now == (state["sources"], state["results"])
            and not (workspace.private / "ready").exists()
        ):
            return list(state["said"])
    return None


def pages(workspace: Workspace) -> str:
    return f"The summary is {workspace.outputs / 'summary.html'}\nThe report is {workspace.outputs / 'report.html'}"
