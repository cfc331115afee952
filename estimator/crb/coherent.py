"""Cramér-Rao bounds for a scene, a frame and its path gains.

The rays' Fisher matrix gives each path parameter's bound. The geometry's Jacobian
carries it to the position (PEB), the scatterers and the orientation (OEB). A static background is
projected out, an unknown clock adds one unknown, and a known height removes one. An MS that moves
adds its velocity (`crb.motion`).

A bound is local: it says nothing of a second geometry that fits too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimator.crb.motion import MovingRaysFactor, moving_rays
from estimator.errors import EstimatorError
from estimator.factors.coherent import at_true_ranges
from estimator.factors.pose import PoseFit, RaysFactor, shows_axis, used_coordinates
from estimator.fix import Covariance, Path, root_sum_square
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Mask, Real, Scene, Vector
from estimator.methods.paths import describe_paths, path_stds
from estimator.model.changing import ChangingModel
from estimator.model.motion import Timing
from estimator.model.options import Options
from estimator.model.rays import FROM_ARRAY, FROM_POINT, PLANE, Pose, rays_of
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.quality.observability import (
    missing_for_orientation,
    missing_for_position,
    orientation_std_rad,
)
from estimator.solve.gains import eliminate_gains


@dataclass(frozen=True)
class Bounds:
    """The least root-mean-square errors of any unbiased estimator; None where unobservable.

    Attributes:
        peb_m: of the MS's position.
        scatterer_peb_m: of a scatterer's position, as a root mean square over the scatterers.
        oeb_rad: of alpha and beta together, or of alpha under 1-D rotation.
        position_covariance_m2: three rows of three, whose trace is the square of `peb_m`.
        paths: the true paths, direct one first, each with its parameters' bounds as `std`.
        notes: what is unobservable, and why.
        velocity_covariance_m2_s2: three rows of three, for an MS that moves.
    """

    peb_m: float | None
    scatterer_peb_m: float | None
    oeb_rad: float | None
    position_covariance_m2: Covariance | None
    paths: tuple[Path, ...]
    notes: tuple[str, ...]
    velocity_covariance_m2_s2: Covariance | None = None

    @property
    def veb_m_s(self) -> float | None:
        """The velocity error bound, over the three axes together."""
        return self.velocity_covariance_m2_s2 and root_sum_square(self.velocity_covariance_m2_s2)


def bounds(
    layout: Layout,
    frame: Frame,
    scene: Scene,
    gains: Sequence[complex],
    noise_power: float,
    options: Options | None = None,
    calibration: Calibration | None = None,
    velocity_m_s: Vector | None = None,
    slot_times_s: ArrayLike | None = None,
    sweep_s: float = 0.0,
) -> Bounds:
    """Bounds with every path's complex gain unknown.

    Args:
        layout: as planned; a calibration's mounting is applied to it.
        frame: the pilots, profiles and frequencies of a capture.
        scene: the truth. Walls' images of the MS are no part of it.
        gains: the direct path's, then each scatterer's, as `Path.gain` defines them.
        noise_power: per sample, in the gains' unit squared.
        options: the bounds allow for its wavefront, background, clock, band and element states.
        calibration: they allow for its mounting, channels, feed and elements, taken as exact.
        velocity_m_s: of an MS that moves during the capture; it is then unknown too. The scene and
            the gains are those at the mean of the slot times. None or zero is an MS known to stand.
        slot_times_s, sweep_s: as for `Estimator.estimate`.

    Raises:
        EstimatorError: the gains do not match the scene's paths, the noise power is not positive,
            spherical waves from an MS array lack the scene's orientation, or a velocity is not
            finite or lacks slot times.
    """
    if len(gains) != 1 + len(scene.scatterers_m):
        raise EstimatorError(
            f"the scene has {1 + len(scene.scatterers_m)} paths but {len(gains)} gains are given"
        )
    if not 0 < noise_power < math.inf:
        raise EstimatorError(f"bounds need a noise power above zero, not {noise_power}")
    model = SignalModel(layout, frame, options, calibration)
    layout, pose = model.layout, Pose.of(scene)
    if model.coordinates == FROM_ARRAY and pose.axis is None:
        raise EstimatorError("spherical bounds for an MS array need the scene's orientation")
    rays, amplitudes = rays_of(layout, pose, model.coordinates)[0], np.array(gains, complex)
    if velocity_m_s is not None and any(velocity_m_s):
        timing = Timing.of(slot_times_s, sweep_s, frame.slots)
        if timing is None or not np.isfinite(velocity_m_s).all():
            raise EstimatorError("bounds for a moving MS need a finite velocity and slot_times_s")
        model = ChangingModel(model, model.setting.background, timing)
        rays = moving_rays(model, pose, velocity_m_s)
    gram = model.parts(rays, None if model.separable else model.exact).gram()
    gram = at_true_ranges(model, gram, both_axes=True)
    stds = path_stds(model, rays, amplitudes, gram, np.full(len(gains), noise_power))
    paths = describe_paths(model, rays, amplitudes, stds=stds)

    if velocity_m_s is None or model.motion is None:
        spread, of_velocity = pose_bounds(model, pose, gram, amplitudes, noise_power), None
    else:
        information = _information(gram, amplitudes, noise_power)
        shown, used = bounded_pose(model, pose)
        factor = MovingRaysFactor(model, rays, information, shown, used)
        spread, of_velocity = factor.bounds(shown, velocity_m_s)
    std_rad = orientation_std_rad(model, spread)
    notes = []
    covariance = spread.position_covariance_m2
    if covariance is None:
        notes.append(missing_for_position(model))
    if std_rad is None and layout.ms.rotation != "none":
        notes.append(missing_for_orientation(model, len(pose.scatterers_m)))
    mapped = [root_sum_square(each) for each in spread.scatterer_covariances_m2 if each is not None]
    if len(mapped) < len(pose.scatterers_m):
        notes.append("Not every scatterer's position is observable.")
    return Bounds(
        peb_m=spread.position_std_m,
        scatterer_peb_m=math.hypot(*mapped) / math.sqrt(len(mapped)) if mapped else None,
        oeb_rad=math.hypot(*std_rad) if std_rad else None,
        position_covariance_m2=covariance,
        paths=paths,
        notes=tuple(notes),
        velocity_covariance_m2_s2=of_velocity,
    )


def _information(gram: Complex, gains: Complex, noise_power: float) -> Real:
    """Fisher's, of the flattened rays, with the gains unknown."""
    return eliminate_gains(gram, gains).normal_matrix * (2 / noise_power)


def pose_bounds(
    model: SignalModel, pose: Pose, gram: Complex, gains: Complex, noise_power: float
) -> PoseFit:
    """The least covariances of a pose: the inverse of ``T^T J T``.

    J is the rays' Fisher information, and T their Jacobian by the pose's free unknowns.

    Args:
        gram: `LowRank.gram` of the pose's rays.
        gains: (paths,), the direct one first.
        noise_power: per sample, in the gains' unit squared.
    """
    pose, used = bounded_pose(model, pose)
    rays = rays_of(model.layout, pose, model.coordinates)[0]
    information = _information(gram, gains, noise_power)
    factor = RaysFactor(model, rays, information, list(range(len(gains))), pose, used)
    return factor.fit(pose, refine=False)


def bounded_pose(model: SignalModel, pose: Pose) -> tuple[Pose, Mask]:
    """The pose without an axis that nothing shows, and which coordinates of its rays count.

    A spherical wave's curvature shows a little even of angles that the profiles do not scan.
    """
    plane_and_blind = model.coordinates == PLANE and not shows_axis(model, len(pose.scatterers_m))
    if plane_and_blind or model.coordinates == FROM_POINT:
        pose = replace(pose, axis=None)
    if model.coordinates == PLANE:
        return pose, used_coordinates(model, pose)
    return pose, np.ones(model.coordinates, bool)
