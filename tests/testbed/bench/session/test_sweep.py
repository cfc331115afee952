from dataclasses import replace

import numpy as np
import pytest

from drivers import Snapshot
from drivers.bench import now_s
from estimator import Frame
from testbed.bench.session.sweep import acquire

FRAME = Frame(
    pilots=np.array([[1.0], [2.0], [3.0]]),
    profiles=np.exp(1j * np.array([0.2, 0.2, 3.0])).reshape(3, 1, 1),
    frequencies_hz=np.array([1e9]),
)


class OneBitBench:
    """Rounds phases to one bit, clips in slot 1, and reuses its sample buffer."""

    def __init__(self):
        self.calls = []
        self.buffer = np.zeros((1, 1), complex)

    def set_profile(self, profile):
        self.calls.append("profile")
        self.profile = np.sign(profile.real) + 0j
        return self.profile

    def measure(self, slot):
        self.calls.append((slot.capture, slot.index))
        self.buffer[:] = self.profile * slot.pilot
        return Snapshot(self.buffer, frozenset({"clipped"} if slot.index == 1 else ()))


def test_the_surface_is_set_before_each_block_only():
    bench = OneBitBench()
    acquire(bench, FRAME, FRAME.frequencies_hz, 7)
    assert bench.calls == ["profile", (7, 0), (7, 1), "profile", (7, 2)]


def test_a_capture_holds_what_really_happened():
    capture = acquire(OneBitBench(), FRAME, np.array([1.001e9]), 7)
    assert capture.snapshots.ravel().tolist() == [1, 2, -3]
    assert capture.frame.profiles.ravel().tolist() == [1, 1, -1]
    assert capture.frame.frequencies_hz.tolist() == [1.001e9]
    assert (capture.index, capture.flags, capture.truth) == (7, ("clipped",), None)


class TimedBench(OneBitBench):
    def __init__(self, times_s):
        super().__init__()
        self.times_s = times_s

    def measure(self, slot):
        return replace(super().measure(slot), time_s=self.times_s[slot.index], sweep_s=0.01)


def test_a_benchs_own_times_are_kept():
    capture = acquire(TimedBench([5.0, 5.1, 5.4]), FRAME, FRAME.frequencies_hz, 0)
    assert (capture.slot_times_s.tolist(), capture.sweep_s) == ([5.0, 5.1, 5.4], 0.01)


@pytest.mark.parametrize("times_s", [[None] * 3, [5.0, None, 5.4], [5.0, 5.1, 0.0]])
def test_slots_are_stamped_for_a_bench_without_a_sound_clock(times_s):
    before_s = now_s()
    capture = acquire(TimedBench(times_s), FRAME, FRAME.frequencies_hz, 0)
    assert (np.diff([before_s, *capture.slot_times_s, now_s()]) >= 0).all()


def test_a_world_that_is_held_still_has_no_times():
    capture = acquire(TimedBench([2.0] * 3), FRAME, FRAME.frequencies_hz, 0)
    assert (capture.slot_times_s, capture.sweep_s) == (None, 0)
