"""Telling the part of a signal that follows the profile from the static part.

Each profile p is measured together with its opposite -p, which a surface of any number of phase
bits can set. For ``y(p) = static + h(p)`` with h linear in p,

    h(p) = (y(p) - y(-p)) / 2        static = (y(p) + y(-p)) / 2

What a real element reflects in both states alike counts as static. The two slots of a pair are
neighbours, so a slow drift of the static part cancels.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Complex, Real

# A power counts as seen if it exceeds the noise by this many of the noise's standard deviations.
_SEEN_SIGMAS = 4.0


def paired(profiles: Complex) -> Complex:
    """From (pairs, rows, columns) to twice as many slots, in the signs + - - + + - and so on."""
    signs = np.resize([1, -1, -1, 1], 2 * len(profiles))
    # Adding 0 turns -0.0 into 0.0, so that equal profiles have equal bytes.
    return np.repeat(profiles, 2, axis=0) * signs[:, None, None] + 0.0


@dataclass(frozen=True, eq=False)
class Separated:
    """The two parts of a capture of `paired` profiles.

    Attributes:
        following: (pairs, subcarriers, antennas), what follows each profile.
        static: (subcarriers, antennas), the mean over the pairs.
        noise_power: per sample of `following`.
    """

    following: Complex
    static: Complex
    noise_power: float

    def powers(self) -> Real:
        """(pairs,), the mean power of `following` with its noise."""
        powers: Real = np.mean(abs(self.following) ** 2, axis=(1, 2))
        return powers

    def following_power(self, pairs: slice = slice(None)) -> float | None:
        """The mean over these pairs, less the noise; None if it does not stand out from that."""
        return self._above(self.following[pairs], self.noise_power)

    def static_power(self) -> float | None:
        """Less the noise; None if it does not stand out from that."""
        return self._above(self.static, self.noise_power / len(self.following))

    def _above(self, samples: Complex, noise_power: float) -> float | None:
        # The mean of n noise powers deviates by 1 / sqrt(n), and the noise's estimate does too.
        noise_samples = (len(self.following) - 1) * self.static.size / 2
        deviation = noise_power * math.sqrt(1 / samples.size + 1 / noise_samples)
        excess = mean_power(samples) - noise_power
        return excess if excess > _SEEN_SIGMAS * deviation else None


def separated(snapshots: Complex) -> Separated:
    """Split `snapshots` (slots, subcarriers, antennas) of two or more `paired` profiles."""
    first, second = snapshots[0::2], snapshots[1::2]
    signs = np.resize([1, -1], len(first))[:, None, None]
    sums = (first + second) / 2
    # Only noise makes one pair's sum differ from the next one's. The median passes over the few
    # strong beams of a sweep, of which imperfect states leave a trace in the sum.
    steps = np.mean(abs(np.diff(sums, axis=0)) ** 2, axis=(1, 2))
    return Separated(signs * (first - second) / 2, sums.mean(0), float(np.median(steps)) / 2)


def mean_power(samples: Complex) -> float:
    return float(np.mean(abs(samples) ** 2))


def decibels(power: float | None, reference: float | None = 1.0) -> float | None:
    """10 log10 of the ratio; None if either power is unknown or zero."""
    return 10 * math.log10(power / reference) if power and reference else None
