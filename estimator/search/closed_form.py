"""Position, scatterers and orientation in closed form, from rays (see `estimator.model.rays`)."""

import math
from collections.abc import Sequence

from estimator.geometry import VERTICAL, Layout, Vector, along, cross, dot, unit
from estimator.model.rays import hop, source_direction

# Below this, the 1-D form for a scatterer more than triples the error in its numerator.
_SMALL_DIVISOR = 0.3


def unit_solutions(
    first: Vector, first_cosine: float, second: Vector, second_cosine: float
) -> tuple[Vector, ...]:
    """The unit vectors that make the given cosines with two unit vectors.

    Two planes meet in a line, which cuts the unit sphere twice, touches it, or misses it. Where
    it touches or misses, the one nearest unit vector is returned. Parallel planes give none.

    Args:
        first, second: the unit vectors.
        first_cosine, second_cosine: a solution's scalar product with each.
    """
    overlap = dot(first, second)
    independence = 1 - overlap * overlap
    if independence < 1e-12:
        return ()
    foot = along((0.0, 0.0, 0.0), (first_cosine - overlap * second_cosine) / independence, first)
    foot = along(foot, (second_cosine - overlap * first_cosine) / independence, second)
    remainder = 1 - dot(foot, foot)
    if remainder <= 1e-15:
        return (unit(foot),)
    reach = math.sqrt(remainder / independence)
    line = cross(first, second)
    return along(foot, reach, line), along(foot, -reach, line)


def mobile_position(layout: Layout, ray: Sequence[float]) -> Vector:
    """The direct ray followed back from the surface over its range.

    Args:
        ray: range in metres, U, V and DEPARTURE, as in `estimator.model.rays`.
    """
    direction, _ = source_direction(layout.ris, ray[1], ray[2])
    return along(layout.ris.position_m, ray[0], direction)


def positions_at_height(
    layout: Layout, range_m: float, axis: Vector, cosine: float, height_m: float
) -> tuple[Vector, ...]:
    """The points before the surface, at a known z and range, that make `cosine` with `axis`.

    Args:
        range_m: from the surface's centre.
        axis: a unit vector in the surface's plane.
        height_m: the z of the points.
    """
    ris = layout.ris
    rise = (height_m - ris.position_m[2]) / max(range_m, 1e-9)
    directions = unit_solutions(axis, cosine, VERTICAL, rise)
    in_front = [each for each in directions if dot(each, ris.normal) > -1e-9]
    return tuple(along(ris.position_m, range_m, each) for each in in_front)


def scatterer_position(layout: Layout, position_m: Vector, ray: Sequence[float]) -> Vector:
    """Where a ray meets the ellipsoid of its range, which must exceed the direct ray's.

    For the range R, the MS's distance d and the angle g between the two at the surface, the
    scatterer's distance from the surface is ``(R^2 - d^2) / (2 (R - d cos g))``.

    Args:
        ray: range in metres, U, V and DEPARTURE, as in `estimator.model.rays`.
    """
    direction, _ = source_direction(layout.ris, ray[1], ray[2])
    to_mobile, direct_m = hop(layout.ris.position_m, position_m)
    range_m = max(ray[0], direct_m * (1 + 1e-9))
    last_m = (range_m**2 - direct_m**2) / (2 * (range_m - direct_m * dot(to_mobile, direction)))
    return along(layout.ris.position_m, last_m, direction)


def scatterer_position_1d(
    layout: Layout, position_m: Vector, axis: Vector, ray: Sequence[float]
) -> Vector:
    """A scatterer from its departure angle and the MS's known axis.

    The divisor vanishes for some geometries; `scatterer_position` then takes over.

    Args:
        axis: the unit vector along the MS's array.
        ray: range in metres, U, V and DEPARTURE, as in `estimator.model.rays`.
    """
    direction, _ = source_direction(layout.ris, ray[1], ray[2])
    range_m, departure = ray[0], ray[3]
    divisor = dot(direction, axis) + departure
    if abs(divisor) > _SMALL_DIVISOR:
        to_surface = along(layout.ris.position_m, -1.0, position_m)
        last_m = (departure * range_m - dot(to_surface, axis)) / divisor
        if 0 < last_m < range_m:
            return along(layout.ris.position_m, last_m, direction)
    return scatterer_position(layout, position_m, ray)


def axes_1d(layout: Layout, position_m: Vector, departure: float) -> tuple[Vector, ...]:
    """The level axes that give the direct ray's departure sine: two, one, or none overhead.

    Args:
        departure: the cosine between the MS's axis and the direction to the surface.
    """
    to_surface, _ = hop(position_m, layout.ris.position_m)
    roots = unit_solutions(to_surface, departure, VERTICAL, 0.0)
    return tuple(unit((x, y, 0.0)) for x, y, _ in roots)


def axes_2d(
    layout: Layout, position_m: Vector, scatterer_m: Vector, departures: tuple[float, float]
) -> tuple[Vector, ...]:
    """The axes that give the departure sines of the direct ray and of one scatterer's.

    Args:
        departures: the cosines between the MS's axis and the directions to the surface and to the
            scatterer.
    """
    to_surface, _ = hop(position_m, layout.ris.position_m)
    to_scatterer, _ = hop(position_m, scatterer_m)
    return unit_solutions(to_surface, departures[0], to_scatterer, departures[1])
