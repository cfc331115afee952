"""Errors over the captures, against the bound or else the stated standard deviation."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimator.geometry import Real
from testbed.results.record import CaptureRecord
from testbed.show.plots.series import Row, fix_marks
from testbed.show.plots.style import (
    GREEN,
    MOST_VECTOR_MARKS,
    PURPLE,
    draw_grid,
    label_log_axis,
    legend_below,
    mark_lost,
    say_instead,
)

Quantity = Literal["position", "orientation"]


class Curves(NamedTuple):
    """One value for each row, in metres or degrees; NaN where there is none."""

    error: Real
    bound: Real
    stated: Real
    track_error: Real
    track_stated: Real


def curves(rows: Sequence[Row], quantity: Quantity) -> Curves:
    of = CaptureRecord.position if quantity == "position" else CaptureRecord.orientation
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

    axes.set(yscale="log", ylabel="metres" if quantity == "position" else "degrees")
    low, high = axes.get_ylim()
    # A decade at least, so that a steady value looks steady.
    widening = max(1.2, math.sqrt(10 * low / high))
    label_log_axis(axes.yaxis, *axes.set_ylim(low / widening, high * widening))
    return legend_below(axes, 3 if scored else 2)
