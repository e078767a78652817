"""The chain on one kernel, or on two side by side where notebooks do not wait for each other."""

import queue
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from mortgagelab.errors import EstimationError
from mortgagelab.workbench.chain import Notebook
from mortgagelab.workbench.runner import Kernel
from mortgagelab.workbench.workspace import Workspace

REMIND_SECONDS = 30  # how often a log that is no terminal is told of progress


def _next(waiting: list[Notebook], running: list[Notebook], last: Notebook | None) -> Notebook | None:
    """A kernel keeps to its study if it can, because it holds that study's data."""
    ready = [n for i, n in enumerate(waiting) if not any(n.waits_for(other) for other in [*running, *waiting[:i]])]
    busy = {notebook.study for notebook in running}
    return min(ready, key=lambda n: (last is None or n.study != last.study, n.study in busy), default=None)


def _work(lane: int, kernel: Kernel, notebook: Notebook, flags: dict[str, Any], done: queue.Queue[Any]) -> None:
    started = time.perf_counter()
    try:
        kernel.execute(notebook.path, flags)
        done.put((lane, time.perf_counter() - started))
    except BaseException as error:  # The main thread raises it.
        done.put((lane, error))


def _progress_of(workspace: Workspace, notebook: Notebook) -> tuple[str, int, int] | None:
    path = workspace.scratch / f"{notebook.path.stem}.progress"
    try:
        count, total, label = path.read_text(encoding="utf-8").strip().split(" ", 2)
    except OSError, ValueError:
        return None
    return (label, int(count), int(total)) if count != total else None


def run_chain(
    notebooks: list[Notebook],
    workspace: Workspace,
    flags: dict[str, Any],
    lanes: int,
    console: Console,
    skip: Callable[[Notebook], bool],
    finished: Callable[[Notebook, float | None], None],
    give_up: Callable[[Notebook, EstimationError], list[Notebook]],
    frugal: bool = False,
) -> None:
    """`skip` is asked when a notebook's turn has come. A kernel starts when there is work for it.

    Where the data cannot carry a model, `give_up` raises that error, or names the notebooks to do without.
    """
    waiting, kernels, threads, done = list(notebooks), dict[int, Kernel](), list[threading.Thread](), queue.Queue[Any]()
    running, last, reminded = dict[int, tuple[Notebook, Any]](), dict[int, Notebook](), time.perf_counter()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with (
        tempfile.TemporaryDirectory(prefix="mortgagelab-") as folder,
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars,
    ):
        try:
            while waiting or running:
                for lane in (lane for lane in range(lanes) if lane not in running):
                    while (notebook := _next(waiting, [n for n, _ in running.values()], last.get(lane))) and skip(
                        notebook
                    ):
                        waiting.remove(notebook)
                        finished(notebook, None)
                    if notebook:
                        waiting.remove(notebook)
                        kernels[lane] = kernels.get(lane) or Kernel(workspace, Path(folder) / str(len(threads)), frugal)
                        running[lane], last[lane] = (notebook, bars.add_task(notebook.path.stem, total=None)), notebook
                        threads.append(
                            threading.Thread(
                                target=_work, args=(lane, kernels[lane], notebook, flags, done), daemon=True
                            )
                        )
                        threads[-1].start()
                if not running:
                    continue
                try:
                    lane, result = done.get(timeout=0.25)
                except queue.Empty:
                    for notebook, bar in running.values():
                        if state := _progress_of(workspace, notebook):
                            text = f"{notebook.path.stem}: {state[0]}, {state[1]} of {state[2]}"
                            bars.update(bar, description=text, completed=state[1], total=state[2])
                            if not console.is_terminal and time.perf_counter() > reminded + REMIND_SECONDS:
                                console.print(text)
                                reminded = time.perf_counter()
                    continue
                notebook, bar = running.pop(lane)
                bars.remove_task(bar)
                if isinstance(result, EstimationError):
                    dropped = give_up(notebook, result)
                    waiting = [other for other in waiting if other not in dropped]
                elif isinstance(result, BaseException):
                    raise result
                else:
                    finished(notebook, result)
                if not notebook.as_shipped or isinstance(result, EstimationError):
                    kernels.pop(lane).kill()
        finally:
            for kernel in kernels.values():
                kernel.kill()
            for thread in threads:
                thread.join(timeout=5)  # It may still be writing its notebook.
