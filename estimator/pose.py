"""The pose that best explains estimated rays: weighted Levenberg-Marquardt, and its roots."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Layout, Real, Vector, array_axis, dot
from estimator.linalg import damped_step, invert
from estimator.mapping import Pose, hop, on_cone, rays_of
from estimator.model import DEPARTURE, PlaneModel
from estimator.noise import RARE_DEVIATE, gamma_quantile

# An orientation is kept unless it is a thousand times less likely than the best: 2 ln 1000.
ROOT_MARGIN = 13.8
# An orientation prior is trusted to about 30 degrees.
_PRIOR_STD_RAD = 0.5
_CONVERGED = 1e-3
_MAX_STEPS = 60
# The longest step: in radians, and as a share of the MS's distance.
_REACH = 0.7
# Poses this many standard deviations apart are different places.
_ELSEWHERE = 4.0


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A pose fitted to rays.

    Attributes:
        chi_square: the rays' weighted misfit, with `freedom` degrees of freedom.
        information: Fisher information of the unknowns that `free` picks from `Pose`'s.
    """

    pose: Pose
    chi_square: float
    freedom: int
    information: Real
    free: NDArray[np.intp]

    def consistent(self) -> bool:
        """Whether chance explains the misfit; a true geometry fails this once in 100,000."""
        # Even as many equations as unknowns may have no solution, which noise can just cause.
        freedom = max(self.freedom, 1)
        return self.chi_square <= freedom * gamma_quantile(freedom / 2, RARE_DEVIATE)

    def covariance(self) -> tuple[Real, NDArray[np.bool_]]:
        """The covariance of all of `Pose`'s unknowns, zero for fixed ones, and which are known."""
        size = self.pose.unknowns
        inverse, determined = invert(self.information)
        covariance, known = np.zeros((size, size)), np.ones(size, bool)
        covariance[self.free[:, None], self.free] = inverse
        known[self.free] = determined
        return covariance, known


F = TypeVar("F", bound=PoseFit)


def free_unknowns(model: PlaneModel, pose: Pose) -> NDArray[np.intp]:
    """Which of the pose's unknowns are estimated rather than known or absent."""
    ms = model.layout.ms
    turns = 0 if pose.axis is None else 1 if ms.rotation == "1d" else 2
    end = pose.unknowns - (model.options.clock != "unknown")
    return np.array([*range(2 + (ms.height_m is None)), *range(3, 3 + turns), *range(5, end)])


def shows_axis(model: PlaneModel, scatterers: int) -> bool:
    """Whether departure angles can give the orientation: one for each of its angles."""
    needed = {"2d": 2, "1d": 1, "none": math.inf}[model.layout.ms.rotation]
    return bool(model.observable[DEPARTURE]) and 1 + scatterers >= needed


def _marginal(information: Real, kept: NDArray[np.intp]) -> Real:
    """The information on the `kept` unknowns, in that order, while all others are unknown."""
    own = information.take(kept, 0)
    if len(kept) == len(information):
        return own.take(kept, 1)
    dropped = np.ones(len(information), bool)
    dropped[kept] = False
    shared = own[:, dropped]
    return own.take(kept, 1) - shared @ invert(information[dropped][:, dropped])[0] @ shared.T


def refine_pose(
    model: PlaneModel,
    rays: Real,
    information: Real,
    paths: list[int],
    start: Pose,
    max_steps: int = _MAX_STEPS,
) -> PoseFit:
    """Minimise ``(rays - G(pose))^T J (rays - G(pose))`` from `start`.

    Args:
        rays: (4, all paths), as estimated.
        information: J, of the flattened rays.
        paths: the direct ray's index, then each scatterer's. Other rays are left unexplained.
    """
    layout = model.layout
    used = model.observable.copy()
    used[DEPARTURE] = start.axis is not None
    rows = (np.flatnonzero(used)[:, None] * rays.shape[1] + paths).ravel()
    weights, measured = _marginal(information, rows), rays.ravel()[rows]
    periods = np.repeat(np.array(model.periods)[used], len(paths))
    free = free_unknowns(model, start)

    def evaluate(pose: Pose) -> tuple[PoseFit, Real]:
        predicted, jacobian = rays_of(layout, pose)
        error = measured - predicted[used].ravel()
        error -= periods * np.rint(error / periods)
        slopes = jacobian[used].reshape(len(rows), -1).take(free, 1)
        weighted = slopes.T @ weights
        chi_square = max(float(error @ weights @ error), 0.0)
        fit = PoseFit(pose, chi_square, len(rows) - len(free), weighted @ slopes, free)
        return fit, weighted @ error

    return descend(layout, evaluate, start, max_steps)


def descend(
    layout: Layout, evaluate: Callable[[Pose], tuple[F, Real]], start: Pose, max_steps: int
) -> F:
    """Levenberg's method on `chi_square`; `evaluate` also gives minus half its gradient.

    Steps are damped by their size beside the scene's. Damping by the diagonal would stall along
    the narrow valleys that an unknown clock or a grazing ray makes.
    """
    best, gradient = evaluate(start)
    if best.chi_square < _CONVERGED:
        return best
    reach_m = _REACH * math.dist(start.position_m, layout.ris.position_m) + 1e-6
    stiffness = np.where((best.free == 3) | (best.free == 4), _REACH**-2, reach_m**-2)
    damping, step = 0.0, np.zeros(start.unknowns)
    for _ in range(max_steps):
        change = damped_step(best.information + np.diag(damping * stiffness), gradient)
        promised, size = float(change @ gradient), float(change**2 @ stiffness)
        if promised < _CONVERGED and size < 1:
            break
        step[best.free] = change
        if size < 1 and _in_front(layout, moved := _moved(layout, best.pose, step)):
            trial, trial_gradient = evaluate(moved)
            if trial.chi_square < best.chi_square:
                best, gradient, damping = trial, trial_gradient, damping / 5
                continue
        damping = max(4 * damping, promised / min(size, math.sqrt(size)), _CONVERGED)
    return best


def _moved(layout: Layout, pose: Pose, step: Real) -> Pose:
    """With no scatterer the axis is known well only up to a cone, so it is moved along that."""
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


def distinct_roots(fits: list[F]) -> list[F]:
    """The fits within `ROOT_MARGIN` of the best, best first, without those that coincide."""
    least = min(fit.chi_square for fit in fits)
    # Exact ties keep the closed form's order, so rounding does not swap them between captures.
    ranked = sorted(fits, key=lambda fit: round(fit.chi_square - least, 2))
    roots: list[F] = []
    for fit in ranked:
        if fit.chi_square <= least + ROOT_MARGIN and not any(_same_root(fit, r) for r in roots):
            roots.append(fit)
    return roots


def elsewhere(fit: PoseFit, position_m: Vector) -> bool:
    """Whether a position lies well outside the fit's uncertainty."""
    distance_m = math.dist(fit.pose.position_m, position_m)
    if distance_m < 1e-5:
        return False
    covariance, known = fit.covariance()
    return bool(known[:3].all() and distance_m**2 > _ELSEWHERE**2 * covariance[:3, :3].trace())


def _same_root(fit: PoseFit, other: PoseFit) -> bool:
    """Whether two poses agree in place, and in axis within a third of what the data could tell."""
    if elsewhere(other, fit.pose.position_m):
        return False
    if fit.pose.axis is None or other.pose.axis is None:
        return True
    angle = math.dist(fit.pose.axis, other.pose.axis)
    if angle > 0.05:
        return False
    turns = other.covariance()[0].diagonal()[3:5].sum()
    return bool(angle**2 < 0.1 * turns + 1e-14)


def prefer(roots: list[PoseFit], prior_deg: tuple[float, float] | None) -> list[PoseFit]:
    """The roots, with those nearer a prior orientation first. It never moves them."""
    if prior_deg is None or len(roots) < 2:
        return roots
    prior = array_axis(prior_deg)
    return sorted(
        roots,
        key=lambda root: (
            root.chi_square + (math.dist(root.pose.axis or prior, prior) / _PRIOR_STD_RAD) ** 2
        ),
    )
