"""The factor that ties estimated rays to a pose: the paper's last step."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimator.fix import Covariance, root_sum_square
from estimator.geometry import Indices, Layout, Mask, Real, Vector, dot
from estimator.model.rays import (
    DEPARTURE,
    MS_CURVATURE,
    PARALLAX,
    PLANE,
    Pose,
    hop,
    on_cone,
    rays_of,
)
from estimator.model.signal import SignalModel
from estimator.solve import Block, Estimate, Problem, ResidualFactor
from estimator.solve.chance import RARE_SIGMAS, rare_chi_square
from estimator.solve.linalg import marginal
from estimator.solve.problem import NEGLIGIBLE_CHI_SQUARE

# The longest step, in radians and as a share of the MS's distance. Over that, a sine stays within
# 5% of its tangent.
_LONGEST_STEP = 0.5
# An axis's error is about linear up to this standard deviation, 11°: that angle is 0.7% larger than
# its sine.
LINEAR_AXIS_STD_RAD = 0.2
# Where `Pose` has the two turns of its axis among its unknowns.
TURNS = slice(3, 5)


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A pose with its errors. What the data do not determine is None.

    Attributes:
        estimate, block: a problem at that pose, and the pose's block in it.
        freedom: the degrees of freedom of the problem's cost, which is a chi-square.
    """

    estimate: Estimate
    block: Block
    freedom: int

    @property
    def pose(self) -> Pose:
        return self.estimate[self.block]

    @property
    def chi_square(self) -> float:
        return self.estimate.cost

    def consistent(self) -> bool:
        """Whether chance explains the misfit."""
        # Even as many equations as unknowns may have no solution, which noise can just cause.
        return self.chi_square <= rare_chi_square(max(self.freedom, 1))

    @cached_property
    def covariance(self) -> tuple[Real, Mask]:
        """That of all of `Pose`'s unknowns, and for each whether it is determined."""
        return self.estimate.covariance(self.block)

    def _of_point(self, first: int) -> Covariance | None:
        (covariance, known), own = self.covariance, slice(first, first + 3)
        x, y, z = map(tuple, covariance[own, own].tolist())
        return (x, y, z) if all(known[own].tolist()) else None

    @cached_property
    def position_covariance_m2(self) -> Covariance | None:
        return self._of_point(0)

    @property
    def position_std_m(self) -> float | None:
        """The root sum square over the three axes."""
        return self.position_covariance_m2 and root_sum_square(self.position_covariance_m2)

    @property
    def scatterer_covariances_m2(self) -> tuple[Covariance | None, ...]:
        return tuple(self._of_point(TURNS.stop + 3 * q) for q in range(len(self.pose.scatterers_m)))

    @property
    def orientation_std_rad(self) -> tuple[float, float] | None:
        """Of alpha and of beta."""
        (covariance, known), axis = self.covariance, self.pose.axis
        if axis is None or False in known[TURNS].tolist():
            return None
        alpha, beta = (math.sqrt(abs(each)) for each in covariance.diagonal()[TURNS].tolist())
        # A turn moves alpha by 1 / sin(beta), and near a pole alpha may be anything.
        return min(alpha / max(math.hypot(*axis[:2]), 1e-12), math.pi), min(beta, math.pi)

    def is_elsewhere(self, position_m: Vector) -> bool:
        """Whether `position_m` is further from this pose's than chance would put it."""
        distance_m = math.dist(self.pose.position_m, position_m)
        return distance_m > 1e-5 and distance_m > RARE_SIGMAS * (self.position_std_m or math.inf)


def free_unknowns(model: SignalModel, pose: Pose) -> Indices:
    """The indices of the pose's unknowns that are estimated rather than known or absent."""
    ms = model.layout.ms
    turns = 0 if pose.axis is None else 1 if ms.rotation == "1d" else 2
    end = pose.unknowns - (model.options.clock != "unknown")
    return np.array([*range(2 + (ms.height_m is None)), *range(3, 3 + turns), *range(5, end)])


def pose_block(model: SignalModel, start: Pose) -> Block:
    """The block whose values are poses like `start`. Its points stay in front of the surface."""
    layout = model.layout
    distance_m = math.dist(start.position_m, layout.ris.position_m)
    reach = np.full(start.unknowns, _LONGEST_STEP * distance_m + 1e-6)
    reach[TURNS] = _LONGEST_STEP
    return Block("pose", reach, partial(_moved, layout), free_unknowns(model, start))


def _moved(layout: Layout, pose: Pose, step: Real) -> Pose | None:
    """`Pose.moved`. With no scatterer the axis is known well only up to a cone about the direct
    ray, so it is moved along that."""
    moved, ris = pose.moved(step.tolist()), layout.ris
    plane = dot(ris.position_m, ris.normal)
    if not all(dot(p, ris.normal) > plane for p in (moved.position_m, *moved.scatterers_m)):
        return None
    if moved.axis is None or moved.scatterers_m or layout.ms.rotation == "1d":
        return moved
    rays, jacobian = rays_of(layout, pose)
    sine = float(rays[DEPARTURE, 0] + jacobian[DEPARTURE, 0] @ step)
    leaving, _ = hop(moved.position_m, ris.position_m)
    return replace(moved, axis=on_cone(leaving, sine, moved.axis))


def shows_axis(model: SignalModel, scatterers: int) -> bool:
    """Whether departures give the orientation, with so many scatterers: one for each angle."""
    needed = {"2d": 2, "1d": 1, "none": math.inf}[model.layout.ms.rotation]
    return bool(model.observable[DEPARTURE]) and 1 + scatterers >= needed


def used_coordinates(model: SignalModel, pose: Pose) -> Mask:
    """Which coordinates of the rays the frame shows and the pose predicts, (coordinates,)."""
    used = model.observable[: model.coordinates].copy()
    # The parallax acts mostly by its square, so its estimate is far from Gaussian.
    used[PARALLAX:] = False
    # Half a degree of phase in an antenna's channel would pass for the curvature at the MS.
    used[MS_CURVATURE : MS_CURVATURE + 1] = False
    if pose.axis is None:
        used[DEPARTURE] = used[MS_CURVATURE:] = False
    return used


class RaysFactor(ResidualFactor):
    """``(rays - G(pose))^T J (rays - G(pose))``, with ranges and cosines modulo their periods.

    Args:
        rays: (coordinates, all paths), as estimated.
        information: J, of the flattened rays.
        paths: the direct ray's index, then each scatterer's. Other rays are left unexplained.
        like: a pose with the unknowns of those that will be fitted, and about their distance.
        used: (coordinates,), those that count; by default `used_coordinates`. The others are taken
            as unknown.
    """

    def __init__(
        self,
        model: SignalModel,
        rays: Real,
        information: Real,
        paths: list[int],
        like: Pose,
        used: Mask | None = None,
    ) -> None:
        self._model, self.blocks = model, (pose_block(model, like),)
        used = self._used = used_coordinates(model, like) if used is None else used
        rows = (used.nonzero()[0][:, None] * rays.shape[1] + paths).ravel()
        self.information, self._measured = marginal(information, rows), rays.ravel()[rows]
        self._periods = np.array(model.periods)[used[:PLANE]].repeat(len(paths))
        self._problem = Problem([self])

    def residual(self, *values: Pose) -> tuple[Real, list[Real]]:
        predicted, jacobian = rays_of(self._model.layout, values[0], self._model.coordinates)
        errors = self._measured - predicted[self._used].ravel()
        periodic = errors[: len(self._periods)]
        periodic -= self._periods * np.rint(periodic / self._periods)
        return errors, [jacobian[self._used].reshape(len(errors), -1)]

    def fit(self, start: Pose, refine: bool = True) -> PoseFit:
        """The best pose near `start` under this factor alone; without `refine`, that very pose."""
        (block,), problem = self.blocks, self._problem
        estimate = problem.at({block: start})
        if refine and estimate.cost >= NEGLIGIBLE_CHI_SQUARE:
            estimate = problem.solve(estimate)
        return PoseFit(estimate, block, len(self._measured) - problem.unknowns)
