"""What the walls' images of the MS would show of themselves in one capture.

An image is a source like the MS, with its array mirrored. So its ray, its signal and its Fisher
information are those of the one forward model, and `folding` carries them back into the room.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimator.geometry import Complex, Layout, Real, Room, vector
from estimator.model.rays import PLANE, Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.solve.gains import eliminate_gains


def image_rays(
    layout: Layout, room: Room, pose: Pose, tiles: ArrayLike, coordinates: int = PLANE
) -> Real:
    """The rays (coordinates, images) from the MS's images.

    Args:
        layout, room: the bench, and the walls that mirror the MS.
        pose: the MS; its scatterers play no part.
        tiles: (images, 3), at least one, as `Room` names them.
        coordinates: as for `rays_of`.
    """
    rays = []
    for tile in np.asarray(tiles):
        axis = None if pose.axis is None else vector((1 - 2 * (tile % 2)) * pose.axis)
        image = Pose(vector(room.image(pose.position_m, tile)), axis, (), pose.offset_m)
        rays.append(rays_of(layout, image, coordinates)[0])
    return np.hstack(rays)


@dataclass(frozen=True, eq=False)
class Sources:
    """Paths as a fit without error would give them.

    Attributes:
        rays: (coordinates, paths).
        information: Fisher's, of the flattened rays, with each gain unknown.
        energies: (paths,), each one's own over the whole capture, in units of the noise power.
    """

    rays: Real
    information: Real
    energies: Real

    @classmethod
    def of(cls, model: SignalModel, rays: Real, gains: Complex, noise_power: float) -> "Sources":
        """From `rays`, their `gains` (paths,), and the noise power per sample."""
        parts = model.parts(rays)
        gram = parts.gram()
        # As in a fit, a coordinate that the frame cannot show is not estimated.
        is_seen = np.repeat(model.observable[: len(rays)], len(gains))
        information = eliminate_gains(gram, gains).curvature * np.outer(is_seen, is_seen)
        energies = abs(gains) ** 2 * gram.diagonal()[: len(gains)].real
        return cls(rays, information * (2 / noise_power), energies / noise_power)
