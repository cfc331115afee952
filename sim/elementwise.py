"""The channel summed element by element, for spherical waves and for rooms.

With slot t, subcarrier n, BS antenna b, element e and path q (0 is the direct one)::

    y[t, n, b] = sum_e feed[e, n, b] profile[t, e]
                 sum_q gain[q] exp(-j 2 pi (f[n] - carrier) delay[q]) incident[q, t, n, e]

`feed` and `incident` are made of the factors in `sim.hops`. In a room, the feed includes the BS's
images, and the MS's images together are one more path, the last, whose delay is the direct one's.
What blockers scatter on either hop goes with the images of that hop.
A scatterer is a point, and its two hops meet no wall. Elements are isotropic, and do not couple.
A traced site is a room whose images, and whose elements' pattern, come from `sim.traced`.
"""

from functools import cached_property

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Layout, Vector, vector
from sim import exact
from sim.channel import Ray, tones
from sim.hops import MAX_HOPS, Array, Waves, bs_array, reflected_power, ris_array
from sim.moment import Moment
from sim.room import Room
from sim.traced import Arrivals, LinkName, TracedSite


class Site:
    """What stays the same while the MS moves: the surface, the BS, the walls and so the feed.

    Attributes:
        has_echoes: whether a hop has more ways than the straight one: by walls, or by blockers
            of which some `scatter`.
    """

    def __init__(
        self,
        layout: Layout,
        waves: Waves,
        room: Room | None,
        traced: TracedSite | None = None,
        scatter: bool = False,
    ) -> None:
        self.layout, self.waves, self.room, self.traced = layout, waves, room, traced
        self.has_walls = room is not None or traced is not None
        self.has_echoes = self.has_walls or scatter
        self.elements = ris_array(layout)
        self._last_feed: tuple[object, exact.Weights] | None = None
        self._last_walls: dict[LinkName, tuple[bytes, Complex]] = {}
        self._onward: dict[Vector, Complex] = {}

    def feed(self, moment: Moment) -> exact.Weights:
        """(elements, subcarriers, BS antennas). It is made anew only if the blockers move."""
        antennas, passed, blockers = bs_array(self.layout), np.ones(1), None
        if self.has_echoes:  # otherwise the feed's shadow is in the paths' gains
            passed = moment.shadows.straight(antennas.centre_m, self.elements.centre_m)
            blockers = [each.shadows for each in (moment, *(moment.sweep or ()))]
        if self._last_feed is None or self._last_feed[0] != blockers:
            factors = exact.scale(self._straight_feed, passed[0])
            if self.fed and self.traced:
                factors = exact.multiply(factors, np.array(self.fed.direct))
            if self.has_echoes:
                factors += self.echoes("bs_ris", antennas, moment)
            self._last_feed = blockers, exact.Weights(factors.transpose(2, 1, 0))
        return self._last_feed[1]

    def echoes(self, link: LinkName, source: Array, moment: Moment) -> Complex:
        """The factors of all ways to the surface but the straight one. Do not change them."""
        waves, elements, ris = self.waves, self.elements, self.layout.ris
        total = np.zeros((len(source), len(waves.frequencies_hz), len(elements)), np.complex128)
        ways = self.fed if link == "bs_ris" else self.arrivals(link, source, moment.anchor_m)
        if ways is not None:
            images = moment.shadows.shaded(ways.images, elements.centre_m)
            # These are the slow part, and an end that stands keeps them until a shadow falls.
            parts = images.coefficients, source.points_m, source.drifted(0.5).offsets_m
            key = b"".join(each.tobytes() for each in (images.positions_m, *parts))
            if link not in self._last_walls or self._last_walls[link][0] != key:
                self._last_walls[link] = key, waves.reflected(images, source, elements)
            total = self._last_walls[link][1]
        points, strengths = moment.bodies(source.centre_m, elements.centre_m)
        if not len(points):
            return total
        is_ahead = exact.dots(points.points_m - np.array(ris.position_m), ris.normal) > 0
        return total + waves.rebounds(points, np.where(is_ahead, strengths, 0), source, elements)

    def onward(self, place_m: Vector) -> Complex:
        """The factors (subcarriers, elements) from a scatterer, which stands still."""
        if place_m not in self._onward:
            self._onward[place_m] = self.waves.straight(Array.point(place_m), self.elements)[0]
        return self._onward[place_m]

    @cached_property
    def _straight_feed(self) -> Complex:
        return self.waves.straight(bs_array(self.layout), self.elements)

    @cached_property
    def fed(self) -> Arrivals | None:
        """The ways between the BS and the surface; None without walls."""
        return self.arrivals("bs_ris", bs_array(self.layout))

    def arrivals(
        self, link: LinkName, source: Array, anchor_m: Vector | None = None
    ) -> Arrivals | None:
        """The ways that light the surface, which has no back; None without walls."""
        ris = self.layout.ris
        if self.traced is not None:
            return self.traced.arrivals(link, source.centre_m, ris, anchor_m)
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

    def __init__(self, site: Site, moment: Moment, rays: list[Ray]) -> None:
        layout, waves, elements, scene = site.layout, site.waves, site.elements, moment.scene
        bs, ris, ms = layout.bs, layout.ris, layout.ms
        count, scatterers = ris.rows * ris.columns, len(scene.scatterers_m)
        size = len(waves.frequencies_hz) * (
            count * (bs.antennas + ms.antennas) + scatterers * (count + ms.antennas)
        )
        if size > MAX_HOPS:
            what, way_out = "spherical waves need", "plane waves"
            if site.has_walls:
                what, way_out = "a room needs", "leave the room out"
            elif waves.is_plane:
                what, way_out = "sweeps and blockers that scatter need", "leave slot_s out"
            raise EstimatorError(
                f"{what} {size:,} responses here, and the limit is {MAX_HOPS:,}; "
                f"use fewer subcarriers, elements, antennas or scatterers, or {way_out}"
            )
        antennas = moment.antennas(layout)
        self.values_per_slot = size
        self._direct = exact.Weights(waves.straight(antennas, elements))
        self._feed = site.feed(moment)
        self._scattered = [
            (exact.Weights(waves.straight(antennas, Array.point(place_m))), site.onward(place_m))
            for place_m in map(vector, scene.scatterers_m)
        ]
        self._reflected: exact.Weights | None = None
        if site.has_echoes:
            self._reflected = exact.Weights(site.echoes("ms_ris", antennas, moment))
            rays = [*rays, rays[0]]
        self._tones = tones(layout, waves.frequencies_hz, rays)
        self._most_kept = ms.antennas
        self._kept: dict[bytes, Complex] = {}

    def receive(self, gains: Complex, pilots: Complex, profiles: Complex) -> Complex:
        """As `PlaneChannel.receive`. With echoes, `gains` ends with theirs."""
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
