"""Closing a run early, with the notes that say what it leaves behind."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager

from drivers import BenchError
from testbed.results.result import Result
from testbed.text.terminal import notice


def notes_of(error: BaseException) -> list[str]:
    return list(getattr(error, "__notes__", ()))


@contextmanager
def released(results: Iterable[Result]) -> Iterator[None]:
    """Close a run when the block ends. A bench that fails to stop hides no error of the block."""
    close = getattr(results, "close", lambda: None)
    try:
        yield
    except BrokenPipeError:
        raise  # this and Ctrl-C are no failures, so one from closing the run takes their place
    except KeyboardInterrupt as stop:
        if isinstance(results, Generator):
            _interrupt(results, stop)
        raise
    except Exception:
        try:
            close()
        except BenchError as error:
            notice(f"error: {error}")
        raise
    finally:
        close()


def _interrupt(results: Generator[Result, None, None], stop: KeyboardInterrupt) -> None:
    """Unlike `close`, this brings the run's notes back."""
    signal = KeyboardInterrupt()
    try:
        results.throw(signal)
    except KeyboardInterrupt as raised:
        if raised is not signal:  # a second Ctrl-C
            raise
    for note in notes_of(signal):
        stop.add_note(note)
