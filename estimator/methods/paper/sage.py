"""The paper's SAGE: one path at a time, and within it one parameter at a time.

It searches the two direction cosines, not elevation and azimuth, so that any mounting works. It
tests for convergence after each sweep, not each path, so that one settled path does not stop the
others.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import minimize_scalar

from estimator.geometry import Complex, Real
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.signal import SignalModel

# Each search reaches this many resolution cells to either side: just past the coarse grid's error.
_REACH_CELLS = 0.6


@dataclass(frozen=True, eq=False)
class SageResult:
    """Refined `rays` (4, paths) and `gains` (paths,), the `sweeps` made, and in `stopped_by` the
    rule that ended them.
    """

    rays: Real
    gains: Complex
    sweeps: int
    stopped_by: Literal["parameters", "likelihood", "limit"]


def _factors(model: SignalModel, ray: Real) -> tuple[Complex, Complex]:
    """A path's slot part and subcarrier part at unit gain."""
    surface = model.profiles @ model.steering(U, ray[U]) @ model.steering(V, ray[V])
    pilots = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
    return pilots * surface[model.block_of_slot], model.steering(RANGE, ray[RANGE])


def _match(model: SignalModel, own: Complex, ray: Real) -> tuple[complex, float]:
    """The best gain for `ray` on a path's own signal, and the energy that it explains."""
    slot_part, subcarrier_part = _factors(model, ray)
    product = complex(np.vdot(slot_part, own @ subcarrier_part.conj()))
    energy = np.vdot(slot_part, slot_part).real * len(subcarrier_part) + 1e-300
    return product / energy, abs(product) ** 2 / energy


def update_path(model: SignalModel, own: Complex, ray: Real) -> tuple[Real, complex]:
    """Maximise one path's likelihood over delay, departure and the two arrival cosines in turn.

    `own` (slots, subcarriers) is the observation without all other paths.

    Args:
        ray: (4,), where the searches start.
    """
    for coordinate in (RANGE, DEPARTURE, V, U):
        if not model.observable[coordinate]:
            continue
        step = np.zeros(4)
        step[coordinate] = model.cells[coordinate]
        best = minimize_scalar(
            lambda cells, start, step: -_match(model, own, start + cells * step)[1],
            args=(ray, step),
            bounds=(-_REACH_CELLS, _REACH_CELLS),
            method="bounded",
            options={"xatol": 1e-7},
        )
        if -best.fun > _match(model, own, ray)[1]:
            ray = ray + best.x * step
    return ray, _match(model, own, ray)[0]


def sage(
    model: SignalModel,
    samples: Complex,
    rays: Real,
    gains: Complex,
    *,
    parameter_tolerance: float = 1e-6,
    likelihood_tolerance: float = 1e-3,
    max_sweeps: int = 20,
) -> SageResult:
    """Refine all paths in turn until either stopping rule holds over a whole sweep.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
        rays, gains: (4, paths) and (paths,), the coarse estimates.
        parameter_tolerance: for every ray coordinate's change in resolution cells, and every
            gain's relative change (epsilon 1).
        likelihood_tolerance: for the log-likelihood's change, with the noise power taken from
            the residual (epsilon 2).
        max_sweeps: the most passes over all paths.
    """
    rays, gains = rays.copy(), gains.copy()
    residual = samples - model.signal(rays, gains)
    cost = np.vdot(residual, residual).real
    for sweep in range(1, max_sweeps + 1):
        old_rays, old_gains, old_cost = rays.copy(), gains.copy(), cost
        for q in range(len(gains)):
            own = residual + gains[q] * np.outer(*_factors(model, rays[:, q]))
            rays[:, q], gains[q] = update_path(model, own, rays[:, q])
            residual = own - gains[q] * np.outer(*_factors(model, rays[:, q]))
        cost = np.vdot(residual, residual).real
        still = np.abs(rays - old_rays) <= parameter_tolerance * model.cells[:, None]
        steady = np.abs(gains - old_gains) <= parameter_tolerance * np.abs(gains)
        if still.all() and steady.all():
            return SageResult(rays, gains, sweep, "parameters")
        if abs(old_cost - cost) * samples.size <= likelihood_tolerance * cost:
            return SageResult(rays, gains, sweep, "likelihood")
    return SageResult(rays, gains, max_sweeps, "limit")
