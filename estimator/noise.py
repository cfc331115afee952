"""The noise power, and how far a fit's residual exceeds it."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.fit import Fit
from estimator.model import Observation

# Rounding limits a fit's cost to about this share of the energy; noise-free data stop there.
NOISE_FLOOR = 1e-12
# Normal deviates: one-sided tails of about 1e-5 and 3e-7.
RARE_DEVIATE = 4.3
_DISAGREEMENT_DEVIATE = 5.0


@dataclass(frozen=True, slots=True)
class Residual:
    """What a fit leaves unexplained, in the units of the unit-energy observation.

    Attributes:
        noise_power: per sample, free of misfit as far as the data allow.
        misfit: how many times the noise the residual is, where that is more than chance;
            otherwise 1.
        unexplained: the share of the signal's energy that the fit misses.
    """

    noise_power: float
    misfit: float
    unexplained: float


def gamma_quantile(shape: float, deviate: float) -> float:
    """The mean of `shape` unit exponentials at a normal deviate (Wilson and Hilferty)."""
    return max(1 - 1 / (9 * shape) + deviate / (3 * math.sqrt(shape)), 0.0) ** 3


def assess(observation: Observation, fit: Fit) -> Residual:
    """Split a fit's residual into noise and misfit.

    A wrong lobe or a wrong element model leaves its residual at the paths' own delays, while
    noise fills all delays alike. So the floor is read where no path is, and the misfit where
    the paths are. With several BS antennas, the other directions give the floor more precisely.
    """
    residual = observation.samples - fit.signal()
    slots, subcarriers = residual.shape
    freedom = max(residual.size - 3 * fit.count, 1)
    noise = overall = fit.cost / freedom
    at_paths = (np.abs(residual @ fit.subcarrier_parts.conj().T) ** 2).sum(0) / subcarriers
    path_freedom = max(slots - 2.5, 0.5)
    worst = float(at_paths.max()) / path_freedom

    known = residual.size
    if subcarriers >= 4 * fit.count:
        spectrum = np.sort((np.abs(np.fft.fft(residual)) ** 2).sum(0)) / residual.size
        median = float(spectrum[subcarriers // 2]) / gamma_quantile(slots, 0.0)
        if overall > median * gamma_quantile(freedom, _DISAGREEMENT_DEVIATE / 2):
            noise, known = median, residual.size // 2
    off_beam = observation.off_beam_noise
    if off_beam is not None and off_beam < noise * gamma_quantile(known, _DISAGREEMENT_DEVIATE):
        noise = off_beam
    noise = max(noise, NOISE_FLOOR)

    excesses = (
        power / noise
        for power, count in ((worst, path_freedom), (overall, freedom))
        if power > noise * gamma_quantile(1 / (1 / count + 1 / known), RARE_DEVIATE)
    )
    unexplained = max(fit.cost - freedom * noise, 0.0) / max(1 - residual.size * noise, 1e-9)
    return Residual(noise, max(excesses, default=1.0), min(unexplained, 1.0))
