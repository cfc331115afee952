"""The robust method's stages in order, from snapshots to a fix.

It takes any frame and any arrays, and finds the number of paths itself.

"coarse" searches the residual on a grid over delay, departure and both arrival angles, fits the
best peaks jointly with the paths so far, and keeps those that are significant. With 12 profiles or
more one search adds up to six paths; with fewer, side lobes allow only one.

"sage" searches for each path again with the others subtracted, drops those that the others can
replace, and ends with Levenberg-Marquardt on all at once. With under 24 profiles it also regrows
clusters of paths that only offset each other. Among walls it searches only the delays near the
direct path's.

"pose" chooses the direct path, tells scatterers from images, and fits the pose from the closed
forms, weighted by the Fisher information. Another lobe, geometry or direct path that is over a
thousandth as likely is given as the rival. One-bit profiles that are symmetric about the centre,
such as steered beams, always have one: the mirror image about the specular direction. In a known
room, `search.room` then tests whether that path is direct at all.

With a surveyed feed, the first path shows whether that is blocked (`search.feed`). The same stages
then run under a model of the ways that are left. Likewise, they run under a model in which time
passes if the first path, or else the whole fit, shows a change (`search.changes`).
"""

from collections.abc import Iterator
from dataclasses import replace

from estimator.factors.coherent import Fit, wrap_fit
from estimator.factors.misfit import Residual
from estimator.factors.pose import PoseFit
from estimator.fix import Fix
from estimator.geometry import Real
from estimator.methods.paths import describe_paths
from estimator.methods.result import Stopwatch, assemble_fix
from estimator.model.observation import Observation
from estimator.model.rays import RANGE, U, V, rays_of
from estimator.model.signal import SignalModel
from estimator.quality.blockage import feed_doubt, weak_direct_path
from estimator.quality.changes import if_not_followed, with_changes
from estimator.quality.checks import Findings
from estimator.quality.codes import Code
from estimator.quality.observability import NO_PATH
from estimator.quality.position import Rival
from estimator.quality.status import doubted
from estimator.search.changes import Change, ChangeTest, ChangingSearch, Search, explains_more
from estimator.search.feed import FeedTest, with_feed_state
from estimator.search.finder import FoundPaths, PathFinder
from estimator.search.hypotheses import Hypothesis, rank_hypotheses
from estimator.search.pursuit import Pursuit
from estimator.search.room import RoomVerdict, judge_in_room
from estimator.search.roots import rank_by_prior
from estimator.search.starts import closed_form_poses, direct_positions
from estimator.solve.chance import RIVAL_NATS


class RobustMethod:
    """`method = "robust"` for one frame."""

    def __init__(self, model: SignalModel) -> None:
        self._finder, self._change_test = PathFinder(model), ChangeTest(model)
        self._feed_test = FeedTest(model) if len(model.feed.gains) > 1 else None

    def locate(self, observation: Observation, watch: Stopwatch) -> Fix:
        """The fix of one capture."""
        fix, change = self._locate(observation, watch)
        return if_not_followed(fix, observation, self._change_test, change)

    def _locate(self, observation: Observation, watch: Stopwatch) -> tuple[Fix, Change]:
        """As a still capture, unless it shows a change."""
        test, first, still = self._change_test, None, None
        # A change that outweighs the surface shows before any path is sought.
        if not (change := test(observation, None)).is_slow:
            search = Search(self._finder, observation)
            change = test(observation, first := search.first_path())
            if not change.is_seen:
                still, residual = self._from_first_path(search, first, watch)
                change = test.after_still_fit(observation, residual, _misfits(still))
                if not (change.is_seen or change.may_move):
                    return still, change
        changing = ChangingSearch(self._finder, observation, change)
        path = changing.first_path()
        if still and not (change.is_seen or explains_more(path, first)):
            return replace(still, elapsed_ms=watch.elapsed_ms()), change
        watch.start_over()
        return with_changes(self._from_first_path(changing, path, watch)[0], changing), change

    def _from_first_path(
        self, search: Search, fit: Fit | None, watch: Stopwatch
    ) -> tuple[Fix, Residual | None]:
        """The fix, and what its paths leave."""
        if fit is None:
            watch.lap("coarse")
            noise_power = search.observation.absolute(1 / search.finder.model.size)
            return watch.no_fix(NO_PATH, noise_power), None
        fit = search.cleaned(fit)
        model, still = search.finder.model, self._finder.model
        state = self._feed_test and self._feed_test(
            model, search.observation.samples, fit.rays[:, 0]
        )
        if state and state.passed is not None:
            calibration, detour_m = with_feed_state(still.setting.calibration, state.passed)
            blocked = SignalModel(still.layout, still.frame, still.options, calibration)
            search = search.again(PathFinder(blocked), still.steering(RANGE, -detour_m))
            fit = search.cleaned(search.pursuit.fit(state.ray[:, None]))
        paths = _all_paths(search, fit, watch)
        fix = _fix_from(search.finder, paths, watch)
        return doubted(fix, [feed_doubt(state)] if state else []), paths.residual


def _misfits(fix: Fix) -> bool:
    return any(each.code == Code.MISFIT for each in fix.doubts)


def _all_paths(search: Search, fit: Fit, watch: Stopwatch) -> FoundPaths:
    """The stages "coarse" and "sage", from the first path on."""
    model, observation = search.finder.model, search.observation
    fit = search.finder.grow(
        observation, search.pursuit, _at_known_height(model, search.pursuit, fit)
    )
    coarse = wrap_fit(model, observation.samples, fit)
    watch.lap("coarse", describe_paths(model, coarse.rays, coarse.gains, observation.amplitude))
    fit = search.cleaned(fit)
    paths = search.finder.settle(search.observation, search.pursuit, fit)
    if (fit := search.cleaned(paths.fit)) is not paths.fit:
        fit = search.pursuit.finish(fit, steps=2)
        again = search.finder.with_residual(search.observation, search.pursuit, fit)
        paths = replace(again, in_room=paths.in_room)
    watch.lap("sage", describe_paths(model, fit.rays, fit.gains, paths.observation.amplitude))
    return paths


def _fix_from(finder: PathFinder, paths: FoundPaths, watch: Stopwatch) -> Fix:
    """The stage "pose"."""
    model, fit, observation = finder.model, paths.fit, paths.observation
    best, *others = rank_hypotheses(finder, paths)
    verdict = RoomVerdict()
    if (room := model.layout.room) is not None:
        covariance = paths.residual.covariance[0]
        verdict = judge_in_room(model, room, best.rays, covariance, fit.energies, best.order[0])
    if verdict.root is not None:
        strongest = list(verdict.images)[:1]
        found = Findings(model, paths.residual, strongest, [verdict.root], room=verdict)
        notes = [_on_reflections(verdict)]
    else:
        others = [] if verdict.confirms_direct else others
        found, notes = _from_direct_path(finder, paths, best, others, verdict)
        if best.rays is not fit.rays and (best.rays != fit.rays).any():
            fit = Fit(model, observation.samples, best.rays, fit)
    watch.lap("pose", poses=[root.pose for root in found.roots])
    fix = assemble_fix(found, observation, fit, watch, notes)
    return doubted(fix, [*weak_direct_path(found, observation.amplitude)] if fix.position_m else [])


def _at_known_height(model: SignalModel, pursuit: Pursuit, fit: Fit) -> Fit:
    """A spherical wave depends a little on an angle that the profiles do not scan. For the
    strongest path, that angle is taken from the MS's height."""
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


def _from_direct_path(
    finder: PathFinder,
    paths: FoundPaths,
    best: Hypothesis,
    others: list[Hypothesis],
    verdict: RoomVerdict,
) -> tuple[Findings, list[str]]:
    """The findings under the `best` hypothesis, with the likeliest rival, and notes on them."""
    model, fit, most = finder.model, paths.fit, finder.most_mapped
    notes, rival = [], None
    if model.options.scatterers != "auto" and fit.count < most:
        notes.append(f"Only {fit.count - 1} of {most - 1} scatterers stand out from the noise.")
    if roots := rank_by_prior(list(best.roots), model.options.orientation_prior_deg):
        lobes, moved = finder.rival_lobes(paths, best.order[0])
        rival = next(_rivals(model, roots, lobes, best, others), None)
        roots = [root for root in roots if not roots[0].is_elsewhere(root.pose.position_m)]
        explained = len(best.order) + len(best.unassociated) + best.reflections
        if (unmapped := min(fit.count, most) - explained) > 0:
            placeable = model.observable[:3].all()
            why = "precede the direct one" if placeable else "cannot be placed with this frame"
            notes.append(f"{unmapped} of {fit.count} paths {why} and are not mapped.")
        if best.unassociated:
            share = f"{len(best.unassociated)} of {fit.count}"
            notes.append(f"{share} paths fit no single bounce and are left out.")
        if moved and len(best.order) > 1:
            notes.append("A scatterer fits nearly as well elsewhere, as does the orientation.")
    found = Findings(model, paths.residual, best.order, roots, rival, best.unassociated, verdict)
    return found, notes


def _rivals(
    model: SignalModel,
    roots: list[PoseFit],
    lobes: list[Real],
    best: Hypothesis,
    others: list[Hypothesis],
) -> Iterator[Rival]:
    """From other `roots`, from the direct ray's other `lobes`, and from other hypotheses."""
    first = roots[0]
    for root in roots[1:]:
        if first.is_elsewhere(root.pose.position_m):
            yield Rival(Code.RIVAL_GEOMETRY, root.pose.position_m)
    for ray in lobes:
        range_m = (ray[RANGE] - best.roots[0].pose.offset_m) % model.periods[RANGE]
        for place_m in direct_positions(model, [float(range_m), *ray[1:].tolist()])[:1]:
            if first.is_elsewhere(place_m):
                yield Rival(Code.RIVAL_LOBE, place_m)
    for other in others:
        if other.roots and other.cost < best.cost + RIVAL_NATS:
            yield Rival(Code.RIVAL_DIRECT_PATH, other.roots[0].pose.position_m)


def _on_reflections(verdict: RoomVerdict) -> str:
    images = set(verdict.images.values())
    count = sum(map(any, images))
    state = "weak" if count < len(images) else "blocked"
    reflections = f"{count} reflection{'s' * (count != 1)}"
    return f"The direct path seems {state}; this position comes from {reflections}."
