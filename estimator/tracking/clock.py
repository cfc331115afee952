"""The time from one capture to the next: measured if the captures tell it, and otherwise as set.

Slot times may count from any origin, and imported ones often from each capture's own start. Two
captures are taken to share an origin if the second begins after the first has ended.
"""

from collections import deque
from statistics import median_low

from estimator.geometry import Real

# The next interval is the median of so many, which two pauses among them do not move.
_RECENT_INTERVALS = 5


class CaptureClock:
    """Counts time in units of `interval_s`.

    Attributes:
        now: the latest capture's time.
        step: from the capture before it. Those that were left out share the time evenly.
    """

    def __init__(self, interval_s: float) -> None:
        self._interval_s, self.now, self.step = interval_s, 0.0, 1.0
        self._times_s: Real | None = None
        self._steps: deque[float] = deque(maxlen=_RECENT_INTERVALS)

    def advance(self, captures: int, slot_times_s: Real | None) -> None:
        """Move on by `captures`, to one with these `slot_times_s` (slots,)."""
        before_s, self._times_s, self.step = self._times_s, slot_times_s, 1.0
        if before_s is not None:
            if slot_times_s is not None and slot_times_s.min() > before_s.max():
                elapsed_s = float(slot_times_s.mean() - before_s.mean())
                self.step = elapsed_s / (captures * self._interval_s)
            self._steps.append(self.step)
        self.now += captures * self.step

    @property
    def has_times(self) -> bool:
        """Whether the latest capture has slot times, so that the room may have changed in it."""
        return self._times_s is not None

    @property
    def next_step(self) -> float:
        """What is expected from the latest capture to the one after it."""
        return median_low(self._steps or [1.0])
