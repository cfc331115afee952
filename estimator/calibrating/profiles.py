"""What each profile really does, where elements are stuck, miswired or logged in a wrong state.

Each element under each profile gets an unknown factor near 1, which makes the residual a Gaussian
process over directions. A known point informs about a beam width around it, and for two-state
elements, whose errors are real, its mirror image too. So this needs a number of points that is not
small beside the number of elements that the profiles switch independently.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.calibrating.evidence import Evidence
from estimator.geometry import Complex, Real, Vector
from estimator.model import ACROSS, UP, PlaneModel
from estimator.response import Calibration, ProfileFactors, profile_checksum

_LEAST_MISFIT = 0.01
_GROUPS_PER_POINT = 8
# Points times profiles; further points are left out.
_MOST_EQUATIONS = 1024
# The shares of the misfit that are tried for these errors, the rest being taken as noise.
_SHARES = 0.0, 0.5, 0.75, 0.9
_STEPS = 3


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


def _regressed(residuals: Real, slopes: Real) -> Real:
    """The unknowns' posterior mean, averaged over `_SHARES` by how well each fits."""
    strengths, basis = np.linalg.eigh(slopes @ slopes.T)
    unit, rotated = strengths.mean() + 1e-300, basis.T @ residuals
    shares = np.array(_SHARES)[:, None]
    variances = 1 - shares + shares * np.maximum(strengths, 0) / unit
    misfits = (rotated**2 / variances).sum(1) + 1e-300
    evidence = -(len(rotated) * np.log(misfits) + np.log(variances).sum(1)) / 2
    weights = np.exp(evidence - evidence.max())
    return slopes.T @ (basis @ (weights @ (shares / variances) * rotated)) / (unit * weights.sum())


def with_profiles(
    found: Calibration, model: PlaneModel, evidence: Sequence[Evidence]
) -> Calibration:
    """`found` with profile factors, if these points can tell them and the misfit asks for them.

    Args:
        model: of the one frame that all the points share, under `found`.
    """
    nominal = model.frame.profiles[np.unique(model.block_of_slot, return_index=True)[1]]
    blocks, rows, columns = nominal.shape
    # Elements that every profile switches together are taken to err together.
    shape = rows if model.observable[UP] else 1, columns if model.observable[ACROSS] else 1
    together = tuple(axis for axis in (1, 2) if shape[axis - 1] == 1)
    evidence = evidence[:: math.ceil(len(evidence) * blocks / _MOST_EQUATIONS)]
    if (
        np.median([each.unexplained for each in evidence]) < _LEAST_MISFIT
        or math.prod(shape) > _GROUPS_PER_POINT * len(evidence)
        or not 3 <= blocks <= _MOST_EQUATIONS / 2
    ):
        return found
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
        solved = _regressed(
            np.concatenate([residuals.real, residuals.imag]), np.vstack([slopes.real, slopes.imag])
        ).reshape(-1, *errors.shape)
        errors = solved[0] + 1j * solved[1:].sum(0)
    factors = (1 + errors).reshape(blocks, *shape).tolist()
    return replace(
        found,
        profiles=tuple(
            ProfileFactors(profile_checksum(profile), tuple(map(tuple, own)))
            for profile, own in zip(nominal, factors, strict=True)
        ),
    )
