"""Which later paths come from point scatterers, and which from the images that walls make.

A scatterer's wave is curved by its last hop alone. An image is as far away as its whole path is
long, and a reflection in the feed only flattens a wave. Either would put a scatterer where nothing
stands, so among walls a path is mapped only if its curvature proves it to be one.

Walls are assumed if the capture has a room's many paths, if the calibrated feed shows them, or if
they make the later paths much likelier. Paths that are not mapped raise no doubt and take no part
in the pose, so among walls plane waves map nothing and give no 2-D orientation. With one MS
antenna, curvature rarely proves a scatterer beyond a metre or two. Where walls are not assumed
every later path is tried as a scatterer, so one or two lone reflections can pass for scatterers.

The priors here are heuristics. `benchmarks.rooms` (the twin's walls) and `benchmarks.traced` (ray-
traced rooms) show what a change to one does.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.geometry import OUT_OF_TRUE_RAD, Real, along, dot
from estimator.model.rays import (
    CURVATURE,
    DEPARTURE,
    RANGE,
    Pose,
    U,
    V,
    hop,
    source_direction,
)
from estimator.model.signal import SignalModel
from estimator.search.closed_form import scatterer_position

# In standard deviations of a path's curvature: what is taken to agree, and to disagree.
# Conventions: chance exceeds them once in 80, and practically never.
_AGREEMENT_SIGMAS, _REJECTION_SIGMAS = 2.5, 6.0
# Walls are assumed if they make the paths 150 times as likely. Set by judgement.
_WALLS_NATS = 5.0
# Spherical waves are chosen for rooms, so there 12 times is enough, unless an MS array can still
# check each path's departure. Walls are also commoner there than many scatterers, so each unproven
# path beyond a few speaks for walls. These priors are set by judgement.
_INDOORS_NATS = 2.5
USUAL_SCATTERERS, _NATS_PER_PATH = 3, 2.0
# About half of a room's strongest paths meet one wall, or the floor or the ceiling, and no more. A
# rough prior.
_UNEXPLAINED_SHARE = 0.5
# The share of scatterers that is taken to stand at the height of a level bench. Set by judgement.
_LEVEL_SHARE = 0.3


class SourceVerdict(NamedTuple):
    """What the later paths' curvatures say.

    Attributes:
        scatterers: the paths that are surely scatterers.
        walls: whether there are walls, as known or as the others show.
    """

    scatterers: list[int]
    walls: bool


def classify_sources(
    model: SignalModel, rays: Real, covariance: Real, pose: Pose, paths: list[int], walls: bool
) -> SourceVerdict:
    """Judge the later paths.

    Args:
        covariance: of the flattened `rays`.
        pose: where the direct path alone puts the MS.
        paths: the direct one first.
        walls: whether there are known to be walls already.
    """
    if not model.observable[[RANGE, U, V]].all():
        return SourceVerdict([], walls)
    ris, stds = model.layout.ris, np.sqrt(abs(covariance.diagonal())).reshape(rays.shape) + 1e-12
    direct_m = math.dist(pose.position_m, ris.position_m)
    scatterers, nats = [], 0.0
    for q in paths[1:]:
        ray = rays[:, q].tolist()
        ray[RANGE] -= pose.offset_m
        if ray[RANGE] <= direct_m:
            continue
        if model.setting.spherical:
            if (
                math.hypot(ray[U], ray[V])
                > model.cosine_limit(U, V) + _REJECTION_SIGMAS * stds[1:3, q].max()
            ):
                nats += _WALLS_NATS
                continue
            point = scatterer_position(model.layout, pose.position_m, ray)
            predicted = 1 / np.array(
                [math.dist(point, ris.position_m) + 1e-9, ray[RANGE], direct_m]
            )
            as_point, as_image, as_direct = (ray[CURVATURE] - predicted) / stds[CURVATURE, q]
            if abs(as_point) < _AGREEMENT_SIGMAS and abs(as_image) > _REJECTION_SIGMAS:
                # A feed that is not learnt puts copies of the direct path anywhere beyond the MS.
                scatterers += [q] * bool(len(model.feed.gains) > 1 or as_direct > _AGREEMENT_SIGMAS)
                continue
            nats += (as_point**2 - min(abs(as_image), _AGREEMENT_SIGMAS) ** 2) / 2
        if not walls:
            errors = np.hypot(stds[:DEPARTURE, q], stds[:DEPARTURE, paths[0]])
            nats += _mirror_nats(model, pose, (rays[:, q] - rays[:, paths[0]])[:DEPARTURE], errors)
    if model.setting.spherical:
        nats += 0.0 if model.observable[DEPARTURE] else _INDOORS_NATS
        nats += _NATS_PER_PATH * max(len(paths) - 1 - len(scatterers) - USUAL_SCATTERERS, 0)
    return SourceVerdict(scatterers, walls or nats >= _WALLS_NATS)


def _mirror_nats(model: SignalModel, pose: Pose, step: Real, errors: Real) -> float:
    """How much likelier a path is in a room than from a scatterer that may stand anywhere.

    An upright wall keeps an antenna's image at its height, and a floor or a ceiling keeps it
    straight below or above. A surface mostly hangs square to the walls, which then move an image
    along its normal or along its rows. That holds for the MS's images and for the BS's.

    Args:
        step, errors: the path's range and cosines less the direct path's, and their errors.
    """
    ris, odds = model.layout.ris, 0.0
    for antenna_m in pose.position_m, model.layout.bs.position_m:
        direction, distance_m = hop(ris.position_m, antenna_m)
        u, v = dot(direction, ris.right) + step[U], dot(direction, ris.up) + step[V]
        turned, front = source_direction(ris, u, v)
        range_m = distance_m + step[RANGE]
        x, y, z = along(along(ris.position_m, range_m, turned), -1.0, antenna_m)
        # In units of the range, over which a scatterer's would-be image is spread.
        std = math.hypot(errors[RANGE] / range_m, errors[1:].max() / front, OUT_OF_TRUE_RAD)
        # Straight above or below; at the same height; and then also along or across the normal.
        outward, sideways = (dot((x, y, 0.0), axis) for axis in (ris.normal, ris.right))
        peak = 1 / (std * math.sqrt(2 * math.pi))
        at_x, at_y, at_z, on_normal, on_row = peak * np.exp(
            -((np.array([x, y, z, sideways, outward]) / range_m / std) ** 2) / 2
        )
        # Scatterers often stand at the height of a level bench, where that would prove nothing.
        off_level = abs(pose.position_m[2] - ris.position_m[2]) / distance_m
        at_z /= 1 + _LEVEL_SHARE * peak * math.exp(
            -((off_level / std / _AGREEMENT_SIGMAS) ** 2) / 2
        )
        odds += at_x * at_y + at_z * (1 + on_normal + on_row) / 3
    return math.log(_UNEXPLAINED_SHARE + (1 - _UNEXPLAINED_SHARE) * odds / 4)
