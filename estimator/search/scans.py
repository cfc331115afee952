"""The likelihood along a direction cosine that the profiles scan only weakly.

One line of beams, or a few rows of a Hadamard matrix, has only a few patterns along one axis of the
surface. That cosine then changes mostly a path's strength, which its unknown gain takes up. What is
left has lobes that are narrower than the search's grid, mirror lobes that merge, and flat tops on
which a fit stalls. So the cost is computed along the whole axis: its peaks are fitted, and its
width replaces the curvature at the peak as the measure of the error.
"""

import math

import numpy as np
from scipy.special import softmax

from estimator.factors.coherent import Fit
from estimator.factors.misfit import Residual
from estimator.geometry import Real
from estimator.model.rays import U, V
from estimator.model.resolution import SIDE_LOBE_CELLS, WEAKEST_STD_CELLS
from estimator.model.signal import SignalModel
from estimator.solve.chance import RIVAL_NATS

# Random profiles have as many patterns along an axis as it has elements, and a line of beams one or
# two. This share lies between.
_WEAK_PATTERN_SHARE = 0.25
# The most peaks of a scan that are fitted. A cap on the work.
_FITTED_PEAKS = 3
# A scan holds so many signals at once, about as many as a fit in a room.
_BATCH_RAYS = 32


def weakly_scanned(model: SignalModel) -> list[int]:
    """Those of U and V that the frame shows, but with few patterns along their axis."""
    weak = []
    for cosine, profiles in (U, model.profiles), (V, model.profiles.swapaxes(1, 2)):
        lines = profiles.reshape(-1, profiles.shape[2])
        gram = lines.conj().T @ lines
        # The effective rank: the squared sum of the eigenvalues over the sum of their squares.
        patterns = gram.trace().real ** 2 / (np.linalg.norm(gram) ** 2 + 1e-300)
        if model.observable[cosine] and patterns < _WEAK_PATTERN_SHARE * len(gram):
            weak.append(cosine)
    return weak


def _step(model: SignalModel, cosine: int) -> float:
    return WEAKEST_STD_CELLS * min(model.cells.item(cosine), 1.0)


def _scan(model: SignalModel, fit: Fit, path: int, cosine: int, shifts: Real) -> tuple[Real, Real]:
    """The rays of `path` with `shifts` added to its `cosine`, and the energy that each explains."""
    rays = np.repeat(fit.rays[:, [path]], len(shifts), 1)
    rays[cosine] += shifts
    batches = np.array_split(rays, math.ceil(len(shifts) / _BATCH_RAYS), axis=1)
    return rays, np.concatenate([fit.explained_instead(path, model.signals(b)) for b in batches])


def scan_peaks(model: SignalModel, fit: Fit, path: int, cosine: int) -> Real:
    """Rays (coordinates, peaks) that may replace `path`, from all over the axis."""
    step = _step(model, cosine)
    limit = math.sqrt(max(1 - fit.rays[U + V - cosine, path] ** 2, step**2))
    shifts = np.arange(-limit, limit, step) - fit.rays[cosine, path]
    rays, explained = _scan(model, fit, path, cosine, shifts)
    padded = np.pad(explained, 1)
    (peaks,) = np.nonzero((explained > padded[:-2]) & (explained >= padded[2:]))
    return rays[:, peaks[np.argsort(-explained[peaks])][:_FITTED_PEAKS]]


def scan_errors(model: SignalModel, residual: Residual, path: int, cosine: int) -> Real:
    """`Residual.further_errors` that widen a cosine's variance to the likelihood's mean square
    about the estimate. Lobes beyond values that are ruled out are left to be rivals."""
    fit, steps = residual.fit, round(SIDE_LOBE_CELLS / WEAKEST_STD_CELLS)
    shifts = _step(model, cosine) * np.arange(-steps, steps + 1, dtype=float)
    explained = _scan(model, fit, path, cosine, shifts)[1]
    nats = RIVAL_NATS / residual.margin(path, RIVAL_NATS) * (explained - explained[shifts == 0])
    lobes = np.cumsum(nats < -RIVAL_NATS)
    odds = softmax(np.where(lobes == lobes[shifts == 0], nats, -np.inf))
    errors, row = np.zeros((fit.rays.size, 1)), cosine * fit.count + path
    errors[row] = math.sqrt(max(odds @ shifts**2 - residual.covariance[0][row, row], 0.0))
    return errors
