"""The chart of what a headline hangs on."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure

from mortgagelab.plots.style import COLOURS, canvas, styled


@styled
def swings(table: pd.DataFrame, value: float, measure: str, form: str) -> Figure:
    """A line from `at_low` to `at_high` for each assumption, with each end in words."""
    figure, (axes,) = canvas(f"What {measure} hangs on", 1, 0.55 * len(table))
    for y, row in enumerate(table.itertuples()):
        ends = sorted([(row.at_low, row.low), (row.at_high, row.high)])
        axes.plot([x for x, _ in ends], [y, y], color=COLOURS[0], marker="o", linewidth=3)
        for (x, words), side, gap in zip(ends, ("right", "left"), (-7, 7), strict=True):
            text = f"{textwrap.shorten(words, 26, placeholder='…')}\n{x:{form}}".replace("\n-", "\n−")
            axes.annotate(text, (x, y), xytext=(gap, 0), textcoords="offset points", ha=side, va="center", fontsize=8.5)
    axes.axvline(value, color="#555555", linewidth=0.9, zorder=1)
    axes.set_yticks(range(len(table)), [textwrap.fill(name, 28) for name in table["assumption"]])
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel=measure[0].upper() + measure[1:])
    axes.xaxis.set_major_formatter(lambda x, _: (f"{100 * x:.4g}%" if "%" in form else f"{x:,.10g}").replace("-", "−"))
    axes.locator_params(axis="x", nbins=5)
    axes.grid(visible=False)
    axes.margins(x=0.5)
    return figure
