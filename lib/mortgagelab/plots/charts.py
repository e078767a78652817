"""The five kinds of figure."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mortgagelab.plots.labels import Columns, for_axes
from mortgagelab.plots.style import COLOURS, HATCHES, MARKERS, PATTERNS, canvas, label_axis, legend, shown, styled


class Trace(NamedTuple):
    name: str
    position: int  # in the legend: the same colour in every panel
    rows: pd.DataFrame
    column: str


class Panel(NamedTuple):
    title: str
    label: str
    traces: list[Trace]


def _groups(table: pd.DataFrame, by: str | None) -> list[tuple[str, pd.DataFrame]]:
    return [("", table)] if by is None else [(str(k), rows) for k, rows in table.groupby(by, sort=False, observed=True)]


def _panels(table: pd.DataFrame, y: Columns, by: str | None, panel: str | None, unit: str | None) -> Iterator[Panel]:
    """With `unit`, the columns of y are series on one axis. Without it, each has a panel."""
    names: dict[str, int] = {}
    y = for_axes(y, units=not unit)
    for title, part in _groups(table, panel):
        for columns in [y] if unit else [{name: label} for name, label in y.items()]:
            traces = []
            for group, rows in _groups(part, by):
                for column, label in columns.items():
                    name = ", ".join(filter(None, [group, label if unit and len(y) > 1 else ""]))
                    traces.append(Trace(name, names.setdefault(name, len(names)), rows, column))
            yield Panel(textwrap.fill(title, 28), unit or next(iter(columns.values())), traces)


def _band(trace: Trace, label: str) -> tuple[np.ndarray, np.ndarray] | None:
    ends = [f"{trace.column}_lower", f"{trace.column}_upper"]
    return (shown(trace.rows[ends[0]], label), shown(trace.rows[ends[1]], label)) if ends[0] in trace.rows else None


@styled
def lines(
    table: pd.DataFrame, x: Columns, y: Columns, *, title: str, by: str | None = None, panel: str | None = None,
    unit: str | None = None, zero: bool = False,
) -> Figure:  # fmt: skip
    """A line for each value of `by`, and a panel for each value of `panel`.

    With `unit`, the columns of `y` are lines on one axis of that label. `zero` starts the axis at 0.

    >>> paths = pd.DataFrame({"year": [1, 2], "pd": [0.01, 0.02]})
    >>> figure = lines(paths, "year", "pd", title="PD rises")
    """
    ((x_name, x_label),) = for_axes(x).items()
    panels, handles = list(_panels(table, y, by, panel, unit)), {}
    figure, all_axes = canvas(title, len(panels))
    for axes, (heading, label, traces) in zip(all_axes, panels, strict=True):
        for trace in traces:
            trace = trace._replace(rows=trace.rows[trace.rows[trace.column].notna()])
            at, i = shown(trace.rows[x_name], x_label), trace.position
            marker = MARKERS[i % 8] if len(at) < 11 else ""
            look = {"color": COLOURS[i % 8], "linestyle": PATTERNS[i % 5], "marker": marker}
            (handles[trace.name],) = axes.plot(at, shown(trace.rows[trace.column], label), markersize=4, **look)
            if band := _band(trace, label):
                axes.fill_between(at, *band, color=look["color"], alpha=0.17, linewidth=0)
        axes.set_title(heading)
        label_axis(axes.xaxis, x_label, shown(table[x_name], x_label), 90 // min(len(panels), 3))
        label_axis(axes.yaxis, label, width=32)
        low, high = axes.dataLim.intervaly
        if zero and low >= 0 < high:
            axes.set_ylim(0, 1.06 * high)
    if zero and panel and unit:  # One quantity in each panel, so one scale.
        top = max(axes.get_ylim()[1] for axes in all_axes)
        for axes in all_axes:
            axes.set_ylim(top=top)
    legend(figure, handles)
    return figure


@styled
def bars(
    table: pd.DataFrame, x: Columns, y: Columns, *, title: str, by: str | None = None, unit: str | None = None
) -> Figure:
    """Horizontal bars: a row for each value of `x`, and a bar in it for each value of `by`.

    >>> losses = pd.DataFrame({"policy": ["none", "grant"], "loss": [0.02, 0.01]})
    >>> figure = bars(losses, {"policy": "Policy"}, {"loss": "Loss (%)"}, title="A grant halves the loss")
    """
    ((x_name, x_label),) = for_axes(x).items()
    panels, handles = list(_panels(table, y, by, None, unit)), {}
    rows = {value: i for i, value in enumerate(dict.fromkeys(table[x_name]))}
    series = len(panels[0].traces)
    figure, all_axes = canvas(title, len(panels), max(1.6, len(rows) * (0.14 + 0.13 * series)), sharey=True)
    for axes, (_, label, traces) in zip(all_axes, panels, strict=True):
        for trace in traces:
            at = np.array([rows[value] for value in trace.rows[x_name]]) + 0.8 * ((trace.position + 0.5) / series - 0.5)
            values = shown(trace.rows[trace.column], label)
            look: Any = {
                "color": COLOURS[trace.position % 8],
                "hatch": HATCHES[trace.position % 8],
                "edgecolor": "white",
            }
            handles[trace.name] = axes.barh(at, values, 0.74 / series, linewidth=0, **look)
            if band := _band(trace, label):
                axes.hlines(at, *band, color="#222222", linewidth=1)
        axes.axvline(0, color="#555555", linewidth=0.8)
        axes.set_yticks(
            range(len(rows)), [textwrap.fill(textwrap.shorten(str(value), 110, placeholder="…"), 44) for value in rows]
        )
        axes.set_ylim(len(rows) - 0.45, -0.55)
        axes.grid(axis="y", visible=False)
        axes.locator_params(axis="x", nbins=max(4, 8 // min(len(panels), 3)))
        label_axis(axes.xaxis, label, width=72 // min(len(panels), 3))
    all_axes[0].set_ylabel(x_label)
    legend(figure, handles)
    return figure


@styled
def dots(
    table: pd.DataFrame, x: Columns, y: Columns, *, title: str, by: str | None = None, panel: str | None = None,
    names: str | None = None, diagonal: bool = False,
) -> Figure:  # fmt: skip
    """A scatter plot. `names` labels each dot, and `diagonal` draws the line on which x equals y.

    >>> both = pd.DataFrame({"actual": [0.1, 0.2], "fitted": [0.12, 0.19]})
    >>> figure = dots(both, {"actual": "Actual (%)"}, {"fitted": "Fitted (%)"}, title="Fit", diagonal=True)
    """
    ((x_name, x_label),) = for_axes(x).items()
    panels, handles = list(_panels(table, y, by, panel, None)), {}
    figure, all_axes = canvas(title, len(panels), 3.1)
    for axes, (heading, label, traces) in zip(all_axes, panels, strict=True):
        for trace in traces:
            at, values, i = shown(trace.rows[x_name], x_label), shown(trace.rows[trace.column], label), trace.position
            handles[trace.name] = axes.scatter(
                at, values, 22, COLOURS[i % 8], marker=MARKERS[i % 8], alpha=0.85, linewidths=0
            )
        if diagonal:
            corner = float(np.mean(axes.get_xlim()))
            axes.axline((corner, corner), slope=1, color="#8A8A8A", linewidth=0.9, zorder=0)
        axes.margins(0.09)
        axes.set_title(heading)
        label_axis(axes.xaxis, x_label, width=90 // min(len(panels), 3))
        label_axis(axes.yaxis, label, width=36)
        if names:
            rows = pd.concat([trace.rows for trace in traces])
            _name_dots(axes, shown(rows[x_name], x_label), shown(rows[traces[0].column], label), rows[names])
    legend(figure, handles)
    return figure


def _name_dots(axes: Axes, x: np.ndarray, y: np.ndarray, names: pd.Series) -> None:
    """A name that would cover another is left out."""
    reach = np.array([0.05 * np.ptp(axes.get_xlim()), 0.045 * np.ptp(axes.get_ylim())])
    placed: list[np.ndarray] = []
    for point, name in zip(np.c_[x, y], names, strict=True):
        if np.isfinite(point).all() and not any((np.abs(point - other) < reach).all() for other in placed):
            axes.annotate(str(name), tuple(point), xytext=(4, 3), textcoords="offset points", fontsize=8.5)
            placed.append(point)


@styled
def stack(table: pd.DataFrame, x: Columns, y: Columns, *, title: str, unit: str, panel: str | None = None) -> Figure:
    """The columns of `y` as stacked areas, on one axis labelled `unit`.

    >>> flows = pd.DataFrame({"year": [1, 2], "a": [1.0, 2.0], "b": [2.0, 1.0]})
    >>> figure = stack(flows, {"year": "Year"}, {"a": "Scheduled", "b": "Prepaid"}, title="Run-off", unit="Millions")
    """
    ((x_name, x_label),) = for_axes(x).items()
    parts, y = _groups(table, panel), for_axes(y, units=False)
    figure, all_axes = canvas(title, len(parts), sharey=True)
    for axes, (heading, rows) in zip(all_axes, parts, strict=True):
        at = shown(rows[x_name], x_label)
        heights = [shown(rows[name], unit) for name in y]
        areas: Any = axes.stackplot(at, heights, colors=COLOURS, hatch=HATCHES, edgecolor="white", linewidth=0.4)
        axes.margins(x=0)
        axes.set_title(heading)
        label_axis(axes.xaxis, x_label, at)
    label_axis(all_axes[0].yaxis, unit, width=32)
    legend(figure, dict(zip(y.values(), areas, strict=True)))
    return figure


@styled
def surface(table: pd.DataFrame, x: Columns, y: Columns, z: Columns, *, title: str, panel: str | None = None) -> Figure:
    """Contours of `z` over a full grid of `x` and `y`.

    >>> grid = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "pd": [0.01, 0.02, 0.02, 0.04]})
    >>> figure = surface(grid, {"a": "A"}, {"b": "B"}, {"pd": "PD (%)"}, title="PD")
    """
    ((x_name, x_label),), ((y_name, y_label),), ((z_name, z_label),) = (for_axes(axis).items() for axis in (x, y, z))
    parts = _groups(table, panel)
    figure, all_axes = canvas(title, len(parts), 3.0 if len(parts) < 4 else 2.3)
    for axes, (heading, rows) in zip(all_axes, parts, strict=True):
        grid = rows.assign(z=shown(rows[z_name], z_label)).pivot_table("z", y_name, x_name)
        across, up = shown(grid.columns, x_label), shown(grid.index, y_label)
        filled = axes.contourf(across, up, grid, levels=10, cmap="cividis")
        figure.colorbar(filled, ax=axes, label=z_label)
        axes.grid(visible=False)
        axes.set_title(heading)
        label_axis(axes.xaxis, x_label, width=80 // min(len(parts), 3))
        label_axis(axes.yaxis, y_label, width=32)
    return figure
