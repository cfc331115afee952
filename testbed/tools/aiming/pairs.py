"""Telling the part of a signal that follows the profile from the static part.

Each profile p is measured together with its opposite -p, which a surface of any number of phase
bits can set. For ``y(p) = static + h(p)`` with h linear in p,

    h(p) = (y(p) - y(-p)) / 2        static = (y(p) + y(-p)) / 2

What a real element reflects in both states alike counts as static. The two slots of a pair are
neighbours, so a slow drift of the static part cancels.

From power alone, the mean power of a pair has no cross term:

    (|y(p)|^2 + |y(-p)|^2) / 2 = |static|^2 + |h(p)|^2

Under random profiles |h|^2 is exponentially distributed, with a mean R. The least of n such pairs
then lies R / n above |static|^2 on average, which gives the static power. It is known only to
about R / n, or to the noise's share in a pair if that is more, and weaker parts are lost.
"""

import math

import numpy as np

from estimator.geometry import Complex, Real

# The power under one random profile is exponentially distributed, so the mean of 32 has a standard
# deviation of 0.75 dB. From power alone, they find the static power to 15 dB below that mean.
RANDOM_PAIRS = 32
# Two pairs are the least that show the noise, and end on the beam itself, not on its opposite.
BEAM_PAIRS = 2


def paired(profiles: Complex) -> Complex:
    """From (pairs, rows, columns) to twice as many slots, in the signs + - - + + - and so on."""
    signs = np.resize([1, -1, -1, 1], 2 * len(profiles))
    # Adding 0 turns -0.0 into 0.0, so that equal profiles have equal bytes.
    return np.repeat(profiles, 2, axis=0) * signs[:, None, None] + 0.0


class CoherentParts:
    """The two parts of `samples` (slots, subcarriers, antennas) of two or more `paired` profiles.

    Attributes:
        following: (pairs, subcarriers, antennas), what follows each profile.
        static: (subcarriers, antennas), the mean over the pairs.
        noise_power, static_noise: per sample of `following`, and of `static`.
        sample_noise: per sample as measured.
    """

    RANDOM_PASSES = 1
    NEEDS_RANDOM = False
    # A power counts as seen if it exceeds the noise by this many of the noise's sigmas.
    _SEEN_SIGMAS = 4.0

    def __init__(self, samples: Complex, random: slice = slice(0)) -> None:
        first, second = samples[0::2], samples[1::2]
        sums = (first + second) / 2
        self.following = np.resize([1, -1], len(first))[:, None, None] * (first - second) / 2
        self.static: Complex = sums.mean(0)
        # Only noise makes one pair's sum differ from the next one's. The median passes over the few
        # strong beams of a sweep, of which imperfect states leave a trace in the sum.
        steps = np.mean(abs(np.diff(sums, axis=0)) ** 2, axis=(1, 2))
        self.sample_noise = float(np.median(steps))
        self.noise_power = self.sample_noise / 2
        self.static_noise = self.noise_power / len(first)

    def powers(self) -> Real:
        """(pairs,), the mean power of `following` with its noise."""
        powers: Real = np.mean(abs(self.following) ** 2, axis=(1, 2))
        return powers

    def following_power(self, pairs: slice = slice(None)) -> float | None:
        """The mean over these pairs, less the noise; None if it does not stand out from that."""
        return self._above(self.following[pairs], self.noise_power)

    def static_power(self) -> float | None:
        return self._above(self.static, self.static_noise)

    def _above(self, samples: Complex, noise_power: float) -> float | None:
        # The mean of n noise powers has a relative sigma of 1 / sqrt(n), as has their estimate.
        noise_samples = (len(self.following) - 1) * self.static.size / 2
        std = noise_power * math.sqrt(1 / samples.size + 1 / noise_samples)
        excess = mean_power(samples) - noise_power
        return excess if excess > self._SEEN_SIGMAS * std else None


class PowerParts:
    """The same from magnitudes, as means over subcarriers and antennas.

    Args:
        random: the pairs that hold an even number of random profiles, and then the same again.

    Attributes:
        noise_power, static_noise: the uncertainty of either part, where that is weak.
    """

    RANDOM_PASSES = 2  # whose differences show the noise
    NEEDS_RANDOM = True
    # A part counts as seen if it is this many times the static power's uncertainty. Noise alone
    # makes the least pair about 1.4 of those too low.
    _SEEN_SIGMAS = 3.0

    def __init__(self, samples: Complex, random: slice) -> None:
        slots = (abs(samples) ** 2).reshape(len(samples) // 2, 2, -1)
        self._pair_powers: Real = slots.mean(axis=(1, 2))
        first, again = np.split(slots[random], 2)
        # A magnitude well above the noise varies by half the noise power, a difference by all.
        self.sample_noise = float(np.mean((np.sqrt(first) - np.sqrt(again)) ** 2))
        pairs, count = ((first + again) / 2).mean(axis=1), len(first)
        least = pairs.min(axis=0)
        following = (pairs.mean(axis=0) - least) * count / (count - 1)
        self._static = max(float(np.mean(least - following / count)), 0.0)  # with the noise's
        # The noise beats with the static part: a pair's power P varies by P times the noise power.
        beat = math.sqrt(max(self._static, self.sample_noise) * self.sample_noise)
        self.noise_power = self.static_noise = math.hypot(float(following.mean()) / count, beat)

    def powers(self) -> Real:
        """(pairs,), what follows each profile, cut off at its uncertainty."""
        return np.maximum(self._pair_powers - self._static, self.noise_power)

    def following_power(self, pairs: slice = slice(None)) -> float | None:
        return self._seen(float(self._pair_powers[pairs].mean()) - self._static)

    def static_power(self) -> float | None:
        return self._seen(self._static - self.sample_noise)

    def _seen(self, power: float) -> float | None:
        return power if power > self._SEEN_SIGMAS * self.noise_power else None


def mean_power(samples: Complex) -> float:
    return float(np.mean(abs(samples) ** 2))


def decibels(power: float | None, reference: float | None = 1.0) -> float | None:
    """10 log10 of the ratio; None if either power is unknown or zero."""
    return 10 * math.log10(power / reference) if power and reference else None
