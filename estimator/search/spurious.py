"""Telling a path from a spurious one, which only fits the misfit of a stronger path.

A path is the product of a factor in delay, one in departure and one in arrival. A flaw of the bench
spoils one factor, so the spurious paths that fit it share the other two with the real path, and
leave much of it unexplained. Distances between paths are in resolution cells.

Among a few paths, a weak one is dropped as misfit if it does not stand out from the misfit around
it; if it shares two of its factors with a stronger path; or if it lies beside a stronger path and
is within twice what the calibration left unexplained. None of this applies if the strongest path
shows no misfit, and no other has its very delay or angles.

Most thresholds here are heuristics. `benchmarks.impairments` (the twin with one flaw at a time) and
`benchmarks.openris` (a measured surface) show what a change to one does.
"""

import math
from collections.abc import Callable

import numpy as np

from estimator.factors.coherent import Fit
from estimator.factors.misfit import PowerLevel, Residual
from estimator.geometry import Real
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.resolution import SIDE_LOBE_CELLS, WEAKEST_STD_CELLS
from estimator.model.response import TIMES_USUAL_MISFIT
from estimator.model.signal import SignalModel
from estimator.solve.linalg import invert

# Paths this close share a coordinate, as far as noise lets one tell.
_SAME_CELLS = WEAKEST_STD_CELLS
# Within this distance in delay, a path that only fits clutter draws the strongest one aside. Set by
# judgement.
_LEAKAGE_CELLS = 0.3
# Paths that are closer than this correlate by over 0.4, and can trade places freely.
_UNRESOLVED_CELLS = 0.7
# A miswired element is off by up to the surface's size, and its path's length by this part of that.
# Set by judgement.
_MISWIRING_DETOUR_SHARE = 0.15
# A range that is less certain than this is not resolved from its neighbour's. Set by judgement.
_MOST_ERROR_CELLS = 0.3
# Spurious paths beside a scatterer have at most this share of its energy. At the strongest path's
# own delay, whatever has less than its square is taken for one. Set by judgement.
_SPURIOUS_ENERGY_SHARE = 0.1
# Around one path there are fewer cells in which misfit could pass for another, so the detection
# threshold is this share of the whole grid's. Set by judgement.
_LOCAL_THRESHOLD_SHARE = 0.75


def _gaps(model: SignalModel, rays: Real) -> list[list[list[float]]]:
    """For each two rays, their distance in range, in arrival and in departure."""
    gaps = model.separations_cells(rays, rays)
    return np.stack([gaps[RANGE], gaps[U : V + 1].max(0), gaps[DEPARTURE]], -1).tolist()


def count_coincident(model: SignalModel, fit: Fit) -> int:
    """How many paths have the very range of the strongest one, or its very angles.

    A flaw of the bench shows there first.
    """
    strongest = fit.rays[:, fit.energies.argmax(), None]
    gaps = model.separations_cells(fit.rays, strongest)[..., 0].T.tolist()
    return sum(min(gap[RANGE], max(gap[U:])) < 2 * _SAME_CELLS for gap in gaps) - 1


def _spreads_departure(model: SignalModel, in_range: float, in_arrival: float) -> bool:
    """Unequal channels at the MS spread a path over departures, at about its delay and arrival."""
    return bool(model.observable[DEPARTURE]) and max(in_range, in_arrival) < _UNRESOLVED_CELLS


def count_unrelated(model: SignalModel, fit: Fit, reach_cells: float = math.inf) -> int:
    """How many paths do not share two of delay, arrival and departure with a stronger one.

    Args:
        reach_cells: in a narrow band real reflections share a delay too. So a shared delay only
            counts within this distance in arrival, or where the detour is less than the surface is
            wide, which no wall's is.
    """
    no_detour = model.nearest_m / model.cells[RANGE]

    def related(in_range: float, in_arrival: float, in_departure: float) -> bool:
        if _spreads_departure(model, in_range, in_arrival):
            return True
        shared = in_range if in_arrival < reach_cells or in_range < no_detour else math.inf
        return max(min(shared, in_arrival), in_departure) < 2 * _SAME_CELLS

    gaps = _gaps(model, fit.rays[:, (-fit.energies).argsort()])
    return sum(not any(related(*gap) for gap in row[:q]) for q, row in enumerate(gaps))


def scattered_share(model: SignalModel, rays: Real, energies: Real, direct: int) -> float:
    """The energy that arrives from other directions without any detour, over the direct ray's.

    No reflection does that. Miswired or dead elements do, and among a room's many paths that would
    otherwise be fitted, and pass unseen. One such path may be a scatterer beside the direct ray.
    """
    if len(energies) < 3 or not model.observable[RANGE]:
        return 0.0
    gaps = model.separations_cells(rays, rays[:, [direct]])[..., 0]
    scattered = gaps[RANGE] * model.cells[RANGE] < _MISWIRING_DETOUR_SHARE * model.nearest_m
    scattered &= gaps[[U, V]].max(0) > SIDE_LOBE_CELLS
    return float(energies[scattered].sum() / energies[direct])


def _stands_out(energy: float, level: PowerLevel | None, threshold: float) -> bool:
    """The likelihood-ratio test against a misfit whose level is read from few dimensions."""
    if level is None:
        return True
    needed = math.expm1(min(_LOCAL_THRESHOLD_SHARE * threshold / level.freedom, 60.0))
    return energy > level.power * level.freedom * needed


def harmful_spurious(
    model: SignalModel, fit: Fit, assess: Callable[[], Residual], threshold: float, beside: bool
) -> list[int]:
    """Among many reflections, the paths that are better left out of the fit.

    Those are lost in what is unexplained at their delay, or may split the strongest path in two.
    Two reflections often share a delay by chance, so that alone is no reason.

    Args:
        assess: gives the residual of `fit`, which few paths are near enough to need.
        threshold: the energy, over the noise power, that a path needs.
        beside: whether those that may split the strongest path count too.
    """
    energies = fit.energies.tolist()
    strongest = int(np.argmax(energies))

    def harmful(q: int, gaps: list[float]) -> bool:
        in_range, in_arrival, in_departure = gaps
        if _spreads_departure(model, in_range, in_arrival):
            return True
        if beside and max(gaps) < SIDE_LOBE_CELLS and min(in_range, max(gaps[1:])) < _SAME_CELLS:
            return True
        if in_range >= _LEAKAGE_CELLS:
            return False
        excess = assess().misfits[q]
        # Faulty elements leave their misfit at the strongest path's departure as well.
        levels = excess.by_slot, excess.by_block if in_departure < _LEAKAGE_CELLS else None
        return not all(_stands_out(energies[q], level, threshold) for level in levels)

    between = _gaps(model, fit.rays)[strongest]
    return [q for q, gaps in enumerate(between) if q != strongest and harmful(q, gaps)]


def weakest_spurious(
    model: SignalModel, fit: Fit, residual: Residual, threshold: float
) -> int | None:
    """Among a few paths, the weakest one that is better taken as misfit, if there is one.

    Args:
        threshold: the energy, over the noise power, that a path needs.
    """
    if fit.count == 1:
        return None
    energies = fit.energies.tolist()
    order = sorted(range(fit.count), key=lambda q: energies[q])
    if not (any(residual.misfits[order[-1]]) or count_coincident(model, fit)):
        return None  # the model holds for the strongest path, and so for the others
    usual, between = model.setting.calibration.unexplained, _gaps(model, fit.rays)
    usual_share = TIMES_USUAL_MISFIT * usual / (1 - usual + 1e-9)
    for place, q in enumerate(order[:-1]):
        energy, excess = energies[q], residual.misfits[q]
        if not _stands_out(energy, excess.by_slot, threshold):
            return q
        for p in order[place + 1 :]:
            in_range, in_arrival, in_departure = gaps = between[q][p]
            if min(gaps) > SIDE_LOBE_CELLS:
                continue
            if in_departure < SIDE_LOBE_CELLS and not (
                (in_range > SIDE_LOBE_CELLS or _stands_out(energy, excess.by_block, threshold))
                and (in_arrival > SIDE_LOBE_CELLS or _stands_out(energy, excess.by_tone, threshold))
            ):
                return q
            share = energy / energies[p]
            if max(in_range, in_departure) < SIDE_LOBE_CELLS and share < usual_share:
                return q
            if min(gaps) < _SAME_CELLS + _MOST_ERROR_CELLS and (
                p == order[-1] or share < _SPURIOUS_ENERGY_SHARE
            ):
                error = _range_error(model, fit, residual, q)
                faint = p == order[-1] and share < _SPURIOUS_ENERGY_SHARE**2
                # A clear detour that leaves only noise behind is a scatterer, however near.
                if in_range > error and residual.is_noise and not faint:
                    continue
                same = _SAME_CELLS + error
                if sorted(gaps)[1] < same or (
                    in_range < same and (faint or max(gaps) < SIDE_LOBE_CELLS)
                ):
                    return q
    return None


def _range_error(model: SignalModel, fit: Fit, residual: Residual, q: int) -> float:
    """Three standard deviations of a path's range in cells, as far as that leaves it resolved."""
    variance = invert(fit.normal_matrix * (2 / residual.noise_power))[0][q, q]
    return min(3 * math.sqrt(abs(variance)) / float(model.cells[RANGE]), _MOST_ERROR_CELLS)
