"""What the checks share: the open bench, and the measurements that several of them judge."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from drivers import BenchInfo, PowerReading, Slot, Snapshot
from drivers.bench import Complex, Real, magnitudes
from estimator import Frame
from testbed.bench.checked import CheckedBench
from testbed.config import Config
from testbed.runs.frames.building import build_frame
from testbed.store.calibration.selection import Chosen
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

    def __init__(
        self, config: Config, bench: CheckedBench, calibration: Chosen | None, on_twin: bool
    ) -> None:
        self.calibration, self.on_twin = calibration, on_twin
        self.config, self.bench = config, bench
        self.info: BenchInfo | None = None
        self._slots = 0

    def measure(self, pilot: Complex) -> Snapshot:
        """One slot, under a number of its own, so that a twin gives it fresh noise.

        Of power alone it gives the magnitudes.
        """
        self._slots += 1
        snapshot = self.bench.measure(Slot(0, self._slots - 1, pilot))
        if isinstance(snapshot, PowerReading):
            return Snapshot(magnitudes(snapshot.samples), snapshot.flags)
        return snapshot

    def frame(self) -> Frame:
        """The config's, on the bench's own frequencies once those are known."""
        frame = build_frame(self.config, self.config.run.seed)
        if self.info is None:
            return frame
        return Frame(frame.pilots, frame.profiles, self.info.frequencies_hz)

    @cached_property
    def probe(self) -> Probe:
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
            pilot = (np.arange(antennas) == antenna).astype(np.complex128)
            snapshots = []
            for label in labels:
                self.bench.set_profile(profiles[label])
                snapshots.append(self.measure(pilot))
            if any("clipped" in each.flags for each in snapshots):
                clipped.append(antenna)
            samples = np.stack([each.samples for each in snapshots])
            peaks = np.maximum(peaks, np.abs(samples).max(axis=(0, 1)))
            products = gram(samples)
            by_bs += products
            ms.append(products.sum(axis=0))
        overall, *each = contrast(np.stack([by_bs.sum(axis=0), *by_bs, *ms]), labels, random)
        return Probe(overall, each[: len(by_bs)], each[len(by_bs) :], clipped, peaks)
