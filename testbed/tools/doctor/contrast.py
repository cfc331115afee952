"""Whether snapshots differ more between profiles than between repeats of one profile.

This is a one-way analysis of variance, judged by permutation. If the profile does nothing, every
relabelling of snapshots that were taken in shuffled order is as likely as the real one. So the
p-value holds under drift, a strong static path, and noise of any colour or distribution.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.bench import Complex, Real

# The least p-value is 1 / (PERMUTATIONS + 1), a fifth of the significance level.
PERMUTATIONS = 4999
# How often a surface that does nothing may pass by chance.
SIGNIFICANCE = 0.001


@dataclass(frozen=True)
class Contrast:
    """`ratio` is the power that changes with the profile over the variance between repeats."""

    ratio: float
    p_value: float

    @property
    def is_significant(self) -> bool:
        return self.p_value <= SIGNIFICANCE

    @property
    def ratio_db(self) -> float:
        return 10 * math.log10(self.ratio) if self.ratio > 0 else -math.inf


def gram(samples: Complex) -> Real:
    """From (slots, subcarriers, antennas), each antenna's centred inner products (slots, slots)."""
    # Taking the first away beforehand leaves exact zeros where nothing changes.
    shifted = samples - samples[0]
    centred = (shifted - shifted.mean(axis=0)).transpose(2, 0, 1)
    return (centred @ centred.conj().transpose(0, 2, 1)).real


def contrast(grams: Real, labels: NDArray[np.intp], random: np.random.Generator) -> list[Contrast]:
    """One for each of `grams` (tests, slots, slots). Each label from 0 up comes equally often."""
    slots, groups = len(labels), int(labels.max()) + 1
    repeats = slots // groups
    shuffled = random.permuted(np.tile(labels, (PERMUTATIONS, 1)), axis=1)
    orders = np.vstack([labels, shuffled])
    together = (orders[:, :, None] == orders[:, None, :]).reshape(len(orders), -1) / repeats
    contrasts = []
    for products in grams:
        total = float(np.trace(products))
        between = together @ products.ravel()
        rounding = 1e-12 * total
        p_value = float(np.mean(between >= between[0] - rounding))
        within = (total - between[0]) / (slots - groups)
        change = max(between[0] / (groups - 1) - within, 0.0) / repeats
        ratio = change / within if within > rounding else math.inf if total else 0.0
        contrasts.append(Contrast(float(ratio), p_value))
    return contrasts
