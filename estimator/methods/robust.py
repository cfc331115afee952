"""The robust method's stages in order, from snapshots to a fix.

It takes any frame and any arrays, and finds the number of paths itself.

"coarse" searches the residual on a grid over delay, departure and both arrival angles, fits the
best peaks jointly with the paths so far, and keeps those that are significant. With 12 profiles or
more one search adds up to six paths; with fewer, side lobes allow only one.

"sage" searches for each path again with the others subtracted, drops those that the others can
replace, and ends with Levenberg-Marquardt on all at once. With under 24 profiles it also regrows
clusters of paths that only patch each other. Among walls it searches only the delays near the
direct path's.

"pose" chooses the direct path, tells scatterers from images, and fits the pose from the closed
forms, weighted by the Fisher information. Another lobe, geometry or direct path that is over a
thousandth as likely is given as the rival. One-bit profiles that are symmetric about the centre,
such as steered beams, always have one: the mirror image about the specular direction. In a known
room, `reflections` then tests whether that path is direct at all.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimator.factors.coherent import Fit, linearise, wrap_fit
from estimator.factors.pose import PoseFit, is_distinct_position, rank_by_prior
from estimator.fix import Fix, Path
from estimator.geometry import Real, Vector
from estimator.methods.paths import describe_paths
from estimator.methods.result import (
    Stopwatch,
    absolute_power,
    assemble_fix,
    format_position,
    no_fix,
)
from estimator.model.rays import RANGE, U, V, rays_of
from estimator.model.signal import SignalModel
from estimator.quality.checks import fit_doubts
from estimator.search.finder import FoundPaths, PathFinder
from estimator.search.hypotheses import Hypothesis, rank_hypotheses
from estimator.search.pursuit import RIVAL_MARGIN_NATS, Pursuit
from estimator.search.room import RoomVerdict, judge_in_room
from estimator.search.starts import closed_form_poses, direct_positions

# A path with this many times the detection threshold is no noise peak: that about squares the
# chance of one.
_CLEAR_PATH_THRESHOLDS = 2


class RobustMethod:
    """`method = "robust"` for one frame."""

    def __init__(self, model: SignalModel) -> None:
        self._model, self._finder = model, PathFinder(model)

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """The fix of one capture.

        Args:
            snapshots: (slots, subcarriers, BS antennas), complex, in any unit.
        """
        model, finder, watch = self._model, self._finder, Stopwatch()
        observation = model.receiver.observe(snapshots)
        pursuit = finder.pursuit(observation.samples)
        fit = pursuit.grow(limit=1)
        if fit is None:
            watch.lap("coarse")
            noise_power = absolute_power(observation, 1 / model.size)
            return no_fix(watch, "No path stands out from the noise.", noise_power)
        fit = finder.grow(observation, pursuit, self._at_known_height(pursuit, fit))
        found = wrap_fit(model, observation.samples, fit)
        watch.lap("coarse", self._described(found, observation.amplitude))

        paths = finder.settle(observation, pursuit, fit)
        watch.lap("sage", self._described(paths.fit, observation.amplitude))
        hypotheses = rank_hypotheses(finder, paths)
        verdict = RoomVerdict({})
        if (room := model.layout.room) is not None:
            rays, direct = hypotheses[0].rays, hypotheses[0].order[0]
            information, energies = paths.residual.information(paths.fit), paths.fit.energies()
            verdict = judge_in_room(model, room, rays, information, energies, direct)
        if verdict.root is not None:
            return self._fix_from_reflections(watch, paths, verdict, verdict.root)
        return self._fix(
            watch, paths, hypotheses[: 1 if verdict.confirms_direct else None], verdict
        )

    def _at_known_height(self, pursuit: Pursuit, fit: Fit) -> Fit:
        """A spherical wave depends a little on an angle that the profiles do not scan. For the
        strongest path, that angle is taken from the MS's height."""
        model = self._model
        hidden = [cosine for cosine in (U, V) if not model.observable[cosine]]
        if not model.setting.spherical or len(hidden) != 1:
            return fit
        # The angle moves the range, and so the angle, a little.
        for _ in range(2):
            if not (poses := closed_form_poses(model, model.wrap(fit.rays), [0])[1]):
                break
            rays = fit.rays.copy()
            rays[hidden] = rays_of(model.layout, poses[0])[0][hidden]
            fit = pursuit.fit(rays)
        return fit

    def _described(self, fit: Fit, amplitude: float) -> tuple[Path, ...]:
        return describe_paths(self._model, fit.rays, fit.gains, amplitude)

    def _rival_place(self, ray: Real, offset_m: float) -> Vector | None:
        model, ray = self._model, ray.copy()
        ray[RANGE] = (ray[RANGE] - offset_m) % model.periods[RANGE]
        return next(iter(direct_positions(model, ray.tolist())), None)

    def _fix_from_reflections(
        self, watch: Stopwatch, paths: FoundPaths, verdict: RoomVerdict, root: PoseFit
    ) -> Fix:
        watch.lap("pose", poses=[root.pose])
        fix = assemble_fix(
            self._model,
            paths.observation,
            paths.fit,
            paths.residual,
            order=list(verdict.tiles)[:1],
            roots=[root],
            watch=watch,
            doubts=verdict.doubts,
            notes=[verdict.note],
            rival_m=verdict.rival_m,
            tiles=verdict.tiles,
        )
        return replace(fix, from_reflections=fix.position_m is not None)

    def _fix(
        self, watch: Stopwatch, paths: FoundPaths, hypotheses: list[Hypothesis], room: RoomVerdict
    ) -> Fix:
        """Weigh the doubts."""
        model, fit, residual, best = self._model, paths.fit, paths.residual, hypotheses[0]
        roots, direct = (
            rank_by_prior(list(best.roots), model.options.orientation_prior_deg),
            best.order[0],
        )
        doubts, notes, rival_m = [], self._notes(fit, best), None
        if roots:
            lobes, moved = self._finder.rival_lobes(paths, direct)
            rivals_m = (self._rival_place(ray, best.roots[0].pose.offset_m) for ray in lobes)
            rival_m = next(
                (p for p in rivals_m if p is not None and is_distinct_position(roots[0], p)), None
            )
            places = [root.pose.position_m for root in roots[1:]]
            places = [place for place in places if is_distinct_position(roots[0], place)]
            roots = [root for root in roots if root.pose.position_m not in places]
            doubts = fit_doubts(model, fit, residual, direct, best.roots[0])
            if best.strays:
                # One that barely stands out may be a noise peak, which harms nothing.
                strengths = (fit.energies() / residual.powers())[best.strays]
                (
                    doubts
                    if strengths.max() > _CLEAR_PATH_THRESHOLDS * self._finder.threshold
                    else notes
                ).append(
                    f"{len(best.strays)} of {fit.count} paths fit no single bounce and were "
                    "left out."
                )
            close = [
                r for r in hypotheses[1:] if r.roots and r.cost < best.cost + RIVAL_MARGIN_NATS
            ]
            if places:
                rival_m = places[0]
                doubts.append(
                    f"A second geometry, with the MS at {format_position(rival_m)}, fits too."
                )
            elif rival_m is not None:
                doubts.append(f"A rival at {format_position(rival_m)} fits nearly as well.")
            elif close:
                rival_m = close[0].roots[0].pose.position_m
                doubts.append(f"The direct path may also come from {format_position(rival_m)}.")
            if moved and len(best.order) > 1:
                notes.append("A scatterer fits nearly as well elsewhere, as does the orientation.")
        watch.lap("pose", poses=[root.pose for root in roots])
        if not np.array_equal(best.rays, fit.rays):
            fit = linearise(model, paths.observation.samples, best.rays)
        return assemble_fix(
            model,
            paths.observation,
            fit,
            residual,
            order=best.order,
            roots=roots,
            watch=watch,
            doubts=[*doubts, *room.doubts],
            notes=notes,
            rival_m=rival_m or room.rival_m,
            tiles=room.tiles,
        )

    def _notes(self, fit: Fit, hypothesis: Hypothesis) -> list[str]:
        notes, most = [], self._finder.most_mapped
        if self._model.options.scatterers != "auto" and fit.count < most:
            notes.append(f"Only {fit.count - 1} of {most - 1} scatterers stand out from the noise.")
        explained = len(hypothesis.order) + len(hypothesis.strays) + hypothesis.reflections
        unmapped = min(fit.count, most) - explained
        if unmapped > 0 and hypothesis.roots:
            placeable = self._model.observable[:3].all()
            why = "precede the direct one" if placeable else "cannot be placed with this frame"
            notes.append(f"{unmapped} of {fit.count} paths {why} and are not mapped.")
        return notes
