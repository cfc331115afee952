"""A fitted direction as a fix, with a position where the readings really give a distance."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.direction import direction_deg, direction_std_deg
from estimator.factors.mounting import direct_rays
from estimator.factors.pose import PoseFit, RaysFactor
from estimator.factors.power import PowerFit
from estimator.fix import Angles, Doubt, Fix
from estimator.geometry import Indices, Real, Ris, along
from estimator.methods.result import Stopwatch
from estimator.model.rays import CURVATURE, Pose, U, V, source_direction
from estimator.model.signal import SignalModel
from estimator.quality.position import MOST_STD_SHARE, std_share
from estimator.quality.power import power_position_doubts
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


def _position(model: SignalModel, fit: PowerFit, covariance: Real) -> PoseFit | None:
    """The position, if it would hold on a surface that sags and whose directions are a little off.

    Its covariance allows for the sag, and for the mounting unless a calibration gave that.
    """
    layout, ray, rows = model.layout, fit.ray, fit.rows
    sag = 2 * _SAG_WAVELENGTHS * layout.wavelength_m / (model.nearest_m / 2) ** 2
    covariance = covariance + np.diag((rows == CURVATURE) * sag**2)
    root = ray_pose(model, ray, rows, covariance + np.diag((rows != CURVATURE) * _TILT_RAD**2))
    if root is None or not root.consistent() or std_share(model, root) >= MOST_STD_SHARE:
        return None
    if model.setting.calibration.ris_normal is None:
        # A turn moves the cosines of both hops, so the MS seems to turn by up to twice as much.
        place_m = np.array([root.pose.position_m])
        _, (by_change,), _ = direct_rays(layout.ris, np.zeros(6), layout.bs.position_m, place_m)
        by_turn = np.zeros((len(ray), 3))
        by_turn[[U, V]] = by_change[1:, :3]
        covariance += _TILT_RAD**2 * by_turn[rows] @ by_turn[rows].T
    return ray_pose(model, ray, rows, covariance)


def power_fix(
    model: SignalModel,
    planned: Ris,
    fit: PowerFit,
    rival: Angles | None,
    doubts: Sequence[Doubt],
    notes: Sequence[str],
    watch: Stopwatch,
) -> Fix:
    """Build the fix.

    Args:
        planned: the surface to which the angles refer.
        fit: of the best lobe.
        rival, doubts: the likeliest other direction, and what speaks against that of `fit`.
        notes: warnings that do not make a position suspect.
    """
    covariance = fit.covariance(model.setting.block_of_slot)
    covariance *= model.setting.calibration.deviation_scale**2
    angles, stds = ray_angles(model, planned, fit.ray, covariance)
    if None in angles:
        hidden, shown = _NAMES if angles[0] is None else _NAMES[::-1]
        notes = *notes, f"These profiles cannot see the {hidden}. The {shown} holds if that is 0."
    if root := _position(model, fit, covariance):
        doubts = *doubts, *power_position_doubts(model, root)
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
        rival_direction_deg=rival,
        doubts=tuple(doubts),
    )
