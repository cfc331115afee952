"""Readings of power in a room that changes.

Phase noise and a frequency offset turn all paths alike, so power does not show them. A walker makes
the background's power swing slowly, and a shadow puts a run of slots far from the others' level.
Under random profiles the surface's part is white over the slots, so neither is its doing. A sweep
of beams is slow in itself, and there nothing is taken for a change.
"""

from typing import NamedTuple

import numpy as np

from estimator.geometry import Mask, Real
from estimator.model.changing import ChangingModel, can_follow_changes, slot_steps, slow_vectors
from estimator.model.motion import Timing
from estimator.model.signal import SignalModel
from estimator.search.background import SlowTest
from estimator.solve import Student
from estimator.solve.chance import sigmas_for
from estimator.solve.gains import Projection

# A reading is an outlier from this many robust sigmas on.
OUTLIER_SIGMAS = 4.0
# The median of a normal variable's magnitude, in sigmas.
MEDIAN_SIGMAS = sigmas_for(0.25)
# The slow spans that are tried: their highest frequency, in cycles a slot. The last takes over half
# of the slots. Each holds its band down to this share of its power.
_SPAN_CYCLES, _LEAST_SHARE = (0.0, 0.01, 0.03, 0.06, 0.1, 0.14, 0.18, 0.22, 0.26), 1e-4
# Rounds of weighing the slots by their residuals, after which the weights have settled.
_ROUNDS = 4
# Of readings times a span's rank squared, which each step of a fit costs. A cap on the work.
_MOST_WORK = 1 << 26


class Readings(NamedTuple):
    """What a fit takes.

    Attributes:
        powers: (channels, slots), linear, each channel with a mean of about 1.
        present: of that shape; the others count for nothing.
        slow: (rank, slots), along which each channel's background changes, beyond `powers`.
    """

    powers: Real
    present: Mask
    slow: Real


class PowerChanges:
    """Finds a background that changes, for one frame."""

    def __init__(self, model: SignalModel) -> None:
        slots, self._test = model.frame.slots, None
        if can_follow_changes(slots) and not _forms_beams(model):
            static = np.full((slots, 1), slots**-0.5, complex)
            self._test = SlowTest(ChangingModel(model, static), static)

    def steadied(self, readings: Readings, timing: Timing | None) -> Readings | None:
        """`readings` without their slow part and their shadowed slots; None if they are steady.

        The span is chosen by generalised cross-validation: it leaves the least energy over the
        square of the slots that it spares.
        """
        powers, present, _ = readings
        centred = (powers - powers.mean(1, keepdims=True, where=present)) * present
        if self._test is None or not self._test(centred.T.astype(complex)):
            return None
        steps = slot_steps(timing, powers.shape[1])
        spans = (
            slow_vectors(cycles * steps, _LEAST_SHARE).T
            for cycles in _SPAN_CYCLES
            if powers.size * (2 * cycles * len(steps)) ** 2 <= _MOST_WORK
        )
        return min((_without(readings, each) for each in spans), key=lambda each: each[0])[1]


def _forms_beams(model: SignalModel) -> bool:
    """Whether most profiles favour a direction, so that power follows their order smoothly.

    Of a random profile's n directions, the strongest has about ``ln(n)`` times the mean power.
    """
    patterns = abs(np.fft.fft2(model.profiles)) ** 2
    peaks = patterns.max((1, 2)) / (patterns.mean((1, 2)) + 1e-300)
    return bool(np.median(peaks) > 2 * np.log(patterns[0].size))


def _without(readings: Readings, slow: Real) -> tuple[float, Readings]:
    """The score of one `slow` span, and the readings without it. It is fitted under Student's loss,
    so that it passes a shadow by, whose slots then stand out."""
    powers, present, _ = readings
    basis = np.r_[np.ones((1, powers.shape[1])), slow]
    misses = powers - np.median(powers, 1, keepdims=True)
    for _ in range(_ROUNDS):
        sigmas = np.median(abs(misses), 1, keepdims=True) / MEDIAN_SIGMAS + 1e-12
        # Residuals understate the scatter by the share of the slots that the span has taken.
        sigmas /= 1 - len(slow) / powers.shape[1]
        roots = present * np.sqrt(Student()((misses / sigmas) ** 2)[1])
        parts = Projection(basis * roots[:, None]).gains((roots * powers)[:, None])[:, 0]
        misses = powers - parts @ basis
    kept = present & (abs(misses) < OUTLIER_SIGMAS * sigmas)
    spare = np.maximum(kept.sum(1) - len(basis), 1e-9)
    left = Projection(basis * kept[:, None]).residual((kept * powers)[:, None])[:, 0]
    score = float(((left**2).sum(1) / spare**2).sum())
    steady = np.maximum(1 + left / powers.mean(1, keepdims=True, where=kept), 0)
    return score, Readings(steady, kept, slow)
