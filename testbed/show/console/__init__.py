"""Showing results to a person: a live dashboard on a terminal, and plain lines anywhere else.

Only a terminal needs rich, which is slow to load.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from testbed.results.record import CaptureRecord
from testbed.results.result import Result
from testbed.results.summary import RunSummary
from testbed.runs.ending import released
from testbed.show.console.lines import labelled, result_lines, summary_lines
from testbed.store.calibration.missing import STANDING_WARNINGS
from testbed.text.terminal import drop_blocked_output, printable

if TYPE_CHECKING:
    from rich.console import Console


def show(
    results: Iterable[Result],
    title: str,
    count_captures: Callable[[], int] | None,
    caveats: Sequence[str] = (),
) -> None:
    """Show each result as it arrives, then a summary, also of a run that ends early.

    `count_captures` is called only for a progress bar, since it may have to read a whole file.
    None asks for plain lines, which leave room for prompts.
    `caveats` are notices that the dashboard scrolls away, so it repeats them at its end.
    A run is closed before anything more is printed, since printing may block.
    """
    summary = RunSummary()
    try:
        if count_captures is not None and (terminal := drawable_terminal()):
            from testbed.show.console.live import show_live

            show_live(terminal, results, title, count_captures(), summary, caveats)
        else:
            with released(results):
                _show_plain(results, title, summary)
    except BaseException:
        drop_blocked_output()
        if summary.captures:
            with suppress(OSError):  # the error in flight is the one to report
                _print(summary_lines(summary, is_cut_short=True))
        raise
    _print(summary_lines(summary))


def _print(lines: list[str]) -> None:
    print("\n".join(lines), flush=True)


def _show_plain(results: Iterable[Result], title: str, summary: RunSummary) -> None:
    for result in results:
        heading = [] if summary.captures else [f"ristb {printable(title)}"]
        if heading and result.is_uncalibrated:
            heading += labelled("warning", STANDING_WARNINGS[result.lacking])
        summary.add(CaptureRecord.of(result))
        _print(heading + result_lines(result))


def drawable_terminal() -> "Console | None":
    """Standard output, if it is a terminal that a live screen fits."""
    if not sys.stdout.isatty():
        return None
    from rich.console import Console

    from testbed.show.console.dashboard import HEIGHT, WIDTH

    terminal = Console(markup=False, highlight=False, emoji=False)
    can_draw = (
        terminal.is_interactive
        and terminal.encoding.startswith("utf")
        and terminal.width >= WIDTH
        and terminal.height >= HEIGHT
    )
    return terminal if can_draw else None
