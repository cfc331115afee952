"""A path's signal as a short sum of outer products of a slot part and a subcarrier part.

Without its delay, a wave changes slowly over the band. So it is computed at a few frequencies, the
*nodes*, and interpolated by a polynomial. The signal of a path of unit gain is then

    y[beam, t, n] = exp(-j (k_n - k_c) range) * sum over terms i of  tones[i, n] * part[i, beam, t]
    part[i, beam, t] = sum over e and m of  profile[t, e] feed[i, beam, e] wave[i, m, e] pilot[t, m]

for the slot t, the subcarrier n, the element e and the MS's antenna m. A term is one node and one
term of the elements' states. The feed's reflections need more nodes than the wave does.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real, centred
from estimator.model.feed import Feed
from estimator.model.rays import RANGE, U, V
from estimator.model.setting import Setting
from estimator.model.waves import Waves

# A table of this many complex numbers takes 1 GiB in double precision.
MAX_FEED_VALUES = 1 << 26
# Temporaries of this many values stay in the processor's cache.
CACHE_VALUES = 1 << 16


class Accuracy(NamedTuple):
    """How closely an expansion follows the exact signal.

    Attributes:
        error: the largest that interpolation may leave, in amplitude, at the surface's corner and
            the band's edge. The root mean square is five or more times lower.
        real: the floating-point type of the waves.
        echoes: whether to follow the feed's reflections beyond the direct wave's delay cell.
    """

    error: float
    real: type[np.floating]
    echoes: bool


# For bounds, which are compared with finite differences. Its error is -120 dB. A margin, not
# critical.
EXACT = Accuracy(1e-6, np.float64, True)
# For a fit's signals. What it leaves is below the noise floor that a fit assumes.
FINE = Accuracy(1e-4, np.float32, True)
# For a fit's derivatives, which only steer its steps. Up to a tenth of their power may be missing.
# Set by judgement.
ROUGH = Accuracy(1.6, np.float32, False)


class Expansion:
    """The tables for one setting and one accuracy.

    Args:
        feed: the field between the elements and the BS.
        beams: (BS antennas, beams), the combiners.
        profiles: (state terms, blocks, rows, columns), what the elements really reflect.

    Attributes:
        tones: (terms, subcarriers), each node's interpolation weights times each state term's.
        own_tones: the same in this expansion's precision.
        feed: (feed nodes, beams, elements), the feed's field in each of the BS's beams.
        wavenumbers: (wave nodes,), absolute, in rad/m.
    """

    def __init__(
        self, setting: Setting, feed: Feed, beams: Complex, profiles: Complex, accuracy: Accuracy
    ) -> None:
        self._setting, band, ms = setting, setting.wavenumbers, setting.layout.ms
        self.complex = np.result_type(accuracy.real, np.complex64)
        self._elements_m = setting.elements_m.astype(accuracy.real)
        self._antennas_m = centred(ms.antennas, ms.spacing_m)
        wave_m, feed_m = spreads_m(setting, feed)
        echoes_m = feed.rays[RANGE] if accuracy.echoes else np.zeros(1)
        centre_m, reach_m = (echoes_m.max() + echoes_m.min()) / 2, np.ptp(echoes_m) / 2
        nodes, interpolation = nodes_for(band, wave_m + feed_m + reach_m, accuracy.error)
        require_feed_size(setting, len(nodes))
        if len(feed.gains) == 1:
            field = feed.field(nodes)
        elif accuracy.echoes:
            field = feed.field(nodes) * np.exp(1j * nodes * centre_m)[:, None, None]
            interpolation = interpolation * np.exp(-1j * band * centre_m)
        else:
            # The nodes cannot follow a late reflection, so it is averaged out and not sampled.
            dense, to_band = nodes_for(band, feed_m + abs(feed.rays[RANGE]).max(), FINE.error)
            require_feed_size(setting, len(dense))
            projection = to_band @ np.linalg.pinv(interpolation)
            field = np.tensordot(projection.T, feed.field(dense), 1)
        self.feed: Complex = (beams.T @ field).astype(self.complex)
        self.tones: Complex = (interpolation[:, None] * setting.weights).reshape(-1, len(band))
        self.own_tones = self.tones.astype(self.complex)

        self._to_feed_nodes = None
        if reach_m and setting.spherical:
            nodes, to_feed_nodes = nodes_for(nodes, wave_m, accuracy.error)
            self._to_feed_nodes = to_feed_nodes.T.astype(self.complex)
        self.wavenumbers = setting.wave_wavenumbers(nodes)
        cables_m = SPEED_OF_LIGHT_M_S * np.array(setting.calibration.ms_delays_s or [0.0])
        self._cables = None
        if cables_m.any():
            late = np.outer(self.wavenumbers - setting.carrier, cables_m)
            self._cables = np.exp(-1j * late)[..., None].astype(self.complex)
        self._profiles = profiles.reshape(-1, self.feed.shape[2]).T.astype(self.complex)
        if abs(self._profiles.imag).max() <= np.finfo(accuracy.real).eps * abs(profiles).max():
            # One-bit elements reflect +1 or -1, and a real matrix halves the work.
            self._profiles = self._profiles.real.copy()
        self._pilots = setting.pilots.T.astype(self.complex)

    def under(self, setting: Setting) -> "Expansion":
        """The same tables, for a `setting` that differs only in its background."""
        other = copy.copy(self)
        other._setting = setting
        return other

    def waves(self, rays: Real) -> Waves:
        """The waves of `rays` (coordinates, paths) on the MS's hop, in this precision."""
        return Waves(rays, self._elements_m, self._antennas_m)

    def element_fields(self, fields: Complex) -> Complex:
        """What each element passes on for a reflection coefficient of 1.

        From waves (count, wave nodes, MS antennas, elements) to
        (count, feed nodes, beams, MS antennas, elements).

        Args:
            fields: the waves, as from `Waves.fields`.
        """
        if self._cables is not None:
            fields = fields * self._cables
        if self._to_feed_nodes is not None:
            spread = self._to_feed_nodes @ fields.reshape(*fields.shape[:2], -1)
            fields = spread.reshape(len(fields), -1, *fields.shape[2:])
        return fields[:, :, None] * self.feed[:, :, None]

    def slot_parts(self, fields: Complex) -> Complex:
        """From `fields` (..., nodes, MS antennas, elements) to (..., terms, beams times slots)."""
        flat = fields.reshape(-1, *fields.shape[-3:])
        per_path = math.prod(self.feed.shape[:2]) * len(self._antennas_m)
        step = max(1, CACHE_VALUES // (per_path * flat.shape[-1]))
        sums = np.empty((len(flat), per_path, self._profiles.shape[1]), self.complex)
        for first in range(0, len(flat), step):
            lit = self.element_fields(flat[first : first + step]).reshape(-1, flat.shape[-1])
            part = sums[first : first + step].reshape(len(lit), -1)
            if np.iscomplexobj(self._profiles):
                np.matmul(lit, self._profiles, out=part)
            else:
                part.real, part.imag = np.array([lit.real, lit.imag]) @ self._profiles
        return self.apply_pilots(sums).reshape(*fields.shape[:-3], len(self.tones), -1)

    def apply_pilots(self, sums: Complex) -> Complex:
        """Apply the pilots and remove the background.

        From `element_fields`, summed over the elements under each profile, to
        (count, feed nodes, state terms, beams, slots).

        Args:
            sums: (count times feed nodes times beams times MS antennas, state terms times blocks).
        """
        shape = len(self._antennas_m), len(self._setting.weights), len(self._setting.nominal)
        by_slot = sums.reshape(-1, *self.feed.shape[:2], *shape)
        if shape[2] < self._pilots.shape[1]:  # otherwise each slot has its own profile, in order
            by_slot = by_slot.take(self._setting.block_of_slot, -1)
        by_slot = by_slot * self._pilots[:, None]
        summed = by_slot.sum(3) if by_slot.shape[3] > 1 else by_slot[:, :, :, 0]
        return self._setting.without_background(np.ascontiguousarray(summed.swapaxes(2, 3)))


def spreads_m(setting: Setting, feed: Feed) -> tuple[float, float]:
    """By how much a way can differ from the central one: on the MS's hop, and on the BS's.

    That sets how fast a wave changes over the band. A plane wave is the same at all frequencies.

    Args:
        feed: gives the BS's direction.
    """
    if not setting.spherical:
        return 0.0, 0.0
    layout, radius_m = setting.layout, math.hypot(*setting.elements_m[:, 0])
    cable_m = SPEED_OF_LIGHT_M_S * max(map(abs, setting.calibration.ms_delays_s or [0.0]))
    array_m = (layout.ms.antennas - 1) * layout.ms.spacing_m / 2
    sideways = min(math.hypot(*feed.rays[[U, V], 0]) + radius_m / layout.feed_m, 1.0)
    return radius_m + array_m + cable_m, radius_m * sideways


def nodes_for(wavenumbers: Real, spread_m: float, error: float) -> tuple[Real, Real]:
    """Nodes (nodes,) that carry ``exp(j k x)`` for ``|x| < spread_m`` to `wavenumbers`, and the
    matrix (nodes, wavenumbers) that does it. Nodes and wavenumbers are in rad/m.

    With n nodes over a half width h, the error in amplitude is about ``2 (h spread / 2)^n / n!``,
    and n is the least that keeps it under `error`. At Gauss's nodes, interpolation is nearly the
    least-squares fit, which matters where they are few.

    Args:
        spread_m: the largest difference in length between ways that the nodes must follow.
    """
    middle, half = (wavenumbers.max() + wavenumbers.min()) / 2, np.ptp(wavenumbers) / 2
    if not half * spread_m:
        return np.array([middle]), np.ones((1, len(wavenumbers)))
    count, log_error = 0, math.log(2)
    while not count or (log_error > math.log(error) and count < len(wavenumbers)):
        count += 1
        log_error += math.log(half * spread_m / 2 / count)
    if count >= len(wavenumbers):
        return wavenumbers, np.eye(len(wavenumbers))
    points = legendre.leggauss(count)[0]
    at_nodes = legendre.legvander(points, count - 1)
    at_tones = legendre.legvander((wavenumbers - middle) / half, count - 1)
    return middle + half * points, np.linalg.solve(at_nodes.T, at_tones.T).astype(float)


def require_feed_size(setting: Setting, nodes: int) -> None:
    """Raise `EstimatorError` before a table over so many frequencies is allocated.

    Args:
        nodes: how many frequencies the table has.
    """
    layout = setting.layout
    size = (nodes + 1) * setting.elements_m.shape[1] * max(layout.bs.antennas, layout.ms.antennas)
    if size > MAX_FEED_VALUES:
        remedy = 'use wavefront = "plane"' if setting.spherical else "leave out the calibration"
        raise EstimatorError(
            f"the waves need {size:.3g} values for these arrays and this band, and the limit is "
            f"{MAX_FEED_VALUES}; narrow estimator.band_hz, or {remedy}"
        )
