"""The noise power, and how far a fit's residual exceeds it.

The misfit is read at each path as three levels: over the slots, the profiles and the frequencies.
Where one exceeds the noise by more than chance, the highest replaces the noise power for that path,
which widens its standard deviations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from estimator.factors.coherent import NOISE_FLOOR, SAMPLES_PER_PATH, Fit
from estimator.geometry import Complex, Mask, Real
from estimator.model.observation import Observation, powers_of
from estimator.model.rays import PLANE
from estimator.model.signal import SignalModel
from estimator.solve.chance import RARE_SIGMAS, gamma_quantile
from estimator.solve.linalg import invert, solve

# Two readings of the noise disagree beyond this. It is above `RARE_SIGMAS`, since a median
# scatters a quarter more than the mean for which the quantiles hold.
_DISAGREEMENT_SIGMAS = 5.0
# The highest of several levels overstates a misfit, so odds are held to this power of the usual:
# 1000 to 1 becomes about 180 to 1. Set by judgement.
_MISFIT_ODDS_EXPONENT = 0.75
# A path's rates take up part of the reflections that were not fitted, which then leave less misfit
# than they do harm. In ray-traced and in mirrored rooms, errors were so many times those stated.
_RATES_WIDENING = 1.6


class PowerLevel(NamedTuple):
    """The residual's mean `power` per sample, over `freedom` complex dimensions."""

    power: float
    freedom: float


class PathMisfit(NamedTuple):
    """The residual around one path, where it is above the noise; otherwise None.

    Attributes:
        by_slot: at its delay, as phase noise or errors at the MS leave it.
        by_block: at its delay and departure, as errors of the elements or a wrong lobe leave it.
        by_tone: at its angles, as an error in the response over frequency leaves it.
    """

    by_slot: PowerLevel | None
    by_block: PowerLevel | None
    by_tone: PowerLevel | None


@dataclass(frozen=True, eq=False)
class Residual:
    """What a fit leaves unexplained, in the units of the unit-energy observation.

    Attributes:
        noise: per sample, free of misfit as far as the data allow.
        overall: over all samples, if that is above the noise by more than chance.
        misfits: for each path.
        variance_scale: the square of the calibration's `deviation_scale`. Errors at known points
            showed that the likelihood is too sure of itself by this factor.
        widening: a further factor on every standard deviation.
        further_errors: (flattened rays, any), independent errors of one standard deviation each,
            which the curvature of the cost does not show.
    """

    fit: Fit
    noise: PowerLevel
    overall: PowerLevel | None
    misfits: tuple[PathMisfit, ...]
    variance_scale: float = 1.0
    widening: float = 1.0
    further_errors: Real | None = None

    @property
    def noise_power(self) -> float:
        """Per sample, free of misfit."""
        return self.noise.power

    @property
    def is_noise(self) -> bool:
        """Whether the paths explain everything else."""
        return self.overall is None and not any(map(any, self.misfits))

    def level_at(self, path: int) -> PowerLevel:
        """The highest level that bears on a path. It takes the noise's place for that path."""
        return max(filter(None, (self.overall, *self.misfits[path])), default=self.noise)

    @cached_property
    def powers(self) -> Real:
        """The power of `level_at` for each path, (paths,)."""
        return np.array([self.level_at(q).power for q in range(len(self.misfits))])

    @cached_property
    def information(self) -> Real:
        """The Fisher information of the flattened rays, with each path under its own level.

        Entry (i, j) is ``2 normal_matrix[i, j] / sqrt(N_i N_j)``, where N is `variance_scale`
        times the `powers` of their paths. `further_errors` E then add ``E E^T`` to its inverse.
        """
        scale = np.sqrt(2 / self.variance_scale / self.powers)[None].repeat(len(self.fit.rays), 0)
        scale /= self.widening
        information = self.fit.normal_matrix * scale.ravel() * scale.reshape(-1, 1)
        if (errors := self.further_errors) is None:
            return information
        shared = information @ errors
        return information - shared @ solve(np.eye(errors.shape[1]) + errors.T @ shared, shared.T)

    @cached_property
    def covariance(self) -> tuple[Real, Mask]:
        """Its inverse, and for each coordinate whether it is determined."""
        return invert(self.information)

    def unexplained(self, path: int, among: Sequence[int] = ()) -> float:
        """What is missed at a path's delay or angles, as a share of the signal of that path, or of
        all those `among` which it is."""
        levels = filter(None, self.misfits[path])
        missed = max(((power - self.noise_power) * count for power, count in levels), default=0.0)
        return missed / (missed + sum(map(self.fit.energies.item, among or [path])) + 1e-300)

    def margin(self, path: int, nats: float) -> float:
        """By how much the cost is higher if another place for a path is `nats` less likely.

        Under noise of power N that is ``nats N``. A misfit's level N is read from F dimensions, so
        the likelihood goes as the cost to the power -F, which gives ``N F (exp(nats / F) - 1)``.
        """
        power, freedom = level = self.level_at(path)
        nats *= self.variance_scale
        if level is self.noise:
            return nats * power
        # The misfit's own level is uncertain, since it fills few dimensions.
        nats *= _MISFIT_ODDS_EXPONENT
        return power * freedom * math.expm1(nats / max(freedom, nats))


def _energies(values: Complex) -> Real:
    """Of each row."""
    return powers_of(values).sum(1)


def _overlaps(parts: Complex) -> list[float]:
    """For each row, the sum of its squared correlations with all rows, itself included."""
    products = abs(parts.conj() @ parts.T) ** 2
    energies = np.sqrt(products.diagonal()) + 1e-150
    return (products @ (1 / energies) / energies).tolist()


def assess_residual(model: SignalModel, observation: Observation, fit: Fit) -> Residual:
    """Split a fit's residual into noise and misfit.

    A wrong lobe or a wrong model leaves its residual around the paths, while noise fills all
    delays alike. So the floor is read where no path is, and the misfit where the paths are. With
    several BS antennas, the other directions give the floor more precisely. A level counts as
    misfit if noise alone would reach it at `FALSE_DOUBT_RATE`.
    """
    residual = fit.residual[: model.frame.slots]
    slots, subcarriers = model.setting.slots, residual.shape[1]
    freedom = max(model.size - SAMPLES_PER_PATH * fit.count, 1)
    noise = overall = fit.residual_energy / freedom
    known = model.size
    if has_free_delays := subcarriers >= 4 * fit.count:
        # In place, since a large capture's copies cost more than its transform.
        parts = np.ascontiguousarray(fft.fft(residual), complex).view(float)
        by_delay = np.square(parts, out=parts).sum(0).reshape(-1, 2).sum(1)
        spectrum = np.sort(by_delay) / (slots * subcarriers)
        median = float(spectrum[subcarriers // 2]) / gamma_quantile(slots, 0.0)
        if overall > median * gamma_quantile(freedom, _DISAGREEMENT_SIGMAS / 2):
            noise, known = median, model.size // 2
    off_beam = observation.off_beam_noise
    if off_beam is not None and off_beam < noise * gamma_quantile(known, _DISAGREEMENT_SIGMAS):
        noise = off_beam
    noise = max(noise, NOISE_FLOOR)

    def level(energy: float, count: float) -> PowerLevel | None:
        rare = gamma_quantile(1 / (1 / count + 1 / known), RARE_SIGMAS)
        return PowerLevel(energy / count, count) if energy > noise * count * rare else None

    slot_parts, subcarrier_parts = fit.outer_products()
    conjugate = slot_parts.conj()
    at_delay = subcarrier_parts.conj() @ residual.T
    by_block = model.block_sums(conjugate * slot_parts).real + 1e-300
    energies = zip(
        (_energies(at_delay) / subcarriers).tolist(),
        (
            (abs(model.block_sums(conjugate * at_delay)) ** 2 / by_block).sum(1) / subcarriers
        ).tolist(),
        (_energies(conjugate @ residual) / by_block.sum(1)).tolist(),
        strict=True,
    )
    # Each path takes up one dimension for its gain and half of one for each other unknown, of the
    # residual around every path with which it shares its delay, or its angles.
    seen, blocks = model.observable[1:].tolist(), min(by_block.shape[1], slots)
    rates = int(model.observable[model.coordinates :].sum())
    at_slot = 1 + (sum(seen[: min(PLANE, model.coordinates - 1)]) + rates) / 2
    at_block = 1 + (sum(seen[:2]) + rates) / 2

    def left(dimensions: int, taken: float) -> float:
        return max(dimensions - taken, dimensions / 4, 1.0)

    misfits = tuple(
        PathMisfit(
            level(over_slots, left(slots, at_slot * same_delay)),
            level(over_blocks, left(blocks, at_block * same_delay)),
            level(over_tones, left(subcarriers, 1.5 * same_angles)),
        )
        for (over_slots, over_blocks, over_tones), same_delay, same_angles in zip(
            energies, _overlaps(subcarrier_parts), _overlaps(slot_parts), strict=True
        )
    )
    variance_scale = model.setting.calibration.deviation_scale**2
    whole = level(fit.residual_energy, freedom)
    may_hold_paths = whole is not None or not has_free_delays
    widening = _RATES_WIDENING if may_hold_paths and model.motion else 1.0
    return Residual(fit, PowerLevel(noise, freedom), whole, misfits, variance_scale, widening)
