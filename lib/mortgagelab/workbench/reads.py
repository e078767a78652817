"""What a notebook really reads and writes: settings, inputs, estimates, kept tables, and any file of the user's.

Each is a key such as "setting:seed" with a fingerprint. A result is up to date while all its fingerprints are.
"""

import json
import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from mortgagelab.data.files import strict
from mortgagelab.errors import InputError
from mortgagelab.workbench.inputs import Inputs
from mortgagelab.workbench.settings import Settings, load_settings
from mortgagelab.workbench.stamps import PACKAGE, file_hash, files_in, library_version, read_notebook, short_hash
from mortgagelab.workbench.workspace import Workspace, write_whole

_SECTIONS = {
    type(info.default): f"{name}."
    for name, info in Settings.model_fields.items()
    if isinstance(info.default, strict.Watched)
} | {Settings: ""}
_SOFTWARE = [
    str(folder)
    for folder in (PACKAGE, sys.prefix, sys.base_prefix, *site.getsitepackages(), site.getusersitepackages())
]
_SYSTEM = [
    "/dev",
    "/etc",
    "/proc",
    "/sys",
    "/usr",
    "/System",
    "/Library",
    "C:\\Windows",
    os.environ.get("NUMBA_CACHE_DIR") or "/dev",
]
_WRITING = os.O_WRONLY | os.O_RDWR


@dataclass
class Present:
    """The workspace as it is now, under these flags."""

    workspace: Workspace
    flags: dict[str, Any]

    @cached_property
    def settings(self) -> Settings:
        return load_settings(self.workspace.params / "settings.toml", self.flags)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.workspace, self.settings)

    def _homes(self) -> dict[str, Path]:
        """A refresh's staged folders go by the names of those that they will replace."""
        return {"outputs": self.workspace.outputs, "params/estimated": self.workspace.estimated}

    def name_of(self, path: Path) -> str:
        for name, home in [*self._homes().items(), (".", self.workspace.root)]:
            if path.is_relative_to(home):
                return Path(name, path.relative_to(home)).as_posix()
        return str(path)

    def path_of(self, name: str) -> Path:
        homes = (
            home / Path(name).relative_to(own) for own, home in self._homes().items() if Path(name).is_relative_to(own)
        )
        return next(homes, self.workspace.root / name)

    def fingerprint(self, key: str) -> str:
        kind, _, name = key.partition(":")
        if kind == "setting":
            section, _, name = name.rpartition(".")
            own = getattr(self.settings, section) if section else self.settings
            return short_hash(getattr(own, name, None), own.is_set(name))
        if kind == "input":
            return self.inputs.fingerprint(name)
        if kind == "library":
            return library_version()
        path = self.workspace.private / "kept" / name / "reads.json" if kind == "kept" else self.path_of(name)
        if kind == "folder":
            return short_hash(sorted(child.name for child in path.glob("[!.]*")))
        if not path.is_file():
            return ""
        return short_hash(read_notebook(path)[0]) if kind == "code" else file_hash(path)[:16]

    def changed(self, fingerprints: dict[str, str]) -> list[str]:
        with unwatched():
            return [key for key, then in fingerprints.items() if self.fingerprint(key) != then]


@dataclass
class Record:
    """One run of a notebook, in outputs/reads/."""

    notebook: str
    flags: dict[str, Any]
    by_hand: bool
    step: str = ""
    read: dict[str, str] = field(default_factory=dict)
    wrote: dict[str, str] = field(default_factory=dict)

    @classmethod
    def all_in(cls, workspace: Workspace) -> dict[str, Record]:
        return cls.in_folder(workspace.outputs)

    @classmethod
    def in_folder(cls, outputs: Path) -> dict[str, Record]:
        """From the oldest to the latest. A damaged one counts as none, so its notebook runs again."""
        found = {}
        for path in sorted((outputs / "reads").glob("[!.]*.json"), key=lambda path: path.stat().st_mtime_ns):
            with suppress(ValueError, TypeError):
                found[path.stem] = cls(**json.loads(path.read_bytes()))
        return found

    def only(self, kind: str) -> dict[str, str]:
        return {key: value for key, value in self.read.items() if key.startswith(f"{kind}:")}


@dataclass
class _Watch:
    present: Present | None = None
    record: Record = field(default_factory=lambda: Record("", {}, True))
    paused: int = 0  # a count, since threads may pause it in any order
    hooked: bool = False


_watch = _Watch()


@contextmanager
def unwatched() -> Iterator[None]:
    _watch.paused += 1
    try:
        yield
    finally:
        _watch.paused -= 1


def note(*keys: str) -> None:
    """The first reading counts, and a notebook does not depend on what it wrote itself."""
    record = _watch.record
    if _watch.present is not None and not _watch.paused:
        with unwatched():
            for key in keys:
                if key not in record.read and key not in record.wrote:
                    record.read[key] = _watch.present.fingerprint(key)


def note_file(path: Path) -> None:
    if _watch.present is not None:
        note(f"file:{_watch.present.name_of(path)}")


def note_written(key: str) -> None:
    _watch.record.wrote[key] = ""


def so_far() -> dict[str, str]:
    return dict(_watch.record.read)


def still_current(fingerprints: dict[str, str]) -> bool:
    return _watch.present is not None and not _watch.present.changed(fingerprints)


@contextmanager
def captured() -> Iterator[list[str]]:
    """The keys that are read inside, for one who keeps the result and must `note` them at each use."""
    keys, before, _watch.record.read = list[str](), _watch.record.read, {}
    try:
        yield keys
    finally:
        keys += _watch.record.read
        _watch.record.read |= before


def _setting(kind: type, name: str) -> None:
    key = f"setting:{_SECTIONS.get(kind)}{name}"
    if kind in _SECTIONS and key not in _watch.record.read and f"{name}." not in _SECTIONS.values():
        note(key)


def _the_users(given: Any, present: Present) -> str | None:
    """The name of a path, unless it belongs to the software, the system or a cache."""
    if not isinstance(given, str | bytes | os.PathLike):
        return None
    path = Path(os.path.abspath(os.fsdecode(given)))  # noqa: PTH100 - a link keeps its own name
    name, root = present.name_of(path), present.workspace.root
    outside = name == str(path)
    ignored = [folder for folder in _SOFTWARE if outside or Path(folder).is_relative_to(root)] + _SYSTEM * outside
    hidden = any(part.startswith((".", "__pycache__")) or part in ("Caches", "AppData") for part in Path(name).parts)
    return None if hidden or any(map(path.is_relative_to, ignored)) else name


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if (
        event not in ("open", "os.rename", "os.listdir", "os.scandir")
        or _watch.paused
        or (present := _watch.present) is None
    ):
        return
    with suppress(OSError, ValueError):  # The notebook's own call will meet it.
        if (name := _the_users(arguments[event == "os.rename"], present)) is None:
            return
        if event == "os.rename" or (event == "open" and arguments[2] & _WRITING):
            note_written(f"file:{name}")
        elif event == "open":
            note(f"file:{name}")
        elif not Path(name).is_absolute() and name not in (".", "notebooks"):  # Each import lists those.
            note(f"folder:{name}")


def start(workspace: Workspace, notebook: str, flags: dict[str, Any]) -> None:
    """Before a notebook's first cell in a refresh, and else when its Step is made."""
    _watch.present, _watch.record = Present(workspace, flags), Record(notebook, flags, workspace.staging is None)
    if not _watch.hooked:
        sys.addaudithook(_audit)
        strict.listeners.append(_setting)
        _watch.hooked = True
    note("library:", "setting:country", "setting:national")
    if workspace.staging:  # By hand, the cells that run need not be those on disk.
        note(f"code:notebooks/{notebook}.ipynb")


def run_flags() -> dict[str, Any]:
    """Those of the refresh that is running this notebook."""
    return {} if _watch.record.by_hand else _watch.record.flags


def name_step(name: str, inputs: Inputs) -> None:
    """Inputs that the notebook names in its own code are files like any other."""
    _watch.record.step = name
    with unwatched():
        own = _watch.present is not None and inputs.settings.inputs != _watch.present.settings.inputs
        paths = (
            [path for kind in inputs.given for given in inputs.paths(kind) for path in files_in(given)] if own else []
        )
    for path in paths:
        note_file(path)


def note_section(section: type) -> None:
    """All of a study's settings: what a cluster's workers read of them cannot be seen from here."""
    for name in getattr(section, "model_fields", ()):
        _setting(section, name)


def write() -> None:
    """After the last cell, or at a Step's finish."""
    present, record = _watch.present, _watch.record
    if present is None:
        return
    for module in list(sys.modules.values()):  # An import may read compiled code alone.
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if isinstance(file, str) and file.startswith(str(present.workspace.notebooks)):
            note_file(Path(file))
    with unwatched():
        inside = [key for key in record.wrote if not Path(key.partition(":")[2]).is_absolute()]
        try:
            record.wrote = {key: found for key in inside if (found := present.fingerprint(key))}
        except InputError:
            return
        record.read = {key: value for key, value in record.read.items() if key not in record.wrote}
        write_whole(
            present.workspace.outputs / "reads" / f"{record.notebook}.json",
            json.dumps(vars(record), indent=1, default=str),
        )
