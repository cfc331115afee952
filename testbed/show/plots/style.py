"""What all figures share. They are drawn without pyplot, so they need no display."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from testbed.text.terminal import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
STATUS_COLOURS = {"ok": BLUE, "suspect": ORANGE, "no_fix": RED}
# The frame around a fix from reflections.
REFLECTED_LOOK: dict[str, Any] = {"color": PURPLE, "mfc": "none", "mew": 0.9}


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")


def log_ticks(low: float, high: float) -> LogLocator:
    """Enough ticks to read a logarithmic scale by, however little it spans."""
    if high < 10 * low:
        return LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    return LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))


def log_x_axis(axes: Axes, limits: tuple[float, float]) -> None:
    axes.set(xscale="log", xlim=limits)
    axes.xaxis.set_major_locator(log_ticks(*limits))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.92")


def steps_cdf(
    axes: Axes, values: Sequence[float], limits: tuple[float, float], **look: Any
) -> Line2D:
    """A step up at each finite value, from one edge of the plot to the other."""
    finite = np.sort(np.maximum([each for each in values if each < math.inf], limits[0]))
    edges = np.concatenate([limits[:1], np.repeat(finite, 2), limits[1:]])
    shares = np.repeat(np.arange(len(finite) + 1), 2) / len(values)
    return axes.plot(edges, shares, **look)[0]


def save(figure: Figure, path: Path, kind: str) -> None:
    """Write a figure as "png", "pdf" or "svg", whatever the path's suffix."""
    figure.savefig(path, format=kind, dpi=130, facecolor="white")


def legend_below(axes: Axes, columns: int = 3, **more: Any) -> None:
    """The legend under the x label, where it hides no data."""
    if not (more.get("handles") or axes.get_legend_handles_labels()[0]):
        return
    # In inches, so that it clears the label at any size of the axes.
    below = axes.transAxes + ScaledTranslation(0, -0.42, figure_of(axes).dpi_scale_trans)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.0,
        handletextpad=0.4,
        handlelength=1.6,
        **more,
    )


def figure_of(axes: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure = axes.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def say_instead(axes: Axes, text: str) -> None:
    """Why there is nothing to draw."""
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.35", transform=axes.transAxes)
