"""What the walls' images of the MS would show of themselves in one capture.

An image is a source like the MS, with its array mirrored. So its ray, its signal and its Fisher
information are those of the one forward model, and `factors.images` takes them into the room.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Complex, Layout, Real, Room
from estimator.model.rays import PLANE, RANGE, Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.quality.position import room_doubts
from estimator.search.room import judge_in_room, mirror_sources
from estimator.solve.gains import eliminate_gains
from estimator.solve.linalg import invert


def image_rays(
    layout: Layout, room: Room, pose: Pose, indices: ArrayLike, coordinates: int = PLANE
) -> Real:
    """The rays (coordinates, images) from the MS's images with these `indices` (images, 3)."""
    images = (pose.mirrored(room, index) for index in np.asarray(indices))
    return np.hstack([rays_of(layout, image, coordinates)[0] for image in images])


class ImagePaths:
    """The paths of some images, as a fit without error would give them.

    Args:
        rays, gains: (coordinates, paths) and (paths,).
        noise_power: per sample, in the gains' unit squared.
    """

    def __init__(
        self, model: SignalModel, room: Room, rays: Real, gains: Complex, noise_power: float
    ) -> None:
        gram = model.parts(rays).gram()
        # As in a fit, a coordinate that the frame cannot show is not estimated.
        is_seen = np.repeat(model.observable[: len(rays)], len(gains))
        normal_matrix = eliminate_gains(gram, gains).normal_matrix * np.outer(is_seen, is_seen)
        self._first = int(rays[RANGE].argmin())
        self._energies = abs(gains) ** 2 * gram.diagonal()[: len(gains)].real / noise_power
        covariance = invert(normal_matrix * (2 / noise_power))[0]
        self._model, self._seen = model, (model, room, rays, covariance, self._energies)

    def peb_m(self) -> float | None:
        """The position's bound, with the walls' errors allowed for; None if no image is placed."""
        if (found := mirror_sources(*self._seen)) is None:
            return None
        (place,) = found[1].agreements([int(self._energies[found[0]].argmax())])
        return math.sqrt(place.covariance_m2.trace())

    def trusted_peb_m(self) -> float | None:
        """The same, if a fix from these paths would raise none of a room's doubts."""
        verdict = judge_in_room(*self._seen, self._first)
        if verdict.root is None or any(room_doubts(self._model, verdict)):
            return None
        return verdict.root.position_std_m
