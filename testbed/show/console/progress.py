"""Progress on standard error: a bar on a terminal, and a few plain lines anywhere else."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from testbed.text.terminal import notice

# In a log, progress is a line for each tenth of the work.
_PLAIN_LINES = 10
# Fewer are estimated before anybody would wonder.
_QUIET_CAPTURES = 200


@contextmanager
def progress(noun: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number done so far."""
    terminal = Console(stderr=True)
    if sys.stderr.isatty() and terminal.is_interactive:
        columns = noun, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left"
        with Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(noun, total=total, completed=done)
            yield lambda count: bar.update(task, completed=count)
        return

    started_s, shown = time.monotonic(), done

    def show(count: int) -> None:
        nonlocal shown
        if _PLAIN_LINES * count // total > _PLAIN_LINES * shown // total:
            left_s = (time.monotonic() - started_s) * (total - count) / (count - done)
            left = f", {timedelta(seconds=round(left_s))} left" if count < total else ""
            notice(f"{count:,} of {total:,} {noun}{left}")
            shown = count

    yield show


@contextmanager
def capture_counter(total: int) -> Iterator[Callable[[], None]]:
    """Give a function to call after each capture. Progress is shown if there are many."""
    counts = itertools.count(1)
    with progress("captures", total) as show:
        # A run that is still going adds more than `total`.
        yield lambda: show(min(next(counts), total)) if total > _QUIET_CAPTURES else None
