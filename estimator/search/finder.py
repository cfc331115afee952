"""From an observation to its paths, and their rivals.

In the open a few paths explain everything, and each is searched for again until nothing changes. A
room has dozens, and only those within a few delay cells of the direct one can move it much. So
there the strongest are fitted, then more and more of the near ones, and the rest counts as misfit.

A capture is taken for a room's if it has more than 9 paths (or `scatterers` + 1, if that is more),
and not because most are spurious. With under 12 profiles few reflections can be told from
misfit. Scatterers within about two sizes of the surface can pass for a room's paths.
"""

import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from estimator.errors import EstimatorError
from estimator.factors.coherent import LEAST_DIRECT_ENERGY_SHARE, SAMPLES_PER_PATH, Fit, wrap_fit
from estimator.factors.misfit import Residual, assess_residual
from estimator.geometry import Complex, Real
from estimator.model.changing import ChangingModel
from estimator.model.observation import Observation
from estimator.model.options import AUTO_SCATTERERS
from estimator.model.rays import PLANE, RANGE
from estimator.model.resolution import SAME_LOBE_CELLS, WEAKEST_STD_CELLS
from estimator.model.signal import SignalModel
from estimator.search.detection import detection_threshold, has_many_profiles
from estimator.search.grid import PathSearch, SearchScope
from estimator.search.pursuit import TRIAL_TOLERANCE, Pursuit
from estimator.search.scans import scan_errors, scan_peaks, weakly_scanned
from estimator.search.sources import USUAL_SCATTERERS
from estimator.search.spurious import (
    count_coincident,
    count_unrelated,
    harmful_spurious,
    weakest_spurious,
)
from estimator.search.unresolved import unresolved_errors
from estimator.solve.chance import RIVAL_NATS

# One more than a path takes up is needed to judge the noise.
_MIN_SAMPLES = SAMPLES_PER_PATH + 1
# With few profiles, paths are added this many at a time between looks for spurious ones. Set by
# judgement.
_PATHS_PER_SPURIOUS_CHECK = 3
# With many, a search may add this many. Set by judgement.
_PATHS_PER_SEARCH = 6
# In a room: the delay cells before and after the direct path's that are searched again, and how
# often. A path 2.5 cells later leaks under 2% of its energy into the direct path's cell.
_WINDOW_CELLS = -0.5, 2.5
# A cap on the work, set by judgement.
_NEAR_SEARCHES = 2
# The last fit in a room stops after these steps; the direct path has settled by then. A cap on the
# work, set by judgement.
_LAST_STEPS = 2
# For a fit that need only be near its minimum. The factor is set by judgement.
_LOOSE_TOLERANCE = 10 * TRIAL_TOLERANCE
# A path that is out of focus draws spurious ones within this many beam widths. Set by judgement.
_BLUR_CELLS = 2.0
# With this many profiles, a side lobe does not outscore a path that is there. The highest then has
# about 7 / 24 of the main lobe's energy (see `detection`).
_PROFILES_FOR_LOW_SIDE_LOBES = 24


@dataclass(frozen=True, eq=False)
class FoundPaths:
    """The paths that a pursuit ended with, and what they leave.

    Attributes:
        in_room: whether there are more than a few, so that some were not fitted.
    """

    observation: Observation
    pursuit: Pursuit
    fit: Fit
    residual: Residual
    in_room: bool = False


class PathFinder:
    """The search's tables and thresholds for one frame.

    Attributes:
        most_mapped: how many paths may be mapped, the direct one included.
        threshold: the energy, over the noise power, that a path needs.
    """

    def __init__(self, model: SignalModel) -> None:
        self.model, options = model, model.options
        self.most_mapped = 1 + (
            AUTO_SCATTERERS if options.scatterers == "auto" else options.scatterers
        )
        needed = _MIN_SAMPLES * (1 if options.scatterers == "auto" else self.most_mapped)
        if model.size < needed:
            raise EstimatorError(
                f"the frame is too short: slots times subcarriers is {model.size}, and must be at "
                f"least {needed}"
            )
        # More paths than these are a room's.
        self._few_paths = max(self.most_mapped, 1 + AUTO_SCATTERERS)
        model.prepare_for_fits()
        self._search = PathSearch(model)
        self._many_profiles = has_many_profiles(model)
        self._weak_cosines = weakly_scanned(model)
        self.threshold = detection_threshold(model, options.false_alarm_rate)

    def under(self, model: SignalModel) -> "PathFinder":
        """For one capture's `model`, with this finder's tables."""
        other = copy.copy(self)
        other.model, other._search = model, self._search.under(model)
        other.threshold = detection_threshold(model, model.options.false_alarm_rate)
        return other

    def pursuit(self, samples: Complex) -> Pursuit:
        """A new search through one capture's `Observation.samples`."""
        return Pursuit(self.model, self._search, self.threshold, self._few_paths + 1, samples)

    def with_residual(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> FoundPaths:
        """The fit, with its residual split into noise and misfit."""
        return FoundPaths(observation, pursuit, fit, assess_residual(self.model, observation, fit))

    def grow(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> Fit:
        """Add paths to `fit` until they are more than a few, or only spurious ones are left."""
        if not self._many_profiles:
            return self._grow_one_by_one(observation, pursuit, fit)
        for _ in range(self._few_paths):
            scope = SearchScope(
                several=True, beyond_horizon=True, any_focus=fit.count <= _PATHS_PER_SEARCH
            )
            grown = self._add_paths(pursuit, fit, scope)
            if self._is_room(grown):
                return grown
            if grown.count <= _PATHS_PER_SEARCH:
                # A strong path on a wrong alias would draw spurious ones, which pass for a room.
                grown = pursuit.over_departure_aliases(grown, range(fit.count, grown.count))
            before = fit
            fit = self._without_harmful_spurious(observation, pursuit, grown, beside=False)
            if not before.count < fit.count <= self._few_paths:
                break
            if fit.count - count_unrelated(self.model, fit, _BLUR_CELLS) > self._few_paths // 2:
                break
        return fit

    def _is_room(self, fit: Fit, reach_cells: float = np.inf) -> bool:
        """Whether there are too many paths, and not because most are spurious."""
        return (
            fit.count > self._few_paths
            and count_unrelated(self.model, fit, reach_cells) > self._few_paths // 2
        )

    def _is_changing_room(self, observation: Observation, fit: Fit) -> bool:
        """Changes cost slots, so fewer paths stand out. There, several that leave more than noise
        show a room."""
        return (
            isinstance(self.model, ChangingModel)
            and fit.count > 1 + USUAL_SCATTERERS
            and assess_residual(self.model, observation, fit).overall is not None
        )

    def _grow_one_by_one(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> Fit:
        while fit.count < pursuit.limit:
            limit = min(fit.count + _PATHS_PER_SPURIOUS_CHECK, pursuit.limit)
            fit = pursuit.grow(fit, limit=limit) or fit
            if fit.count < limit:
                break
            # Paths not yet found look like misfit too, so that alone is no reason to stop.
            if count_coincident(self.model, fit) < _PATHS_PER_SPURIOUS_CHECK - 1:
                continue
            kept = self._without_spurious(observation, pursuit, fit).fit
            if fit.count - kept.count >= _PATHS_PER_SPURIOUS_CHECK - 1:
                pursuit.limit = fit.count
        return fit

    def _add_paths(self, pursuit: Pursuit, fit: Fit, scope: SearchScope) -> Fit:
        """After one search for several paths, less those that have become needless."""
        grown = pursuit.add_several(fit, _PATHS_PER_SEARCH, scope)
        return fit if grown is fit else pursuit.without(grown, pursuit.replaceable(grown))

    def _without_harmful_spurious(
        self, observation: Observation, pursuit: Pursuit, fit: Fit, beside: bool
    ) -> Fit:
        assess = cache(lambda: assess_residual(self.model, observation, fit))
        harmful = harmful_spurious(self.model, fit, assess, self.threshold, beside)
        return pursuit.without(fit, harmful)

    def _without_spurious(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> FoundPaths:
        while True:
            paths = self.with_residual(observation, pursuit, fit)
            spurious = weakest_spurious(self.model, fit, paths.residual, self.threshold)
            if spurious is None:
                return paths
            fit = pursuit.fit(np.delete(fit.rays, spurious, axis=1))

    def settle(
        self, observation: Observation, pursuit: Pursuit, fit: Fit, search_again: bool = True
    ) -> FoundPaths:
        """Finish the paths that `grow` gave.

        Args:
            search_again: False keeps each path on its lobe.
        """
        paths = self._settle(observation, pursuit, fit, search_again)
        return self._with_further_errors(paths) if search_again else paths

    def _with_further_errors(self, paths: FoundPaths) -> FoundPaths:
        """With the direct path at its best along each weakly scanned cosine, and with the errors
        that those and unresolved reflections may cause."""
        model, pursuit, fit = self.model, paths.pursuit, paths.fit
        for cosine in self._weak_cosines:
            for path in self._maybe_direct(fit):
                margin = paths.residual.margin(path, RIVAL_NATS)
                fit = pursuit.with_best_of(fit, path, scan_peaks(model, fit, path, cosine), margin)
        if fit is not paths.fit:
            fit = wrap_fit(model, paths.observation.samples, fit)
            paths = replace(paths, fit=fit, residual=assess_residual(model, paths.observation, fit))
        errors = [
            scan_errors(model, paths.residual, path, cosine)
            for cosine in self._weak_cosines
            for path in self._maybe_direct(fit)
        ]
        has_many = model.setting.spherical and fit.count > 1 + USUAL_SCATTERERS
        if paths.in_room or has_many or model.layout.room or model.feed_shows_walls:
            errors.append(unresolved_errors(model, paths.residual, int(fit.energies.argmax())))
        if not any(each.any() for each in errors):
            return paths
        return replace(paths, residual=replace(paths.residual, further_errors=np.hstack(errors)))

    def _settle(
        self, observation: Observation, pursuit: Pursuit, fit: Fit, search_again: bool
    ) -> FoundPaths:
        # Paths that share a delay have stood out from what is left there, as in a narrow band.
        if self._many_profiles and (
            self._is_room(fit, _BLUR_CELLS) or self._is_changing_room(observation, fit)
        ):
            return self._settle_in_room(observation, pursuit, fit)
        # With few profiles and a model that should fit, paths that offset each other point to a
        # wrong lobe and are worth untangling. A real bench, which is what the general model is
        # for, has mostly misfit behind them, so there they are dropped first.
        lobes = len(self.model.profiles) < _PROFILES_FOR_LOW_SIDE_LOBES
        pursuit.limit = self._few_paths + 1
        should_fit = self.model.separable and not self.model.setting.calibration.unexplained
        if not (search_again and lobes and should_fit):
            fit = pursuit.finish(fit, _LOOSE_TOLERANCE)
            if (kept := self._without_spurious(observation, pursuit, fit).fit) is not fit:
                fit, pursuit.limit = kept, kept.count
        if search_again:
            fit = pursuit.sweep(fit, untangle=lobes)
        if self._is_room(fit):
            return self._settle_in_room(observation, pursuit, fit)
        fit = pursuit.finish(pursuit.over_departure_aliases(fit, range(fit.count)))
        paths = self._without_spurious(observation, pursuit, fit)
        if paths.fit.count > self._few_paths:
            return self._settle_in_room(observation, pursuit, paths.fit)
        if paths.fit is fit:
            return paths
        return self.with_residual(observation, pursuit, pursuit.finish(paths.fit))

    def _first_strong(self, fit: Fit) -> int:
        """The earliest of the paths that are strong enough to be the direct one."""
        model, energies = self.model, fit.energies
        ranges_m = fit.rays[RANGE] - fit.rays[RANGE, energies.argmax()]
        ranges_m -= model.periods[RANGE] * np.rint(ranges_m / model.periods[RANGE])
        ranges_m[energies < LEAST_DIRECT_ENERGY_SHARE * energies.max()] = np.inf
        return int(ranges_m.argmin())

    def _maybe_direct(self, fit: Fit) -> list[int]:
        return sorted({self._first_strong(fit), int(fit.energies.argmax())})

    def _settle_in_room(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> FoundPaths:
        model, first_m = self.model, float(fit.rays[RANGE, self._first_strong(fit)])
        start_m, end_m = (first_m + cells * model.cells[RANGE] for cells in _WINDOW_CELLS)
        scope = SearchScope(True, self._many_profiles, any_focus=False, window_m=(start_m, end_m))
        for _ in range(_NEAR_SEARCHES):
            before, fit = fit, self._add_paths(pursuit, fit, scope)
            fit = self._without_harmful_spurious(observation, pursuit, fit, beside=True)
            if fit.count <= before.count:
                break
        fit = pursuit.over_departure_aliases(fit, [int(fit.energies.argmax())])
        fit = pursuit.finish(fit, _LOOSE_TOLERANCE, steps=_LAST_STEPS)
        return replace(self.with_residual(observation, pursuit, fit), in_room=True)

    def rival_lobes(self, paths: FoundPaths, direct: int) -> tuple[list[Real], bool]:
        """From nearly as good fits: rival direct rays, and whether any moves a scatterer."""
        model, fit, pursuit = self.model, paths.fit, paths.pursuit
        margin = paths.residual.margin(direct, RIVAL_NATS)
        if not paths.residual.is_noise:
            pursuit.search_again(fit, direct, margin)
        close = [
            other
            for other in pursuit.tried
            if len(other.energies) == fit.count
            and other.residual_energy < fit.residual_energy + margin
            and other.rays is not fit.rays
        ]
        cells = model.cells[:PLANE].copy()
        # A weakly scanned cosine's lobes may be as narrow as a step of its scan.
        cells[self._weak_cosines] *= WEAKEST_STD_CELLS
        rivals: list[Real] = []
        moved = False
        for other in sorted(close, key=lambda other: other.residual_energy):
            rays = model.wrap(other.rays)
            same = np.abs(rays[:PLANE, None] - fit.rays[:PLANE, :, None]).T / cells
            same = same.max(2) < SAME_LOBE_CELLS
            if not same[:, direct].any() and len(new := np.flatnonzero(~same.any(1))):
                ray = rays[:, new[other.energies[new].argmax()]]
                gaps = ((abs(ray - each)[:PLANE] / cells).max() for each in rivals)
                if all(gap > SAME_LOBE_CELLS for gap in gaps):
                    rivals.append(ray)
            elif not rivals:
                moved |= not same.any(0).all()
        return rivals, moved
