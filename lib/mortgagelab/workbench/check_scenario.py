"""`mortgagelab check scenario`: each path as the studies will take it."""

import warnings

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table

from mortgagelab.data.tables.common.growth import GROWTH
from mortgagelab.data.tables.macro import RATES, resample, spacing
from mortgagelab.errors import listing
from mortgagelab.portfolio import scenarios


def _path(name: str, scenario: pd.DataFrame, macro: pd.DataFrame | None) -> pd.DataFrame:
    """By quarter: rates as they are, and each index as its change since the start."""
    if scenario.attrs["relative"]:
        drivers = scenarios.scenario_drivers({name: scenario}, macro)[name]
        quarters = pd.period_range(
            drivers.start or pd.Period(scenario["date"].min(), "Q"), periods=drivers.quarters + 1
        )
        return drivers.table().drop(columns="quarter").set_axis(quarters)[1:]
    quarterly = resample(scenario, "Q")
    path = quarterly[[column for column in RATES if column in quarterly]]
    if scenarios.has_drivers(scenario):
        scenarios.scenario_drivers({name: scenario}, macro)  # It refuses what a study would.
    for level in GROWTH:
        if level in quarterly:
            path[level] = np.expm1(scenarios.level_path(name, scenario, macro, level)[1:])
    return path


def show(name: str, scenario: pd.DataFrame, macro: pd.DataFrame | None, console: Console) -> None:
    with warnings.catch_warnings(record=True, action="always") as caught:
        path = _path(name, scenario, macro)
    is_yearly = spacing(pd.Index(scenario["date"])) == 12
    shown = path[path.index.quarter == 4] if is_yearly else path
    console.print(f"\nScenario '{name}': {path.index[0]} to {path.index[-1]}")
    table = Table("year" if is_yearly else "quarter", box=None, pad_edge=False)
    for column in shown:
        table.add_column(column, justify="right", overflow="fold", min_width=len(column))
    for period, row in shown.iterrows():
        cells = ("" if pd.isna(x) else f"{x:+.1%}" if column in GROWTH else f"{x:.2%}" for column, x in row.items())
        table.add_row(str(period.year if is_yearly else period), *cells)
    console.print(table, soft_wrap=False, crop=False, width=max(console.width, 12 + sum(len(c) + 2 for c in shown)))
    if indices := [column for column in shown if column in GROWTH]:
        console.print(f"Changes since the start{', at the end of each year' * is_yearly}: {listing(indices)}.")
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        console.print(f"Note: {text}")
