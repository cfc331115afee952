"""Taking captures over a link that may fail: reconnect, check the settings, measure again.

A reconnect may turn a receiver's phase, so slots from before and after it do not belong together:
the capture starts again. A long capture on a flaky link would never end that way, so after a few
fresh starts it goes on where it stopped, and is flagged "reconnected".
"""

import math
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drivers import Bench, BenchError, BenchInfo, LinkError, Slot, Snapshot
from estimator import Frame
from testbed.bench.checked import CheckedBench
from testbed.bench.session.sweep import Sweep
from testbed.config import Config
from testbed.results.capture import Capture

# How often a capture is begun again before it is pieced together and flagged. A judgement: a rare
# fault leaves no seam, and a link that keeps dropping still gets through.
FRESH_STARTS = 3
# Chosen so that a glitch costs little. The default five retries pause for 6 s in all.
_FIRST_PAUSE_S, _PAUSE_GROWTH, _LONGEST_PAUSE_S = 0.05, 3, 30.0
# What a device reports besides its settings: readings, and the way to it.
_NO_SETTING = re.compile(r"measured_.*|supply|sweep_time_s|.*address")

# Called with a kind, a sentence and the capture's index.
OnEvent = Callable[[str, str, int], None]


class Cancelled(Exception):
    """The run was stopped between two slots."""


class ReconnectingBench(CheckedBench):
    """A bench that is checked, and reconnected after a `LinkError`. Setting `stop` cancels it."""

    def __init__(
        self, bench: Bench, config: Config, on_event: OnEvent, stop: threading.Event
    ) -> None:
        super().__init__(bench, config)
        self._retries = config.bench.retries
        self._on_event, self._stop = on_event, stop
        self._info = BenchInfo(np.empty(0))
        self._frame: Frame | None = None
        self._close_error: BenchError | None = None
        self.is_resting = False

    def open(self) -> BenchInfo:
        """Connect, with no second try: a failure now is mostly a wrong address."""
        self._info = super().open()
        return self._info

    def measure(self, slot: Slot) -> Snapshot:
        self._cancel_if_stopped()
        return super().measure(slot)

    def release(self) -> None:
        """Close for good. A device that was lost while it was still on counts as a failure."""
        self.close()
        if self._close_error is not None:
            raise self._close_error

    def rest(self) -> None:
        """Close the bench, and so switch RF off, until the next capture."""
        self.is_resting = True
        try:
            self.close()
        except BenchError as error:
            raise unsafe(str(error)) from error

    def capture(self, frame: Frame, index: int, start: Callable[[], None] | None = None) -> Capture:
        """One whole capture, or a `BenchError` once `bench.retries` tries in a row have failed.

        `start` is called once, when the bench is open.
        """
        sweep = Sweep(frame, index)
        failures = _Failures(sweep, self._retries)
        while True:
            first = sweep.slot
            try:
                if failures.in_a_row or self.is_resting:
                    self._reopen()
                if start is not None:
                    self._cancel_if_stopped()
                    start()
                    start = None
                capture = self._finish(sweep, ("reconnected",) if first else ())
            except LinkError as error:
                self._recover(sweep, failures, error, progressed=sweep.slot > first)
            else:
                # One object for equal frames spares the recording and the estimator their work.
                self._frame = self._frame if capture.frame == self._frame else capture.frame
                return replace(capture, frame=self._frame or capture.frame)

    def _finish(self, sweep: Sweep, flags: tuple[str, ...]) -> Capture:
        first = sweep.slot
        while sweep.slot < sweep.frame.slots:
            self._cancel_if_stopped()
            sweep.step(self, set_profile=sweep.slot == first)
        # A surface that lost power in the last block shows it only when it is next spoken to.
        # The next capture mostly starts with this profile, and then it costs nothing.
        self.set_profile(sweep.frame.profiles[0])
        return sweep.capture(self, self._info.frequencies_hz, flags)

    def _recover(
        self, sweep: Sweep, failures: "_Failures", error: LinkError, progressed: bool
    ) -> None:
        cause = str(error).rstrip(".")
        where = f"capture {sweep.index}, slot {min(sweep.slot, sweep.frame.slots - 1)}"
        self._cancel_if_stopped()
        if not failures.add(progressed):
            raise LinkError(
                f"{cause}.\nGave up in {where}, with bench.retries ({self._retries}) used up. "
                "Check the link; `ristb run --resume` continues a recording."
            ) from error
        plan = f"going on from slot {sweep.slot}" if sweep.slot else "measuring the capture again"
        self._on_event(
            "retry",
            f"In {where}: {cause}. Reconnecting ({failures.in_a_row} of {self._retries}) "
            f"and {plan}.",
            sweep.index,
        )
        try:
            self.close()
        except BenchError as failure:
            # Usual on a dead link. It matters only if the bench never comes back.
            self._close_error = failure
        pause_s = _FIRST_PAUSE_S * _PAUSE_GROWTH ** (failures.in_a_row - 1)
        self._stop.wait(min(pause_s, _LONGEST_PAUSE_S))

    def _cancel_if_stopped(self) -> None:
        if self._stop.is_set():
            raise Cancelled

    def _reopen(self) -> None:
        self._cancel_if_stopped()  # an order that waited must not switch RF on after a stop
        info = super().open()
        self._close_error, self.is_resting = None, False
        if changes := bench_changes(self._info, info):
            raise BenchError(
                f"the bench came back changed: {'; '.join(changes)}. Its captures would not "
                "match the earlier ones; restore it, or start a new recording"
            )


class _Failures:
    """Counts one capture's failures, and winds its sweep back after each."""

    def __init__(self, sweep: Sweep, retries: int) -> None:
        self.in_a_row = 0
        self._sweep, self._retries = sweep, retries
        self._failed_slot = -1
        self._fresh_starts = 0
        self._repeated_before = 0

    def add(self, progressed: bool) -> bool:
        """Note a failure; False if there is to be no further try."""
        sweep, slot = self._sweep, self._sweep.slot
        if progressed and slot != self._failed_slot:
            self.in_a_row = 0
        self.in_a_row += 1
        self._failed_slot = slot
        if self.in_a_row > self._retries:
            return False
        if not progressed:
            return True
        # A link that always drops after the same time needs the last try to get any further.
        is_last_try = self.in_a_row == self._retries > 1
        between_blocks = slot in sweep.block_starts or slot == sweep.frame.slots
        if self._fresh_starts < FRESH_STARTS and not is_last_try:
            self._fresh_starts += 1
            sweep.rewind(0)
        elif between_blocks and slot > self._repeated_before and not is_last_try:
            # It may be the surface that failed, at any time since it was last set.
            self._repeated_before = slot
            sweep.rewind(max(start for start in sweep.block_starts if start < slot))
        return True


def unsafe(cause: str) -> BenchError:
    """The error for a bench that could not be closed."""
    return BenchError(
        f"the bench did not stop cleanly: {cause.rstrip('.')}.\n"
        "RF may still be on; check the instruments and switch them off by hand."
    )


def bench_changes(before: BenchInfo, after: BenchInfo) -> list[str]:
    """A phrase for each difference that would set new captures apart from earlier ones."""

    def settings(info: BenchInfo) -> dict[str, Any]:
        return {
            role: {key: value for key, value in each.items() if not _NO_SETTING.fullmatch(str(key))}
            for role, each in info.instruments.items()
            if isinstance(each, Mapping)
        }

    same_axis = np.array_equal(before.frequencies_hz, after.frequencies_hz)
    axis = [] if same_axis else ["the frequency axis differs"]
    return [*axis, *changed_settings(settings(before), settings(after))]


def changed_settings(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """A phrase for each dotted key that differs between two nested tables."""
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from (f"{key}.{change}" for change in changed_settings(old, new))
        elif old != new and not all(isinstance(v, float) and math.isnan(v) for v in (old, new)):
            yield f"{key} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return "given"
    text = "not given" if value is None else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
