"""The narrow-band plane-wave signal model.

With the BS antennas combined towards the surface, which loses nothing, path q adds

    gain_q (x_t . a(departure_q)) (g_t . b(across_q, up_q)) exp(-j 2 pi (f_n - f_c) range_q / c)

to slot t and subcarrier n: one outer product of a slot part and a subcarrier part. An element at
offset p from its array's centre multiplies by exp(+j k u . p), where u points to the far end and
k is the carrier's wavenumber. The model stops holding within an array's Fraunhofer distance, and
where the band is so wide that beams squint.

Paths are held as *rays*, a real array (4, paths) whose rows are

    RANGE      length from the MS to the surface, in metres, without the known hop to the BS
    ACROSS     cosine between the surface's column axis and the direction to the source
    UP         the same for its row axis
    DEPARTURE  sine of the departure angle: the cosine between the MS's axis and the ray

Flattened, all ranges come first, then all ACROSS values, and so on.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, centred

RANGE, ACROSS, UP, DEPARTURE = range(4)

# Which of (response, d/d across, d/d up) each of the five columns of `PlaneModel.parts` uses.
_SURFACE_TERM = np.array([0, 0, 1, 2, 0])


@dataclass(frozen=True, eq=False)
class Observation:
    """A capture reduced to what the model can explain, scaled to unit energy.

    Attributes:
        samples: (slots, subcarriers), the BS antennas combined, the known hop's delay removed.
        amplitude: what the snapshots were divided by.
        off_beam_noise: mean power per sample arriving from other directions than the surface's;
            None with one BS antenna.
    """

    samples: Complex
    amplitude: float
    off_beam_noise: float | None


def _varies(matrix: Complex) -> bool:
    """Whether the rows differ by more than a factor: only then can they reveal an angle."""
    powers = np.einsum("ij,ij->i", matrix, matrix.conj()).real
    strongest = matrix[powers.argmax()]
    along = np.abs(matrix @ strongest.conj()) ** 2
    return bool(along.sum() < (1 - 1e-10) * powers.sum() * powers.max())


def _distinct(rows: Complex) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first index of each distinct row, and for every row the number of its kind."""
    kinds: dict[bytes, int] = {}
    kind_of = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in rows])
    return np.unique(kind_of, return_index=True)[1], kind_of


class PlaneModel:
    """What depends on the layout and the frame alone.

    Attributes:
        pilots: (slots, MS antennas), scaled by the BS array's amplitude gain.
        profiles: (blocks, rows, columns), the distinct ones, times the steering to the BS.
        block_of_slot: (slots,), the index into `profiles`.
        slopes: for each ray coordinate, the phase in radians that one unit of it adds on each
            subcarrier, column, row and MS antenna.
        observable: for each ray coordinate, whether this frame can show it.
        periods: for each ray coordinate, the shift that gives the same signal again.
        range_wraps: False where frequencies are uneven; the range's period is then only how
            far it is searched.
        cells: for each ray coordinate, the width of a resolution cell.
    """

    def __init__(self, layout: Layout, frame: Frame) -> None:
        frame.check(layout)
        self.layout = layout
        self.frame = frame
        ris, ms = layout.ris, layout.ms
        wavenumber = 2 * math.pi / layout.wavelength_m
        self.slopes = (
            -2 * math.pi / SPEED_OF_LIGHT_M_S * (frame.frequencies_hz - layout.carrier_hz),
            wavenumber * centred(ris.columns, ris.column_spacing_m),
            wavenumber * centred(ris.rows, ris.row_spacing_m),
            wavenumber * centred(ms.antennas, ms.spacing_m),
        )
        steps = [_typical_step(slope) for slope in self.slopes]
        self.periods = tuple(2 * math.pi / step for step in steps)
        lattice = (self.slopes[RANGE] - self.slopes[RANGE][0]) / steps[RANGE]
        self.range_wraps = bool(np.abs(lattice - np.rint(lattice)).max() < 0.01)
        self.cells = np.array(
            [2 * math.pi / (np.ptp(s) + step) for s, step in zip(self.slopes, steps, strict=True)]
        )

        towards_bs = np.array(layout.towards_bs)
        bs_steering = np.exp(-1j * wavenumber * (layout.bs.offsets_m() @ towards_bs))
        self._combiner = bs_steering.conj() / math.sqrt(layout.bs.antennas)
        self._without_feed = np.exp(-1j * self.slopes[RANGE] * layout.feed_m)
        first, self.block_of_slot = _distinct(frame.profiles)
        self.pilots: Complex = frame.pilots * math.sqrt(layout.bs.antennas)
        self.profiles: Complex = frame.profiles[first] * np.exp(
            1j * wavenumber * (ris.offsets_m() @ towards_bs)
        )
        self.observable = np.array(
            [
                np.ptp(frame.frequencies_hz) > 0,
                _varies(self.profiles.reshape(-1, ris.columns)),
                _varies(self.profiles.transpose(0, 2, 1).reshape(-1, ris.rows)),
                _varies(self.pilots),
            ]
        )
        self.observable[[ACROSS, UP]] &= _varies(self.profiles.reshape(len(first), -1))
        self._stack_derivatives()

    def _stack_derivatives(self) -> None:
        """Lay out the factors so that `parts` is one exponential and two matrix products."""
        by_range, by_column, by_row, by_antenna = self.slopes
        across = np.tile(by_column, len(by_row))
        up = np.repeat(by_row, len(by_column))
        self._subcarriers = len(by_range)
        self._elements_end = self._subcarriers + len(across)
        self._phases = np.zeros((4, self._elements_end + len(by_antenna)))
        self._phases[RANGE, : self._subcarriers] = by_range
        self._phases[[ACROSS, UP], self._subcarriers : self._elements_end] = across, up
        self._phases[DEPARTURE, self._elements_end :] = by_antenna

        # An unobservable coordinate gets a zero derivative, so that no fit moves it.
        turn = 1j * self.observable
        self._range_factors = np.ones((5, 1, self._subcarriers), complex)
        self._range_factors[1 + RANGE] = turn[RANGE] * by_range
        self._element_factors = np.stack([np.ones(len(up)), turn[ACROSS] * across, turn[UP] * up])[
            :, None
        ]
        self._flat_profiles = self.profiles.reshape(len(self.profiles), -1).T
        self._pilot_factors = np.stack(
            [self.pilots.T] * 4 + [turn[DEPARTURE] * by_antenna[:, None] * self.pilots.T]
        )

    def observe(self, snapshots: ArrayLike) -> Observation:
        """Check `snapshots` (slots, subcarriers, BS antennas) and combine the BS antennas."""
        received = np.asarray(snapshots)
        shape = (self.frame.slots, self._subcarriers, len(self._combiner))
        if received.shape != shape or received.dtype.kind not in "iufc":
            raise EstimatorError(
                f"snapshots must be numbers of shape (slots, subcarriers, BS antennas) = {shape}, "
                f"not {received.dtype} of shape {received.shape}"
            )
        flat = received.astype(np.complex128, copy=False).reshape(-1, shape[2])
        energy, unit = np.vdot(flat, flat).real, 1.0
        if not 1e-200 < energy < 1e200:
            if not np.isfinite(flat).all():
                raise EstimatorError("the snapshots hold NaN or infinity")
            unit = float(np.abs(flat).max())
            if unit < 1e-300:
                raise EstimatorError("the snapshots are all zeros; check that the source is on")
            flat = flat / unit
            energy = np.vdot(flat, flat).real
        samples = (flat @ self._combiner).reshape(shape[:2])
        in_beam = max(np.vdot(samples, samples).real, 1e-30 * energy)
        samples *= self._without_feed / math.sqrt(in_beam)
        off_beam = None
        if shape[2] > 1:
            off_beam = float(max(energy / in_beam - 1, 0) / (flat.size - samples.size))
        return Observation(samples, unit * math.sqrt(in_beam), off_beam)

    def parts(self, rays: Real) -> tuple[Complex, Complex]:
        """Slot parts (5, paths, slots) and subcarrier parts (5, paths, subcarriers).

        Their outer product is, at index 0, a path's signal at unit gain, and at 1 to 4 its
        derivative by each ray coordinate.
        """
        phasors = np.exp(1j * (rays.T @ self._phases))
        steering = self._element_factors * phasors[:, self._subcarriers : self._elements_end]
        surface = (steering.reshape(-1, steering.shape[2]) @ self._flat_profiles).reshape(
            3, len(phasors), -1
        )
        slot_parts = phasors[:, self._elements_end :] @ self._pilot_factors
        slot_parts *= surface.take(self.block_of_slot, 2).take(_SURFACE_TERM, 0)
        return slot_parts, self._range_factors * phasors[:, : self._subcarriers]

    def signal(self, rays: Real, gains: Complex) -> Complex:
        """The noise-free `Observation.samples`, shape (slots, subcarriers)."""
        slot_parts, subcarrier_parts = self.parts(rays)
        return (slot_parts[0].T * gains) @ subcarrier_parts[0]

    def steering(self, coordinate: int, values: ArrayLike) -> Complex:
        """Phasors (values, elements) along the subcarriers, columns, rows or MS antennas."""
        return np.exp(1j * np.multiply.outer(values, self.slopes[coordinate]))

    def wrap(self, rays: Real) -> Real:
        """The same rays with ranges in [0, period) and each cosine at its alias nearest zero.

        A cosine that is physical stays as it is, since a sparse array has several such aliases.
        """
        wrapped = rays.copy()
        if self.range_wraps:
            wrapped[RANGE] %= self.periods[RANGE]
        periods = np.array(self.periods[1:])[:, None]
        cosines = wrapped[1:]
        cosines -= (np.abs(cosines) > 1) * periods * np.round(cosines / periods)
        return wrapped


def _typical_step(slope: Real) -> float:
    """The usual gap between neighbouring values; one radian where there is a single value."""
    gaps = np.sort(np.diff(np.unique(slope)))
    if not len(gaps):
        return 1.0
    median = gaps[(len(gaps) - 1) // 2]
    # The mean cancels the rounding of frequencies that were saved with few digits.
    return float(gaps[np.abs(gaps - median) < 0.05 * median].mean())
