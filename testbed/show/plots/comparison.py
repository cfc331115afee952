"""The CDFs of several runs' or methods' errors: in position with its bound, or in direction."""

import textwrap
from collections.abc import Sequence
from itertools import chain
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D

from testbed.results.comparison import ComparedRun, are_directions
from testbed.results.record import ANGLE_NAMES
from testbed.results.statistics import Errors
from testbed.show.plots.accuracy import (
    cdf_limits_deg,
    finish_over_azimuth,
    plot_over_azimuth,
)
from testbed.show.plots.style import COLOURS, cdf_axes, literal, rings, steps_cdf

# With the colours, they tell 30 curves apart, and five in grey print.
_MARKERS = "os^Dv"
# An exact fix has no place on a logarithmic axis. No bench resolves a nanometre.
_LEAST_M = 1e-9
_LABEL_LETTERS = 70


def draw(runs: Sequence[ComparedRun]) -> Figure:
    """Lost fixes count, so a curve ends below 1 by their share. Some capture must have a truth."""
    if are_directions(runs):
        return _draw_directions(runs)
    scored = [run for run in runs if run.position.with_truth]
    bounds_m = [run.position.bound.values for run in scored]
    sizes_m = [*chain(*bounds_m, *(run.position.error.values for run in scored))]
    low_m, high_m = (max(pick(sizes_m, default=1.0), _LEAST_M) for pick in (min, max))
    limits_m = low_m / 1.5, high_m * 1.5
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    # Methods on the same captures share their bound, which is then drawn once.
    is_shared = all(each == bounds_m[0] for each in bounds_m)
    named: list[tuple[Line2D, str]] = []
    for at, run in enumerate(scored):
        curve = steps_cdf(axes, run.position.sizes, limits_m, **_curve_look(at))
        named.append((curve, _label(run, run.position)))
        if bounds_m[at] and (at == 0 or not is_shared):
            shade = "black" if is_shared else curve.get_color()
            steps_cdf(axes, bounds_m[at], limits_m, color=shade, ls="--", lw=1.1)
    if any(bounds_m):
        text = "Cramér-Rao bound" + ("" if is_shared else ", in the same colour")
        named.append((Line2D([], [], color="black", ls="--", lw=1.1), text))
    cdf_axes(axes, limits_m, "position", "metres")
    return _with_legend(figure, named, 7)


def _look(at: int) -> dict[str, Any]:
    return {"color": COLOURS[at % len(COLOURS)], "marker": _MARKERS[at % len(_MARKERS)]}


def _curve_look(at: int) -> dict[str, Any]:
    spacing = 0.03 * (at + 1) % 0.2, 0.2  # staggered, so that equal curves both show
    return _look(at) | {"markevery": spacing, "ms": 4.5, "lw": 1.6}


def _label(run: ComparedRun, errors: Errors) -> str:
    return run.label + f" ({errors.lost:,} of {errors.with_truth:,} lost)" * bool(errors.lost)


def _draw_directions(runs: Sequence[ComparedRun]) -> Figure:
    """A row for each angle: its errors against the true azimuth, and their CDFs."""
    sizes = [[run.angle_sizes_deg(angle) for run in runs] for angle in (0, 1)]
    shown = [angle for angle in (0, 1) if any(sizes[angle])] or [0]
    figure = Figure(layout="constrained")
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for angle, (left, right) in zip(shown, grid, strict=True):
        limits = cdf_limits_deg(sizes[angle])
        for at, (run, own) in enumerate(zip(runs, sizes[angle], strict=True)):
            plot_over_azimuth(left, run.directions, angle, **_look(at))
            if own:
                steps_cdf(right, own, limits, **_curve_look(at))
        finish_over_azimuth(left)
        left.set_title(f"{ANGLE_NAMES[angle].capitalize()} error")
        cdf_axes(right, limits, ANGLE_NAMES[angle], "degrees")
    named = [
        (Line2D([], [], ms=4.5, **_look(at)), _label(run, run.direction))
        for at, run in enumerate(runs)
        if run.directions
    ]
    if any(each.has_rival for run in runs for each in run.directions):
        named.append((Line2D([], [], **rings()), "with a rival"))
    return _with_legend(figure, named, 9.5, 0.7 + 3.3 * len(shown))


def _with_legend(
    figure: Figure, named: Sequence[tuple[Line2D, str]], width_in: float, height_in: float = 4.2
) -> Figure:
    # The texts are set afterwards, since Matplotlib may drop one that starts with an underscore.
    legend = figure.legend(
        [line for line, _ in named], ["-"] * len(named), loc="outside lower center", frameon=False
    )
    texts = [textwrap.wrap(text, _LABEL_LETTERS) for _, text in named]
    for entry, lines in zip(legend.get_texts(), texts, strict=True):
        entry.set_text("\n".join(literal(drawable(line)) for line in lines))
    figure.set_size_inches(width_in, height_in + 0.22 * sum(map(len, texts)))
    return figure


def drawable(text: str) -> str:
    """With escapes for the letters that the font lacks, which would all look alike."""
    font = get_font(findfont(FontProperties()))
    return "".join(each if font.get_char_index(ord(each)) else ascii(each)[1:-1] for each in text)
