"""The pose that best explains estimated rays: weighted Levenberg-Marquardt, and its roots.

A *root* is one of the poses that fit equally well. With one scatterer under 2-D rotation, or none
under 1-D rotation, two orientations give exactly the same signal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimator.factors.misfit import RARE_SIGMAS, gamma_quantile
from estimator.geometry import Layout, Real, Vector, array_axis, dot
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
from estimator.solve.descent import descend
from estimator.solve.linalg import invert, marginal

# An orientation is kept unless it is a thousand times less likely than the best: 2 ln 1000.
ROOT_MARGIN_CHI_SQUARE = 13.8
# An orientation prior is trusted to about 30 degrees. A convention: it only ranks the roots.
_PRIOR_STD_RAD = 0.5
# A step that gains less chi-square than this moves the pose by under 0.04 standard deviations.
_NEGLIGIBLE_CHI_SQUARE = 1e-3
# A cap on the work, set by judgement.
_MAX_STEPS = 60
# The longest step: in radians, and as a share of the MS's distance. Set by judgement, not derived.
_LONGEST_STEP = 0.5
# Poses this many standard deviations apart are different places. A convention: even along one axis,
# chance gives that once in 16,000.
ELSEWHERE_SIGMAS = 4.0
# Axes further apart than this, 3°, are different roots however uncertain. Set by judgement.
_SAME_AXIS_RAD = 0.05


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A pose fitted to rays.

    Attributes:
        chi_square: the rays' weighted misfit, with `freedom` degrees of freedom.
        curvature: Fisher information of the unknowns that `free` picks from `Pose`'s.
        gradient: minus half that of `chi_square`, by the same unknowns.
    """

    pose: Pose
    chi_square: float
    freedom: int
    curvature: Real
    gradient: Real
    free: NDArray[np.intp]

    @property
    def objective(self) -> float:
        return self.chi_square

    def consistent(self) -> bool:
        """Whether chance explains the misfit; a true geometry fails this once in 100,000."""
        # Even as many equations as unknowns may have no solution, which noise can just cause.
        freedom = max(self.freedom, 1)
        return self.chi_square <= freedom * gamma_quantile(freedom / 2, RARE_SIGMAS)

    def covariance(self) -> tuple[Real, NDArray[np.bool_]]:
        """The covariance of all of `Pose`'s unknowns, zero for fixed ones, and which are known."""
        size = self.pose.unknowns
        inverse, determined = invert(self.curvature)
        covariance, known = np.zeros((size, size)), np.ones(size, bool)
        covariance[self.free[:, None], self.free] = inverse
        known[self.free] = determined
        return covariance, known


def free_unknowns(model: SignalModel, pose: Pose) -> NDArray[np.intp]:
    """The indices of the pose's unknowns that are estimated rather than known or absent."""
    ms = model.layout.ms
    turns = 0 if pose.axis is None else 1 if ms.rotation == "1d" else 2
    end = pose.unknowns - (model.options.clock != "unknown")
    return np.array([*range(2 + (ms.height_m is None)), *range(3, 3 + turns), *range(5, end)])


def shows_axis(model: SignalModel, scatterers: int) -> bool:
    """Whether departure angles can give the orientation: one for each of its angles.

    Args:
        scatterers: how many are mapped.
    """
    needed = {"2d": 2, "1d": 1, "none": math.inf}[model.layout.ms.rotation]
    return bool(model.observable[DEPARTURE]) and 1 + scatterers >= needed


def used_coordinates(model: SignalModel, pose: Pose) -> NDArray[np.bool_]:
    """Which coordinates of the rays the frame shows and the pose predicts, (coordinates,)."""
    used = model.observable.copy()
    # The parallax acts mostly by its square, so its estimate is far from Gaussian.
    used[PARALLAX:] = False
    # Half a degree of phase in an antenna's channel would pass for the curvature at the MS.
    used[MS_CURVATURE : MS_CURVATURE + 1] = False
    if pose.axis is None:
        used[DEPARTURE] = used[MS_CURVATURE:] = False
    return used


class PoseProblem:
    """Minimising ``(rays - G(pose))^T J (rays - G(pose))``, the paper's last step.

    Args:
        rays: (coordinates, all paths), as estimated.
        information: J, of the flattened rays.
        paths: the direct ray's index, then each scatterer's. Other rays are left unexplained.
        used: (coordinates,), those that count. The others are taken as unknown.
    """

    def __init__(
        self,
        model: SignalModel,
        rays: Real,
        information: Real,
        paths: list[int],
        used: NDArray[np.bool_],
    ) -> None:
        self._model, self._used = model, used
        rows = (np.flatnonzero(used)[:, None] * rays.shape[1] + paths).ravel()
        self._weights, self._measured = marginal(information, rows), rays.ravel()[rows]
        self._periods = np.repeat(np.array(model.periods)[used[:PLANE]], len(paths))

    def at(self, pose: Pose) -> PoseFit:
        """How well this very pose fits, with ranges and cosines taken modulo their periods."""
        free = free_unknowns(self._model, pose)
        predicted, jacobian = rays_of(self._model.layout, pose, self._model.coordinates)
        error = self._measured - predicted[self._used].ravel()
        periodic = error[: len(self._periods)]
        periodic -= self._periods * np.rint(periodic / self._periods)
        slopes = jacobian[self._used].reshape(len(error), -1).take(free, 1)
        weighted = slopes.T @ self._weights
        chi_square = max(float(error @ self._weights @ error), 0.0)
        freedom = len(error) - len(free)
        return PoseFit(pose, chi_square, freedom, weighted @ slopes, weighted @ error, free)

    def solve(self, start: Pose) -> PoseFit:
        """The best pose near `start`.

        Args:
            start: where the descent begins.
        """
        layout, first = self._model.layout, self.at(start)
        if first.chi_square < _NEGLIGIBLE_CHI_SQUARE:
            return first

        def moved(fit: PoseFit, change: Real) -> PoseFit | None:
            step = np.zeros(start.unknowns)
            step[fit.free] = change
            pose = _moved(layout, fit.pose, step)
            return self.at(pose) if _in_front(layout, pose) else None

        reach_m = _LONGEST_STEP * math.dist(start.position_m, layout.ris.position_m) + 1e-6
        reach = np.where((first.free == 3) | (first.free == 4), _LONGEST_STEP, reach_m)
        return descend(first, moved, reach, lambda _: _NEGLIGIBLE_CHI_SQUARE, steps=_MAX_STEPS)


def refine_pose(
    model: SignalModel, rays: Real, information: Real, paths: list[int], start: Pose
) -> PoseFit:
    """Solve a `PoseProblem`, whose arguments these are, from one start.

    Args:
        information: the Fisher matrix of the flattened rays.
        paths: the direct ray's index, then each scatterer's.
        start: where the descent begins.
    """
    return PoseProblem(model, rays, information, paths, used_coordinates(model, start)).solve(start)


def _moved(layout: Layout, pose: Pose, step: Real) -> Pose:
    """`Pose.moved`. With no scatterer the axis is known well only up to a cone about the direct
    ray, so it is moved along that.
    """
    moved = pose.moved(step.tolist())
    if moved.axis is None or moved.scatterers_m or layout.ms.rotation == "1d":
        return moved
    rays, jacobian = rays_of(layout, pose)
    sine = float(rays[DEPARTURE, 0] + jacobian[DEPARTURE, 0] @ step)
    leaving, _ = hop(moved.position_m, layout.ris.position_m)
    return replace(moved, axis=on_cone(leaving, sine, moved.axis))


def _in_front(layout: Layout, pose: Pose) -> bool:
    plane = dot(layout.ris.position_m, layout.ris.normal)
    return all(dot(p, layout.ris.normal) > plane for p in (pose.position_m, *pose.scatterers_m))


def distinct_roots(fits: list[PoseFit]) -> list[PoseFit]:
    """The fits within `ROOT_MARGIN_CHI_SQUARE` of the best, best first, each root once.

    Args:
        fits: of the same rays, from different starts.
    """
    least = min(fit.chi_square for fit in fits)
    # Exact ties keep the closed form's order, so rounding does not swap them between captures.
    ranked = sorted(fits, key=lambda fit: round(fit.chi_square - least, 2))
    roots: list[PoseFit] = []
    for fit in ranked:
        if fit.chi_square <= least + ROOT_MARGIN_CHI_SQUARE and not any(
            _same_root(fit, r) for r in roots
        ):
            roots.append(fit)
    return roots


def is_distinct_position(fit: PoseFit, position_m: Vector) -> bool:
    """Whether `position_m` is over four root-sum-square deviations from that of `fit`."""
    distance_m = math.dist(fit.pose.position_m, position_m)
    if distance_m < 1e-5:
        return False
    covariance, known = fit.covariance()
    return bool(
        known[:3].all() and distance_m**2 > ELSEWHERE_SIGMAS**2 * covariance[:3, :3].trace()
    )


def _same_root(fit: PoseFit, other: PoseFit) -> bool:
    """Whether two poses agree in place, and in axis within a third of what the data could tell."""
    if is_distinct_position(other, fit.pose.position_m):
        return False
    if fit.pose.axis is None or other.pose.axis is None:
        return True
    angle = math.dist(fit.pose.axis, other.pose.axis)
    if angle > _SAME_AXIS_RAD:
        return False
    turns = other.covariance()[0].diagonal()[3:5].sum()
    return bool(angle**2 < 0.1 * turns + 1e-14)


def rank_by_prior(roots: list[PoseFit], prior_deg: tuple[float, float] | None) -> list[PoseFit]:
    """The roots, with those nearer a prior (alpha, beta) first. It never moves them.

    They are ranked by chi-square plus the squared distance between the axes, over its variance.

    Args:
        roots: as from `distinct_roots`.
        prior_deg: (alpha, beta); None keeps their order.
    """
    if prior_deg is None or len(roots) < 2:
        return roots
    prior = array_axis(prior_deg)
    return sorted(
        roots,
        key=lambda root: (
            root.chi_square + (math.dist(root.pose.axis or prior, prior) / _PRIOR_STD_RAD) ** 2
        ),
    )
