"""Telling a scatterer's path from the MS's own.

With the direct ray blocked, the shortest path that is left passes for it. That gives an *NLoS fix*:
in the scatterer's direction from the surface, as far away as that whole path is long. NLoS fixes
fit their captures well and agree with each other, so only memory shows them up.

Without a known room, a run that starts blocked follows them until the first clear capture, whose
direct path is earlier and stronger. So does one in which a blockage reveals a scatterer that was
too weak to be seen before. In a known room most of them lie beyond the walls.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from estimator.direction import arrival
from estimator.fix import Fix, Path
from estimator.geometry import SPEED_OF_LIGHT_M_S, Layout, Real, vector
from estimator.model.rays import hop
from estimator.solve.chance import RARE_SIGMAS
from estimator.tracking.motion import GATE_CHI_SQUARE, chi_square
from estimator.tracking.scatterers import MappedScatterer, scatterers_of

# A lone path's direction is a little off where the model is, and where others hide in the noise.
# Set by judgement.
_MODEL_ERROR_RAD = 0.003
# A path is recognised by its strength if that is within this factor, in amplitude. That is 6 dB.
# Set by judgement.
_SAME_AMPLITUDE_RATIO = 2.0
# Its length may change by so many of the MS's usual steps, since the usual speed is known only
# within a factor of a few. Set by judgement.
_LENGTH_CHANGE_STEPS = 5


@dataclass(frozen=True, eq=False)
class Bearing:
    """A unit `direction` (3,) from the surface, with its `covariance` (3, 3) in rad²."""

    direction: Real
    covariance: Real

    @classmethod
    def of(cls, layout: Layout, point_m: Real, covariance_m2: Real) -> "Bearing":
        """The direction of a point (3,) with its covariance (3, 3)."""
        direction, distance_m = hop(layout.ris.position_m, vector(point_m))
        across = (np.eye(3) - np.outer(direction, direction)) / distance_m
        return cls(np.array(direction), across @ covariance_m2 @ across)

    def agrees_with(self, other: "Bearing") -> bool:
        """Whether `other` is the same direction, within the chi-square gate."""
        spread = self.covariance + other.covariance + _MODEL_ERROR_RAD**2 * np.eye(3)
        return chi_square(self.direction - other.direction, spread) < GATE_CHI_SQUARE


def first_bearing(layout: Layout, fix: Fix) -> Bearing:
    """Where the path that a fix takes for the direct one comes from.

    The path's own angles are used if it has them, since `ms.height_m` pulls an NLoS fix aside.
    """
    if fix.paths and (found := arrival(fix.paths[0])) and found[1] is not None:
        return Bearing(found[0], found[1])
    return Bearing.of(layout, np.array(fix.position_m), np.array(fix.position_covariance_m2))


def has_scatterer_along(
    layout: Layout, bearing: Bearing, scatterers: Iterable[MappedScatterer]
) -> bool:
    """Whether one of `scatterers` lies in that direction."""
    return any(
        bearing.agrees_with(Bearing.of(layout, each.position_m, each.covariance_m2))
        for each in scatterers
    )


def is_nlos(layout: Layout, fix: Fix, known: Iterable[MappedScatterer]) -> bool:
    """Whether a fix's first path comes from a `known` scatterer, which it does not show besides."""
    bearing = first_bearing(layout, fix)
    return has_scatterer_along(layout, bearing, known) and not has_scatterer_along(
        layout, bearing, scatterers_of(fix)
    )


def is_beyond_walls(layout: Layout, point_m: Real, covariance_m2: Real) -> bool:
    """Whether a point lies further outside a known room than its error and the walls' allow.

    Args:
        point_m, covariance_m2: (axes,) and (axes, axes), where the axes are x, y and perhaps z.
    """
    if layout.room is None:
        return False
    axes = len(point_m)
    beyond_m = (np.array(layout.room.corners_m)[:, :axes] - point_m) * [[1], [-1]]
    stds_m = np.sqrt(np.square(layout.room.stds_m)[:, :axes] + covariance_m2.diagonal())
    return bool((beyond_m > RARE_SIGMAS * stds_m).any())


@dataclass(frozen=True, eq=False)
class FirstPath:
    """The path that a fix takes for the direct one. A fix from reflections has none.

    Attributes:
        length_m, length_std_m: from the surface to the fix, which holds under any clock offset.
        strength: the magnitude of its gain; 0 if the fix states none.
    """

    bearing: Bearing
    length_m: float
    length_std_m: float
    strength: float

    @classmethod
    def of(cls, layout: Layout, fix: Fix) -> "FirstPath":
        """That of a `fix` with a position and a covariance."""
        assert fix.position_m is not None
        outward, length_m = hop(layout.ris.position_m, fix.position_m)
        variance_m2 = np.array(fix.position_covariance_m2) @ outward @ outward
        strength = abs(fix.paths[0].gain or 0.0) if fix.paths else 0.0
        return cls(first_bearing(layout, fix), length_m, math.sqrt(abs(variance_m2)), strength)

    def overtakes(self, before: "FirstPath", walked_m: float) -> bool:
        """Whether it is stronger than `before`, and earlier by more than a walk explains.

        No path is earlier than the direct one. So `before` was not direct, or the MS has jumped.

        Args:
            walked_m: how far the MS usually goes in the time between the two.
        """
        reach_m = _LENGTH_CHANGE_STEPS * walked_m
        reach_m += RARE_SIGMAS * math.hypot(self.length_std_m, before.length_std_m)
        return self.strength > before.strength > 0 and self.length_m < before.length_m - reach_m


class UnplacedPaths:
    """The last used fix's paths, for a surface that cannot place them, such as one of one row.

    They are known again by their length and their strength.
    """

    def __init__(self) -> None:
        self._direct = 0.0
        self._others: list[tuple[float, float]] = []

    def remember(self, fix: Fix) -> None:
        """Keep the unplaced paths of a `fix` that was used."""
        self._direct = abs(fix.paths[0].gain or 0.0) if fix.paths else 0.0
        self._others = [
            (path.delay_s * SPEED_OF_LIGHT_M_S, abs(path.gain))
            for path in fix.paths[1 + len(fix.scatterers_m) :]
            if path.delay_s is not None and path.gain and path.azimuth_rad is None
        ]

    def recognise(self, fix: Fix, step_m: float) -> bool:
        """Whether the fix's first path is one of them. That one is then followed.

        Args:
            step_m: how far the MS usually goes in the time since the capture before.
        """
        path = fix.paths[0] if fix.paths else Path()
        if path.delay_s is None or not path.gain or path.std is None or not self._direct:
            return False
        length_m, strength = path.delay_s * SPEED_OF_LIGHT_M_S, abs(path.gain)
        # Both lengths have about this error.
        std_m = math.sqrt(2) * SPEED_OF_LIGHT_M_S * (path.std.delay_s or 0.0)
        reach_m = _LENGTH_CHANGE_STEPS * step_m + RARE_SIGMAS * std_m
        for index, (before_m, before) in enumerate(self._others):
            change = abs(math.log(strength / before))
            limit = min(math.log(_SAME_AMPLITUDE_RATIO), abs(math.log(strength / self._direct)))
            if abs(length_m - before_m) < reach_m and change < limit:
                self._others[index] = length_m, strength
                return True
        return False
