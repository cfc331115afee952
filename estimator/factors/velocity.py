"""The MS's velocity from its paths' rates, which are linear in it.

A path's range and direction cosines change at ``d(ray) / d(position) . velocity``. The direct path
gives the radial part from its Doppler shift, to millimetres a second, and the rest from the drift
of its direction, to centimetres a second. A scatterer or a wall's image adds its Doppler shift
along another direction.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from estimator.geometry import ImageIndex, Real
from estimator.model.motion import FASTEST_M_S
from estimator.model.rays import DEPARTURE, RANGE, Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.solve import Block, Linear, Problem, Student
from estimator.solve.linalg import invert_each

# An image's direction is known to about this angle, for walls that a tape has measured.
_IMAGE_STD_RAD = 0.01


def fit_velocity(
    model: SignalModel,
    rays: Real,
    covariance: Real,
    pose: Pose,
    order: Sequence[int],
    images: Mapping[int, ImageIndex],
) -> tuple[Real, Real] | None:
    """The velocity (3,) and its covariance (3, 3); None if the rates do not determine it.

    At a known height it is level.

    Args:
        rays, covariance: (coordinates and rates, paths), and that of them flattened.
        order: the paths of `pose`: the direct one, and then its scatterers'.
        images: the image-source index of each path that has one.
    """
    layout, seen = model.layout, np.flatnonzero(model.observable[model.coordinates :][:DEPARTURE])
    slopes = dict(
        zip(order, rays_of(layout, pose)[1][:DEPARTURE, :, :3].swapaxes(0, 1), strict=True)
    )
    for q, index in images.items():
        if layout.room is not None:
            by_image = rays_of(layout, pose.mirrored(layout.room, index))[1][:DEPARTURE, 0, :3]
            slopes[q] = by_image * (1 - 2 * np.mod(index, 2))
    paths = np.array(list(slopes))
    rows = np.add.outer(paths, rays.shape[1] * (model.coordinates + seen))
    measured, spreads = rays.ravel()[rows], covariance[rows[:, :, None], rows[:, None]]
    is_image = np.array([any(images.get(q, ())) for q in slopes])
    spreads[:, RANGE, RANGE] += is_image * (_IMAGE_STD_RAD * abs(measured[:, RANGE]).max()) ** 2
    free = np.arange(2 + (layout.ms.height_m is None))
    block = Block("velocity", np.full(3, 10 * FASTEST_M_S), free=free)
    by_velocity, information = np.array([*slopes.values()])[:, seen], invert_each(spreads)[0]
    # The first path gives the start, from which one that was wrongly associated stands out.
    first = Linear(measured[:1], {block: by_velocity[:1]}, information[:1])
    estimate = Problem([first]).solve({block: np.zeros(3)})
    if len(paths) > 1:
        others = Linear(measured[1:], {block: by_velocity[1:]}, information[1:], Student())
        estimate = Problem([first, others]).solve(estimate.values)
    spread, known = estimate.covariance(block)
    return (estimate[block], spread) if known.all() else None
