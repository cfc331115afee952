"""The paths that bypass the surface: from the MS to the BS straight, by walls and by clutter.

They follow exact distances from antenna to antenna, whatever the surface's wavefront is. Each
hop of length d multiplies by ``exp(-j 2 pi f d / c) / d``. Their levels are set with the MS at
one place, and follow the distances from there.
"""

import math

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, along
from sim import exact
from sim.blockers import Shadows
from sim.hops import MAX_HOPS, Waves, bs_array, distances_m, ms_array, reflected_power
from sim.impairments import Background
from sim.room import Room
from sim.streams import Purpose, Stream
from sim.traced import Arrivals, TracedSite


class Bypass:
    """The static paths.

    Args:
        layout: as configured, so that a mounting error does not move the room.
        scene, signal_power: the place at which the levels hold, and the power that they are over.
        seed: of the clutter's points and phases.
        sent: the amplitude that the MS sends, which sets a room's level unless `direct_db` does.
        traced: gives the straight path and the walls', in place of `room`.

    Attributes:
        power: their mean per sample, at that place.
    """

    def __init__(
        self,
        background: Background,
        layout: Layout,
        scene: Scene,
        signal_power: float,
        seed: int,
        room: Room | None,
        sent: float,
        traced: TracedSite | None = None,
    ) -> None:
        self._layout, self._room, self._traced, self.power = layout, room, traced, 0.0
        ways = self._arrivals(scene)
        self._direct = 0.0
        self._points, self._strengths = np.zeros((0, 3)), np.zeros(0, np.complex128)
        mobile, base = np.array([scene.position_m], float), np.array([layout.bs.position_m])
        direct_m = float(self._lengths_m(mobile, base)[0, 0])
        if background.direct_db is not None:
            self.power = signal_power * exact.from_db(background.direct_db)
            self._direct = math.sqrt(self.power) * direct_m
        elif ways is not None:
            self._direct = sent * layout.wavelength_m / (4 * math.pi)
            self.power = self._direct * self._direct / (direct_m * direct_m)
        if ways is not None:
            reflected = reflected_power(ways.images, ms_array(layout, scene), bs_array(layout))
            self.power *= ways.direct_power + reflected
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

    def response(
        self, scene: Scene, frequencies_hz: Real, shadows: Shadows
    ) -> exact.Weights | None:
        """(MS antennas, subcarriers, BS antennas); None if there is no such path."""
        if not (self.power or self._direct):
            return None
        mobile, base = ms_array(self._layout, scene), bs_array(self._layout)
        sources, sinks = mobile.points_m, base.points_m
        if (size := len(sources) * len(frequencies_hz) * len(sinks)) > MAX_HOPS:
            raise EstimatorError(
                f"the background needs {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                "use fewer subcarriers or antennas"
            )
        direct = self._direct * shadows.straight(mobile.centre_m, base.centre_m)
        total = exact.scale(self._hops(sources, sinks, frequencies_hz), direct)
        if (ways := self._arrivals(scene)) is not None:
            if self._traced is not None:
                total = exact.multiply(total, np.array(ways.direct))
            waves = Waves(frequencies_hz, self._layout.carrier_hz)
            images = shadows.shaded(ways.images, base.centre_m)
            total += exact.scale(waves.radiated(images, mobile, base, 0.0), self._direct)
        strengths = self._strengths
        for end in mobile, base:
            strengths = exact.scale(strengths, shadows.straight(end.centre_m, self._points))
        for point, strength in zip(self._points[:, None], strengths[:, None], strict=True):
            there = exact.multiply(self._hops(sources, point, frequencies_hz), strength)
            total += exact.multiply(there, self._hops(point, sinks, frequencies_hz))
        return exact.Weights(total)

    def _arrivals(self, scene: Scene) -> Arrivals | None:
        """The ways from the MS to the BS; None without walls."""
        if self._traced is not None:
            return self._traced.arrivals("ms_bs", scene.position_m)
        if self._room is None:
            return None
        base_m, carrier_hz = self._layout.bs.position_m, self._layout.carrier_hz
        return Arrivals(1.0, self._room.images(scene.position_m, base_m, carrier_hz))

    def _lengths_m(self, starts: Real, ends: Real) -> Real:
        """At least a wavelength, since the MS may walk through a point of the clutter."""
        return np.maximum(distances_m(starts, ends), self._layout.wavelength_m)

    def _hops(self, starts: Real, ends: Real, frequencies_hz: Real) -> Complex:
        lengths_m = self._lengths_m(starts, ends)[:, None, :]
        turns = lengths_m * (frequencies_hz[:, None] / -SPEED_OF_LIGHT_M_S)
        return exact.scale(exact.phasor(turns), 1 / lengths_m)
