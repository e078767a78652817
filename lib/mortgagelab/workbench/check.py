"""`mortgagelab check`: say what was understood."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mortgagelab.data import reader
from mortgagelab.data.files.writer import write_table
from mortgagelab.data.formats.draft import draft_mapping
from mortgagelab.data.tables import TABLES
from mortgagelab.errors import InputError, counted, listing, suggest
from mortgagelab.workbench.settings import load_settings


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
    if kind not in TABLES:
        raise InputError(f"'{kind}' is not a kind of table. {suggest(kind, TABLES)}")


def draft(kind: str, paths: list[Path], flags: dict[str, Any], out: Path, console: Console) -> None:
    _check_kind(kind)
    text = draft_mapping(kind, paths, load_settings(None, flags).mapping(Path.cwd()).reading)
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--draft-map {out} cannot be written: {error.strerror}. Name a new file.") from None
    marked = f"{text.count('  # guess')} guesses and {counted(text.count('# Question'), 'question')}"
    console.print(f"Wrote {out}, with {marked}. Go through them, then pass it with --map.")


def check(kind: str, paths: list[Path], flags: dict[str, Any], out: Path | None, console: Console) -> None:
    _check_kind(kind)
    if out and out.resolve() in (path.resolve() for path in paths):
        raise InputError(f"--out {out} would overwrite the input. Name another file.")
    table = reader.read_table(kind, paths, load_settings(None, flags).mapping(Path.cwd()))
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
    for name, question in TABLES[kind].asks.items():
        if name not in flags and (name not in table or table[name].isna().all()):
            console.print(question)
    if out:
        write_table(table, out)
        console.print(f"Wrote {out}")
