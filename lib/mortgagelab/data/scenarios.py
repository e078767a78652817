"""Scenario files as named tables, each with the history that its file gave."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from mortgagelab.data import reader
from mortgagelab.data.formats import fed_scenario
from mortgagelab.data.formats.mapping import Mapping
from mortgagelab.data.tables.common.growth import GROWTH
from mortgagelab.data.tables.macro import SERIES
from mortgagelab.errors import InputError, listing

_PAST = r"(?i)actuals?|histor(y|ic|ical)( data)?"
KEPT_YEARS = 2  # of a file's history: enough for growth over a year


def history_in(table: pd.DataFrame) -> pd.Series:
    """The rows of a scenario's table that are history: those named so, or all but the last quarters of a long Federal Reserve table."""
    named = table["scenario"].str.fullmatch(_PAST) if "scenario" in table else pd.Series(False, table.index)
    if named.any() and not named.all():
        return named
    if fed_scenario.NAME in table.attrs.get("formats", ()):
        is_long = len(table) > 4 * fed_scenario.QUARTERS and table["date"].min().year < 2000
        return (table["date"].rank(method="dense", ascending=False) > fed_scenario.QUARTERS) & is_long
    return pd.Series(False, table.index)


def _starting_row(rows: pd.DataFrame) -> pd.Series:
    """A first row that gives no growth, where the others do in place of levels, is where the scenario starts from."""
    derived = rows.attrs.get("derived", {})
    growth = rows[[name for level, name in GROWTH.items() if derived.get(level) == name]]
    return (rows["date"] == rows["date"].min()) & growth.isna().all(axis=1) & growth.notna().any(axis=None)


def _as_attribute(past: pd.DataFrame) -> dict[str, dict[str, float]]:
    recent = past[past["date"] > past["date"].max() - pd.DateOffset(years=KEPT_YEARS)]
    by_date = recent.set_index(recent["date"].dt.strftime("%Y-%m-%d"))
    return {name: by_date[name].dropna().to_dict() for name in SERIES if name in past and by_date[name].notna().any()}


def _in_file(path: Path, mapping: Mapping | None) -> Iterator[tuple[str, pd.DataFrame]]:
    table = reader.read("macro", [path], mapping)
    is_past, stem = history_in(table), re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,7})(\.gz|\.zip)?$", "", path.name)
    ahead = table[~is_past]
    for name, rows in ahead.groupby("scenario", sort=False) if "scenario" in table else [(stem, ahead)]:
        starts = _starting_row(rows)
        past, rows = pd.concat([table[is_past], rows[starts]]), rows[~starts]
        rows = rows.dropna(axis=1, how="all") if "scenario" in table else rows
        rows.attrs = table.attrs | ({"history": _as_attribute(past)} if len(past) else {})
        yield str(name), rows


def read_scenarios(paths: list[Path], mapping: Mapping | None) -> dict[str, tuple[Path, pd.DataFrame]]:
    """By name, with its file. `attrs["history"]` holds the last values before it, if the file has any."""
    found: dict[str, tuple[Path, pd.DataFrame]] = {}
    for path in paths:
        for name, rows in _in_file(path, mapping):
            name = name if name not in found else f"{name} ({path.name})"
            found[name if name not in found else f"{name} {len(found) + 1}"] = path, rows
    return found


def has_own_start(scenario: pd.DataFrame) -> bool:
    """Growth, or a history of its own, says where a scenario starts."""
    return "history" in scenario.attrs or not set(scenario).isdisjoint(GROWTH.values())


def one_history(macro: pd.DataFrame) -> pd.DataFrame:
    """A macro history has one path. Of a file with several scenarios, only its history can be that."""
    if "scenario" not in macro or not macro["date"].duplicated().any():
        return macro
    if not (is_past := history_in(macro)).any():
        raise InputError(
            f"{listing(macro.attrs['files'])} holds the scenarios {listing(macro['scenario'].unique())}, and a history "
            "has one row a date. Give it to --scenario, or pick one with `where` in a mapping."
        )
    past = macro[is_past].reset_index(drop=True)
    past.attrs["notes"] = [*macro.attrs["notes"], f"Its scenarios are no history: left out {(~is_past).sum():,} rows."]
    return past
