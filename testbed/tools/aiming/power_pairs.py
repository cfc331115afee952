"""Telling the part that follows the profile from the static part, from power alone.

For ``y(p) = static + h(p)``, the mean power of a profile and its opposite has no cross term:

    (|y(p)|^2 + |y(-p)|^2) / 2 = |static|^2 + |h(p)|^2

Under random profiles |h|^2 is exponentially distributed, with a mean R. The least of n such pairs
then lies R / n above |static|^2 on average, which gives the static power. It is known only to
about R / n, or to the noise's share in a pair if that is more, and weaker parts are lost.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.geometry import Complex, Real

# A part counts as seen if it is this many times the static power's uncertainty. Noise alone makes
# the least pair about 1.4 of those too low.
_SEEN_DEVIATIONS = 3.0


def twice(profiles: Complex) -> Complex:
    """Random `profiles` and the same again, whose differences show the noise."""
    return np.concatenate([profiles, profiles])


@dataclass(frozen=True, eq=False)
class SeparatedPower:
    """The two parts of a capture of `paired` profiles, as means over subcarriers and antennas.

    Attributes:
        pair_powers: (pairs,), each pair's mean power.
        static: the static part's power, with the noise's.
        sample_noise: the noise power in one sample.
        noise_power: the uncertainty of a pair's power less `static`, where that is weak.
    """

    pair_powers: Real
    static: float
    sample_noise: float
    noise_power: float

    def powers(self) -> Real:
        """(pairs,), what follows each profile, cut off at its uncertainty."""
        return np.maximum(self.pair_powers - self.static, self.noise_power)

    def following_power(self, pairs: slice = slice(None)) -> float | None:
        """The mean over these pairs; None if it does not stand out."""
        return self._seen(float(self.pair_powers[pairs].mean()) - self.static)

    def static_power(self) -> float | None:
        """Less the noise; None if it does not stand out."""
        return self._seen(self.static - self.sample_noise)

    def _seen(self, power: float) -> float | None:
        return power if power > _SEEN_DEVIATIONS * self.noise_power else None


def separated_power(magnitudes: Complex, random: slice) -> SeparatedPower:
    """Split `magnitudes` (slots, subcarriers, antennas) of `paired` profiles.

    Args:
        random: the pairs that hold an even number of random profiles `twice`.
    """
    slots = (abs(magnitudes) ** 2).reshape(len(magnitudes) // 2, 2, -1)
    first, again = np.split(slots[random], 2)
    # A magnitude well above the noise varies by half the noise power, so a difference by all of it.
    sample_noise = float(np.mean((np.sqrt(first) - np.sqrt(again)) ** 2))
    pairs, count = ((first + again) / 2).mean(axis=1), len(first)
    least = pairs.min(axis=0)
    following = (pairs.mean(axis=0) - least) * count / (count - 1)
    static = max(float(np.mean(least - following / count)), 0.0)
    # The noise beats with the static part: a pair's power P varies by P times the noise power.
    beat = math.sqrt(max(static, sample_noise) * sample_noise)
    uncertainty = math.hypot(float(following.mean()) / count, beat)
    return SeparatedPower(slots.mean(axis=(1, 2)), static, sample_noise, uncertainty)
