"""What all figures share. They are drawn without pyplot, so they need no display."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from estimator.geometry import Real
from estimator.model.rays import DEPARTURE, U, V
from testbed.text.terminal import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
RED, PURPLE, SKY = "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, SKY
# Beyond this many marks a vector image is larger and slower than a raster.
MOST_VECTOR_MARKS = 200
LABELS = {
    U: "towards the last column (degrees)",
    V: "towards the top row (degrees)",
    DEPARTURE: "from the MS's broadside (degrees)",
}
_TICKS_DEG = -90, -45, -30, -15, 0, 15, 30, 45, 90


def dots(count: int, larger: float = 0, **more: Any) -> dict[str, Any]:
    """The look of unjoined marks, among `count` in all."""
    is_dense = count > MOST_VECTOR_MARKS
    size = larger + (2.5 if is_dense else 4.5)
    return {"ls": "", "ms": size, "mew": 0, "alpha": 0.85, "rasterized": is_dense} | more


def rings(count: int = 0, colour: str = RED, marker: str = "o") -> dict[str, Any]:
    """The look of frames around some of those."""
    return dots(count, 3, color=colour, marker=marker, mfc="none", mew=0.8)


def mark_lost(axes: Axes, places: Sequence[float]) -> None:
    """Ticks along the top, for the captures without a fix."""
    if places:
        look = dots(len(places), marker="|", ms=6, mew=1, color=RED, label="no fix")
        axes.plot(places, [0.97] * len(places), transform=axes.get_xaxis_transform(), **look)


def draw_grid(axes: Axes) -> None:
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")


def log_ticks(low: float, high: float) -> LogLocator:
    """Enough ticks to read a logarithmic scale by, however little it spans."""
    if high < 10 * low:
        return LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    return LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))


def label_log_axis(axis: Axis, low: float, high: float) -> None:
    axis.set_major_locator(log_ticks(low, high))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def cdf_axes(axes: Axes, limits: tuple[float, float], quantity: str, unit: str) -> None:
    axes.set(title=f"CDF of the {quantity} error", xscale="log", xlim=limits, xlabel=unit)
    axes.set(ylim=(0, 1.02), ylabel="share of the captures with a truth")
    label_log_axis(axes.xaxis, *limits)
    draw_grid(axes)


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


def decibels(power: Real) -> Real:
    return 10 * np.log10(np.maximum(power, 1e-30))


def cosines(aperture_waves: float, most: int) -> Real:
    """From -1 to 1, with some eight points to a beam of an array that is so long."""
    return np.linspace(-1, 1, min(max(201, 2 * math.ceil(8 * aperture_waves) + 1), most))


def angle_axis(axis: Axis, coordinate: int) -> None:
    labels = [f"{each}".replace("-", "\N{MINUS SIGN}") for each in _TICKS_DEG]
    axis.set_ticks(np.sin(np.radians(_TICKS_DEG)), labels, fontsize="small")
    axis.set_label_text(LABELS[coordinate])


def draw_disc(axes: Axes, levels_db: Real, span_db: tuple[float, float], label: str) -> None:
    """`levels_db` (up, across), over cosines from -1 to 1. Only the unit disc is real."""
    up, across = (1 + 1 / (count - 1) for count in levels_db.shape)
    image = axes.imshow(
        levels_db,
        "viridis",
        vmin=span_db[0],
        vmax=span_db[1],
        origin="lower",
        extent=(-across, across, -up, up),
        interpolation="none",
    )
    image.set_clip_path(Circle((0, 0), 1, transform=axes.transData))
    axes.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.03))
    angle_axis(axes.xaxis, U)
    angle_axis(axes.yaxis, V)
    figure_of(axes).colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
