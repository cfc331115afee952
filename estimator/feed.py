"""The known hop from the surface to the BS, and a capture reduced to what can come over it.

Under plane waves all of it arrives in one beam. Under spherical waves it fills a few beams, the
*modes*, and varies slowly enough over the band to be computed at a few frequencies, the *nodes*,
and interpolated. Both expansions are cut at `NEGLIGIBLE`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Real
from estimator.setting import NEGLIGIBLE, Setting

MAX_FEED_VALUES = 1 << 26


@dataclass(frozen=True, eq=False)
class Observation:
    """A capture without its background and its known delays, and with unit energy in `samples`.

    Attributes:
        samples: (slots, subcarriers), the BS antennas combined in the strongest mode.
        amplitude: what the snapshots were divided by.
        off_beam_noise: mean power per sample arriving from other directions than the surface's;
            None where the BS has no antennas to spare for those.
        modes: (modes, slots, subcarriers), with `samples` first.
    """

    samples: Complex
    amplitude: float
    off_beam_noise: float | None
    modes: Complex


class Feed:
    """The hop for one setting.

    Attributes:
        at_carrier: (rows, columns), from each element into the first mode.
        nodes: (nodes,), wavenumbers less the carrier's. Plane waves have the carrier alone.
        interpolation: (nodes, subcarriers).
        fields: (nodes, modes, elements).
    """

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        layout, calibration = setting.layout, setting.calibration
        gains = np.array(calibration.bs_gains or 1.0)
        extra_m = SPEED_OF_LIGHT_M_S * np.array(calibration.bs_delays_s or [0.0])
        if setting.options.wavefront == "plane":
            turns = 2 * math.pi / layout.wavelength_m * np.array(layout.towards_bs)
            steering = gains * np.exp(-1j * (layout.bs.offsets_m() @ turns))
            array_gain = float(np.linalg.norm(steering))
            self._combiner = steering.conj()[:, None] / array_gain
            self.at_carrier: Complex = array_gain * np.exp(1j * (layout.ris.offsets_m() @ turns))
            self.nodes, self.interpolation = np.zeros(1), np.ones((1, len(setting.wavenumbers)))
            self.fields: Complex = self.at_carrier.reshape(1, 1, -1)
        else:
            extra_m = extra_m + self._prepare_spherical(gains)
        self._advance = np.exp(1j * setting.wavenumbers * layout.feed_m) * setting.phases.conj()
        self._align = np.exp(1j * np.outer(setting.wavenumbers, extra_m)) if extra_m.any() else None

    def _prepare_spherical(self, gains: Complex) -> Real:
        """Returns how much farther each antenna is than the array's centre."""
        setting, layout = self._setting, self._setting.layout
        elements = layout.ris.offsets_m().reshape(-1, 3)
        antennas = layout.bs.offsets_m() + layout.feed_m * np.array(layout.towards_bs)
        ms_delay_s = max(map(abs, setting.calibration.ms_delays_s or [0.0]))
        spread_m = 2 * math.hypot(*elements[0]) + layout.ms.antennas * layout.ms.spacing_m / 2
        self.nodes, self.interpolation = _nodes(
            setting.wavenumbers, spread_m + SPEED_OF_LIGHT_M_S * ms_delay_s
        )
        size = (len(self.nodes) + 1) * len(elements) * max(len(antennas), layout.ms.antennas)
        if size > MAX_FEED_VALUES:
            raise EstimatorError(
                f"spherical waves need {size:.3g} values for these arrays and this band, and the "
                f'limit is {MAX_FEED_VALUES}; narrow estimator.band_hz, or use wavefront = "plane"'
            )
        carrier = 2 * math.pi / layout.wavelength_m
        to_centre = np.linalg.norm(antennas, axis=1)[:, None]
        distances = np.maximum(np.linalg.norm(antennas[:, None] - elements, axis=2), 1e-6)
        at_carrier = np.exp(-1j * carrier * (distances - layout.feed_m)) / distances
        at_carrier *= layout.feed_m * np.reshape(gains, (-1, 1))
        fields = at_carrier * np.exp(-1j * self.nodes[:, None, None] * (distances - to_centre))
        powers, beams = np.linalg.eigh(sum(field @ field.conj().T for field in fields))
        self._combiner = beams[:, powers > NEGLIGIBLE**2 * powers[-1]][:, ::-1].conj()
        self.fields = self._combiner.T @ fields
        self.at_carrier = (self._combiner[:, 0] @ at_carrier).reshape(layout.ris.rows, -1)
        return to_centre[:, 0] - layout.feed_m

    def by_antenna(self, snapshots: ArrayLike, observation: Observation) -> Complex:
        """`snapshots` as `observe` scales and aligns them, with the antennas left apart."""
        received, unit = _prepared(self._setting, snapshots)
        factors = self._advance[:, None] * (1.0 if self._align is None else self._align)
        return received * factors * (unit / observation.amplitude)

    def spread(self, modes: Complex) -> Complex:
        """From (modes, slots, subcarriers) to the form of `by_antenna`."""
        return np.tensordot(modes, self._combiner.conj(), (0, 1))

    def observe(self, snapshots: ArrayLike) -> Observation:
        """Check `snapshots` (slots, subcarriers, BS antennas) and reduce them."""
        received, unit = _prepared(self._setting, snapshots)
        if self._align is not None:
            received = received * self._align
        energy = np.vdot(received, received).real
        antennas, count = self._combiner.shape
        modes = (received.reshape(-1, antennas) @ self._combiner).T.reshape(
            count, len(received), -1
        )
        in_beam = max(np.vdot(modes[0], modes[0]).real, 1e-30 * energy)
        off_beam = None
        if antennas > count:
            outside = max(energy - (np.vdot(modes, modes).real if count > 1 else in_beam), 0)
            samples = self._setting.slots * len(self._advance)
            off_beam = float(outside / in_beam / (samples * (antennas - count)))
        modes = modes * (self._advance / math.sqrt(in_beam))
        return Observation(modes[0], unit * math.sqrt(in_beam), off_beam, modes)


def _prepared(setting: Setting, snapshots: ArrayLike) -> tuple[Complex, float]:
    """`snapshots` checked, within the band and without background, and the unit that they have."""
    frame, received = setting.frame, np.asarray(snapshots)
    shape = (frame.slots, len(frame.frequencies_hz), setting.layout.bs.antennas)
    if received.shape != shape or received.dtype.kind not in "iufc":
        raise EstimatorError(
            f"snapshots must be numbers of shape (slots, subcarriers, BS antennas) = {shape}, "
            f"not {received.dtype} of shape {received.shape}"
        )
    received, unit = received[:, setting.tones].astype(np.complex128, copy=False), 1.0
    if not 1e-200 < np.vdot(received, received).real < 1e200:
        if not np.isfinite(received).all():
            raise EstimatorError("the snapshots hold NaN or infinity")
        unit = float(np.abs(received).max())
        if unit < 1e-300:
            raise EstimatorError("the snapshots are all zeros; check that the source is on")
        received = received / unit
    if (basis := setting.background) is not None:
        flat = received.reshape(frame.slots, -1)
        changing = flat - basis @ (basis.conj().T @ flat)
        if np.vdot(changing, changing).real < 1e-24 * np.vdot(flat, flat).real:
            raise EstimatorError("nothing in the snapshots changes with the profile")
        received = changing.reshape(received.shape)
    return received, unit


def _nodes(wavenumbers: Real, spread_m: float) -> tuple[Real, Real]:
    """Chebyshev nodes that carry any path within `spread_m` of the central one over the band."""
    middle, half = (wavenumbers.max() + wavenumbers.min()) / 2, np.ptp(wavenumbers) / 2
    count, log_error = 0, math.log(2)
    while log_error > math.log(NEGLIGIBLE) and count < len(wavenumbers):
        count += 1
        log_error += math.log(max(half * spread_m / 2, 1e-30) / count)
    if count >= len(wavenumbers) or not half:
        return wavenumbers, np.eye(len(wavenumbers))
    points = chebyshev.chebpts1(count)
    at_nodes = chebyshev.chebvander(points, count - 1)
    at_tones = chebyshev.chebvander((wavenumbers - middle) / half, count - 1)
    return middle + half * points, np.linalg.solve(at_nodes.T, at_tones.T).astype(float)
