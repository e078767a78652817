"""`mortgagelab check`: say what was understood."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mortgagelab.data import reader
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats.draft import draft_mapping
from mortgagelab.data.scenarios import has_own_start, read_scenarios
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError, counted, listing, suggest
from mortgagelab.workbench import check_scenario, memory
from mortgagelab.workbench.inputs import columns_given, for_scenarios
from mortgagelab.workbench.reads import Present
from mortgagelab.workbench.settings import Settings, load_settings
from mortgagelab.workbench.stamps import file_hash, read_notebook
from mortgagelab.workbench.usage import nearest_of_ours
from mortgagelab.workbench.workspace import Workspace, template


def _range(values: pd.Series, kind: str) -> str:
    known = values.dropna()
    if known.empty:
        return ""
    if kind in ("code", "flag"):
        return ", ".join(f"{value} {count:,}" for value, count in known.value_counts().items() if count)
    if kind in ("id", "text"):
        return f"{known.nunique():,} distinct"
    form = {"date": "%Y-%m-%d", "rate": ".2%", "money": ",.0f", "integer": ".0f"}.get(kind, ",.6g")
    median = f", median {known.median():{form}}" if kind in ("rate", "money") else ""
    return f"{known.min():{form}} to {known.max():{form}}{median}"


def _check_kind(kind: str) -> None:
    if kind not in (kinds := [*TABLES, "scenario"]):
        raise InputError(f"'{kind}' is not a kind of table. {suggest(kind, kinds)}")


def draft(kind: str, paths: list[Path], flags: dict[str, Any], out: Path, console: Console) -> None:
    _check_kind(kind)
    text = draft_mapping(
        "macro" if kind == "scenario" else kind, paths, load_settings(None, flags).mapping(Path.cwd()).reading
    )
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--draft-map {out} cannot be written: {error.strerror}. Name a new file.") from None
    marked = f"{text.count('  # guess')} guesses and {counted(text.count('# Question'), 'question')}"
    console.print(f"Wrote {out}, with {marked}. Go through them, then pass it with --map.")


def _last_account(workspace: Path, kind: str, paths: list[Path]) -> pd.DataFrame | None:
    """The rows of inputs.csv, if the workspace's last refresh took these very files."""
    outputs = workspace / "outputs"
    with suppress(OSError, ValueError, KeyError):
        taken = {file["sha256"] for file in json.loads((outputs / "run.json").read_bytes())["inputs"][kind]}
        if set(map(file_hash, paths)) <= taken:
            return pd.read_csv(outputs / "inputs.csv", keep_default_na=False).query("table == @kind")
    return None


def _show_use(kind: str, paths: list[Path], given: list[str], workspace: Path, console: Console) -> None:
    ours = TABLES["macro" if kind == "scenario" else kind].columns
    for name in given:
        if name not in ours and (meant := nearest_of_ours(kind, name)) and meant not in given:
            console.print(f"{name} looks like {meant}. To have it read as that, rename it or use a mapping.")
    account = _last_account(workspace, kind, paths)
    if account is not None and len(account):
        for study, rows in account.groupby("study", sort=False):
            unused = rows["column"][~rows["used"]]
            words = f"did not use {listing(unused, most=40)}" if len(unused) else "used every column"
            console.print(f"In the last refresh, {study} {words if rows['used'].any() else 'did not use this table'}.")
        return
    folder = workspace / "notebooks" if (workspace / "notebooks").is_dir() else template() / "notebooks"
    named = {
        word for path in folder.glob("*.ipynb") for cell in read_notebook(path)[0] for word in re.findall(r"\w+", cell)
    }
    if unused := [name for name in given if name not in ours and name not in named]:
        console.print(f"Not used, because no notebook names them: {listing(unused, most=40)}")
    console.print("After a refresh, outputs/inputs.csv and this command say which study used which column.")


def _check_scenarios(
    paths: list[Path], settings: Settings, out: Path | None, workspace: Path, console: Console
) -> None:
    """They start from the workspace's macro history, if it has one."""
    found = read_scenarios(paths, for_scenarios(settings.mapping(Path.cwd()), settings.country))
    macro, tables = None, {name: rows for name, (_, rows) in found.items()}
    with suppress(InputError):
        live = Workspace.at(workspace)
        if (inputs := Present(live, memory.remembered(live, {})).inputs).has("macro"):
            macro = inputs.table("macro")
            console.print(f"History: {listing(macro.attrs['files'])}, from the workspace.")
    for name, (path, rows) in found.items():
        rows.attrs["relative"] = path.resolve().parent.match("params/scenarios/macro") and not has_own_start(rows)
        check_scenario.show(name, rows, macro, console)
    console.print()
    for note in dict.fromkeys(note for rows in tables.values() for note in rows.attrs["notes"]):
        console.print(f"Note: {note}")
    given = list(dict.fromkeys(name for rows in tables.values() for _, name in columns_given(rows.attrs)))
    _show_use("scenario", paths, given, workspace, console)
    if out:
        write_table(pd.concat(rows.assign(scenario=name) for name, rows in tables.items()), out)
        console.print(f"Wrote {out}")


def check(
    kind: str, paths: list[Path], flags: dict[str, Any], out: Path | None, console: Console, workspace: Path = Path()
) -> None:
    _check_kind(kind)
    if out and out.resolve() in (path.resolve() for path in paths):
        raise InputError(f"--out {out} would overwrite the input. Name another file.")
    settings = load_settings(None, flags)
    if kind == "scenario":
        return _check_scenarios(paths, settings, out, workspace, console)
    table = reader.read_table(kind, paths, settings.mapping(Path.cwd()))
    schema = TABLES[kind].columns
    console.print(
        f"{kind}: {counted(len(table), 'row')} from {listing(table.attrs['files'])} ({table.attrs['format']})"
    )
    summary = Table("column", "missing", "values", box=None, pad_edge=False)
    for name in (name for name in schema if name in table):
        summary.add_row(name, f"{table[name].isna().sum():,}", Text(_range(table[name], schema[name].kind)))
    console.print(summary, soft_wrap=False)
    extra, absent = set(table) - set(schema), set(schema) - set(table)
    for label, names in (("Extra columns, kept", extra), ("Optional columns not given", absent)):
        if names:
            console.print(f"{label}: {listing(sorted(names), most=20)}")
    for note in table.attrs["notes"]:
        console.print(f"Note: {note}")
    _show_use(kind, paths, [*table.attrs["given"], *table.attrs["unread"]], workspace, console)
    for name, question in TABLES[kind].asks.items():
        if name not in flags and (name not in table or table[name].isna().all()):
            console.print(question)
    if out:
        write_table(table, out)
        console.print(f"Wrote {out}")
