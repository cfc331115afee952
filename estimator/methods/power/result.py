"""A fitted direction as a fix, with a position where the readings really give a distance."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.direction import direction_deg, direction_std_deg
from estimator.factors.pose import PoseFit, PoseProblem
from estimator.factors.power import PowerFit
from estimator.fix import Angles, Fix, root_sum_square
from estimator.geometry import Real, Ris, along
from estimator.methods.result import Stopwatch, room_doubts
from estimator.model.power import Rows
from estimator.model.rays import CURVATURE, Pose, U, V, source_direction
from estimator.model.signal import SignalModel
from estimator.quality.observability import PoseUncertainty
from estimator.solve.linalg import invert

# A distance counts as determined if its deviation is under this share of it.
_MOST_STD_SHARE = 0.1
# What a fit cannot tell from the truth, and so must not take a distance from. A surface that sags
# by a thirtieth of a wavelength, or a horn's phase centre, bends the wave; a surface that hangs a
# degree askew tilts it.
_SAG_WAVELENGTHS, _TILT_RAD = 1 / 30, math.radians(1)
_NAMES = "azimuth", "elevation"


def ray_angles(
    model: SignalModel, planned: Ris, ray: Real, covariance: Real
) -> tuple[Angles, Angles]:
    """A ray's (azimuth, elevation) and their deviations, in degrees; None where no profile scans.

    Args:
        planned: the surface to which the angles refer.
        ray: (coordinates,).
        covariance: of the coordinates that were estimated, of which the cosines come first.
    """
    ris, seen = model.layout.ris, model.observable[[U, V]]
    way, front = source_direction(ris, ray[U], ray[V])
    sides = (ris.right, ray[U]), (ris.up, ray[V])
    slopes = np.array([along(side, -cosine / front, ris.normal) for side, cosine in sides])[seen]
    spread = slopes.T @ covariance[: len(slopes), : len(slopes)] @ slopes
    # Rows scan the elevation, unless the surface hangs on its side.
    shown = seen[::-1] if abs(ris.right[2]) > abs(ris.up[2]) else seen
    angles, stds = (
        (first if shown[0] else None, second if shown[1] else None)
        for first, second in (direction_deg(planned, way), direction_std_deg(planned, way, spread))
    )
    return angles, stds


def ray_pose(model: SignalModel, ray: Real, rows: Rows, covariance: Real) -> PoseFit | None:
    """The position that a ray gives by its curvature or by the MS's height; None if neither can.

    Args:
        ray: (coordinates,).
        rows, covariance: the coordinates that were estimated, and their covariance.
    """
    ris, height_m = model.layout.ris, model.layout.ms.height_m
    way, _ = source_direction(ris, ray[U], ray[V])
    distances_m = [1 / ray[CURVATURE]] if CURVATURE in rows and ray[CURVATURE] > 0 else []
    if height_m is not None and way[2] * (height_m - ris.position_m[2]) > 0:
        distances_m.append((height_m - ris.position_m[2]) / way[2])
    information = np.zeros((len(ray), len(ray)))
    information[np.ix_(rows, rows)] = invert(covariance)[0]
    problem = PoseProblem(model, ray[:, None], information, [0], np.isin(range(len(ray)), rows))
    starts_m = (along(ris.position_m, each, way) for each in distances_m)
    fits = [
        problem.solve(Pose((x, y, z if height_m is None else height_m), None, ()))
        for x, y, z in starts_m
    ]
    return min(fits, key=lambda fit: fit.chi_square, default=None)


def _has_distance(model: SignalModel, ray: Real, rows: Rows, covariance: Real) -> bool:
    """Whether the position would hold on a surface that sags and hangs a little askew."""
    radius_m = model.nearest_m / 2
    sag = 2 * _SAG_WAVELENGTHS * model.layout.wavelength_m / radius_m**2
    unseen = np.diag(np.where(rows == CURVATURE, sag, _TILT_RAD) ** 2)
    if (root := ray_pose(model, ray, rows, covariance + unseen)) is None or not root.consistent():
        return False
    spread_m2 = PoseUncertainty.of(root).position_covariance_m2
    distance_m = math.dist(root.pose.position_m, model.layout.ris.position_m)
    return spread_m2 is not None and root_sum_square(spread_m2) < _MOST_STD_SHARE * distance_m


def power_fix(
    model: SignalModel,
    planned: Ris,
    fit: PowerFit,
    rival: Real | None,
    notes: Sequence[str],
    watch: Stopwatch,
) -> Fix:
    """Build the fix.

    Args:
        planned: the surface to which the angles refer.
        fit: of the best lobe.
        rival: the ray (coordinates,) of another that fits nearly as well.
        notes: warnings that do not make a position suspect.
    """
    covariance = fit.covariance(model.setting.block_of_slot)
    covariance *= model.setting.calibration.deviation_scale**2
    angles, stds = ray_angles(model, planned, fit.ray, covariance)
    other = None if rival is None else ray_angles(model, planned, rival, covariance)[0]
    doubts, notes = [], list(notes)
    if other is not None:
        pairs = zip(_NAMES, other, strict=True)
        named = (f"{name} {angle:.1f} deg" for name, angle in pairs if angle is not None)
        doubts.append(f"A rival at {' and '.join(named)} fits nearly as well.")
    if None in angles:
        hidden, shown = _NAMES if angles[0] is None else _NAMES[::-1]
        notes.append(f"These profiles cannot see the {hidden}. The {shown} holds if that is 0.")
    fix = Fix("direction", direction_deg=angles, direction_std_deg=stds, rival_direction_deg=other)
    if _has_distance(model, fit.ray, fit.rows, covariance) and (
        root := ray_pose(model, fit.ray, fit.rows, covariance)
    ):
        position_m = root.pose.position_m
        doubts += room_doubts(model, position_m)
        fix = replace(
            fix,
            status="suspect" if doubts else "ok",
            position_m=position_m,
            position_covariance_m2=PoseUncertainty.of(root).position_covariance_m2,
        )
    watch.lap("pose")
    return replace(
        fix,
        warnings=(*doubts, *notes),
        stages=tuple(watch.stages),
        elapsed_ms=watch.elapsed_ms(),
    )
