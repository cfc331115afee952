"""How captures become fixes and a track: the sections [estimator], [room] and [track]."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, field_validator

from estimator.geometry import TAPE_STD_M, Room
from estimator.model.options import MAX_SCATTERERS, Options
from estimator.tracking.settings import Settings
from testbed.config.keys import (
    Angle,
    Clock,
    Frequency,
    Point,
    Section,
    Speed,
    WallStd,
    Wavefront,
    names_a_class,
)
from testbed.config.scopes import EVERYWHERE, FIT, MODEL, TRACK, UNKNOWNS

BUILT_IN = "robust", "paper"
# In one study. Its figures have a style for each.
MAX_METHODS = 8


def method_name(text: str, key: str, choices: Sequence[str] = BUILT_IN) -> str:
    """One of `choices` in lower case, or a class as it is spelt; a `ValueError` about `key`."""
    if names_a_class(name := text.strip()):
        return name
    if name.lower() in choices:
        return name.lower()
    listed = ", ".join(f'"{choice}"' for choice in choices)
    raise ValueError(
        f'{key} must be {listed}, or your own class as "file.py:Class" or "module:Class", '
        f"not {name[:80]!r}"
    )


def study_methods(text: str) -> tuple[str, ...]:
    """The methods in a list with commas, each once, and "both" spelt out."""
    names = [method_name(each, "study.method", (*BUILT_IN, "both")) for each in text.split(",")]
    methods = dict.fromkeys(m for name in names for m in (BUILT_IN if name == "both" else [name]))
    if len(methods) > MAX_METHODS:
        raise ValueError(f"study.method names {len(methods)} methods; the limit is {MAX_METHODS}")
    return tuple(methods)


class EstimatorSection(Section):
    """How a capture becomes a fix. The keys are the arguments of `estimator.Options`."""

    method: Annotated[str, FIT] = "robust"
    """`"robust"` is ristb's own method, and `"paper"` the published one. `"file.py:Class"` or
    `"module:Class"` is your own, which of the other keys only `band_hz` affects."""
    scatterers: Annotated[Literal["auto"] | Annotated[int, Field(ge=0, le=MAX_SCATTERERS)], FIT] = (
        "auto"
    )
    """`"robust"` finds their number itself, and takes a count as the most to report. `"paper"`
    takes `"auto"` as 1."""
    false_alarm_rate: Annotated[float, Field(gt=0, le=0.5), FIT] = Options.false_alarm_rate
    """How often, per capture, `"robust"` may take a noise peak for a path. A higher rate finds
    weaker paths."""
    orientation_prior_deg: Annotated[tuple[Angle, Angle] | None, FIT] = None
    """`[alpha, beta]` near the truth. Of two orientations that fit, the nearer one comes first."""
    wavefront: Annotated[Wavefront, UNKNOWNS] = "plane"
    """`"plane"`: the paper's narrow-band plane waves. `"spherical"`: exact distances on both hops,
    per element and frequency. `ristb bounds` says what `"plane"` costs."""
    background: Annotated[Literal["none", "static"], UNKNOWNS] = "none"
    """`"static"` removes whatever does not change with the profile, such as leakage or clutter.
    With several MS antennas, pilots must then repeat across profiles. `[frame]` makes them so; an
    imported frame without that is refused."""
    clock: Annotated[Clock, UNKNOWNS] = "synchronised"
    """`"unknown"`: each capture's delays share an unknown offset, which is estimated from
    scatterers or the wavefront's curvature and given as `clock_offset_s`. For a constant offset,
    calibrate instead."""
    band_hz: Annotated[tuple[Frequency, Frequency] | None, MODEL] = None
    """`[lowest, highest]`: use only the frequencies in this range. Default: all."""

    @property
    def is_own(self) -> bool:
        """Whether the method is a user's class."""
        return self.method not in BUILT_IN

    @field_validator("method")
    @classmethod
    def _names_a_method(cls, method: str) -> str:
        return method_name(method, "estimator.method")


class KnownRoomSection(Section):
    """A box-shaped room, as the estimator may assume it.

    The MS is then located from the walls' reflections where the direct path is blocked, and a
    position outside the room is never `ok`. The `robust` method uses it, if delays give ranges.
    """

    corners_m: tuple[Point, Point]
    """Two opposite corners, in any order and in the same coordinates as the surface. The walls are
    at right angles to the axes."""
    wall_std_m: WallStd = TAPE_STD_M
    """How well each wall's place is known, as a standard deviation. A calibration refines both."""

    def room(self) -> Room:
        stds_m = self.wall_std_m, self.wall_std_m, self.wall_std_m
        return Room(self.corners_m, (stds_m, stds_m))


class TrackSection(Section):
    """The filter over the fixes, which this section turns on.

    If the track often coasts on good fixes, the MS moves further between captures than these keys
    say.
    """

    interval_s: Annotated[float, Field(ge=1e-6, le=1e5), EVERYWHERE] = Settings.interval_s
    """From one capture to the next, where their slot times do not tell it: if they have none, or
    each capture's start anew. The twin's walk keeps this time."""
    speed_m_s: Annotated[Speed, TRACK] = Settings.speed_m_s
    """The MS's usual speed, within a factor of a few. It scales the motion that the
    filter expects."""
    coast_captures: Annotated[int, Field(ge=0, le=10_000), TRACK] = Settings.coast_captures
    """With more than this many unused fixes in a row, the MS is lost."""
