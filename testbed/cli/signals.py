"""Ending a command early in such a way that benches and recordings are still closed."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

# Windows has no SIGHUP.
_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end. The exit status is the shell's: 128 + its number."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.exit_status = 128 + number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into `Stopped`, so that the stack unwinds."""
    stopping = False

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal stopping
        # Supervisors often signal twice, which must not cut the clean-up short. A person's
        # second Ctrl-C does, in case a device hangs.
        if not stopping or number == signal.SIGINT:
            stopping = True
            raise Stopped(number)

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            # `nohup` ignores SIGHUP on purpose.
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                previous[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def discard_output() -> None:
    """Drop what standard output cannot take, or Python would complain of it when it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
