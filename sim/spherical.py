"""The channel with exact distances, between every two elements and at every frequency.

A hop of length d, between arrays whose centres are D apart, multiplies by::

    (D / d) exp(-j 2 pi f (d - D) / c)

so a path's gain and delay refer to the centres, as they do under plane waves. A scatterer is a
point. Elements are isotropic, and do not couple.
"""

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, Vector, centred
from sim import exact
from sim.channel import MIN_HOP_M, Ray, ms_axis, tones

# Of the hops that one scene keeps: 512 MiB of complex values.
MAX_HOPS = 1 << 25


def ms_points(layout: Layout, scene: Scene) -> Real:
    """The MS's antennas, (antennas, 3)."""
    offsets_m = centred(layout.ms.antennas, layout.ms.spacing_m)[:, None]
    return offsets_m * np.array(ms_axis(layout, scene)) + np.array(scene.position_m)


def bs_points(layout: Layout) -> Real:
    """The BS's antennas, (antennas, 3)."""
    return layout.bs.offsets_m() + np.array(layout.bs.position_m)


def distances_m(starts: Real, ends: Real) -> Real:
    """From each of (a, 3) points to each of (b, 3), as (a, b)."""
    x, y, z = (starts[:, None, axis] - ends[:, axis] for axis in range(3))
    lengths: Real = np.sqrt(x * x + y * y + z * z)
    return lengths


def _hops(
    starts: Real, ends: Real, centres: tuple[Vector, Vector], frequencies_hz: Real
) -> Complex:
    """The factors (starts, subcarriers, ends)."""
    lengths_m = distances_m(starts, ends)[:, None, :]
    if lengths_m.min() < MIN_HOP_M:
        raise EstimatorError(
            f"what stands at {list(centres[0])} touches what stands at {list(centres[1])}; "
            "move them apart"
        )
    centre_m = distances_m(np.array(centres[:1]), np.array(centres[1:]))
    turns = (centre_m - lengths_m) * (frequencies_hz[:, None] / SPEED_OF_LIGHT_M_S)
    return exact.scale(exact.phasor(turns), centre_m / lengths_m)


class SphericalChannel:
    """The hops of a scene's paths, computed once. It is used like `PlaneChannel`."""

    def __init__(self, layout: Layout, frequencies_hz: Real, scene: Scene, rays: list[Ray]) -> None:
        bs, ris, ms = layout.bs, layout.ris, layout.ms
        count, scatterers = ris.rows * ris.columns, len(scene.scatterers_m)
        size = len(frequencies_hz) * (
            count * (bs.antennas + ms.antennas) + scatterers * (count + ms.antennas)
        )
        if size > MAX_HOPS:
            raise EstimatorError(
                f"spherical waves need {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                "use fewer subcarriers, elements, antennas or scatterers, or plane waves"
            )
        elements = ris.offsets_m().reshape(-1, 3) + np.array(ris.position_m)
        antennas = ms_points(layout, scene)
        self.values_per_slot = size
        self._tones = tones(layout, frequencies_hz, rays)
        self._direct = exact.Weights(
            _hops(antennas, elements, (scene.position_m, ris.position_m), frequencies_hz)
        )
        self._feed = exact.Weights(
            _hops(elements, bs_points(layout), (ris.position_m, bs.position_m), frequencies_hz)
        )
        self._scattered = []
        for place in scene.scatterers_m:
            point = np.array([place], dtype=np.float64)
            there = _hops(antennas, point, (scene.position_m, place), frequencies_hz)
            onward = _hops(point, elements, (place, ris.position_m), frequencies_hz)[0]
            self._scattered.append((exact.Weights(there), onward))

    def receive(self, gains: Complex, pilots: Complex, profiles: Complex) -> Complex:
        paths = exact.multiply(self._tones, gains)
        slots = []
        for pilot, profile in zip(pilots, profiles, strict=True):
            incident = exact.multiply(self._direct.mix(pilot), paths[:, :1])
            for index, (there, onward) in enumerate(self._scattered, 1):
                at_point = exact.multiply(there.mix(pilot), paths[:, index, None])
                incident += exact.multiply(at_point, onward)
            slots.append(self._feed.mix(exact.multiply(incident, profile)))
        return np.array(slots)
