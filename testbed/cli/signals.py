"""Ending a command early in such a way that benches and recordings are still closed."""

import ctypes
import os
import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from types import FrameType

_ALWAYS = "SIGINT", "SIGTERM", "SIGQUIT", "SIGBREAK"  # the last two: Ctrl-\ and Ctrl-Break
# These end a process too, unless it has made other plans, as `nohup` does. Batch systems send them.
_IF_FATAL = "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU"
_CONSOLE_KEYS = 0, 1  # Windows' CTRL_C_EVENT and CTRL_BREAK_EVENT


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end. The exit status is the shell's: 128 + its number."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.exit_status = 128 + number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Turn whatever asks the process to end into `Stopped`, so that the stack unwinds."""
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
        for number in signal.Signals:
            is_fatal = number.name in _IF_FATAL and signal.getsignal(number) == signal.SIG_DFL
            if is_fatal or number.name in _ALWAYS:
                previous[number] = signal.signal(number, stop)
    try:
        with _stop_on_console_close() if previous else nullcontext():
            yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _stop_on_console_close() -> Iterator[None]:
    """Windows ends a process when its console's handlers return, or else after 5 s. So this one
    stops the main thread, and holds on until the block has unwound."""
    if (windll := getattr(ctypes, "windll", None)) is None:
        yield
        return
    unwound = threading.Event()

    def closing(event: int) -> bool:
        if event in _CONSOLE_KEYS:
            return False  # Python makes signals of these
        interrupt_main(signal.SIGTERM)
        return unwound.wait()

    prototype = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
    handler = prototype(ctypes.c_int, ctypes.c_uint)(closing)
    windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        unwound.set()
        windll.kernel32.SetConsoleCtrlHandler(handler, False)


def discard_output() -> None:
    """Drop what standard output cannot take, or Python would complain of it when it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
