"""A motion-capture take's titles, and the time of each of its frames."""

import re
from datetime import datetime
from itertools import pairwise

import numpy as np

from estimator.geometry import Real
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.schema import DATE, FRAME, TIME
from testbed.text.tables.columns import column_key, split_unit
from testbed.text.tables.lines import split_line
from testbed.text.tables.table import Table, is_number, is_unknown
from testbed.text.times import DAY_S, elapsed_s, has_date, serial_time_s, unix_time_s

_UNIX_TIMES_S = 1e9, 1e10  # the years 2001 to 2286. No take lasts so long.
_SERIAL_DAYS = 36_526, 73_051  # the years 2000 to 2099 in a spreadsheet
_SHORTEST_STEP_S = 5e-4  # no tracker gives over 2,000 frames a second


class Titles:
    """The cells of each line above a table's header."""

    def __init__(self, table: Table) -> None:
        above = (item for item in table.head if item[0] < table.line)
        self.lines = [split_line(table.path, *item, table.separator) for item in above]
        self.section = column_key(self.lines[0][0]) if self.lines and self.lines[0] else ""

    def after(self, *keys: str) -> str | None:
        """The cell that follows one named by any of `keys`."""
        pairs = (pair for cells in self.lines for pair in pairwise(cells))
        return next((value for name, value in pairs if column_key(name) in keys), None)

    @property
    def frame_rate_hz(self) -> float | None:
        """Vicon's stands alone on a line."""
        alone = next(
            (cells[0] for cells in self.lines if len(cells) == 1 and is_number(*cells)), ""
        )
        text = (self.after("frequency", "export_frame_rate") or alone).replace(",", ".")
        return float(text) if re.fullmatch(r"[1-9]\d{0,5}(\.\d*)?", text) else None


def frame_times(table: Table, near_s: float, notify: Notify) -> tuple[Real, bool]:
    """Each row's time, and whether that is Unix time. The take was at about Unix time `near_s`."""
    titles, found = Titles(table), table.find((TIME, DATE, FRAME))
    at = found.get(TIME, found.get(DATE))
    if at is None:
        times_s = _counted(table, found.get(FRAME), titles)
    elif is_number(split_unit(table.rows[0].cell(at), TIME.quantity)[0]):
        times_s = _from_numbers(table, at, near_s, notify)
    else:
        times_s = _from_text(table, at, found.get(DATE), near_s, notify)
    for line in np.flatnonzero(np.diff(times_s) < 0)[:1]:
        raise table.error(table.rows[line + 1], "the time goes back. Give one take, in order.")
    if times_s[0] > _UNIX_TIMES_S[0]:
        return times_s, True
    text = titles.after("capture_start_time", "time_stamp") or ""
    if is_unknown(text.strip("-")):
        if dated := next(filter(has_date, map(" ".join, titles.lines)), None):
            notify(f"{table.path}: the date in {quoted(dated)} is not taken for the take's start.")
        return times_s, False
    if (start_s := unix_time_s(text, near_s)) is None:
        raise InputError(
            f"{table.path}: cannot read the start time {quoted(text)}. Write it as "
            "2025-03-01 14:30:05.25, or delete it and give --offset-s."
        )
    return times_s + start_s, True


def _counted(table: Table, frame: int | None, titles: Titles) -> Real:
    """From the frames' numbers, or else from a row for each frame."""
    if key := next(filter(TIME.resembles, table.header), None):
        raise InputError(f"{table.path}: cannot use the column {key}. Name it time_s or time_ms.")
    if (rate_hz := titles.frame_rate_hz) is None:
        raise InputError(
            f"{table.path} counts frames, and gives no frame rate. Add a column time_s."
        )
    if frame is not None:  # Motive counts from 0, and the others from 1
        return (table.numbers(frame) - (titles.after("export_frame_rate") is None)) / rate_hz
    stated = titles.after("no_of_frames") or ""
    if stated.isdecimal() and int(stated) != len(table.rows):
        raise InputError(
            f"{table.path} has {len(table.rows):,} rows for its {stated} frames, so their times "
            "are unknown. Export it with the columns Frame and Time."
        )
    return np.arange(len(table.rows)) / rate_hz


def _from_numbers(table: Table, at: int, near_s: float, notify: Notify) -> Real:
    """Seconds, unless bare numbers can only be a spreadsheet's days or a finer Unix time."""
    values, unit, _ = table.quantity(TIME, at)
    low, high = _UNIX_TIMES_S
    if unit is None and _SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1]:
        is_dense = len(values) > 1 and np.ptp(values) < _SHORTEST_STEP_S * (len(values) - 1)
        if is_dense or abs(serial_time_s(values[0]) - near_s) < DAY_S:
            notify(
                f"{table.path}: {table.header[at]} is read as a spreadsheet's days, in local time. "
                "If these are seconds, name the column time_s."
            )
            return np.array([*map(serial_time_s, values)])
    for each in TIME.quantity if unit is None and values[0] > high else ():
        if low < each.converted(values[0]) < high:
            values = each.converted(values)
            break
    if values[-1] > high:
        raise InputError(
            f"{table.path}: {values[-1]:.4g} is too large for a time in seconds. Name the unit "
            "in the heading, as in time_ms, time_us or time_ns."
        )
    return values


def _from_text(table: Table, at: int, date: int | None, near_s: float, notify: Notify) -> Real:
    """Dates and times of day, or a stopwatch's times, which start within its first minute."""
    texts = table.cells(at)
    if date not in (None, at) and not has_date(texts[0]):
        texts = [f"{row.cell(date or 0)} {row.cell(at)}" for row in table.rows]
    is_stopwatch = bool(re.match("00?:00:", texts[0]))
    times_s = []
    for row, text in zip(table.rows, texts, strict=True):
        time_s = elapsed_s(text) if is_stopwatch else unix_time_s(text, near_s)
        if time_s is None:
            raise table.error(
                row, f"{quoted(text)} is no time. Write it as 2025-03-01T14:30:05.25Z."
            )
        times_s.append(near_s := time_s)
    if not is_stopwatch and ":" in texts[0][:3]:
        day = datetime.fromtimestamp(times_s[0]).date()
        notify(f"{table.path}: its times of day are taken for those of {day}, as the run's.")
    return np.array(times_s)
