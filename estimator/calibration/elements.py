"""How the surface's elements depart from the model: coupling, and wrong states under each profile.

Coupling is physical, and takes two complex numbers. Wrong states are stuck, miswired or wrongly
logged elements. For those each element under each profile gets an unknown factor near 1, which
makes the residual a Gaussian process over directions. A known point informs about a beam width
around it, and for two-state elements, whose errors are real, its mirror image too. So this needs a
number of points that is not small beside that of the elements that are switched independently.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.evidence import CaptureEvidence, by_antenna, one_per_point
from estimator.calibration.mounting import Mounting
from estimator.calibration.validation import SIGNIFICANT_SIGMAS
from estimator.factors.elements import DirectPath, ElementsFactor, sum_over_groups
from estimator.factors.mounting import direct_rays, remounted
from estimator.geometry import Complex, Real
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.response import COUPLING_STD, Calibration, ProfileFactors, profile_checksum
from estimator.model.signal import SignalModel
from estimator.model.waves import point_wave
from estimator.solve.evidence import Learning, Unknowns, solve_by_evidence

# Free factors need this share of the signal as misfit, and a point for so many independently
# switched groups of elements. Set by judgement.
_LEAST_MISFIT, _GROUPS_PER_POINT = 0.01, 8
# Points times profiles; further points are left out. A cap on the work, set by judgement.
_MOST_EQUATIONS = 256
# Priors, set by judgement. The standard deviation of a further tilt, in beam widths; and the
# variance of an element's factor under one profile (a wrong sign in 5%), and under all.
_TILT_CELLS, _OWN_VARIANCE, _COMMON_VARIANCE = 0.2, 0.2, 0.03
# Each profile's own variance is learnt. Some misfit always counts as noise, so that few points are
# not fitted exactly. Set by judgement.
_LEARNING = Learning(updates=5, pooling=1.0, least_noise_share=0.15)


def _direct_path(each: CaptureEvidence, mounting: Mounting) -> DirectPath:
    model, setting, ray = each.model, each.model.setting, each.surveyed_ray(mounting)
    in_block = model.block_of_slot == np.arange(len(model.profiles))[:, None]
    sent = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
    mixing = setting.without_background(in_block * sent).T
    basis, strengths, _ = np.linalg.svd(mixing, full_matrices=False)
    basis = basis[:, strengths > 1e-6 * strengths[0]].conj().T
    fitted = by_antenna(model, each.rays[:, :1], each.gains[:1])
    own = (each.received - each.signal + fitted) @ model.receiver.beams[:, 0]
    direct = basis @ own @ (model.steering(RANGE, each.rays[RANGE, 0]) * setting.weights[0]).conj()
    place_m, shape = np.array([each.direct_ray.position_m]), model.profiles.shape[1:]
    by_change = direct_rays(mounting.ris, np.zeros(6), model.layout.bs.position_m, place_m)[1]
    return DirectPath(
        model,
        direct / (np.linalg.norm(direct) + 1e-300),
        basis @ mixing,
        model.profiles * point_wave(ray, setting.elements_m, setting.carrier).reshape(shape),
        (setting.carrier * by_change[0, 1:, :2].T @ setting.elements_m).reshape(2, *shape),
    )


def _tilt_and_coupling(model: SignalModel) -> tuple[Unknowns, Unknowns]:
    """A tilt turns both hops."""
    seen = model.observable[[U, V]]
    tilt = Unknowns("tilt", _TILT_CELLS * model.cells[[U, V]] / 2 * seen)
    return tilt, Unknowns("coupling", np.repeat(COUPLING_STD * seen, 2))


def _applied(current: Calibration, mounting: Mounting, tilt: Real, coupling: Real) -> Calibration:
    tilted = replace(mounting, ris=remounted(mounting.ris, [*tilt.tolist(), 0, 0, 0, 0]))
    u, v = coupling.view(complex).tolist()
    return replace(tilted.applied_to(current), coupling=(u, v))


def with_coupling(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
    """`current` with the coupling between neighbours, if the points show any."""
    model = evidence[0].model
    mounting, (tilt, coupling) = Mounting.of(model.layout, current), _tilt_and_coupling(model)
    paths = [_direct_path(each, mounting) for each in evidence]
    factor = ElementsFactor((tilt.block, coupling.block), paths)
    if not (factor.equations > 0 and coupling.stds.any()):
        return current
    learning = Learning(updates=2, equations=factor.equations)
    found, _, _, noise = solve_by_evidence([factor], [tilt, coupling], {}, learning)
    stds = np.sqrt(noise * found.covariance(coupling.block)[0].diagonal())
    if (abs(found[coupling.block]) <= SIGNIFICANT_SIGMAS * stds).all():
        return current
    return _applied(current, mounting, found[tilt.block], found[coupling.block])


def _modes(seen: Complex, units: Complex, most: int) -> Complex:
    """Orthonormal patterns of errors (..., modes, rows, columns): the `most` that show best.

    Args:
        seen: (..., measurements, rows, columns), what each measurement makes of each error.
        units: 1 alone for errors that are real, or 1 and j.
    """
    slopes = (seen[..., None] * units).reshape(*seen.shape[:-2], -1)
    modes = np.linalg.svd(np.concatenate([slopes.real, slopes.imag], -2), full_matrices=False)[2]
    return modes[..., :most, :].reshape(*seen.shape[:-3], -1, *seen.shape[-2:], len(units)) @ units


def with_profile_factors(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
    """`current` with factors and a weight for each profile, and the matching coupling, if the
    points share one frame, can tell the factors, and have a misfit that asks for them.
    """
    model = evidence[0].model
    if any(each.model.frame != model.frame for each in evidence):
        return current
    nominal, (blocks, rows, columns) = model.setting.nominal, model.profiles.shape
    # Elements that every profile switches together err together.
    shape = rows if model.observable[V] else 1, columns if model.observable[U] else 1
    evidence = one_per_point(evidence)
    evidence = evidence[:: math.ceil(len(evidence) * blocks / _MOST_EQUATIONS)]
    if (
        np.median([each.unexplained for each in evidence]) < _LEAST_MISFIT
        or math.prod(shape) > _GROUPS_PER_POINT * len(evidence)
        or not 3 <= blocks <= _MOST_EQUATIONS / 2
    ):
        return current
    mounting, (tilt, coupling) = Mounting.of(model.layout, current), _tilt_and_coupling(model)
    paths = [_direct_path(each, mounting) for each in evidence]
    two_states = abs((nominal**2).sum()) > 0.99 * (abs(nominal) ** 2).sum()
    units = np.array([1] if two_states else [1, 1j], complex)
    # The points show no more patterns than they give real equations, at each tilt.
    turns = (np.r_[np.ones((1, rows, columns)), 1j * (p.phases.T * tilt.stds).T] for p in paths)
    seen = np.hstack([p.signals[:, None] * turn for p, turn in zip(paths, turns, strict=True)])
    seen, most = sum_over_groups(seen, shape), 2 * _MOST_EQUATIONS
    modes = _modes(seen, units, most // blocks), _modes(seen.reshape(-1, *shape), units, most)
    count = modes[0].shape[1]
    own = Unknowns("factors", [math.sqrt(_OWN_VARIANCE / len(units))] * (blocks * count), count)
    common = Unknowns("common factors", [math.sqrt(_COMMON_VARIANCE)] * len(modes[1]))
    unknowns = tilt, coupling, own, common
    factor = ElementsFactor(tuple(each.block for each in unknowns), paths, modes)
    learning = _LEARNING._replace(equations=factor.equations)
    found, _, shares, noise = solve_by_evidence([factor], unknowns, {}, learning)

    # What a profile may be expected to miss at a new place.
    values = [found[block] for block in factor.blocks]
    reached = (factor.residual(*values)[1][2] ** 2).sum() / factor.equations
    missed = noise + (shares[own.block] * own.stds**2)[::count] * reached
    weights = np.sqrt(1 / missed / np.mean(1 / missed)).tolist()
    listed = zip(nominal, factor.factors(*values[2:]).tolist(), weights, strict=True)
    return replace(
        _applied(current, mounting, *values[:2]),
        profiles=tuple(
            ProfileFactors(profile_checksum(profile), tuple(map(tuple, factors)), weight)
            for profile, factors, weight in listed
        ),
    )
