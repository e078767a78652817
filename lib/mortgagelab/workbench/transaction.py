"""A refresh replaces params/estimated/ and outputs/ together, or not at all.

Notebooks write to copies in a staging folder. Renaming that folder to `ready` is the moment of commit.
The renames that follow are repeated by the next command if a kill interrupts them.
"""

import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mortgagelab.errors import InputError, RunError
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


def _in_use(folder: Path) -> Path:
    """The file that another program holds, as Excel does on Windows; failing that, the folder."""
    for path in filter(Path.is_file, folder.rglob("*")):
        try:
            path.open("r+b").close()
        except OSError:
            return path
    return folder


def _set_aside(workspace: Workspace, pairs: list[tuple[Path, Path]]) -> None:
    """Both live folders, or if one cannot be moved neither, and then the run is given up."""
    ready, olds = workspace.private / "ready", dict[Path, Path]()
    for new, live in pairs:
        elsewhere = live.parent not in (workspace.root, workspace.params)
        olds[live] = old = live.with_name(f".{live.name}.old") if elsewhere else ready / f"old-{new.name}"
        try:
            if live.exists():
                remove(old)
                live.rename(old)
        except OSError as error:
            if len(pairs) == len(_pairs(workspace, ready)):  # Nothing new is in place yet.
                for home, aside in olds.items():
                    if aside.exists() and not home.exists():
                        aside.rename(home)
                remove(workspace.private / "staging")
                ready.rename(workspace.private / "staging")
            raise RunError(
                f"{_in_use(live)} cannot be replaced ({error.strerror}). Close it in the program that has it open, and refresh again."
            ) from None


def _swap_in(workspace: Workspace) -> None:
    ready = workspace.private / "ready"
    if not ready.is_dir():
        return
    with _uninterrupted():
        pairs = [
            (new, live.resolve()) for new, live in _pairs(workspace, ready) if new.exists()
        ]  # Either may be a link.
        _set_aside(workspace, pairs)
        for new, live in pairs:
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
def locked(workspace: Workspace) -> Iterator[None]:
    lock = _lock(workspace)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another refresh is running in {workspace.root}. Wait for it, or use another workspace."
        ) from None
    try:
        _swap_in(workspace)
        yield
    finally:
        lock.release()


@contextmanager
def transaction(workspace: Workspace) -> Iterator[Workspace]:
    staging = workspace.private / "staging"
    with locked(workspace), ExitStack() as afterwards:
        afterwards.callback(shutil.rmtree, staging, ignore_errors=True)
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
