"""Timing the stages of a method, and putting its findings together as a `Fix`."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from estimator.factors.coherent import Fit
from estimator.factors.velocity import fit_velocity
from estimator.fix import Doubt, Fix, Path, Stage, as_covariance
from estimator.geometry import SPEED_OF_LIGHT_M_S, vector
from estimator.methods.paths import describe_paths, path_stds
from estimator.model.observation import Observation
from estimator.model.rays import RANGE, Pose
from estimator.model.signal import SignalModel
from estimator.quality.checks import Findings, doubts_of
from estimator.quality.observability import (
    missing_for_orientation,
    orientation_std_rad,
    undetermined_position,
)
from estimator.quality.status import no_fix, status_of


class Stopwatch:
    """Collects stages, each timed from the end of the one before."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self._started = self._last = time.perf_counter()

    def lap(self, name: str, paths: tuple[Path, ...] = (), poses: Iterable[Pose] = ()) -> None:
        """End the stage called `name`, which gave these `paths` or `poses`."""
        scenes = tuple(pose.scene() for pose in poses)
        now = time.perf_counter()
        self.stages.append(Stage(name, (now - self._last) * 1e3, paths, scenes))
        self._last = now

    def start_over(self) -> None:
        """Forget the stages so far. Their time goes to the next one."""
        self.stages, self._last = [], self._started

    def elapsed_ms(self) -> float:
        """Since the first stage began."""
        return (time.perf_counter() - self._started) * 1e3

    def no_fix(self, reason: Doubt, noise_power: float | None = None) -> Fix:
        """A result with the stages so far, and without a position."""
        fix = no_fix(reason, self.elapsed_ms())
        return replace(fix, stages=tuple(self.stages), noise_power=noise_power)


def _clock_offset_s(model: SignalModel, pose: Pose) -> float | None:
    if model.options.clock != "unknown" or not model.observable[RANGE]:
        return None
    period_m = model.periods[RANGE] if model.range_wraps else math.inf
    return math.remainder(pose.offset_m, period_m) / SPEED_OF_LIGHT_M_S


def assemble_fix(
    found: Findings, observation: Observation, fit: Fit, watch: Stopwatch, notes: Sequence[str] = ()
) -> Fix:
    """The fix, with its doubts.

    Args:
        fit: the paths, each at the alias that `found` takes.
        notes: warnings that are no doubts.
    """
    model, residual, roots, images = found.model, found.residual, found.roots, found.room.images
    amplitude = observation.amplitude
    stds = path_stds(model, fit.rays, fit.gains, fit.gram, residual.powers, amplitude)
    paths = describe_paths(model, fit.rays, fit.gains, amplitude, stds, images)
    samples = model.setting.slots * len(model.setting.wavenumbers) * model.layout.bs.antennas
    snr_db = 10 * math.log10(max(1 - fit.residual_energy, 1e-30) / samples / residual.noise_power)
    noise_power = observation.absolute(residual.noise_power)
    if reason := undetermined_position(model, roots[0] if roots else None):
        return replace(watch.no_fix(reason, noise_power), paths=paths, snr_db=snr_db)

    best, doubts, notes = roots[0], doubts_of(found), list(notes)
    scatterers = found.order[1:], best.pose.scatterers_m, best.scatterer_covariances_m2
    mapped = [(q, point, cov) for q, point, cov in zip(*scatterers, strict=True) if cov is not None]
    listed = [found.order[0], *(q for q, _, _ in mapped)]
    orientations = [
        (orientation, (math.degrees(std[0]), math.degrees(std[1])))
        for root in roots[:2]
        if (std := orientation_std_rad(model, root))
        and (orientation := root.pose.scene().orientation_deg)
    ]
    if not orientations and model.layout.ms.rotation != "none":
        notes.append(missing_for_orientation(model, len(mapped)))
    if len(roots) > 2 and orientations:
        notes.append(f"{len(roots)} orientations fit, as the MS array aliases; two are given.")
    velocity = None
    if model.motion is not None:
        velocity = fit_velocity(
            model, fit.rays, residual.covariance[0], best.pose, found.order, images
        )
    return Fix(
        status_of(True, False, doubts),
        position_m=best.pose.position_m,
        position_covariance_m2=best.position_covariance_m2,
        orientations_deg=tuple(angles for angles, _ in orientations),
        orientation_std_deg=tuple(std for _, std in orientations),
        scatterers_m=tuple(point for _, point, _ in mapped),
        scatterer_covariances_m2=tuple(covariance for _, _, covariance in mapped),
        rival_position_m=found.rival.position_m if found.rival else found.room.rival_m,
        clock_offset_s=_clock_offset_s(model, best.pose),
        warnings=(*(each.message for each in doubts), *notes),
        paths=tuple(paths[q] for q in listed + sorted(set(range(fit.count)) - set(listed))),
        stages=tuple(watch.stages),
        noise_power=noise_power,
        snr_db=snr_db,
        elapsed_ms=watch.elapsed_ms(),
        from_reflections=found.from_reflections,
        doubts=tuple(doubts),
        velocity_m_s=None if velocity is None else vector(velocity[0]),
        velocity_covariance_m2_s2=None if velocity is None else as_covariance(velocity[1]),
    )
