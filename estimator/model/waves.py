"""The wave between a source's antennas and the surface's elements, and its derivatives.

Each hop between two points a distance d apart multiplies by ``exp(-j k d) / d``. A wave is that
factor over the same between the arrays' centres, so it is 1 there, and the path's gain and delay
hold the rest. Elements are points that radiate alike in all directions. A plane wave is the limit
of a far source. By reciprocity the same waves serve the hop from the MS and the hop to the BS.
"""

from typing import NamedTuple

import numpy as np

from estimator.geometry import Complex, Real, Ris, centred
from estimator.model.rays import (
    CURVATURE,
    DEPARTURE,
    FROM_ARRAY,
    FROM_POINT,
    MS_CURVATURE,
    PARALLAX,
    PLANE,
    TWIST_U,
    TWIST_V,
    U,
    V,
)

# A fit may try a source that touches an element. Squared distance ratios stop here, at 1/30. A
# margin, not critical.
_LEAST_SQUARED_RATIO = 1e-3


class _Sphere(NamedTuple):
    """A spherical wave at points p of an aperture, from a source at q / curvature.

    Attributes:
        extra_m: how much longer the way to each point is than the way to the centre.
        ratio: the distance to each point, times the curvature. At the centre it is ``|q|``.
    """

    extra_m: Real
    ratio: Real


def _sphere(curvature: Real, centre: Real | float, towards_m: Real, squares_m2: Real) -> _Sphere:
    """The wave at points p from a source at ``q / c``, in a form that holds down to c = 0.

        ratio = |q - c p|        extra = (ratio - |q|) / c = (c p.p - 2 q.p) / (ratio + |q|)

    Args:
        curvature: c, in 1/m.
        centre: ``|q|``, which is 1 for a source's middle.
        towards_m, squares_m2: ``q . p`` and ``p . p``.
    """
    bend_m = curvature * squares_m2 - 2 * towards_m
    ratio = np.sqrt(np.maximum(centre * centre + curvature * bend_m, _LEAST_SQUARED_RATIO))
    return _Sphere(bend_m / (ratio + centre), ratio)


def element_positions_m(ris: Ris) -> Real:
    """(2, elements): offsets along the column axis and along the row axis, row after row."""
    across_m = np.tile(centred(ris.columns, ris.column_spacing_m), ris.rows)
    return np.array([across_m, np.repeat(centred(ris.rows, ris.row_spacing_m), ris.columns)])


def point_wave(ray: Real, elements_m: Real, wavenumber: float) -> Complex:
    """The wave (elements,) of one `ray` (coordinates,) from the middle of its source.

    Args:
        elements_m: (2, elements), as from `element_positions_m`.
        wavenumber: absolute, in rad/m.
    """
    return (
        Waves(ray[:FROM_POINT, None], elements_m, np.zeros(1))
        .fields(np.array([wavenumber]))
        .ravel()
    )


def curvature_phasors(ray: Real, elements_m: Real, wavenumber: float) -> Complex:
    """`point_wave` divided by the plane wave from the same direction, (elements,).

    Args:
        ray: (coordinates,).
        elements_m: (2, elements), as from `element_positions_m`.
        wavenumber: absolute, in rad/m.
    """
    return point_wave(ray, elements_m, wavenumber) / point_wave(ray[:PLANE], elements_m, wavenumber)


def phasors(phases_rad: Real) -> Complex:
    """``exp(j phases)`` in the shape and precision of `phases_rad`; vectorised in float32."""
    values = np.empty(phases_rad.shape, np.result_type(phases_rad, np.complex64))
    values.real, values.imag = np.cos(phases_rad), np.sin(phases_rad)
    return values


class Waves:
    """The geometry of some rays over the antennas and the elements, for any frequency.

    Args:
        rays: (coordinates, paths). With four coordinates the waves are plane.
        elements_m: (2, elements), offsets along the surface's column axis and its row axis. Their
            precision, single or double, is that of all results.
        antennas_m: (antennas,), offsets along the source's axis; or (paths, antennas), where each
            path has an axis and antennas of its own. `slopes` takes only the first form.
    """

    def __init__(self, rays: Real, elements_m: Real, antennas_m: Real) -> None:
        self._count = len(rays)
        whole = np.zeros((FROM_ARRAY, rays.shape[1], 1, 1), elements_m.dtype)
        whole[: len(rays), :, 0, 0] = rays
        self._rays, self._elements_m = whole, elements_m
        offsets = self._antennas_m = antennas_m.astype(elements_m.dtype)[..., None]
        self._squares_m2 = (elements_m * elements_m).sum(0)
        self._towards_m = towards_m = whole[U] * elements_m[0] + whole[V] * elements_m[1]
        # Where the surface sees each antenna, in units of the distance to the array's centre.
        self._seen_at: Real | float = 1.0
        if len(rays) == FROM_ARRAY:
            moved = offsets * whole[PARALLAX]
            self._nearer = 1 - moved * whole[DEPARTURE]
            self._seen_at = np.sqrt(
                np.maximum(2 * self._nearer - 1 + moved * moved, _LEAST_SQUARED_RATIO)
            )
            twist_m = whole[TWIST_U] * elements_m[0] + whole[TWIST_V] * elements_m[1]
            towards_m = self._nearer * towards_m + offsets * twist_m
        self._surface = _sphere(whole[CURVATURE], self._seen_at, towards_m, self._squares_m2)
        self._array = _sphere(whole[MS_CURVATURE], 1.0, whole[DEPARTURE] * offsets, offsets**2)

    @property
    def antenna_extra_m(self) -> Real:
        """How much longer each antenna's way to the surface's centre is, (paths, antennas)."""
        return self._array.extra_m[..., 0]

    def fields(self, wavenumbers: Real) -> Complex:
        """The waves (paths, wavenumbers, antennas, elements), at absolute `wavenumbers` in rad/m.

        Each is ``exp(-j k (d - d_0)) d_0 / d``, for the way d from that antenna to that element and
        d_0 between the centres. For a scatterer it is the product of that over both of its hops.
        """
        extra_m = self._surface.extra_m + self._array.extra_m
        fields = phasors(extra_m[:, None] * -wavenumbers.astype(extra_m.dtype)[:, None, None])
        fields *= (self._seen_at / self._array.ratio / self._surface.ratio)[:, None]
        return fields

    def slopes(self, wavenumbers: Real) -> Complex:
        """The waves, then their derivatives by each coordinate after RANGE.

        A derivative is ``wave * (d log amplitude - j k d length)``, for each unit of the
        coordinate. Returns (coordinates, paths, wavenumbers, antennas, elements).

        Args:
            wavenumbers: (wavenumbers,), absolute, in rad/m.
        """
        fields = self.fields(wavenumbers)
        by_length, by_level = self._length_and_level_slopes()
        values = np.empty((self._count, *fields.shape), fields.dtype)
        values[0] = 1
        values.real[1:] = by_level[1:, :, None]
        turn = -wavenumbers.astype(by_length.dtype)[:, None, None]
        np.multiply(by_length[1:, :, None], turn, out=values.imag[1:])
        values *= fields
        return values

    def _length_and_level_slopes(self) -> tuple[Real, Real]:
        """Derivatives of each way's length and of its amplitude's logarithm, by each coordinate.

        A sphere's extra length x obeys ``c x^2 + 2 |q| x = c p.p - 2 q.p`` for the curvature c, and
        its ratio is ``|q| + c x``. Both follow by differentiating those.
        Each is (coordinates, paths, antennas, elements), and zero for RANGE.
        """
        rays, offsets, (across, up) = self._rays, self._antennas_m, self._elements_m
        extra_m, inverse = self._surface.extra_m, 1 / self._surface.ratio
        shape = self._count, rays.shape[1], len(offsets), len(across)
        by_length = np.zeros(shape, extra_m.dtype)
        pull = -inverse * (self._nearer if self._count == FROM_ARRAY else 1)
        by_length[U], by_length[V] = pull * across, pull * up
        if self._count > PLANE:
            by_length[CURVATURE] = (self._squares_m2 - extra_m * extra_m) * inverse / 2
        recession = {}
        if self._count == FROM_ARRAY:
            pull = -inverse * offsets
            by_length[TWIST_U], by_length[TWIST_V] = pull * across, pull * up
            moved = offsets * rays[PARALLAX]
            # How much farther the antenna seems, and how much nearer it comes along the ray.
            recession = {
                DEPARTURE: (-moved / self._seen_at, moved),
                PARALLAX: (
                    offsets * (moved - rays[DEPARTURE]) / self._seen_at,
                    offsets * rays[DEPARTURE],
                ),
            }
            for coordinate, (farther, nearer) in recession.items():
                by_length[coordinate] = (nearer * self._towards_m - farther * extra_m) * inverse
        by_level = by_length * (-rays[CURVATURE] * inverse)
        if self._count > PLANE:
            by_level[CURVATURE] -= extra_m * inverse
        for coordinate, (farther, _) in recession.items():
            by_level[coordinate] += farther * (1 / self._seen_at - inverse)

        extra_m, inverse = self._array.extra_m, 1 / self._array.ratio
        by_length[DEPARTURE] -= offsets * inverse
        if self._count == FROM_ARRAY:
            by_level[DEPARTURE] += rays[MS_CURVATURE] * offsets * inverse**2
            bent = (offsets**2 - extra_m**2) * inverse / 2
            by_length[MS_CURVATURE] = bent
            by_level[MS_CURVATURE] = -(extra_m + rays[MS_CURVATURE] * bent) * inverse
        return by_length, by_level
