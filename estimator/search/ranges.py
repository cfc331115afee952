"""Matching every range on a grid at once, and the fringes that a band with gaps has.

Uneven frequencies do not wrap. Ranges are then searched from 0 to c / (the median gap), or four
times that far both ways under an unknown clock. A band with gaps has fringes in range; each path's
neighbouring fringes are fitted too, and one that is nearly as good is a rival.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real
from estimator.model.rays import RANGE
from estimator.model.resolution import GRID_POINTS_PER_CELL
from estimator.model.signal import SignalModel

Complex64 = NDArray[np.complex64]

# So many single-precision complex values take 2 GiB.
MAX_TABLE = 1 << 28
# Uneven frequencies are rounded to a lattice this much finer than their typical step. Over one
# period of range that turns a phase by at most pi / 8.
_UNEVEN_REFINEMENT = 8
# How many periods are searched, half of them each way, under an unknown clock. A cap on the work,
# set by judgement.
_UNEVEN_PERIODS = 8
# Up to this size a matrix product is quicker than a call to the FFT. It depends on the machine, and
# is not critical.
_MOST_DENSE_VALUES = 1 << 13
# A side lobe with this share of the main one's energy may outscore it on the grid. Set by
# judgement, below `grid.GRID_LOSS`.
_LEAST_FRINGE_SHARE = 0.5
# How far such fringes are sought, in resolution cells, and how many are kept on each side. Caps on
# the work, set by judgement.
_FRINGE_CELLS = 32
_MOST_FRINGES = 3


def require_grid_size(size: float, what: str) -> None:
    """Raise `EstimatorError` before a grid of `size` values over `what` is allocated."""
    if size > MAX_TABLE:
        raise EstimatorError(
            f"the search over {what} needs {size:.3g} grid values, and the limit is {MAX_TABLE}; "
            "check the spacings and the frequencies"
        )


class RangeTransform:
    """Matches every range on a grid at once, by an FFT over the subcarriers.

        spectrum[t, r] = sum over n of  samples[t, n] weight[n] exp(j (k_n - k_c) r)

    The weights are the magnitude of the surface's response over frequency.

    Attributes:
        ranges_m: (ranges,), the grid. It covers one period, or several about zero where uneven
            frequencies meet an unknown clock.
    """

    def __init__(self, model: SignalModel) -> None:
        steps = -model.slopes[RANGE] * model.periods[RANGE] / (2 * math.pi)
        # An unknown clock may put a path anywhere, and uneven frequencies do not fold it back.
        periods = 1 if model.range_wraps or model.options.clock != "unknown" else _UNEVEN_PERIODS
        refinement = 1 if model.range_wraps else _UNEVEN_REFINEMENT * periods
        lattice = np.rint((steps - steps.min()) * refinement)
        points = GRID_POINTS_PER_CELL[RANGE] * (lattice.max() / refinement + 1)
        require_grid_size(points * refinement * model.frame.slots, "ranges")
        points = fft.next_fast_len(math.ceil(points)) if model.observable[RANGE] else 1
        self._kept = np.arange(points * periods) - points * (periods // 2)
        self.ranges_m: Real = self._kept * (model.periods[RANGE] / points)
        self._size = points * refinement
        self._lattice = lattice.astype(np.intp)
        self._in_order = np.array_equal(lattice, np.arange(len(lattice)))
        self._weights = model.setting.weights[0].real.astype(np.float32)
        self._dense = None
        if len(self._kept) * len(lattice) <= _MOST_DENSE_VALUES:
            matched = model.steering(RANGE, self.ranges_m).conj() * self._weights
            self._dense = matched.T.astype(np.complex64)

    def __call__(self, samples: Complex) -> Complex64:
        """From `samples` (slots, subcarriers) to (slots, ranges), up to a phase for each range."""
        single = samples.astype(np.complex64)
        if self._dense is not None:
            return single.dot(self._dense)
        single *= self._weights
        spread = np.zeros((len(samples), self._size), np.complex64)
        if self._in_order:
            spread[:, : samples.shape[1]] = single
        else:
            np.add.at(spread.T, self._lattice, single.T)
        spectrum: Complex64 = fft.ifft(spread, norm="forward", overwrite_x=True)
        return spectrum.take(self._kept, 1) if self._kept[0] else spectrum[:, : len(self._kept)]


def fringes_m(model: SignalModel) -> Real:
    """The nearest shifts in range, both ways, that leave a path's signal nearly the same.

    They are the high side lobes of ``|sum over n of weight[n]^2 exp(-j k_n shift)|^2``. None are
    sought unless a gap between frequencies is at least 1.5 times the typical one.
    """
    gaps = np.diff(np.sort(model.slopes[RANGE]))
    if not len(gaps) or gaps.max() * model.periods[RANGE] < 3 * math.pi:
        return np.empty(0)
    shifts_m = np.arange(0, _FRINGE_CELLS, 0.1) * model.cells[RANGE]
    shifts_m = shifts_m[shifts_m < model.periods[RANGE] / 2]
    weights = abs(model.setting.weights[0]) ** 2
    shares = np.array([abs(model.steering(RANGE, each) @ weights) ** 2 for each in shifts_m])
    inner = shares[1:-1]
    peaks = (
        (inner > _LEAST_FRINGE_SHARE * shares[0]) & (inner > shares[:-2]) & (inner >= shares[2:])
    )
    found = shifts_m[1:-1][peaks][:_MOST_FRINGES]
    return np.concatenate([found, -found])
