"""A motion-capture export: the MS's position against time, in the tracker's own axes.

It reads a plain table, and the layouts of Motive, Vicon and Qualisys. Those keep the unit, the
frame rate, the start time and the bodies' names in title lines above the header.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.places import Places
from testbed.formats.schema import ALPHA, BETA, PLACE, QUATERNION, TIME, X, Y, Z
from testbed.text.tables.columns import Column, column_key, column_of
from testbed.text.tables.lines import split_line
from testbed.text.tables.reader import find_table
from testbed.text.tables.table import Table, is_number

_POSITION = X, Y, Z
# Vicon's translation is TX, and Qualisys puts the body's name first.
_COORDINATE = re.compile(r"(?:(.+)_)?t?([xyz])((?:_[a-z]+)?)")
# 2023-06-02 12.09.45.344 PM (Motive), and 2022-06-03, 10:47:36.627 (Qualisys).
_TITLE_TIME = re.compile(r"(\d{4}-\d\d-\d\d),? (\d\d?)[.:](\d\d)[.:](\d\d(?:\.\d+)?)(?: ([AP]M))?")
_UNIX_TIMES_S = 1e9, 1e10  # the years 2001 to 2286. No take lasts so long.


@dataclass(frozen=True)
class Trajectory:
    """One body's frames, with NaN in those that were dropped.

    Attributes:
        times_s: (frames,), never falling. Unix time if `is_dated`, and else from the file's zero.
        positions_m: (frames, 3).
        angles_deg: (frames, 2), alpha and beta in the room.
        quaternions: (frames, 4) as x, y, z, w, from the body's axes to the tracker's; or None.
        is_motive: whether Motive wrote it, whose y axis points up by default.
    """

    times_s: Real
    is_dated: bool
    positions_m: Real
    angles_deg: Real
    quaternions: Real | None
    is_motive: bool


@dataclass(frozen=True)
class _Body:
    name: str
    is_rigid: bool
    position: dict[Column, int]
    quaternion: Sequence[int] = ()


def read_trajectory(path: Path, config: Config, body: str | None = None) -> Trajectory:
    """`body` names the rigid body or marker, in a file that has several."""
    table = find_table(path, _is_header)
    if table is None:
        raise InputError(
            f"{path} has no header line with a time and a position. Name the columns, as in "
            "time_s, x_m, y_m, z_m."
        )
    titles = _titles(table)
    chosen = _choose(path, _bodies(table.header, titles), body)
    is_qualisys = _after(titles, "no_of_frames") is not None
    unit = _after(titles, "length_units") or ("mm" if is_qualisys else "")
    header = list(table.header)
    for axis, at in chosen.position.items():
        if not axis.heads(header[at]) and (found := _COORDINATE.fullmatch(header[at])):
            header[at] = axis.name + found[3]
        if unit and axis.unit(header[at]) is None:
            header[at] = column_key(f"{axis.name} {unit}")
        if not axis.heads(header[at]):
            raise InputError(
                f"{path}: cannot tell the unit of {quoted(header[at])}. Use m, cm or mm."
            )
    angles = {angle: at for angle in (ALPHA, BETA) for at in table.headed(angle)}
    values = Places(replace(table, header=tuple(header)), chosen.position | angles).values(config)
    if Z not in chosen.position:
        if config.ms.height_m is None:
            raise InputError(f"{path} has no column z_m, and the recording has no ms.height_m.")
        values[:, 2] = config.ms.height_m
    if config.ms.rotation == "1d" and BETA not in angles:
        values[:, 4] = 90.0
    if is_qualisys:  # which writes zeros for a marker that it has lost
        values[~values[:, :3].any(axis=1)] = np.nan
    quaternions = None
    if chosen.quaternion:
        quaternions = np.stack([table.numbers(at, optional=True) for at in chosen.quaternion], 1)
    times_s, is_dated = _times(table, titles)
    is_motive = _after(titles, "take_name") is not None
    return Trajectory(times_s, is_dated, values[:, :3], values[:, 3:], quaternions, is_motive)


def _axis(key: str) -> Column | None:
    """What of a place a heading names, also after a body's name."""
    if column_of(key, QUATERNION):
        return None
    found = _COORDINATE.fullmatch(key)
    return column_of(key, PLACE) or (column_of(found[2], _POSITION) if found else None)


def _is_header(keys: tuple[str, ...]) -> bool:
    return ("frame" in keys or any(map(TIME.heads, keys))) and {X, Y} <= {*map(_axis, keys)}


def _titles(table: Table) -> list[tuple[str, ...]]:
    """The cells of each line above the header."""
    titles = []
    for number, line in table.head:
        cells = split_line(table.path, number, line, table.separator)
        if number >= table.rows[0].line or _is_header(tuple(map(column_key, cells))):
            break
        titles.append(cells)
    return titles


def _after(titles: list[tuple[str, ...]], key: str) -> str | None:
    """The cell that follows the one named `key`."""
    pairs = (pair for cells in titles for pair in pairwise(cells))
    return next((value for name, value in pairs if column_key(name) == key), None)


def _bodies(header: tuple[str, ...], titles: list[tuple[str, ...]]) -> list[_Body]:
    axes = tuple(map(_axis, header))
    if all(axes.count(axis) <= 1 for axis in _POSITION):
        parts = {column_of(key, QUATERNION): at for at, key in enumerate(header)}
        turn = [parts[part] for part in QUATERNION if part in parts]
        position = {axis: axes.index(axis) for axis in _POSITION if axis in axes}
        return [_Body("", True, position, turn if len(turn) == 4 else ())]
    # Lines that label the columns, which leave the frame's and the time's empty or name themselves.
    labels = [c for c in titles if c and column_key(c[0]) in ("", "type", "name", "id")]
    names = next(
        (c for c in labels if "name" in map(column_key, c[:2])), labels[0] if labels else ()
    )
    bodies: list[_Body] = []
    turns: dict[str, Sequence[int]] = {}
    for at in range(len(header)):
        if axes[at : at + 3] != _POSITION:
            continue
        above = {column_key(cells[at]) for cells in labels if at < len(cells)}
        found = _COORDINATE.fullmatch(header[at])
        # Vicon names a body only above its first column.
        name = next((cell for cell in reversed(names[: at + 1]) if cell), "")
        name = (found[1] if found else None) or name or f"column {at + 1}"
        if "rotation" in above:
            turns[name] = range(at, at + 4) if header[at + 3 : at + 4] == ("w",) else ()
        else:
            position = dict(zip(_POSITION, range(at, at + 3), strict=True))
            bodies.append(_Body(name, "rigid_body" in above, position))
    return [replace(body, quaternion=turns.get(body.name, ())) for body in bodies]


def _choose(path: Path, bodies: list[_Body], wanted: str | None) -> _Body:
    if wanted is None or [body.name for body in bodies] == [""]:
        fitting = [body for body in bodies if body.is_rigid] or bodies
    else:
        key = column_key(wanted)
        fitting = [body for body in bodies if column_key(body.name) == key]
        fitting = fitting or [b for b in bodies if column_key(b.name.rpartition(":")[2]) == key]
    if len(fitting) == 1:
        return fitting[0]
    if not bodies:
        raise InputError(f"{path}: cannot tell which x, y and z belong together. Keep one of each.")
    names = ", ".join(quoted(body.name) for body in bodies[:20])
    raise InputError(f"{path} tracks {names}. Name the MS's with --body.")


def _times(table: Table, titles: list[tuple[str, ...]]) -> tuple[Real, bool]:
    """Each row's time, and whether that is Unix time."""
    if (column := table.find((TIME,)).get(TIME)) is None:
        times_s = (table.numbers("frame") - 1) / _frame_rate_hz(table.path, titles)
    elif re.match(r"\d{4}-\d\d-\d\d", table.rows[0].cell(column)):
        times_s = _dates(table, column)
    else:
        times_s = table.quantity(TIME, column).values
    for at in np.flatnonzero(np.diff(times_s) < 0)[:1]:
        raise table.error(table.rows[at + 1], "the time goes back. Give one take, in order.")
    if times_s[-1] > _UNIX_TIMES_S[1]:
        raise InputError(
            f"{table.path}: {times_s[-1]:.4g} is too large for a time in seconds. Name the unit "
            "in the heading, as in time_ms, time_us or time_ns."
        )
    if times_s[0] > _UNIX_TIMES_S[0]:
        return times_s, True
    start_s = _start_s(titles)
    return times_s + (start_s or 0.0), start_s is not None


def _dates(table: Table, column: int) -> Real:
    times_s = []
    for row in table.rows:
        try:
            times_s.append(datetime.fromisoformat(row.cell(column)).timestamp())
        except (ValueError, OverflowError, OSError):
            raise table.error(
                row, f"{quoted(row.cell(column))} is no time. Write it as 2025-03-01T14:30:05.25Z."
            ) from None
    return np.array(times_s)


def _frame_rate_hz(path: Path, titles: list[tuple[str, ...]]) -> float:
    """Vicon's stands alone on a line."""
    alone = next((cells[0] for cells in titles if len(cells) == 1 and is_number(cells[0])), "")
    text = (_after(titles, "frequency") or alone).replace(",", ".")
    if not re.fullmatch(r"[1-9]\d{0,5}(\.\d*)?", text):
        raise InputError(f"{path} counts frames, and gives no frame rate. Add a column time_s.")
    return float(text)


def _start_s(titles: list[tuple[str, ...]]) -> float | None:
    """The Unix time of the take's start, which the titles give in local time."""
    text = _after(titles, "capture_start_time") or _after(titles, "time_stamp") or ""
    if not (found := _TITLE_TIME.fullmatch(text)):
        return None
    hour = int(found[2]) % 12 + 12 * (found[5] == "PM") if found[5] else int(found[2])
    try:
        minute = datetime.fromisoformat(f"{found[1]}T{hour:02}:{found[3]}")
        return minute.timestamp() + float(found[4])
    except (ValueError, OverflowError, OSError):
        return None
