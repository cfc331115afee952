"""Least-squares fit of a pose to an observation, with the gains solved for at every step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry import Complex, Real
from estimator.mapping import Pose
from estimator.noise import NOISE_FLOOR
from estimator.pose import PoseFit, descend, free_unknowns
from estimator.spherical.model import SphericalModel

_MAX_STEPS = 40


@dataclass(frozen=True, eq=False)
class ExactFit(PoseFit):
    """A pose fitted to the samples themselves.

    Attributes:
        cost: the residual's energy.
        noise_power: the one that `chi_square` and `information` assume.
        signals: (paths, modes, slots, subcarriers), with their gains.
    """

    cost: float
    noise_power: float
    signals: Complex

    def under(self, noise_power: float, least_cost: float) -> "ExactFit":
        """The same fit for a known noise power, its chi-square counted from `least_cost`."""
        return replace(
            self,
            chi_square=2 * (self.cost - least_cost) / noise_power,
            information=self.information * (self.noise_power / noise_power),
            noise_power=noise_power,
        )


def _slopes(
    model: SphericalModel, pose: Pose, parts: list[tuple[list[int], Complex]], gains: Complex
) -> Complex:
    """The whole signal's derivative by each free unknown, flattened."""
    slopes = np.zeros((pose.unknowns, parts[0][1][0].size), complex)
    for gain, (unknowns, values) in zip(gains, parts, strict=False):
        slopes[unknowns] += gain * values.reshape(len(values), -1)
    return slopes[free_unknowns(model.plane, pose)]


def _solver(basis: Complex) -> Complex:
    """The matrix that turns inner products with the rows of `basis` into their coefficients."""
    gram = basis.conj() @ basis.T
    scale = (gram.diagonal().real + 1e-300) ** -0.5
    scale = scale * scale[:, None]
    return np.linalg.pinv(gram * scale, 1e-12, hermitian=True) * scale


def _curvature(slopes: Complex, basis: Complex, solver: Complex) -> Real:
    shared = basis.conj() @ slopes.T
    return (slopes.conj() @ slopes.T - shared.conj().T @ solver @ shared).real


def information_at(
    model: SphericalModel, pose: Pose, gains: Complex, noise_power: float
) -> PoseFit:
    """The Fisher information of a true pose, with every gain unknown."""
    signals, parts = model.paths(pose)
    basis = signals.reshape(len(signals), -1)
    curvature = _curvature(_slopes(model, pose, parts, gains), basis, _solver(basis))
    return PoseFit(pose, 0.0, 0, curvature * (2 / noise_power), free_unknowns(model.plane, pose))


def _spare_paths(model: SphericalModel, rays: Real, size: int) -> Complex:
    """Plane waves and their derivatives, flattened, with zeros in all modes but the first."""
    if not rays.shape[1]:
        return np.empty((0, size), complex)
    used = np.r_[True, model.plane.observable]
    slot_parts, subcarrier_parts = (part[used] for part in model.plane.parts(rays))
    first = (slot_parts[..., None] * subcarrier_parts[:, :, None]).reshape(
        used.sum() * rays.shape[1], -1
    )
    return np.pad(first, [(0, 0), (0, size - first.shape[1])])


def fit_pose(
    model: SphericalModel, modes: Complex, start: Pose, spare: Real, max_steps: int = _MAX_STEPS
) -> ExactFit:
    """The pose near `start` that best explains `modes` (modes, slots, subcarriers).

    Args:
        spare: rays (4, any) of paths that are no part of the pose, and are fitted as plane waves.
    """
    data, free = modes.ravel(), free_unknowns(model.plane, start)
    others = _spare_paths(model, spare, data.size)
    floor = NOISE_FLOOR * model.size

    def evaluate(pose: Pose) -> tuple[ExactFit, Real]:
        signals, parts = model.paths(pose)
        basis = np.concatenate([signals.reshape(len(signals), -1), others])
        solver = _solver(basis)
        gains = solver @ (basis.conj() @ data)
        residual = data - gains @ basis
        cost = float(np.vdot(residual, residual).real)
        slopes, noise = _slopes(model, pose, parts, gains), (cost + floor) / model.size
        fit = ExactFit(
            pose,
            # The likelihood with the noise power unknown.
            chi_square=2 * model.size * math.log1p(cost / floor),
            freedom=0,
            information=_curvature(slopes, basis, solver) * (2 / noise),
            free=free,
            cost=cost,
            noise_power=noise,
            signals=signals * gains[: len(signals), None, None, None],
        )
        return fit, (slopes @ residual.conj()).real * (2 / noise)

    return descend(model.plane.layout, evaluate, start, max_steps)
