"""The direction in which each of the feed's reflections leaves a BS array of any shape."""

import math

import numpy as np

from estimator.geometry import Complex, Layout, Real, Vector, vector
from estimator.model.feed import Feed

# Directions tried for each (wavenumber times the array's radius) squared. Neighbours then differ by
# about 0.6 rad of phase at the outermost antenna, well within its main lobe.
_DIRECTIONS_PER_SQUARED_RAD = 32
# Of directions times antennas, which takes some 200 MB. A sparser array is searched more coarsely.
_MOST_VALUES = 1 << 20


def fit_departure(
    feed: Feed, layout: Layout, beam: Complex, received: Complex, curvature_per_m: float
) -> tuple[Vector, complex]:
    """The unit direction d and the gain g of the wave ``g a(d)`` that is nearest to `received`.

    Fixes see a reflection through the beam, so there the wave must agree exactly:
    ``g = beam . received / beam . a(d)``. That holds even for two ways that the surface cannot
    tell apart, which are no single wave at the BS.

    Args:
        feed: gives the antennas' response a.
        beam: (antennas,), the combiner towards the surface.
        received: (antennas,), the reflection's gain at each.
        curvature_per_m: one over the distance of the BS's image.
    """
    from scipy.optimize import least_squares

    def wave(direction: Real) -> tuple[complex, Complex]:
        response = feed.at_centre_by(direction[None] / np.linalg.norm(direction), curvature_per_m)
        return complex(beam @ received / (beam @ response[0] + 1e-300)), response[0]

    def misfit(direction: Real) -> Real:
        gain, response = wave(direction)
        return ((gain * response - received) / (np.linalg.norm(received) + 1e-300)).view(float)

    reach_rad = 2 * math.pi / layout.wavelength_m * np.linalg.norm(layout.bs.offsets_m(), axis=1)
    count = min(_DIRECTIONS_PER_SQUARED_RAD * reach_rad.max() ** 2, _MOST_VALUES / len(beam))
    directions = _over_the_sphere(1 + int(count))
    peak = directions[
        abs(feed.at_centre_by(directions, curvature_per_m) @ received.conj()).argmax()
    ]
    # The peak may lie in a null of the beam, which the direct way never does.
    fits = [
        least_squares(misfit, start, max_nfev=20) for start in (peak, -np.array(layout.towards_bs))
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    return vector(best / np.linalg.norm(best)), wave(best)[0]


def _over_the_sphere(count: int) -> Real:
    """Unit vectors (count, 3), spread evenly: equal steps in z, and the golden angle about it."""
    z = (2 * np.arange(count) + 1) / count - 1
    around = np.sqrt(1 - z * z) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * np.arange(count))
    return np.column_stack([around.real, around.imag, z])
