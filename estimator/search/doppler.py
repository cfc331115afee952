"""The Doppler shift as one more axis of the search.

The energy at a range does not depend on it, so the strongest ranges are found first. Each is then
turned back by every shift on a grid, and the shifts whose arrival maps peak highest go on.
"""

import math

import numpy as np

from estimator.geometry import Indices, Real
from estimator.model.motion import Motion
from estimator.model.rays import RANGE
from estimator.model.resolution import SAME_LOBE_CELLS
from estimator.model.signal import SignalModel
from estimator.model.waves import phasors
from estimator.search.arrivals import ArrivalMaps, squared_magnitude
from estimator.search.ranges import Complex64

# Grid points per cell of the range's rate. Half a step off, a peak keeps sinc(1/5)^2 = 88%.
_OVERSAMPLING = 2.5
# So many ranges are scanned, and so many of their peaks kept. Caps on the work, set by judgement.
_RANGES, _PEAKS = 4, 32
# Maps are drawn this many at a time, which then stay in the processor's cache.
_MAPS_AT_ONCE = 16


def scan_rates(
    model: SignalModel, motion: Motion, maps: ArrivalMaps, ranges_m: Real, residual: Complex64
) -> tuple[Real, Real, Complex64]:
    """The likeliest pairs of a range and its rate in m/s, and the residual turned back for each.

    Args:
        residual: (slots, ranges), at `ranges_m`, with the slots in the order that `maps` takes.
    """
    step = model.cells[model.coordinates] / _OVERSAMPLING
    half = math.ceil(motion.speed_m_s / step)
    rates = np.arange(-half, half + 1) * step
    phases = model.setting.carrier * np.outer(motion.times_s[maps.slot_order], rates)
    turns = phasors(phases.astype(np.float32)).view(np.complex64)
    scanned = _apart(ranges_m, squared_magnitude(residual).sum(0), model.cells[RANGE])
    columns = (residual[:, scanned, None] * turns[:, None]).reshape(len(turns), -1)
    matched = maps.matched(columns)
    # For each column, the departure that its blocks agree with best.
    ceilings = squared_magnitude(matched).sum(0).reshape(-1, columns.shape[1])
    departures = ceilings.argmax(0)
    cells = departures * columns.shape[1] + np.arange(columns.shape[1])
    foci = maps.foci.by_length(ranges_m[scanned]).repeat(len(rates))
    parts = (slice(i, i + _MAPS_AT_ONCE) for i in range(0, len(cells), _MAPS_AT_ONCE))
    scores = np.concatenate(
        [maps.score(matched[:, cells[each]], departures[each], foci[each]).max(1) for each in parts]
    ).reshape(len(scanned), -1)
    padded = np.pad(scores, [(0, 0), (1, 1)])
    is_peak = (scores >= padded[:, :-2]) & (scores > padded[:, 2:])
    kept = (-scores * is_peak).ravel().argsort()[:_PEAKS]
    at_range, at_rate = np.divmod(kept, len(rates))
    return ranges_m[scanned][at_range], rates[at_rate], columns[:, kept]


def _apart(ranges_m: Real, energies: np.ndarray, cell_m: float) -> Indices:
    """The strongest of `ranges_m`, each off the lobes of those before it."""
    kept: list[int] = []
    for i in (-energies).argsort().tolist():
        if all(abs(ranges_m[i] - ranges_m[j]) > SAME_LOBE_CELLS * cell_m for j in kept):
            kept.append(i)
    return np.array(kept[:_RANGES])
