"""The page's sections of plots, each with the words that say how to read it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import get_args

from estimator import EstimatorError, Fix
from testbed.results.paths import image_indices, leading, left_out, level_db, path_names, unmapped
from testbed.results.quantities import (
    PATH_COLUMNS,
    UNKNOWN,
    angles,
    fixed,
    path_values,
    point,
    rounded,
    speed,
)
from testbed.show.plots.accuracy import (
    Quantity,
    curves,
    draw_cdf,
    draw_errors,
    draw_over_azimuth,
    draw_over_captures,
    has_values,
    is_bound_fitted,
)
from testbed.show.plots.doppler import draw_delay_doppler
from testbed.show.plots.paths import Kind, PathPlots, draw_power
from testbed.show.plots.places import draw_scene, useful_views
from testbed.show.plots.series import Row, Series
from testbed.show.plots.surface import draw_beams, draw_gain, draw_phases
from testbed.show.report.findings import Findings
from testbed.show.report.markup import Html, join, panel, panels, table, tag

# Each is an image of its own, so this bounds the page's size.
_MOST_MAPS = 4


def scene(findings: Findings, rows: Sequence[Row]) -> list[Html]:
    series = findings.series
    if (layout := series.layout) is None:
        return []
    text = (
        "The arrow is the surface's normal. An ellipse holds 95% by the stated covariance, and is "
        "drawn for some of the captures."
    )
    if findings.summary.statuses["direction"]:
        text = "The arrow is the surface's normal. A direction is a ray from the surface."
        text += " An ellipse holds 95% of a position." * any(row.fix.position_m for row in rows)
    if layout.room is not None:
        text += (
            " One capture's strongest paths are drawn by way of their walls, and named by "
            "them: y+ is the wall at the highest y. Each view has those that turn in it."
        )
    if series.stride > 1:
        text += (
            f" Of every {series.stride} captures, the plots show the first and the worst. "
            "The counts and the RMSEs above are over all."
        )
    views = useful_views(rows, layout)
    images = (panel(partial(draw_scene, rows=rows, layout=layout, view=view)) for view in views)
    return [tag("p", text), panels(images)]


def direction(findings: Findings, rows: Sequence[Row]) -> list[Html]:
    if not findings.summary.is_about_directions:
        return []
    text = (
        "Azimuth is 0 at the surface's normal and grows with the column index. Elevation is above "
        "the horizontal. A rival is another direction that fits nearly as well, such as a one-bit "
        "surface's mirror beam; errors are those of the first choice."
    )
    scored = [draw_over_azimuth, draw_cdf] if findings.summary.direction.with_truth else []
    images = (panel(partial(draw, rows=rows)) for draw in (draw_over_captures, *scored))
    return [tag("p", text), panels(images)]


def accuracy(rows: Sequence[Row]) -> list[Html]:
    shown = [each for each in get_args(Quantity) if any(map(has_values, curves(rows, each)))]
    # Power alone has a bound on the position even where no fix gives one.
    has_directions_only = any(row.fix.status == "direction" for row in rows) and not any(
        row.fix.position_m for row in rows
    )
    if not shown or has_directions_only:
        return []
    position = curves(rows, "position")
    if is_bound_fitted(rows):
        text = (
            "There is no true bound, which needs the true gains and noise. The solid line is the "
            "Cramér-Rao bound at the true position, for the fitted ones. The dashed line is the "
            "standard deviation that each fix states for itself."
        )
    elif has_values(position.bound):
        text = (
            "The Cramér-Rao bound is for each capture's true scene, gains, noise and frame, on a "
            "bench without flaws. It limits the root mean square of single fixes, so one error may "
            "lie below it, and so may a track."
        )
    elif has_values(position.error):
        text = (
            "There is no true bound, which needs the true gains and noise. The line is the "
            "standard deviation that each fix states for itself."
        )
    else:
        text = (
            "No fix has a true position, so the errors are unknown. These are the standard "
            "deviations that the fixes state for themselves."
        )
    if any(row.bound.basis == "reflections" for row in rows):
        text += (
            " A fix from reflections is held against their bound: for the images and gains that it "
            "fitted, with the walls' standard deviation. A wall's error is the same in every "
            "capture."
        )
    if "orientation" in shown and has_values(curves(rows, "orientation").error):
        text += " Where two orientations fit, a fix is scored by the nearer one."
    if not all(row.is_even for row in rows):
        text += " Each stretch's worst capture is shown, which lifts the cloud."
    images = (panel(partial(draw_errors, rows=rows, quantity=each)) for each in shown)
    return [tag("p", text), panels(images)]


def spectra(findings: Findings) -> list[Html]:
    if (result := findings.example) is None or findings.summary.powers:
        return []
    fix = result.fix
    place = f", at ({point(fix.position_m)}) m" if fix.position_m else ""
    place += ", from reflections" * fix.from_reflections
    text = f"Capture {result.capture.index}: {fix.status.replace('_', ' ')}{place}. "
    try:
        plots = PathPlots(result, findings.config, findings.calibration)
    except EstimatorError as error:
        return [tag("p", f"{text}It has no spectra: {error}.")]
    if fix.paths:
        text += (
            "Each path's spectrum is from the data less the other found paths, with its other "
            "coordinates held at their estimates. The found paths leave "
            f"{rounded(100 * plots.spectra.unexplained)}% of the energy, noise included."
        )
    else:
        text += "No path was found, so the spectra are cut through the strongest cell of the data."
    if fix.clock_offset_s is not None and plots.true.size:
        text += " True delays are shifted by the estimated clock offset."
    kinds: list[Kind] = ["delay", "departure", "arrival"]
    maps = plots.shown[: _MOST_MAPS if plots.has_maps else 1]
    if plots.has_maps and len(plots.names) > len(maps):
        text += f" Arrivals are mapped for {len(maps)} of the {len(plots.names)} paths."
    images = [
        panel(partial(plots.draw, kind=kind, cut=cut))
        for kind in filter(plots.shows, kinds)
        for cut in (maps if kind == "arrival" else [0])
    ]
    if image_indices(fix):
        draw = partial(draw_scene, rows=Series(None, [result]).rows(), layout=result.layout)
        images.append(panel(partial(draw, view="top")))
    parts = [tag("p", text), panels(images)]
    return [*parts, _paths(fix)] if fix.paths else parts


def motion(findings: Findings) -> list[Html]:
    result = findings.example
    if result is None or result.capture.slot_times_s is None or findings.summary.powers:
        return []
    velocity_m_s = result.fix.velocity_m_s
    text = f"Capture {result.capture.index}: "
    text += f"the MS moves at {speed(velocity_m_s)}. " if velocity_m_s else "no velocity. "
    text += (
        "What stands still is taken out. Around a moving MS, each path that bypasses the surface "
        "is a spot within the shifts that its speed allows, and a walker is a spot of their own. "
        "The profiles spread the surface's paths over all shifts, as phase noise does the others."
    )
    draw = partial(
        draw_delay_doppler, result=result, config=findings.config, calibration=findings.calibration
    )
    return [tag("p", text), panels([panel(draw)])]


def readings(findings: Findings) -> list[Html]:
    if (result := findings.example) is None or not findings.summary.powers:
        return []
    found = result.fix.direction_deg
    text = f"Capture {result.capture.index}: {angles(found, '°') if found else 'no direction'}. "
    text += (
        "Each reading is held against |gain x response + background|² plus a floor, as fitted to "
        "all of them. Scatter at the high readings shows what the model misses of the surface; the "
        "low ones are mostly noise. Values beyond the axes are drawn at their edge."
    ) * bool(found)
    draw = partial(
        draw_power, result=result, config=findings.config, calibration=findings.calibration
    )
    return [tag("p", text), panels([panel(draw)])]


def _paths(fix: Fix) -> Html:
    def cell(value: float | None, std: float | None) -> str:
        if value is None or not std:
            return fixed(value, 2)
        decimals = min(max(1 - math.floor(math.log10(std)), 0), 6)
        return f"{fixed(value, decimals)} ± {fixed(std, decimals)}"

    names, shown = path_names(fix), leading(fix)
    paths = [fix.paths[index] for index in shown]
    cells = [list(map(cell, path_values(path), path_values(path.std))) for path in paths]
    known = [i for i in range(len(PATH_COLUMNS)) if any(row[i] != UNKNOWN for row in cells)]
    head = ["{} ({})".format(*PATH_COLUMNS[i].split()) for i in known]
    rows = (
        [names[index], fixed(level_db(fix, index), 1), *(row[i] for i in known)]
        for index, row in zip(shown, cells, strict=True)
    )
    notes = []
    if rest := left_out(fix, len(shown)):
        notes.append(f"And {rest}; a replay with --json lists every path.")
    if fix.from_reflections:
        notes.append("Levels are over the strongest path's.")
    if image_indices(fix):
        notes.append("A reflection is named by the walls that it met; R is one that fits none.")
    elif fix.position_m is not None and unmapped(fix):
        notes.append("R is a reflection that is not mapped to a scatterer.")
    if fix.paths[0].elevation_rad is not None:
        notes.append(
            "Zenith angle (from +z) and azimuth (from +x) are the arriving wave's, "
            "in the scene's axes."
        )
    listed = table(["path", "level (dB)", *head], rows, "numbers")
    return join([listed, tag("p", " ".join(notes))]) if notes else listed


def profiles(findings: Findings, rows: Sequence[Row]) -> list[Html]:
    if (example := findings.example) is None:
        return []
    text = (
        "Each distinct profile is seen from the front, in the order of use. The gain is from each "
        "direction to the BS, as a mean over the slots, for ideal elements at the carrier."
    )
    if not findings.frame_changes:
        images = [panel(partial(draw, result=example)) for draw in (draw_phases, draw_beams)]
        return [tag("p", f"All captures share one frame. {text}"), panels(images)]
    by_index = {each.capture.index: each for each in (*findings.opening, example)}
    shown = [by_index[index] for index in sorted(by_index)]
    changes = f"The frame changed before {findings.frame_changes:,} of the captures."
    return [
        tag("p", f"{changes} {text}"),
        *(
            panels(panel(partial(draw, result=each)) for each in shown)
            for draw in (draw_phases, draw_beams)
        ),
        panels([panel(partial(draw_gain, rows=rows))]),
    ]
