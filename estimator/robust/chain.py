"""The robust method's stages in order, from snapshots to a fix."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from estimator.fisher import describe_paths
from estimator.fit import Fit, linearise, wrapped
from estimator.fix import Fix, Path
from estimator.geometry import Vector
from estimator.model import PlaneModel
from estimator.pose import PoseFit, elsewhere, prefer
from estimator.result import Stopwatch, absolute_power, assemble, fit_doubts, no_fix
from estimator.robust.direct import Reading
from estimator.robust.finder import PathFinder, Paths
from estimator.robust.pursuit import RIVAL_MARGIN
from estimator.spherical.rounds import Rounds
from estimator.starts import direct_positions


class RobustChain:
    """`method = "robust"` for one frame."""

    def __init__(self, model: PlaneModel) -> None:
        self._model, self._finder = model, PathFinder(model)
        self._rounds = Rounds(self._finder) if model.setting.exact else None

    def estimate(self, snapshots: ArrayLike) -> Fix:
        model, finder, watch = self._model, self._finder, Stopwatch()
        observation = model.feed.observe(snapshots)
        pursuit = finder.pursuit(observation)
        fit = pursuit.grow(limit=1)
        if fit is None:
            watch.lap("coarse")
            noise_power = absolute_power(observation, 1 / model.size)
            return no_fix(watch, "No path stands out from the noise.", noise_power)
        if not self._rounds:
            fit = finder.grow(observation, pursuit, fit)
        found = wrapped(model, observation.samples, fit)
        watch.lap("coarse", self._described(found, observation.amplitude))

        if self._rounds and (exact := self._rounds.solve(observation, found)):
            watch.lap("sage", self._described(exact.paths.fit, exact.paths.observation.amplitude))
            return self._fix(
                watch, exact.paths, exact.readings, exact.roots, exact.rival_m, exact.moved
            )

        paths = finder.settle(observation, pursuit, fit, not model.setting.calibration.unexplained)
        watch.lap("sage", self._described(paths.fit, observation.amplitude))
        readings = finder.read(paths)
        best, rival_m, moved = readings[0], None, False
        if best.roots:
            rivals, moved = finder.other_lobes(paths, best.order[0])
            if rivals:
                range_m, *angles = rivals[0].tolist()
                range_m = (range_m - best.roots[0].pose.offset_m) % model.periods[0]
                rival_m = next(iter(direct_positions(model, [range_m, *angles])), None)
        return self._fix(watch, paths, readings, best.roots, rival_m, moved)

    def _described(self, fit: Fit, amplitude: float) -> tuple[Path, ...]:
        return describe_paths(self._model, fit.rays, fit.gains, amplitude=amplitude)

    def _fix(
        self,
        watch: Stopwatch,
        paths: Paths,
        readings: list[Reading],
        roots: Sequence[PoseFit],
        rival_m: Vector | None,
        moved: bool,
    ) -> Fix:
        """Weigh the doubts. `rival_m` is from another lobe, and `moved` a scatterer's."""
        model, fit, residual, best = self._model, paths.fit, paths.residual, readings[0]
        roots = prefer(list(roots), model.options.orientation_prior_deg)
        doubts, notes = [], self._notes(fit, best)
        if roots:
            places = [root.pose.position_m for root in roots[1:]]
            places = [place for place in places if elsewhere(roots[0], place)]
            roots = [root for root in roots if root.pose.position_m not in places]
            doubts = fit_doubts(model, residual, best.roots[0])
            if best.strays:
                # One that barely stands out may be a noise peak, which harms nothing.
                least = 2 * self._finder.threshold * residual.worst.power
                (doubts if fit.energies()[best.strays].max() > least else notes).append(
                    f"{len(best.strays)} of {fit.count} paths fit no single bounce and were "
                    "left out."
                )
            close = [r for r in readings[1:] if r.roots and r.cost < best.cost + RIVAL_MARGIN]
            if places:
                rival_m = places[0]
                doubts.append(f"A second geometry, with the MS at {_point(rival_m)}, fits too.")
            elif rival_m is not None and elsewhere(roots[0], rival_m):
                doubts.append(f"A rival at {_point(rival_m)} fits nearly as well.")
            elif close:
                rival_m = close[0].roots[0].pose.position_m
                doubts.append(f"The direct path may also come from {_point(rival_m)}.")
            else:
                rival_m = None
            if moved:
                notes.append("A scatterer fits nearly as well elsewhere, as does the orientation.")
        watch.lap("pose", poses=[root.pose for root in roots])
        if best.rays is not fit.rays:
            fit = linearise(model, paths.observation.samples, best.rays)
        return assemble(
            model,
            paths.observation,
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
        notes, most = [], self._finder.most
        if self._model.options.scatterers != "auto" and fit.count < most:
            notes.append(f"Only {fit.count - 1} of {most - 1} scatterers stand out from the noise.")
        unmapped = fit.count - len(reading.order) - len(reading.strays)
        if unmapped and reading.roots:
            placeable = self._model.observable[:3].all()
            why = "precede the direct one" if placeable else "cannot be placed with this frame"
            notes.append(f"{unmapped} of {fit.count} paths {why} and are not mapped.")
        return notes


def _point(position_m: Vector) -> str:
    return "({:.2f}, {:.2f}, {:.2f}) m".format(*position_m)
