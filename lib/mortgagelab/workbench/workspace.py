"""Where a workspace keeps things, and how a new one is made."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from mortgagelab.errors import InputError

ROOT_VARIABLE, STAGING_VARIABLE = "MORTGAGELAB_WORKSPACE", "MORTGAGELAB_STAGING"


@dataclass(frozen=True)
class Workspace:
    """During a refresh, estimates and outputs go to `staging` and replace the real ones only on success."""

    root: Path
    staging: Path | None = None

    @classmethod
    def at(cls, folder: Path) -> Workspace:
        if not ((folder / "params").is_dir() and (folder / "notebooks").is_dir()):
            raise InputError(
                f"{folder} is not a workspace. Make one with `mortgagelab init DIR`, and name it with -w DIR."
            )
        return cls(folder.resolve())

    @classmethod
    def of_notebook(cls) -> Workspace:
        if root := os.environ.get(ROOT_VARIABLE):
            staging = os.environ.get(STAGING_VARIABLE)
            return cls(Path(root), Path(staging) if staging else None)
        here = Path.cwd()
        return cls.at(next((f for f in (here, *here.parents) if (f / "params" / "published").is_dir()), here))

    @property
    def notebooks(self) -> Path:
        return self.root / "notebooks"

    @property
    def params(self) -> Path:
        return self.root / "params"

    @property
    def estimated(self) -> Path:
        return (self.staging or self.params) / "estimated"

    @property
    def outputs(self) -> Path:
        return (self.staging or self.root) / "outputs"

    @property
    def private(self) -> Path:
        """The lock, the staging area, and clean copies of the inputs, which are as confidential as they are."""
        folder = self.root / ".mortgagelab"
        if not folder.is_dir():
            folder.mkdir(mode=0o700, exist_ok=True)
            (folder / ".gitignore").write_text("*\n")
        return folder

    @property
    def scratch(self) -> Path:
        """For work in progress. A refresh's goes with its staging area."""
        folder = (self.staging or self.private) / "scratch"
        folder.mkdir(exist_ok=True)
        return folder


def template() -> Path:
    """The shipped notebooks and params: inside the package once installed, beside lib/ in a checkout."""
    package = Path(__file__).parent.parent
    return package / "template" if (package / "template").is_dir() else package.parent.parent


def shipped_files() -> list[Path]:
    found = [
        path.relative_to(template())
        for part in ("notebooks", "params")
        for path in sorted((template() / part).rglob("*"))
        if path.is_file()
    ]
    return [path for path in found if not any(name.startswith(".") for name in path.parts)]


def initialise(folder: Path) -> tuple[int, int]:
    """Copy in what is missing. Returns how many files were added, and how many were there and left alone."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    added, kept = 0, 0
    for relative in shipped_files():
        if (target := folder / relative).exists() or target.is_symlink():
            kept += 1
            continue
        # Content only: a read-only install must not make a read-only workspace.
        write_whole(target, (template() / relative).read_bytes())
        added += 1
    (folder / "outputs").mkdir(exist_ok=True)
    if not (folder / ".gitignore").exists():
        (folder / ".gitignore").write_text("/outputs/\n.ipynb_checkpoints/\n")
    return added, kept


def checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"'{name}' cannot name a file. Use letters, digits, '-' and '_'.")
    return name


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file so that no reader ever finds half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
