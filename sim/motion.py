"""An MS that follows waypoints, and spells in which its direct ray is blocked.

Poses use real ``+ - * / sqrt`` and remainders alone, which give the same bits on every machine.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

from estimator.errors import EstimatorError
from estimator.geometry import Scene, Vector, along, dot
from sim import exact
from sim.impairments import require_decibels, require_finite

# Of an interval. A capture that falls on a jump is after it, however the sum of the legs rounds.
_ON_TIME = 1e-6

AT_REST = 0.0, 0.0, 0.0


@dataclass(frozen=True)
class Waypoint:
    """A pose on a route.

    Attributes:
        duration_s: of the leg that ends here. None goes at the route's speed, and 0 is a jump.
    """

    position_m: Vector
    orientation_deg: tuple[float, float] | None = None
    duration_s: float | None = None

    def __post_init__(self) -> None:
        require_finite(0, duration_s=self.duration_s)


@dataclass(frozen=True)
class Route:
    """Straight legs, along which the MS turns evenly: alpha the shorter way round.

    Attributes:
        interval_s: from one capture to the next. Capture 0 starts at the first waypoint.
        loop: a last leg leads back to the first waypoint. Otherwise the MS stops at the last.
    """

    waypoints: tuple[Waypoint, ...]
    interval_s: float
    speed_m_s: float = 1.0
    loop: bool = False

    def __post_init__(self) -> None:
        if not self.waypoints:
            raise EstimatorError("a route needs a waypoint")
        if not (0 < self.interval_s < math.inf and 0 < self.speed_m_s < math.inf):
            raise EstimatorError("a route's interval_s and speed_m_s must be above zero")

    @cached_property
    def _stops(self) -> tuple[Waypoint, ...]:
        return self.waypoints + self.waypoints[: self.loop]

    @cached_property
    def _arrivals_s(self) -> list[float]:
        durations_s = (
            _length_m(along(end.position_m, -1.0, start.position_m)) / self.speed_m_s
            if end.duration_s is None
            else end.duration_s
            for start, end in pairwise(self._stops)
        )
        return list(accumulate(durations_s, initial=0.0))

    def moved(self, scene: Scene, capture: int, later_s: float = 0.0) -> Scene:
        """`scene` with the MS where it is `later_s` after that capture's start."""
        start, end, passed_s, duration_s = self._leg(capture, later_s)
        position_m, orientation_deg = start.position_m, start.orientation_deg
        if (share := passed_s / duration_s) > 0:
            position_m = along(position_m, share, along(end.position_m, -1.0, position_m))
            if orientation_deg is not None and end.orientation_deg is not None:
                (alpha, beta), (to_alpha, to_beta) = orientation_deg, end.orientation_deg
                turn = math.remainder(to_alpha - alpha, 360.0)
                orientation_deg = alpha + share * turn, beta + share * (to_beta - beta)
        return replace(scene, position_m=position_m, orientation_deg=orientation_deg)

    def velocity_m_s(self, capture: int, later_s: float) -> Vector:
        """That of the leg which the MS is on, `later_s` after that capture's start."""
        start, end, _, duration_s = self._leg(capture, later_s)
        return along(AT_REST, 1 / duration_s, along(end.position_m, -1.0, start.position_m))

    def _leg(self, capture: int, later_s: float) -> tuple[Waypoint, Waypoint, float, float]:
        """Its two ends, the time since its start, and its duration. The last stop never ends."""
        arrivals_s, slack_s = self._arrivals_s, _ON_TIME * self.interval_s
        time_s = max(capture, 0) * self.interval_s + later_s
        if self.loop and arrivals_s[-1] > 0:
            time_s -= math.floor((time_s + slack_s) / arrivals_s[-1]) * arrivals_s[-1]
        leg = max(bisect_right(arrivals_s, time_s + slack_s) - 1, 0)
        start, start_s = self._stops[leg], arrivals_s[leg]
        if leg + 1 == len(arrivals_s) or arrivals_s[leg + 1] == start_s:
            return start, start, 0.0, math.inf
        return start, self._stops[leg + 1], time_s - start_s, arrivals_s[leg + 1] - start_s

    def clearances_m(self, point_m: Vector) -> Iterator[tuple[int, float]]:
        """For each leg that is walked, its first waypoint and how near it comes to a point."""
        for index, (start, end) in enumerate(pairwise(self._stops)):
            step = along(end.position_m, -1.0, start.position_m)
            if end.duration_s != 0 and dot(step, step) > 0:
                away = along(point_m, -1.0, start.position_m)
                share = min(max(dot(away, step) / dot(step, step), 0.0), 1.0)
                yield index, _length_m(along(away, -share, step))


def _length_m(step: Vector) -> float:
    return math.sqrt(dot(step, step))


@dataclass(frozen=True)
class Blockage:
    """Captures in which the ray from the MS to the surface loses `loss_db`; None is all of it."""

    first_capture: int
    captures: int
    loss_db: float | None = None

    def __post_init__(self) -> None:
        require_finite(0, first_capture=self.first_capture, loss_db=self.loss_db)
        require_finite(1, captures=self.captures)
        require_decibels(loss_db=self.loss_db)

    def factor(self, capture: int) -> float:
        """What it multiplies the ray's amplitude by."""
        if not 0 <= capture - self.first_capture < self.captures:
            return 1.0
        return 0.0 if self.loss_db is None else exact.amplitude(-self.loss_db)
