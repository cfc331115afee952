"""What the checks share: the open bench, and the measurements that several of them judge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers import Bench, BenchInfo, Slot, Snapshot
from drivers.bench import Complex, Real
from estimator import Frame
from testbed.bench.checked import quantity_of
from testbed.bench.session import Session
from testbed.runs.frames.schedule import antenna_pilot, build_frame

# 24 slots are quick on any bench, and have far more orders than the permutation test draws.
PROFILES, REPEATS = 6, 4
# The least p-value is 1 / (PERMUTATIONS + 1), a fifth of the significance level.
PERMUTATIONS = 4999
# How often a surface that does nothing may pass by chance.
SIGNIFICANCE = 0.001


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
    """

    overall: Contrast
    bs: list[Contrast]
    ms: list[Contrast]
    clipped: list[int]
    peaks: Real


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
        return Snapshot(quantity_of(snapshot).amplitudes(snapshot.samples), snapshot.flags)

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

        by_bs = np.zeros((self.config.bs.antennas, len(labels), len(labels)))
        peaks = np.zeros(self.config.bs.antennas)
        ms, clipped = [], []
        for antenna in range(antennas):
            snapshots = []
            for label in labels:
                bench.set_profile(profiles[label])
                snapshots.append(self.measure(bench, antenna_pilot(antennas, antenna)))
            if any("clipped" in each.flags for each in snapshots):
                clipped.append(antenna)
            samples = np.stack([each.samples for each in snapshots])
            peaks = np.maximum(peaks, np.abs(samples).max(axis=(0, 1)))
            products = gram(samples)
            by_bs += products
            ms.append(products.sum(axis=0))
        overall, *each = contrast(np.stack([by_bs.sum(axis=0), *by_bs, *ms]), labels, random)
        return Probe(overall, each[: len(by_bs)], each[len(by_bs) :], clipped, peaks)


def gram(samples: Complex) -> Real:
    """From (slots, subcarriers, antennas), each antenna's centred inner products (slots, slots)."""
    # Taking the first away beforehand leaves exact zeros where nothing changes.
    shifted = samples - samples[0]
    centred = (shifted - shifted.mean(axis=0)).transpose(2, 0, 1)
    return (centred @ centred.conj().transpose(0, 2, 1)).real


def contrast(grams: Real, labels: NDArray[np.intp], random: np.random.Generator) -> list[Contrast]:
    """Whether snapshots differ more between profiles than between repeats of one profile.

    One for each of `grams` (tests, slots, slots). Each label from 0 up comes equally often.

    This is a one-way analysis of variance, judged by permutation. If the profile does nothing,
    every relabelling of snapshots that were taken in shuffled order is as likely as the real one.
    So the p-value holds under drift, a strong static path, and noise of any colour or distribution.
    """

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
