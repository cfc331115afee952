"""Captures for aiming, taken by the same thread, with the same checks, as a run's."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from drivers import BenchError
from estimator import Frame
from testbed.bench.connect import connect
from testbed.bench.session.acquirer import Acquirer, Order
from testbed.bench.session.spool import Spool
from testbed.results.capture import Capture
from testbed.runs.ending import rf_at_stop
from testbed.runs.estimation.locator import flag_warnings
from testbed.store.calibration.identity import kind_of
from testbed.store.calibration.selection import bench_notices
from testbed.tools.aiming.bench import AimedBench

# How often a bench that waits for a slow reader looks again. Not critical.
_POLL_S = 0.02


@dataclass(frozen=True)
class Length:
    """How long to go on: until the first limit that is given, and otherwise until stopped.

    Attributes:
        interval_s: the least time from the start of one reading to that of the next.
        seconds: counted from the start of the first reading, which is always taken.
    """

    interval_s: float = 0.0
    seconds: float | None = None
    readings: int | None = None


@contextmanager
def captures(
    bench: AimedBench,
    frames: Iterable[Frame],
    length: Length,
    on_notice: Callable[[str], None],
) -> Iterator[Iterator[Capture]]:
    """Open the bench, give a capture for each of `frames`, and say at the end that RF is off.

    The bench's own thread keeps the time, so an output that blocks cannot keep RF on beyond
    `length`. Nothing is recorded.
    """
    acquirer, was_open = None, False
    try:
        with ExitStack() as stack:
            device = stack.enter_context(connect(bench.config, bench.target))
            spool = stack.enter_context(closing(Spool()))
            acquirer = Acquirer(device, bench.config, spool, on_notice)
            stack.enter_context(acquirer.running())
            stop = threading.Event()
            stack.callback(stop.set)
            if (info := acquirer.wait_until_open()) is not None:
                was_open = True
                if bench.chosen is not None:
                    kind = kind_of("twin" if bench.on_twin else "hardware", info.instruments)
                    bench.chosen.require_fit(
                        bench.config, info.frequencies_hz, kind, info.instruments
                    )
                acquirer.order(_paced(frames, length, spool, stop))
                acquirer.finish()
                for message in bench_notices(bench.chosen, info.instruments):
                    on_notice(message)
                yield _warned(iter(acquirer.take, None), on_notice)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(rf_at_stop(acquirer is not None and acquirer.is_busy, bench.on_twin))
        raise
    except Exception as error:
        # Of a bench that never opened nothing is known, and one that failed to close has said so.
        if acquirer is not None and was_open and not acquirer.failed_to_close:
            sentence = rf_at_stop(acquirer.is_busy, bench.on_twin)
            if isinstance(error, BenchError):
                error.add_note(sentence)
            else:
                on_notice(sentence)
        raise
    on_notice(rf_at_stop(acquirer.is_busy, bench.on_twin))


def _paced(
    frames: Iterable[Frame], length: Length, spool: Spool, stop: threading.Event
) -> Iterator[Order]:
    """The orders, each when it is due. This runs in the bench's thread, and waits there."""
    due_s = time.monotonic()
    end_s = due_s + (length.seconds or math.inf)
    for index, frame in enumerate(frames):
        # Readings that queue up would be stale when shown. A count is never held up, since
        # nothing else would then switch RF off.
        while index and (time.monotonic() < due_s or (len(spool) and length.readings is None)):
            if stop.wait(_POLL_S) or time.monotonic() >= end_s:
                return
        if index and time.monotonic() >= end_s:
            return
        due_s = time.monotonic() + length.interval_s
        yield Order(index, frame)
        if index + 1 == length.readings:
            return


def _warned(taken: Iterable[Capture], on_notice: Callable[[str], None]) -> Iterator[Capture]:
    """Explain each of the bench's flags when it first comes."""
    told: set[str] = set()
    for capture in taken:
        for warning in flag_warnings(tuple(flag for flag in capture.flags if flag not in told)):
            on_notice(warning)
        told.update(capture.flags)
        yield capture
