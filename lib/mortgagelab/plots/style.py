"""The one style: Okabe and Ito's colour-blind-safe colours, with patterns that survive grey print."""

import io
import math
import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8A8A8A"]
PATTERNS: list[Any] = ["-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1.2, 1.2)), (0, (8, 2))]
MARKERS = "osD^vPX*"
HATCHES = ["", "////", "....", "xxxx", "||||", "\\" * 4, "----", "++"]
WIDTH = 8.4
RC: Any = {
    "font.size": 10,
    "text.parse_math": False,  # labels hold users' text
    "axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#555555", "axes.grid": True,
    "axes.axisbelow": True, "axes.titlesize": 10, "axes.titlelocation": "left", "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6", "legend.frameon": False, "lines.linewidth": 1.8, "hatch.linewidth": 0.6,
}  # fmt: skip
styled = mpl.rc_context(RC)  # a decorator


def set_title(figure: Figure, title: str) -> None:
    figure.suptitle(textwrap.fill(title, 82), x=0.008, ha="left", fontsize=11.5, fontweight="bold", parse_math=False)


@styled
def shrink(figure: Figure, title: str) -> None:
    """To half a page's width, with its type as large as it was."""
    figure.set_size_inches(4.6, 2.7)
    figure.set_dpi(170)
    figure.suptitle(textwrap.fill(title, 52), x=0.008, ha="left", fontsize=10, fontweight="bold", parse_math=False)
    for wide in list(figure.legends):
        names = [text.get_text() for text in wide.get_texts()]
        wide.remove()
        across = max(1, 64 // (max(map(len, names)) + 6))
        figure.legend(
            [handle for handle in wide.legend_handles if handle],
            names,
            loc="outside lower center",
            ncols=across,
            fontsize=9,
            columnspacing=1,
        )
    for axes in figure.axes:
        axes.set_ylabel(textwrap.fill(" ".join(axes.get_ylabel().split()), 22))
        axes.set_xlabel(textwrap.fill(" ".join(axes.get_xlabel().split()), 36))


def canvas(title: str, panels: int, height: float | None = None, **sharing: Any) -> tuple[Figure, list[Axes]]:
    across = 2 if panels == 4 else min(panels, 3 if panels < 13 else 4)
    down = math.ceil(panels / across)
    size = (WIDTH, 1.1 + down * (height or (2.8 if down == 1 else 2.2)))
    figure = Figure(figsize=size, dpi=130, layout="constrained")
    set_title(figure, title)
    axes = list(figure.subplots(down, across, squeeze=False, **sharing).ravel())
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def as_png(figure: Figure) -> bytes:
    """Drawn once, where `savefig` would draw twice."""
    own, image = figure.canvas, io.BytesIO()
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    figure.set_canvas(own)
    picture = Image.frombuffer("RGBA", size, pixels, "raw", "RGBA", 0, 1)
    picture.convert("RGB").save(image, "png", dpi=(figure.dpi,) * 2, compress_level=4)
    return image.getvalue()


def shown(values: Any, label: str) -> np.ndarray:
    values = pd.Series(values)
    if isinstance(values.dtype, pd.PeriodDtype):
        return np.asarray(values.dt.to_timestamp())
    if not pd.api.types.is_numeric_dtype(values):
        return np.asarray(values)
    return np.asarray(values * 100.0 if "%" in label else values)


def label_axis(axis: Any, label: str, values: np.ndarray | None = None, width: int = 44) -> None:
    axis.set_label_text(textwrap.fill(label, width))
    if values is not None and values.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        axis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))
    elif values is not None and values.dtype.kind in "iu":
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    elif values is None or values.dtype.kind == "f":
        axis.set_major_formatter(lambda value, _: f"{round(value, 10) + 0:,.10g}".replace("-", "−"))


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    if len(handles) > 1:
        labels = [textwrap.shorten(label, 60, placeholder="…") for label in handles]
        across = max(1, min(len(labels), 118 // (max(map(len, labels)) + 6)))
        figure.legend(list(handles.values()), labels, loc="outside lower center", ncols=across)
