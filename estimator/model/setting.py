"""A frame as the models see it: within the band, with real elements, and with its background.

A *static background* (leakage, clutter, the surface's own reflection) is linear in the pilot,
ignores the profile, and is unknown on every subcarrier and antenna pair. Data and model are both
projected off the pilots' span over the slots, which removes it exactly; with one antenna that sends
1, that subtracts the mean. Each independent pilot costs one slot's worth of data. The background
may differ between captures, but what changes within one stays, as does its phase noise.

A table of *element states* is split by its SVD into terms, each a profile times a response over
frequency. The search uses the strongest term, and every fit uses them all.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real
from estimator.model.options import Options
from estimator.model.response import Calibration, Curve
from estimator.model.waves import element_positions_m

# Terms of an expansion that are this far below the first, in amplitude, are left out. That is -120
# dB. A margin, not critical.
NEGLIGIBLE_AMPLITUDE = 1e-6
# Each term of the states' table multiplies a fit's work. A cap on the work, set by judgement.
_MAX_STATE_TERMS = 8
# A band's edge includes a frequency that was saved with fewer digits. Relative: ten digits are
# enough. A margin, not critical.
_BAND_EDGE_TOLERANCE = 1e-9


def distinct_rows(rows: NDArray[np.generic]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first index of each distinct row, and for every row the number of its kind.

    Args:
        rows: (count, ...), compared byte for byte.
    """
    kinds: dict[bytes, int] = {}
    kind_of = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in rows])
    return np.unique(kind_of, return_index=True)[1], kind_of


class Setting:
    """What the frame, the options and the calibration fix before any path is known.

    Element e of block b reflects ``sum_r reflections[r, b, e] weights[r, n] phases[n]`` on
    subcarrier n. Ideal elements need one term, and the first is the strongest.

    Attributes:
        layout: with the surface as calibrated, and a carrier that suits the band.
        tones: picks the band from the frame's subcarriers.
        carrier: the carrier's wavenumber, in radians a metre.
        wavenumbers: (subcarriers,), in radians a metre, less the carrier's.
        elements_m: (2, elements), offsets along the surface's column axis and its row axis.
        pilots: (slots, MS antennas), times each antenna's gain and each slot's weight.
        slot_weights: (slots, 1), which multiply the data too.
        block_of_slot: (slots,), which of the distinct profiles each slot has.
        nominal: (blocks, rows, columns), the distinct profiles as the frame has them.
        by_state: (terms, states), each state's share of each term; None for ideal elements.
        weights: (terms, subcarriers). The first row is real, with a mean square of 1.
        phases: (subcarriers,), of unit modulus; they are taken out of the data.
        background: (slots, rank), an orthonormal basis of what ignores the profile; or None.
    """

    def __init__(
        self, layout: Layout, frame: Frame, options: Options, calibration: Calibration
    ) -> None:
        frame.check(layout)
        self.frame, self.options, self.calibration = frame, options, calibration
        self.tones = tones_in_band(frame.frequencies_hz, options.band_hz)
        frequencies_hz = self.frequencies_hz = frame.frequencies_hz[self.tones]
        self.layout = calibration.mounted(layout)
        lowest, highest = float(frequencies_hz.min()), float(frequencies_hz.max())
        if options.band_hz and not lowest <= layout.carrier_hz <= highest:
            self.layout = replace(self.layout, carrier_hz=(lowest + highest) / 2)
        self.spherical = options.wavefront == "spherical"
        self.carrier = 2 * math.pi / self.layout.wavelength_m
        self.elements_m = element_positions_m(self.layout.ris)
        offsets_hz = frequencies_hz - self.layout.carrier_hz
        self.wavenumbers: Real = 2 * math.pi / SPEED_OF_LIGHT_M_S * offsets_hz
        first, self.block_of_slot = distinct_rows(frame.profiles)
        self.nominal: Complex = frame.profiles[first]
        self.slot_weights: Real = np.ones((frame.slots, 1))
        if calibration.profiles:
            self.slot_weights = calibration.weights(self.nominal)[self.block_of_slot, None]
        self.pilots: Complex = frame.pilots * self.slot_weights * (calibration.ms_gains or 1.0)
        self.background = _background_basis(self) if options.background == "static" else None

        by_state, weights = None, np.ones((1, len(offsets_hz)), complex)
        if options.element_states:
            by_state, weights = _state_terms(self, options.element_states)
        if calibration.response:
            weights = weights * calibration.response.at(frequencies_hz)
        turn, scale = np.exp(1j * np.angle(weights[0])), math.sqrt(np.mean(abs(weights[0]) ** 2))
        if not scale > 0:
            raise EstimatorError("the surface's response is zero throughout the band")
        self._scale, self.by_state = scale, by_state
        self.weights: Complex = weights / (turn * scale)
        self.phases: Complex = turn * np.exp(-2j * math.pi * offsets_hz * calibration.delay_s)

    @property
    def slots(self) -> int:
        """How many slots' worth of data remain once the background is gone."""
        return self.frame.slots - (0 if self.background is None else self.background.shape[1])

    def reflections(self, nominal: Complex) -> Complex:
        """What lone elements reflect when asked for `nominal` (blocks, rows, columns), with a first
        axis over the terms. Each takes the state that is nearest in phase."""
        calibration, reflected = self.calibration, self._sound_reflections(nominal)
        if calibration.profiles or calibration.elements:
            reflected = reflected * calibration.factors(nominal)
        if calibration.elements:
            _, stuck = calibration.element_map(*nominal.shape[1:])
            reflected = reflected + self._sound_reflections(stuck[None])
        return reflected if self._scale == 1 else reflected * self._scale

    def _sound_reflections(self, nominal: Complex) -> Complex:
        if self.by_state is None:
            return nominal[None]
        states = self.by_state.shape[1]
        nearest = np.rint(np.angle(nominal) * states / (2 * math.pi)).astype(int) % states
        return self.by_state[:, nearest] * abs(nominal)

    def wave_wavenumbers(self, offsets: Real) -> Real:
        """The absolute wavenumbers at which to take waves; a plane wave has the carrier's alone.

        Args:
            offsets: from the carrier's wavenumber, in rad/m.
        """
        return self.carrier + (offsets if self.spherical else np.zeros(1))

    def without_background(self, values: Complex) -> Complex:
        """`values` (..., slots) less whatever a static channel could have made of the pilots.

        That is ``(I - B B^H) v`` for the basis B in `background`.
        """
        if self.background is None:
            return values
        flat = values.reshape(-1, values.shape[-1])
        basis = self.background.astype(np.result_type(values, np.complex64), copy=False)
        # `dot`, since `matmul` is several times slower for a basis of one vector.
        return (flat - np.dot(np.dot(flat, basis.conj()), basis.T)).reshape(values.shape)


def tones_in_band(
    frequencies_hz: Real, band_hz: tuple[float, float] | None
) -> slice | NDArray[np.intp]:
    """What picks those of `frequencies_hz` that lie in `band_hz`, edges included."""
    if band_hz is None:
        return slice(None)
    low, high = band_hz[0] * (1 - _BAND_EDGE_TOLERANCE), band_hz[1] * (1 + _BAND_EDGE_TOLERANCE)
    tones = np.flatnonzero((frequencies_hz >= low) & (frequencies_hz <= high))
    if not len(tones):
        raise EstimatorError(
            f"estimator.band_hz ({band_hz[0]:g} to {band_hz[1]:g}) holds none of the frequencies, "
            f"which run from {frequencies_hz.min():g} to {frequencies_hz.max():g} Hz"
        )
    return tones


def _background_basis(setting: Setting) -> Complex:
    """An orthonormal basis (slots, rank) of the pilots' span, which holds any static channel.

    Raises if no pilot meets two profiles, since the surface's paths would then lie in it too.
    """
    pilots = setting.frame.pilots
    sent = np.flatnonzero(pilots.any(1))
    leading = pilots[sent, (abs(pilots[sent]) > 0.5 * abs(pilots[sent]).max(1)[:, None]).argmax(1)]
    # Pilots that differ by a factor show the background alike. Adding 0 turns -0.0 into 0.0.
    _, kinds = distinct_rows(np.round(pilots[sent] / leading[:, None], 6) + 0.0)
    if len(set(zip(kinds, setting.block_of_slot[sent], strict=True))) == kinds.max() + 1:
        cause = "no pilot of this frame is sent under two profiles"
        if kinds.max() == 0:
            cause = "this frame has a single profile"
        raise EstimatorError(
            f'estimator.background = "static" needs pilots that repeat across profiles, but {cause}'
            ". Record with that setting, so that the frame is built for it"
        )
    basis, strengths, _ = np.linalg.svd(pilots * setting.slot_weights, full_matrices=False)
    return basis[:, strengths > NEGLIGIBLE_AMPLITUDE * strengths[0]]


def _state_terms(setting: Setting, states: tuple[Curve, ...]) -> tuple[Complex, Complex]:
    """The table of states as the product of (terms, states) and (terms, subcarriers)."""
    table = np.array([state.at(setting.frequencies_hz) for state in states])
    scale = np.abs(table).max()
    if setting.background is not None and np.ptp(abs(setting.nominal)) < NEGLIGIBLE_AMPLITUDE:
        table -= table.mean(0)  # what all states share is background, and would hide the rest
    if not np.abs(table).max() > NEGLIGIBLE_AMPLITUDE * scale:
        raise EstimatorError("the element states do not differ from each other in this band")
    by_state, strengths, weights = np.linalg.svd(table, full_matrices=False)
    terms = min(int((strengths > NEGLIGIBLE_AMPLITUDE * strengths[0]).sum()), _MAX_STATE_TERMS)
    return (by_state * strengths).T[:terms], weights[:terms]
