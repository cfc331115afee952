"""Which path is the direct one: weighed by delay, strength and geometry, in nats."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimator.fit import Fit
from estimator.geometry import Real
from estimator.linalg import invert
from estimator.model import ACROSS, RANGE, UP, PlaneModel
from estimator.pose import PoseFit, distinct_roots, refine_pose
from estimator.starts import closed_form_poses

# The cost of each decibel by which a path is stronger than it should be.
_NATS_PER_DB = 0.6
# The cost of a path so long that its delay wrapped, and of one that is no single bounce.
_WRAPPED = 6.0
_STRAY = 8.0
# How far, in resolution cells, noise may carry a grazing ray's cosines beyond the unit circle.
_PAST_END_FIRE = 0.1


@dataclass(frozen=True, eq=False)
class Reading:
    """One account of the paths.

    Attributes:
        rays: the fit's, each at the alias that this account takes.
        order: the direct path, then the scatterers that `roots` explain.
        roots: a pose for each orientation that fits, best first.
        strays: paths left out because no single bounce explains them.
        cost: how unlikely this account is, in nats, up to a constant.
    """

    rays: Real
    order: list[int]
    roots: list[PoseFit]
    strays: list[int]
    cost: float


class _Evidence(NamedTuple):
    """What every reading starts from. `range_m` is as for `closed_form_poses`."""

    model: PlaneModel
    information: Real
    range_m: float | None


def _fit_geometry(given: _Evidence, rays: Real, paths: list[int]) -> Reading:
    """The pose with `paths[0]` as the direct one, leaving out scatterers that contradict it."""
    model, information, range_m = given
    order, starts = closed_form_poses(model, rays, paths, range_m)
    if not starts:
        return Reading(rays, paths[:1], [], [], 0.0)
    roots = distinct_roots([refine_pose(model, rays, information, order, s) for s in starts])
    return Reading(rays, order, roots, [], (roots[0].chi_square - max(roots[0].freedom, 0)) / 2)


def _consistent(given: _Evidence, rays: Real, paths: list[int]) -> Reading:
    reading = _fit_geometry(given, rays, paths)
    strays: list[int] = []
    while len(reading.order) > 1 and not reading.roots[0].consistent():
        # Where several choices fit exactly, the weakest path is the likeliest stray.
        trials = [
            _fit_geometry(given, rays, [p for p in reading.order if p != q])
            for q in reversed(reading.order[1:])
        ]
        best = min(trials, key=lambda trial: round(trial.cost, 1))
        strays += [q for q in reading.order if q not in best.order]
        reading = best
    return replace(reading, strays=strays, cost=reading.cost + _STRAY * len(strays))


def aliased(model: PlaneModel, rays: Real, q: int) -> list[Real]:
    """The rays with path q's arrival moved to each other direction that gives the same signal.

    At half a wavelength's spacing these are the two ends of an axis, which noise can swap.
    """
    across, up = rays[ACROSS : UP + 1, q].tolist()
    limit = 1 + _PAST_END_FIRE * min(float(model.cells[ACROSS : UP + 1].max()), 1.0)
    variants = []
    shifts = [(0, -1, 1) if seen else (0,) for seen in model.observable[ACROSS : UP + 1].tolist()]
    for i, j in itertools.product(*shifts):
        moved = across + i * model.periods[ACROSS], up + j * model.periods[UP]
        if (i or j) and math.hypot(*moved) < limit:
            variants.append(rays.copy())
            variants[-1][ACROSS : UP + 1, q] = moved
    return variants


def _over_aliases(given: _Evidence, rays: Real, paths: list[int]) -> list[Reading]:
    """A reading for each alias of the direct ray, with the scatterers' aliases that suit it."""
    readings = []
    for kept in (rays, *aliased(given.model, rays, paths[0])):
        best = _consistent(given, kept, paths)
        for q in paths[1:]:
            for variant in aliased(given.model, best.rays, q):
                other = _consistent(given, variant, paths)
                if other.cost < best.cost - 1:
                    best = other
        readings.append(best)
    return readings


def read_paths(
    model: PlaneModel,
    fit: Fit,
    noise_power: float,
    noise_level: float,
    range_m: float | None = None,
) -> list[Reading]:
    """Every plausible choice of the direct path with its pose, the likeliest first.

    Args:
        noise_level: the score, over `noise_power`, that the highest noise peak typically has.
        range_m: a guess at the MS's distance, for where its delay does not give that.
    """
    information = fit.curvature * (2 / noise_power)
    rays, timed = fit.rays, model.options.clock != "unknown"
    if not timed and model.range_wraps:
        # The offset may put the wrap between the paths, and most are later than the strongest.
        rays, period = rays.copy(), model.periods[RANGE]
        earliest = rays[RANGE, fit.energies().argmax()] - period / 4
        rays[RANGE] = earliest + (rays[RANGE] - earliest) % period
    ranges_m = rays[RANGE].tolist()
    strengths = (fit.energies() / noise_power).tolist()
    levels_db = [20 * math.log10(abs(gain) + 1e-150) for gain in fit.gains.tolist()]
    by_strength = sorted(range(fit.count), key=lambda q: -strengths[q])
    # A path that is both later and weaker than another is not worth considering.
    candidates = [
        q
        for q in by_strength
        if not any(ranges_m[p] < ranges_m[q] and levels_db[p] > levels_db[q] for p in by_strength)
    ]
    covariance = invert(information)[0] if len(candidates) > 1 else np.empty(0)

    def earlier_cost(p: int, direct: int) -> float:
        """Path p seems to precede the direct one: by its error, as noise, or by wrapping."""
        variance = covariance[p, p] + covariance[direct, direct] - 2 * covariance[p, direct]
        by_error = (ranges_m[direct] - ranges_m[p]) ** 2 / (2 * abs(variance) + 1e-300)
        as_noise = max(strengths[p] - noise_level, 0.0)
        direct_m = max(ranges_m[direct], 1e-3) if timed else model.periods[RANGE] / 8
        detour_m = (ranges_m[p] - ranges_m[direct]) % model.periods[RANGE]
        spreading_db = 20 * math.log10(1 + detour_m / direct_m)
        too_strong_db = max(levels_db[p] - levels_db[direct] + spreading_db, 0.0)
        # A detour of many times the direct ray's length is unlikely in itself.
        wrapped = _WRAPPED + _NATS_PER_DB * (too_strong_db + spreading_db / 2)
        return min(by_error, as_noise, wrapped)

    readings = []
    for direct in candidates:
        paths = [direct, *(q for q in by_strength if q != direct)]
        cost = _NATS_PER_DB * (max(levels_db) - levels_db[direct])
        cost += sum(earlier_cost(p, direct) for p in paths if ranges_m[p] < ranges_m[direct])
        readings += [
            replace(each, cost=each.cost + cost)
            for each in _over_aliases(_Evidence(model, information, range_m), rays, paths)
        ]
    return sorted(readings, key=lambda reading: reading.cost)
