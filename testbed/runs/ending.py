"""Ending a run early, and what a person then needs to know.

The sentences travel as notes on the exception that ended the run, since nothing may be printed
until the bench is closed.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers import BenchError
from testbed.results.result import Result
from testbed.text.terminal import notice


def notes_of(error: BaseException) -> list[str]:
    return list(getattr(error, "__notes__", ()))


def rf_is_off(on_twin: bool) -> str:
    return "RF is off; the twin sends none." if on_twin else "RF is off."


def rf_at_stop(driver_hangs: bool, on_twin: bool) -> str:
    """For a bench that an `Acquirer` closed without an error."""
    if driver_hangs:
        return "The bench was closed while a driver hung; check that RF is off."
    return rf_is_off(on_twin)


def rf_after(stop: KeyboardInterrupt, on_twin: bool) -> str:
    """For a bench that the interrupted thread closed, which a second Ctrl-C may cut short."""
    is_second = isinstance(stop.__context__, KeyboardInterrupt)
    return "Check that RF is off." if is_second else rf_is_off(on_twin)


def what_is_kept(path: Path, kept: int, unfixed: int, wanted: int | None, force: bool) -> str:
    """`wanted` is None in a survey, whose operator decides."""
    count = f"{kept} capture{'s' * (kept != 1)}"
    if wanted is not None and kept < wanted:
        count += f" of {wanted}"
    waiting = f", {unfixed} not yet estimated" if unfixed > 0 else ""
    return (
        f"{path} keeps {count}{waiting}.\n"
        f"To go on, give `ristb run` the same options and --resume{', without --force' * force}."
    )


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
