"""A box-shaped room, and the images that its walls make."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.errors import EstimatorError
from estimator.geometry.vectors import Real, Vector, vector

ImageIndex = tuple[int, int, int]
DIRECT: ImageIndex = (0, 0, 0)

# What a tape gives across a room, with skirting boards and walls that are not quite square.
TAPE_STD_M = 0.04
# Walls are upright and square, and a calibrated surface is aimed, to about this angle. That is 2 mm
# in a metre: an assumption, not a measurement.
OUT_OF_TRUE_RAD = 0.002
# Thinner than this, a room is a typing error.
_LEAST_SIZE_M = 1e-9


def ordered_corners(corners_m: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    """(lowest, highest) from any two opposite corners, or an `EstimatorError`."""
    first, second = (vector(corner, "each of room.corners_m") for corner in corners_m)
    for axis, start, end in zip("xyz", first, second, strict=True):
        if abs(end - start) <= _LEAST_SIZE_M:
            raise EstimatorError(
                f"room.corners_m has {axis} = {start:g} twice, which leaves no room; give two "
                "opposite corners, as in [[0, 0, 0], [7, 6, 3]]"
            )
    return vector(map(min, first, second)), vector(map(max, first, second))


@dataclass(frozen=True)
class Room:
    """Four flat walls, a floor and a ceiling, at right angles to the axes.

    Mirrored in its walls again and again, the box fills space with copies, each of which holds one
    image of the MS. An *image-source index* counts by how many rooms a copy is shifted along x, y
    and z. So any point is the image of exactly one place in the room.

    Attributes:
        corners_m: two opposite corners, in any order. They are kept as (lowest, highest).
        stds_m: the standard deviation of each coordinate of those two, which is one wall's place.
    """

    corners_m: tuple[Vector, Vector]
    stds_m: tuple[Vector, Vector] = ((TAPE_STD_M,) * 3,) * 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "corners_m", ordered_corners(self.corners_m))

    @property
    def size_m(self) -> Real:
        """Along x, y and z."""
        return np.subtract(self.corners_m[1], self.corners_m[0])

    def outside_m(self, point_m: Vector) -> float:
        """How far a point lies beyond the nearest wall; negative inside."""
        low, high = np.array(self.corners_m)
        return float(np.maximum(low - point_m, point_m - high).max())

    def image_indices(self, points_m: ArrayLike) -> NDArray[np.int64]:
        """The index of the copy that each of the points (..., 3) lies in."""
        return np.floor(np.subtract(points_m, self.corners_m[0]) / self.size_m).astype(np.int64)

    def image(self, point_m: ArrayLike, indices: ArrayLike) -> Real:
        """The images (..., 3) of a point with these indices (..., 3).

        Along each axis that is ``p + t size`` for an even index t, and ``low + high - p + t size``
        for an odd one.
        """
        mirrored_m = np.sum(self.corners_m, axis=0) - point_m
        return np.where(np.mod(indices, 2), mirrored_m, point_m) + np.multiply(indices, self.size_m)

    def mirrored_back(self, points_m: Real, indices: ArrayLike) -> Real:
        """The inverse of `image`: the places (..., 3) that have these points as images."""
        shifted_m = points_m - np.multiply(indices, self.size_m)
        return np.where(np.mod(indices, 2), np.sum(self.corners_m, axis=0) - shifted_m, shifted_m)

    def route(self, start_m: Vector, end_m: Vector, index: ImageIndex) -> Real:
        """The way from `start_m` to `end_m`'s image `index`, reflected at the walls.

        Returns (points, 3): the start, each reflection in turn, and the end.
        """
        way_m = self.image(end_m, index) - start_m
        shares = [0.0, 1.0]
        for axis, count in enumerate(index):
            faces = np.arange(1, count + 1) if count > 0 else np.arange(0, count, -1)
            faces_m = self.corners_m[0][axis] + faces * self.size_m[axis]
            shares += ((faces_m - start_m[axis]) / (way_m[axis] or 1.0)).tolist()
        points_m = start_m + np.sort(np.clip(shares, 0, 1))[:, None] * way_m
        return self.mirrored_back(points_m, self.image_indices(points_m))
