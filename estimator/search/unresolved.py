"""What a reflection within the direct path's delay cell and beam may have done to it.

The wall behind the MS sends back a wave from nearly the MS's own direction. In a narrow band the
two add up to one path of a slightly wrong length. The error is of the first order in the detour,
and what is left unexplained only of the second, so neither the search nor the misfit shows it.

So that wall is tried at each distance, with a Gaussian prior on its reflection's gain. The residual
gives each distance its odds and the gain its posterior, and the fit's derivatives say how far that
gain moves the rays. The mean square of those moves is added to the rays' covariance. It vanishes
where the capture rules the reflection out, and where a fitted path already stands for it.
"""

import math

import numpy as np
from scipy.special import softmax

from estimator.factors.misfit import Residual
from estimator.geometry import Real
from estimator.model.rays import CURVATURE, RANGE, U, V
from estimator.model.resolution import WEAKEST_STD_CELLS
from estimator.model.signal import SignalModel
from estimator.solve.linalg import solve

# The wall is taken to stand 0.3 to 6 m behind the MS, at any distance alike.
_DETOURS_M = 0.6, 12.0
# Head-on, concrete, brick and glass reflect about this share of a wave's amplitude (ITU-R P.2040).
_WALL_AMPLITUDE = 0.4
# A reflection that is later than this correlates with the direct path by under 0.4, and the search
# finds it.
_RESOLVED_CELLS = 0.7


def _behind(model: SignalModel, ray: Real, detours_m: Real) -> Real:
    """The rays of the source's images in walls that face the surface, (coordinates, detours)."""
    length_m = max(ray[RANGE], model.nearest_m)
    rays = np.repeat(ray[:, None], len(detours_m), 1)
    rays[RANGE] += detours_m
    rays[[U, V]] *= length_m / (length_m + detours_m)
    rays[CURVATURE:] *= length_m / (length_m + detours_m)
    return rays


def unresolved_errors(model: SignalModel, residual: Residual, path: int) -> Real:
    """`Residual.further_errors` for the wall behind the source of `path`; none in a wide band."""
    fit, (least_m, most_m) = residual.fit, _DETOURS_M
    reach_m = min(_RESOLVED_CELLS * model.cells[RANGE], most_m)
    if reach_m <= least_m or not model.delay_gives_range:
        return np.empty((fit.rays.size, 0))
    count = math.ceil(
        (reach_m - least_m) / min(WEAKEST_STD_CELLS * model.cells[RANGE], 2 * least_m)
    )
    step_m = (reach_m - least_m) / count
    detours_m = least_m + step_m * (np.arange(count) + 0.5)
    length_m = max(fit.rays[RANGE, path], model.nearest_m)
    amplitudes = abs(fit.gains[path]) * _WALL_AMPLITUDE * length_m / (length_m + detours_m)

    # Each gain's real and imaginary part are two more unknowns, in units of their priors' widths.
    images = model.signals(_behind(model, fit.rays[:, path], detours_m), model.rough)
    energies, matched, shared = fit.overlaps(images)
    parts = np.outer(amplitudes / math.sqrt(2), [1, 1j])
    coupling = (shared.T[..., None] * parts[:, None]).real
    moves = solve(fit.normal_matrix, np.hstack(list(coupling)))
    moves = np.stack(np.hsplit(moves, count))
    own = (energies * amplitudes**2 / 2)[:, None, None] * np.eye(2)
    weight = 2 / residual.powers[path]
    shown, axes = np.linalg.eigh(weight * (own - coupling.swapaxes(1, 2) @ moves))
    gradients = weight * ((parts.conj() * matched[:, None]).real - fit.gradient @ moves)

    variances = 1 / (1 + np.maximum(shown, 0))
    means = variances * (gradients[:, None] @ axes)[:, 0]
    nats = (means**2 / variances + np.log(variances)).sum(1) / 2
    # The last alternative is that the wall is further off.
    odds = softmax([*(nats + math.log(step_m)), math.log(most_m - reach_m + step_m)])[:-1]
    moves = moves @ axes * np.sqrt(odds)[:, None, None]
    return np.hstack([*(moves * np.sqrt(variances)[:, None]), *(moves @ means[..., None])])
