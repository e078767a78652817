"""A figure in words, for those who cannot see it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mortgagelab.errors import listing

MOST_PANELS = 4


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _panel(axes: Axes) -> str:
    x, y, heading = (" ".join(text.split()) for text in (axes.get_xlabel(), axes.get_ylabel(), axes.get_title("left")))
    said = f"{heading}: " * bool(heading) + " against ".join(filter(None, [y, x]))
    if axes.containers:  # Bars lie on their side.
        values = np.concatenate([bars.datavalues for bars in axes.containers])  # type: ignore[attr-defined]
        said = f"Bars of {x}"
    else:
        own = [line for line in axes.lines if line.get_transform() == axes.transData and y]
        values = np.concatenate([np.zeros(0), *(np.asarray(line.get_ydata(), float) for line in own)])
    values = values[np.isfinite(values)]
    return said + (f", from {_number(values.min())} to {_number(values.max())}." if len(values) else ".")


def described(figure: Figure) -> str:
    try:
        panels = [_panel(axes) for axes in figure.axes[:MOST_PANELS]]
    except AttributeError, TypeError, ValueError:  # A figure of the user's own making can hold anything.
        return ""
    series = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    return " ".join([*panels, *[f"Series: {listing(series)}."] * bool(series)])
