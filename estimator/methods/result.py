"""Timing the stages of a chain, and putting its results together as a `Fix`."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from estimator.factors.coherent import Fit
from estimator.factors.misfit import Residual
from estimator.factors.pose import PoseFit
from estimator.fix import Fix, Path, Stage, root_sum_square
from estimator.geometry import SPEED_OF_LIGHT_M_S, ImageIndex, Vector
from estimator.methods.paths import describe_paths, path_stds
from estimator.model.observation import Observation
from estimator.model.rays import RANGE, Pose
from estimator.model.signal import SignalModel
from estimator.quality.observability import (
    PoseUncertainty,
    missing_for_orientation,
    missing_for_position,
    orientation_is_known,
)

# A position that curvature alone gives is no fix if it is this uncertain beside its distance. Three
# deviations then about reach the surface.
_NO_FIX_STD_SHARE = 0.3
# Otherwise, at this share three deviations span 17 degrees of an arc around the surface, which no
# ellipsoid follows. That happens near the surface's plane, and at a very low SNR.
_SUSPECT_STD_SHARE = 0.1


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

    def elapsed_ms(self) -> float:
        """Since the first stage began."""
        return (time.perf_counter() - self._started) * 1e3


def no_fix(watch: Stopwatch, reason: str, noise_power: float | None = None) -> Fix:
    """A result without a position.

    Args:
        reason: a sentence, which becomes its warning.
        noise_power: per sample, in the snapshots' unit squared.
    """
    return Fix(
        "no_fix",
        warnings=(reason,),
        stages=tuple(watch.stages),
        noise_power=noise_power,
        elapsed_ms=watch.elapsed_ms(),
    )


def absolute_power(observation: Observation, power: float) -> float | None:
    """A power in the snapshots' own unit; None if a float cannot hold it.

    Args:
        power: per sample of the observation.
    """
    absolute = power * observation.amplitude * observation.amplitude
    return absolute if math.isfinite(absolute) else None


def format_position(position_m: Vector) -> str:
    """`position_m` to the centimetre, for a warning."""
    return "({:.2f}, {:.2f}, {:.2f}) m".format(*position_m)


def room_doubts(model: SignalModel, position_m: Vector) -> list[str]:
    """A sentence if `position_m` lies outside the room of `model`, which makes any fix suspect."""
    if (room := model.layout.room) and (outside_m := room.outside_m(position_m)) > 0:
        return [f"This position is {outside_m:.2g} m outside the room."]
    return []


def _position_is_determined(model: SignalModel, pose: Pose, spread: PoseUncertainty) -> bool:
    if spread.position_covariance_m2 is None:
        return False
    distance_m = math.dist(pose.position_m, model.layout.ris.position_m)
    return (
        model.delay_gives_range
        or root_sum_square(spread.position_covariance_m2) < _NO_FIX_STD_SHARE * distance_m
    )


def _clock_offset_s(model: SignalModel, pose: Pose) -> float | None:
    if model.options.clock != "unknown" or not model.observable[RANGE]:
        return None
    period_m = model.periods[RANGE] if model.range_wraps else math.inf
    return math.remainder(pose.offset_m, period_m) / SPEED_OF_LIGHT_M_S


def assemble_fix(
    model: SignalModel,
    observation: Observation,
    fit: Fit,
    residual: Residual,
    *,
    order: Sequence[int],
    roots: Sequence[PoseFit],
    watch: Stopwatch,
    doubts: Sequence[str] = (),
    notes: Sequence[str] = (),
    rival_m: Vector | None = None,
    tiles: Mapping[int, ImageIndex] | None = None,
) -> Fix:
    """Build the fix.

    Args:
        order: the paths that `roots` explain, the direct one first.
        roots: the poses that fit, best first; none where the position is unobservable.
        doubts: warnings that make the fix suspect; `notes` are warnings that do not.
        rival_m: another position that fits nearly as well.
        tiles: in a known room, those of the paths that are images of the MS, by their index.
    """
    amplitude = observation.amplitude
    deviations = path_stds(model, fit.rays, fit.gains, fit.gram, residual.powers(), amplitude)
    described = describe_paths(model, fit.rays, fit.gains, amplitude, deviations)
    if tiles:
        described = tuple(replace(path, tile=tiles.get(q)) for q, path in enumerate(described))
    spreads = [PoseUncertainty.of(root) for root in roots[:2]]
    samples = model.setting.slots * len(model.setting.wavenumbers) * model.layout.bs.antennas
    snr = max(1 - fit.cost, 1e-30) / samples / residual.noise_power
    noise_power = absolute_power(observation, residual.noise_power)
    if not roots or not _position_is_determined(model, roots[0].pose, spreads[0]):
        return Fix(
            "no_fix",
            warnings=(missing_for_position(model),),
            paths=described,
            stages=tuple(watch.stages),
            noise_power=noise_power,
            snr_db=10 * math.log10(snr),
            elapsed_ms=watch.elapsed_ms(),
        )

    pose, covariance_m2 = roots[0].pose, spreads[0].position_covariance_m2
    distance_m = math.dist(pose.position_m, model.layout.ris.position_m)
    if (
        covariance_m2
        and model.delay_gives_range
        and root_sum_square(covariance_m2) > _SUSPECT_STD_SHARE * distance_m
    ):
        doubts = [*doubts, "The deviation exceeds a tenth of the distance, and may not hold."]
    doubts = [*doubts, *room_doubts(model, pose.position_m)]
    warnings = [*doubts, *notes]
    mapped = [
        (q, point, covariance)
        for q, point, covariance in zip(
            order[1:], pose.scatterers_m, spreads[0].scatterer_covariances_m2, strict=True
        )
        if covariance is not None
    ]
    listed = [order[0], *(q for q, _, _ in mapped)]
    orientations = [
        (orientation, (math.degrees(std[0]), math.degrees(std[1])))
        for root, spread in zip(roots, spreads, strict=False)
        if (orientation := root.pose.scene().orientation_deg)
        and (std := spread.orientation_std_rad)
        and orientation_is_known(model, len(root.pose.scatterers_m), std)
    ]
    if not orientations and model.layout.ms.rotation != "none":
        warnings.append(missing_for_orientation(model, len(mapped)))
    if len(roots) > 2 and orientations:
        warnings.append(f"{len(roots)} orientations fit, as the MS array aliases; two are given.")
    return Fix(
        "suspect" if doubts else "ok",
        position_m=pose.position_m,
        position_covariance_m2=covariance_m2,
        orientations_deg=tuple(angles for angles, _ in orientations),
        orientation_std_deg=tuple(std for _, std in orientations),
        scatterers_m=tuple(point for _, point, _ in mapped),
        scatterer_covariances_m2=tuple(covariance for _, _, covariance in mapped),
        rival_position_m=rival_m,
        clock_offset_s=_clock_offset_s(model, pose),
        warnings=tuple(warnings),
        paths=tuple(described[q] for q in listed + sorted(set(range(fit.count)) - set(listed))),
        stages=tuple(watch.stages),
        noise_power=noise_power,
        snr_db=10 * math.log10(snr),
        elapsed_ms=watch.elapsed_ms(),
    )
