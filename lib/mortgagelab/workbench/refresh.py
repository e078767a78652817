"""`mortgagelab refresh`: check the input, run what is out of date in a staging area, and commit it."""

import ctypes
import datetime as dt
import gc
import json
import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow
from rich.console import Console

from mortgagelab.data.partitions.blocks import connect, runtime
from mortgagelab.errors import EstimationError, listing
from mortgagelab.evaluation.segments import check_columns
from mortgagelab.workbench import chain, freshness, idle, memory
from mortgagelab.workbench.inputs import RECORDS, Inputs
from mortgagelab.workbench.lanes import run_chain
from mortgagelab.workbench.reads import Present, Record
from mortgagelab.workbench.stamps import PACKAGES, file_hash
from mortgagelab.workbench.studies import STUDIES
from mortgagelab.workbench.transaction import recover, transaction
from mortgagelab.workbench.workspace import Workspace, write_whole

FEW_ROWS = 300_000  # Two kernels hold the records twice, so larger ones get one.


def _paths(inputs: Inputs) -> dict[str, list[Path]]:
    paths, mapping = {kind: inputs.paths(kind) for kind in inputs.given}, inputs.settings.inputs.map
    return paths | {"map": [inputs.workspace.root / mapping]} if mapping else paths


def _record(present: Present, plan: chain.Plan) -> dict[str, Any]:
    return {
        "format": 1,
        "started": dt.datetime.now().astimezone().isoformat(timespec="seconds"),
        "seed": present.settings.seed,
        "inputs": {
            kind: [{"path": str(p), "sha256": file_hash(p)} for p in files]
            for kind, files in _paths(present.inputs).items()
        },
        "flags": present.flags,
        "in_settings": memory.in_settings(present.workspace),
        "settings": present.settings.model_dump(mode="json"),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in PACKAGES},
        "studies": [study for study in plan.studies if study in STUDIES],
        "skipped": plan.skipped,
        "up_to_date": [],
        "seconds": {},
    }


def _inputs_in_words(inputs: Inputs, kept: dict[str, Any], plan: chain.Plan) -> list[str]:
    said = [
        f"Using --{kind} {listing(paths)}{' (remembered)' * (f'inputs.{kind}' in kept)}."
        for kind, paths in _paths(inputs).items()
    ]
    said += [f"Using {key} = {value} (remembered)." for key, value in kept.items() if not key.startswith("inputs.")]
    if not inputs.given:
        said.append("No data was given, so the studies run on synthetic data.")
    elif not inputs.has_records:
        said.append("No loans or survey were given, so a study that needs them runs on synthetic ones.")
    said += [
        f"Leaving out {name}: it is a copy of {original}. Give its Step a name of its own."
        for name, original in plan.copies.items()
    ]
    return said + [f"Skipping {name}: it needs {lack}." for name, lack in plan.skipped.items()]


def _rows(inputs: Inputs) -> int:
    return sum(len(inputs.table(kind)) for kind in inputs.given if kind in RECORDS and inputs.yields(kind))


def _release_memory() -> None:
    """The kernel needs what reading took."""
    pyarrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):  # Only glibc keeps it, and has this call.
        ctypes.CDLL(None).malloc_trim(0)


def _run(present: Present, plan: chain.Plan, rows: int, force: bool, console: Console) -> None:
    record, done = _record(present, plan), list[chain.Notebook]()
    path = present.workspace.outputs / "run.json"

    def skip(notebook: chain.Notebook) -> bool:
        if force or not freshness.is_current(present, notebook):
            freshness.forget(present, notebook.path.stem)
            return False
        return True

    def finished(notebook: chain.Notebook, seconds: float | None) -> None:
        done.append(notebook)
        freshness.check_own_results(present, notebook, done)
        if seconds is None:
            record["up_to_date"].append(notebook.path.stem)
        else:
            record["seconds"][notebook.path.stem] = round(seconds, 1)
        took = "up to date" if seconds is None else f"{seconds:6.1f} s"
        console.print(f"{len(done):>2}/{len(plan.notebooks)} {notebook.path.stem:<28} {took}")

    def give_up(notebook: chain.Notebook, error: EstimationError) -> list[chain.Notebook]:
        if notebook.study not in plan.helpers or not notebook.as_shipped:
            raise error
        rest = [other for other in plan.notebooks if other.study == notebook.study and other not in done]
        for other in rest:
            freshness.forget(present, other.path.stem)
            plan.skipped[other.path.stem] = f"more data. {str(error).splitlines()[0].rstrip('.')}"
        write_whole(path, json.dumps(record, indent=1))  # The report names them.
        console.print(f"Skipping {listing(other.path.stem for other in rest)}: {str(error).splitlines()[0]}")
        return rest

    write_whole(path, json.dumps(record, indent=1))
    lanes = 2 if rows < FEW_ROWS and (os.cpu_count() or 1) > 1 and len(set(plan.studies) & set(STUDIES)) > 1 else 1
    run_chain(
        plan.notebooks, present.workspace, present.flags, lanes, console, skip, finished, give_up, rows >= FEW_ROWS
    )
    write_whole(path, json.dumps(record, indent=1))


def refresh(
    folder: Path,
    studies: list[str],
    flags: dict[str, Any],
    console: Console,
    synthetic: bool = False,
    force: bool = False,
) -> None:
    chain.check_names(studies)
    live = Workspace.at(folder)
    recover(live)
    kept, last = memory.forgotten(live) if synthetic else memory.remembered(live, flags), memory.last_run(live)
    if scheduler := Present(live, kept | flags).settings.scheduler:
        connect(scheduler).close()
    with transaction(live) as workspace:
        runtime.scratch, present = workspace.scratch, Present(workspace, kept | flags)
        files = [str(path) for paths in _paths(present.inputs).values() for path in paths]
        before = idle.sources(live, files)
        with console.status("Reading the data"):
            features = present.inputs.features() if present.inputs.given else None
            plan = chain.plan(live.notebooks, studies, features)
            if features and present.inputs.has_records:
                check_columns(
                    present.settings.by,
                    {name.partition(".")[2] for name in features if name.partition(".")[0] in RECORDS},
                )
            rows = _rows(present.inputs)
        said = _inputs_in_words(present.inputs, memory.lasting(kept), plan)
        console.print(*said, sep="\n")
        if foreign := freshness.clear(present, plan, last.get("inputs") == _record(present, plan)["inputs"]):
            console.print(f"Removing the results of {listing(foreign)}, which came from other inputs.")
        del present.inputs
        gc.collect()
        _release_memory()
        _run(present, plan, rows, force, console)
    with suppress(OSError):
        write_whole(live.private / "run.json", (live.outputs / "run.json").read_bytes())
    if before == idle.sources(live, files):  # Else a file was saved during the run.
        read = {
            key.partition(":")[2]
            for record in Record.all_in(live).values()
            for key in record.read | record.wrote
            if key.startswith(("file:", "folder:"))
        }
        files += [
            str(live.root / name)
            for name in sorted(read)
            if not f"{name}/".startswith(("outputs/", "params/estimated/"))
        ]
        passing = {key: value for key, value in flags.items() if key not in memory.lasting(flags)}
        requests = [[studies, flags, synthetic]] + [[studies, passing, False]] * (not (synthetic and kept))
        idle.save(live, requests, files, idle.sources(live, files), said)
    console.print(f"Done. {idle.pages(live)}")
