"""Stepping a bench through a frame, in the same way for hardware and for the twin."""

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from drivers import Bench, KnowsTruth, Slot, Snapshot
from drivers.bench import now_s
from estimator import Frame
from estimator.geometry import Complex, Real
from testbed.bench.checked import quantity_of
from testbed.results.capture import Capture


class Sweep:
    """One capture in the making. After a failure it can go on from any slot that it has reached.

    Attributes:
        block_starts: the slots before which the profile changes, 0 included.
    """

    def __init__(self, frame: Frame, index: int) -> None:
        self.frame, self.index = frame, index
        self.block_starts: set[int] = set(frame.block_starts().tolist())
        self._profiles = np.empty_like(frame.profiles)
        self._snapshots: list[Snapshot] = []
        self._calls_s = np.empty(frame.slots)  # the middle of each call to `measure`
        self._started_s = time.time()

    @property
    def slot(self) -> int:
        """The next slot to measure."""
        return len(self._snapshots)

    def rewind(self, slot: int) -> None:
        """Forget the snapshots from `slot` on."""
        del self._snapshots[slot:]

    def step(self, bench: Bench, set_profile: bool = False) -> None:
        """Measure the next slot. `set_profile` sets the surface even within a block."""
        slot = self.slot
        if slot == 0:
            self._started_s = time.time()
        # A real surface takes milliseconds to settle, so it is set only when the profile changes.
        if set_profile or slot in self.block_starts:
            self._profiles[slot] = bench.set_profile(self.frame.profiles[slot])
        else:
            self._profiles[slot] = self._profiles[slot - 1]
        called_s = now_s()
        snapshot = bench.measure(Slot(self.index, slot, self.frame.pilots[slot]))
        self._calls_s[slot] = (called_s + now_s()) / 2
        # Copied, since a driver may fill the same buffer again.
        samples: Complex = np.array(snapshot.samples, quantity_of(snapshot).dtype)
        self._snapshots.append(replace(snapshot, samples=samples))

    def capture(self, bench: Bench, frequencies_hz: Real, flags: tuple[str, ...] = ()) -> Capture:
        """The finished capture, with the profiles that the surface reported."""
        applied = Frame(self.frame.pilots, self._profiles, frequencies_hz)
        times_s = self._slot_times_s()
        return Capture(
            index=self.index,
            frame=self.frame if applied == self.frame else applied,
            snapshots=np.stack([each.samples for each in self._snapshots]),
            started_s=self._started_s,
            ended_s=time.time(),
            flags=tuple(sorted(set(flags).union(*(each.flags for each in self._snapshots)))),
            truth=bench.truth(self.index) if isinstance(bench, KnowsTruth) else None,
            slot_times_s=times_s,
            sweep_s=0.0 if times_s is None else float(self._snapshots[-1].sweep_s),
        )

    def _slot_times_s(self) -> Real | None:
        """The bench's own times if they are sound, and otherwise ours."""
        if (own_s := own_times_s(self._snapshots)) is None:
            return self._calls_s.copy()
        # One time for all slots is a twin's, which holds its world still.
        return own_s if own_s[-1] > own_s[0] else None


def own_times_s(snapshots: Iterable[Snapshot]) -> Real | None:
    """(slots,); None if one is left out, or if the clock started again between two."""
    times_s = np.array([each.time_s for each in snapshots], np.float64)
    return None if np.isnan(times_s).any() or (np.diff(times_s) < 0).any() else times_s


def acquire(bench: Bench, frame: Frame, frequencies_hz: Real, index: int) -> Capture:
    """Step an open bench through `frame`, with no checks and no second try.

    `frequencies_hz` are those that the bench reported when it was opened.
    """
    sweep = Sweep(frame, index)
    for _ in range(frame.slots):
        sweep.step(bench)
    return sweep.capture(bench, frequencies_hz)
