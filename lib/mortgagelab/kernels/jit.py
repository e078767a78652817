"""The decorator that compiles every kernel, with a disk cache that cannot go stale.

numba's own cache misses a change to a callee or a constant in another file. So each module's cache
folder is named after the source of that module and of every kernel module that it imports.
"""

import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

# Lets LLVM vectorise a sum. The order is then fixed by the compiled code, never by the threads.
REORDER = {"reassoc", "contract"}


def _sources(path: Path, seen: dict[Path, bytes]) -> dict[Path, bytes]:
    if path not in seen:
        seen[path] = path.read_bytes()
        for name in re.findall(rb"^from mortgagelab\.kernels\.(\w+) import", seen[path], re.MULTILINE):
            _sources(path.with_name(name.decode() + ".py"), seen)
    return seen


@cache
def _cache_folder(path: Path) -> str | None:
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("mortgagelab", appauthor=False)
    try:
        digest = hashlib.sha256(b"".join(_sources(path, {}).values())).hexdigest()
        folder = Path(root) / f"{path.stem}-{digest[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None  # Nowhere to write: compile in memory.
    return str(folder)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        folder = _cache_folder(Path(function.__code__.co_filename))
        config: Any = numba.config
        before, config.CACHE_DIR = config.CACHE_DIR, folder or ""
        try:
            return numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function)
        finally:
            config.CACHE_DIR = before

    return compile_lazily


def inner(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a hot kernel that allocates nothing. Threads would otherwise queue on the arrays' reference counts."""
    return kernel(_nrt=False, **options)


# For the body of a loop that is to be vectorised. It must call no library function, and its branches all get evaluated.
lane = inner(forceinline=True, fastmath={"contract"})

prange: Any = numba.prange

# numba's default thread pool aborts if two threads enter parallel kernels at once, as a Dask worker's would.
ONE_AT_A_TIME = threading.RLock()


def in_threads(work: Callable[[int], None], count: int) -> None:
    """Each of so many blocks, on numba's number of threads. `prange` cannot pass a tuple that holds another."""
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        list(pool.map(work, range(count)))
