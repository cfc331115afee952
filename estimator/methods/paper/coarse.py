"""The paper's coarse estimates: departure angles, angles at the surface, delays and gains."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize_scalar

from estimator.geometry import Complex, Real, dot
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.signal import SignalModel

Slots = NDArray[np.intp]

# The paper's grids are 128 points for 16 antennas, and 12 for 10 elements.
_DEPARTURE_POINTS_PER_CELL = 8
_SURFACE_POINTS_PER_CELL = 1.2


def dcs_somp(atoms: Complex, observations: Complex, count: int) -> tuple[list[int], Complex]:
    """Greedily pick the atoms that explain all observations together.

    The paper fits the chosen atoms to the residual, which lets earlier atoms return to it, and does
    not normalise them, which lets long ones win.

    Args:
        atoms: (measurements, atoms). They are compared at unit norm.
        observations: (measurements, subcarriers).

    Returns:
        The atoms' indices, and their coefficients (count, subcarriers) fitted to the observations.
    """
    norms = np.linalg.norm(atoms, axis=0)
    matched = atoms.conj().T / np.maximum(norms, 1e-9 * norms.max() + 1e-150)[:, None]
    chosen: list[int] = []
    residual = observations
    for _ in range(count):
        powers = (np.abs(matched @ residual) ** 2).sum(1)
        powers[chosen] = -1
        chosen.append(int(powers.argmax()))
        coefficients = np.linalg.lstsq(atoms[:, chosen], observations, rcond=None)[0]
        residual = observations - atoms[:, chosen] @ coefficients
    return chosen, np.asarray(coefficients, complex)


def _grid(model: SignalModel, coordinate: int, points_per_cell: float, offset: float = 0) -> Real:
    """Evenly spaced cosines from -1, plus `offset`, wrapped into [-1, 1)."""
    points = max(round(2 / model.cells[coordinate] * points_per_cell), 2)
    return (2 * np.arange(points) / points + offset) % 2 - 1


def _pilot_responses(model: SignalModel, slots: Slots, departures: Real) -> Complex:
    """What each slot's pilot radiates along each departure, shape (slots, departures)."""
    return model.pilots[slots] @ model.steering(DEPARTURE, departures).T


def find_departures(model: SignalModel, samples: Complex, slots: Slots, count: int) -> Real:
    """Departure sines (count,) on a grid, by DCS-SOMP over `slots`, which share one profile.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
    """
    grid = _grid(model, DEPARTURE, _DEPARTURE_POINTS_PER_CELL)
    return grid[dcs_somp(_pilot_responses(model, slots, grid), samples[slots], count)[0]]


def refine_departures(model: SignalModel, samples: Complex, slots: Slots, start: Real) -> Real:
    """Maximum-likelihood departure sines, with every path's gain free on every subcarrier.

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
        slots: the indices of slots that share one profile.
        start: (paths,), the sines from `find_departures`.
    """
    observed = samples[slots]

    def residual(departures: Real) -> Real:
        responses = _pilot_responses(model, slots, departures)
        fitted = responses @ np.linalg.lstsq(responses, observed, rcond=None)[0]
        return (observed - fitted).view(np.float64).ravel()

    return least_squares(residual, start, x_scale=model.cells[DEPARTURE], gtol=1e-14).x


def separate_paths(
    model: SignalModel, samples: Complex, blocks: Sequence[Slots], departures: Real
) -> Complex:
    """Each path's amplitude in each block, shape (paths, blocks, subcarriers).

    Args:
        samples: `Observation.samples`, (beams times slots, subcarriers), of unit energy.
        blocks: the slot indices of each block.
        departures: (paths,), sines.
    """
    amplitudes = [
        np.linalg.lstsq(_pilot_responses(model, slots, departures), samples[slots], rcond=None)[0]
        for slots in blocks
    ]
    return np.stack(amplitudes, axis=1)


def surface_dictionary(model: SignalModel, blocks: Sequence[Slots]) -> tuple[Real, Complex]:
    """Arrival cosines (2, atoms), as across and up, and the blocks' responses (blocks, atoms).

    The paper's grid is over the difference between the arriving and the outgoing wave's cosines,
    which has twice its range. So the known outgoing ones are added first, and the sum is wrapped.

    Args:
        blocks: the slot indices of each block.
    """
    ris, towards_bs = model.layout.ris, model.layout.towards_bs
    u = _grid(model, U, _SURFACE_POINTS_PER_CELL, -dot(ris.right, towards_bs))
    v = _grid(model, V, _SURFACE_POINTS_PER_CELL, -dot(ris.up, towards_bs))
    profiles = model.profiles[model.block_of_slot[[slots[0] for slots in blocks]]]
    responses = model.steering(V, v) @ profiles @ model.steering(U, u).T
    cosines = np.stack(np.meshgrid(u, v)).reshape(2, -1)
    # A point just outside the unit circle may be the nearest one to a grazing ray.
    visible = np.hypot(*cosines) <= 1 + model.cells[[U, V]].max() / 2
    return cosines[:, visible], responses.reshape(len(blocks), -1)[:, visible]


def find_arrival(cosines: Real, responses: Complex, amplitudes: Complex) -> tuple[Real, Complex]:
    """One path's arrival cosines (2,) and its gain on each subcarrier, by SOMP.

    `cosines` and `responses` come from `surface_dictionary`, and `amplitudes`
    (blocks, subcarriers) from `separate_paths`.
    """
    (best,), coefficients = dcs_somp(responses, amplitudes, 1)
    return cosines[:, best], coefficients[0]


def find_delay(model: SignalModel, subcarrier_gains: Complex) -> tuple[float, complex]:
    """A path's range in metres, by DFT and rotation, and its least-squares gain.

    The range r maximises ``|sum over n of gain[n] exp(j (k_n - k_c) r)|``.

    Args:
        subcarrier_gains: (subcarriers,), from `find_arrival`.
    """
    cell = model.cells[RANGE]

    def gain(range_m: float) -> complex:
        return complex(np.vdot(model.steering(RANGE, range_m), subcarrier_gains))

    bins = cell * np.arange(round(model.periods[RANGE] / cell))
    nearest = max(bins, key=lambda range_m: abs(gain(range_m)))
    rotation = minimize_scalar(
        lambda shift: -abs(gain(nearest + shift * cell)), bounds=(-0.5, 0.5), method="bounded"
    )
    range_m = float(nearest + rotation.x * cell)
    return range_m, gain(range_m) / len(subcarrier_gains)
