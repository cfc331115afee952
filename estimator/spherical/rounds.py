"""Finding paths under spherical waves, with the plane-wave search.

Each round fits the pose exactly, and puts plane waves in place of its paths in the data. The search
then sees no misfit from those, and can add, move or drop paths. It ends when it changes nothing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.closed_form import scatterer_position
from estimator.feed import Observation
from estimator.fit import Fit, linearise
from estimator.geometry import Real, Vector, along, cross
from estimator.mapping import Pose, hop, on_cone
from estimator.model import ACROSS, DEPARTURE, RANGE, UP
from estimator.pose import distinct_roots, elsewhere
from estimator.result import fits_badly
from estimator.robust.direct import Reading, aliased
from estimator.robust.finder import SAME_PATH, PathFinder, Paths
from estimator.robust.pursuit import RIVAL_MARGIN
from estimator.spherical.fit import ExactFit, fit_pose
from estimator.spherical.flatten import flattened, with_axes
from estimator.spherical.focus import Distances, Focus
from estimator.spherical.model import SphericalModel
from estimator.starts import closed_form_poses

_MAX_ROUNDS = 10
_MOST_STARTS = 4
_MOST_RIVALS = 8
# A second attempt at a bad fit is kept if it leaves this share of the cost or less.
_CLEARLY = 0.99
# A scatterer that is added in focus must explain this share of what is still unexplained.
_LEAST_SHARE = 0.25
_NO_RAYS, _ZERO = np.empty((4, 0)), (0.0, 0.0, 0.0)
# A new path's own misfit may be this share of it, so weaker paths wait for the next round.
_DEPTH = 0.05
# For the same reason, new paths are first read as if the noise were this much higher.
_SLACK = 30.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The last round's paths and readings, and the pose's exact roots and its rival."""

    paths: Paths
    readings: list[Reading]
    roots: list[ExactFit]
    rival_m: Vector | None
    moved: bool


class Rounds:
    """The models for one frame."""

    def __init__(self, finder: PathFinder) -> None:
        self._finder, self._plane = finder, finder.model
        self._exact, self._focus = SphericalModel(finder.model), Focus(finder.model)

    def solve(self, observation: Observation, first: Fit) -> Solution | None:
        """From the strongest path on; None if the frame cannot show a position."""
        rays = first.rays
        alone = self._alone(observation, rays[:, 0], rays[:, 1:], self._range_m(observation, rays))
        solution = self._settled(observation, alone, rays[:, 0], rays[:, 1:]) if alone else None
        if solution is None or not fits_badly(self._plane, solution.paths.residual):
            return solution
        held, ray = solution.roots[0], solution.paths.fit.rays[:, solution.readings[0].order[0]]
        start = self._with_near_scatterers(observation, self._turned(observation, held, ray), ray)
        again = self._settled(observation, start, ray, _NO_RAYS) if start is not held else None
        return again if again and again.roots[0].cost < _CLEARLY * held.cost else solution

    def _turned(self, observation: Observation, fit: ExactFit, ray: Real) -> ExactFit:
        """With no scatterer only curvature turns the axis about the ray, so it may stick."""
        pose, layout = fit.pose, self._plane.layout
        if pose.axis is None or pose.scatterers_m or layout.ms.rotation == "1d":
            return fit
        leaving, _ = hop(pose.position_m, layout.ris.position_m)
        aside = cross(leaving, pose.axis)
        others = aside, along(_ZERO, -1.0, aside), along(_ZERO, -1.0, pose.axis)
        starts = [replace(pose, axis=on_cone(leaving, ray[DEPARTURE], each)) for each in others]
        best = self._fits(observation, starts, ray[DEPARTURE:], _NO_RAYS)[0]
        return best if best.cost < _CLEARLY * fit.cost else fit

    def _with_near_scatterers(self, observation: Observation, fit: ExactFit, ray: Real) -> ExactFit:
        """Add scatterers one by one, in focus. As plane waves, near ones pass for misfit."""
        plane = self._plane
        while self._focus.near_m and (count := len(fit.pose.scatterers_m) + 1) < self._finder.most:
            corrected, rays = flattened(plane, observation, fit, _NO_RAYS, ray)
            pursuit = self._finder.pursuit(corrected)
            grown = pursuit.grow(linearise(plane, corrected.samples, rays), limit=count + 1)
            if grown is None or grown.count == count:
                break
            paths = self._finder.assessed(corrected, pursuit, grown)
            new = self._refocused(paths, [*range(count), None], fit.pose).fit.rays[:, -1].tolist()
            new[RANGE] = (new[RANGE] - fit.pose.offset_m) % plane.periods[RANGE]
            detour_m = new[RANGE] - (rays[RANGE, 0] - fit.pose.offset_m)
            if not plane.observable[RANGE] or detour_m < SAME_PATH * plane.cells[RANGE]:
                break
            point = scatterer_position(plane.layout, fit.pose.position_m, new)
            pose = replace(fit.pose, scatterers_m=(*fit.pose.scatterers_m, point))
            better = fit_pose(self._exact, observation.modes, pose, _NO_RAYS)
            if fit.cost - better.cost < _LEAST_SHARE * paths.residual.unexplained:
                break
            fit = better
        return fit

    def _settled(
        self, observation: Observation, first: ExactFit, ray: Real, spare: Real
    ) -> Solution | None:
        finder, rays = self._finder, ray[:, None]
        fits, swapped, mapped = [first], False, 0
        tried: list[Solution] = []
        for _ in range(_MAX_ROUNDS):
            corrected, start = flattened(self._plane, observation, fits[0], spare, rays[:, 0])
            pursuit = finder.pursuit(corrected)
            grown = finder.grow(corrected, pursuit, pursuit.fit(start), _DEPTH)
            paths = finder.settle(corrected, pursuit, grown, ideal=False)
            rays = paths.fit.rays
            known = self._matches(rays, start)
            range_m = math.dist(fits[0].pose.position_m, self._plane.layout.ris.position_m)
            if None in known:
                paths = self._refocused(paths, known, fits[0].pose)
            readings = finder.read(paths, _SLACK if None in known else 1.0, range_m)
            readings = [
                each for each in readings if not self._is_alias(each, known, start)
            ] or readings
            best = readings[0]
            if not best.roots:
                return None
            unchanged = None not in known and len(known) == start.shape[1]
            order = [known[q] for q in best.order]
            if unchanged and mapped and order[0] == 0 and set(order) == set(range(mapped)):
                lobes, moved = finder.other_lobes(paths, best.order[0])
                rival, better = self._weigh(observation, paths, best, lobes, range_m)
                if swapped or not better or rival is None:
                    best = replace(best, order=[known.index(q) for q in range(mapped)])
                    return self._solution(
                        observation, paths, [best, *readings[1:]], fits, rival, moved
                    )
                fits, swapped, mapped = [rival], True, 0
                spare = np.delete(rays, best.order[0], axis=1)
                continue
            spare, mapped = np.delete(best.rays, best.order, axis=1), len(best.order)
            starts = [root.pose for root in best.roots[:_MOST_STARTS]]
            if (
                mapped == 1
                and order == [0]
                and not fits[0].pose.scatterers_m
                and starts[0].axis is None
            ):
                starts = [fits[0].pose]
            fits = self._fits(observation, starts, best.rays[DEPARTURE, best.order], spare)
            tried.append(self._solution(observation, paths, readings, fits, None, False))
            if any(
                math.isclose(fits[0].cost, old.roots[0].cost, rel_tol=1e-4) for old in tried[:-2]
            ):
                break
        # The two models keep overruling each other, so each place that was visited may be right.
        chosen, *others = sorted(tried, key=lambda each: each.roots[0].cost)
        held, scale = chosen.roots[0], _scale(observation, chosen.paths)
        limit = held.cost + chosen.paths.residual.margin(RIVAL_MARGIN) * scale
        places = (each.roots[0].pose.position_m for each in others if each.roots[0].cost < limit)
        return replace(chosen, rival_m=next((p for p in places if elsewhere(held, p)), None))

    def _fits(
        self, observation: Observation, starts: list[Pose], sines: Real, spare: Real
    ) -> list[ExactFit]:
        poses = [each for pose in starts for each in with_axes(self._plane, pose, sines.tolist())]
        fits = [fit_pose(self._exact, observation.modes, pose, spare) for pose in poses]
        return sorted(fits, key=lambda fit: fit.cost)

    def _range_m(self, observation: Observation, rays: Real) -> float | None:
        """Focus on the strongest path, which moves its ray; gives its distance if no delay does."""
        ray, focus = rays[:, 0], self._focus
        timed = self._plane.options.clock != "unknown" and self._plane.observable[RANGE]
        distances = [ray[RANGE]] * bool(0 < ray[RANGE] < focus.near_m) if timed else focus.steps_m
        found = [(*focus.search(observation.samples, ray, _sphere(d)), d) for d in distances]
        if not found:
            return None
        _, ray[ACROSS : UP + 1], distance_m = max(found, key=lambda each: each[0])
        return distance_m

    def _alone(
        self, observation: Observation, ray: Real, spare: Real, range_m: float | None
    ) -> ExactFit | None:
        """The best pose with this direct ray and no scatterers."""
        _, starts = closed_form_poses(self._plane, ray[:, None], [0], range_m)
        fits = self._fits(observation, starts[:_MOST_STARTS], ray[DEPARTURE:], spare)
        return fits[0] if fits else None

    def _matches(self, rays: Real, before: Real) -> list[int | None]:
        """For each ray, the one of `before` that it still is."""
        steps, periods = rays.T[:, None] - before.T, np.array(self._plane.periods)
        gaps = (abs(steps - periods * np.rint(steps / periods)) / self._plane.cells).max(2)
        return [
            int(p) if gaps[q, p] < SAME_PATH and gaps[:, p].argmin() == q else None
            for q, p in enumerate(gaps.argmin(1))
        ]

    def _refocused(self, paths: Paths, known: list[int | None], pose: Pose) -> Paths:
        """The paths with each new scatterer that may be near searched for again, in focus."""
        fit, ris = paths.fit, self._plane.layout.ris
        direction, direct_m = hop(ris.position_m, pose.position_m)
        towards = np.array([ris.right, ris.up, ris.normal]) @ direction
        rays, residual = fit.rays.copy(), paths.observation.samples - fit.signal()
        for q in (q for q, match in enumerate(known) if match is None):
            whole_m = (rays[RANGE, q] - pose.offset_m) % self._plane.periods[RANGE]
            if 0 < (whole_m - direct_m) / 2 < self._focus.near_m:
                own = residual + fit.gains[q] * np.outer(fit.slot_parts[q], fit.subcarrier_parts[q])
                _, arrival = self._focus.search(
                    own, rays[:, q], _ellipsoid(towards, direct_m, whole_m)
                )
                if (abs(arrival - rays[1:3, q]) > 0.5 * self._plane.cells[1:3]).any():
                    rays[1:3, q] = arrival
        if (rays == fit.rays).all():
            return paths
        return replace(paths, fit=linearise(self._plane, paths.observation.samples, rays))

    def _is_alias(self, reading: Reading, known: list[int | None], before: Real) -> bool:
        """Whether it moves the direct ray to a grating lobe, which the exact model must judge."""
        direct = reading.order[0]
        steps = abs(reading.rays[:, direct] - before[:, 0]) / self._plane.periods
        return known[direct] == 0 and bool(steps[ACROSS : UP + 1].max() > 0.5)

    def _weigh(
        self,
        observation: Observation,
        paths: Paths,
        best: Reading,
        lobes: list[Real],
        range_m: float,
    ) -> tuple[ExactFit | None, bool]:
        """The exact fit of the best rival direct ray, if nearly as good; and if it is better."""
        direct = best.order[0]
        rays = [each[:, direct] for each in aliased(self._plane, best.rays, direct)] + lobes
        spare = np.delete(best.rays, direct, axis=1)
        held = self._alone(observation, best.rays[:, direct], spare, range_m) if rays else None
        if held is None:
            return None, False
        scale = _scale(observation, paths)
        margin = paths.residual.margin(RIVAL_MARGIN) * scale
        held = held.under(paths.residual.worst.power * scale, held.cost)
        fits = (self._alone(observation, ray, spare, range_m) for ray in rays[:_MOST_RIVALS])
        rivals = [fit for fit in fits if fit and elsewhere(held, fit.pose.position_m)]
        if not rivals:
            return None, False
        rival = min(rivals, key=lambda fit: fit.cost)
        if rival.cost > held.cost + margin:
            return None, False
        return rival, rival.cost < held.cost - 0.01 * margin

    def _solution(
        self,
        observation: Observation,
        paths: Paths,
        readings: list[Reading],
        fits: list[ExactFit],
        rival: ExactFit | None,
        moved: bool,
    ) -> Solution:
        power = paths.residual.worst.power * _scale(observation, paths)
        roots = distinct_roots([fit.under(power, fits[0].cost) for fit in fits])
        return Solution(paths, readings, roots, rival.pose.position_m if rival else None, moved)


def _scale(observation: Observation, paths: Paths) -> float:
    """From a power in the flattened observation's unit to the original's."""
    return (paths.observation.amplitude / observation.amplitude) ** 2


def _sphere(distance_m: float) -> Distances:
    return lambda _: distance_m


def _ellipsoid(towards: Real, direct_m: float, whole_m: float) -> Distances:
    """A scatterer's distance in each direction, given the MS's and the whole path's length."""
    return lambda directions: (
        (whole_m**2 - direct_m**2) / (2 * (whole_m - direct_m * (directions @ towards)))
    )
