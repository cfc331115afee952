"""From an observation to its paths, what they say of the pose, and their rivals."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.errors import EstimatorError
from estimator.feed import Observation
from estimator.fit import Fit
from estimator.geometry import Real
from estimator.model import PlaneModel
from estimator.noise import Residual, assess
from estimator.robust.detection import noise_peak
from estimator.robust.direct import Reading, read_paths
from estimator.robust.ghosts import patches, weakest_ghost
from estimator.robust.pursuit import RIVAL_MARGIN, Pursuit
from estimator.robust.search import PathSearch

AUTO_SCATTERERS = 8
# A path has six real unknowns, and one more complex sample is needed to judge the noise.
_MIN_SAMPLES = 4
# Fits agree on a path if it differs by less than this many resolution cells in every coordinate.
SAME_PATH = 0.25
# Paths are added this many at a time between looks for ghosts.
_BATCH = 3


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths that a pursuit ended with, and what they leave."""

    observation: Observation
    pursuit: Pursuit
    fit: Fit
    residual: Residual


class PathFinder:
    """The search's tables and thresholds for one frame."""

    def __init__(self, model: PlaneModel) -> None:
        self.model, options = model, model.options
        self.most = 1 + (AUTO_SCATTERERS if options.scatterers == "auto" else options.scatterers)
        needed = _MIN_SAMPLES * (1 if options.scatterers == "auto" else self.most)
        if model.size < needed:
            raise EstimatorError(
                f"the frame is too short: slots times subcarriers is {model.size}, and must be at "
                f"least {needed}"
            )
        self._limit = max(self.most, 1 + AUTO_SCATTERERS)
        self._search = PathSearch(model)
        self.threshold = noise_peak(model, options.false_alarm_rate)

    def pursuit(self, observation: Observation) -> Pursuit:
        return Pursuit(self.model, self._search, self.threshold, self._limit, observation.samples)

    def assessed(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> Paths:
        return Paths(observation, pursuit, fit, assess(self.model, observation, fit))

    def without_ghosts(self, observation: Observation, pursuit: Pursuit, fit: Fit) -> Paths:
        while True:
            paths = self.assessed(observation, pursuit, fit)
            ghost = weakest_ghost(self.model, fit, paths.residual, self.threshold)
            if ghost is None:
                return paths
            fit = pursuit.fit(np.delete(fit.rays, ghost, axis=1))

    def grow(self, observation: Observation, pursuit: Pursuit, fit: Fit, depth: float = 0.0) -> Fit:
        """Add paths to `fit` until none is significant, or most of the latest are ghosts."""
        while fit.count < pursuit.limit:
            limit = min(fit.count + _BATCH, pursuit.limit)
            fit = pursuit.grow(fit, limit=limit, depth=depth) or fit
            if fit.count < limit:
                break
            # Paths not yet found look like misfit too, so that alone is no reason to stop.
            if patches(self.model, fit) < _BATCH - 1:
                continue
            if fit.count - self.without_ghosts(observation, pursuit, fit).fit.count >= _BATCH - 1:
                pursuit.limit = fit.count
        return fit

    def settle(self, observation: Observation, pursuit: Pursuit, fit: Fit, ideal: bool) -> Paths:
        """SAGE's sweeps and the joint refinement.

        Args:
            ideal: whether the model should fit. Paths that patch each other then point to a wrong
                lobe and are worth untangling; otherwise they are dropped first.
        """
        if ideal:
            pursuit.limit = self._limit
        elif (kept := self.without_ghosts(observation, pursuit, fit).fit) is not fit:
            fit, pursuit.limit = kept, kept.count
        fit = pursuit.finish(pursuit.sweep(fit))
        paths = self.without_ghosts(observation, pursuit, fit)
        if paths.fit is fit and fit.count <= self.most:
            return paths
        strongest = np.sort((-paths.fit.energies()).argsort()[: self.most])
        fit = pursuit.finish(pursuit.fit(paths.fit.rays[:, strongest]))
        return self.assessed(observation, pursuit, fit)

    def read(self, paths: Paths, slack: float = 1.0, range_m: float | None = None) -> list[Reading]:
        """Every account of the paths, the likeliest first, for `slack` times the residual."""
        noise_level = self.threshold + math.log(self.model.options.false_alarm_rate)
        power = slack * paths.residual.worst.power
        return read_paths(self.model, paths.fit, power, noise_level, range_m)

    def other_lobes(self, paths: Paths, direct: int) -> tuple[list[Real], bool]:
        """From nearly as good fits: rival direct rays (4,), and whether any moves a scatterer."""
        model, fit, pursuit = self.model, paths.fit, paths.pursuit
        margin = paths.residual.margin(RIVAL_MARGIN)
        if paths.residual.misfit > 1:
            pursuit.search_again(fit, direct, margin)
        close = [
            other
            for other in pursuit.tried
            if other.count == fit.count and other.cost < fit.cost + margin and other is not fit
        ]
        rivals: list[Real] = []
        moved = False
        for other in sorted(close, key=lambda other: other.cost):
            rays = model.wrap(other.rays)
            same = np.abs(rays[:, None] - fit.rays[:, :, None]).T / model.cells
            same = same.max(2) < SAME_PATH
            if not same[:, direct].any() and len(new := np.flatnonzero(~same.any(1))):
                ray = rays[:, new[other.energies()[new].argmax()]]
                if all((abs(ray - each) / model.cells).max() > SAME_PATH for each in rivals):
                    rivals.append(ray)
            elif not rivals:
                moved |= not same.any(0).all()
        return rivals, moved
