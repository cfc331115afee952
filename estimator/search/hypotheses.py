"""Which path is the direct one: weighed by delay, strength and geometry, in nats.

Each path is tried as the direct one, and the lowest cost wins. A candidate pays for each path that
arrives before it (as an error in delay, a noise peak or a wrapped delay, whichever costs least),
for each decibel by which it is weaker than the strongest, and for its geometry's misfit.

One capture cannot show that the direct path is blocked. The earliest scatterer's path then passes
for it, unless a track knows that scatterer (`estimator.tracking.nlos`).
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from estimator.factors.misfit import Residual
from estimator.factors.pose import PoseFit
from estimator.geometry import Real
from estimator.model.rays import PLANE, RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.search.finder import FoundPaths, PathFinder
from estimator.search.roots import fit_roots
from estimator.search.sources import classify_sources
from estimator.search.starts import closed_form_poses

# The cost of each decibel by which a path is stronger than it should be. So 10 dB are odds of 400
# to 1. Set by judgement.
_NATS_PER_DB = 0.6
# The cost of a path so long that its delay wrapped, and of one that is no single bounce. They are
# odds of 400 and 3000 to 1. Set by judgement.
_WRAPPED_NATS = 6.0
_UNASSOCIATED_NATS = 8.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One explanation of the paths: which is direct, and where the MS then is.

    Attributes:
        rays: the fit's, each at the alias that this hypothesis takes.
        order: the direct path, then the scatterers that `roots` explain.
        roots: a pose for each orientation that fits, best first.
        unassociated: paths left out because no single bounce explains them.
        cost: how unlikely this hypothesis is, in nats, up to a constant.
        reflections: how many later paths are taken for reflections from walls, and not mapped.
    """

    rays: Real
    order: list[int]
    roots: list[PoseFit]
    unassociated: list[int]
    cost: float
    reflections: int = 0


class _Premises(NamedTuple):
    """What every hypothesis starts from.

    Attributes:
        walls: whether there are known to be walls, before any path's curvature is looked at.
        most_mapped: how many paths may be mapped.
        fitted: the geometries so far, by their rays' bytes and their paths.
    """

    model: SignalModel
    residual: Residual
    walls: bool
    most_mapped: int
    fitted: dict[tuple[object, ...], Hypothesis]


def _fit_geometry(given: _Premises, rays: Real, paths: list[int]) -> Hypothesis:
    """The pose with `paths[0]` as the direct one, and the others as its scatterers."""
    if (key := (rays.tobytes(), *paths)) not in given.fitted:
        order, starts = closed_form_poses(given.model, rays, paths)
        roots = fit_roots(given.model, rays, given.residual.information, order, starts)
        cost = (roots[0].chi_square - max(roots[0].freedom, 0)) / 2 if roots else 0.0
        given.fitted[key] = Hypothesis(rays, order if roots else paths[:1], roots, [], cost)
    return given.fitted[key]


def _fit_without_unassociated(given: _Premises, rays: Real, paths: list[int]) -> Hypothesis:
    hypothesis = _fit_geometry(given, rays, paths)
    unassociated: list[int] = []
    while len(hypothesis.order) > 1 and not hypothesis.roots[0].consistent():
        # Where several choices fit exactly, the weakest path is the likeliest to be left out.
        trials = [
            _fit_geometry(given, rays, [p for p in hypothesis.order if p != q])
            for q in reversed(hypothesis.order[1:])
        ]
        best = min(trials, key=lambda trial: round(trial.cost, 1))
        unassociated += [q for q in hypothesis.order if q not in best.order]
        hypothesis = best
    if not unassociated:
        return hypothesis
    cost = hypothesis.cost + _UNASSOCIATED_NATS * len(unassociated)
    return replace(hypothesis, unassociated=unassociated, cost=cost)


def _aliased(model: SignalModel, rays: Real, q: int) -> list[Real]:
    """The rays with path q's arrival moved to each other direction that gives the same signal.

    At half a wavelength's spacing these are the two ends of an axis, which noise can swap.
    """
    u, v = rays[U : V + 1, q].tolist()
    if model.coordinates > PLANE:
        return []  # the fit has weighed them as different paths
    limit, variants = model.cosine_limit(U, V), []
    if min(model.periods[U] - abs(u), model.periods[V] - abs(v)) >= limit:
        return []
    shifts = [(0, -1, 1) if seen else (0,) for seen in model.observable[U : V + 1].tolist()]
    for i, j in itertools.product(*shifts):
        moved = u + i * model.periods[U], v + j * model.periods[V]
        if (i or j) and math.hypot(*moved) < limit:
            variants.append(rays.copy())
            variants[-1][U : V + 1, q] = moved
    return variants


def _over_aliases(given: _Premises, rays: Real, paths: list[int]) -> list[Hypothesis]:
    """A hypothesis for each alias of the direct ray, with the scatterers' aliases that suit it."""
    hypotheses = []
    for kept in (rays, *_aliased(given.model, rays, paths[0])):
        best = _fit_without_unassociated(given, kept, paths)
        for q in paths[1:]:
            for variant in _aliased(given.model, best.rays, q):
                other = _fit_without_unassociated(given, variant, paths)
                if other.cost < best.cost - 1:
                    best = other
        hypotheses.append(best)
    return hypotheses


def _hypotheses(given: _Premises, rays: Real, paths: list[int]) -> list[Hypothesis]:
    """Those with `paths[0]` as the direct one, and the others as scatterers or images."""
    model = given.model
    scatterers: list[int] = []
    walls = given.walls
    # One later path under plane waves cannot show walls, and the paper's scene should be quick.
    if len(paths) > (1 if model.setting.spherical else 2):
        for root in _fit_geometry(given, rays, paths[:1]).roots[:1]:
            covariance = given.residual.covariance[0]
            scatterers, walls = classify_sources(model, rays, covariance, root.pose, paths, walls)
    # Where bounces alone can give the range, one from a wall serves as well as a scatterer's.
    other_range = (
        model.delay_gives_range or model.setting.spherical or model.layout.ms.height_m is not None
    )
    if not (walls and other_range):
        return _over_aliases(given, rays, paths[: given.most_mapped])
    found = _over_aliases(given, rays, [paths[0], *scatterers][: given.most_mapped])
    return [
        replace(
            each,
            unassociated=[],
            cost=each.cost - _UNASSOCIATED_NATS * len(each.unassociated),
            reflections=len(paths) - len(each.order),
        )
        for each in found
    ]


def rank_hypotheses(finder: PathFinder, found: FoundPaths) -> list[Hypothesis]:
    """Every plausible choice of the direct path with its pose, the likeliest first."""
    model, fit = finder.model, found.fit
    # The score, over the noise power, that the highest noise peak typically has.
    noise_level = finder.threshold + math.log(model.options.false_alarm_rate)
    walls = found.in_room or model.feed_shows_walls
    rays, timed = fit.rays, model.options.clock != "unknown"
    if not timed and model.range_wraps:
        # The offset may put the wrap between the paths, and most are later than the strongest.
        rays, period = rays.copy(), model.periods[RANGE]
        earliest = rays[RANGE, fit.energies.argmax()] - period / 4
        rays[RANGE] = earliest + (rays[RANGE] - earliest) % period
    ranges_m = rays[RANGE].tolist()
    strengths = (fit.energies / found.residual.powers).tolist()
    levels_db = [20 * math.log10(abs(gain) + 1e-150) for gain in fit.gains.tolist()]
    by_strength = (-fit.energies).argsort(kind="stable").tolist()
    # A path that is both later and weaker than another is not worth considering.
    candidates = [
        q
        for q in by_strength
        if not any(ranges_m[p] < ranges_m[q] and levels_db[p] > levels_db[q] for p in by_strength)
    ]

    def earlier_cost(p: int, direct: int) -> float:
        """Path p seems to precede the direct one: by its error, as noise, or by wrapping."""
        covariance = found.residual.covariance[0]
        variance = covariance[p, p] + covariance[direct, direct] - 2 * covariance[p, direct]
        by_error = (ranges_m[direct] - ranges_m[p]) ** 2 / (2 * abs(variance) + 1e-300)
        as_noise = max(strengths[p] - noise_level, 0.0)
        direct_m = max(ranges_m[direct], 1e-3) if timed else model.periods[RANGE] / 8
        detour_m = (ranges_m[p] - ranges_m[direct]) % model.periods[RANGE]
        spreading_db = 20 * math.log10(1 + detour_m / direct_m)
        too_strong_db = max(levels_db[p] - levels_db[direct] + spreading_db, 0.0)
        # A detour of many times the direct ray's length is unlikely in itself.
        wrapped = _WRAPPED_NATS + _NATS_PER_DB * (too_strong_db + spreading_db / 2)
        return min(by_error, as_noise, wrapped)

    hypotheses = []
    for direct in candidates:
        paths = [direct, *(q for q in by_strength if q != direct)]
        cost = _NATS_PER_DB * (max(levels_db) - levels_db[direct])
        cost += sum(earlier_cost(p, direct) for p in paths if ranges_m[p] < ranges_m[direct])
        hypotheses += [
            replace(each, cost=each.cost + cost)
            for each in _hypotheses(
                _Premises(model, found.residual, walls, finder.most_mapped, {}), rays, paths
            )
        ]
    return sorted(hypotheses, key=lambda hypothesis: hypothesis.cost)
