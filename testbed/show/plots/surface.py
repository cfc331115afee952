"""The profiles: their phases, where they point, and how well they serve the MS over a run."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from estimator import Scene
from estimator.model.rays import U, V
from estimator.model.setting import distinct_rows
from estimator.search.spectra import scene_rays, surface_gain
from testbed.results.result import Result
from testbed.show.plots.accuracy import capture_axis
from testbed.show.plots.series import Row, whereabouts
from testbed.show.plots.style import (
    BLUE,
    cosines,
    decibels,
    dots,
    draw_disc,
    figure_of,
    legend_below,
    say_instead,
)

# Six by six, in which single elements can still be made out.
_MOST_PROFILES = 36
_GAIN = "gain over random profiles (dB)"


def draw_phases(axes: Axes, result: Result) -> None:
    """The distinct profiles in the order of their first slots, each as seen from the front."""
    profiles = result.capture.frame.profiles
    first, _ = distinct_rows(profiles)
    shown = profiles[first[:_MOST_PROFILES]]
    count, rows, columns = shown.shape
    gap = max(1, round(0.12 * max(rows, columns)))
    height, width = rows + gap, columns + gap
    per_line = min(count, math.ceil(math.sqrt(count * height / width)))
    sheet = np.full((math.ceil(count / per_line) * height - gap, per_line * width - gap), math.nan)
    for number, profile in enumerate(shown[:, ::-1]):
        top, left = number // per_line * height, number % per_line * width
        # Rounding keeps a state at half a turn from falling on both ends of the scale.
        phases = np.round(np.angle(profile, deg=True), 6) % 360
        sheet[top : top + rows, left : left + columns] = np.where(profile, phases, math.nan)
    image = axes.imshow(sheet, "twilight", vmin=0, vmax=360, interpolation="none")
    bar = axes.inset_axes((0.15, -0.09, 0.7, 0.04))
    figure_of(axes).colorbar(
        image, cax=bar, orientation="horizontal", ticks=range(0, 361, 90), label="phase (degrees)"
    )
    which = f"{count}" if count == len(first) else f"first {count} of {len(first):,}"
    noun = "profile" if len(first) == 1 else "profiles"
    axes.set(title=f"Capture {result.capture.index}: {which} {noun}", xticks=[], yticks=[])
    axes.set_frame_on(False)


def draw_beams(axes: Axes, result: Result) -> None:
    layout, profiles = result.layout, result.capture.frame.profiles
    ris = layout.ris
    axes.set_title(f"Capture {result.capture.index}: where they point")
    if profiles.shape[1:] != (ris.rows, ris.columns):
        return say_instead(axes, "The profiles do not fit the surface.")
    across = cosines(ris.columns * ris.column_spacing_m / layout.wavelength_m, 401)
    up = cosines(ris.rows * ris.row_spacing_m / layout.wavelength_m, 401)
    position_m = whereabouts(result)
    levels = decibels(surface_gain(layout, profiles, across, up, position_m))
    # One scale for all frames of a surface, up to a beam that is held in every slot.
    draw_disc(axes, levels, (-5, max(5, 10 * math.log10(ris.rows * ris.columns))), _GAIN)
    if position_m is not None:
        truth = result.capture.truth
        scatterers_m = truth.scatterers_m if truth else None
        scene = Scene(position_m, None, scatterers_m or result.fix.scatterers_m)
        places = scene_rays(layout, scene)[[U, V]]
        axes.plot(*places[:, 0], "o", color="red", mfc="none", ms=13, mew=1.6, label="MS")
        if scene.scatterers_m:
            axes.plot(*places[:, 1:], "D", color="red", mfc="none", ms=8, label="scatterer")
    return legend_below(axes)


def draw_gain(axes: Axes, rows: Sequence[Row]) -> None:
    axes.set_title("The profiles' gain towards the MS")
    if all(row.gain_db is None for row in rows):
        return say_instead(axes, "No position is known.")
    gains_db = np.array([row.gain_db for row in rows], float)
    look = dots(len(rows), ls="-", lw=1, marker="o", color=BLUE)
    axes.plot(capture_axis(axes, rows), gains_db, **look)
    axes.axhline(0, color="0.35", ls="--", lw=1)
    axes.set_ylabel(_GAIN)
    return None
