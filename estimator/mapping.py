"""From a pose to its rays (the paper's mapping G), with the Jacobian (its matrix T)."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.geometry import (
    Layout,
    Real,
    Scene,
    Vector,
    along,
    array_axis,
    cross,
    dot,
    orientation_of,
    unit,
)


@dataclass(frozen=True, slots=True)
class Pose:
    """A scene with the MS's axis as a unit vector, which has no pole. None where it is unknown.

    Its unknowns, in the order of `rays_of`'s columns, are x, y, z, the axis's two turns along
    `turn_directions`, then x, y, z of each scatterer, and last the clock's offset as a length.
    """

    position_m: Vector
    axis: Vector | None
    scatterers_m: tuple[Vector, ...]
    offset_m: float = 0.0

    @property
    def unknowns(self) -> int:
        return 6 + 3 * len(self.scatterers_m)

    @classmethod
    def of(cls, scene: Scene) -> "Pose":
        axis = None if scene.orientation_deg is None else array_axis(scene.orientation_deg)
        return cls(scene.position_m, axis, tuple(scene.scatterers_m))

    def scene(self) -> Scene:
        orientation = None if self.axis is None else orientation_of(self.axis)
        return Scene(self.position_m, orientation, self.scatterers_m)

    def moved(self, step: list[float]) -> "Pose":
        """The pose after adding `step` to its unknowns."""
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
    """The unit vectors along which the axis moves as alpha and as beta grow."""
    level = math.hypot(axis[0], axis[1])
    by_alpha = (axis[1] / level, -axis[0] / level, 0.0) if level else (0.0, -1.0, 0.0)
    return by_alpha, cross(axis, by_alpha)


def on_cone(direction: Vector, cosine: float, near: Vector) -> Vector:
    """The unit vector nearest to `near` that makes `cosine` with a unit `direction`."""
    cosine = max(-1.0, min(1.0, cosine))
    aside, _ = hop((0.0, 0.0, 0.0), along(near, -dot(near, direction), direction))
    return unit(along(along((0.0, 0.0, 0.0), cosine, direction), math.sqrt(1 - cosine**2), aside))


def hop(start: Vector, end: Vector) -> tuple[Vector, float]:
    """The direction and the distance from `start` to `end`."""
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    distance = max(math.sqrt(x * x + y * y + z * z), 1e-9)
    return (x / distance, y / distance, z / distance), distance


def _cosine(axis: Vector, direction: Vector, distance: float) -> tuple[float, Vector]:
    """``axis . direction`` and its gradient by the far end of the hop."""
    cosine = dot(axis, direction)
    x, y, z = along(axis, -cosine, direction)
    return cosine, (x / distance, y / distance, z / distance)


def rays_of(layout: Layout, pose: Pose) -> tuple[Real, Real]:
    """The rays (4, paths), direct path first, and their Jacobian (4, paths, unknowns).

    Without an axis the departures and their derivatives are zero.
    """
    ris, axis = layout.ris, pose.axis
    count = 1 + len(pose.scatterers_m)
    rays = []
    jacobian = np.zeros((4, count, pose.unknowns))
    jacobian[0, :, -1] = 1
    for q, source in enumerate((pose.position_m, *pose.scatterers_m)):
        own = slice(2 + 3 * q, 5 + 3 * q) if q else slice(0, 3)
        outward, range_m = hop(ris.position_m, source)
        across, by_across = _cosine(ris.right, outward, range_m)
        up, by_up = _cosine(ris.up, outward, range_m)
        leaving, first_m = hop(pose.position_m, source if q else ris.position_m)
        departure, by_target = _cosine(axis or (0.0, 0.0, 0.0), leaving, first_m)
        if q:
            range_m += first_m
            jacobian[0, q, :3] = -leaving[0], -leaving[1], -leaving[2]
            jacobian[:, q, own] = along(outward, 1.0, leaving), by_across, by_up, by_target
        else:
            jacobian[:3, q, own] = outward, by_across, by_up
        if axis is not None:
            turns = (dot(turn, leaving) for turn in turn_directions(axis))
            jacobian[3, q, :5] = -by_target[0], -by_target[1], -by_target[2], *turns
        rays.append((range_m + pose.offset_m, across, up, departure))
    return np.array(rays).T, jacobian
