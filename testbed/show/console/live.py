"""The dashboard on a terminal, redrawn as the results come."""

import sys
import time
from collections import deque
from collections.abc import Iterable, Sequence

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from estimator.geometry import Vector
from testbed.results.record import CaptureRecord
from testbed.results.result import Result
from testbed.results.summary import RunSummary
from testbed.runs.ending import notes_of, released
from testbed.show.console.dashboard import HEIGHT, WIDTH, dashboard, last_screen
from testbed.show.console.lines import summary_lines, wrapped

# The twin and a replay give a result every few milliseconds, too fast to watch. The dashboard
# holds each for a moment, but never stretches a whole run beyond `_LONGEST_SHOW_S`.
_HOLD_S = 0.25
_LONGEST_SHOW_S = 5.0
# About 12 pictures a second look fluent, and leave the time to the estimator.
_REDRAW_S = 0.08
# The map's trail is cut here, so that drawing takes no longer late in a run.
_TRAIL_CAPTURES = 500
# On a larger terminal, more room would only part what belongs together.
_MAX_WIDTH, _MAX_HEIGHT = 200, 44
# For what is said of a stop or an error, where it brings no notes that could be counted.
_MESSAGE_ROWS = 3


def show_live(
    terminal: Console,
    results: Iterable[Result],
    title: str,
    captures: int,
    summary: RunSummary,
    caveats: Sequence[str],
) -> None:
    hold_s = min(_HOLD_S, _LONGEST_SHOW_S / max(captures, 1))
    next_result_s = next_redraw_s = 0.0
    latest = None
    below = 0
    trail_m: deque[Vector] = deque(maxlen=_TRAIL_CAPTURES)
    # Notices scroll above the dashboard, unless standard error goes somewhere else.
    with Live(console=terminal, auto_refresh=False, redirect_stderr=sys.stderr.isatty()) as live:
        try:
            with released(results):
                for latest in results:
                    summary.add(CaptureRecord.of(latest))
                    if latest.track is not None and latest.track.position_m is not None:
                        trail_m.append(latest.track.position_m)
                    time.sleep(max(0.0, next_result_s - time.monotonic()))
                    now_s = time.monotonic()
                    next_result_s = now_s + hold_s
                    if now_s >= next_redraw_s:
                        next_redraw_s = now_s + _REDRAW_S
                        size = _size(terminal)
                        screen = dashboard(latest, summary, title, captures, trail_m, size)
                        live.update(screen, refresh=True)
        except BaseException as error:
            said = "\n".join(["", " ".join(["Stopped.", str(error), *notes_of(error)])])
            below = max(_MESSAGE_ROWS, sum(len(s) // terminal.width + 1 for s in said.split("\n")))
            raise
        finally:
            if latest is not None:
                repeated = [Text(line, "yellow") for each in caveats for line in wrapped(each)]
                below += len(repeated) + len(summary_lines(summary, is_cut_short=below > 0))
                screen = last_screen(latest, title, trail_m, _size(terminal, below))
                live.update(Group(screen, *repeated))


def _size(terminal: Console, below: int = 0) -> tuple[int, int]:
    """Asked anew each time, as a window may be resized. The last row is left for the prompt."""
    columns, rows = terminal.size
    rows = max(rows - 1, HEIGHT) - below
    return min(max(columns, WIDTH), _MAX_WIDTH), min(rows, _MAX_HEIGHT)
