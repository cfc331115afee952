"""The tests that every fix from coherent samples gets, by either method and by any path.

They are about the position. Misfit is a doubt only where it could have moved the position further
than the widened standard deviations say. To add a test, write a function and list it in `CHECKS`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from estimator.factors.misfit import Residual
from estimator.factors.pose import PoseFit
from estimator.fix import Doubt
from estimator.model.changing import ChangingModel
from estimator.model.rays import CURVATURE, RANGE, U, V
from estimator.model.response import TIMES_USUAL_MISFIT, Calibration
from estimator.model.signal import SignalModel
from estimator.quality.codes import Code
from estimator.quality.position import MOST_STD_SHARE, Rival, position_doubts, room_doubts
from estimator.search.closed_form import mobile_position
from estimator.search.detection import detection_threshold
from estimator.search.room import TO_RIVAL, RoomVerdict
from estimator.search.spurious import scattered_share
from estimator.solve.chance import RARE_SIGMAS, rare_chi_square

# A residual under this many times the noise widens a standard deviation by at most 1.6.
_MOST_MISFIT_OVER_NOISE = 2.5
# In ray-traced rooms the paths too weak to fit leave up to about 1% of the direct path unexplained,
# and the widened standard deviations cover what that does. A miswired surface leaves far more.
_HARMLESS_SHARE = 0.02
# Someone who walks near the direct path scatters a few times that into it, from a place that moves
# too fast to be fitted.
_HARMLESS_SHARE_IN_MOTION = 0.06
# The paper's chain fits no reflection and tries no other lobe, so there -40 dB is a doubt.
_HARMLESS_SHARE_AS_PRINTED = 1e-4
# Half the rows mirrored put as much energy elsewhere as in the direct path; dead elements, little.
# This share of the direct path's energy lies between the two.
_MOST_SCATTERED_SHARE = 0.15
# With fewer real equations to spare, lobes tie too often for the exact model to try them all. Set
# by judgement.
_LEAST_SPARE_EQUATIONS = 3
# The paper's chain has no detector. Noise alone gives a path that it fits some 15 times the noise
# power, and very rarely twice that.
NOISE_PEAK = 30.0


@dataclass(frozen=True, eq=False)
class Findings:
    """What a method made of one capture.

    Attributes:
        residual: what its paths leave. `residual.fit` has their rays, gains and energies.
        order: the paths that `roots` explain: the direct one or else the strongest image, and then
            the scatterers'.
        roots: the poses that fit, best first; none where the position is unobservable.
        unassociated: the paths that were left out because no single bounce explains them.
    """

    model: SignalModel
    residual: Residual
    order: Sequence[int]
    roots: Sequence[PoseFit]
    rival: Rival | None = None
    unassociated: Sequence[int] = ()
    room: RoomVerdict = field(default_factory=RoomVerdict)

    @property
    def from_reflections(self) -> bool:
        return self.room.root is not None

    @property
    def path_name(self) -> str:
        """What messages call the first of `order`."""
        return "the strongest reflection" if self.from_reflections else "the direct path"


def few_profiles(found: Findings) -> Iterator[Doubt]:
    model = found.model
    profiles = len(model.profiles) - (model.setting.background is not None)
    spare = 2 * (profiles - 1) - int(model.observable[U]) - int(model.observable[V])
    if model.setting.spherical and spare < _LEAST_SPARE_EQUATIONS:
        yield Code.FEW_PROFILES.doubt(
            f"With so few profiles ({len(model.profiles)}), other directions may fit as well. "
            "Measure more of them."
        )


def misfit_or_wiring(found: Findings) -> Iterator[Doubt]:
    """So much is unexplained at the path's delay or angles that it may be on a wrong lobe. Or a
    room's many paths have fitted what a miswired surface scatters, and leave no misfit."""
    model, residual, path = found.model, found.residual, found.order[0]
    usual = model.setting.calibration.unexplained
    harmless = _HARMLESS_SHARE if model.motion is None else _HARMLESS_SHARE_IN_MOTION
    tolerated = max(min(TIMES_USUAL_MISFIT * usual, (1 + usual) / 2), harmless)
    if model.options.method == "paper":
        tolerated = _HARMLESS_SHARE_AS_PRINTED
    times = residual.level_at(path).power / residual.noise_power
    # An image that was not fitted spoils another at its own delay, and a flaw of the bench all.
    paths = list(found.room.images) if found.from_reflections else [path]
    share = min(residual.unexplained(each, paths) for each in paths[:TO_RIVAL])
    if times > _MOST_MISFIT_OVER_NOISE and share > tolerated:
        yield Code.MISFIT.doubt(
            f"The model fits badly: {100 * share:.{int(share < 0.1)}f}% of the signal around "
            f"{found.path_name} is unexplained, which is {times:.3g} times the noise. "
            + _likely_cause(model)
        )
        return
    energies = residual.fit.energies
    if found.from_reflections:  # two of which may be equally far away
        energies = np.where(np.isin(range(len(energies)), paths[1:]), 0, energies)
    if (share := scattered_share(model, residual.fit.rays, energies, path)) > _MOST_SCATTERED_SHARE:
        yield Code.WIRING.doubt(
            f"{share:.0%} as much as {found.path_name} arrives from elsewhere without a detour, so "
            "the surface may not apply these profiles. Check its wiring with "
            "`ristb doctor --elements`."
        )


def _likely_cause(model: SignalModel) -> str:
    """What a real bench mostly needs, as far as it is not in use."""
    options = model.options
    if options.method == "paper":
        return 'This method often stops on a side lobe; estimator.method = "robust" does not.'
    if isinstance(model, ChangingModel):
        return "The MS may have turned or changed its pace, or someone crossed a path."
    unused = {
        'wavefront = "spherical"': options.wavefront == "plane",
        'background = "static"': options.background == "none",
        "a calibration": model.setting.calibration == Calibration(),
    }
    if names := [name for name, applies in unused.items() if applies]:
        return f"The bench may need {' or '.join(names)}."
    return (
        "Reflections may be too close to it to be resolved, something may have moved, or the bench "
        "has changed since its calibration."
    )


def geometry(found: Findings) -> Iterator[Doubt]:
    """The path's length against its curvature, and then all paths against the pose."""
    model, fit, path, root = found.model, found.residual.fit, found.order[0], found.roots[0]
    ray, height_m = fit.rays[:, path], model.layout.ms.height_m
    if model.setting.spherical and model.delay_gives_range and model.observable[CURVATURE]:
        # The MS and its images are as far away as their paths are long.
        rows, length_m = fit.count * np.array([RANGE, CURVATURE]) + path, max(ray[RANGE], 1e-9)
        slopes = np.array([length_m**-2, 1.0])
        variance = slopes @ found.residual.covariance[0][rows[:, None], rows] @ slopes
        if (ray[CURVATURE] - 1 / length_m) ** 2 > rare_chi_square(1) * variance > 0:
            yield Code.UNCALIBRATED_DELAY.doubt(_length_against_curvature(length_m, ray[CURVATURE]))
            return
    if root.consistent():
        return
    if found.from_reflections:
        cause = "The reflections fit no one place. Check room.corners_m, and the calibration."
    elif height_m is not None and len(found.order) == 1 and model.observable[[U, V]].all():
        z_m = mobile_position(model.layout, ray.tolist())[2]
        cause = (
            f"The direct path comes from a height of {z_m:.3f} m, and ms.height_m is {height_m:g}. "
            "Correct that, or run `ristb calibrate` if the surface is tilted."
        )
    else:
        cause = (
            "The paths' delays and angles fit no one geometry. That is usually a cable, a turned "
            "surface or unequal antenna channels: run `ristb calibrate`."
        )
    yield Code.INCONSISTENT_GEOMETRY.doubt(cause)


def _length_against_curvature(length_m: float, curvature_per_m: float) -> str:
    if curvature_per_m * length_m > 1:
        return (
            f"The path is {length_m - 1 / curvature_per_m:.2g} m longer than the wave's curvature "
            "allows. That is usually a cable: run `ristb calibrate`."
        )
    return (
        f"The wave is too flat for a path of {length_m:.3g} m. Too much delay is taken out, or the "
        "path is longer than c / subcarrier spacing: run `ristb calibrate`, or use more "
        "subcarriers."
    )


def unassociated_paths(found: Findings) -> Iterator[Doubt]:
    """One that barely stands out may be a noise peak, which harms nothing."""
    if not found.unassociated:
        return
    model, fit = found.model, found.residual.fit
    strengths = (fit.energies / found.residual.powers)[list(found.unassociated)]
    # Twice the detection threshold about squares the chance of a noise peak.
    if strengths.max() > 2 * detection_threshold(model, model.options.false_alarm_rate):
        yield Code.UNASSOCIATED_PATHS.doubt(
            "A strong path fits no single bounce. The first path may be a reflection too, or the "
            "bench may need a calibration."
        )


def unresolved_reflections(found: Findings) -> Iterator[Doubt]:
    """The standard deviation allows for them. But where they make most of it, the error is far
    from Gaussian, so a large one is a doubt."""
    residual, path = found.residual, found.order[0]
    if residual.further_errors is None or found.from_reflections:
        return
    moved_m, length_m = math.hypot(*residual.further_errors[path]), residual.fit.rays[RANGE, path]
    is_most = 2 * moved_m**2 > residual.covariance[0][path, path]
    if is_most and RARE_SIGMAS * moved_m > MOST_STD_SHARE * length_m:
        yield Code.UNRESOLVED_REFLECTIONS.doubt(
            f"A reflection from behind the MS may have changed the range by about {moved_m:.2g} m: "
            f"this band only separates paths that differ by {found.model.cells[RANGE]:.2g} m. "
            "Widen the band, or use an antenna at the MS that sends little backwards."
        )


def weak_path(found: Findings) -> Iterator[Doubt]:
    """Only the `paper` method fits paths whether they are there or not."""
    residual, is_paper = found.residual, found.model.options.method == "paper"
    if is_paper and residual.fit.energies.min() < NOISE_PEAK * residual.noise_power:
        yield Code.WEAK_PATH.doubt(
            "A path is as weak as a noise peak; try fewer estimator.scatterers."
        )


CHECKS: list[Callable[[Findings], Iterable[Doubt]]] = [
    few_profiles,
    misfit_or_wiring,
    geometry,
    unassociated_paths,
    unresolved_reflections,
    weak_path,
    lambda found: [found.rival.doubt()] if found.rival else [],
    lambda found: room_doubts(found.model, found.room),
    lambda found: position_doubts(found.model, found.roots[0]),
]


def doubts_of(found: Findings) -> list[Doubt]:
    """All doubts about `found`, which has a position."""
    return [doubt for check in CHECKS for doubt in check(found)]
