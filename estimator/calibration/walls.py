"""Where the walls really stand, from the images of an MS at known places.

With the MS's place known, each image that is mirrored back beside it shows by how much the walls
that it met are off. These are the factors of a fix from reflections, with every pose fixed. A wall
that no image met, such as the one behind the surface, keeps its place and its standard deviation.
"""

from collections.abc import Sequence

import numpy as np

from estimator.calibration.evidence import CaptureEvidence
from estimator.factors.images import LOSS, room_pose_block, wall_block
from estimator.geometry import Room, vector
from estimator.model.rays import Pose
from estimator.search.room import mirror_sources
from estimator.solve import Problem

# The mounting's own error moves all images alike, so more captures do not average it away.
_LEAST_STD_M = 0.005


def surveyed_room(room: Room, evidence: Sequence[CaptureEvidence]) -> Room | None:
    """The room with its walls refined; None if the captures place no source.

    Args:
        room: as measured with a tape.
        evidence: the captures' paths, under the calibration.
    """
    walls, prior = wall_block(room)
    poses, mirrored = {}, []
    for each in evidence:
        if found := mirror_sources(each.model, room, each.rays, each.ray_covariance, each.energies):
            pose = Pose(each.direct_ray.position_m, None, ())
            poses[block := room_pose_block(each.model, room, pose)] = pose
            mirrored.append((found[1], block, found[1].kinds_at(np.array(pose.position_m))))
    if not mirrored:
        return None
    values = {walls: np.zeros(6), **poses}
    # The first fit gives the estimate by which the second weighs outliers down.
    for loss in None, LOSS:
        factors = [sources.factor(block, walls, kinds, loss) for sources, block, kinds in mirrored]
        estimate = Problem([*factors, prior], fixed=poses).solve(values)
        values = dict(estimate.values)
    low_m, high_m = room.corners_m + estimate[walls].reshape(2, 3)
    variances = estimate.covariance(walls)[0].diagonal()
    stds_m = np.maximum(np.sqrt(variances), _LEAST_STD_M).reshape(2, 3)
    return Room((vector(low_m), vector(high_m)), (vector(stds_m[0]), vector(stds_m[1])))
