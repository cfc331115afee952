"""A capture with its fix, and their JSON form.

To add a JSON key, add it to one of the tables here and run `python docs/generate.py`.
"""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from estimator import Fix, Layout, Path
from estimator.fix import Angles, PathStd, root_sum_square
from estimator.geometry import Ris
from estimator.tracking.track import Track
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.scoring import Score, score, score_track, true_direction_deg

Lacking = Literal["all", "mounting", "delay"]


@dataclass(frozen=True, eq=False)
class Result:
    """What `run` and `replay` give for each capture, with the `layout` that the fix assumes.

    Attributes:
        track: None unless the config has a [track] section or adaptive frames.
        is_uncalibrated: from a real bench or an import that has no calibration. The last of the
            fix's warnings then says so.
        planned: the surface as the config has it, to which directions refer. None stands for the
            layout's, which a calibration may have turned.
        lacking: with `is_uncalibrated`, what is unknown: "all", the "mounting", which is all that
            power alone needs, or the "delay", under a calibration that was made from power.
        config, calibration: what it was estimated under, for the plots.
    """

    capture: Capture
    fix: Fix
    layout: Layout
    track: Track | None = None
    is_uncalibrated: bool = False
    planned: Ris | None = None
    lacking: Lacking = "all"
    config: Config | None = field(default=None, repr=False)
    calibration: Any = field(default=None, repr=False)

    @property
    def own_warnings(self) -> tuple[str, ...]:
        """The fix's warnings about this capture alone, and not about the bench."""
        return self.fix.warnings[:-1] if self.is_uncalibrated else self.fix.warnings

    @cached_property
    def score(self) -> Score:
        """The fix's errors, as far as the capture's truth is known."""
        return score(self.fix, self.capture.truth, self.planned or self.layout.ris)

    @property
    def true_direction_deg(self) -> Angles | None:
        """(azimuth, elevation) of the capture's true position, as `Fix.direction_deg` counts."""
        return true_direction_deg(self.capture.truth, self.planned or self.layout.ris)

    @cached_property
    def track_score(self) -> Score:
        """The track's errors, likewise."""
        return score_track(self.track, self.capture.truth)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints and that a recording stores.

        Only "elapsed_ms" may differ between a run and its replay, so no other time belongs here.
        """
        return strict_json(json_object(FIX_KEYS, self.fix, self))


Results = Generator[Result, None, None]


class Key(NamedTuple):
    """One key of a JSON object: its meaning, as the manual gives it, and how to get its value.

    Without a `value`, it is the first source's attribute of the same name.
    """

    meaning: str
    value: Callable[..., object] | None = None


def json_object(keys: Mapping[str, Key], *sources: object) -> dict[str, Any]:
    """Each key with the value that it takes from `sources`."""
    return {
        name: key.value(*sources) if key.value else getattr(sources[0], name)
        for name, key in keys.items()
    }


FIX_KEYS: dict[str, Key] = {
    "capture": Key("The index, from 0.", lambda _, result: result.capture.index),
    "status": Key(
        '`"ok"`; `"suspect"`, where a position is given and `doubts` says why to doubt it; '
        '`"no_fix"`; or `"direction"`, where power alone gives a direction and no position.'
    ),
    "position_m": Key("`[x, y, z]`; of an MS that moves, at the mean of the slots' times."),
    "position_std_m": Key("Its root-sum-square standard deviation."),
    "position_covariance_m2": Key("Its 3 x 3 covariance."),
    "velocity_m_s": Key(
        "`[x, y, z]`, from this capture alone; `null` unless it has slot times and shows motion."
    ),
    "velocity_std_m_s": Key("Its root-sum-square standard deviation."),
    "velocity_covariance_m2_s2": Key("Its 3 x 3 covariance."),
    "orientations_deg": Key("Every `[alpha, beta]` that fits, best first: none, one or two."),
    "orientation_std_deg": Key("The standard deviations of alpha and beta, for each of them."),
    "scatterers_m": Key("Each scatterer's `[x, y, z]`."),
    "scatterer_std_m": Key("Each scatterer's root-sum-square standard deviation."),
    "scatterer_covariances_m2": Key("Each scatterer's 3 x 3 covariance."),
    "rival_position_m": Key("Another position that fits nearly as well."),
    "direction_deg": Key(
        "`[azimuth, elevation]` of the MS from the surface as the config has it. Azimuth is 0 at "
        "the normal and grows with the column index; elevation is above the horizontal. An angle "
        "that the profiles cannot see is `null`."
    ),
    "direction_std_deg": Key("The standard deviation of each."),
    "rival_direction_deg": Key(
        "Another direction that fits nearly as well, such as a one-bit surface's mirror beam."
    ),
    "from_reflections": Key(
        "Whether the position comes from the walls' reflections, since the direct path is blocked "
        "or weak; only with a `[room]`. The first of `paths` is then the strongest of them."
    ),
    "clock_offset_s": Key(
        'By how much every path seems late; only under `estimator.clock = "unknown"`.'
    ),
    "paths": Key(
        "The direct path, one for each scatterer, then any left unmapped, such as a room's "
        "reflections.",
        lambda fix, _: [path_to_dict(path) for path in fix.paths],
    ),
    "snr_db": Key("The SNR, as estimated from the capture."),
    "position_error_m": Key(
        "The distance from the true position.", lambda _, result: result.score.position_error_m
    ),
    "velocity_error_m_s": Key(
        "The length of `velocity_m_s` less the true velocity.",
        lambda _, result: result.score.velocity_error_m_s,
    ),
    "direction_error_deg": Key(
        "`direction_deg` less the true position's `[azimuth, elevation]`, with signs.",
        lambda _, result: result.score.direction_error_deg,
    ),
    "orientation_error_deg": Key(
        "The root-sum-square error of alpha and beta, for the nearest of `orientations_deg`.",
        lambda _, result: result.score.orientation_error_deg,
    ),
    "scatterer_errors_m": Key(
        "For each of `scatterers_m`, the distance to the true scatterer that is paired with it, "
        "one to one.",
        lambda _, result: result.score.scatterer_errors_m,
    ),
    "track": Key(
        "The track at this capture, if the config has a `[track]` section or adaptive frames.",
        lambda _, result: (
            result.track and json_object(TRACK_KEYS, result.track, result.track_score)
        ),
    ),
    "doubts": Key(
        "Why the fix is `suspect` or `no_fix`, or why a direction may be wrong: a list of objects "
        "with a `code`, which never changes, and a `message`, whose words may. The fixes stored in "
        "older recordings lack this key.",
        lambda fix, _: [asdict(doubt) for doubt in fix.doubts],
    ),
    "warnings": Key(
        "A list of sentences: the doubts' messages, and other notes. On a real bench or an import "
        "without a calibration, the last says so, whatever the status."
    ),
    "elapsed_ms": Key("The estimator's time for this capture."),
}
"""`run --json` and `replay --json` print one strict JSON object per capture, and flush it at once.
What is unknown is `null` or an empty list. A replay of several files adds the key `recording`, with
the file as it was named."""

PATH_KEYS: dict[str, Key] = {
    "delay_s": Key("From the MS over the surface to the BS."),
    "aod_deg": Key(
        "The departure angle at the MS, from the array's broadside towards its axis.",
        lambda path, _: degrees(path.aod_rad),
    ),
    "elevation_deg": Key(
        "The zenith angle, from +z, of the wave vector that arrives at the surface.",
        lambda path, _: degrees(path.elevation_rad),
    ),
    "azimuth_deg": Key(
        "Of that wave vector, from +x towards +y.", lambda path, _: degrees(path.azimuth_rad)
    ),
    "gain": Key(
        "`[real, imaginary]`, between the arrays' centres at the carrier, in the snapshots' unit.",
        lambda _, gain: gain,
    ),
}
"""Each of a fix's `paths` has these keys, and under `std` their standard deviations by the same
names. With a `[room]`, `tile` is the path's image-source index: by how many rooms its image of the
MS lies shifted along x, y and z. It is `[0, 0, 0]` for the direct path, and otherwise `null` where
a path fits no wall."""

TRACK_KEYS: dict[str, Key] = {
    "state": Key(
        '`"tracking"`: this capture\'s fix was used. `"coasting"`: it was missing or refused, '
        'and the pose is a prediction. `"lost"`: there is no pose.'
    ),
    "blocked": Key(
        "Whether the direct path seems blocked: this capture's fix came from reflections, or took "
        "a reflection for the direct path. Such an NLoS fix is then `suspect`, with a warning; "
        "nothing else in a fix depends on the track."
    ),
    "position_m": Key("`[x, y, z]`; `null` when lost."),
    "position_std_m": Key("Its root-sum-square standard deviation."),
    "position_covariance_m2": Key("Its 3 x 3 covariance."),
    "velocity_m_s": Key("`[x, y, z]`."),
    "orientation_deg": Key("`[alpha, beta]` of the orientation that is carried forward."),
    "orientation_std_deg": Key("The standard deviations of that alpha and beta."),
    "rival_orientation_deg": Key(
        "The other orientation, for as long as the motion has not told the two apart."
    ),
    "scatterers": Key(
        "The scatterers that the track has mapped.",
        lambda track, errors: _tracked_scatterers(track, errors),
    ),
    "position_error_m": Key(
        "The distance from the true position.", lambda _, errors: errors.position_error_m
    ),
    "orientation_error_deg": Key(
        "The root-sum-square error of alpha and beta. A wrong choice of the two counts in full.",
        lambda _, errors: errors.orientation_error_deg,
    ),
}
"""A fix's `track` is the estimate from all fixes so far. In Python it is `result.track`, with its
errors in `result.track_score`."""

TRACKED_SCATTERER_KEYS: dict[str, Key] = {
    "id": Key("A number that stays with it from capture to capture."),
    "position_m": Key("`[x, y, z]`."),
    "position_std_m": Key(
        "Its root-sum-square standard deviation.",
        lambda scatterer, _: root_sum_square(scatterer.position_covariance_m2),
    ),
    "position_error_m": Key(
        "The distance to the true scatterer that is paired with it.", lambda _, error_m: error_m
    ),
}
"""Each of a track's `scatterers` has these keys."""


def _tracked_scatterers(track: Track, errors: Score) -> list[dict[str, Any]]:
    errors_m = dict(enumerate(errors.scatterer_errors_m or ()))
    return [
        json_object(TRACKED_SCATTERER_KEYS, scatterer, errors_m.get(index))
        for index, scatterer in enumerate(track.scatterers)
    ]


def degrees(angle_rad: float | None) -> float | None:
    return None if angle_rad is None else math.degrees(angle_rad)


def path_to_dict(path: Path) -> dict[str, Any]:
    """A path's parameters, and under "std" their standard deviations. A gain is [real, imag]."""
    std = path.std or PathStd(None, None, None, None, None, None)
    gain = None if path.gain is None else [path.gain.real, path.gain.imag]
    gain_std = None if std.gain_real is None else [std.gain_real, std.gain_imag]
    stds = json_object(PATH_KEYS, std, gain_std)
    return json_object(PATH_KEYS, path, gain) | {"std": stds, "tile": path.tile}


def strict_json(value: Any) -> Any:
    """`value` as JSON would give it back: lists for tuples, and None for what JSON lacks."""
    if isinstance(value, dict):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value if isinstance(value, str | int) else None
