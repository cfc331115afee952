"""Errors over the captures, against the bound or else the stated deviation."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from estimator.geometry import Real
from testbed.show.plots.series import MOST_VECTOR_ROWS, Row
from testbed.show.plots.style import (
    GREEN,
    PURPLE,
    RED,
    REFLECTED_LOOK,
    STATUS_COLOURS,
    legend_below,
    log_ticks,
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


def _column(values: Iterable[float | None]) -> Real:
    return np.array([math.nan if each is None else each for each in values], float)


def _size(deviations: Sequence[float] | None) -> float | None:
    return math.hypot(*deviations) if deviations else None


def curves(rows: Sequence[Row], quantity: Quantity) -> Curves:
    if quantity == "position":
        return Curves(
            _column(row.score.position_error_m for row in rows),
            _column(row.bound.peb_m for row in rows),
            _column(row.fix.position_std_m for row in rows),
            _column(row.track_score.position_error_m for row in rows),
            _column(row.track.position_std_m if row.track else None for row in rows),
        )
    return Curves(
        _column(row.score.orientation_error_deg for row in rows),
        _column(row.bound.oeb_deg for row in rows),
        _column(_size(next(iter(row.fix.orientation_std_deg), None)) for row in rows),
        _column(row.track_score.orientation_error_deg for row in rows),
        _column(_size(row.track.orientation_std_deg) if row.track else None for row in rows),
    )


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
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return indices


def draw_errors(axes: Axes, rows: Sequence[Row], quantity: Quantity) -> None:
    found = curves(rows, quantity)
    scored = has_values(found.error)
    axes.set_title(f"{quantity.capitalize()} {'error' if scored else 'uncertainty'}")
    if not any(map(has_values, found)):
        return say_instead(axes, f"No capture gives the {quantity}.")
    indices, dense = capture_axis(axes, rows), len(rows) > MOST_VECTOR_ROWS

    def plot(values: Real, label: str, style: str, **look: Any) -> None:
        if has_values(values):
            values = np.where(values > 0, values, math.nan)
            axes.plot(indices, values, style, label=label, rasterized=dense, **look)

    for status, marker in ("ok", "o"), ("suspect", "X"):
        mine = np.where([row.fix.status == status for row in rows], 1.0, math.nan)
        size = (2.5 if dense else 4.5) + 2 * (status == "suspect")
        label = f"{status} fix" if scored else f"stated deviation, {status}"
        values = mine * (found.error if scored else found.stated)
        plot(values, label, marker, color=STATUS_COLOURS[status], ms=size, mew=0, alpha=0.85)
    reflected = np.where([row.fix.from_reflections for row in rows], 1.0, math.nan)
    values = reflected * (found.error if scored else found.stated)
    plot(values, "from reflections", "D", ms=5 if dense else 8, **REFLECTED_LOOK)
    rejected = np.where([row.is_rejected for row in rows], 1.0, math.nan)
    values = rejected * (found.error if scored else found.stated)
    plot(values, "not in the track", "o", color=RED, mfc="none", ms=5 if dense else 7, mew=0.7)
    # The dash keeps a value visible that has no neighbour to join.
    dash = "" if dense else "_"
    if has_values(found.bound):
        label = "bound at the fitted SNR" if is_bound_fitted(rows) else "Cramér-Rao bound"
        of_images = np.array([row.bound.basis == "reflections" for row in rows])
        direct, images = (np.where(m, found.bound, math.nan) for m in (~of_images, of_images))
        plot(direct, label, f"-{dash}", color="black", lw=1.1, ms=3)
        plot(images, "reflections' bound", f"-{dash}", color=PURPLE, lw=1.4, ms=3)
    if scored and (is_bound_fitted(rows) or not has_values(found.bound)):
        plot(found.stated, "stated deviation", f"--{dash}", color="0.35", lw=1.1, ms=3)
    if scored:
        plot(found.track_error, "track", "-", color=GREEN, lw=1.3)
    else:
        plot(found.track_stated, "stated deviation, track", "-", color=GREEN, lw=1.3)
    if len(missed := indices[[row.fix.status == "no_fix" for row in rows]]):
        top, along = np.full(len(missed), 0.97), axes.get_xaxis_transform()
        axes.plot(missed, top, "|", color=RED, label="no fix", transform=along, rasterized=dense)

    axes.set(yscale="log", ylabel="metres" if quantity == "position" else "degrees")
    low, high = axes.get_ylim()
    # A decade at least, so that a steady value looks steady.
    widening = max(1.2, math.sqrt(10 * low / high))
    axes.yaxis.set_major_locator(log_ticks(*axes.set_ylim(low / widening, high * widening)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    return legend_below(axes, 3 if scored else 2)
