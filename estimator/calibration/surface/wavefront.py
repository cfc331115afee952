"""Which wiring makes the elements' responses the wave that the geometry predicts.

With the predicted wave divided out, the right wiring leaves a plane wave from nearly straight
ahead: a surface that is askew by t moves it by ``t (cos to the BS + cos to the MS)`` in direction
cosine. A mirror image or a turn leaves one from further off, and a serpentine splits it in two.
Cable delays and the channels' gains are the same for all elements, and play no part.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Ris, Scene, Vector
from estimator.model.rays import FROM_POINT, PLANE, Pose, rays_of
from estimator.model.waves import Waves, element_positions_m

# How far askew a surface may hang, about either axis. A judgement: mounting by eye gives 2 or 3
# degrees, and 5 cm of error in a position 2 m away gives 1 more.
MOST_ASKEW_DEG = 6.0
# A wiring fits if its wave has this share of the best one's power. A serpentine leaves a quarter.
_FITTING_SHARE = 0.5
# A second wave with this share of the first one's power (-5 dB) is its peer. In ray-traced rooms
# it has 0.1 to 0.25 beside a direct wave, and 0.35 or more where either hop is blocked.
_PEER_RATIO = 0.3
# Points in each beam width, which places a wave to about half a degree on 16 elements.
_OVERSAMPLING = 8
# The direct wave lies in the strongest few components. A cap on the work.
_COMPONENTS = 4


@dataclass(frozen=True)
class WiringFit:
    """The wave under one wiring: that which fits, or else the strongest.

    Attributes:
        share: of the responses' power that it holds.
        askew_deg: how far the surface must be turned, about either axis, to explain its direction.
        fits: whether it is both strong and near enough.
        has_peer: whether a second wave is about as strong, as among reflections alone.
    """

    share: float
    askew_deg: float
    fits: bool
    has_peer: bool


def direct_wave(layout: Layout, place_m: Vector, frequencies_hz: Real, spherical: bool) -> Complex:
    """Both hops' wave (elements, subcarriers), over that at the surface's centre.

    Args:
        place_m: the MS's (x, y, z).
        frequencies_hz: (subcarriers,), absolute.
        spherical: False gives plane waves, which have the carrier's phases throughout.
    """
    at_hz = frequencies_hz if spherical else np.full(len(frequencies_hz), layout.carrier_hz)
    wave = np.ones((layout.ris.rows * layout.ris.columns, len(at_hz)), complex)
    for end_m in place_m, layout.bs.position_m:
        ray = rays_of(layout, Pose.of(Scene(end_m)), FROM_POINT if spherical else PLANE)[0]
        waves = Waves(ray, element_positions_m(layout.ris), np.zeros(1))
        wave *= waves.fields(2 * math.pi / SPEED_OF_LIGHT_M_S * at_hz)[0, :, 0].T
    return wave


def spatial_spectrum(values: Complex, ris: Ris) -> tuple[Real, Real, Real]:
    """The power of `values` (elements, components) in each plane wave, summed over components.

    Returns:
        The powers (up, across), and along each of those axes the phase steps in turns an element.
    """
    shape = [count * _OVERSAMPLING if count > 1 else 1 for count in (ris.rows, ris.columns)]
    grid = values.T.reshape(-1, ris.rows, ris.columns).astype(np.complex64)
    powers = (abs(fft.fft2(grid, shape)) ** 2).sum(0, dtype=float)
    return powers, fft.fftfreq(shape[0]), fft.fftfreq(shape[1])


def fit_wirings(
    layout: Layout,
    place_m: Vector,
    parts: Complex,
    live: int,
    orders: Sequence[NDArray[np.intp]],
) -> tuple[list[WiringFit], bool]:
    """A fit for each of `orders`, and whether spherical waves fit better than plane ones.

    Args:
        place_m: the MS's (x, y, z).
        parts: (entries, components), from `Responses.components`.
        live: how many elements respond.
        orders: for each wiring, the entry that reaches each element, (elements,).
    """
    ris, parts = layout.ris, parts[:, :_COMPONENTS]
    parts = parts / (np.linalg.norm(parts) * math.sqrt(live))
    outward = np.subtract(place_m, ris.position_m)
    lever = abs(np.dot(outward / np.linalg.norm(outward) + layout.towards_bs, ris.normal))
    degrees_per_turn_m = math.degrees(layout.wavelength_m / (lever + 1e-9))

    def peaks(values: Complex) -> tuple[Real, Real]:
        shares, up, across = spatial_spectrum(values, ris)
        askew = np.maximum.outer(abs(up) / ris.row_spacing_m, abs(across) / ris.column_spacing_m)
        is_peak = shares == ndimage.maximum_filter(shares, 3, mode="wrap")
        return shares[is_peak], degrees_per_turn_m * askew[is_peak]

    found = {}
    for spherical in True, False:
        wave = direct_wave(layout, place_m, np.array([layout.carrier_hz]), spherical)
        found[spherical] = [peaks(parts[order] * (wave / abs(wave)).conj()) for order in orders]
    best = {key: max(shares.max() for shares, _ in each) for key, each in found.items()}
    spherical = bool(best[True] >= best[False])
    # Gaps among the elements scatter a wave into side lobes, which are no second wave.
    side_lobes = chance_share(len(parts), live) * (1 - live / len(parts))
    fits = []
    for shares, askew_deg in found[spherical]:
        fitting = (shares >= _FITTING_SHARE * best[spherical]) & (askew_deg <= MOST_ASKEW_DEG)
        peak = np.argmax(shares * fitting if fitting.any() else shares)
        second, first = np.sort(np.r_[0, shares])[-2:]
        flags = bool(fitting.any()), bool(second > max(_PEER_RATIO * first, side_lobes))
        fits.append(WiringFit(float(shares[peak]), float(askew_deg[peak]), *flags))
    return fits, spherical


def chance_share(elements: int, live: int) -> float:
    """The share of the power that the best plane wave holds, at most, if the phases are random.

    Each of about `elements` beams has an exponential power of mean 1 / `live`. The 7 leaves about
    one chance in a hundred, with the peaks between the beams.
    """
    return (math.log(elements) + 7) / live
