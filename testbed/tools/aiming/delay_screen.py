"""The live screen of `ristb watch`: two delay profiles, one above the other."""

import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from estimator.geometry import Real
from testbed.text.terminal import printable
from testbed.tools.aiming.lines import figure, flagged
from testbed.tools.aiming.link import LinkReading, Trace

_EIGHTHS = " ▁▂▃▄▅▆▇█"
# Columns for the levels' labels, and rows for all but the two charts' bars.
_MARGIN, _OTHER_ROWS = 7, 9
# Left free for the sentence about the RF and for the prompt, so that the last screen stays whole.
_ROWS_BELOW = 3
_MAX_WIDTH, _MAX_CHART_ROWS = 160, 14
# A chart reaches from the highest level so far down to the noise, within these limits. Its scale
# moves in steps, to stay calm.
_DEPTH_DB, _LEAST_DEPTH_DB, _STEP_DB = 36, 15, 3
# A label on the length axis needs about this many columns.
_TICK_COLUMNS = 8


def show_live(
    terminal: Console, source: AbstractContextManager[Iterator[LinkReading]], heading: list[str]
) -> None:
    """Draw each reading. `source` is left, and so RF is off, before the screen is closed."""
    live = Live(console=terminal, auto_refresh=False, redirect_stderr=sys.stderr.isatty())
    with live, source as readings:
        for reading in readings:
            live.update(screen(reading, heading, *terminal.size), refresh=True)


def screen(reading: LinkReading, heading: list[str], width: int, height: int) -> Group:
    """One reading under the two lines of `heading`, for a terminal of that size."""
    columns = max(min(width, _MAX_WIDTH) - _MARGIN - 1, _TICK_COLUMNS)
    rows = min(max((height - _ROWS_BELOW - _OTHER_ROWS) // 2, 1), _MAX_CHART_ROWS)
    status = Text(
        f"received {figure(reading.received_db, 'dB')}   noise {figure(reading.noise_db, 'dB')}"
        f"   {reading.time_s:.0f} s"
    )
    status.append(flagged(reading.flags), "bold red")
    lines = [Text(printable(heading[0]), "bold"), Text(heading[1]), status]
    edges_m = _edges_m(reading, columns) if reading.lengths_m else None
    parts = ("surface", reading.surface, "green"), ("static", reading.static, "blue")
    for name, trace, colour in parts:
        lines.append(_figures(name, trace, colour))
        if edges_m is not None:
            lines += _chart(np.array(reading.lengths_m), trace, edges_m, rows, colour)
    if edges_m is not None:
        lines.append(_labels(edges_m))
        key = "path length in m, levels in dB   ─ peak hold   ▲ expected   Ctrl-C ends"
        lines.append(Text(" " * _MARGIN + key, "dim"))
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return Group(*lines)


def _figures(name: str, trace: Trace, colour: str) -> Text:
    level = "in the noise" if trace.power_db is None else figure(trace.power_db, "dB")
    line = Text.assemble((f"{name:<8}{level:>12}", f"bold {colour}"))
    line.append(
        f"   held {figure(trace.held_db, 'dB')}   peak at {figure(trace.peak_m, 'm', '.2f')}"
    )
    if trace.expected_m is not None:
        line.append(f"   expected {trace.expected_m:.2f} m")
    return line


def _edges_m(reading: LinkReading, columns: int) -> Real:
    """The columns' borders: the whole axis, halved while the paths keep to its first half."""
    lengths_m = reading.lengths_m
    farthest_m = reading.surface.expected_m or 0.0
    for trace in reading.surface, reading.static:
        if trace.held_db is not None:
            farthest_m = max(farthest_m, lengths_m[int(np.argmax(trace.held_profile_db))])
    points = len(lengths_m)
    while points > columns and 0 < farthest_m < lengths_m[points // 4]:
        points //= 2
    return np.linspace(lengths_m[0], lengths_m[points - 1], columns + 1)


def _by_column(lengths_m: Real, levels_db: list[float], edges_m: Real) -> Real:
    """The highest level within each column, so that no path falls between two."""
    highest: Real = np.interp((edges_m[:-1] + edges_m[1:]) / 2, lengths_m, levels_db)
    column = np.searchsorted(edges_m, lengths_m, side="right") - 1
    shown = column < len(highest)
    np.maximum.at(highest, column[shown], np.array(levels_db)[shown])
    return highest


def _chart(lengths_m: Real, trace: Trace, edges_m: Real, rows: int, colour: str) -> list[Text]:
    highest_db = max(*trace.held_profile_db, trace.floor_db + _LEAST_DEPTH_DB)
    top_db = _STEP_DB * math.ceil(highest_db / _STEP_DB)
    depth_db = min(_DEPTH_DB, 2 * _STEP_DB * math.ceil((top_db - trace.floor_db) / (2 * _STEP_DB)))
    now, held = (
        rows * (1 + (_by_column(lengths_m, levels_db, edges_m) - top_db) / depth_db)
        for levels_db in (trace.profile_db, trace.held_profile_db)
    )
    lines = []
    for row in reversed(range(rows)):
        line = Text()
        line.append(f"{top_db - depth_db * (1 - (row + 1) / rows):{_MARGIN - 2}.0f} ┤", "dim")
        for height, held_height in zip(now - row, held - row, strict=True):
            if eighths := round(8 * min(max(height, 0), 1)):
                line.append(_EIGHTHS[eighths], colour)
            else:
                # Within a quarter of a row, a held level is only the noise's ripple.
                is_held = 0 < held_height <= 1 and held_height - height > 0.25
                line.append("─" if is_held else " ", "yellow")
        lines.append(line)
    axis = ["─"] * len(now)
    for _, column in _ticks(edges_m):
        axis[column] = "┬"
    if trace.expected_m is not None and edges_m[0] <= trace.expected_m < edges_m[-1]:
        axis[_column(edges_m, trace.expected_m)] = "▲"
    line = Text(" " * (_MARGIN - 1) + "└" + "".join(axis))
    line.highlight_words(["▲"], "bold magenta")
    return [*lines, line]


def _column(edges_m: Real, length_m: float) -> int:
    return int(np.searchsorted(edges_m, length_m, side="right")) - 1


def _ticks(edges_m: Real) -> list[tuple[float, int]]:
    """Round lengths, each with its column."""
    least_m = _TICK_COLUMNS * (edges_m[1] - edges_m[0])
    decade = 10 ** math.floor(math.log10(least_m))
    step_m = next(each * decade for each in (1, 2, 5, 10) if each * decade >= least_m)
    ticks_m = step_m * np.arange(math.ceil(edges_m[0] / step_m), math.ceil(edges_m[-1] / step_m))
    return [(tick, _column(edges_m, tick)) for tick in ticks_m if edges_m[0] <= tick < edges_m[-1]]


def _labels(edges_m: Real) -> Text:
    line = ""
    for tick_m, column in _ticks(edges_m):
        label = f"{tick_m:g}"
        line = line.ljust(_MARGIN + column - len(label) // 2) + label
    return Text(line)
