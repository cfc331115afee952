"""Giving a recording's captures their truth from a motion-capture system, matched by time.

A capture's time is `Capture.middle_s`. Its truth is interpolated linearly between the two frames
around that time. A capture with slot times also gets its mean velocity.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from drivers import Truth
from estimator import Fix
from estimator.geometry import Real, Ris, array_axis, orientation_of, vector
from testbed.config import config_from_dict
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.bearings import planned_ris
from testbed.formats.mocap import Trajectory, read_trajectory
from testbed.formats.output import refuse_same_file, staged
from testbed.formats.places import doubts
from testbed.results.capture import Capture, mean_velocity_m_s
from testbed.results.result import strict_json
from testbed.results.scoring import score
from testbed.store.recording import End, Event, Recording, RecordingWriter, StoredFix
from testbed.store.recording.records import WITHDRAWN

# In usual frame intervals. Time stamps that jitter stay below it, and two missing lines do not.
_LONGEST_STEP = 2.5
# Well above a tracker's own jitter, and a fifth of a wavelength at 6 GHz.
_NOTABLE_MOTION_M = 0.01


@dataclass(frozen=True)
class Alignment:
    """How a tracker's clock and axes relate to the recording's. `ristb truth` documents each."""

    offset_s: float | None = None
    max_gap_s: float | None = None
    axes: str | None = None
    origin_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    body: str | None = None
    array_axis: str | None = None


class _Poses:
    """A trajectory in the room, on the recording's clock. `zero_s` is added to its times."""

    def __init__(self, take: Trajectory, alignment: Alignment, zero_s: float) -> None:
        to_room = _to_room(alignment.axes or "x,y,z")
        self.frames = np.flatnonzero(np.isfinite(take.positions_m).all(axis=1))
        self.span_s = take.times_s[0] + zero_s, take.times_s[-1] + zero_s
        self._times_s = take.times_s[self.frames] + zero_s
        self.positions_m = take.positions_m[self.frames] @ to_room.T + alignment.origin_m
        self._take, self._to_room, self._max_gap_s = take, to_room, alignment.max_gap_s
        self._array = None if alignment.array_axis is None else _direction(alignment.array_axis)
        steps_s = np.diff(np.unique(take.times_s))
        self._usual_step_s = float(np.median(steps_s)) if steps_s.size else 0.0

    def at(self, time_s: float, duration_s: float) -> Truth | None:
        """With the velocity over `duration_s` around it. None in a gap, and outside the take."""
        after = int(np.searchsorted(self._times_s, time_s))
        if after == len(self._times_s):
            return None
        before, share = after, 0.0
        if self._times_s[after] != time_s:
            before = after - 1
            if before < 0 or self._is_gap(before, after):
                return None
            share = (time_s - self._times_s[before]) / (
                self._times_s[after] - self._times_s[before]
            )
        weights = np.array([1 - share, share])
        axis = weights @ [self._array_axis(self.frames[each]) for each in (before, after)]
        span_s = time_s - duration_s / 2, time_s + duration_s / 2
        return Truth(
            vector(weights @ self.positions_m[[before, after]]),
            orientation_of(vector(axis)) if np.isfinite(axis).all() and axis.any() else None,
            velocity_m_s=mean_velocity_m_s(self._times_s, self.positions_m, *span_s),
        )

    def motion_m(self, from_s: float, to_s: float) -> float:
        """The diagonal of the box that holds the frames of that time."""
        first, last = np.searchsorted(self._times_s, [from_s, to_s])
        return math.hypot(*np.ptp(self.positions_m[first:last], axis=0)) if last > first else 0.0

    def _is_gap(self, before: int, after: int) -> bool:
        step_s = self._times_s[after] - self._times_s[before]
        if self._max_gap_s is not None:
            return bool(step_s > self._max_gap_s)
        is_dropped = self.frames[after] - self.frames[before] > 1
        return bool(is_dropped or step_s > _LONGEST_STEP * self._usual_step_s)

    def _array_axis(self, frame: int) -> Real:
        """(3,) in the room, NaN if unknown. Unlike angles, it can be interpolated past 360."""
        take = self._take
        if take.quaternions is None or self._array is None:
            return np.array(array_axis(tuple(take.angles_deg[frame])))
        u, w, a = take.quaternions[frame, :3], take.quaternions[frame, 3], self._array
        # q a q*, which is the turned vector times |q|^2.
        return np.asarray(
            self._to_room @ ((w * w - u @ u) * a + 2 * (u @ a) * u + 2 * w * np.cross(u, a))
        )


def add_truth(
    source: Path,
    track: Path,
    out: Path,
    alignment: Alignment,
    force: bool,
    notify: Callable[[str], None],
) -> str:
    """Write a copy of `source` whose only truth is that of `track`. Returns what was matched."""
    recording = Recording(source, notify)
    config = config_from_dict(recording.header.config, str(source))
    refuse_same_file(track, out)
    times_s, slots_s = {}, {}
    for each in Recording(source).captures():
        times_s[each.index] = each.started_s, each.ended_s
        if each.middle_s is not None:
            slots_s[each.index] = each.middle_s, each.duration_s
    spans_s = {k: (a, a if b is None else b) for k, (a, b) in times_s.items() if a is not None}
    if not spans_s:
        raise InputError(
            f"{source} has no capture with a time. Give an import its truth with "
            "`ristb import --truth`."
        )
    began_s, ended_s = min(spans_s.values())[0], max(spans_s.values())[1]
    take = read_trajectory(track, config, began_s, alignment.body, notify)
    if not take.is_dated and alignment.offset_s is None:
        raise InputError(
            f"{track} does not say when it began. Give --offset-s: the seconds from the start of "
            f"the first capture, {_date(began_s)}, to the file's time 0. They are negative if the "
            "tracker started first."
        )
    poses = _Poses(take, alignment, (alignment.offset_s or 0.0) + began_s * (not take.is_dated))
    truths = {index: poses.at(*timing) for index, timing in slots_s.items()}
    matched = sum(truth is not None for truth in truths.values())
    first_s, last_s = poses.span_s
    gaps = sum(not truths[k] and first_s <= at_s <= last_s for k, (at_s, _) in slots_s.items())
    missed = f"{gaps:,} in gaps and {len(times_s) - matched - gaps:,} outside its time"
    if not matched:
        raise InputError(
            f"{track} matches no capture: {missed}. It goes from {_date(first_s)} to "
            f"{_date(last_s)}, and the captures from {_date(began_s)} to "
            f"{_date(ended_s)}. Check --offset-s, the time zone, and --max-gap-s."
        )
    with staged(out, source, force) as draft:
        _copy(recording, draft, truths, track.name, planned_ris(config))
    places = np.array(
        [[*t.position_m, np.nan, np.nan] for t in truths.values() if t and t.position_m]
    )
    for doubt in doubts(places, config):
        notify(f"{track}: {doubt}. Check the units.")
    if behind := int(((places[:, :3] - config.ris.position_m) @ config.ris.normal <= 0).sum()):
        notify(f"{behind:,} positions lie behind the surface. Check --axes and --origin-m.")
    if take.is_motive and alignment.axes is None:
        notify("Motive's y axis points up by default. If it did here, add --axes x,-z,y.")
    if alignment.array_axis is not None and take.quaternions is None:
        notify(f"{track} has no quaternions (qx, qy, qz, qw), so --array-axis is not used.")
    elif alignment.array_axis is None and take.quaternions is not None and config.ms.antennas > 1:
        notify("For a true orientation, add --array-axis: the body's axis that the array lies on.")
    # With slot times the estimator allows for the motion.
    motions_m = (poses.motion_m(*spans_s[k]) for k, (_, took_s) in slots_s.items() if not took_s)
    if (motion_m := max(motions_m, default=0.0)) > _NOTABLE_MOTION_M:
        notify(f"The MS moved by up to {1e3 * motion_m:,.0f} mm within one capture.")
    return f"{matched:,} of {len(times_s):,} captures have a truth from {track}" + (
        f"; none for {missed}." if matched < len(times_s) else "."
    )


def _copy(
    recording: Recording, out: Path, truths: dict[int, Truth | None], origin: str, planned: Ris
) -> None:
    header = replace(recording.header, source=f"{recording.header.source}; truth from {origin}")
    end = End("interrupted", "the original has no end record", 0.0)
    with RecordingWriter(out, header, force=True, sync=False) as writer:
        for record in recording.records():
            match record:
                case Capture():
                    writer.write_capture(replace(record, truth=truths.get(record.index)))
                case StoredFix():
                    truth = truths.get(record.capture)
                    writer.write_fix(record.capture, _rescored(record.result, truth, planned))
                # A withdrawal was of the position that is now replaced.
                case Event() if record.kind != WITHDRAWN:
                    writer.write_event(record.kind, record.message, record.capture, record.time_s)
                case End():
                    end = record
        if end.outcome != "completed":
            writer.end("failed" if end.outcome == "failed" else "interrupted", end.message)


def _rescored(stored: dict[str, Any], truth: Truth | None, planned: Ris) -> dict[str, Any]:
    """A stored fix, with its errors and its track's against `truth`."""

    def scored(estimate: dict[str, Any], orientations: list[Any], *keys: str) -> dict[str, Any]:
        fix = Fix(
            "ok",
            estimate.get("position_m") or None,
            orientations_deg=tuple(filter(None, orientations)),
            direction_deg=estimate.get("direction_deg") or None,
            velocity_m_s=estimate.get("velocity_m_s") or None,
        )
        errors = vars(score(fix, truth, planned))
        return estimate | {
            k: errors[k] for k in ("position_error_m", "orientation_error_deg", *keys)
        }

    keys = ["scatterer_errors_m"] + ["direction_error_deg"] * bool(stored.get("direction_deg"))
    keys += ["velocity_error_m_s"] * bool(stored.get("velocity_m_s"))
    result = scored(stored, stored.get("orientations_deg") or [], *keys)
    if track := stored.get("track"):
        scatterers = [each | {"position_error_m": None} for each in track.get("scatterers", ())]
        result["track"] = scored(track, [track.get("orientation_deg")]) | {"scatterers": scatterers}
    return dict(strict_json(result))


def _direction(name: str) -> Real:
    if not (found := re.fullmatch(r"([-+]?)([xyz])", name.strip().lower())):
        raise InputError(f"{quoted(name)} is no axis. Give x, y or z, perhaps with a minus sign.")
    return np.asarray(np.eye(3)["xyz".index(found[2])] * (-1 if found[1] == "-" else 1))


def _to_room(axes: str) -> Real:
    """(3, 3), from the tracker's axes that are the room's x, y and z."""
    rows = np.array([_direction(name) for name in re.split(r"[,;\s]+", axes.strip())])
    if len(rows) != 3 or not abs(rows).any(axis=0).all():
        raise InputError(
            f"--axes must name x, y and z once each, as in x,-z,y; not {quoted(axes)}."
        )
    return rows


def _date(time_s: float) -> str:
    try:
        return datetime.fromtimestamp(time_s, UTC).astimezone().isoformat(" ", "milliseconds")
    except (ValueError, OverflowError, OSError):
        return f"Unix time {time_s:g}"
