"""Errors of poses and of directions, against the bound or else the stated standard deviation."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from estimator.geometry import Real
from testbed.results.record import ANGLE_NAMES, CaptureRecord, Direction
from testbed.results.summary import RunSummary
from testbed.show.plots.series import Row, fix_marks
from testbed.show.plots.style import (
    BLUE,
    GREEN,
    MOST_VECTOR_MARKS,
    ORANGE,
    PURPLE,
    cdf_axes,
    dots,
    draw_grid,
    label_log_axis,
    legend_below,
    mark_lost,
    rings,
    say_instead,
    steps_cdf,
)

Quantity = Literal["position", "orientation", "velocity"]
_UNITS = {"position": "metres", "orientation": "degrees", "velocity": "metres a second"}
_NO_TRUTH = "No capture has both a direction and a truth."
_ANGLE_LOOKS = {"color": BLUE, "marker": "o"}, {"color": ORANGE, "marker": "s"}
# Beyond this the error's axis is logarithmic, so that a mirror beam leaves the rest readable.
_LINEAR_DEG = 5.0
# Smaller errors are luck, and would stretch a CDF's axis over decades of nothing.
_LEAST_SHARE_OF_MEDIAN = 0.03


class Curves(NamedTuple):
    """One value for each row, in the quantity's unit; NaN where there is none."""

    error: Real
    bound: Real
    stated: Real
    track_error: Real
    track_stated: Real


def curves(rows: Sequence[Row], quantity: Quantity) -> Curves:
    of = getattr(CaptureRecord, quantity)
    pairs = ((of(row), of(row, "track")) for row in rows)
    values = [(fix.error, fix.bound, fix.std, track.error, track.std) for fix, track in pairs]
    return Curves(*np.array(values, float).reshape(-1, 5).T)


def has_values(values: Real) -> bool:
    return bool((values > 0).any())


def is_bound_fitted(rows: Sequence[Row]) -> bool:
    """Whether the bounds rest on fitted gains and noise, and not on a twin's true ones."""
    return any(row.bound.basis not in (None, "twin", "reflections") for row in rows)


def capture_axis(axes: Axes, rows: Sequence[Row]) -> Real:
    """Label the x axis, and give each row's place on it."""
    indices = np.array([row.index for row in rows], float)
    margin = max(0.5, 0.02 * np.ptp(indices))
    axes.set(xlabel="capture", xlim=(indices.min() - margin, indices.max() + margin))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    draw_grid(axes)
    return indices


def draw_errors(axes: Axes, rows: Sequence[Row], quantity: Quantity) -> None:
    found = curves(rows, quantity)
    scored = has_values(found.error)
    axes.set_title(f"{quantity.capitalize()} {'error' if scored else 'uncertainty'}")
    if not any(map(has_values, found)):
        return say_instead(axes, f"No capture gives the {quantity}.")
    indices, dense = capture_axis(axes, rows), len(rows) > MOST_VECTOR_MARKS

    def plot(values: Real, label: str, *style: str, **look: Any) -> None:
        if has_values(values):
            values = np.where(values > 0, values, math.nan)
            look["rasterized"] = dense
            axes.plot(indices, values, *style, label=label, **look)

    for chosen, label, look in fix_marks(rows, "{} fix" if scored else "stated std, {}"):
        plot(np.where(chosen, found.error if scored else found.stated, math.nan), label, **look)
    # The dash keeps a value visible that has no neighbour to join.
    dash = "" if dense else "_"
    if has_values(found.bound):
        label = "bound at the fitted SNR" if is_bound_fitted(rows) else "Cramér-Rao bound"
        of_images = np.array([row.bound.basis == "reflections" for row in rows])
        direct, images = (np.where(m, found.bound, math.nan) for m in (~of_images, of_images))
        plot(direct, label, f"-{dash}", color="black", lw=1.1, ms=3)
        plot(images, "reflections' bound", f"-{dash}", color=PURPLE, lw=1.4, ms=3)
    if scored and (is_bound_fitted(rows) or not has_values(found.bound)):
        plot(found.stated, "stated std", f"--{dash}", color="0.35", lw=1.1, ms=3)
    track = (found.track_error, "track") if scored else (found.track_stated, "stated std, track")
    plot(*track, "-", color=GREEN, lw=1.3)
    mark_lost(axes, [row.index for row in rows if row.is_lost])

    axes.set(yscale="log", ylabel=_UNITS[quantity])
    low, high = axes.get_ylim()
    # A decade at least, so that a steady value looks steady.
    widening = max(1.2, math.sqrt(10 * low / high))
    label_log_axis(axes.yaxis, *axes.set_ylim(low / widening, high * widening))
    return legend_below(axes, 3 if scored else 2)


def plot_over_azimuth(axes: Axes, found: Sequence[Direction], angle: int, **look: Any) -> None:
    """A mark for each error in azimuth (0) or elevation (1), ringed where a rival was given."""
    values = [(each.true_azimuth_deg, each.angles[angle].error, each.has_rival) for each in found]
    if not (values := [each for each in values if None not in each]):
        return
    true, off, has_rival = np.array(values, float).T
    axes.plot(true, off, **dots(len(true), **look))
    if has_rival.any():
        label = "" if "with a rival" in axes.get_legend_handles_labels()[1] else "with a rival"
        axes.plot(true[has_rival > 0], off[has_rival > 0], label=label, **rings(len(true)))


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
    draw_grid(axes)


def draw_over_azimuth(axes: Axes, rows: Sequence[Row]) -> None:
    axes.set_title("Direction error")
    found = [row.direction for row in rows]
    if all(each.error_deg is None for each in found):
        return say_instead(axes, _NO_TRUTH)
    for angle, look in enumerate(_ANGLE_LOOKS):
        plot_over_azimuth(axes, found, angle, label=ANGLE_NAMES[angle], **look)
    finish_over_azimuth(axes)
    mark_lost(axes, [each.true_azimuth_deg or 0.0 for each in found if each.is_lost])
    return legend_below(axes, 4)


def cdf_limits_deg(series: Sequence[Sequence[float]]) -> tuple[float, float]:
    """An axis that holds the errors of each of `series`."""
    finite = [kept for each in series if (kept := [v for v in each if 0 < v < math.inf])] or [[1.0]]
    low = min(max(min(each), _LEAST_SHARE_OF_MEDIAN * float(np.median(each))) for each in finite)
    return low / 1.5, max(map(max, finite)) * 1.5


def draw_cdf(axes: Axes, rows: Sequence[Row]) -> None:
    """Captures without a direction count, so a curve ends below 1 by their share."""
    summary = RunSummary(
        (row for row in rows if row.is_even and row.direction.has_truth), is_exact=True
    )
    if not summary.direction.error.count:
        axes.set_title("CDF of the direction error")
        return say_instead(axes, _NO_TRUTH)
    is_bounded = summary.direction.bound.count > 0
    sizes = [summary.angle_sizes_deg(angle) for angle in (0, 1)]
    spreads = [(each.bound if is_bounded else each.std).values for each in summary.angles]
    limits = cdf_limits_deg([*sizes, *spreads])
    for name, own, stds, look in zip(ANGLE_NAMES, sizes, spreads, _ANGLE_LOOKS, strict=True):
        if own:
            steps_cdf(axes, own, limits, color=look["color"], lw=1.6, label=name)
        if own and stds:
            label = "its bound" if is_bounded else "its stated std"
            steps_cdf(axes, stds, limits, color=look["color"], ls="--", lw=1.0, label=label)
    cdf_axes(axes, limits, "direction", "degrees")
    return legend_below(axes, 2)


def draw_over_captures(axes: Axes, rows: Sequence[Row]) -> None:
    """The directions themselves, for which no truth is needed."""
    axes.set_title("Direction")
    if not any(row.fix.direction_deg for row in rows):
        return say_instead(axes, "No capture gives a direction.")
    indices = capture_axis(axes, rows)

    def plot(angles_deg: list[float | None], label: str, **look: Any) -> None:
        if np.isfinite(values := np.array(angles_deg, float)).any():
            axes.plot(indices, values, label=label, **dots(len(rows), **look))

    for angle, (name, look) in enumerate(zip(ANGLE_NAMES, _ANGLE_LOOKS, strict=True)):
        plot([row.at("direction_deg", angle) for row in rows], name, **look)
        rivals = [row.at("rival_direction_deg", angle) for row in rows]
        plot(rivals, f"rival {name}", mfc="none", mew=0.6, **look)
    for angle in 0, 1:
        truths = [row.true_direction_deg[angle] for row in rows]
        plot(truths, "" if angle else "truth", color="black", marker="+", mew=0.6)
    axes.set_ylabel("degrees")
    return legend_below(axes)
