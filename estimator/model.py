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

import numpy as np
from numpy.typing import ArrayLike

from estimator.feed import Feed
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Real, centred
from estimator.options import Options
from estimator.response import Calibration
from estimator.setting import Setting

RANGE, ACROSS, UP, DEPARTURE = range(4)

# Which of (response, d/d across, d/d up) each of the five columns of `PlaneModel.parts` uses.
_SURFACE_TERM = np.array([0, 0, 1, 2, 0])


def _varies(matrix: Complex) -> bool:
    """Whether the rows differ by more than a factor: only then can they reveal an angle."""
    powers = np.einsum("ij,ij->i", matrix, matrix.conj()).real
    strongest = matrix[powers.argmax()]
    along = np.abs(matrix @ strongest.conj()) ** 2
    return bool(along.sum() < (1 - 1e-10) * powers.sum() * powers.max())


class PlaneModel:
    """What depends on the layout and the frame alone.

    Attributes:
        size: how many independent samples an observation has.
        pilots: (slots, MS antennas).
        profiles: (blocks, rows, columns), the distinct ones, times the hop to the BS. That hop is
            exact if the options ask for spherical waves.
        block_of_slot: (slots,), the index into `profiles`.
        slopes: for each ray coordinate, the phase in radians that one unit of it adds on each
            subcarrier, column, row and MS antenna.
        observable: for each ray coordinate, whether this frame can show it.
        periods: for each ray coordinate, the shift that gives the same signal again.
        range_wraps: False where frequencies are uneven; the range's period is then only how
            far it is searched.
        cells: for each ray coordinate, the width of a resolution cell.
    """

    def __init__(
        self,
        layout: Layout,
        frame: Frame,
        options: Options | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.frame, self.options = frame, options or Options()
        setting = self.setting = Setting(layout, frame, self.options, calibration or Calibration())
        layout = self.layout = setting.layout
        self.feed = Feed(setting)
        self.size = setting.slots * len(setting.wavenumbers)
        ris, ms = layout.ris, layout.ms
        wavenumber = 2 * math.pi / layout.wavelength_m
        self.slopes = (
            -setting.wavenumbers,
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

        self.block_of_slot, self.pilots = setting.block_of_slot, setting.pilots
        self._by_block = np.argsort(self.block_of_slot, kind="stable")
        self._block_starts = np.flatnonzero(np.diff(self.block_of_slot[self._by_block], prepend=-1))
        bare = setting.profiles[0]
        self.profiles: Complex = bare * self.feed.at_carrier
        self.observable = np.array(
            [
                np.ptp(setting.frequencies_hz) > 0,
                _varies(bare.reshape(-1, ris.columns)),
                _varies(bare.transpose(0, 2, 1).reshape(-1, ris.rows)),
                _varies(self.pilots),
            ]
        )
        self.observable[[ACROSS, UP]] &= _varies(bare.reshape(len(bare), -1))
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
        self._range_factors *= self.setting.weights[0]
        self._element_factors = np.stack([np.ones(len(up)), turn[ACROSS] * across, turn[UP] * up])[
            :, None
        ]
        self._flat_profiles = self.profiles.reshape(len(self.profiles), -1).T
        self._pilot_factors = np.stack(
            [self.pilots.T] * 4 + [turn[DEPARTURE] * by_antenna[:, None] * self.pilots.T]
        )

    def block_sums(self, values: Complex) -> Complex:
        """From (count, slots) to (count, blocks)."""
        return np.add.reduceat(values.take(self._by_block, 1), self._block_starts, axis=1)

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
        slot_parts = self.setting.without_background(slot_parts)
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
