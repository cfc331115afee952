"""Least-squares fit of paths to an observation, with the gains solved for at every step."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import zposv

from estimator.geometry import Complex, Real
from estimator.linalg import damped_step
from estimator.model import PlaneModel

_MAX_STEPS = 25
_LONGEST_STEP_CELLS = 0.5
# Far from a minimum, the steps to come may gain this many times what the next one promises.
_OPTIMISM = 3.0


@dataclass(eq=False, slots=True)
class Fit:
    """Rays, their best gains, and the likelihood's shape around them.

    Attributes:
        cost: the residual's energy, as a share of the observation's.
        curvature: (4 paths, 4 paths). Times 2 / noise power it is the rays' Fisher information
            with the gains unknown.
        gradient: (4 paths,), such that ``curvature^-1 gradient`` is the Gauss-Newton step.
        gram: (5 paths, 5 paths), inner products of the columns of `PlaneModel.parts`.
        slot_parts, subcarrier_parts: (paths, slots) and (paths, subcarriers), at unit gain.
    """

    rays: Real
    gains: Complex
    cost: float
    curvature: Real
    gradient: Real
    gram: Complex
    slot_parts: Complex
    subcarrier_parts: Complex

    @property
    def count(self) -> int:
        return len(self.gains)

    def signal(self) -> Complex:
        """All paths together, shape (slots, subcarriers)."""
        return (self.slot_parts.T * self.gains) @ self.subcarrier_parts

    def energies(self) -> Real:
        """Each path's own energy, shape (paths,)."""
        return np.abs(self.gains) ** 2 * self.gram.diagonal()[: self.count].real


def gram_matrix(slot_parts: Complex, subcarrier_parts: Complex) -> Complex:
    """Inner products of outer products, which split into a slot and a subcarrier factor."""
    slots = slot_parts.reshape(-1, slot_parts.shape[-1])
    subcarriers = subcarrier_parts.reshape(len(slots), -1)
    return (slots.conj() @ slots.T) * (subcarriers.conj() @ subcarriers.T)


def linearise(model: PlaneModel, samples: Complex, rays: Real) -> Fit:
    """Fit the gains of `rays` to `samples` (slots, subcarriers), which have unit energy."""
    count = rays.shape[1]
    slot_parts, subcarrier_parts = model.parts(rays)
    gram = gram_matrix(slot_parts, subcarrier_parts)
    matched = subcarrier_parts.reshape(5 * count, -1).conj() @ samples.T
    matched *= slot_parts.reshape(5 * count, -1).conj()
    system = np.concatenate([gram, matched.sum(1)[:, None]], axis=1)

    own = gram[:count, :count]
    _, solved, failed = zposv(own, system[:count, count:])
    if failed:  # Two rays coincide, or one lies in a null of every profile.
        solved = np.linalg.lstsq(own, system[:count, count:], rcond=1e-12)[0]
    gains = solved[:, -1]
    reduced = system[count:, count:] - gram[count:, :count] @ solved
    scale = np.concatenate([gains] * 4)
    reduced *= scale.conj()[:, None]
    return Fit(
        rays=rays,
        gains=gains,
        cost=max(1.0 - float(np.vdot(system[:count, -1], gains).real), 0.0),
        curvature=(reduced[:, :-1] * scale).real,
        gradient=reduced[:, -1].real,
        gram=gram,
        slot_parts=slot_parts[0],
        subcarrier_parts=subcarrier_parts[0],
    )


def wrapped(model: PlaneModel, samples: Complex, fit: Fit) -> Fit:
    """The same signal with its rays as `PlaneModel.wrap` gives them, which may turn the gains."""
    rays = model.wrap(fit.rays)
    return fit if (rays == fit.rays).all() else linearise(model, samples, rays)


def polish(
    model: PlaneModel, samples: Complex, fit: Fit, tolerance: float, to_beat: float = np.inf
) -> Fit:
    """Levenberg-Marquardt on all paths at once.

    Args:
        tolerance: stop once a step promises less than this many times the residual per sample.
        to_beat: give up once the cost is clearly not heading below this.
    """
    damping = 0.0
    for _ in range(_MAX_STEPS):
        step = damped_step(fit.curvature, fit.gradient, damping)
        promised = step @ fit.gradient
        if promised < tolerance * max(fit.cost / model.size, 1e-14):
            break
        if fit.cost - _OPTIMISM * promised > to_beat:
            break
        step = step.reshape(4, -1)
        reach = np.abs(step.T / model.cells).max() / _LONGEST_STEP_CELLS
        trial = linearise(model, samples, fit.rays + (step / reach if reach > 1 else step))
        if trial.cost < fit.cost:
            fit, damping = trial, damping / 10
        else:
            damping = max(damping * 10, 0.01)
    return fit
