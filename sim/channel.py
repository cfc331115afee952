"""The paper's channel: narrow-band plane waves from the MS, by way of the surface, to the BS.

With slot t, subcarrier n, BS antenna b and path q (0 is the direct one)::

    y[t, n, b] = sum_q gain[q] exp(-j 2 pi (f[n] - carrier) delay[q])
                       (profile[t] . ris[q]) (pilot[t] . ms[q]) bs[b]

An element at offset p from its array's centre responds with ``exp(+j 2 pi u . p / wavelength)``,
where u is the unit vector from that array to the far end of the hop. `ris` is the product of
the responses of both hops. The model holds while every hop is long beside the arrays' Rayleigh
distances, and the bandwidth is small beside the carrier.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import (
    SPEED_OF_LIGHT_M_S,
    Complex,
    Layout,
    Real,
    Scene,
    Vector,
    along,
    centred,
    dot,
    unit,
    vector,
)
from sim import exact

# Path loss goes as 1 / d, so points nearer than this, far below an antenna's size, count as one.
MIN_HOP_M = 1e-3


@dataclass(frozen=True)
class Ray:
    """One path from the MS to the BS.

    Attributes:
        length_m: of all its hops.
        amplitude: its path loss as a ratio of amplitudes, through one element.
        from_ms, from_ris: unit vectors from each array to the next point along the path, which
            for the surface is the point that the wave comes from.
    """

    length_m: float
    amplitude: float
    from_ms: Vector
    from_ris: Vector


def _hop(start: Vector, end: Vector, ends: str) -> tuple[float, Vector]:
    """The length of a hop and its unit vector."""
    step = along(end, -1.0, start)
    length_m = math.sqrt(dot(step, step))
    if length_m < MIN_HOP_M:
        raise EstimatorError(f"{ends} are at the same point; move them apart")
    return length_m, unit(step)


def _hop_from_ris(layout: Layout, point: Vector, name: str) -> tuple[float, Vector]:
    length_m, direction = _hop(layout.ris.position_m, point, f"the surface and {name}")
    if dot(direction, layout.ris.normal) < -1e-9:
        raise EstimatorError(
            f"{name} at {list(point)} is behind the surface, which reflects to its front only; "
            "move it, or turn ris.normal towards it"
        )
    return length_m, direction


def trace(layout: Layout, scene: Scene, cross_sections_m2: tuple[float, ...]) -> list[Ray]:
    """The direct ray, then one for each scatterer, with free-space and radar path loss.

    `layout` has the surface as it is really mounted, and all of `scene` must be in front of it.
    """
    feed_m, _ = _hop(layout.ris.position_m, layout.bs.position_m, "the surface and the BS")
    loss_at_1_m = layout.wavelength_m / (4 * math.pi)
    common = loss_at_1_m * loss_at_1_m / feed_m
    mobile = vector(scene.position_m, "the MS's position")
    direct_m, to_ms = _hop_from_ris(layout, mobile, "the MS")
    rays = [Ray(direct_m + feed_m, common / direct_m, (-to_ms[0], -to_ms[1], -to_ms[2]), to_ms)]
    for index, (place, area_m2) in enumerate(
        zip(scene.scatterers_m, cross_sections_m2, strict=True)
    ):
        name = f"scatterer {index}"
        point = vector(place, name)
        first_m, from_ms = _hop(mobile, point, f"the MS and {name}")
        second_m, from_ris = _hop_from_ris(layout, point, name)
        amplitude = common * math.sqrt(area_m2 / (4 * math.pi)) / (first_m * second_m)
        rays.append(Ray(first_m + second_m + feed_m, amplitude, from_ms, from_ris))
    return rays


def ms_axis(layout: Layout, scene: Scene) -> Vector:
    """The unit vector along the MS's array; zero for one antenna without an orientation."""
    if scene.orientation_deg is None:
        if layout.ms.antennas > 1:
            raise EstimatorError(
                f"an MS with {layout.ms.antennas} antennas needs orientation_deg = [alpha, beta]"
            )
        return 0.0, 0.0, 0.0
    if not all(map(math.isfinite, scene.orientation_deg)):
        raise EstimatorError(f"orientation_deg must be finite, not {scene.orientation_deg}")
    alpha, beta = exact.phasor(np.array(scene.orientation_deg) / 360.0).tolist()
    return beta.imag * alpha.real, -beta.imag * alpha.imag, beta.real


def tones(layout: Layout, frequencies_hz: Real, rays: list[Ray]) -> Complex:
    """What each path's delay does beyond its phase at the carrier, (subcarriers, paths)."""
    delays_s = np.array([ray.length_m / SPEED_OF_LIGHT_M_S for ray in rays])
    return exact.phasor((layout.carrier_hz - frequencies_hz)[:, None] * delays_s)


def _project(weights: Complex, responses: Complex) -> Complex:
    """From (slots, subcarriers or 1, elements) to (slots, subcarriers or 1, paths)."""
    if weights.shape[1] == 1:
        return exact.total(exact.multiply(weights[:, :, None, :], responses))
    # Path by path, since subcarriers x paths x elements may not fit in memory.
    return np.stack([exact.total(exact.multiply(weights, each)) for each in responses], axis=-1)


class PlaneChannel:
    """The responses of the `rays` that `trace` gave for a scene, computed once."""

    def __init__(self, layout: Layout, frequencies_hz: Real, scene: Scene, rays: list[Ray]) -> None:
        def turns(directions: list[Vector], axis: Vector, count: int, spacing_m: float) -> Real:
            cosines = np.array([dot(direction, axis) for direction in directions])
            return cosines[:, None] * (centred(count, spacing_m) / layout.wavelength_m)

        bs, ris, ms = layout.bs, layout.ris, layout.ms
        both_hops = [along(ray.from_ris, 1.0, layout.towards_bs) for ray in rays]
        rows = turns(both_hops, ris.up, ris.rows, ris.row_spacing_m)
        columns = turns(both_hops, ris.right, ris.columns, ris.column_spacing_m)
        departures = [ray.from_ms for ray in rays]

        self._ris = exact.phasor(rows[:, :, None] + columns[:, None, :]).reshape(len(rays), -1)
        self._ms = exact.phasor(
            turns(departures, ms_axis(layout, scene), ms.antennas, ms.spacing_m)
        )
        if bs.is_uniform_line:  # the same as below but for rounding, which the twin's bytes keep
            farther = turns([layout.towards_bs], bs.axis, bs.antennas, bs.spacing_m)[0]
        else:
            farther = exact.dots(bs.offsets_m(), layout.towards_bs) / layout.wavelength_m
        self._bs = exact.phasor(-farther)
        self._tones = tones(layout, frequencies_hz, rays)

    @property
    def values_per_slot(self) -> int:
        """The size of the largest array that `receive` makes for one slot."""
        samples = len(self._tones) * len(self._bs)
        return max(self._ris.size, self._ms.size, self._tones.size, samples)

    def receive(self, gains: Complex, pilots: Complex, profiles: Complex) -> Complex:
        """Noise-free samples (slots, subcarriers, BS antennas).

        Args:
            gains: (paths,).
            pilots: (slots, subcarriers or 1, MS antennas).
            profiles: (slots, subcarriers or 1, elements), row after row.
        """
        sent, reflected = _project(pilots, self._ms), _project(profiles, self._ris)
        per_path = exact.multiply(exact.multiply(sent, reflected), gains)
        at_centre = exact.total(exact.multiply(per_path, self._tones))
        return exact.multiply(at_centre[:, :, None], self._bs)
