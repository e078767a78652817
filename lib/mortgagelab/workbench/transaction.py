"""A refresh replaces params/estimated/ and outputs/ together, or not at all.

Notebooks write to copies in a staging folder. Renaming that folder to `ready` is the moment of commit.
The renames that follow are repeated by the next command if a kill interrupts them.
"""

import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mortgagelab.errors import InputError
from mortgagelab.workbench.workspace import Workspace, remove


def _pairs(live: Workspace, folder: Path) -> list[tuple[Path, Path]]:
    staged = Workspace(live.root, folder)
    return [(staged.estimated, live.estimated), (staged.outputs, live.outputs)]


def _lock(workspace: Workspace) -> FileLock:
    return FileLock(workspace.private / "lock", timeout=0)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    stops = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {stop: signal.signal(stop, signal.SIG_IGN) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)


def _swap_in(workspace: Workspace) -> None:
    ready = workspace.private / "ready"
    if not ready.is_dir():
        return
    with _uninterrupted():
        for new, live in _pairs(workspace, ready):
            if new.exists():
                live = live.resolve()  # Either may be a link to another folder.
                elsewhere = live.parent not in (workspace.root, workspace.params)
                old = live.with_name(f".{live.name}.old") if elsewhere else ready / f"old-{new.name}"
                if live.exists():
                    remove(old)
                    live.rename(old)
                shutil.move(new, live)
        for _, live in _pairs(workspace, ready):
            remove(live.resolve().with_name(f".{live.resolve().name}.old"))
        remove(ready)


def recover(workspace: Workspace) -> None:
    """Finish a commit that was interrupted, unless its refresh is still at work."""
    if workspace.staging is None and (workspace.root / ".mortgagelab" / "ready").is_dir():
        with suppress(Timeout), _lock(workspace):
            _swap_in(workspace)


def _stamps(folder: Path) -> dict[Path, int]:
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def _keep_edits(new: Path, live: Path, before: dict[Path, int]) -> None:
    """A file that an analyst saved during the run is kept, unless the run wrote that file too."""
    staged = _stamps(new)
    for path, stamp in _stamps(live).items():
        if stamp != before.get(path) and staged.get(path) in (None, before.get(path)):
            (new / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(live / path, new / path)


@contextmanager
def transaction(workspace: Workspace) -> Iterator[Workspace]:
    lock, staging = _lock(workspace), workspace.private / "staging"
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another refresh is running in {workspace.root}. Wait for it, or use another workspace."
        ) from None
    try:
        _swap_in(workspace)
        remove(staging)
        before = {}
        for new, live in _pairs(workspace, staging):
            before[live] = _stamps(live)
            shutil.copytree(live, new, symlinks=True) if live.is_dir() else new.mkdir(parents=True)
        yield Workspace(workspace.root, staging)
        for new, live in _pairs(workspace, staging):
            _keep_edits(new, live, before[live])
        with _uninterrupted():
            staging.rename(workspace.private / "ready")
            _swap_in(workspace)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        lock.release()
