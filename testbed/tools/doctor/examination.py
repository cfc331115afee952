"""What the checks share: the open bench, and the measurements that several of them judge."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers import Bench, BenchInfo, Slot, Snapshot
from drivers.bench import Complex, Real, now_s
from estimator import Frame
from estimator.model.changing import slot_steps, slow_vectors
from estimator.model.motion import Timing
from testbed.bench.checked import quantity_of
from testbed.bench.session import Session
from testbed.runs.frames.schedule import antenna_pilot, build_frame

# 24 slots are quick on any bench, and have far more orders than the permutation test draws.
PROFILES, REPEATS = 6, 4
# The least p-value is 1 / (PERMUTATIONS + 1), a fifth of the significance level.
PERMUTATIONS = 4999
# How often a surface that does nothing may pass by chance.
SIGNIFICANCE = 0.001
# In a room that changes, up to this many cycles a slot are taken out, down to this share of their
# power. That leaves half of the slots.
_SLOW_CYCLES, _LEAST_SHARE = 0.17, 1e-5


@dataclass(frozen=True)
class Finding:
    """One check's verdict, with the `values` behind it. Only "failed" fails the examination."""

    check: str
    status: Literal["ok", "warning", "failed", "skipped"]
    message: str
    remedy: str | None = None
    values: dict[str, Any] = field(default_factory=dict)


def listed(items: Sequence[object], most: int, between: str = ", ") -> str:
    """The first few, and a count of the rest."""
    more = f" and {len(items) - most} more" * (len(items) > most)
    return between.join(map(str, items[:most])) + more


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


@dataclass(frozen=True, eq=False)
class Probe:
    """Several profiles, each measured several times in shuffled order, from each MS antenna.

    Attributes:
        clipped: the MS antennas whose signal overdrove the receiver.
        peaks: (BS antennas,), each one's largest magnitude.
        is_steady: False if the profile shows only once the room's changes are taken out.
    """

    overall: Contrast
    bs: list[Contrast]
    ms: list[Contrast]
    clipped: list[int]
    peaks: Real
    is_steady: bool = True


class Examination:
    """A bench under examination. `info` is None until it is open, and again once it has failed.

    `step_s` is the mean time from one slot to the next, once that has been measured.
    """

    def __init__(self, session: Session) -> None:
        self.session, self.setup, self.config = session, session.setup, session.setup.config
        self.info: BenchInfo | None = None
        self.step_s: float | None = None
        self._slots = 0

    def measure(self, bench: Bench, pilot: Complex) -> Snapshot:
        """One slot's amplitudes, under a number of its own, so that a twin gives it fresh noise."""
        self._slots += 1
        snapshot = bench.measure(Slot(0, self._slots - 1, pilot))
        samples = quantity_of(snapshot).amplitudes(snapshot.samples)
        return Snapshot(
            samples, snapshot.flags, now_s() if snapshot.time_s is None else snapshot.time_s
        )

    def frame(self) -> Frame:
        """The config's, on the bench's own frequencies once those are known."""
        frame = build_frame(self.config, self.config.run.seed)
        if self.info is None:
            return frame
        return Frame(frame.pilots, frame.profiles, self.info.frequencies_hz)

    @cached_property
    def probe(self) -> Probe:
        return self.session.call(self._probe)

    def _probe(self, bench: Bench) -> Probe:
        random = np.random.default_rng(self.config.run.seed)
        ris, antennas = self.config.ris, self.config.ms.antennas
        states = 1 << (ris.phase_bits or 16)
        turns = random.integers(states, size=(PROFILES, ris.rows, ris.columns)) / states
        # Even a surface of one element must change.
        turns[:, 0, 0] = np.arange(PROFILES) % 2 / 2
        profiles = np.exp(2j * np.pi * turns)
        labels = random.permutation(np.repeat(np.arange(PROFILES), REPEATS))

        by_ms, times_s, clipped = [], [], []
        for antenna in range(antennas):
            snapshots = []
            for label in labels:
                bench.set_profile(profiles[label])
                snapshots.append(self.measure(bench, antenna_pilot(antennas, antenna)))
            if any("clipped" in each.flags for each in snapshots):
                clipped.append(antenna)
            by_ms.append(np.stack([each.samples for each in snapshots]))
            times_s.append(np.array([each.time_s for each in snapshots], float))

        def judged(samples: Iterable[Complex], slow: Real | None = None) -> list[Contrast]:
            grams = np.array([*map(gram, samples)])
            tests = np.stack([grams.sum((0, 1)), *grams.sum(0), *grams.sum(1)])
            return contrast(tests, labels, random, slow)

        found, is_steady = judged(by_ms), True
        if not found[0].is_significant:
            timing = Timing.of(np.mean(times_s, 0), 0.0, len(labels))
            slow = slow_vectors(_SLOW_CYCLES * slot_steps(timing, len(labels)), _LEAST_SHARE)
            # A second try doubles the chance of a false pass, so its p-values count twice.
            again = judged(map(_beside_mean, by_ms), slow)
            again = [Contrast(each.ratio, min(2 * each.p_value, 1.0)) for each in again]
            if again[0].is_significant:
                found, is_steady = again, False
        peaks, first_ms = np.abs(by_ms).max((0, 1, 2)), 1 + self.config.bs.antennas
        return Probe(found[0], found[1:first_ms], found[first_ms:], clipped, peaks, is_steady)


def _beside_mean(samples: Complex) -> Complex:
    """`samples` (slots, subcarriers, antennas) less what looks like their mean over frequency, as
    phase noise or a shadow on the background does. One subcarrier is left as it is."""
    if len(mean := samples.mean(0)) == 1:
        return samples
    unit = mean / (np.linalg.norm(mean, axis=0) + 1e-300)
    return samples - (samples * unit.conj()).sum(1, keepdims=True) * unit


def gram(samples: Complex) -> Real:
    """From (slots, subcarriers, antennas), each antenna's centred inner products (slots, slots)."""
    # Taking the first away beforehand leaves exact zeros where nothing changes.
    shifted = samples - samples[0]
    centred = (shifted - shifted.mean(axis=0)).transpose(2, 0, 1)
    return (centred @ centred.conj().transpose(0, 2, 1)).real


def contrast(
    grams: Real, labels: NDArray[np.intp], random: np.random.Generator, slow: Real | None = None
) -> list[Contrast]:
    """Whether snapshots differ more between profiles than between repeats of one profile.

    One for each of `grams` (tests, slots, slots). Each label from 0 up comes equally often.

    This is a one-way analysis of variance, judged by permutation. If the profile does nothing,
    every relabelling of snapshots that were taken in shuffled order is as likely as the real one.
    So the p-value holds under drift, a strong static path, and noise of any colour or distribution.
    The orthonormal vectors `slow` (slots, rank) are fitted too, so that a drift along them hides
    nothing.
    """

    slots, groups = len(labels), int(labels.max()) + 1
    repeats = slots // groups
    shuffled = random.permuted(np.tile(labels, (PERMUTATIONS, 1)), axis=1)
    orders = np.vstack([labels, shuffled])
    together = (orders[:, :, None] == orders[:, None, :]).reshape(len(orders), -1) / repeats
    spare = slots - groups
    if slow is not None:
        fast, spare = np.eye(slots) - slow @ slow.T, spare - slow.shape[1]
        members = fast @ (orders[..., None] == np.arange(groups))
        together = (members @ np.linalg.pinv(members)).reshape(len(orders), -1)
        grams = fast @ grams @ fast
    contrasts = []
    for products in grams:
        total = float(np.trace(products))
        between = together @ products.ravel()
        rounding = 1e-12 * total
        p_value = float(np.mean(between >= between[0] - rounding))
        within = (total - between[0]) / spare
        change = max(between[0] / (groups - 1) - within, 0.0) / repeats
        ratio = change / within if within > rounding else math.inf if total else 0.0
        contrasts.append(Contrast(float(ratio), p_value))
    return contrasts
