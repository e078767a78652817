"""One notebook under papermill, on a kernel of this Python that cannot outlive the run."""

import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from mortgagelab import errors
from mortgagelab.workbench.workspace import ROOT_VARIABLE, STAGING_VARIABLE, Workspace

_BAD_INPUT = {errors.InputError.__name__, errors.EstimationError.__name__}


class _ThisPython(KernelSpecManager):
    """Another environment's `python3` kernel must not take over."""

    def get_kernel_spec(self, kernel_name: str, **_: Any) -> KernelSpec:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--HistoryManager.enabled=False"]
        return KernelSpec(argv=argv, language="python", display_name="Python 3")


def _manager(folder: Path) -> KernelManager:
    manager = KernelManager(kernel_spec_manager=_ThisPython(), connection_file=str(folder / "kernel.json"))
    # A socket file in a private folder keeps cell outputs from the machine's other users.
    if os.name == "posix" and len(str(folder).encode()) < 80:
        manager.transport, manager.ip = "ipc", str(folder / "kernel")
    return manager


def _failure(notebook: Path, error: papermill.PapermillExecutionError, kept: Path) -> Exception:
    where = f"{notebook.name}, code cell {error.exec_count}"
    if error.ename in _BAD_INPUT:
        return errors.InputError(f"{error.evalue}\n(in {where})")
    first_line = next(iter(error.source.strip().splitlines()), "")
    return errors.RunError(
        f"{where} failed: {error.ename}: {error.evalue}\nThe cell begins: {first_line}\nThe traceback is in {kept}"
    )


def execute(notebook: Path, workspace: Workspace, flags: dict[str, Any]) -> None:
    executed, failed = workspace.outputs / "notebooks" / notebook.name, workspace.private / "failed.ipynb"
    executed.parent.mkdir(parents=True, exist_ok=True)
    environment = os.environ | {ROOT_VARIABLE: str(workspace.root), STAGING_VARIABLE: str(workspace.staging)}
    for name in ("papermill", "traitlets"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="mortgagelab-") as folder:
        manager = _manager(Path(folder))
        try:
            manager.start_kernel(
                env=environment, cwd=str(notebook.parent), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            papermill.execute_notebook(
                # papermill fills {names} in a path from the parameters.
                *(str(path).replace("{", "{{").replace("}", "}}") for path in (notebook, executed)),
                parameters={"flags": flags},
                kernel_name="python3",
                language="python",
                km=manager,
                progress_bar=False,
                request_save_on_cell_execute=False,
                autosave_cell_every=0,
                start_timeout=180,
            )
        except papermill.PapermillExecutionError as error:
            executed.replace(failed)
            raise _failure(notebook, error, failed) from None
        except DeadKernelError:
            raise errors.RunError(
                f"{notebook.name}: the kernel died, most often for lack of memory. Use fewer draws or rows."
            ) from None
        finally:
            if manager.has_kernel:
                manager.shutdown_kernel(now=True)
