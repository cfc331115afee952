"""Where the walls really stand, from the images of an MS at known places.

With the MS's place known, each image that folds back beside it shows by how much the walls that it
met are off. That is linear in the six walls' errors, and the captures add up. A wall that no image
met, such as the one behind the surface, keeps its place and its deviation.
"""

from collections.abc import Sequence

import numpy as np

from estimator.calibration.evidence import CaptureEvidence
from estimator.geometry import Room, vector
from estimator.search.room import mirror_sources
from estimator.solve.linalg import invert

# The first round has no estimate by which to weigh outliers down, and the third changes little.
_ROUNDS = 3
# The mounting's own error moves all images alike, so more captures do not average it away.
_LEAST_STD_M = 0.005


def surveyed_room(room: Room, evidence: Sequence[CaptureEvidence]) -> Room | None:
    """The room with its walls refined; None if the captures place no source.

    Args:
        room: as measured with a tape.
        evidence: the captures' paths, under the calibration.
    """
    folded = [
        (found[1], np.array(each.direct_ray.position_m))
        for each in evidence
        if (
            found := mirror_sources(each.model, room, each.rays, each.ray_covariance, each.energies)
        )
    ]
    if not folded:
        return None
    errors_m = np.zeros(6)
    for done in range(_ROUNDS):
        information, weighted = np.diag(np.ravel(room.stds_m) ** -2.0), np.zeros(6)
        for sources, position_m in folded:
            more = sources.wall_equations(position_m, errors_m if done else None)
            information, weighted = information + more[0], weighted + more[1]
        covariance = invert(information)[0]
        errors_m = covariance @ weighted
    low_m, high_m = room.corners_m + errors_m.reshape(2, 3)
    stds_m = np.maximum(np.sqrt(covariance.diagonal()), _LEAST_STD_M).reshape(2, 3)
    return Room((vector(low_m), vector(high_m)), (vector(stds_m[0]), vector(stds_m[1])))
