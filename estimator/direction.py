"""The MS's direction from the surface, as results give it.

Azimuth is 0 at the surface's normal and grows with the column index, which is ``atan2(y, x)`` under
the default mounting. Elevation is above the horizontal. Both refer to the surface as it was
planned, so that a calibration brings them nearer to the angles that a tape measure gives.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from estimator.fix import Angles, Fix, Path
from estimator.geometry import VERTICAL, Real, Ris, Vector, along, cross, dot, unit

# A surface within 6 degrees of the floor's plane has no level direction that is straight ahead.
_LEAST_LEVEL_PART = 0.1


def direction_axes(ris: Ris) -> Real:
    """(3, 3), for the planned surface `ris`: ahead, then as azimuth and as elevation grow."""
    return np.array(_axes(ris))


# Every fix passes here, so this module works on plain floats, which are quicker for three numbers.
@lru_cache(maxsize=8)
def _axes(ris: Ris) -> tuple[Vector, Vector, Vector]:
    ahead = along(ris.normal, -ris.normal[2], VERTICAL)
    if dot(ahead, ahead) < _LEAST_LEVEL_PART**2:
        return ris.normal, ris.right, ris.up
    side = unit(cross(VERTICAL, ahead))
    if dot(side, ris.right) < -_LEAST_LEVEL_PART:
        side = -side[0], -side[1], -side[2]
    return unit(ahead), side, VERTICAL


def _parts(axes: tuple[Vector, Vector, Vector], way_m: Iterable[float]) -> list[float]:
    x, y, z = map(float, way_m)
    return [dot(axis, (x, y, z)) for axis in axes]


def direction_deg(ris: Ris, way_m: Iterable[float]) -> tuple[float, float]:
    """(azimuth, elevation) of a vector `way_m` (3,) that starts at the planned surface `ris`.

    For a surface on the floor or the ceiling, elevation grows with the row index instead.
    """
    ahead, side, up = _parts(_axes(ris), way_m)
    return math.degrees(math.atan2(side, ahead)), math.degrees(
        math.atan2(up, math.hypot(ahead, side))
    )


def direction_way(ris: Ris, angles_deg: Angles) -> Real:
    """The unit vector (3,) whose `direction_deg(ris, ...)` is `angles_deg`; None counts as 0."""
    azimuth, elevation = (math.radians(each or 0.0) for each in angles_deg)
    level = math.cos(elevation)
    parts = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
    return np.array(parts) @ direction_axes(ris)


def direction_std_deg(
    ris: Ris, way_m: Iterable[float], covariance_m2: Iterable[Iterable[float]]
) -> tuple[float, float]:
    """The standard deviations of `direction_deg(ris, way_m)`, for `covariance_m2` (3, 3)."""
    axes = _axes(ris)
    ahead, side, up = _parts(axes, way_m)
    level = max(math.hypot(ahead, side), 1e-12)
    squared = level**2 + up**2
    by_azimuth = -side / level**2, ahead / level**2, 0.0
    by_elevation = -up * ahead / level / squared, -up * side / level / squared, level / squared

    def std_deg(slopes: Vector) -> float:
        x, y, z = (dot(slopes, column) for column in zip(*axes, strict=True))
        first, second, third = (x * a + y * b + z * c for a, b, c in covariance_m2)
        variance = x * first + y * second + z * third
        return min(math.degrees(math.sqrt(abs(variance))), 180.0)

    return std_deg(by_azimuth), std_deg(by_elevation)


def with_direction(fix: Fix, ris: Ris) -> Fix:
    """`fix` with the directions of its position and its rival, from the planned surface `ris`.

    Without a position, the strongest path's direction is given, if the frame shows it.
    """
    if fix.direction_deg is not None:
        return fix
    if fix.position_m is None:
        return _along_strongest_path(fix, ris)
    way_m = along(fix.position_m, -1.0, ris.position_m)
    stds: Angles | None = None
    if fix.position_covariance_m2 is not None:
        stds = direction_std_deg(ris, way_m, fix.position_covariance_m2)
    rival = fix.rival_position_m and direction_deg(
        ris, along(fix.rival_position_m, -1, ris.position_m)
    )
    found = direction_deg(ris, way_m)
    return replace(fix, direction_deg=found, direction_std_deg=stds, rival_direction_deg=rival)


def arrival(path: Path) -> tuple[Real, Real | None] | None:
    """The unit vector (3,) from the surface to a path's source, and its covariance (3, 3).

    None if the path has no angles, and no covariance if it has no `std` for them.
    """
    if path.zenith_rad is None or path.azimuth_rad is None:
        return None
    # A path's angles are those of the wave that arrives.
    level, drop = math.sin(path.zenith_rad), math.cos(path.zenith_rad)
    cosine, sine = math.cos(path.azimuth_rad), math.sin(path.azimuth_rad)
    way = -np.array([level * cosine, level * sine, drop])
    if path.std is None or path.std.elevation_rad is None or path.std.azimuth_rad is None:
        return way, None
    steps = np.array([[drop * cosine, drop * sine, -level], [-level * sine, level * cosine, 0]])
    steps *= [[path.std.elevation_rad], [path.std.azimuth_rad]]
    return way, steps.T @ steps


def _along_strongest_path(fix: Fix, ris: Ris) -> Fix:
    if not (found := arrival(max(fix.paths, key=lambda p: abs(p.gain or 0), default=Path()))):
        return fix
    way, covariance = found
    stds = None if covariance is None else direction_std_deg(ris, way, covariance)
    return replace(fix, direction_deg=direction_deg(ris, way), direction_std_deg=stds)
