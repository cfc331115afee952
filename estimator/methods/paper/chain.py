"""The paper's stages in order, from snapshots to a fix.

The stages are "dcs_somp" and "coarse" (`coarse`), "sage" (`sage`), "closed_form" and "pose". The
earliest path is taken as the direct one. The coarse grid often picks a side lobe that SAGE cannot
leave; the residual then shows it, and the fix is suspect.

This departs from the paper where it must. A block needs Q + 1 slots for Q scatterers, not Q, as
there are Q + 1 paths to separate. Alpha covers the whole circle and every root is reported, since
two orientations can give the same signal. Where noise leaves the orientation without a solution,
the nearest unit vector starts the fit. A scatterer's arrival is the hop from it to the surface, as
in the paper's equations and not its prose. Derivatives are those of the main text's surface
response, not of the appendix's conjugate.
"""

import math

import numpy as np

from estimator.errors import EstimatorError
from estimator.factors.coherent import Fit
from estimator.factors.misfit import assess_residual
from estimator.fix import Fix, Path
from estimator.geometry import Complex, Real
from estimator.methods.paper import coarse
from estimator.methods.paper.sage import sage
from estimator.methods.paths import describe_paths
from estimator.methods.result import Stopwatch, assemble_fix
from estimator.model.observation import Observation
from estimator.model.options import Options
from estimator.model.rays import DEPARTURE, RANGE, Pose
from estimator.model.signal import SignalModel
from estimator.quality.checks import NOISE_PEAK, Findings
from estimator.quality.observability import NO_PATH
from estimator.search.closed_form import scatterer_position_1d
from estimator.search.roots import fit_roots, rank_by_prior
from estimator.search.starts import closed_form_poses

# Recovering m atoms takes 8 m - 2 measurements, and one atom is sought over the profiles.
_MIN_PROFILES = 6


def _check_schedule(model: SignalModel, blocks: list[coarse.Slots], paths: int) -> None:
    """Refuse a frame that is too short, with every number that it needs."""
    antennas = model.layout.ms.antennas
    needs = [("frame.blocks", len(blocks) - 1, _MIN_PROFILES - 1)]
    if len(blocks) > 1:
        needs.append(("frame.slots_per_block", min(map(len, blocks[1:])), paths))
    if paths > 1 or model.observable[DEPARTURE]:
        needs += [("frame.fixed_slots", len(blocks[0]), 8 * paths - 2)]
        needs += [("ms.antennas", antennas, paths + 1)]
    short = [f"{key} >= {need} (it is {has})" for key, has, need in needs if has < need]
    if short:
        raise EstimatorError(
            f'for {paths - 1} scatterer{"s" * (paths != 2)}, method "paper" needs '
            + " and ".join(short)
        )


def _check_options(options: Options) -> None:
    for key in "wavefront", "background", "clock":
        if (value := getattr(options, key)) != getattr(Options, key):
            raise EstimatorError(
                f'method "paper" has no estimator.{key} = "{value}"; use method "robust"'
            )


class PaperMethod:
    """`method = "paper"` for one frame."""

    def __init__(self, model: SignalModel) -> None:
        options = model.options
        self._model, self._prior_deg = model, options.orientation_prior_deg
        _check_options(options)
        self._count = 1 + (1 if options.scatterers == "auto" else options.scatterers)
        self._blocks = np.split(np.arange(model.frame.slots), model.frame.block_starts()[1:])
        _check_schedule(model, self._blocks, self._count)
        self._dictionary = coarse.surface_dictionary(model, self._blocks)

    def _departures(self, samples: Complex, watch: Stopwatch) -> Real:
        model, fixed = self._model, self._blocks[0]
        if not model.observable[DEPARTURE]:
            return np.zeros(self._count)
        departures = coarse.find_departures(model, samples, fixed, self._count)
        watch.lap("dcs_somp", tuple(Path(aod_rad=math.asin(sine)) for sine in departures))
        return coarse.refine_departures(model, samples, fixed, departures)

    def _coarse(self, samples: Complex, watch: Stopwatch) -> tuple[Real, Complex]:
        departures = self._departures(samples, watch)
        separated = coarse.separate_paths(self._model, samples, self._blocks, departures)
        rays, gains = np.empty((4, self._count)), np.empty(self._count, complex)
        for q, amplitudes in enumerate(separated):
            cosines, subcarrier_gains = coarse.find_arrival(*self._dictionary, amplitudes)
            range_m, gains[q] = coarse.find_delay(self._model, subcarrier_gains)
            rays[:, q] = range_m, *cosines, departures[q]
        return rays, gains

    def _starts(self, rays: Real) -> tuple[list[int], list[Pose]]:
        """The closed forms, with the earliest path taken as the direct one."""
        layout = self._model.layout
        order, poses = closed_form_poses(self._model, rays, np.argsort(rays[RANGE]).tolist())
        if layout.ms.rotation == "1d":
            for i, pose in enumerate(poses):
                if pose.axis is not None:
                    points = tuple(
                        scatterer_position_1d(layout, pose.position_m, pose.axis, ray)
                        for ray in rays.T[order[1:]].tolist()
                    )
                    poses[i] = Pose(pose.position_m, pose.axis, points)
        return order, poses

    def locate(self, observation: Observation, watch: Stopwatch) -> Fix:
        """The fix of one capture."""
        model = self._model
        samples, amplitude = observation.samples, observation.amplitude
        rays, gains = self._coarse(samples, watch)
        watch.lap("coarse", describe_paths(model, model.wrap(rays), gains, amplitude=amplitude))

        fit = Fit(model, samples, model.wrap(sage(model, samples, rays, gains).rays))
        watch.lap("sage", describe_paths(model, fit.rays, fit.gains, amplitude=amplitude))
        residual = assess_residual(model, observation, fit)
        if fit.energies.max() < NOISE_PEAK * residual.noise_power:
            return watch.no_fix(NO_PATH, observation.absolute(residual.noise_power))

        order, starts = self._starts(fit.rays)
        watch.lap("closed_form", poses=starts)
        roots = fit_roots(model, fit.rays, residual.information, order, starts)
        roots = rank_by_prior(roots, self._prior_deg)
        watch.lap("pose", poses=[root.pose for root in roots])
        return assemble_fix(Findings(model, residual, order, roots), observation, fit, watch)
