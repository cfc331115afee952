"""A fitted direction as a fix, with a position where the readings really give a distance."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.direction import direction_deg, direction_std_deg
from estimator.factors.pose import PoseFit, RaysFactor
from estimator.factors.power import PowerFit
from estimator.fix import Angles, Fix
from estimator.geometry import Indices, Real, Ris, along
from estimator.methods.result import Stopwatch
from estimator.model.rays import CURVATURE, Pose, U, V, source_direction
from estimator.model.signal import SignalModel
from estimator.quality.position import MOST_STD_SHARE, position_doubts, rival_direction, std_share
from estimator.quality.status import status_of
from estimator.solve.linalg import invert

# What a fit cannot tell from the truth, and so must not take a distance from. A surface that sags
# by a thirtieth of a wavelength, or a horn's phase centre, bends the wave; a surface that hangs a
# degree askew tilts it.
_SAG_WAVELENGTHS, _TILT_RAD = 1 / 30, math.radians(1)
_NAMES = "azimuth", "elevation"


def ray_angles(
    model: SignalModel, planned: Ris, ray: Real, covariance: Real
) -> tuple[Angles, Angles]:
    """A ray's (azimuth, elevation) and their sigmas, in degrees; None where no profile scans.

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


def ray_pose(model: SignalModel, ray: Real, rows: Indices, covariance: Real) -> PoseFit | None:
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
    used, fits = np.isin(range(len(ray)), rows), []
    for x, y, z in (along(ris.position_m, each, way) for each in distances_m):
        start = Pose((x, y, z if height_m is None else height_m), None, ())
        fits.append(RaysFactor(model, ray[:, None], information, [0], start, used).fit(start))
    return min(fits, key=lambda fit: fit.chi_square, default=None)


def _has_distance(model: SignalModel, ray: Real, rows: Indices, covariance: Real) -> bool:
    """Whether the position would hold on a surface that sags and hangs a little askew."""
    radius_m = model.nearest_m / 2
    sag = 2 * _SAG_WAVELENGTHS * model.layout.wavelength_m / radius_m**2
    unseen = np.diag(np.where(rows == CURVATURE, sag, _TILT_RAD) ** 2)
    root = ray_pose(model, ray, rows, covariance + unseen)
    return root is not None and root.consistent() and std_share(model, root) < MOST_STD_SHARE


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
    doubts, notes = [rival_direction(other)] if other else [], list(notes)
    if None in angles:
        hidden, shown = _NAMES if angles[0] is None else _NAMES[::-1]
        notes.append(f"These profiles cannot see the {hidden}. The {shown} holds if that is 0.")
    root = None
    if _has_distance(model, fit.ray, fit.rows, covariance):
        root = ray_pose(model, fit.ray, fit.rows, covariance)
    doubts += position_doubts(model, root) if root else ()
    watch.lap("pose")
    return Fix(
        status_of(root is not None, True, doubts),
        position_m=root.pose.position_m if root else None,
        position_covariance_m2=root.position_covariance_m2 if root else None,
        warnings=(*(each.message for each in doubts), *notes),
        stages=tuple(watch.stages),
        elapsed_ms=watch.elapsed_ms(),
        direction_deg=angles,
        direction_std_deg=stds,
        rival_direction_deg=other,
        doubts=tuple(doubts),
    )
