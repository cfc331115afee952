"""Results as plain lines of at most 80 columns, for pipes, logs and small terminals."""

import textwrap
from collections.abc import Callable, Iterator
from typing import get_args

from estimator import Fix
from estimator.geometry import DIRECT
from estimator.tracking.track import State
from testbed.results.paths import (
    SHOWN_REFLECTIONS,
    image_indices,
    level_db,
    unmapped,
    walls_name,
)
from testbed.results.quantities import angle, angles, fixed, length, point, rounded, speed
from testbed.results.record import ANGLE_NAMES, MISS_DEG
from testbed.results.result import Result
from testbed.results.statistics import Tally
from testbed.results.summary import RunSummary
from testbed.text.terminal import printable


def wrapped(text: str, indent: int = 0) -> list[str]:
    """`text` made inert and wrapped, with `indent` spaces before every line but the first."""
    return textwrap.wrap(printable(text), 80, subsequent_indent=" " * indent)


def labelled(label: str, text: str) -> list[str]:
    """`text` wrapped in a column of its own, after an indented label."""
    return wrapped(f"  {label:<12} {text}", indent=15)


def _located(where: str, std_m: float | None, error_m: float | None) -> str:
    std = "" if std_m is None else f" +/- {length(std_m)}"
    error = "" if error_m is None else f", error {length(error_m)}"
    return f"({where}) m{std}{error}"


def result_lines(result: Result) -> list[str]:
    """One capture: its status, then a line for each thing that is known."""
    fix, score = result.fix, result.score
    snr = "" if fix.snr_db is None else f", SNR {fixed(fix.snr_db, 1)} dB"
    status = fix.status + ", from reflections" * fix.from_reflections
    lines = [f"capture {result.capture.index}: {status}{snr}, {rounded(fix.elapsed_ms, ' ms')}"]
    for entry in direction_entries(result) if is_about_direction(result) else ():
        lines += labelled(*entry)
    if fix.position_m is not None:
        text = _located(point(fix.position_m), fix.position_std_m, score.position_error_m)
        lines += labelled("position", text)
    if fix.rival_position_m is not None:
        lines += labelled("or", f"({point(fix.rival_position_m)}) m")
    lines += _velocity_lines(result)
    if fix.clock_offset_s is not None:
        lines += labelled("clock offset", f"{fixed(1e9 * fix.clock_offset_s, 2)} ns")
    if fix.orientations_deg:
        text = " or ".join(f"({a:.1f}, {b:.1f})" for a, b in fix.orientations_deg) + " deg"
        if score.orientation_error_deg is not None:
            text += f", error {angle(score.orientation_error_deg)}"
        lines += labelled("orientation", text)
    stds, errors = dict(enumerate(fix.scatterer_std_m)), score.scatterer_errors_m
    for i, scatterer_m in enumerate(fix.scatterers_m):
        text = _located(point(scatterer_m), stds.get(i), errors[i] if errors else None)
        lines += labelled(f"scatterer {i + 1}", text)
    lines += _reflection_lines(fix) + _track_lines(result)
    for warning in result.own_warnings:
        lines += labelled("warning", warning)
    return lines


def _velocity_lines(result: Result) -> list[str]:
    fix = result.fix
    if fix.velocity_m_s is None:
        return []
    text = f"({point(fix.velocity_m_s, 2)}) m/s"
    if fix.velocity_std_m_s is not None:
        text += f" +/- {rounded(fix.velocity_std_m_s, ' m/s')}"
    if (error_m_s := result.score.velocity_error_m_s) is not None:
        text += f", error {rounded(error_m_s, ' m/s')}"
    return labelled("velocity", text)


def _reflection_lines(fix: Fix) -> list[str]:
    if fix.position_m is None or not (others := unmapped(fix)):
        return []
    walls = [walls_name(image) for image in image_indices(fix) if image != DIRECT]
    text = str(len(others) - (fix.from_reflections and DIRECT in image_indices(fix)))
    if not fix.from_reflections and (level := level_db(fix, others[0])) is not None:
        which = "the strongest " if len(others) > 1 else ""
        side = "below" if level < 0 else "above"
        text += f", {which}{fixed(abs(level), 1)} dB {side} the direct path"
    lines = labelled("reflections", text)
    if walls:
        more = len(walls) - SHOWN_REFLECTIONS
        named = ", ".join(walls[:SHOWN_REFLECTIONS]) + f" and {more} more" * (more > 0)
        lines += labelled("by way of", named)
    return lines


def _track_lines(result: Result) -> list[str]:
    track, errors = result.track, result.track_score
    if track is None:
        return []
    if track.position_m is None:
        return labelled("track", track.state)
    motion = f"{track.state}, {speed(track.velocity_m_s)}"
    if track.orientation_deg is not None:
        motion += ", ({:.1f}, {:.1f}) deg".format(*track.orientation_deg)
        motion += " or its mirror" if track.rival_orientation_deg else ""
    if errors.orientation_error_deg is not None:
        motion += f", error {angle(errors.orientation_error_deg)}"
    place = _located(point(track.position_m), track.position_std_m, errors.position_error_m)
    return labelled("track", place) + labelled("", motion)


def summary_lines(summary: RunSummary, is_cut_short: bool = False) -> list[str]:
    """The whole run, with errors wherever the truth was known.

    A run that `is_cut_short` may have recorded more captures than it got to show.
    """
    if not summary.captures:
        return ["0 captures"]
    counts = ", ".join(f"{count} {status}" for status, count in summary.status_counts.items())
    noun = "capture" if summary.captures == 1 else "captures"
    noun += " shown" * is_cut_short
    counts += f"; {summary.from_reflections} from reflections" * (summary.from_reflections > 0)
    each = rounded(summary.elapsed_ms.mean, " ms")
    lines = wrapped(f"{summary.captures} {noun}: {counts}; mean estimation time {each}")
    entries = _summary_entries(summary)
    return lines + [line for label, text in entries if text for line in labelled(label, text)]


def _spread(errors: Tally, size: Callable[[float | None], str] = length) -> str:
    """Empty without errors."""
    return f"RMSE {size(errors.rms)}, worst {size(errors.largest)}" if errors.count else ""


def _summary_entries(summary: RunSummary) -> Iterator[tuple[str, str]]:
    """Labels with their texts, of which the empty ones are left out."""
    if summary.statuses["direction"]:
        for name, errors in zip(ANGLE_NAMES, summary.angles, strict=True):
            if errors.error.count:
                median = angle(errors.error.median)
                yield name, f"median error {median}, {_spread(errors.error, angle)}"
        parts = [f"{summary.rivals} with a rival"]
        if summary.direction.std.count:
            parts.insert(0, f"stated +/- {angle(summary.direction.std.median)}")
        if summary.direction.error.count:
            parts.append(f"{summary.unwarned_misses} with none and {MISS_DEG:g} deg off")
        yield "direction", "; ".join(parts)
    position = summary.position
    stated = f"stated +/- {length(position.std.rms)}" if position.std.count else ""
    yield "position", ", ".join(filter(None, (_spread(position.error), stated)))
    if 0 < summary.ok_error_m.count < position.error.count:
        yield "", f"ok fixes alone: {_spread(summary.ok_error_m)}"
    yield "velocity", _spread(summary.velocity_error_m_s, lambda each: rounded(each, " m/s"))
    yield "orientation", _spread(summary.orientation.error, angle)
    yield "scatterers", _spread(summary.scatterer_error_m)
    states = summary.track_states
    yield "track", ", ".join(f"{states[each]} {each}" for each in get_args(State) if states[each])
    yield "", _spread(summary.track_error_m)
    if summary.used_track_error_m.count:
        own, fixes = length(summary.used_track_error_m.rms), length(summary.used_fix_error_m.rms)
        yield "", f"while tracking: RMSE {own}, against the fixes' {fixes}"


def is_about_direction(result: Result) -> bool:
    """Whether the direction is the main result, and not a by-product of a position."""
    return result.fix.status == "direction" or result.capture.is_power


def each_angle(result: Result) -> list[tuple[str, float | None, float | None, float | None]]:
    """Its name, value, standard deviation and error."""
    if (found := result.fix.direction_deg) is None:
        return []
    stds, errors = result.fix.direction_std_deg, result.score.direction_error_deg
    return list(zip(ANGLE_NAMES, found, stds or (None, None), errors or (None, None), strict=True))


def direction_entries(result: Result) -> list[tuple[str, str]]:
    """A label and a text in ASCII for each angle, and for a rival."""
    entries = []
    for name, value, std, error in each_angle(result):
        text = "not seen" if value is None else f"{fixed(value, 2)} deg"
        text += "" if std is None else f" +/- {rounded(std)}"
        entries.append((name, text + ("" if error is None else f", error {error:+z.2f}")))
    if rival := result.fix.rival_direction_deg:
        entries.append(("or", angles(rival, " deg")))
    return entries
