"""Rays, the coordinates of a path, and how a pose maps to them (the paper's G and T).

Seen from the surface, the MS, a wall's image of it and a point scatterer are all *sources*. Paths
from sources are held as *rays*, a real array (coordinates, paths) with these rows:

    RANGE         m    length from the MS to the surface, plus any clock offset
    U                  direction cosine u, between the surface's column axis and the source
    V                  direction cosine v, the same for its row axis
    DEPARTURE          sine of the departure angle: the cosine between the MS's axis and the ray

Plane waves have those four. Spherical waves add

    CURVATURE     1/m  one over the distance from the surface to the source

and, if the MS has several antennas,

    MS_CURVATURE  1/m  one over the distance from the MS to where the ray first turns
    TWIST_U       1/m  how much U changes for each metre along the MS's array
    TWIST_V       1/m  the same for V
    PARALLAX      1/m  CURVATURE if the surface sees the antennas apart, and 0 if it sees one point

The MS and its images are as far away as their paths are long, and show the array. A scatterer is
nearer than that, and has no twist or parallax. Flattened, all ranges come first, then all U
values, and so on.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import (
    Layout,
    Real,
    Ris,
    Room,
    Scene,
    Vector,
    along,
    array_axis,
    cross,
    dot,
    orientation_of,
    unit,
    vector,
)

# The rows of a ray, in the order above.
RANGE, U, V, DEPARTURE, CURVATURE, MS_CURVATURE, TWIST_U, TWIST_V, PARALLAX = range(9)
# How many coordinates a ray has: as a plane wave, from a point, and from an array.
PLANE, FROM_POINT, FROM_ARRAY = 4, 5, 9
# A direction's part in the surface's plane stays this far below 1, so that it is in front. That is
# 0.08° off the plane. A margin, not critical.
_GRAZING_MARGIN = 1e-6


@dataclass(frozen=True, slots=True)
class Pose:
    """A scene with the MS's axis as a unit vector, which has no pole. None where it is unknown.

    Its unknowns, in the order of `rays_of`'s columns, are x, y, z, the axis's two turns along
    `turn_directions`, then x, y, z of each scatterer, and last the clock's offset as a length.

    Attributes:
        axis: the unit vector along the MS's array.
        scatterers_m: (x, y, z) of each.
        offset_m: the clock's offset times c, which is added to every range.
    """

    position_m: Vector
    axis: Vector | None
    scatterers_m: tuple[Vector, ...]
    offset_m: float = 0.0

    @property
    def unknowns(self) -> int:
        """How many there are, whether estimated or not."""
        return 6 + 3 * len(self.scatterers_m)

    @classmethod
    def of(cls, scene: Scene) -> "Pose":
        """The pose of `scene`, without a clock offset."""
        axis = None if scene.orientation_deg is None else array_axis(scene.orientation_deg)
        return cls(scene.position_m, axis, tuple(scene.scatterers_m))

    def scene(self) -> Scene:
        """The same with the axis as (alpha, beta), and without the clock's offset."""
        orientation = None if self.axis is None else orientation_of(self.axis)
        return Scene(self.position_m, orientation, self.scatterers_m)

    def mirrored(self, room: Room, index: ArrayLike) -> "Pose":
        """The MS's image with this image-source `index` (3,), which has no scatterers."""
        axis = self.axis and vector(np.where(np.mod(index, 2), -1, 1) * self.axis)
        return Pose(vector(room.image(self.position_m, index)), axis, (), self.offset_m)

    def moved(self, step: list[float]) -> "Pose":
        """The pose after adding `step` to its unknowns, in metres and, for the turns, radians."""
        axis = self.axis
        if axis is not None:
            by_alpha, by_beta = turn_directions(axis)
            axis = unit(along(along(axis, step[3], by_alpha), step[4], by_beta))
        position, *scatterers = (
            (x + step[i], y + step[i + 1], z + step[i + 2])
            for (x, y, z), i in zip(
                (self.position_m, *self.scatterers_m),
                (0, *range(5, 5 + 3 * len(self.scatterers_m), 3)),
                strict=True,
            )
        )
        return Pose(position, axis, tuple(scatterers), self.offset_m + step[-1])


def turn_directions(axis: Vector) -> tuple[Vector, Vector]:
    """The unit vectors along which a unit `axis` moves as alpha and as beta grow."""
    level = math.hypot(axis[0], axis[1])
    by_alpha = (axis[1] / level, -axis[0] / level, 0.0) if level else (0.0, -1.0, 0.0)
    return by_alpha, cross(axis, by_alpha)


def on_cone(direction: Vector, cosine: float, near: Vector) -> Vector:
    """The unit vector nearest to `near` that makes `cosine` with a unit `direction`."""
    cosine = max(-1.0, min(1.0, cosine))
    aside, _ = hop((0.0, 0.0, 0.0), along(near, -dot(near, direction), direction))
    return unit(along(along((0.0, 0.0, 0.0), cosine, direction), math.sqrt(1 - cosine**2), aside))


def hop(start: Vector, end: Vector) -> tuple[Vector, float]:
    """The unit direction and the distance, in metres, from `start` to `end`."""
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    distance = max(math.sqrt(x * x + y * y + z * z), 1e-9)
    return (x / distance, y / distance, z / distance), distance


def _cosine(axis: Vector, direction: Vector, distance: float) -> tuple[float, Vector]:
    """``axis . direction`` and its gradient by the far end of the hop."""
    cosine = dot(axis, direction)
    x, y, z = along(axis, -cosine, direction)
    return cosine, (x / distance, y / distance, z / distance)


def source_direction(ris: Ris, u: float, v: float) -> tuple[Vector, float]:
    """The unit vector from the surface to a source in front of it, and its part on the normal.

    `u` and `v` are a ray's cosines. Noise can push a grazing ray's outside the unit circle;
    they are pulled back onto it.
    """
    sideways = math.hypot(u, v)
    shrink = min(1.0, (1 - _GRAZING_MARGIN) / sideways) if sideways else 1.0
    front = math.sqrt(1 - (sideways * shrink) ** 2)
    in_plane = along(along((0.0, 0.0, 0.0), u * shrink, ris.right), v * shrink, ris.up)
    return along(in_plane, front, ris.normal), front


def rays_of(layout: Layout, pose: Pose, coordinates: int = PLANE) -> tuple[Real, Real]:
    """The rays (coordinates, paths), direct path first, and their Jacobian by the pose's unknowns,
    (coordinates, paths, unknowns).

    For the MS at m, the surface at r and a scatterer at s, the range is ``|m - r|`` or
    ``|m - s| + |s - r|``, plus the clock's offset. Without an axis, the departures and twists and
    their derivatives are zero.

    Args:
        coordinates: PLANE, FROM_POINT or FROM_ARRAY.
    """
    ris, axis = layout.ris, pose.axis
    count = 1 + len(pose.scatterers_m)
    rays = np.zeros((coordinates, count))
    jacobian = np.zeros((coordinates, count, pose.unknowns))
    jacobian[RANGE, :, -1] = 1
    for q, source in enumerate((pose.position_m, *pose.scatterers_m)):
        own = slice(2 + 3 * q, 5 + 3 * q) if q else slice(0, 3)
        outward, last_m = hop(ris.position_m, source)
        u, by_u = _cosine(ris.right, outward, last_m)
        v, by_v = _cosine(ris.up, outward, last_m)
        leaving, first_m = hop(pose.position_m, source if q else ris.position_m)
        departure, by_target = _cosine(axis or (0.0, 0.0, 0.0), leaving, first_m)
        if q:
            jacobian[RANGE, q, :3] = -leaving[0], -leaving[1], -leaving[2]
            jacobian[:PLANE, q, own] = along(outward, 1.0, leaving), by_u, by_v, by_target
        else:
            jacobian[:DEPARTURE, q, own] = outward, by_u, by_v
        if axis is not None:
            turns = (dot(turn, leaving) for turn in turn_directions(axis))
            jacobian[DEPARTURE, q, :5] = -by_target[0], -by_target[1], -by_target[2], *turns
        rays[:PLANE, q] = last_m + (first_m if q else 0) + pose.offset_m, u, v, departure
        if coordinates > PLANE:
            rays[CURVATURE, q] = 1 / last_m
            jacobian[CURVATURE, q, own] = np.divide(outward, -(last_m**2))
        if coordinates > FROM_POINT:
            rays[MS_CURVATURE, q] = 1 / first_m
            jacobian[MS_CURVATURE, q, :3] = np.divide(leaving, first_m**2)
            if q:
                jacobian[MS_CURVATURE, q, own] = -jacobian[MS_CURVATURE, q, :3]
    if coordinates > FROM_POINT and axis is not None:
        _add_twist(ris, axis, rays[:, 0], jacobian[:, 0])
    return rays, jacobian


def _add_twist(ris: Ris, axis: Vector, ray: Real, slopes: Real) -> None:
    """Fill in the direct ray's twist: the part of the axis across the ray, over the distance."""
    ray[PARALLAX], slopes[PARALLAX] = ray[CURVATURE], slopes[CURVATURE]
    for twist, cosine, side in (TWIST_U, U, ris.right), (TWIST_V, V, ris.up):
        aside = dot(axis, side) + ray[DEPARTURE] * ray[cosine]
        change = ray[DEPARTURE] * slopes[cosine] + ray[cosine] * slopes[DEPARTURE]
        change[3:5] += np.dot(turn_directions(axis), side)
        ray[twist] = ray[CURVATURE] * aside
        slopes[twist] = ray[CURVATURE] * change + aside * slopes[CURVATURE]
