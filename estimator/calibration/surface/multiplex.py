"""Measuring every element at once with Hadamard profiles.

A slot under the signs s_e (+1 for the 0 degree state, -1 for that at 180) receives

    y = static + sum over elements e of s_e g_e,        g_e = h_e (R_e(0) - R_e(180)) / 2

where h_e is the channel by way of element e and R_e its reflection coefficient. Each row of a
Hadamard matrix is followed by its negative. Half their difference is free of the static part, even
if that drifts, and the rows' orthogonality gives each g_e the energy of all slots. Half their sum
is the static part, so the change from one sum to the next shows the noise.

The sums also show a room that changes, free of the surface. What turns them steadily is a frequency
offset, and is turned back. What is slow in them, in the span of `model.changing`, is interpolated
to each slot and taken out. What is left of a shadow's edge or of phase noise has few delays, and
those are weighed down to the noise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from estimator.geometry import Complex, Real
from estimator.model.changing import slot_steps, slow_vectors
from estimator.model.motion import Timing
from estimator.model.observation import energy_of
from estimator.solve.chance import RARE_SIGMAS

# With fewer pairs, the noise would be known to worse than about 15%.
_LEAST_PAIRS = 64
# Noise is taken as at least this share of the signal's power (-100 dB), so that a noiseless twin
# divides by no zero. A margin, not critical.
_LEAST_NOISE = 1e-10
# Components that are kept. In ray-traced rooms the rest is over 20 dB down. A cap on the work.
_MOST_COMPONENTS = 12
# Of the largest squared singular value that noise alone makes: its scatter is a few percent.
_NOISE_EDGE_MARGIN = 1.5
# The sums show up to a quarter of a cycle a slot. The slow span ends at this many, to spare some of
# them for the noise, and holds its band down to this share of its power.
_SLOW_CYCLES, _LEAST_SHARE = 0.2, 1e-7
# It is fitted to so many slots at a time, since it takes the eigenvectors of their square.
_SLOW_SLOTS = 512
# A change is taken out if the sums' noise seems this many times stronger with it, which is 3 dB.
_HARMFUL_RATIO = 2.0
# The largest singular value of white noise is at most 2.5 times the median one, in a square matrix.
_STRONG_RATIO = 3.0
# Slow vectors that the sums show this much more weakly than the others would only add noise.
_LEAST_SHOWN = 0.03


@dataclass(frozen=True, eq=False)
class Responses:
    """What a measurement shows. The last two axes of each array are (subcarriers, BS antennas).

    Attributes:
        elements: (elements, ...), g_e, in the order of the profiles' entries.
        noise: (count, ...), samples of the noise in one g_e.
        static: what ignores the profile. It has as much noise as one g_e.
        changes: words for what changed during the measurement, and was taken out.
    """

    elements: Complex
    noise: Complex
    static: Complex
    changes: tuple[str, ...] = ()

    @property
    def noise_power(self) -> float:
        """Of one value in `elements`."""
        floor = _LEAST_NOISE * np.mean(abs(self.elements) ** 2)
        return float(np.mean(abs(self.noise) ** 2) + floor + 1e-300)

    def components(self) -> tuple[Complex, Complex, Real]:
        """The few combinations of subcarriers and antennas in which the elements exceed the noise.

        Returns:
            Each element's part in them (elements, components), the orthonormal combinations
            (components, subcarriers times antennas), and each one's noise power (components,).
        """
        flat = self.elements.reshape(len(self.elements), -1)
        left, strengths, basis = np.linalg.svd(flat, full_matrices=False)
        left, strengths = left[:, :_MOST_COMPONENTS], strengths[:_MOST_COMPONENTS]
        basis = basis[:_MOST_COMPONENTS]
        # Phase noise on a strong static path is not white, so each component's is measured too.
        noise = np.mean(abs(self.noise.reshape(len(self.noise), -1) @ basis.conj().T) ** 2, axis=0)
        noise = np.maximum(noise, self.noise_power)
        white_edge = self.noise_power * (np.sqrt(flat.shape).sum() + 1) ** 2
        own_edge = noise * (np.sqrt(len(flat)) + 2) ** 2
        kept = strengths**2 > _NOISE_EDGE_MARGIN * np.maximum(white_edge, own_edge)
        return (left * strengths)[:, kept], basis[kept], noise[kept]


class Multiplex:
    """The profiles for a surface of `elements`, and their decoding.

    Each element's sign is flipped at random and the rows are shuffled. Plain Hadamard rows form
    beams, which could overdrive the receiver, and would gather a drift on a few elements.

    Args:
        elements: how many the surface has.
        random: draws the flips and the order.
    """

    def __init__(self, elements: int, random: np.random.Generator) -> None:
        bits = (max(elements, _LEAST_PAIRS) - 1).bit_length()
        # The matrix is the Kronecker product of these two, and is never formed.
        self._outer, self._inner = hadamard(1 << bits // 2), hadamard(1 << bits - bits // 2)
        self._flips = random.choice([-1.0, 1.0], elements)
        self._rows = random.permutation(1 << bits)
        self.slots = 2 << bits

    def signs(self) -> Iterator[Real]:
        """Each slot's +1 or -1 for every element, (elements,)."""
        for row in self._rows:
            outer, inner = divmod(row, len(self._inner))
            signs = np.kron(self._outer[outer], self._inner[inner])[: len(self._flips)]
            yield from (signs * self._flips, -signs * self._flips)

    def decode(self, snapshots: Complex, times_s: Real | None = None) -> Responses:
        """From `snapshots` (slots, subcarriers, BS antennas), taken in the order of `signs`.

        Args:
            times_s: (slots,), from any origin; by default they are evenly spaced.
        """
        pairs, shape = len(self._rows), snapshots.shape[1:]
        steps = slot_steps(Timing.of(times_s, 0.0, self.slots), self.slots)
        steady, noise, static, seen = _steadied(snapshots.reshape(self.slots, -1), steps)
        changes = ((steady[::2] - steady[1::2]) / 2)[np.argsort(self._rows)]
        grid = self._inner @ changes.reshape(len(self._outer), len(self._inner), -1)
        elements = (self._outer @ grid.reshape(len(grid), -1)).reshape(pairs, *shape) / pairs
        return Responses(
            elements[: len(self._flips)] * self._flips[:, None, None],
            noise.reshape(-1, *shape) / np.sqrt(pairs),
            static.reshape(shape),
            seen,
        )


def _sums(values: NDArray[Any]) -> NDArray[Any]:
    return (values[::2] + values[1::2]) / 2


def _steadied(samples: Complex, steps: Real) -> tuple[Complex, Complex, Complex, tuple[str, ...]]:
    """`samples` (slots, channels) without the room's changes; samples of the noise in a pair's half
    difference; the static part; and words for the changes."""
    seen = []
    if (turned := _turned_back(samples, steps)) is not None:
        samples = turned
        seen.append("a frequency offset")
    static, noise = samples.mean(0), np.diff(_sums(samples), axis=0) / np.sqrt(2)
    count = -(-len(steps) // _SLOW_SLOTS)
    parts = map(_without_slow, np.split(samples - static, count), np.split(steps, count))
    fast, left = map(np.concatenate, zip(*parts, strict=True))
    # Few values may understate the noise by chance.
    ratio = _HARMFUL_RATIO + RARE_SIGMAS**2 / max(left.size, 1)
    if np.var(_sums(samples), 0).mean() * left.size > ratio * energy_of(left):
        samples, noise = fast, left
        seen.append("slow changes, as from someone walking")
    _, strengths, delays = np.linalg.svd(noise, full_matrices=False)
    usual = max(float(np.median(strengths)), math.sqrt(_LEAST_NOISE * np.var(samples, 0).mean()))
    if (is_strong := strengths > _STRONG_RATIO * usual).any():
        delays, cut = delays[is_strong], 1 - usual / strengths[is_strong]
        samples, noise = (x - (x @ delays.conj().T * cut) @ delays for x in (samples, noise))
        seen.append("quick changes, as from phase noise or a shadow")
    return samples, noise, static, tuple(seen)


def _turned_back(samples: Complex, steps: Real) -> Complex | None:
    """`samples` without a steady turn of their sums; None unless that is most of their change."""
    sums = _sums(samples)
    phases = np.unwrap(np.angle(sums @ sums[len(sums) // 2].conj()))
    slope = np.polyfit(_sums(steps), phases, 1)[0]
    turned = samples * np.exp(-1j * slope * (steps - steps.mean()))[:, None]
    before, after = (energy_of(x - x.mean(0)) for x in (sums, _sums(turned)))
    return turned if before > _HARMFUL_RATIO * after else None


def _without_slow(samples: Complex, steps: Real) -> tuple[Complex, Complex]:
    """`samples` less the slow span as fitted to their sums, and what the sums have beside it."""
    slow = np.c_[
        np.full(len(steps), len(steps) ** -0.5), slow_vectors(_SLOW_CYCLES * steps, _LEAST_SHARE)
    ]
    sums, paired, rank = _sums(samples), _sums(slow), slow.shape[1]
    fitted = np.linalg.pinv(paired, _LEAST_SHOWN)
    beside = np.linalg.svd(paired)[0][:, rank:]
    return samples - slow @ (fitted @ sums), beside.T @ sums
