"""What each profile really does, where elements are stuck, miswired or logged in a wrong state.

Each element under each profile gets an unknown factor near 1, which makes the residual a Gaussian
process over directions. A known point informs about a beam width around it, and for two-state
elements, whose errors are real, its mirror image too. So this needs a number of points that is not
small beside the number of elements that the profiles switch independently.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from estimator.calibrating.evidence import Evidence
from estimator.calibrating.mounting import turned
from estimator.geometry import Complex, Real, Ris, Vector
from estimator.model import ACROSS, UP, PlaneModel
from estimator.response import Calibration, ProfileFactors, profile_checksum

_LEAST_MISFIT = 0.01
_GROUPS_PER_POINT = 8
# Points times profiles; further points are left out.
_MOST_EQUATIONS = 256
# The shares of the misfit that are tried for these errors, the rest being taken as noise.
_SHARES = 0.0, 0.5, 0.75, 0.9
_STEPS = 3
_TILTS_CELLS = np.linspace(-0.3, 0.3, 21)
# The sightings' tilt stands unless it is this much less likely than the best: two deviations.
_OVERRULED = math.exp(-2)


def _element_signals(model: PlaneModel, position_m: Vector) -> Complex:
    """What each element passes from a source to the BS at the carrier, (blocks, rows, columns)."""
    ris = model.layout.ris
    outward, offsets = np.subtract(position_m, ris.position_m), ris.offsets_m()
    lengths_m = np.linalg.norm(outward - offsets, axis=2)
    if model.options.wavefront == "plane":
        lengths_m = -offsets @ outward / np.linalg.norm(outward)
    return model.profiles * np.exp(-2j * math.pi / model.layout.wavelength_m * lengths_m)


def _reduced(model: PlaneModel, each: Evidence) -> tuple[Complex, Complex]:
    """The direct ray with unit energy, and the matrix that gives it from the blocks' responses."""
    in_block = model.block_of_slot == np.arange(len(model.profiles))[:, None]
    mixing = model.setting.without_background(in_block * each.sent).T
    basis, strengths, _ = np.linalg.svd(mixing, full_matrices=False)
    basis = basis[:, strengths > 1e-6 * strengths[0]].conj().T
    direct = basis @ each.direct
    return direct / (np.linalg.norm(direct) + 1e-300), basis @ mixing


def _linearised(
    points: Sequence[tuple[Complex, Complex, Complex]], errors: Complex
) -> tuple[Complex, Complex]:
    """Residuals of the ideal model and their slopes by the errors, each point's gain left free."""
    residuals, slopes = [], []
    for direct, mixing, signals in points:
        fitted = mixing @ (signals * (1 + errors)).sum(1)
        size = np.linalg.norm(fitted) + 1e-300
        along = fitted / size
        aside = np.linalg.svd(along[None].conj())[2][1:]
        scaled = aside @ mixing * (np.vdot(along, direct) / size)
        residuals.append(aside @ direct - scaled @ signals.sum(1))
        slopes.append((scaled[:, :, None] * signals).reshape(len(aside), -1))
    return np.concatenate(residuals), np.concatenate(slopes)


def _regressed(residuals: Real, slopes: Real) -> tuple[float, Real]:
    """The log evidence and the unknowns' posterior mean, both averaged over `_SHARES`."""
    strengths, basis = np.linalg.eigh(slopes @ slopes.T)
    unit, rotated = strengths.mean() + 1e-300, basis.T @ residuals
    shares = np.array(_SHARES)[:, None]
    variances = 1 - shares + shares * np.maximum(strengths, 0) / unit
    misfits = (rotated**2 / variances).sum(1) + 1e-300
    evidence = -(len(rotated) * np.log(misfits) + np.log(variances).sum(1)) / 2
    weights = np.exp(evidence - evidence.max())
    mean = slopes.T @ (basis @ (weights @ (shares / variances) * rotated)) / (unit * weights.sum())
    return float(evidence.max() + np.log(weights.sum())), mean


def _groups(model: PlaneModel) -> tuple[int, int]:
    """Rows and columns of errors: elements that every profile switches together err together."""
    _, rows, columns = model.profiles.shape
    return rows if model.observable[UP] else 1, columns if model.observable[ACROSS] else 1


def _fitted(model: PlaneModel, evidence: Sequence[Evidence]) -> tuple[float, Complex]:
    """The log evidence for the model's mounting, and the errors (blocks, groups) under it."""
    blocks, shape, nominal = len(model.profiles), _groups(model), model.frame.profiles
    together = tuple(axis for axis in (1, 2) if shape[axis - 1] == 1)
    points = [
        (
            *_reduced(model, each),
            _element_signals(model, each.sighting.position_m).sum(together).reshape(blocks, -1),
        )
        for each in evidence
    ]
    two_states = abs((nominal**2).sum()) > 0.99 * (abs(nominal) ** 2).sum()
    errors = np.zeros((blocks, math.prod(shape)), complex)
    for _ in range(_STEPS):
        residuals, slopes = _linearised(points, errors)
        if not two_states:
            slopes = np.hstack([slopes, 1j * slopes])
        score, solved = _regressed(
            np.concatenate([residuals.real, residuals.imag]), np.vstack([slopes.real, slopes.imag])
        )
        solved = solved.reshape(-1, *errors.shape)
        errors = solved[0] + 1j * solved[1:].sum(0)
    return score, errors


def _tilted(found: Calibration, ris: Ris, axis: int, angle_rad: float) -> Calibration:
    ris = turned(ris, [angle_rad * (axis == ACROSS), angle_rad * (axis == UP), 0.0, 0.0, 0.0, 0.0])
    return replace(found, ris_normal=ris.normal, ris_up=ris.up)


def with_profiles(
    found: Calibration, models: Callable[[Calibration], PlaneModel], evidence: Sequence[Evidence]
) -> Calibration:
    """`found` with profile factors, if these points can tell them and the misfit asks for them.

    Such errors bias each point's own angle, so yaw and pitch are checked again along with them.

    Args:
        models: for the one frame that all the points share.
    """
    model = models(found)
    blocks, shape = len(model.profiles), _groups(model)
    evidence = evidence[:: math.ceil(len(evidence) * blocks / _MOST_EQUATIONS)]
    if (
        np.median([each.unexplained for each in evidence]) < _LEAST_MISFIT
        or math.prod(shape) > _GROUPS_PER_POINT * len(evidence)
        or not 3 <= blocks <= _MOST_EQUATIONS / 2
    ):
        return found
    for axis in (axis for axis in (ACROSS, UP) if model.observable[axis]):
        ris, angles = model.layout.ris, _TILTS_CELLS * model.cells[axis]
        scores = np.array(
            [_fitted(models(_tilted(found, ris, axis, a)), evidence)[0] for a in angles]
        )
        weights = np.exp(scores - scores.max())
        if weights[len(angles) // 2] < _OVERRULED:
            found = _tilted(found, ris, axis, weights @ angles / weights.sum())
            model = models(found)
    factors = (1 + _fitted(model, evidence)[1]).reshape(blocks, *shape).tolist()
    nominal = model.frame.profiles[np.unique(model.block_of_slot, return_index=True)[1]]
    return replace(
        found,
        profiles=tuple(
            ProfileFactors(profile_checksum(profile), tuple(map(tuple, own)))
            for profile, own in zip(nominal, factors, strict=True)
        ),
    )
