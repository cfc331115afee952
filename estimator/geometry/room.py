"""A box-shaped room, and the images that its walls make."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.errors import EstimatorError
from estimator.geometry.vectors import Real, Vector, vector

ImageIndex = tuple[int, int, int]

# What a tape gives across a room, with skirting boards and walls that are not quite square.
TAPE_STD_M = 0.04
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

    Mirrored in its walls again and again, the box tiles space. A *tile* is named by how many rooms
    it is shifted along x, y and z. Each holds one image of the MS, so any point folds back to
    exactly one place in the room.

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
        """The tile that each of the points (..., 3) lies in."""
        return np.floor(np.subtract(points_m, self.corners_m[0]) / self.size_m).astype(np.int64)

    def image(self, point_m: ArrayLike, tiles: ArrayLike) -> Real:
        """The images (..., 3) of a point in these tiles (..., 3).

        Along each axis that is ``p + t size`` for an even tile t, and ``low + high - p + t size``
        for an odd one.
        """
        mirrored_m = np.sum(self.corners_m, axis=0) - point_m
        return np.where(np.mod(tiles, 2), mirrored_m, point_m) + np.multiply(tiles, self.size_m)

    def mirrored_back(self, points_m: Real, tiles: ArrayLike) -> Real:
        """The inverse of `image`: the places (..., 3) whose images in `tiles` are the points."""
        shifted_m = points_m - np.multiply(tiles, self.size_m)
        return np.where(np.mod(tiles, 2), np.sum(self.corners_m, axis=0) - shifted_m, shifted_m)

    def route(self, start_m: Vector, end_m: Vector, tile: ImageIndex) -> Real:
        """The way from `start_m` to `end_m`'s image in `tile`, folded at the walls.

        Returns (points, 3): the start, each reflection in turn, and the end.
        """
        way_m = self.image(end_m, tile) - start_m
        shares = [0.0, 1.0]
        for axis, count in enumerate(tile):
            faces = np.arange(1, count + 1) if count > 0 else np.arange(0, count, -1)
            faces_m = self.corners_m[0][axis] + faces * self.size_m[axis]
            shares += ((faces_m - start_m[axis]) / (way_m[axis] or 1.0)).tolist()
        points_m = start_m + np.sort(np.clip(shares, 0, 1))[:, None] * way_m
        return self.mirrored_back(points_m, self.image_indices(points_m))
