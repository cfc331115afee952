"""Axes over the directions in front of the surface, which are linear in the direction cosines."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Circle

from estimator.geometry import Real
from estimator.model.rays import DEPARTURE, U, V
from testbed.show.plots.style import figure_of

LABELS = {
    U: "towards the last column (degrees)",
    V: "towards the top row (degrees)",
    DEPARTURE: "from the MS's broadside (degrees)",
}
_TICKS_DEG = -90, -45, -30, -15, 0, 15, 30, 45, 90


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
