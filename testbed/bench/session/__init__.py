"""The session of a bench: opening it, taking captures, and leaving it safe however that ends.

One thread owns the bench. It never waits for the estimator or prints, and signals never reach it,
so nothing that happens to the main thread stalls a capture or cuts the bench's shutdown short.
A positioner moves in the caller's thread, with RF off, where a signal does cut its move short. One
that measures on the fly sets off in the bench's thread, and the caller's still stops it at once.
`Session._make_safe` is what every ending goes through.
"""

import atexit
import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Self, TypeVar

from drivers import Bench, BenchError, BenchInfo, Truth
from estimator import Frame
from testbed.bench.checked import CheckedBench
from testbed.bench.positioner import Carriage, Halted
from testbed.bench.session.recovery import Cancelled, ReconnectingBench, unsafe
from testbed.bench.session.spool import Spool
from testbed.bench.setup import Setup
from testbed.errors import TestbedError
from testbed.results.capture import Capture
from testbed.store.calibration.selection import bench_notices
from testbed.store.recording import RecordingWriter

Answer = TypeVar("Answer")

# How long a driver's call may go on after a stop, before the bench is closed in spite of it.
GRACE_S = 6.0
# How long an open bench waits for an estimator that may have hung. A reconnect costs far less.
PATIENCE_S = 10.0
_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits
# Bounds memory while the output is blocked. The oldest go; a recording keeps them all as events.
_NOTICES_KEPT = 1000


@dataclass(frozen=True)
class Order:
    """A capture to take.

    Attributes:
        truth: replaces the bench's. A function is given the capture once its last slot is
            measured, and a capture for which it raises is not kept.
        rest: close the bench from the end of this capture until the next one.
        start: called once the bench is open, just before the first slot.
    """

    index: int
    frame: Frame
    truth: Truth | Callable[[Capture], Truth] | None = None
    rest: bool = False
    start: Callable[[], None] | None = None


class Session:
    """Within `running`: `open` and `accept` the bench, then `order` and `take` in any rhythm.

    Args:
        on_notice: called from this class's methods, never from the thread.
        folder: where captures may wait on disk to be taken.
        carriage: a positioner, which the caller opens and moves, and the session stops.

    Attributes:
        info: what the bench reported; None until it is open.
        writer: where captures and events are recorded, if anywhere.
        is_impatient: the bench rests if it gets no order for `PATIENCE_S`.
    """

    def __init__(
        self,
        bench: Bench,
        setup: Setup,
        on_notice: Callable[[str], None],
        folder: Path | None = None,
        carriage: Carriage | None = None,
    ) -> None:
        self.setup, self._on_notice, self._carriage = setup, on_notice, carriage
        self.info: BenchInfo | None = None
        self.writer: RecordingWriter | None = None
        self.is_impatient = False
        self._spool = Spool(folder)
        # What ended the acquisition early, and why the bench or the positioner did not stop.
        self._error: BaseException | None = None
        self._close_error: BenchError | None = None
        self._carriage_error: BenchError | None = None
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._notices: deque[str] = deque(maxlen=_NOTICES_KEPT)
        self._stop, self._news = threading.Event(), threading.Event()
        self._closing, self._ended = threading.Event(), threading.Event()
        self._bench = ReconnectingBench(bench, setup.config, self._event, self._stop)
        # A daemon, so that a driver that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._work, name="acquisition", daemon=True)

    @property
    def backlog(self) -> int:
        """How many captures wait to be taken."""
        return len(self._spool)

    @contextmanager
    def running(self, always_tell: bool = False) -> Iterator[Self]:
        """Make the bench safe when the block ends. Raise the first error, and report any others.

        What a person then needs to know travels as notes on the exception, since nothing may be
        printed before. The state of the RF is told after a stop, or with `always_tell` at any end.
        """
        # For a script that ends with its generator unfinished.
        atexit.register(self._make_safe)
        ending: BaseException | None = None
        try:
            with closing(self._spool), never_suspended(self.setup.on_twin, self._notices.append):
                try:
                    yield self
                finally:
                    self._make_safe()
        except BaseException as error:
            ending = error
        atexit.unregister(self._make_safe)
        # Ctrl-C and a closed generator are no failures, so the bench's own take their place.
        failure, stop = (ending, None) if isinstance(ending, Exception) else (None, ending)
        ranked = failure, self._error, self._close_error, stop, self._carriage_error
        errors = (each for each in ranked if each is not None)
        first = next(errors, None)
        for other in errors:
            if isinstance(other, Exception):
                self._on_notice(f"error: {other}")
        self._tell_state(first, always_tell)
        if first is not None:
            raise first

    def open(self, rest: bool = False) -> BenchInfo:
        """Connect. With `rest`, the bench is closed again until the first order comes."""

        def connect(_: CheckedBench) -> BenchInfo:
            info = self.info = self._bench.open()
            if rest:
                self._bench.rest()
            return info

        return self.call(connect)

    def accept(self) -> list[str]:
        """Refuse an open bench that the calibration is not for. Returns the cautions to give."""
        setup, info = self.setup, self.info
        assert info is not None
        setup.require_fit(info)
        cautions = bench_notices(setup.calibration, info.instruments)
        if self._carriage and not setup.on_twin and setup.kind(info) == "twin":
            cautions.append(
                "The bench is a twin whose MS does not follow the positioner, so the errors "
                "mean nothing. To rehearse the survey, add --twin or --twin-wire."
            )
        return cautions

    def call(self, job: Callable[[CheckedBench], Answer]) -> Answer:
        """Wait for what `job` returns or raises in the bench's thread, before any `order`.

        It gets no second try, and a stop ends it at its next `measure`.
        """
        future: Future[Answer] = Future()

        def work() -> None:
            try:
                future.set_result(job(self._bench))
            except BaseException as error:
                future.set_exception(error)

        if self._thread.ident is None:
            self._thread.start()
        self._jobs.put(work)
        while not wait([future], _POLL_S).done:
            pass
        return future.result()

    def order(self, orders: Iterable[Order]) -> None:
        """Have these taken, after those given before, and without waiting for `take`."""
        self._jobs.put(partial(self._carry_out, orders))

    def finish(self) -> None:
        """Have the bench closed as soon as the orders given so far are carried out."""
        self._jobs.put(None)

    def take(self) -> Capture | None:
        """Wait for the next capture, which is recorded by then; None after the last."""
        while True:
            self._news.clear()
            ended = self._ended.is_set()
            self._pass_on_notices()
            if self.backlog:
                return self._spool.take()
            if ended:
                return None
            self._news.wait(_POLL_S)

    def is_stopped_within(self, wait_s: float) -> bool:
        """A pause for orders that keep their own time, which they do in the bench's thread."""
        return self._stop.wait(wait_s)

    def _make_safe(self) -> None:
        """Switch RF off and stop the positioner. Whatever cuts one step short, the rest follow."""
        self._stop.set()
        self.finish()
        with ExitStack() as steps:  # which runs the last first
            steps.callback(self._pass_on_notices)
            steps.callback(self._stop_carriage)
            if self._thread.ident is not None:
                steps.callback(self._await_close)
            # A machine that may be moving does not wait for the bench.
            if self._bench.is_resting or (self._carriage and self._carriage.is_under_way):
                self._stop_carriage()

    def _await_close(self) -> None:
        """Wait for the slot in progress and the close. One Ctrl-C ends the grace; two give up."""
        try:
            self._await_end(GRACE_S)
        finally:
            try:
                if self._closing.is_set():
                    self._await_end(math.inf)
                else:
                    self._close()
            except KeyboardInterrupt:
                self._close_error = unsafe("it was interrupted while closing")
                raise

    def _await_end(self, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        while not self._ended.wait(_POLL_S) and time.monotonic() < deadline_s:
            pass

    def _stop_carriage(self) -> None:
        self._carriage_error = None
        try:
            if self._carriage is not None:
                self._carriage.close()
        except BenchError as error:
            self._carriage_error = error

    def _tell_state(self, ending: BaseException | None, always: bool) -> None:
        takes_notes = isinstance(ending, KeyboardInterrupt | BenchError)
        tell = ending.add_note if ending is not None and takes_notes else self._on_notice
        # Of a bench that failed to open nothing is known, and one that failed to close has said so.
        is_due = isinstance(ending, KeyboardInterrupt) or (always and self.info is not None)
        if is_due and self._close_error is None:
            if self._thread.ident is None or self._ended.is_set():
                tell(rf_is_off(self.setup.on_twin))
            else:
                tell("The bench was closed while a driver hung; check that RF is off.")
        if takes_notes and self._carriage and not self._carriage.is_open:
            tell("The positioner stands still.")

    def _pass_on_notices(self) -> None:
        while self._notices:
            self._on_notice(self._notices.popleft())

    def _work(self) -> None:
        try:
            for job in iter(self._next_job, None):
                job()
        except (Cancelled, Halted):
            pass
        except BaseException as error:
            self._error = error
        finally:
            self._closing.set()
            try:
                self._close()
            finally:
                self._ended.set()
                self._news.set()

    def _next_job(self) -> Callable[[], None] | None:
        if self.is_impatient and self.info is not None and not self._bench.is_resting:
            with suppress(Empty):
                return self._jobs.get(timeout=PATIENCE_S)
            self._bench.rest()
        return self._jobs.get()

    def _carry_out(self, orders: Iterable[Order]) -> None:
        for order in orders:
            capture = self._bench.capture(order.frame, order.index, order.start)
            if (truth := order.truth) is not None:
                capture = replace(capture, truth=truth(capture) if callable(truth) else truth)
            if self.writer is not None:
                self.writer.write_capture(capture)
            if order.rest:
                self._bench.rest()
            self._spool.put(capture)
            self._news.set()

    def _close(self) -> None:
        try:
            self._bench.release()
        except Exception as error:
            self._close_error = unsafe(str(error))
            if self.writer is not None:
                with suppress(TestbedError):
                    self.writer.write_event("stop_failed", str(self._close_error))

    def _event(self, kind: str, message: str, capture: int) -> None:
        # Left for the thread that prints, since printing may block.
        self._notices.append(message)
        self._news.set()
        if self.writer is not None:
            self.writer.write_event(kind, message, capture)


@contextmanager
def never_suspended(on_twin: bool, tell: Callable[[str], None]) -> Iterator[None]:
    """Ctrl-Z would freeze the bench's thread with RF on, so it only gets an answer."""
    number, answer = getattr(signal, "SIGTSTP", None), "Ctrl-Z would leave RF on. Use Ctrl-C."
    if number is None or on_twin or signal.getsignal(number) != signal.SIG_DFL:
        yield
        return
    with suppress(ValueError):  # outside the main thread
        signal.signal(number, lambda *_: tell(answer))
    try:
        yield
    finally:
        with suppress(ValueError):
            signal.signal(number, signal.SIG_DFL)


def rf_is_off(on_twin: bool) -> str:
    return "RF is off; the twin sends none." if on_twin else "RF is off."
