"""A site whose paths come from a ray tracer, as images of each link's source.

A path of delay tau that arrives from the unit vector u is the wave of an image at the distance
d = c tau along u. The tracer's gain holds what free space does over d, which `sim.hops` computes
anew for each element and subcarrier. So that part is taken out, which leaves what the walls do::

    coefficient = gain (4 pi d / wavelength) exp(+j 2 pi carrier tau)

The surface has no back, so what arrives from behind is dropped. Under the cosine pattern, an
element is an aperture of its cell's area A. With theta from the surface's normal, its gain weights
each pass by sqrt(4 pi A cos theta) / wavelength.

The image is exact for flat reflectors. A diffracted or scattered path gets too flat a wavefront.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Ris, Vector, dot, vector
from sim import exact
from sim.hops import distances_m
from sim.room import Images

Pattern = Literal["cosine", "isotropic"]
LinkName = Literal["ms_ris", "bs_ris", "ms_bs"]

# An array this near to where it was traced has the same paths, and its images move with it. It
# covers coordinates that were rounded to centimetres.
NEAR_M = 0.01
# A waypoint may be this far from the nearest place. The images stay exact for flat reflectors, but
# no path appears or vanishes, and further off too many would.
WALK_REACH_M = 1.0
# Walls change little over this share of the carrier, which covers one rounded to four digits.
_SAME_CARRIER = 1e-3
# The cosine of one degree.
_SAME_NORMAL = 0.99985


@dataclass(frozen=True, eq=False)
class Link:
    """The paths from a source to a receiver, one in each row, in the order of their places.

    Attributes:
        place: (paths,), the source's index among the places; 0 for the BS.
        gain: (paths,), between isotropic antennas, with the carrier's phase.
        arrival: (paths, 3), unit vectors from the receiver, back along each path.
        mirror: (paths, 3, 3). It turns an offset from the source into that of its image.
        is_direct: (paths,), true for at most one of each place: the straight one.
    """

    place: NDArray[np.int64]
    gain: Complex
    delay_s: Real
    arrival: Real
    mirror: Real
    is_direct: NDArray[np.bool_]

    def rows(self, place: int) -> slice:
        first, end = np.searchsorted(self.place, [place, place + 1]).tolist()
        return slice(first, end)


@dataclass(frozen=True)
class Arrivals:
    """What reaches a receiver: the straight way's coefficient, 0 if it is blocked, and the rest."""

    direct: complex
    images: Images

    @property
    def direct_power(self) -> float:
        return self.direct.real * self.direct.real + self.direct.imag * self.direct.imag


@dataclass(frozen=True, eq=False)
class TracedSite:
    """A table of paths, and where they were traced.

    Attributes:
        name: of its file, for messages.
        ris_normal: None if the table does not say. The paths themselves do not depend on it.
        places_m: (places, 3), of the MS.
        pattern: of the surface's elements.
    """

    name: str
    carrier_hz: float
    bs_m: Vector
    ris_m: Vector
    ris_normal: Vector | None
    places_m: Real
    links: dict[LinkName, Link]
    pattern: Pattern = "cosine"

    @cached_property
    def _indices(self) -> dict[tuple[float, ...], int]:
        """Spares a tour of all places a search among them at each."""
        return {tuple(place_m): index for index, place_m in enumerate(self.places_m.tolist())}

    def place_at(self, position_m: Vector, reach_m: float = math.inf) -> int:
        """The index of the nearest traced place, which must be within `reach_m`."""
        if (known := self._indices.get(tuple(position_m))) is not None:
            return known
        away_m = distances_m(np.array(position_m), self.places_m)
        if away_m[index := int(away_m.argmin())] > reach_m:
            raise EstimatorError(
                f"the MS at {list(position_m)} is at none of the places of {self.name}. The "
                f"nearest is place {index}, {_spelt(vector(self.places_m[index]))}, "
                f"{away_m[index]:.3g} m away; use that, or trace this one too"
            )
        return index

    def has_direct_path(self, place: int) -> bool:
        """Whether the straight way from that place to the surface is among the paths."""
        link = self.links["ms_ris"]
        return bool(link.is_direct[link.rows(place)].any())

    def require_fit(self, configured: Layout, mounted: Layout) -> None:
        """Refuse a bench other than the traced one, which has the surface in either pose."""
        if abs(configured.carrier_hz / self.carrier_hz - 1) > _SAME_CARRIER:
            raise EstimatorError(
                f"{self.name} was traced at {self.carrier_hz:g} Hz, but signal.carrier_hz is "
                f"{configured.carrier_hz:g}; correct the config, or trace again"
            )
        surfaces = configured.ris, mounted.ris
        for key, traced_m, given_m in (
            ("bs", self.bs_m, [configured.bs.position_m]),
            ("ris", self.ris_m, [each.position_m for each in surfaces]),
        ):
            if min(math.dist(traced_m, each) for each in given_m) > NEAR_M:
                raise EstimatorError(
                    f"{self.name} was traced with {key}_m = {_spelt(traced_m)}, but "
                    f"{key}.position_m is {list(given_m[0])}; correct the config, or trace again"
                )
        normal = self.ris_normal
        if normal and max(dot(normal, each.normal) for each in surfaces) < _SAME_NORMAL:
            raise EstimatorError(
                f"{self.name} has ris_normal = {_spelt(normal)}, but ris.normal is "
                f"{_spelt(configured.ris.normal)}; correct the config, or leave ris_normal out of "
                "the file to try the surface facing another way"
            )

    def arrivals(
        self,
        name: LinkName,
        source_m: Vector,
        ris: Ris | None = None,
        anchor_m: Vector | None = None,
    ) -> Arrivals:
        """A link's paths.

        Args:
            source_m: the centre of the MS, or of the BS for "bs_ris".
            ris: the surface as it is mounted, if that is the receiver.
            anchor_m: chooses the place instead, so that a moving MS keeps its paths for a capture.
        """
        link, place, traced_m = self.links[name], 0, np.array(self.bs_m)
        if name != "bs_ris":
            place = self.place_at(anchor_m or source_m)
            traced_m = self.places_m[place]
        rows = link.rows(place)
        delays_s, arrival, is_direct = link.delay_s[rows], link.arrival[rows], link.is_direct[rows]
        cycles = delays_s * self.carrier_hz
        weights = cycles * (4 * math.pi)
        if ris is not None:
            weights = weights * self._element_factors(ris, arrival)
        coefficients = exact.scale(exact.multiply(link.gain[rows], exact.phasor(cycles)), weights)
        receiver_m = np.array(self.bs_m if name == "ms_bs" else self.ris_m)
        positions_m = receiver_m + arrival * (delays_s * SPEED_OF_LIGHT_M_S)[:, None]
        images = Images(positions_m, link.mirror[rows], coefficients)
        moves_m = images.mirrored_m(np.array([source_m]) - traced_m)[:, 0]
        images = Images(positions_m + moves_m, images.mirrors, coefficients)
        direct = complex(coefficients[is_direct][0]) if is_direct.any() else 0j
        return Arrivals(direct, images[~is_direct & (weights > 0)])

    def _element_factors(self, ris: Ris, arrival: Real) -> Real:
        """What one pass does to the amplitudes that arrive from (paths, 3) directions."""
        cosines = np.maximum(exact.dots(arrival, ris.normal), 0.0)
        if self.pattern == "isotropic":
            return np.where(cosines > 0, 1.0, 0.0)
        aperture_m2 = ris.row_spacing_m * ris.column_spacing_m * cosines
        return np.sqrt(aperture_m2 * (4 * math.pi)) * (self.carrier_hz / SPEED_OF_LIGHT_M_S)


def _spelt(point: Vector) -> list[float]:
    return [round(each, 4) for each in point]
