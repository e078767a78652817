"""`mortgagelab refresh`: check the input, run the chain in a staging area, and commit it."""

import datetime as dt
import gc
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow
from rich.console import Console

from mortgagelab.data.partitions.blocks import connect, runtime
from mortgagelab.workbench import chain, sections
from mortgagelab.workbench.inputs import RECORDS, Inputs, file_hash
from mortgagelab.workbench.lanes import run_chain
from mortgagelab.workbench.settings import load_settings
from mortgagelab.workbench.studies import STUDIES, study_of
from mortgagelab.workbench.transaction import transaction
from mortgagelab.workbench.workspace import Workspace, remove, write_whole

FEW_ROWS = 300_000  # Two kernels hold the records twice, so larger ones get one.
_PACKAGES = ["mortgagelab", "numpy", "pandas", "scipy", "numba", "formulaic", "statsmodels", "linearmodels", "papermill"]  # fmt: skip


def _record(inputs: Inputs, plan: chain.Plan, flags: dict[str, Any]) -> dict[str, Any]:
    settings, root = inputs.settings, inputs.workspace.root
    paths = {kind: inputs.paths(kind) for kind in inputs.given}
    if settings.inputs.map:
        paths["map"] = [root / settings.inputs.map]
    return {
        "format": 1,
        "started": dt.datetime.now().astimezone().isoformat(timespec="seconds"),
        "seed": settings.seed,
        "inputs": {kind: [{"path": str(p), "sha256": file_hash(p)} for p in files] for kind, files in paths.items()},
        "flags": flags,
        "settings": settings.model_dump(mode="json"),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "studies": [study for study in plan.studies if study in STUDIES],
        "skipped": plan.skipped,
        "seconds": {},
    }


def _clear(workspace: Workspace, plan: chain.Plan) -> None:
    """A study that runs again leaves nothing of its last run behind."""
    for study in plan.studies:
        remove(workspace.outputs / study)
    for folder in (workspace.outputs / "notebooks", sections.folder(workspace)):
        for path in folder.glob("*"):
            if study_of(path.stem) in plan.studies:
                remove(path)


def refresh(folder: Path, studies: list[str], flags: dict[str, Any], console: Console) -> None:
    chain.check_names(studies)
    live = Workspace.at(folder)
    settings = load_settings(live.params / "settings.toml", flags)
    if settings.scheduler:
        connect(settings.scheduler).close()
    with transaction(live) as workspace:
        runtime.scratch = workspace.scratch
        inputs = Inputs(workspace, settings)
        with console.status("Reading the data"):
            plan = chain.plan(live.notebooks, studies, inputs.features() if inputs.given else None)
            record = _record(inputs, plan, flags)
        for name, lack in plan.skipped.items():
            console.print(f"Skipping {name}: it needs {lack}.")
        if not inputs.given:
            console.print("No data was given, so the studies run on synthetic data.")
        elif not inputs.has_records:
            console.print("No loans or survey were given, so a study that needs them runs on synthetic ones.")
        _clear(workspace, plan)
        small = (
            sum(len(inputs.table(kind)) for kind in inputs.given if kind in RECORDS and inputs.yields(kind)) < FEW_ROWS
        )
        lanes = 2 if small and (os.cpu_count() or 1) > 1 and len(record["studies"]) > 1 else 1
        del inputs
        gc.collect()
        pyarrow.default_memory_pool().release_unused()  # The kernel needs the memory that reading took.
        write_whole(workspace.outputs / "run.json", json.dumps(record, indent=1))

        def finished(notebook: chain.Notebook, seconds: float) -> None:
            record["seconds"][notebook.path.stem] = round(seconds, 1)
            count = len(record["seconds"])
            console.print(f"{count:>2}/{len(plan.notebooks)} {notebook.path.stem:<28} {seconds:6.1f} s")

        run_chain(plan.notebooks, workspace, flags, lanes, console, finished)
        write_whole(workspace.outputs / "run.json", json.dumps(record, indent=1))
    console.print(f"Done. The report is {live.outputs / 'report.html'}")
