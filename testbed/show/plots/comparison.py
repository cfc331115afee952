"""The CDFs of several runs' or methods' errors: in position with its bound, or in direction."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D

from testbed.results.comparison import ComparedRun, are_directions
from testbed.results.directions import ANGLE_NAMES, error_sizes_deg
from testbed.show.plots.direction_errors import (
    cdf_limits_deg,
    finish_over_azimuth,
    plot_over_azimuth,
)
from testbed.show.plots.style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    literal,
    log_x_axis,
    steps_cdf,
)

_COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, SKY
# With the colours, they tell 30 curves apart, and five in grey print.
_MARKERS = "os^Dv"
# An exact fix has no place on a logarithmic axis. No bench resolves a nanometre.
_LEAST_M = 1e-9
_LABEL_LETTERS = 70


def draw(contenders: Sequence[ComparedRun]) -> Figure:
    """Lost fixes count, so a curve ends below 1 by their share. Some capture must have a truth."""
    if are_directions(contenders):
        return _draw_directions(contenders)
    scored = [each for each in contenders if each.errors_m]
    sizes_m = [v for each in scored for v in (*each.errors_m, *each.bounds_m) if v < math.inf]
    low_m, high_m = (max(pick(sizes_m, default=1.0), _LEAST_M) for pick in (min, max))
    limits_m = low_m / 1.5, high_m * 1.5
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    # Methods on the same captures share their bound, which is then drawn once.
    is_shared = all(each.bounds_m == scored[0].bounds_m for each in scored)
    named: list[tuple[Line2D, str]] = []
    for at, each in enumerate(scored):
        look = _look(at)
        lost = each.errors_m.count(math.inf)
        text = each.label + (f" ({lost:,} of {len(each.errors_m):,} lost)" if lost else "")
        named.append((steps_cdf(axes, each.errors_m, limits_m, **look), text))
        if each.bounds_m and (at == 0 or not is_shared):
            shade = "black" if is_shared else look["color"]
            steps_cdf(axes, each.bounds_m, limits_m, color=shade, ls="--", lw=1.1)
    if any(each.bounds_m for each in scored):
        text = "Cramér-Rao bound" + ("" if is_shared else ", in the same colour")
        named.append((Line2D([], [], color="black", ls="--", lw=1.1), text))

    log_x_axis(axes, limits_m)
    axes.set(ylim=(0, 1.02), title="CDF of the position error")
    axes.set(xlabel="metres", ylabel="share of the captures with a true position")
    return _with_legend(figure, named, 7)


def _look(at: int) -> dict[str, Any]:
    spacing = 0.03 * (at + 1) % 0.2, 0.2  # staggered, so that equal curves both show
    colour, marker = _COLOURS[at % len(_COLOURS)], _MARKERS[at % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markevery": spacing, "ms": 4.5, "lw": 1.6}


def _draw_directions(contenders: Sequence[ComparedRun]) -> Figure:
    """A row for each angle: its errors against the true azimuth, and their CDFs."""
    sizes = [[error_sizes_deg(each.directions, angle) for each in contenders] for angle in (0, 1)]
    shown = [angle for angle in (0, 1) if any(sizes[angle])] or [0]
    figure = Figure(layout="constrained")
    for angle, (left, right) in zip(
        shown, figure.subplots(len(shown), 2, squeeze=False), strict=True
    ):
        limits = cdf_limits_deg(sizes[angle])
        for at, (each, own) in enumerate(zip(contenders, sizes[angle], strict=True)):
            look = _look(at)
            plot_over_azimuth(
                left, each.directions, angle, color=look["color"], marker=look["marker"]
            )
            if own:
                steps_cdf(right, own, limits, **look)
        finish_over_azimuth(left)
        log_x_axis(right, limits)
        left.set_title(f"{ANGLE_NAMES[angle].capitalize()} error")
        right.set(title=f"CDF of the {ANGLE_NAMES[angle]} error", xlabel="degrees", ylim=(0, 1.02))
        right.set_ylabel("share of the captures with a truth")
    named = []
    for at, each in enumerate(contenders):
        lost = sum(error.is_lost for error in each.directions)
        look = _look(at)
        del look["markevery"]
        text = each.label + f" ({lost:,} of {len(each.directions):,} lost)" * bool(lost)
        named += [(Line2D([], [], **look), text)] * bool(each.directions)
    if any(error.has_rival for each in contenders for error in each.directions):
        ring = Line2D([], [], ls="", marker="o", color=RED, mfc="none", ms=8, mew=0.7)
        named.append((ring, "with a rival"))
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
