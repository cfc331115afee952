"""What the checks share: the open bench, and the measurements that several of them judge."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from drivers import Bench, BenchInfo, Slot, Snapshot
from drivers.bench import Complex, Real
from estimator import Frame
from testbed.bench.checked import quantity_of
from testbed.bench.session import Session
from testbed.runs.frames.schedule import antenna_pilot, build_frame
from testbed.tools.doctor.contrast import Contrast, contrast, gram

# 24 slots are quick on any bench, and have far more orders than the permutation test draws.
PROFILES, REPEATS = 6, 4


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
    """A bench under examination. `info` is None until it is open, and again once it has failed."""

    def __init__(self, session: Session) -> None:
        self.session, self.setup, self.config = session, session.setup, session.setup.config
        self.info: BenchInfo | None = None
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
