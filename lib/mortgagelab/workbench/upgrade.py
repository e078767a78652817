"""`mortgagelab upgrade`: this release's notebooks and tables, in place of those that the user has not edited."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mortgagelab.workbench.stamps import short_hash
from mortgagelab.workbench.transaction import locked
from mortgagelab.workbench.workspace import Workspace, remove, shipped_files, template

# For each earlier release, the content of its files. tools/record_release.py adds a release.
RELEASED = Path(__file__).with_name("released.json")


def content_hash(path: Path) -> str:
    """A notebook that was only run, or a file whose line ends changed, is not edited."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if path.suffix == ".ipynb":
        try:
            stored = json.loads(text)
            cells = [(cell["cell_type"], "".join(cell["source"]).strip()) for cell in stored["cells"]]
            return short_hash([cell for cell in cells if cell[1]])
        except ValueError, KeyError, TypeError:
            pass
    return short_hash(text)


@dataclass
class Upgrade:
    replaced: list[str] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    edited: list[str] = field(default_factory=list)
    deleted: list[str] = field(default_factory=list)


def hashes_in(root: Path, files: Iterable[Path]) -> dict[str, str]:
    names = (name for file in files if not (name := file.as_posix()).startswith("params/estimated/"))
    return {name: content_hash(root / name) for name in names if (root / name).exists()}


def _survey(workspace: Workspace) -> Upgrade:
    shipped, own = (hashes_in(root, shipped_files()) for root in (template(), workspace.root))
    releases, found = [*json.loads(RELEASED.read_bytes()), shipped], Upgrade()
    # A missing file was deleted only if the workspace's own release had it.
    origin = max(releases, key=lambda release: len(release.items() & own.items()))
    for name, content in shipped.items():
        if name not in own:
            (found.deleted if name in origin and not name.startswith("params/published/") else found.added).append(name)
        elif own[name] != content:
            unedited = any(release.get(name) == own[name] for release in releases)
            (found.replaced if unedited else found.edited).append(name)
    return found


def upgrade(folder: Path) -> Upgrade:
    """Every file is written before any is moved into place, so a full disk changes nothing. After a kill, run it again."""
    workspace = Workspace.at(folder)
    with locked(workspace):
        found, drafts = _survey(workspace), workspace.private / "upgrade"
        names = [*found.added, *found.replaced]
        remove(drafts)
        try:
            for name in names:
                (drafts / name).parent.mkdir(parents=True, exist_ok=True)
                (drafts / name).write_bytes((template() / name).read_bytes())
                (workspace.root / name).parent.mkdir(parents=True, exist_ok=True)
            for name in names:
                (drafts / name).replace(workspace.root / name)
        finally:
            remove(drafts)
    return found
