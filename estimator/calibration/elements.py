"""How the surface's elements depart from the model: coupling, and wrong states under each profile.

Coupling is physical, and takes two complex numbers. Wrong states are stuck, miswired or wrongly
logged elements. For those each element under each profile gets an unknown factor near 1, which
makes the residual a Gaussian process over directions. A known point informs about a beam width
around it, and for two-state elements, whose errors are real, its mirror image too. So this needs a
number of points that is not small beside that of the elements that are switched independently.

Both bias each point's own angles, so the surface's yaw and pitch are fitted again along with them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.calibration.evidence import CaptureEvidence, by_antenna
from estimator.calibration.mounting import Mounting, predicted_measurements, remounted
from estimator.geometry import Complex, Real
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.response import Calibration, ProfileFactors, profile_checksum
from estimator.model.signal import SignalModel
from estimator.model.waves import point_wave

# Less misfit than this share of the signal is not worth free factors. Set by judgement, not
# derived.
_LEAST_MISFIT = 0.01
# The most independently switched groups of elements that one point may have to inform. Set by
# judgement, not derived.
_GROUPS_PER_POINT = 8
# Points times profiles; further points are left out. A cap on the work, set by judgement.
_MOST_EQUATIONS = 256
# Rounds of linearising and of learning the variances. A cap on the work, set by judgement.
_STEPS = 12
# Prior deviations: of a coupling (-20 dB), and of a further tilt in beam widths. Set by judgement,
# not derived.
_COUPLING_PRIOR_STD, _TILT_CELLS = 0.1, 0.2
# Prior variances of an element's factor: under one profile (a wrong sign in 5%), and under all. Set
# by judgement, not derived.
_OWN_VARIANCE, _COMMON_VARIANCE = 0.2, 0.03
# Each profile's own variance is learnt, and drawn towards the mean by this many equations' worth.
# Set by judgement, not derived.
_POOLING_EQUATIONS = 1.0
# This share of the first misfit always counts as noise, so that few points are not fitted exactly.
# Set by judgement, not derived.
_LEAST_NOISE_SHARE = 0.15
# A coupling is tried if it is this many deviations from zero. A convention.
_SIGNIFICANT_SIGMAS = 3.0


class _PointResponse:
    """One capture's direct path over the profiles, and what each element adds to it."""

    def __init__(self, each: CaptureEvidence, mounting: Mounting) -> None:
        model, setting, layout = each.model, each.model.setting, each.model.layout
        self.model, ray = model, each.surveyed_ray(mounting)
        in_block = model.block_of_slot == np.arange(len(model.profiles))[:, None]
        sent = model.pilots @ model.steering(DEPARTURE, ray[DEPARTURE])
        mixing = setting.without_background(in_block * sent).T
        basis, strengths, _ = np.linalg.svd(mixing, full_matrices=False)
        basis = basis[:, strengths > 1e-6 * strengths[0]].conj().T
        fitted = each.gains[0] * by_antenna(model, each.rays[:, :1])[0]
        own = (each.received - each.signal + fitted) @ model.receiver.beams[:, 0]
        direct = (
            basis @ own @ (model.steering(RANGE, each.rays[RANGE, 0]) * setting.weights[0]).conj()
        )
        self._direct, self._mixing = direct / (np.linalg.norm(direct) + 1e-300), basis @ mixing

        place = np.array([each.direct_ray.position_m])
        planned = predicted_measurements(layout, mounting, place)[0]
        self._signals = model.profiles * point_wave(
            ray, setting.elements_m, setting.carrier
        ).reshape(model.profiles.shape[1:])
        tilted = (
            replace(mounting, ris=remounted(mounting.ris, [*1e-6 * e, 0, 0, 0, 0]))
            for e in np.eye(2)
        )
        cosines = np.array(
            [
                (predicted_measurements(layout, each, place)[0] - planned)[1:] / 1e-6
                for each in tilted
            ]
        )
        self._phases = (setting.carrier * cosines @ setting.elements_m).reshape(
            2, *model.profiles.shape[1:]
        )

    def linearised(
        self, physical: Real, factors: Complex | float
    ) -> tuple[Complex, Complex, Complex, Complex]:
        """What the direct path leaves unexplained when its gain is free, and how that changes.

        Args:
            physical: yaw and pitch in radians, then both couplings' real and imaginary parts.
            factors: on the elements, in a shape that broadcasts to (blocks, rows, columns).

        Returns:
            The residual (equations,); its slopes by `physical` (equations, 6); and two arrays,
            (equations, blocks) and (blocks, rows, columns), whose product is its slope by each
            of `factors`.
        """
        neighbours = self.model.neighbours(self.model.setting.nominal * factors)
        alone = self._signals * np.exp(1j * np.tensordot(physical[:2], self._phases, 1))
        coupled = alone * (1 + np.tensordot(physical[2:].view(complex), neighbours, 1))
        fitted = self._mixing @ (coupled * factors).sum((1, 2))
        size = np.linalg.norm(fitted) + 1e-300
        along = fitted / size
        aside = np.linalg.svd(along[None].conj())[2][1:]
        scaled = aside @ self._mixing * (np.vdot(along, self._direct) / size)
        by_tilt = 1j * self._phases[:, None] * coupled * factors
        by_coupling = (
            np.repeat(neighbours * alone * factors, 2, 0)
            * np.array([1, 1j, 1, 1j])[:, None, None, None]
        )
        slopes = scaled @ np.concatenate([by_tilt, by_coupling]).sum((2, 3)).T
        return aside @ self._direct, slopes, scaled, coupled


def _real_and_imaginary(values: Sequence[Complex]) -> Real:
    joined = np.concatenate(values)
    return np.concatenate([joined.real, joined.imag])


def _physical_widths(model: SignalModel) -> Real:
    """The priors of `_PointResponse.linearised`'s six unknowns. A tilt turns both hops."""
    seen = model.observable[[U, V]]
    tilts = _TILT_CELLS * model.cells[[U, V]] / 2 * seen
    return np.r_[tilts, np.repeat(_COUPLING_PRIOR_STD * seen, 2)]


def _with_physical(current: Calibration, mounting: Mounting, physical: Real) -> Calibration:
    tilted = replace(mounting, ris=remounted(mounting.ris, [*physical[:2].tolist(), 0, 0, 0, 0]))
    u, v = physical[2:].view(complex).tolist()
    return replace(tilted.applied_to(current), coupling=(u, v))


def with_coupling(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
    """`current` with the coupling between neighbours, if the points show any."""
    model = evidence[0].model
    mounting, widths = Mounting.of(model.layout, current), _physical_widths(model)
    points, scaled = [_PointResponse(each, mounting) for each in evidence], np.zeros(6)
    for _ in range(3):
        residuals, slopes, _, _ = zip(
            *(p.linearised(scaled * widths, 1.0) for p in points), strict=True
        )
        residual, by_physical = _real_and_imaginary(residuals), _real_and_imaginary(slopes) * widths
        noise = np.mean(residual**2) + 1e-30
        covariance = np.linalg.inv(by_physical.T @ by_physical / noise + np.eye(6))
        scaled = covariance @ by_physical.T @ (residual + by_physical @ scaled) / noise
    if (abs(scaled) < _SIGNIFICANT_SIGMAS * np.sqrt(covariance.diagonal()))[2:].all():
        return current
    return _with_physical(current, mounting, scaled * widths)


def with_profile_factors(current: Calibration, evidence: Sequence[CaptureEvidence]) -> Calibration:
    """`current` with factors and a weight for each profile, and the matching coupling, if
    these points can tell them and the misfit asks for them. All must share one frame.
    """
    model = evidence[0].model
    nominal, (blocks, rows, columns) = model.setting.nominal, model.profiles.shape
    # Elements that every profile switches together err together.
    shape = blocks, rows if model.observable[V] else 1, columns if model.observable[U] else 1
    groups, together = shape[1] * shape[2], tuple(axis for axis in (1, 2) if shape[axis] == 1)
    evidence = evidence[:: math.ceil(len(evidence) * blocks / _MOST_EQUATIONS)]
    if (
        np.median([each.unexplained for each in evidence]) < _LEAST_MISFIT
        or groups > _GROUPS_PER_POINT * len(evidence)
        or not 3 <= blocks <= _MOST_EQUATIONS / 2
    ):
        return current
    mounting, widths = Mounting.of(model.layout, current), _physical_widths(model)
    points = [_PointResponse(each, mounting) for each in evidence]
    two_states = abs((nominal**2).sum()) > 0.99 * (abs(nominal) ** 2).sum()
    units = np.array([1] if two_states else [1, 1j])

    scaled, errors = np.zeros(6), np.zeros((blocks, groups, len(units)))
    variances, noise, least_noise = np.full(blocks, _OWN_VARIANCE / len(units)), 0.0, 0.0
    for step in range(_STEPS):
        factors = 1 + (errors @ units).reshape(shape)
        residuals, slopes, by_errors = [], [], []
        for point in points:
            residual, slope, by_block, signals = point.linearised(scaled * widths, factors)
            by_group = by_block[..., None] * signals.sum(together).reshape(blocks, groups)
            residuals.append(residual)
            slopes.append(slope * widths)
            by_errors.append(by_group[..., None] * units)
        by_physical, by_error = (
            _real_and_imaginary(slopes),
            _real_and_imaginary(by_errors).reshape(-1, blocks, errors[0].size),
        )
        observed = (
            _real_and_imaginary(residuals)
            + by_physical @ scaled
            + by_error.reshape(len(by_error), -1) @ errors.ravel()
        )
        if not step:
            noise, least_noise = np.mean(observed**2) * np.array([0.5, _LEAST_NOISE_SHARE]) + 1e-30
        own, common = by_error.reshape(len(by_error), -1), by_error.sum(1)
        spread = variances.repeat(errors[0].size)
        covariance = own * spread @ own.T + _COMMON_VARIANCE * common @ common.T
        inverse = np.linalg.inv(covariance + by_physical @ by_physical.T + noise * np.eye(len(own)))
        pull = inverse @ observed
        apart = (spread * (pull @ own)).reshape(blocks, -1)
        scaled, errors = (
            pull @ by_physical,
            (apart + _COMMON_VARIANCE * pull @ common).reshape(errors.shape),
        )
        # MacKay's rule: a variance is an energy over the number of equations that determine it.
        noise = max(noise * float(pull @ pull) / float(inverse.trace()), least_noise)
        energies = (apart**2).sum(1)
        counts = (spread * (inverse @ own * own).sum(0)).reshape(blocks, -1).sum(1)
        variances = (energies + _POOLING_EQUATIONS * energies.sum() / counts.sum()) / (
            counts + _POOLING_EQUATIONS
        )

    # What a profile may be expected to miss at a new place.
    missed = noise + variances * (own**2).sum() / len(own)
    weights = np.sqrt(1 / missed / np.mean(1 / missed)).tolist()
    factors = (1 + (errors @ units).reshape(shape) + 0j).tolist()
    return replace(
        _with_physical(current, mounting, scaled * widths),
        profiles=tuple(
            ProfileFactors(profile_checksum(profile), tuple(map(tuple, own)), weight)
            for profile, own, weight in zip(nominal, factors, weights, strict=True)
        ),
    )
