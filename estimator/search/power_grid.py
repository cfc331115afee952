"""The directions whose beam pattern best explains the readings, on a grid."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimator.errors import EstimatorError
from estimator.geometry import Real
from estimator.model.power import power_model, regressors, unknown_rows
from estimator.model.rays import CURVATURE, PLANE, U, V
from estimator.model.resolution import SIDE_LOBE_CELLS
from estimator.model.signal import SignalModel

# |s|^2 varies twice as fast as s, so this is two points for each of its cells.
_POINTS_PER_CELL = 4
# Between two focus distances the phase at the surface's corner moves by an eighth of a turn.
_FOCUS_STEP_CELLS = 1 / 8
# The nearest focus of the grid, in diameters of the surface, and the most that are tried. A fit
# goes on from there.
_NEAREST_DIAMETERS, _MOST_FOCI = 3.0, 6
# Directions times slots. Their table then takes 800 MB; 32 x 32 elements and 1,000 profiles fit.
MAX_TABLE_VALUES = 1 << 26
# Temporaries of this many values stay small beside the table.
_CHUNK_VALUES = 1 << 19
# Half a step off its peak, a perfect lobe still leaves about this share unexplained.
_LEAST_LEFT = 0.05
# Scores differ little between neighbouring channels, so the search takes at most this many.
_MOST_CHANNELS = 16


class DirectionGrid:
    """Each direction's regressors at the carrier, made orthonormal.

    Attributes:
        directions: about how many are tried at each focus.
    """

    def __init__(self, model: SignalModel) -> None:
        self._model, slots = model, model.frame.slots
        # The squint over the band moves a peak by little, and the fit has every frequency.
        frame = replace(model.frame, frequencies_hz=np.array([model.setting.frequencies_hz.mean()]))
        options = replace(model.options, band_hz=None)
        narrow = power_model(model.layout, frame, options, model.setting.calibration)
        sides = [
            np.linspace(-1, 1, 1 + 2 * math.ceil(_POINTS_PER_CELL / model.cells[row]))
            if model.observable[row]
            else np.zeros(1)
            for row in (U, V)
        ]
        self.directions = directions = math.ceil(math.pi / 4 * len(sides[0]) * len(sides[1]))
        if directions * slots > MAX_TABLE_VALUES:
            raise EstimatorError(
                f"power alone needs directions x slots to be at most {MAX_TABLE_VALUES:,}, and "
                f"this surface has {directions:,} directions and {slots:,} slots; use fewer"
            )
        u, v = np.meshgrid(*sides)
        in_front = self._in_front = np.hypot(u, v) < 1
        plane = np.zeros((PLANE, int(in_front.sum())))
        plane[U], plane[V] = u[in_front], v[in_front]
        foci = self._foci(MAX_TABLE_VALUES // (directions * slots))
        self._rays = np.concatenate([model.source_rays(plane, each) for each in foci], axis=1)
        self._bases = np.empty((self._rays.shape[1], 3, slots), np.float32)
        step = max(1, _CHUNK_VALUES // max(slots, model.setting.elements_m.shape[1]))
        for first in range(0, len(self._bases), step):
            signals = narrow.signals(self._rays[:, first : first + step]).dense()[0, :, :slots, 0]
            self._bases[first : first + step] = _orthonormal(regressors(signals)[:, 1:])

    def _foci(self, most: int) -> Real:
        """The curvatures of the grid, in 1/m."""
        model = self._model
        if CURVATURE not in unknown_rows(model):
            return np.zeros(1)
        highest = 1 / (_NEAREST_DIAMETERS * model.nearest_m)
        count = math.ceil(highest / (_FOCUS_STEP_CELLS * model.cells[CURVATURE]))
        count = min(count, most, _MOST_FOCI)
        return (np.arange(count) + 0.5) * highest / count

    def peaks(self, readings: Real, most: int, depth: float) -> list[Real]:
        """The rays (coordinates,) of the best lobes, the best first.

        Args:
            readings: (channels, slots), the power or anything that rises with it.
            depth: a lobe is left out if it leaves this many times what the best one leaves.
        """
        left = 1 - self._explained(readings)
        by_focus = left.reshape(-1, int(self._in_front.sum()))
        image = np.full(self._in_front.shape, np.inf)
        least = image[self._in_front] = by_focus.min(0)
        around = sliding_window_view(np.pad(image, 1, mode="edge"), (3, 3))
        is_peak = (image == around.min((2, 3)))[self._in_front]
        peaks = np.flatnonzero(is_peak & (least < depth * max(least.min(), _LEAST_LEFT)))
        peaks = peaks[least[peaks].argsort(kind="stable")[:most]]
        return list(self._rays[:, peaks + len(least) * by_focus[:, peaks].argmin(0)].T)

    def second_path(self, residuals: Real, first: Real) -> tuple[Real, float]:
        """The ray beyond the beam of the ray `first` that explains most of its fit's `residuals`
        (channels, slots), and that share; 0 if the beam fills the whole grid."""
        steps = (self._rays - first[:, None]) / self._model.cells[:, None]
        shares = self._explained(residuals) * (np.hypot(*steps[[U, V]]) > SIDE_LOBE_CELLS)
        return self._rays[:, shares.argmax()], float(shares.max())

    def _explained(self, readings: Real) -> Real:
        """The share of the variance of `readings` (channels, slots) that each ray explains."""
        picked = readings[:: math.ceil(len(readings) / _MOST_CHANNELS)]
        centred = picked - picked.mean(1, keepdims=True)
        centred = (centred / (np.linalg.norm(centred) + 1e-300)).astype(np.float32)
        matched = self._bases.reshape(-1, readings.shape[1]) @ centred.T
        matched = matched.reshape(len(self._bases), 3, -1)
        # More signal cannot give less power, so a negative share of |s|^2 explains nothing.
        matched[:, 2] = np.maximum(matched[:, 2], 0)
        return np.einsum("gkc,gkc->g", matched, matched).astype(float)


def _orthonormal(rows: Real) -> Real:
    """Gram-Schmidt on ``|s|^2, Re s, Im s`` (directions, 3, slots), less their means.

    ``|s|^2`` comes last in the result, so its coefficient there has the sign of the squared gain.
    A row that adds nothing, as Im s where s is real, becomes zero.
    """
    rows = rows[:, [1, 2, 0]] - rows[:, [1, 2, 0]].mean(2, keepdims=True)
    sizes = np.linalg.norm(rows, axis=2)
    sizes[:, :2] = np.hypot(sizes[:, :1], sizes[:, 1:2])
    for i in range(3):
        for j in range(i):
            rows[:, i] -= np.einsum("gt,gt->g", rows[:, i], rows[:, j])[:, None] * rows[:, j]
        left = np.linalg.norm(rows[:, i], axis=1)
        # The signals have single precision, so less than this is their rounding.
        rows[:, i] *= ((left > 1e-4 * sizes[:, i]) / (left + 1e-300))[:, None]
    return rows
