"""The channel summed element by element, for spherical waves and for rooms.

With slot t, subcarrier n, BS antenna b, element e and path q (0 is the direct one)::

    y[t, n, b] = sum_e feed[e, n, b] profile[t, e]
                 sum_q gain[q] exp(-j 2 pi (f[n] - carrier) delay[q]) incident[q, t, n, e]

`feed` and `incident` are made of the factors in `sim.hops`. In a room, the feed includes the BS's
images, and the MS's images together are one more path, the last, whose delay is the direct one's.
A scatterer is a point, and its two hops meet no wall. Elements are isotropic, and do not couple.
A traced site is a room whose images, and whose elements' pattern, come from `sim.traced`.
"""

from functools import cached_property

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Layout, Scene
from sim import exact
from sim.blockers import Shadows
from sim.channel import Ray, tones
from sim.hops import MAX_HOPS, Array, Waves, bs_array, ms_array, reflected_power, ris_array
from sim.room import Room
from sim.traced import Arrivals, LinkName, TracedSite


class Site:
    """What stays the same while the MS moves: the surface, the BS, the walls and so the feed."""

    def __init__(
        self, layout: Layout, waves: Waves, room: Room | None, traced: TracedSite | None = None
    ) -> None:
        self.layout, self.waves, self.room, self.traced = layout, waves, room, traced
        self.has_walls = room is not None or traced is not None
        self.elements = ris_array(layout)
        self._last_feed: tuple[bytes, exact.Weights] | None = None

    def feed(self, shadows: Shadows) -> exact.Weights:
        """(elements, subcarriers, BS antennas). It is made anew only if its shadows change."""
        antennas, centre_m = bs_array(self.layout), self.elements.centre_m
        images, passed = self.fed.images if self.fed else None, np.ones(1)
        if images is not None:  # in free space the feed's shadow is in the paths' gains
            passed = shadows.straight([antennas.centre_m, *images.positions_m], centre_m)
        if self._last_feed is None or self._last_feed[0] != passed.tobytes():
            factors = exact.scale(self.waves.straight(antennas, self.elements), passed[0])
            if self.fed and self.traced:
                factors = exact.multiply(factors, np.array(self.fed.direct))
            if images:
                images = shadows.shaded(images, centre_m)
                factors += self.waves.reflected(images, antennas, self.elements)
            self._last_feed = passed.tobytes(), exact.Weights(factors.transpose(2, 1, 0))
        return self._last_feed[1]

    @cached_property
    def fed(self) -> Arrivals | None:
        """The ways between the BS and the surface; None without walls."""
        return self.arrivals("bs_ris", bs_array(self.layout))

    def arrivals(self, link: LinkName, source: Array) -> Arrivals | None:
        """The ways that light the surface, which has no back; None without walls."""
        ris = self.layout.ris
        if self.traced is not None:
            return self.traced.arrivals(link, source.centre_m, ris)
        if self.room is None:
            return None
        images = self.room.images(source.centre_m, ris.position_m, self.layout.carrier_hz)
        ahead_m = exact.dots(images.positions_m - np.array(ris.position_m), ris.normal)
        return Arrivals(1.0, images[ahead_m > 0])

    def powers(self, link: LinkName, source: Array) -> tuple[float, float]:
        """Of the straight way to the surface and of all others, over that of free space."""
        if (ways := self.arrivals(link, source)) is None:
            return 1.0, 0.0
        return ways.direct_power, reflected_power(ways.images, source, self.elements)


class ElementwiseChannel:
    """The hops of a scene's paths, computed once. It is used like `PlaneChannel`."""

    def __init__(self, site: Site, scene: Scene, rays: list[Ray], shadows: Shadows) -> None:
        layout, waves, elements = site.layout, site.waves, site.elements
        bs, ris, ms = layout.bs, layout.ris, layout.ms
        count, scatterers = ris.rows * ris.columns, len(scene.scatterers_m)
        size = len(waves.frequencies_hz) * (
            count * (bs.antennas + ms.antennas) + scatterers * (count + ms.antennas)
        )
        if size > MAX_HOPS:
            what, way_out = "spherical waves need", "plane waves"
            if site.has_walls:
                what, way_out = "a room needs", "leave the room out"
            raise EstimatorError(
                f"{what} {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                f"use fewer subcarriers, elements, antennas or scatterers, or {way_out}"
            )
        antennas = ms_array(layout, scene)
        self.values_per_slot = size
        self._direct = exact.Weights(waves.straight(antennas, elements))
        self._feed = site.feed(shadows)
        self._scattered = []
        for place in scene.scatterers_m:
            point = Array(place, np.zeros((1, 3)))
            there, onward = waves.straight(antennas, point), waves.straight(point, elements)[0]
            self._scattered.append((exact.Weights(there), onward))
        self._reflected: exact.Weights | None = None
        if (ways := site.arrivals("ms_ris", antennas)) is not None:
            images = shadows.shaded(ways.images, elements.centre_m)
            self._reflected = exact.Weights(waves.reflected(images, antennas, elements))
            rays = [*rays, rays[0]]
        self._tones = tones(layout, waves.frequencies_hz, rays)
        self._most_kept = ms.antennas
        self._kept: dict[bytes, Complex] = {}

    def receive(self, gains: Complex, pilots: Complex, profiles: Complex) -> Complex:
        """As `PlaneChannel.receive`. In a room, `gains` ends with that of the MS's images."""
        slots = []
        for pilot, profile in zip(pilots, profiles, strict=True):
            # Frames for a lab repeat their pilots, and have as many as the MS has antennas.
            key = gains.tobytes() + pilot.tobytes()
            if (incident := self._kept.get(key)) is None:
                if len(self._kept) >= self._most_kept:
                    self._kept = dict(list(self._kept.items())[1:])
                incident = self._kept[key] = self._incident(gains, pilot)
            slots.append(self._feed.mix(exact.multiply(incident, profile)))
        return np.array(slots)

    def _incident(self, gains: Complex, pilot: Complex) -> Complex:
        """The field on the surface, (subcarriers, elements)."""
        paths = exact.multiply(self._tones, gains)
        incident = exact.multiply(self._direct.mix(pilot), paths[:, :1])
        for index, (there, onward) in enumerate(self._scattered, 1):
            at_point = exact.multiply(there.mix(pilot), paths[:, index, None])
            incident += exact.multiply(at_point, onward)
        if self._reflected is not None:
            incident += exact.multiply(self._reflected.mix(pilot), paths[:, -1:])
        return incident
