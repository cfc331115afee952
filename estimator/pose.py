"""The pose that best explains estimated rays: closed forms, then weighted Levenberg-Marquardt."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator import closed_form
from estimator.geometry import Layout, Real, Vector, array_axis, dot
from estimator.linalg import damped_step, invert
from estimator.mapping import Pose, rays_of
from estimator.model import ACROSS, DEPARTURE, RANGE, UP, PlaneModel
from estimator.noise import RARE_DEVIATE, gamma_quantile

# An orientation is kept unless it is a thousand times less likely than the best: 2 ln 1000.
ROOT_MARGIN = 13.8
# An orientation prior is trusted to about 30 degrees.
_PRIOR_STD_RAD = 0.5
_CONVERGED = 1e-3
_MAX_STEPS = 30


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
        size = 5 + 3 * len(self.pose.scatterers_m)
        inverse, determined = invert(self.information)
        if len(self.free) == size:
            return inverse, determined
        covariance, known = np.zeros((size, size)), np.ones(size, bool)
        covariance[self.free[:, None], self.free] = inverse
        known[self.free] = determined
        return covariance, known


def free_unknowns(layout: Layout, pose: Pose) -> NDArray[np.intp]:
    """Which of the pose's unknowns are estimated rather than known or absent."""
    turns = 0 if pose.axis is None else 1 if layout.ms.rotation == "1d" else 2
    return np.array([*range(3 + turns), *range(5, 5 + 3 * len(pose.scatterers_m))])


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
    free = free_unknowns(layout, start)

    def evaluate(pose: Pose) -> tuple[PoseFit, Real]:
        predicted, jacobian = rays_of(layout, pose)
        error = measured - predicted[used].ravel()
        error -= periods * np.rint(error / periods)
        slopes = jacobian[used].reshape(len(rows), -1).take(free, 1)
        weighted = slopes.T @ weights
        chi_square = max(float(error @ weights @ error), 0.0)
        fit = PoseFit(pose, chi_square, len(rows) - len(free), weighted @ slopes, free)
        return fit, weighted @ error

    best, gradient = evaluate(start)
    damping = 0.0
    step = np.zeros(5 + 3 * len(start.scatterers_m))
    for _ in range(max_steps):
        if best.chi_square < _CONVERGED:
            break
        step[free] = change = damped_step(best.information, gradient, damping)
        if change @ gradient < _CONVERGED:
            break
        trial, trial_gradient = evaluate(best.pose.moved(step.tolist()))
        if trial.chi_square < best.chi_square and _in_front(layout, trial.pose):
            best, gradient, damping = trial, trial_gradient, damping / 10
        else:
            damping = max(damping * 10, 1e-4)
    return best


def _in_front(layout: Layout, pose: Pose) -> bool:
    plane = dot(layout.ris.position_m, layout.ris.normal)
    return all(dot(p, layout.ris.normal) > plane for p in (pose.position_m, *pose.scatterers_m))


def _aliases(model: PlaneModel, departure: float) -> list[float]:
    """Departure sines that give the same signal; noise may carry one just past end-fire."""
    period = model.periods[DEPARTURE]
    limit = 1 + 0.1 * min(float(model.cells[DEPARTURE]), 1.0)
    first = math.ceil((-limit - departure) / period)
    last = math.floor((limit - departure) / period)
    sines = sorted((departure + shift * period for shift in range(first, last + 1)), key=abs)
    return [max(-1.0, min(1.0, sine)) for sine in sines[:4] or [departure]]


def closed_form_poses(
    model: PlaneModel, rays: Real, order: list[int]
) -> tuple[list[int], list[Pose]]:
    """One pose for each orientation root, and which rays they explain.

    `order` lists the direct ray, then the candidates for scatterers, the most accurate first.
    There is no pose where the frame cannot show the position.
    """
    layout, columns = model.layout, rays.T.tolist()
    if not model.observable[[RANGE, ACROSS, UP]].all():
        return [], []
    direct = columns[order[0]]
    position = closed_form.mobile_position(layout, direct)
    found = {q: closed_form.scatterer_position(layout, position, columns[q]) for q in order[1:]}
    scatterers = {q: point for q, point in found.items() if point is not None}
    paths, points = [order[0], *scatterers], tuple(scatterers.values())

    axes: list[Vector] = []
    if shows_axis(model, len(points)):
        sines = _aliases(model, direct[DEPARTURE])
        if layout.ms.rotation == "1d":
            axes = [a for sine in sines for a in closed_form.axes_1d(layout, position, sine)]
        else:
            for pair in itertools.product(sines, _aliases(model, columns[paths[1]][DEPARTURE])):
                axes += closed_form.axes_2d(layout, position, points[0], pair)
    return paths, [Pose(position, axis, points) for axis in axes] or [Pose(position, None, points)]


def distinct_roots(fits: list[PoseFit]) -> list[PoseFit]:
    """The fits within `ROOT_MARGIN` of the best, best first, without those that coincide."""
    least = min(fit.chi_square for fit in fits)
    # Exact ties keep the closed form's order, so rounding does not swap them between captures.
    ranked = sorted(fits, key=lambda fit: round(fit.chi_square - least, 2))
    roots: list[PoseFit] = []
    for fit in ranked:
        if fit.chi_square <= least + ROOT_MARGIN and not any(_same_root(fit, r) for r in roots):
            roots.append(fit)
    return roots


def _same_root(fit: PoseFit, other: PoseFit) -> bool:
    """Whether two axes differ by less than a third of what the data could tell apart."""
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
