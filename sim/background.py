"""The paths that bypass the surface: straight from the MS to the BS, and by way of clutter.

They follow exact distances from antenna to antenna, whatever the surface's wavefront is. Each
hop of length d multiplies by ``exp(-j 2 pi f d / c) / d``. Their levels are set with the MS at
one place, and follow the distances from there.
"""

import math

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, along
from sim import exact
from sim.impairments import Background
from sim.spherical import MAX_HOPS, bs_points, distances_m, ms_points
from sim.streams import Purpose, Stream


class Bypass:
    """A room's static paths.

    Args:
        layout: as configured, so that a mounting error does not move the room.
        scene, signal_power: the place at which the levels hold, and the power that they are over.
        seed: of the clutter's points and phases.

    Attributes:
        power: their mean per sample, at that place.
    """

    def __init__(
        self, background: Background, layout: Layout, scene: Scene, signal_power: float, seed: int
    ) -> None:
        self._layout, self.power = layout, 0.0
        self._direct = 0.0
        self._points, self._strengths = np.zeros((0, 3)), np.zeros(0, np.complex128)
        mobile, base = np.array([scene.position_m], float), np.array([layout.bs.position_m])
        if background.direct_db is not None:
            power = signal_power * exact.from_db(background.direct_db)
            self._direct = math.sqrt(power) * float(self._lengths_m(mobile, base)[0, 0])
            self.power += power
        if background.clutter_db is not None:
            power = signal_power * exact.from_db(background.clutter_db)
            draws = Stream(seed, Purpose.CLUTTER, 0).uniform(4 * background.clutter_points)
            draws = draws.reshape(-1, 4)
            middle = along(layout.ris.position_m, layout.feed_m / 2, layout.towards_bs)
            reach_m = background.clutter_reach_m or 2 * layout.feed_m
            self._points = (2 * draws[:, :3] - 1) * reach_m + np.array(middle)
            hops_m = self._lengths_m(mobile, self._points) * self._lengths_m(base, self._points)
            strengths = hops_m[0] * math.sqrt(power / len(draws))
            self._strengths = exact.scale(exact.phasor(draws[:, 3]), strengths)
            self.power += power

    def response(self, scene: Scene, frequencies_hz: Real) -> exact.Weights | None:
        """(MS antennas, subcarriers, BS antennas); None if there is no such path."""
        if not self.power:
            return None
        sources, sinks = ms_points(self._layout, scene), bs_points(self._layout)
        if (size := len(sources) * len(frequencies_hz) * len(sinks)) > MAX_HOPS:
            raise EstimatorError(
                f"the background needs {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                "use fewer subcarriers or antennas"
            )
        total = exact.scale(self._hops(sources, sinks, frequencies_hz), self._direct)
        for point, strength in zip(self._points[:, None], self._strengths[:, None], strict=True):
            there = exact.multiply(self._hops(sources, point, frequencies_hz), strength)
            total += exact.multiply(there, self._hops(point, sinks, frequencies_hz))
        return exact.Weights(total)

    def _lengths_m(self, starts: Real, ends: Real) -> Real:
        """At least a wavelength, since the MS may walk through a point of the clutter."""
        return np.maximum(distances_m(starts, ends), self._layout.wavelength_m)

    def _hops(self, starts: Real, ends: Real, frequencies_hz: Real) -> Complex:
        lengths_m = self._lengths_m(starts, ends)[:, None, :]
        turns = lengths_m * (frequencies_hz[:, None] / -SPEED_OF_LIGHT_M_S)
        return exact.scale(exact.phasor(turns), 1 / lengths_m)
