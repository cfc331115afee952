"""The bounds on a pose and a velocity, for an MS that moves during the capture.

The rays then have rates (`model.motion`), which are ``d(ray) / d(position) . velocity``. A turn of
the MS's array is unknown, so the departures' rates say nothing of either.

What bypasses the surface counts as static, as if its changes were known. An estimator that must
project a slow span out loses that span's share of the slots, and stays above this bound.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from estimator.factors.pose import PoseFit, pose_block
from estimator.fix import Covariance, as_covariance
from estimator.geometry import Mask, Real, Vector, along
from estimator.model.motion import FASTEST_M_S
from estimator.model.rays import DEPARTURE, Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.solve import Block, Problem, ResidualFactor
from estimator.solve.linalg import marginal

# Of a central difference along the course: 0.1 mm at a walking pace, far below any distance.
_STEP_S = 1e-4


def moving_rays(model: SignalModel, pose: Pose, velocity_m_s: Vector) -> Real:
    """The rays (coordinates and rates, paths) of an MS that does not turn."""
    rays, by_pose = rays_of(model.layout, pose, model.coordinates)
    rates = by_pose[: len(model.cells) - model.coordinates, :, :3] @ velocity_m_s
    return np.vstack([rays, rates])


class MovingRaysFactor(ResidualFactor):
    """Rays with their rates against a pose and a velocity, which is level at a known height.

    Args:
        rays, information: (coordinates and rates, paths), and Fisher's of them flattened.
        like, used: as for `RaysFactor`.
    """

    def __init__(
        self, model: SignalModel, rays: Real, information: Real, like: Pose, used: Mask
    ) -> None:
        free = np.arange(2 + (model.layout.ms.height_m is None))
        self.blocks = pose_block(model, like), Block("velocity", np.full(3, FASTEST_M_S), free=free)
        self._rows = np.flatnonzero(np.r_[used, used[:DEPARTURE]].repeat(rays.shape[1]))
        self._model, self._rays, self.information = model, rays, marginal(information, self._rows)

    def residual(self, *values: Any) -> tuple[Real, list[Real]]:
        (pose, velocity_m_s), model = values, self._model
        places_m = (along(pose.position_m, s, velocity_m_s) for s in (-_STEP_S, 0, _STEP_S))
        before, by_pose, after = (
            rays_of(model.layout, replace(pose, position_m=each), model.coordinates)[1]
            for each in places_m
        )
        # Derivatives commute: a rate's slope by the pose is the rate of its coordinate's slope.
        slopes = (
            np.concatenate([by_pose, (after - before) / (2 * _STEP_S)]),
            np.concatenate([0 * by_pose, by_pose])[..., :3],
        )
        errors = (self._rays - moving_rays(model, pose, velocity_m_s)).ravel()[self._rows]
        return errors, [each.reshape(-1, each.shape[2])[self._rows] for each in slopes]

    def bounds(self, pose: Pose, velocity_m_s: Vector) -> tuple[PoseFit, Covariance | None]:
        """The covariances of this pose and of this velocity."""
        (block, velocity), problem = self.blocks, Problem([self])
        estimate = problem.at({block: pose, velocity: np.array(velocity_m_s)})
        covariance, known = estimate.covariance(velocity)
        spread = PoseFit(estimate, block, len(self._rows) - problem.unknowns)
        return spread, as_covariance(covariance) if known.all() else None
