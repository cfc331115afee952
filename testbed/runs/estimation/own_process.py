"""A user's estimator in a process of its own, for as long as a bench may transmit.

Code that hangs while it holds the GIL, or that aborts the interpreter, would otherwise take with it
the thread that switches RF off. The child runs a whole `Locator`, so the results are the same.
It is not `multiprocessing`'s, which would run a user's unguarded script again.
"""

import faulthandler
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import IO, Any

from estimator import Frame
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.locator import Locator, lost
from testbed.runs.estimation.own_code import OwnCode, OwnMethodError
from testbed.store.calibration.model import BenchCalibration
from testbed.text.terminal import printable

_POLL_S = 0.1  # Windows delivers Ctrl-C only between waits
_EXIT_S = 5.0  # for an idle child to flush its files and run its exit handlers
_BROKEN = OSError, EOFError, pickle.UnpicklingError  # the child has died, and its status says how
# The terminal's keys reach the child too, and are the parent's to act on.
_START = f"""
import signal, sys
for name in "SIGINT", "SIGQUIT", "SIGTSTP", "SIGBREAK":
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""


class IsolatedLocator:
    """Stands for a `Locator`, and never loads the class here. A child that dies costs one fix."""

    def __init__(self, config: Config, calibration: BenchCalibration | None) -> None:
        self.config, self.calibration = config, calibration
        self.code: OwnCode | None = None
        self._child: _Child | None = None
        self._running()

    def prepare(self, frame: Frame) -> None:
        self._running().ask("prepare", frame)

    def locate(self, capture: Capture) -> Result:
        started_s = time.perf_counter()
        try:
            return replace(self._running().ask("locate", capture), capture=capture)
        except OwnMethodError as error:
            return lost(self.config, self.calibration, capture, error, started_s)

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.end()

    def _running(self) -> "_Child":
        """A later child gets the class as the first one read it."""
        if self._child is None or self._child.is_lost:
            self._child = _Child(self.config.estimator.method)
            self.code = self._child.ask("load", (self.config, self.calibration, self.code))
        return self._child


def locator_for(
    config: Config,
    calibration: BenchCalibration | None,
    is_live: bool,
    on_notice: Callable[[str], None],
) -> Locator | IsolatedLocator:
    """`is_live`: instruments, real or emulated, are driven meanwhile."""
    method = config.estimator.method
    if is_live and config.estimator.is_own:
        if not method.startswith("__main__:"):
            return IsolatedLocator(config, calibration)
        on_notice(
            f"{method} runs in the process that drives the bench, so a crash in it would leave RF "
            "on. Move the class to a file of its own."
        )
    return Locator(config, calibration)


class _Child:
    """A thread does all the talking, so that no pipe can hold up the caller's Ctrl-C.

    Attributes:
        end: ends the process. That also happens when this object is dropped, and at exit.
    """

    def __init__(self, name: str) -> None:
        self._name, self.is_lost = name, False
        command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        try:
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        except OSError as error:
            raise OwnMethodError(printable(f"{name} got no process: {error.strerror}")) from error
        self._process = process
        self._requests: SimpleQueue[Any] = SimpleQueue()
        self._replies: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        queues = self._requests, self._replies
        threading.Thread(target=_relay, args=(process, *queues), daemon=True).start()
        self.end = weakref.finalize(self, _end, process, self._requests)

    def ask(self, action: str, argument: Any) -> Any:
        try:
            self._requests.put((action, argument))
            while (reply := self._reply())[0] == "printed":
                print(reply[1], end="", file=sys.stderr, flush=True)
        except BaseException:
            self._process.kill()  # and no wait, which would hold up switching RF off
            self.is_lost = True
            raise
        if reply[0] == "raised":
            raise reply[1]
        return reply[1]

    def _reply(self) -> tuple[str, Any]:
        while True:
            status = self._process.poll()
            with suppress(Empty):
                return self._replies.get(timeout=_POLL_S)
            if status is not None:
                cause = f"status {status}"
                with suppress(ValueError):
                    cause = signal.Signals(-status).name
                raise OwnMethodError(printable(f"{self._name} ended its process ({cause})"))


def _relay(
    process: "subprocess.Popen[bytes]", requests: SimpleQueue[Any], replies: SimpleQueue[Any]
) -> None:
    assert process.stdin and process.stdout
    with suppress(*_BROKEN), process.stdout, process.stdin:
        for request in iter(requests.get, None):
            try:
                _send(process.stdin, request)
                while (reply := pickle.load(process.stdout))[0] == "printed":
                    replies.put(reply)
            except _BROKEN:
                return
            except Exception as error:
                reply = "raised", error
            replies.put(reply)


def _end(process: "subprocess.Popen[bytes]", requests: SimpleQueue[Any]) -> None:
    requests.put(None)
    try:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_EXIT_S)
    finally:
        process.kill()
        process.wait()


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _Replies(io.TextIOWrapper):
    """The child's standard error. Its text goes to the parent's, which may be a notebook's."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(io.FileIO(2, "w", closefd=False), errors="backslashreplace")
        self._pipe, self._lock, self._pid = pipe, threading.RLock(), os.getpid()
        self.is_asked = False

    def send(self, kind: str, value: Any) -> None:
        with self._lock:
            self.is_asked = kind == "printed"
            _send(self._pipe, (kind, value))

    def write(self, text: str) -> int:
        # Nobody reads between two requests, and a fork would write into the middle of a reply.
        if self.is_asked and os.getpid() == self._pid:
            self.send("printed", str(text))
        else:
            super().write(text)
            self.flush()
        return len(text)


def serve() -> None:
    """The child's whole life. The user's code can neither read the pipes nor print to them."""
    requests, replies = os.fdopen(os.dup(0), "rb"), _Replies(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable(2, all_threads=False)  # which names the line of a crash
    sys.stdout = sys.stderr = replies
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            action, argument = pickle.load(requests)
            replies.is_asked = True
            answer: object = None
            try:
                if action == "load":
                    locator = Locator(*argument)
                    answer = locator.code
                elif action == "prepare":
                    locator.prepare(argument)
                else:
                    answer = locator.locate(argument)
            except BaseException as error:
                replies.send("raised", error)
            else:
                replies.send("returned", answer)
