"""The record of a capture, from which every summary, table and plot of a run is made."""

import math
import sys
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from drivers import Truth
from estimator.fix import Angles
from estimator.geometry import Ris
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.results.scoring import true_direction_deg
from testbed.results.statistics import Accuracy, norm

ANGLE_NAMES = "azimuth", "elevation"
# A direction further off than this lies in another beam of any but the smallest surface.
MISS_DEG = 10.0

Basis = Literal["twin", "truth", "fix", "reflections"]


class Bound(NamedTuple):
    """The least RMS errors of an unbiased estimator; None where they cannot be had.

    Attributes:
        basis: "twin": from the true scene, gains and noise. "truth": at the true position, from
            the fitted gains, scatterers and noise. "fix": likewise, at the fitted position.
            "reflections": from the fitted images, at the true position or else the fitted one.
        direction_deg: of (azimuth, elevation), for a twin's captures of power alone.
        veb_m_s: of the velocity, where the MS moves during a capture with slot times.
    """

    peb_m: float | None = None
    oeb_deg: float | None = None
    basis: Basis | None = None
    direction_deg: Angles = (None, None)
    veb_m_s: float | None = None


class Direction(NamedTuple):
    """How good a capture's direction is, as (azimuth, elevation) in degrees."""

    angles: tuple[Accuracy, ...]
    has_rival: bool
    true_azimuth_deg: float | None = None

    @property
    def is_lost(self) -> bool:
        return all(angle.is_lost for angle in self.angles)

    @property
    def error_deg(self) -> float | None:
        return norm(angle.error for angle in self.angles)

    @property
    def has_truth(self) -> bool:
        return self.is_lost or self.error_deg is not None

    @property
    def is_unwarned_miss(self) -> bool:
        """Over `MISS_DEG` off, with no rival to warn of that."""
        return not self.has_rival and (self.error_deg or 0.0) > MISS_DEG


@dataclass(frozen=True)
class CaptureRecord:
    """A capture without its snapshots: its fix, stored or just estimated, its truth and its bound.

    Attributes:
        json: the fix's JSON object. A stored one comes from a file, and may hold anything.
        truth: empty where it is unknown or was withdrawn.
        planned: the surface to which directions refer.
        is_power: the capture holds power alone.
        started_s, ended_s: Unix time; None for data measured elsewhere.
    """

    json: dict[str, Any]
    truth: Truth = field(default_factory=Truth)
    bound: Bound = field(default_factory=Bound)
    planned: Ris | None = None
    is_power: bool = False
    started_s: float | None = None
    ended_s: float | None = None

    @classmethod
    def stored(
        cls, json: dict[str, Any], capture: Capture, planned: Ris | None, bound: Bound | None = None
    ) -> "CaptureRecord":
        truth, times_s = capture.truth or Truth(), (capture.started_s, capture.ended_s)
        return cls(json, truth, bound or Bound(), planned, capture.is_power, *times_s)

    @classmethod
    def of(cls, result: Result, bound: Bound | None = None) -> "CaptureRecord":
        planned = result.planned or result.layout.ris
        return cls.stored(result.to_dict(), result.capture, planned, bound)

    def at(self, *steps: str | int) -> Any:
        """The value at these keys and indices of `json`; None if there is none."""
        value: Any = self.json
        try:
            for step in steps:
                value = value[step]
        except (LookupError, TypeError):
            return None
        return value

    def number(self, *steps: str | int, least: float = 0.0) -> float | None:
        """The same, if it is a finite number of at least `least`."""
        value = self.at(*steps)
        is_sound = (
            isinstance(value, int | float) and least <= value and abs(value) <= sys.float_info.max
        )
        return float(value) if is_sound else None

    def items(self, *steps: str | int) -> list[Any]:
        """The same, if it is a list, and otherwise an empty one."""
        return value if isinstance(value := self.at(*steps), list) else []

    @property
    def status(self) -> str:
        return str(self.at("status"))

    @property
    def is_lost(self) -> bool:
        """Whether it gives neither a position nor, in its place, a direction."""
        return not self.at("position_m") and self.status != "direction"

    @property
    def doubts(self) -> dict[str, str]:
        """The messages by code. Older recordings have only a suspect fix's warnings."""
        if "doubts" not in self.json and self.status == "suspect":
            return {"unspecified": " ".join(map(str, self.items("warnings")))}
        listed = (each for each in self.items("doubts") if isinstance(each, dict))
        return {str(each.get("code")): str(each.get("message")) for each in listed}

    def position(self, *of: Literal["track"]) -> Accuracy:
        """In metres: the fix's, or the track's."""
        error_m, std_m = self.number(*of, "position_error_m"), self.number(*of, "position_std_m")
        return _scored(self.truth.position_m, error_m, std_m, self.bound.peb_m)

    def orientation(self, *of: Literal["track"]) -> Accuracy:
        """In degrees, over alpha and beta: the fix's, or the track's."""
        stds = (*of, "orientation_std_deg") if of else ("orientation_std_deg", 0)
        std_deg = norm(self.number(*stds, angle) for angle in (0, 1))
        error_deg = self.number(*of, "orientation_error_deg")
        return _scored(self.truth.orientation_deg, error_deg, std_deg, self.bound.oeb_deg)

    def velocity(self, *of: Literal["track"]) -> Accuracy:
        """In metres a second: the fix's, or the track's. A still MS's fix needs none."""
        error_m_s, std_m_s = (self.number(*of, f"velocity_{key}_m_s") for key in ("error", "std"))
        true = self.truth.velocity_m_s
        scored = _scored(true, error_m_s, std_m_s, self.bound.veb_m_s)
        return scored if true and any(true) else scored._replace(is_lost=False)

    @property
    def true_direction_deg(self) -> Angles:
        return true_direction_deg(self.truth, self.planned) or (None, None)

    @property
    def direction(self) -> Direction:
        """Lost only without either angle: a surface of one row never sees the elevation."""
        errors = [self.number("direction_error_deg", angle, least=-360) for angle in (0, 1)]
        true = self.truth.position_m or self.truth.direction_deg
        is_lost = bool(true) and norm(errors) is None
        angles = tuple(
            Accuracy(error if true else None, self.number("direction_std_deg", at), bound, is_lost)
            for at, (error, bound) in enumerate(zip(errors, self.bound.direction_deg, strict=True))
        )
        has_rival = bool(self.items("rival_direction_deg"))
        true_deg, found_deg = (
            self.true_direction_deg[0],
            self.number("direction_deg", 0, least=-360),
        )
        if true_deg is None and found_deg is not None and errors[0] is not None:
            true_deg = math.remainder(found_deg - errors[0], 360.0)  # the config is unreadable
        return Direction(angles, has_rival, true_deg)


def _scored(true: object, error: float | None, std: float | None, bound: float | None) -> Accuracy:
    return Accuracy(error if true else None, std, bound, bool(true) and error is None)
