"""Cramér-Rao bounds for a scene, a frame and its path gains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.errors import EstimatorError
from estimator.fisher import describe_paths, fisher_matrix, ray_information
from estimator.fit import gram_matrix
from estimator.fix import Covariance, Path, root_sum_square
from estimator.frame import Frame
from estimator.geometry import Layout, Scene
from estimator.mapping import Pose, rays_of
from estimator.model import PlaneModel
from estimator.options import Options
from estimator.pose import refine_pose, shows_axis
from estimator.spherical.fit import information_at
from estimator.spherical.model import SphericalModel
from estimator.uncertainty import (
    Spread,
    missing_for_orientation,
    missing_for_position,
    orientation_is_known,
)


@dataclass(frozen=True)
class Bounds:
    """The least root-mean-square errors of any unbiased estimator; None where unobservable.

    Attributes:
        peb_m: of the MS's position.
        scatterer_peb_m: of a scatterer's position, as a root mean square over the scatterers.
        oeb_rad: of alpha and beta together, or of alpha under 1-D rotation.
        paths: the true paths, direct one first, each with its parameters' bounds as `std`.
        notes: what is unobservable, and why.
    """

    peb_m: float | None
    scatterer_peb_m: float | None
    oeb_rad: float | None
    position_covariance_m2: Covariance | None
    paths: tuple[Path, ...]
    notes: tuple[str, ...]


def bounds(
    layout: Layout,
    frame: Frame,
    scene: Scene,
    gains: Sequence[complex],
    noise_power: float,
    options: Options | None = None,
) -> Bounds:
    """Bounds with every path's complex gain unknown.

    Args:
        gains: the direct path's, then each scatterer's, as `Path.gain` defines them.
        noise_power: per sample, in the gains' unit squared.
        options: the bounds allow for its wavefront, background, clock, band and element states.
    """
    if len(gains) != 1 + len(scene.scatterers_m):
        raise EstimatorError(
            f"the scene has {1 + len(scene.scatterers_m)} paths but {len(gains)} gains are given"
        )
    if not 0 < noise_power < math.inf:
        raise EstimatorError(f"bounds need a noise power above zero, not {noise_power}")
    model = PlaneModel(layout, frame, options)
    layout = model.layout
    pose = Pose.of(scene)
    rays, _ = rays_of(layout, pose)
    amplitudes = np.array(gains, complex)
    gram = gram_matrix(*model.parts(rays))
    paths = describe_paths(model, rays, amplitudes, fisher_matrix(gram, amplitudes, noise_power))

    if model.setting.exact:
        if layout.ms.antennas == 1:
            pose = replace(pose, axis=None)
        elif pose.axis is None:
            raise EstimatorError("spherical bounds for an MS array need the scene's orientation")
        fit = information_at(SphericalModel(model), pose, amplitudes, noise_power)
    else:
        if not shows_axis(model, len(pose.scatterers_m)):
            pose = replace(pose, axis=None)
        information = ray_information(gram, amplitudes, noise_power)
        fit = refine_pose(model, rays, information, list(range(len(gains))), pose, 0)
    spread = Spread.of(fit)
    std_rad = spread.orientation_std_rad
    if std_rad and not orientation_is_known(model, len(pose.scatterers_m), std_rad):
        spread = replace(spread, orientation_std_rad=None)
    notes = []
    covariance = spread.position_covariance_m2
    if covariance is None:
        notes.append(missing_for_position(model))
    if spread.orientation_std_rad is None and layout.ms.rotation != "none":
        notes.append(missing_for_orientation(model, len(pose.scatterers_m)))
    mapped = [root_sum_square(each) for each in spread.scatterer_covariances_m2 if each is not None]
    if len(mapped) < len(pose.scatterers_m):
        notes.append("Not every scatterer's position is observable.")
    return Bounds(
        peb_m=None if covariance is None else root_sum_square(covariance),
        scatterer_peb_m=math.hypot(*mapped) / math.sqrt(len(mapped)) if mapped else None,
        oeb_rad=math.hypot(*spread.orientation_std_rad) if spread.orientation_std_rad else None,
        position_covariance_m2=covariance,
        paths=paths,
        notes=tuple(notes),
    )
