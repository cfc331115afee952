"""Telling a path from a patch on the misfit of a stronger one.

A path is the product of a factor in delay, one in departure and one in arrival. A flaw of the bench
spoils one factor, so the ghosts that fit it share the other two with the real path, and leave
much of it unexplained.
"""

import math

from estimator.fit import Fit
from estimator.linalg import invert
from estimator.model import RANGE, PlaneModel
from estimator.noise import Level, Residual

# In resolution cells: how close counts as the same, and how far misfit reaches.
_SAME, NEAR = 0.1, 1.5
_MOST_ERROR = 0.3
# Ghosts of a scatterer are at least this much weaker than it. At the strongest path's own delay,
# whatever is weaker by its square is taken for one.
_FAINT = 0.1
# Beside a path, so is anything up to this many times the misfit that the calibration saw.
_USUAL = 2.0
# Around one path there are fewer cells in which misfit could pass for another.
_LOCAL_THRESHOLD = 0.75


def _gaps(model: PlaneModel, first: list[float], second: list[float]) -> tuple[float, float, float]:
    """The distance in cells between two rays: in range, in arrival and in departure."""
    by_range, across, up, departure = (
        abs(math.remainder(a - b, period)) / cell if seen else 0.0
        for a, b, period, cell, seen in zip(
            first,
            second,
            model.periods,
            model.cells.tolist(),
            model.observable.tolist(),
            strict=True,
        )
    )
    return by_range, max(across, up), departure


def patches(model: PlaneModel, fit: Fit) -> int:
    """How many paths have the very range of the strongest one, or its very angles.

    A flaw of the bench shows there first. Once that path is fitted exactly and made plane, it
    shows nothing, so the others count too.
    """
    rays = fit.rays.T[(-fit.energies()).argsort()].tolist()
    reach = len(rays) if model.setting.exact else 1
    gaps = (
        [_gaps(model, ray, other) for other in rays[: min(q, reach)]] for q, ray in enumerate(rays)
    )
    return sum(any(min(gap[0], max(gap[1:])) < 2 * _SAME for gap in each) for each in gaps)


def _stands_out(energy: float, level: Level | None, threshold: float) -> bool:
    if level is None:
        return True
    needed = math.expm1(min(_LOCAL_THRESHOLD * threshold / level.freedom, 60.0))
    return energy > level.power * level.freedom * needed


def weakest_ghost(model: PlaneModel, fit: Fit, residual: Residual, threshold: float) -> int | None:
    """The weakest path that is better taken as misfit, if there is one."""
    if fit.count == 1:
        return None
    energies, rays = fit.energies().tolist(), fit.rays.T.tolist()
    order = sorted(range(fit.count), key=lambda q: energies[q])
    if not (model.setting.exact or any(residual.excesses[order[-1]]) or patches(model, fit)):
        return None  # the model holds for the strongest path, and so for the others
    usual = model.setting.calibration.unexplained
    for place, q in enumerate(order[:-1]):
        energy, excess = energies[q], residual.excesses[q]
        if not _stands_out(energy, excess.by_slot, threshold):
            return q
        for p in order[place + 1 :]:
            in_range, in_arrival, in_departure = gaps = _gaps(model, rays[q], rays[p])
            if min(gaps) > NEAR:
                continue
            if in_departure < NEAR and not (
                (in_range > NEAR or _stands_out(energy, excess.by_block, threshold))
                and (in_arrival > NEAR or _stands_out(energy, excess.by_tone, threshold))
            ):
                return q
            share = energy / energies[p]
            if max(in_range, in_departure) < NEAR and share < _USUAL * usual / (1 - usual + 1e-9):
                return q
            if min(gaps) < _SAME + _MOST_ERROR and (p == order[-1] or share < _FAINT):
                error = _range_error(model, fit, residual, q)
                faint = p == order[-1] and share < _FAINT**2
                # A clear detour that leaves only noise behind is a scatterer, however near.
                if in_range > error and residual.misfit == 1 and not faint:
                    continue
                same = _SAME + error
                if sorted(gaps)[1] < same or (in_range < same and (faint or max(gaps) < NEAR)):
                    return q
    return None


def _range_error(model: PlaneModel, fit: Fit, residual: Residual, q: int) -> float:
    """Three standard deviations of a path's range in cells, as far as that leaves it resolved."""
    variance = invert(fit.curvature * (2 / residual.noise_power))[0][q, q]
    return min(3 * math.sqrt(abs(variance)) / float(model.cells[RANGE]), _MOST_ERROR)
