"""The thread that owns the bench: it opens it, takes and records the captures, and closes it.

It never waits for the estimator or prints, and signals never reach it, so nothing that happens
to the main thread stalls a capture or cuts the bench's shutdown short.
"""

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from queue import SimpleQueue

from drivers import Bench, BenchError, BenchInfo, Truth
from estimator import Frame
from testbed.bench.session.recovery import Cancelled, ReconnectingBench, unsafe
from testbed.bench.session.spool import Spool
from testbed.config import Config
from testbed.errors import TestbedError
from testbed.results.capture import Capture
from testbed.store.recording import RecordingWriter

# How long a driver's call may go on after a stop, before the bench is closed in spite of it.
GRACE_S = 6.0
_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits
# Bounds memory while the output is blocked. The oldest go; a recording keeps them all as events.
_NOTICES_KEPT = 1000


@dataclass(frozen=True)
class Order:
    """A capture to take. `truth`, from an operator for example, replaces the bench's.

    With `rest`, the bench is closed from the end of this capture until the next one.
    """

    index: int
    frame: Frame
    truth: Truth | None = None
    rest: bool = False


class Acquirer:
    """Carries out orders in a thread of its own. The methods are for the thread that made it.

    Within `running`: `wait_until_open`, set `writer`, then `order` and `take` in any rhythm.

    Args:
        on_notice: called from this class's methods, never from the thread.
        rest_first: close the bench again until the first order comes.

    Attributes:
        writer: where captures and events are recorded, if anywhere.
    """

    def __init__(
        self,
        bench: Bench,
        config: Config,
        spool: Spool,
        on_notice: Callable[[str], None],
        rest_first: bool = False,
    ) -> None:
        self.writer: RecordingWriter | None = None
        self._spool, self._on_notice, self._rest_first = spool, on_notice, rest_first
        self._info: BenchInfo | None = None
        # What ended the acquisition early, and why the bench could not be released.
        self._error: BaseException | None = None
        self._stop_error: BenchError | None = None
        self._orders: SimpleQueue[Iterable[Order] | None] = SimpleQueue()
        self._notices: deque[str] = deque(maxlen=_NOTICES_KEPT)
        self._stop, self._news = threading.Event(), threading.Event()
        self._ready, self._closing = threading.Event(), threading.Event()
        self._ended = threading.Event()
        self._bench = ReconnectingBench(bench, config, self._event, self._stop)
        # A daemon, so that a driver that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._work, name="acquisition", daemon=True)

    @property
    def is_busy(self) -> bool:
        """True after `running` only if a driver's call never came back."""
        return self._thread.ident is not None and not self._ended.is_set()

    @property
    def failed_to_close(self) -> bool:
        """Whether `running` has reported that RF may still be on."""
        return self._stop_error is not None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Open the bench for the block. Then raise the first error, and report any second one."""
        # For a script that ends with its generator unfinished.
        atexit.register(self._release)
        ending: BaseException | None = None
        try:
            try:
                self._thread.start()
                yield
            finally:
                self._release()
        except BaseException as error:
            ending = error
        atexit.unregister(self._release)
        causes = (ending if isinstance(ending, Exception) else None), self._error
        failures = [error for error in (*causes, self._stop_error) if error is not None]
        for later in failures[1:]:
            self._on_notice(f"error: {later}")
        if failures:
            raise failures[0]
        if ending is not None:
            raise ending

    def wait_until_open(self) -> BenchInfo | None:
        """What the bench reported; None if it failed, which `running` raises in the end."""
        while not self._ready.wait(_POLL_S):
            pass
        return self._info

    def order(self, orders: Iterable[Order]) -> None:
        """Have these taken, after those given before, and without waiting for `take`."""
        self._orders.put(orders)

    def finish(self) -> None:
        """Have the bench closed as soon as the orders given so far are carried out."""
        self._orders.put(None)

    def take(self) -> Capture | None:
        """Wait for the next capture, which is recorded by then; None after the last."""
        while True:
            self._news.clear()
            ended = self._ended.is_set()
            self._pass_on_notices()
            if len(self._spool):
                return self._spool.take()
            if ended:
                return None
            self._news.wait(_POLL_S)

    def _release(self) -> None:
        """End after the slot in progress, and wait until the bench is released.

        One Ctrl-C during the wait only ends the grace. A further one gives up.
        """
        self._stop.set()
        self.finish()
        if self._thread.ident is None:
            return
        try:
            self._wait(GRACE_S)
        finally:
            try:
                if not self._closing.is_set():
                    self._close()
                else:
                    self._wait(float("inf"))
            except KeyboardInterrupt:
                self._stop_error = unsafe("it was interrupted while closing")
                raise
            finally:
                self._pass_on_notices()

    def _wait(self, limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        while not self._ended.wait(_POLL_S) and time.monotonic() < deadline_s:
            pass

    def _pass_on_notices(self) -> None:
        while self._notices:
            self._on_notice(self._notices.popleft())

    def _work(self) -> None:
        try:
            info = self._bench.open()
            if self._rest_first:
                self._bench.rest()
            self._info = info
            self._ready.set()
            for order in chain.from_iterable(iter(self._orders.get, None)):
                capture = self._bench.capture(order.frame, order.index)
                if order.truth is not None:
                    capture = replace(capture, truth=order.truth)
                if self.writer is not None:
                    self.writer.write_capture(capture)
                if order.rest:
                    self._bench.rest()
                self._spool.put(capture)
                self._news.set()
        except Cancelled:
            pass
        except BaseException as error:
            self._error = error
        finally:
            self._closing.set()
            try:
                self._close()
            finally:
                self._ended.set()
                self._ready.set()
                self._news.set()

    def _close(self) -> None:
        try:
            self._bench.close()
        except Exception as error:
            self._stop_error = unsafe(str(error))
            if self.writer is not None:
                with suppress(TestbedError):
                    self.writer.write_event("stop_failed", str(self._stop_error))

    def _event(self, kind: str, message: str, capture: int) -> None:
        # Left for the thread that prints, since printing may block.
        self._notices.append(message)
        self._news.set()
        if self.writer is not None:
            self.writer.write_event(kind, message, capture)
