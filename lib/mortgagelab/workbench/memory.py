"""The inputs that a workspace remembers from one refresh to the next, as flags."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mortgagelab.data.files.strict import read_toml
from mortgagelab.errors import InputError
from mortgagelab.workbench.settings import InputFiles, full_key
from mortgagelab.workbench.workspace import Workspace

# A new file of one of a set replaces the whole set: they describe the same loans, or the same households.
TOGETHER = [{"inputs.loans", "inputs.history"}, {"inputs.households", "inputs.members"}, {"inputs.pools"}]
Flags = dict[str, Any]


def in_settings(workspace: Workspace) -> Flags:
    """Those of params/settings.toml's own settings that a refresh would remember."""
    path = workspace.params / "settings.toml"
    given = read_toml(path) if path.exists() else {}
    sections = {name: table for name in ("inputs", "reading") if isinstance(table := given.get(name), dict)}
    flat = {f"{name}.{key}": value for name, table in sections.items() for key, value in table.items()}
    return flat | {"country": given["country"]} if "country" in given else flat


def lasting(flags: Flags) -> Flags:
    return {key: value for key, value in flags.items() if value and key.startswith(("inputs.", "reading.", "country"))}


def last_run(workspace: Workspace) -> dict[str, Any]:
    """outputs/run.json, or its copy if outputs/ was deleted."""
    for path in (workspace.outputs / "run.json", workspace.root / ".mortgagelab" / "run.json"):
        with suppress(OSError, ValueError):
            return dict(json.loads(path.read_bytes()))
    return {}


def _without_replaced(kept: Flags, new: Flags) -> Flags:
    """A mapping, the reading options and the country belong to the records that they came with."""
    named = [kinds for kinds in TOGETHER if kinds & set(new)]
    replaced = {key for kinds in named if any(kept.get(key) != new[key] for key in kinds & set(new)) for key in kinds}
    if "inputs.members" in new and "inputs.households" not in new:
        replaced.discard("inputs.households")
    kept, had = {key: value for key, value in kept.items() if key not in replaced and key not in new}, set(kept)
    others = any(kinds & set(kept) for kinds in TOGETHER)
    if replaced & had or (replaced and not others and any(kinds & had for kinds in TOGETHER)):
        kept = {key: value for key, value in kept.items() if key.startswith("inputs.") and key != "inputs.map"}
    return kept


def remembered(workspace: Workspace, flags: Flags) -> Flags:
    """What the last refresh was given, less what these flags replace, or params/settings.toml has since."""
    run, file = last_run(workspace), in_settings(workspace)
    edited = {key: value for key, value in file.items() if run.get("in_settings", {}).get(key) != value}
    kept = _without_replaced(
        lasting(run.get("flags", {})), edited | {full_key(key): value for key, value in flags.items()}
    )
    for key in (key for key in kept if key.startswith("inputs.")):
        for name in [kept[key]] if isinstance(kept[key], str) else kept[key]:
            if not (workspace.root / Path(name).expanduser()).exists():
                flag = "--" + key.removeprefix("inputs.")
                raise InputError(
                    f"This workspace remembers {flag} {name}, which is gone. Name it again with {flag}, or forget all inputs with --synthetic."
                )
    return kept


def forgotten(workspace: Workspace) -> Flags:
    """Flags that set aside the inputs in params/settings.toml for one run."""
    keys = {f"inputs.{kind}" for kind in InputFiles.model_fields} & set(in_settings(workspace))
    return {key: None if key == "inputs.map" else [] for key in sorted(keys)}
