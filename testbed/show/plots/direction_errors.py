"""The errors of directions: against the true azimuth, and as CDFs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from estimator.fix import Angles
from testbed.results.directions import ANGLE_NAMES, DirectionError, error_sizes_deg
from testbed.show.plots.accuracy import capture_axis
from testbed.show.plots.series import MOST_VECTOR_ROWS, Row
from testbed.show.plots.style import (
    BLUE,
    ORANGE,
    RED,
    legend_below,
    log_x_axis,
    say_instead,
    steps_cdf,
)

_NO_TRUTH = "No capture has both a direction and a truth."
_ANGLE_LOOKS = (BLUE, "o"), (ORANGE, "s")
# Beyond this the error's axis is logarithmic, so that a mirror beam leaves the rest readable.
_LINEAR_DEG = 5.0
# Smaller errors are luck, and would stretch a CDF's axis over decades of nothing.
_LEAST_SHARE_OF_MEDIAN = 0.03
_NEITHER = None, None


def of_rows(rows: Sequence[Row]) -> list[DirectionError]:
    """For those whose true direction is known."""
    return [
        DirectionError(
            row.true_direction_deg,
            row.score.direction_error_deg or _NEITHER,
            row.fix.direction_std_deg or _NEITHER,
            row.bound.direction_deg,
            row.fix.rival_direction_deg is not None,
        )
        for row in rows
        if row.true_direction_deg
    ]


def plot_over_azimuth(
    axes: Axes, errors: Sequence[DirectionError], angle: int, **look: Any
) -> None:
    """A mark for each error in azimuth (0) or elevation (1), ringed where a rival was given."""
    values = [(each.true_deg[0], each.error_deg[angle], each.has_rival) for each in errors]
    if not (values := [each for each in values if None not in each]):
        return
    true, off, has_rival = np.array(values, float).T
    dense = len(true) > MOST_VECTOR_ROWS
    axes.plot(
        true, off, ls="", ms=2.5 if dense else 4.5, mew=0, alpha=0.85, rasterized=dense, **look
    )
    if has_rival.any():
        is_named = "with a rival" in axes.get_legend_handles_labels()[1]
        ring: dict[str, Any] = {"color": RED, "mfc": "none", "ms": 5 if dense else 8, "mew": 0.7}
        label = "" if is_named else "with a rival"
        axes.plot(
            true[has_rival > 0], off[has_rival > 0], "o", label=label, rasterized=dense, **ring
        )


def finish_over_azimuth(axes: Axes) -> None:
    reach = max((abs(np.asarray(line.get_ydata())).max() for line in axes.lines), default=1.0)
    if reach > 2 * _LINEAR_DEG:
        axes.set_yscale("symlog", linthresh=_LINEAR_DEG, linscale=1.5)
        ticks = [each for each in (2, 5, 10, 30, 100) if each < 1.2 * reach]
        axes.set_yticks([*(-each for each in ticks), 0, *ticks])
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda v, _: f"{v:g}".replace("-", "\N{MINUS SIGN}"))
        )
    axes.set(xlabel="true azimuth (degrees)", ylabel="estimated less true (degrees)")
    axes.set_ylim(-1.2 * reach - 1e-9, 1.2 * reach + 1e-9)
    axes.axhline(0, color="0.35", lw=0.8, zorder=1)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def draw_over_azimuth(axes: Axes, errors: Sequence[DirectionError]) -> None:
    axes.set_title("Direction error")
    if all(each.is_lost for each in errors):
        return say_instead(axes, _NO_TRUTH)
    for angle, (colour, marker) in enumerate(_ANGLE_LOOKS):
        plot_over_azimuth(
            axes, errors, angle, color=colour, marker=marker, label=ANGLE_NAMES[angle]
        )
    finish_over_azimuth(axes)
    if lost := [each.true_deg[0] or 0.0 for each in errors if each.is_lost]:
        top, along = np.full(len(lost), 0.97), axes.get_xaxis_transform()
        axes.plot(lost, top, "|", color=RED, label="no fix", transform=along)
    return legend_below(axes, 4)


def cdf_limits_deg(series: Sequence[Sequence[float]]) -> tuple[float, float]:
    """An axis that holds the errors of each of `series`."""
    finite = [kept for each in series if (kept := [v for v in each if 0 < v < math.inf])] or [[1.0]]
    low = min(max(min(each), _LEAST_SHARE_OF_MEDIAN * float(np.median(each))) for each in finite)
    return low / 1.5, max(map(max, finite)) * 1.5


def draw_cdf(axes: Axes, errors: list[DirectionError]) -> None:
    """Captures without a direction count, so a curve ends below 1 by their share."""
    axes.set_title("CDF of the direction error")
    sizes = [error_sizes_deg(errors, angle) for angle in (0, 1)]
    if all(each.is_lost for each in errors):
        return say_instead(axes, _NO_TRUTH)
    is_bounded = any(each.bound_deg != _NEITHER for each in errors)
    pairs = [each.bound_deg if is_bounded else each.std_deg for each in errors]
    spreads = [[std for pair in pairs if (std := pair[angle])] for angle in (0, 1)]
    limits = cdf_limits_deg([*sizes, *spreads])
    for name, own, stds, (colour, _) in zip(ANGLE_NAMES, sizes, spreads, _ANGLE_LOOKS, strict=True):
        if own:
            steps_cdf(axes, own, limits, color=colour, lw=1.6, label=name)
        if own and stds:
            label = "its bound" if is_bounded else "its stated deviation"
            steps_cdf(axes, stds, limits, color=colour, ls="--", lw=1.0, label=label)
    log_x_axis(axes, limits)
    axes.set(xlabel="degrees", ylabel="share of the captures with a truth", ylim=(0, 1.02))
    return legend_below(axes, 2)


def draw_over_captures(axes: Axes, rows: Sequence[Row]) -> None:
    """The directions themselves, for which no truth is needed."""
    axes.set_title("Direction")
    if not any(row.fix.direction_deg for row in rows):
        return say_instead(axes, "No capture gives a direction.")
    indices, dense = capture_axis(axes, rows), len(rows) > MOST_VECTOR_ROWS
    size = 2.5 if dense else 4.5

    def plot(pairs: list[Angles | None], angle: int, **look: Any) -> None:
        values = np.array([(each or _NEITHER)[angle] for each in pairs], float)
        if np.isfinite(values).any():
            axes.plot(indices, values, ls="", ms=size, rasterized=dense, **look)

    for angle, (colour, marker) in enumerate(_ANGLE_LOOKS):
        name = ANGLE_NAMES[angle]
        plot(
            [row.fix.direction_deg for row in rows],
            angle,
            color=colour,
            marker=marker,
            mew=0,
            label=name,
        )
        rivals = [row.fix.rival_direction_deg for row in rows]
        plot(rivals, angle, color=colour, marker=marker, mfc="none", mew=0.6, label=f"rival {name}")
    for angle in 0, 1:
        truths = [row.true_direction_deg for row in rows]
        plot(truths, angle, color="black", marker="+", mew=0.6, label="" if angle else "truth")
    axes.set_ylabel("degrees")
    return legend_below(axes)
