"""Whether files have changed. Nothing heavy is imported here, so that an idle refresh is quick."""

import ast
import hashlib
import json
import os
import re
import site
import sys
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mortgagelab.errors import InputError

PACKAGE = Path(__file__).parent.parent
PACKAGES = ["mortgagelab", "numpy", "pandas", "scipy", "numba", "formulaic", "statsmodels", "linearmodels", "papermill", "matplotlib", "pyarrow"]  # fmt: skip
Stamp = tuple[str, int, int, int]


def short_hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]


def files_in(path: Path) -> list[Path]:
    """The file itself, or a folder's, without hidden ones and Python's caches."""
    found = [] if path.is_dir() else [path] * path.exists()
    for folder, folders, names in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        found += [Path(folder, name) for name in names if not name.startswith(".")]
    return sorted(filter(Path.exists, found))


def stamps(paths: Iterable[Path]) -> list[Stamp]:
    stats = {file: file.stat() for path in paths for file in files_in(path)}
    return [(str(file), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats.items()]


@lru_cache(2048)
def _digest(files: tuple[Stamp, ...]) -> str:
    digest = hashlib.sha256()
    for name, *_ in files:
        with Path(name).open("rb") as stream:
            while chunk := stream.read(2**22):
                digest.update(chunk)
    return digest.hexdigest()


def file_hash(path: Path) -> str:
    """Of a file's content, or of that of a folder's files."""
    return _digest(tuple(stamps([path])))


def installation() -> list[object]:
    """Changes when the library's code or any package does."""
    folders = [Path(name) for name in site.getsitepackages() if Path(name).is_dir()]
    return [sys.executable, stamps([PACKAGE]), [folder.stat().st_mtime_ns for folder in folders]]


@cache
def library_version() -> str:
    code = [file_hash(path) for path in files_in(PACKAGE) if "template" not in path.relative_to(PACKAGE).parts]
    return short_hash(code, [metadata.version(name) for name in PACKAGES])


def read_notebook(path: Path) -> tuple[list[str], dict[str, Any]]:
    """The code of its cells, and its metadata."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        code = ["".join(cell["source"]).strip() for cell in stored["cells"] if cell["cell_type"] == "code"]
        return list(filter(None, code)), dict(stored.get("metadata", {}))
    except ValueError, KeyError, TypeError, AttributeError:
        raise InputError(
            f"{path} is not a valid notebook. Restore it, or take its number off to leave it out."
        ) from None


def step_name(code: list[str]) -> str | None:
    """The name that a notebook gives its Step. It survives copies, editors and converters."""
    for cell in (cell for cell in code if "Step" in cell):
        try:
            tree = ast.parse(re.sub(r"(?m)^\s*[%!].*", "", cell))  # without IPython's magics
        except SyntaxError:
            continue
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args):
            if ast.unparse(call.func).rpartition(".")[2] == "Step" and isinstance(call.args[0], ast.Constant):
                return str(call.args[0].value)
    return None
