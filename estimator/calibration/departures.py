"""The direction in which each of the feed's reflections leaves a BS array of any shape."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.geometry import Complex, Layout, Real, Vector, unit, vector
from estimator.model.feed import Feed
from estimator.model.rays import turn_directions
from estimator.solve import Block, Problem, ResidualFactor

# Directions tried for each (wavenumber times the array's radius) squared. Neighbours then differ by
# about 0.6 rad of phase at the outermost antenna, well within its main lobe.
_DIRECTIONS_PER_SQUARED_RAD = 32
# Of directions times antennas, which takes some 200 MB. A sparser array is searched more coarsely.
_MOST_VALUES = 1 << 20
# A fit ends when a step promises less than this share of the reflection's energy (-80 dB).
_NEGLIGIBLE_SHARE = 1e-8


def _turned(direction: Vector, step: Real) -> Vector:
    return unit(vector(direction + step @ turn_directions(direction)))


class FeedDepartureFactor(ResidualFactor):
    """A reflection's gains at the BS's antennas against the wave ``g a(d)``. Its block is d.

    Fixes see a reflection through the beam, so there the wave must agree exactly:
    ``g = beam . received / beam . a(d)``. That holds even for two ways that the surface cannot
    tell apart, which are no single wave at the BS.

    Args:
        feed: gives the antennas' response a.
        beam: (antennas,), the combiner towards the surface.
        received: (antennas,), the reflection's gain at each.
        curvature_per_m: one over the distance of the BS's image.
    """

    def __init__(
        self, feed: Feed, layout: Layout, beam: Complex, received: Complex, curvature_per_m: float
    ) -> None:
        self._feed, self._beam, self._received = feed, beam, received
        self._curvature_per_m, self._offsets_m = curvature_per_m, layout.bs.offsets_m()
        self._wavenumber = 2 * math.pi / layout.wavelength_m
        # The phase that a radian of turn adds at the outermost antenna.
        self._edge_rad = self._wavenumber * np.linalg.norm(self._offsets_m, axis=1).max()
        self.blocks = (Block("direction", np.full(2, 1 / max(self._edge_rad, 1)), _turned),)
        self._ahead = vector(-np.array(layout.towards_bs))

    def _wave(self, direction: Vector) -> tuple[complex, Complex]:
        response = self._feed.at_centre_by(np.array([direction]), self._curvature_per_m)[0]
        return complex(self._beam @ self._received / (self._beam @ response + 1e-300)), response

    def residual(self, *values: Vector) -> tuple[Real, Sequence[Real]]:
        (direction,), beam = values, self._beam
        gain, response = self._wave(direction)
        # From each antenna to the image, over the distance from their centre.
        spans = np.linalg.norm(direction - self._curvature_per_m * self._offsets_m, axis=1)
        phases = self._wavenumber * (turn_directions(direction) @ self._offsets_m.T) / spans
        slopes = 1j * phases * response
        slopes -= np.outer(slopes @ beam, response) / (beam @ response + 1e-300)
        return (self._received - gain * response).view(float), [(gain * slopes).view(float).T]

    def fit(self) -> tuple[Vector, complex]:
        """The best unit direction d, and its gain g."""
        count = min(_DIRECTIONS_PER_SQUARED_RAD * self._edge_rad**2, _MOST_VALUES / len(self._beam))
        directions, (block,) = _over_the_sphere(1 + int(count)), self.blocks
        scores = self._feed.at_centre_by(directions, self._curvature_per_m) @ self._received.conj()
        least = _NEGLIGIBLE_SHARE * float(np.vdot(self._received, self._received).real)
        # The peak may lie in a null of the beam, which the direct way never does.
        starts = vector(directions[abs(scores).argmax()]), self._ahead
        fits = [Problem([self]).solve({block: each}, negligible=lambda _: least) for each in starts]
        best = min(fits, key=lambda fit: fit.cost)[block]
        return best, self._wave(best)[0]


def _over_the_sphere(count: int) -> Real:
    """Unit vectors (count, 3), spread evenly: equal steps in z, and the golden angle about it."""
    z = (2 * np.arange(count) + 1) / count - 1
    around = np.sqrt(1 - z * z) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(count))
    return np.column_stack([around.real, around.imag, z])
