"""The paths that bypass the surface: from the MS to the BS straight, by walls, clutter and people.

They follow exact distances from antenna to antenna, whatever the surface's wavefront is. Each
hop of length d multiplies by ``exp(-j 2 pi f d / c) / d``. Their levels are set with the MS at
one place, and follow the distances from there.
"""

import math

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Layout, Real, Scene, Vector, along
from sim import exact
from sim.hops import MAX_HOPS, Array, Waves, bs_array, distances_m, ms_array, reflected_power
from sim.impairments import Background
from sim.moment import Moment
from sim.room import Room
from sim.streams import Purpose, Stream
from sim.traced import Arrivals, TracedSite


class Bypass:
    """The paths that no profile changes.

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
        ways = self._arrivals(scene.position_m)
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

    def response(self, moment: Moment, frequencies_hz: Real) -> exact.Weights | None:
        """(MS antennas, subcarriers, BS antennas); None if there is no such path."""
        if not (self.power or self._direct):
            return None
        mobile, base = moment.antennas(self._layout), bs_array(self._layout)
        if (size := len(mobile) * len(frequencies_hz) * len(base)) > MAX_HOPS:
            raise EstimatorError(
                f"the background needs {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                "use fewer subcarriers or antennas"
            )
        waves, shadows = Waves(frequencies_hz, self._layout.carrier_hz), moment.shadows
        direct = self._direct * shadows.straight(mobile.centre_m, base.centre_m)
        total = exact.scale(waves.spread(mobile, base), direct)
        if (ways := self._arrivals(mobile.centre_m, moment.anchor_m)) is not None:
            if self._traced is not None:
                total = exact.multiply(total, np.array(ways.direct))
            images = shadows.shaded(ways.images, base.centre_m)
            total += exact.scale(waves.radiated(images, mobile, base, 0.0), self._direct)
        strengths = self._strengths
        for end in mobile, base:
            strengths = exact.scale(strengths, shadows.straight(end.centre_m, self._points))
        for way in waves.scattered(Array.of_points(self._points), strengths, mobile, base):
            total += way
        for way in waves.scattered(*moment.bodies(mobile.centre_m, base.centre_m), mobile, base):
            total += exact.scale(way, self._direct)
        return exact.Weights(total)

    def _arrivals(self, source_m: Vector, anchor_m: Vector | None = None) -> Arrivals | None:
        """The ways from the MS to the BS; None without walls."""
        if self._traced is not None:
            return self._traced.arrivals("ms_bs", source_m, anchor_m=anchor_m)
        if self._room is None:
            return None
        base_m, carrier_hz = self._layout.bs.position_m, self._layout.carrier_hz
        return Arrivals(1.0, self._room.images(source_m, base_m, carrier_hz))

    def _lengths_m(self, starts: Real, ends: Real) -> Real:
        """At least a wavelength, as in `Waves.spread`."""
        return np.maximum(distances_m(starts, ends), self._layout.wavelength_m)
