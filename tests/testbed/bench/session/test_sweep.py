import numpy as np

from drivers import Snapshot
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
