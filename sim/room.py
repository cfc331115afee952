"""A box-shaped room, by the image method.

Mirrored in its walls again and again, the box fills space, and each copy holds one image of a
source. The straight line from an image to a receiver is a reflected path, unfolded: it crosses a
copy's face for each reflection. The walls are smooth and thick, and only `sim.blockers` cast
shadows. There is no diffraction and no diffuse scattering.

A path's coefficient is the product of Fresnel's at each wall, taken at the carrier and between
the arrays' centres. Images behind the surface do not light it, so the wall that it hangs on
reflects only into the background. The MS's images share the direct path's drawn gain, and a
blockage spares them. Order 3 makes 62 images, and leaves out -27 dB in the `room` config.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real, Vector, ordered_corners
from sim import exact
from sim.materials import Material, fresnel, permittivity

# 376 images. In a concrete lab, all beyond it together are 45 dB below the direct ray.
MAX_ORDER = 6

# Lets a point that is on a wall count as inside, however its coordinates were rounded.
_ROUNDING_M = 1e-9


@dataclass(frozen=True)
class Images:
    """A source's mirror images, as one receiver sees them.

    Attributes:
        positions_m: (images, 3).
        mirrors: (images, 3), each +1 or -1. An antenna at offset o from the source has its image
            at ``positions_m + mirrors * o``. Walls at any angle take matrices, (images, 3, 3).
        coefficients: (images,), what the walls multiply each path by; its length is not in it.
    """

    positions_m: Real
    mirrors: Real
    coefficients: Complex

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, chosen: slice | NDArray[np.bool_]) -> "Images":
        return Images(self.positions_m[chosen], self.mirrors[chosen], self.coefficients[chosen])

    def mirrored_m(self, offsets_m: Real) -> Real:
        """What (antennas, 3) offsets from the source are in each image, (images, antennas, 3)."""
        if self.mirrors.ndim == 2:
            return self.mirrors[:, None, :] * offsets_m
        x, y, z = (self.mirrors[:, None, :, axis] * offsets_m[:, axis, None] for axis in range(3))
        return x + y + z


@dataclass(frozen=True)
class Room:
    """Four walls, a floor and a ceiling of one material, at right angles to the axes; z is up.

    Attributes:
        corners_m: two opposite corners, in any order. They are kept as (lowest, highest).
        order: the most reflections along one hop.
    """

    corners_m: tuple[Vector, Vector]
    material: Material = "concrete"
    order: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "corners_m", ordered_corners(self.corners_m))
        if self.material not in get_args(Material):
            raise EstimatorError(
                f"room.material must be one of {', '.join(get_args(Material))}, "
                f"not {self.material!r}"
            )
        if self.order not in range(MAX_ORDER + 1):
            raise EstimatorError(f"room.order must be 0 to {MAX_ORDER}, not {self.order}")

    def require_inside(
        self, name: str, centre_m: Vector, points_m: Real | None = None, slack_m: float = 0.0
    ) -> None:
        """Refuse a thing whose (n, 3) points, or else its centre, lie over `slack_m` outside."""
        points_m = np.array([centre_m]) if points_m is None else points_m
        low, high = self.corners_m
        beyond_m = np.maximum(np.array(low) - points_m, points_m - np.array(high)).max(axis=0)
        if beyond_m[axis := int(beyond_m.argmax())] > slack_m + _ROUNDING_M:
            raise EstimatorError(
                f"{name} at {list(centre_m)} reaches {beyond_m[axis]:.3g} m outside the room, "
                f"whose {'xyz'[axis]} goes from {low[axis]:g} to {high[axis]:g}; move it, or "
                "change room.corners_m"
            )

    def mirrored_m(self, point_m: Vector) -> Real:
        """(images, 3): where a point's images of 1 to `order` reflections are."""
        (low, high), indices = np.array(self.corners_m), _indices(self.order)
        inside_m = np.where(indices % 2 == 1, high - np.array(point_m) + low, point_m)
        return np.asarray(inside_m + indices * (high - low))

    def images(self, source_m: Vector, receiver_m: Vector, frequency_hz: float) -> Images:
        """Those of 1 to `order` reflections, between two vertically polarised antennas.

        The receiver sets the angles of incidence, and the frequency the walls' permittivity.
        """
        low, high = np.array(self.corners_m)
        size_m, indices = high - low, _indices(self.order)
        positions_m, mirrors = self.mirrored_m(source_m), np.where(indices % 2 == 1, -1.0, 1.0)
        outwards_m = positions_m - np.array(receiver_m)
        walls = _walls_met(indices, outwards_m, np.array(receiver_m) - low, size_m, self.order)
        passed = _vertical_share(outwards_m, walls, permittivity(self.material, frequency_hz))
        # An odd number of floors and ceilings turns the image's antenna upside down.
        return Images(positions_m, mirrors, exact.scale(passed, mirrors[:, 2]))


@cache
def _indices(order: int) -> NDArray[np.int64]:
    """(images, 3): the image-source indices, by how many rooms each is shifted along x, y, z."""
    shifts = product(range(-order, order + 1), repeat=3)
    kept = [shift for shift in shifts if 0 < sum(map(abs, shift)) <= order]
    return np.array(kept, dtype=np.int64).reshape(-1, 3)


def _walls_met(
    indices: NDArray[np.int64], outwards_m: Real, receiver_m: Real, size_m: Real, order: int
) -> NDArray[np.int64]:
    """(images, order): the axis of each wall's normal, from the source on; -1 where there is none.

    Args:
        outwards_m: (images, 3), from the receiver to each image.
        receiver_m: (3,), from the room's lowest corner.
    """
    counts = np.arange(order)[:, None]
    indices, outwards_m = indices[:, None, :], outwards_m[:, None, :]
    faces_m = np.where(indices > 0, counts + 1, -counts) * size_m - receiver_m
    # The index says which faces are crossed, since a receiver on a wall lies in one of them.
    is_crossed = counts < np.abs(indices)
    shares = faces_m / np.where(outwards_m == 0, 1.0, outwards_m)
    shares = np.where(is_crossed, shares, -np.inf).reshape(len(indices), 3 * order)
    in_turn = np.argsort(-shares, axis=1, kind="stable")[:, :order]
    return np.where(np.take_along_axis(shares, in_turn, 1) > -np.inf, in_turn % 3, -1)


def _vertical_share(outwards_m: Real, walls: NDArray[np.int64], eta: complex) -> Complex:
    """(images,): how much of a vertically polarised wave is still so after its reflections.

    The unfolded ray has one direction, so its field has two parts throughout: a vertical one,
    along the zenith angle's unit vector, and a horizontal one. With p the unit vector of that
    plane which lies in the plane of incidence, a wall makes ``TE E + (TM - TE) (p . E) p`` of E.
    """
    x, y, z = outwards_m.T
    level_m = np.sqrt(x * x + y * y)
    sin_zenith, cos_zenith = _unit(level_m, z)
    cos_azimuth, sin_azimuth = _unit(x, y)
    ray = np.array([sin_zenith * cos_azimuth, sin_zenith * sin_azimuth, cos_zenith])
    vertical = np.array([cos_zenith * cos_azimuth, cos_zenith * sin_azimuth, -sin_zenith])
    horizontal = np.array([-sin_azimuth, cos_azimuth, np.zeros_like(x)])

    each = np.arange(len(x))
    field = np.array([np.ones_like(x), np.zeros_like(x)], dtype=np.complex128)
    for axis in walls.T:
        te, tm = fresnel(eta, np.abs(ray[axis, each]))
        p = np.array(_unit(vertical[axis, each], horizontal[axis, each]))
        in_plane = exact.scale(field[0], p[0]) + exact.scale(field[1], p[1])
        reflected = exact.multiply(field, te) + exact.scale(exact.multiply(tm - te, in_plane), p)
        field = np.where(axis >= 0, reflected, field)
    passed: Complex = field[0]
    return passed


def _unit(first: Real, second: Real) -> tuple[Real, Real]:
    """Plane vectors scaled to length 1. One of length 0, for which any will do, gives (1, 0)."""
    length = np.sqrt(first * first + second * second)
    divisor = np.where(length > 0, length, 1.0)
    return np.where(length > 0, first / divisor, 1.0), second / divisor
