"""Telling a path from a patch on the misfit of a stronger one.

A path is the product of a factor in delay, one in departure and one in arrival. A flaw of the bench
spoils one factor, so the ghosts that fit it share the other two with the real path, and leave
much of it unexplained.
"""

import math

import numpy as np

from estimator.fit import Fit
from estimator.linalg import invert
from estimator.model import RANGE, PlaneModel
from estimator.noise import Level, Residual

# In resolution cells: what no real path's coordinates share with another's, and how far misfit reaches.
_SAME, _NEAR = 0.1, 1.5
# Ghosts of a scatterer are at least this much weaker than it.
_FAINT = 0.1
# Around one path there are fewer cells in which misfit could pass for another.
_LOCAL_THRESHOLD = 0.75


def _gaps(model: PlaneModel, fit: Fit) -> list[list[list[float]]]:
    """Distances in cells between each two paths: in range, in arrival and in departure."""
    periods = np.array(model.periods)
    steps = fit.rays.T[:, None] - fit.rays.T
    cells = abs(steps - periods * np.rint(steps / periods)) * (model.observable / model.cells)
    cells[..., 1] = cells[..., 1:3].max(2)
    return cells[..., [0, 1, 3]].tolist()


def _stands_out(energy: float, level: Level | None, threshold: float) -> bool:
    if level is None:
        return True
    needed = math.expm1(min(_LOCAL_THRESHOLD * threshold / level.freedom, 60.0))
    return energy > level.power * level.freedom * needed


def weakest_ghost(model: PlaneModel, fit: Fit, residual: Residual, threshold: float) -> int | None:
    """The weakest path that is better taken as misfit, if there is one."""
    if fit.count == 1:
        return None
    energies, gaps = fit.energies().tolist(), _gaps(model, fit)
    order = sorted(range(fit.count), key=lambda q: energies[q])
    for place, q in enumerate(order[:-1]):
        energy, excess = energies[q], residual.excesses[q]
        if not _stands_out(energy, excess.by_slot, threshold):
            return q
        for p in order[place + 1 :]:
            in_range, in_arrival, in_departure = gaps[q][p]
            if sorted(gaps[q][p])[1] > _NEAR:
                continue
            if in_departure < _NEAR and not (
                (in_range > _NEAR or _stands_out(energy, excess.by_block, threshold))
                and (in_arrival > _NEAR or _stands_out(energy, excess.by_tone, threshold))
            ):
                return q
            if p == order[-1] or energy < _FAINT * energies[p]:
                same = _SAME + _range_error(model, fit, residual, q) * np.array([1, 0.3, 0.3])
                if (np.array(gaps[q][p]) < same).sum() >= 2:
                    return q
    return None


def _range_error(model: PlaneModel, fit: Fit, residual: Residual, q: int) -> float:
    """Three standard deviations of a path's range in cells, as far as that leaves it resolved."""
    variance = invert(fit.curvature * (2 / residual.noise_power))[0][q, q]
    return min(3 * math.sqrt(abs(variance)) / float(model.cells[RANGE]), 0.3)
