"""Keyed random numbers that are the same bits everywhere.

NumPy promises that `SeedSequence` and PCG64's raw integers never change; it makes no such
promise for `Generator`'s distributions, so they are built here from the integers.
"""

from enum import IntEnum

import numpy as np

from estimator.geometry import Complex, Real
from sim import exact

# Temporaries of this many values stay in the processor's cache.
_BATCH = 4096


class Purpose(IntEnum):
    """What a stream is for. The numbers are part of every seeded result: only add to them."""

    PILOTS = 0
    PROFILES = 1
    GAINS = 2
    NOISE = 3
    CLOCK = 4
    PHASE_NOISE = 5
    PHASE_WALK = 6
    DEAD_ELEMENTS = 7
    CHANNELS = 8
    CLUTTER = 9


class Stream:
    """The sequence that belongs to a seed, a purpose and an index (a capture's or a frame's)."""

    def __init__(self, seed: int, purpose: Purpose, index: int) -> None:
        key = np.random.SeedSequence(int(seed), spawn_key=(int(purpose), int(index)))
        self._bits = np.random.PCG64(key)

    def uniform(self, count: int) -> Real:
        """The next values in [0, 1), each a multiple of 2 ** -53."""
        integers = self._bits.random_raw(count) >> np.uint64(11)
        return integers.view(np.int64).astype(np.float64) * (1 / (1 << 53))

    def normal(self, count: int, power: float = 1.0) -> Complex:
        """The next circular complex Gaussian values of that mean power (Box-Muller)."""
        values = np.empty(count, dtype=np.complex128)
        for start in range(0, count, _BATCH):
            pairs = self.uniform(2 * min(_BATCH, count - start))
            radius = np.sqrt(exact.log(1.0 - pairs[::2]) * -power)
            values[start : start + _BATCH] = exact.scale(exact.phasor(pairs[1::2]), radius)
        return values

    def gaussian(self, count: int) -> Real:
        """The next real Gaussian values of unit variance. They use up as much as `normal`."""
        return self.normal(count, 2.0).real.copy()

    def skip_normal(self, count: int) -> None:
        """Move on as `normal(count)` would, without the work."""
        self._bits.advance(2 * int(count))
