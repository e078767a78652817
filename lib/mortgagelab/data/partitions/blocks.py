"""Work in blocks: here, or on a Dask cluster. Either way the results come back in order."""

import itertools
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mortgagelab.data import lineage
from mortgagelab.errors import InputError, RunError

CONNECT_SECONDS, WORKER_SECONDS = 5, 20


@dataclass
class Runtime:
    scheduler: str | None = None
    progress: Callable[[str, int, int], None] | None = None  # (what, blocks done, blocks in all)
    scratch: Path | None = None  # where partitions wait; by default, the system's temporary folder
    client: Any = None


runtime = Runtime()


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it with: pip install "mortgagelab[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = "no answer" if isinstance(error, OSError) else str(error).rstrip(".")
        raise InputError(
            f"The scheduler {address} cannot be reached ({cause}). Start it with `dask scheduler`, or check the address."
        ) from None
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"The scheduler {address} has no worker. Start one with `dask worker {address} --nthreads 1`."
        ) from None
    return client


def use_scheduler(address: str | None) -> None:
    """Run blocks of rows on the Dask scheduler at this address from now on, or with None on this machine.

    The workers need the same release of mortgagelab, and must see the workspace and any Parquet files at the same paths.

    >>> use_scheduler("tcp://127.0.0.1:8786")  # Nothing connects until there is work.
    >>> use_scheduler(None)
    """
    if address != runtime.scheduler and runtime.client is not None:
        runtime.client.close()
        runtime.client = None
    runtime.scheduler = address


def _workers(client: Any) -> int:
    try:
        return len(client.nthreads()) if client.status == "running" else 0
    except OSError, AttributeError, RuntimeError:
        return 0


def _result(future: Any, client: Any, address: str) -> Any:
    """Dask would wait for ever for a worker to come."""
    seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError, CancelledError:
            if future.status == "error":
                raise
            if (
                future.cancelled()
                or time.monotonic() - (seen := time.monotonic() if _workers(client) else seen) > WORKER_SECONDS
            ):
                raise RunError(
                    f"The scheduler {address} has gone, or has had no worker for {WORKER_SECONDS} seconds. Start it again, or run without it."
                ) from None


def _on_cluster[T](address: str, function: Callable[[Any], T], blocks: Iterator[Any]) -> Iterator[T]:
    """A block travels inside its task, so the scheduler can give it to another worker if one dies."""
    if runtime.client is not None and not _workers(runtime.client):  # The cluster may have been started anew.
        runtime.client.close()
        runtime.client = None
    client = runtime.client = runtime.client or connect(address)
    ahead = 2 * max(1, len(client.nthreads()))
    pending: deque[Any] = deque()
    while True:
        with warnings.catch_warnings(action="ignore"):  # Dask warns of large tasks.
            for block in itertools.islice(blocks, ahead - len(pending)):
                pending.append(client.submit(_Task(function, block), pure=False))
        if not pending:
            return
        result, messages, read = _result(pending.popleft(), client, address)
        lineage.count(read)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        yield result


@dataclass
class _Task:
    """Opaque to Dask, which would otherwise search the block for references to other tasks."""

    function: Callable[[Any], Any]
    block: Any

    def __call__(self) -> tuple[Any, list[Warning | str], set[lineage.Origin]]:
        from mortgagelab.kernels.jit import ONE_AT_A_TIME

        with ONE_AT_A_TIME, warnings.catch_warnings(record=True, action="always") as caught, lineage.deferred() as read:
            return self.function(self.block), [warning.message for warning in caught], read

    def __repr__(self) -> str:
        return "mortgagelab"


def side_by_side[T](function: Callable[[Any], T], blocks: Iterable[Any]) -> Iterator[T]:
    """Two at a time, since most work on a partition keeps one core busy, and each takes memory.

    The first runs alone, so its warnings come first, and what it compiles or learns is there for the others.
    """
    import numba

    blocks, pending = iter(blocks), deque[Future[T]]()
    yield from map(function, itertools.islice(blocks, 1))
    if numba.get_num_threads() == 1 or numba.threading_layer() == "workqueue":  # That one aborts on a second caller.
        yield from map(function, blocks)
        return
    with ThreadPoolExecutor(2) as threads:
        for block in blocks:
            pending.append(threads.submit(function, block))
            del block
            if len(pending) == 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def map_blocks[T](
    function: Callable[[Any], T], blocks: Iterable[Any], count: int, label: str = "", threads: bool = False
) -> Iterator[T]:
    """`count` says how many blocks there are. A single block is never worth sending. `threads`: two may run at once here."""
    remote, here = runtime.scheduler if count > 1 else None, side_by_side if threads and count > 2 else map
    results = _on_cluster(remote, function, iter(blocks)) if remote else here(function, blocks)
    for done, result in enumerate(results, start=1):
        if label and count > 1 and runtime.progress:
            runtime.progress(label, done, count)
        yield result
