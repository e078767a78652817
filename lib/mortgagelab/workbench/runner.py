"""Notebooks under papermill, on a kernel of this Python that cannot outlive the run.

A kernel serves several notebooks with its variables cleared in between, which spares each the imports. One that
was edited may have changed anything, so its kernel serves no other.
"""

import logging
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from mortgagelab import errors
from mortgagelab.workbench.workspace import ROOT_VARIABLE, STAGING_VARIABLE, Workspace

START_SECONDS = 180
_BAD_INPUT = {errors.InputError.__name__, errors.EstimationError.__name__}
# What survives a clearing is the libraries' own, and frozen it costs later collections no time.
_CLEAR = (
    "get_ipython().reset(); __import__('sys').last_value = __import__('sys').last_traceback = None; "
    "__import__('gc').collect(); __import__('gc').freeze(); __import__('pyarrow').default_memory_pool().release_unused()"
)
_READS = "__import__('importlib').import_module('mortgagelab.workbench.reads')"
_IMPORT = f"__import__('gc').disable(); {_READS}; __import__('gc').freeze(); __import__('gc').enable()"
# Idle threads that spin would take the cores from a kernel beside this one.
_SHARING = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_NUM_THREADS": "1"}
# glibc would hand each freed array back to the system, and the next would wait for fresh pages.
_REUSING = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
# One heap, where each thread and Arrow would keep free memory of their own.
_FRUGAL = {"MALLOC_ARENA_MAX": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


class _ThisPython(KernelSpecManager):
    """Another environment's `python3` kernel must not take over."""

    def get_kernel_spec(self, kernel_name: str, **_: Any) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--HistoryManager.enabled=False"]
        return KernelSpec(argv=argv, language="python", display_name="Python 3")


def _failure(notebook: Path, error: papermill.PapermillExecutionError, kept: Path) -> Exception:
    where = f"{notebook.name}, code cell {error.exec_count}"
    if error.ename in _BAD_INPUT:
        kind = errors.EstimationError if error.ename == "EstimationError" else errors.InputError
        return kind(f"{error.evalue}\n(in {where})")
    first_line = next(iter(error.source.strip().splitlines()), "")
    return errors.RunError(
        f"{where} failed: {error.ename}: {error.evalue}\nThe cell begins: {first_line}\nThe traceback is in {kept}"
    )


def _as_papermill_takes_it(path: Path, flags: dict[str, Any]) -> nbformat.NotebookNode:
    """With or without a byte-order mark, and whatever metadata a converter has dropped.

    The refresh's flags are laid over the notebook's own, so that it gives what it gives by hand.
    """
    notebook = nbformat.v4.upgrade(nbformat.reads(path.read_text(encoding="utf-8-sig"), as_version=4))
    notebook.metadata["papermill"] = {"default_parameters": {}, "parameters": {}, "environment_variables": {}}
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
        cell.metadata["papermill"] = {}
    place = next((i + 1 for i, cell in enumerate(notebook.cells) if "parameters" in cell.metadata["tags"]), 0)
    injected = nbformat.v4.new_code_cell(f"# Parameters\nflags = globals().get('flags', {{}}) | {flags!r}")
    injected.metadata.update(tags=["injected-parameters"], papermill={})
    notebook.cells.insert(place, injected)
    return notebook  # type: ignore[no-any-return]


class Kernel:
    def __init__(self, workspace: Workspace, private: Path, frugal: bool = False) -> None:
        """`private` names the kernel's connection files, in a folder that others cannot read. A `frugal` one puts memory before speed."""
        self.workspace, self.used = workspace, False
        self.manager = KernelManager(kernel_spec_manager=_ThisPython(), connection_file=f"{private}.json")
        self.manager.client_factory = AsyncKernelClient  # A blocking client would wait for a dead kernel for ever.
        # A socket file keeps cell outputs from the machine's other users.
        if os.name == "posix" and len(str(private).encode()) < 90:
            self.manager.transport, self.manager.ip = "ipc", str(private)
        for name in ("papermill", "traitlets"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        places = {ROOT_VARIABLE: str(workspace.root), STAGING_VARIABLE: str(workspace.staging)}
        environment = _SHARING | _REUSING | (_FRUGAL if frugal else {}) | os.environ | places
        self.manager.start_kernel(
            env=environment, cwd=str(workspace.notebooks), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    def _silently(self, code: str) -> None:
        client = self.manager.blocking_client()
        client.start_channels()
        try:
            client.wait_for_ready(timeout=START_SECONDS)
            reply = client.execute(code, silent=True, reply=True, timeout=START_SECONDS)["content"]
        except RuntimeError:
            raise DeadKernelError from None
        finally:
            client.stop_channels()
        if reply["status"] != "ok":
            raise errors.RunError(f"{reply.get('ename')}: {reply.get('evalue')}")

    def execute(self, notebook: Path, flags: dict[str, Any]) -> None:
        executed, failed = self.workspace.outputs / "notebooks" / notebook.name, self.workspace.private / "failed.ipynb"
        executed.parent.mkdir(parents=True, exist_ok=True)
        watch = f"{_READS}.start({_READS}.Workspace.of_notebook(), {notebook.stem!r}, {flags!r})"
        try:
            self._silently(f"{_CLEAR}; {watch}" if self.used else f"{_IMPORT}; {watch}")
            self.used = True
            done = papermill.execute_notebook(
                _as_papermill_takes_it(notebook, flags),
                str(executed).replace("{", "{{").replace("}", "}}"),  # papermill fills {names} in a path.
                kernel_name="python3",
                language="python",
                km=self.manager,
                progress_bar=False,
                request_save_on_cell_execute=False,
                autosave_cell_every=0,
                start_timeout=START_SECONDS,
            )
            if any(output.get("ename") == "SystemExit" for cell in done.cells for output in cell.get("outputs", [])):
                raise errors.RunError(
                    f"{notebook.name} calls sys.exit(), so its later cells did not run. Remove that call."
                )
            self._silently(f"{_READS}.write()")
        except papermill.PapermillExecutionError as error:
            executed.replace(failed)
            raise _failure(notebook, error, failed) from None
        except DeadKernelError, TimeoutError:
            raise errors.RunError(
                f"{notebook.name}: the kernel died, most often for lack of memory. Use fewer draws or rows."
            ) from None

    def kill(self) -> None:
        """At once, and from any thread."""
        process = getattr(self.manager.provisioner, "process", None)
        if process is not None:
            process.kill()
            process.wait()
