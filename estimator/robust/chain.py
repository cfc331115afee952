"""The robust method's stages in order, from snapshots to a fix."""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimator.closed_form import mobile_position
from estimator.errors import EstimatorError
from estimator.fisher import describe_paths
from estimator.fit import Fit, linearise, wrapped
from estimator.fix import Fix
from estimator.geometry import Vector
from estimator.model import PlaneModel
from estimator.noise import assess
from estimator.options import Options
from estimator.pose import prefer
from estimator.result import Stopwatch, absolute_power, assemble, fit_doubts, no_fix
from estimator.robust.detection import noise_peak
from estimator.robust.direct import Reading, read_paths
from estimator.robust.pursuit import RIVAL_MARGIN, Pursuit
from estimator.robust.search import PathSearch

AUTO_SCATTERERS = 8
# A path has six real unknowns, and one more complex sample is needed to judge the noise.
_MIN_SAMPLES = 4
# Fits agree on a path if it differs by less than this many resolution cells in every coordinate.
_SAME_PATH = 0.25


class RobustChain:
    """`method = "robust"` for one frame."""

    def __init__(self, model: PlaneModel, options: Options) -> None:
        self._model, self._options = model, options
        self._most = 1 + (AUTO_SCATTERERS if options.scatterers == "auto" else options.scatterers)
        samples = model.frame.slots * len(model.frame.frequencies_hz)
        needed = _MIN_SAMPLES * (1 if options.scatterers == "auto" else self._most)
        if samples < needed:
            raise EstimatorError(
                f"the frame is too short: slots times subcarriers is {samples}, and must be at "
                f"least {needed}"
            )
        self._search = PathSearch(model)
        self._threshold = noise_peak(model, options.false_alarm_rate)

    def estimate(self, snapshots: ArrayLike) -> Fix:
        model, options, watch = self._model, self._options, Stopwatch()
        observation = model.observe(snapshots)
        samples, amplitude = observation.samples, observation.amplitude
        limit = max(self._most, 1 + AUTO_SCATTERERS)
        pursuit = Pursuit(model, self._search, self._threshold, limit, samples)
        fit = pursuit.grow()
        if fit is None:
            watch.lap("coarse")
            noise_power = absolute_power(observation, 1 / samples.size)
            return no_fix(watch, "No path stands out from the noise.", noise_power)
        found = wrapped(model, samples, fit)
        watch.lap("coarse", describe_paths(model, found.rays, found.gains, amplitude=amplitude))

        fit = pursuit.finish(pursuit.sweep(fit), self._most)
        watch.lap("sage", describe_paths(model, fit.rays, fit.gains, amplitude=amplitude))

        residual = assess(observation, fit)
        noise_power = residual.noise_power * residual.misfit
        noise_level = self._threshold + math.log(options.false_alarm_rate)
        best, *others = read_paths(model, fit, noise_power, noise_level)
        roots = prefer(best.roots, options.orientation_prior_deg)
        watch.lap("pose", poses=[root.pose for root in roots])

        doubts, notes, rival_m = [], self._notes(fit, best), None
        if roots:
            doubts = fit_doubts(residual, roots[0])
            if best.strays:
                # One that barely stands out may be a noise peak, which harms nothing.
                strong = fit.energies()[best.strays].max() > 2 * self._threshold * noise_power
                (doubts if strong else notes).append(
                    f"{len(best.strays)} of {fit.count} paths fit no single bounce and were "
                    "left out."
                )
            rival_m, moved = self._other_lobes(fit, best.order[0], pursuit.tried, noise_power)
            if rival_m is not None:
                doubts.append(f"A rival at {_point(rival_m)} fits nearly as well.")
            elif others and others[0].roots and others[0].cost < best.cost + RIVAL_MARGIN:
                rival_m = others[0].roots[0].pose.position_m
                doubts.append(f"The direct ray may also come from {_point(rival_m)}.")
            if moved:
                notes.append("A scatterer fits nearly as well elsewhere, as does the orientation.")
        if best.rays is not fit.rays:
            fit = linearise(model, samples, best.rays)
        return assemble(
            model,
            observation,
            fit,
            residual,
            order=best.order,
            roots=roots,
            watch=watch,
            doubts=doubts,
            notes=notes,
            rival_m=rival_m,
        )

    def _notes(self, fit: Fit, reading: Reading) -> list[str]:
        notes = []
        if self._options.scatterers != "auto" and fit.count < self._most:
            notes.append(
                f"Only {fit.count - 1} of {self._most - 1} scatterers stand out from the noise."
            )
        early = fit.count - len(reading.order) - len(reading.strays)
        if early and reading.roots:
            notes.append(f"{early} of {fit.count} paths precede the direct one and are not mapped.")
        return notes

    def _other_lobes(
        self, fit: Fit, direct: int, tried: list[Fit], noise_power: float
    ) -> tuple[Vector | None, bool]:
        """From nearly as good fits: a rival position, and whether any moves a scatterer."""
        model = self._model
        limit = fit.cost + RIVAL_MARGIN * noise_power
        close = [
            other
            for other in tried
            if other.count == fit.count and other.cost < limit and other is not fit
        ]
        moved = False
        for other in sorted(close, key=lambda other: other.cost):
            rays = model.wrap(other.rays)
            cells = np.abs(rays[:, None] - fit.rays[:, :, None]).T / model.cells
            same = cells.max(2) < _SAME_PATH
            if not same[:, direct].any() and len(new := np.flatnonzero(~same.any(1))):
                rival = new[other.energies()[new].argmax()]
                return mobile_position(model.layout, rays[:, rival].tolist()), moved
            moved |= not same.any(0).all()
        return None, moved


def _point(position_m: Vector) -> str:
    return "({:.2f}, {:.2f}, {:.2f}) m".format(*position_m)
