"""A motion-capture export: the MS's position against time, in the tracker's own axes.

It reads a plain table, and the layouts of Motive, Vicon and Qualisys. Those keep the unit, the
frame rate, the start time and the bodies' names in title lines above the header.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Real
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.places import Places, refuse_lookalikes
from testbed.formats.schema import (
    ALPHA,
    BETA,
    BODY,
    DATE,
    FRAME,
    LABEL,
    PLACE,
    QUATERNION,
    TIME,
    TRACKED,
    X,
    Y,
    Z,
)
from testbed.formats.takes import Titles, frame_times
from testbed.text.tables.columns import Column, column_key, column_of, columns_of
from testbed.text.tables.lines import Row
from testbed.text.tables.reader import find_sections
from testbed.text.tables.table import Table, flag_value, is_number, is_unknown

_POSITION = X, Y, Z
_WHEN = TIME, DATE, FRAME
# Vicon's translation is TX, and Qualisys puts the body's name first.
_COORDINATE = re.compile(r"(?:(.+)_)?t?([xyz])((?:_[a-z]+)?)")
_QUATERNION_PART = re.compile(r"(?:(.+)_)?q?([xyzw])")
# Words that say what a body's vector is: its pose, as in p_WB and q_WB, or something else.
_POSE_WORD = re.compile(r"(?<![^_])(p|q|pos|position|translation|quat\w*|rot\w*|orientation)(_|$)")
_OTHER_VECTOR = re.compile(r"(^|_)(vel(ocity)?|acc(el(eration)?)?|gyro?|angular|twist|std|var)_")
# Vicon's sections.
_RIGID, _NO_POSITIONS = ("objects", "segments"), ("devices", "joints", "model_outputs")
_ZEROS = "0", "0.0", "0,0"
_AT_ORIGIN_M = 0.01  # well above a tracker's jitter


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
    """`table` has its rows, and `position` and `quaternion` its columns."""

    table: Table
    name: str
    is_rigid: bool
    position: dict[Column, int]
    quaternion: Sequence[int] = ()


def read_trajectory(
    path: Path, config: Config, near_s: float, body: str | None, notify: Notify
) -> Trajectory:
    """The take of about Unix time `near_s`. `body` names the one to read, of several."""
    tables = find_sections(path, _is_header) or [
        table for table in find_sections(path, _has_position) if Titles(table).frame_rate_hz
    ]
    tables = [table for table in tables if Titles(table).section not in _NO_POSITIONS]
    if not tables:
        raise InputError(
            f"{path} has no header line with a time and a position. Name the columns, as in "
            "time_s, x_m, y_m, z_m."
        )
    bodies = [each for table in tables for found in _bodies(table) for each in _by_rows(found)]
    chosen = _choose(path, bodies, body)
    table, titles = chosen.table, Titles(chosen.table)
    if (len(tables) > 1 and body is None) or (body and not _named(bodies, body)):
        name = quoted(chosen.name) if chosen.name else "its only body"
        notify(f"{path}: {name} is taken for the MS{f', and not {quoted(body)}' if body else ''}.")
    is_qualisys = titles.after("no_of_frames") is not None
    unit = titles.after("length_units", "length_unit") or ("mm" if is_qualisys else "")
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
    columns = chosen.position | angles
    others = [
        at for at, key in enumerate(table.header) if not (_axis(key) or column_of(key, _WHEN))
    ]
    refuse_lookalikes(table, others, columns)
    # Text may say whose position a row has, or how good it is.
    texts = [at for at in others if _holds_text(table, at) and not TRACKED.heads(table.key(at))]
    table.name_unused([at for at in texts if len({*table.cells(at)}) > 1], notify)
    places = Places(replace(table, header=tuple(header)), columns)
    is_lost = _lost(places, is_qualisys, notify)
    values = np.full((len(table.rows), 5), np.nan)
    if kept := tuple(row for row, lost in zip(table.rows, is_lost, strict=True) if not lost):
        values[~is_lost] = Places(replace(places.table, rows=kept), columns).values(config)
    if Z not in chosen.position:
        if config.ms.height_m is None:
            raise InputError(f"{path} has no column z_m, and the recording has no ms.height_m.")
        values[:, 2] = config.ms.height_m
    if config.ms.rotation == "1d" and BETA not in angles:
        values[:, 4] = 90.0
    quaternions = None
    if chosen.quaternion:
        quaternions = np.stack([table.numbers(at, optional=True) for at in chosen.quaternion], 1)
    times_s, is_dated = frame_times(table, near_s, notify)
    is_torn = (np.diff(times_s) == 0) & (abs(np.diff(values[:, :3], axis=0)) > 0).any(axis=1)
    if 4 * is_torn.sum() > len(times_s):
        notify(
            f"{path}: {is_torn.sum():,} rows repeat the time before, with another position. "
            "Save the times with more digits; for several bodies, add a column body."
        )
    is_motive = titles.after("take_name") is not None
    return Trajectory(times_s, is_dated, values[:, :3], values[:, 3:], quaternions, is_motive)


def _lost(places: Places, zero_is_lost: bool, notify: Notify) -> NDArray[np.bool_]:
    """The rows that are flagged as not tracked, or have the zeros that stand for a lost body."""
    table = places.table
    read = table.converted({k: at for k, at in places.columns.items() if k in _POSITION}, _POSITION)
    positions = np.column_stack([each.values for each in read.values()])
    is_lost = np.asarray(~positions.any(axis=1))
    if is_lost.any() and not zero_is_lost:
        # The origin is a place like any other for a body whose own steps lead there.
        seen = positions[~is_lost & np.isfinite(positions).all(axis=1)]
        steps = np.hypot.reduce(np.diff(seen, axis=0), axis=1)
        reach = max(2 * np.quantile(steps, 0.9) if steps.size else 0, _AT_ORIGIN_M)
        is_visited = bool((np.hypot.reduce(seen, axis=1) <= reach).any())
        meaning = "the origin, which the track reaches" if is_visited else "dropouts"
        notify(f"{table.path}: {is_lost.sum():,} rows of zeros are taken for {meaning}.")
        is_lost &= not is_visited
    for at in table.headed(TRACKED):
        is_lost |= np.array([flag_value(c) is False or c in _ZEROS for c in table.cells(at)])
    return is_lost


def _holds_text(table: Table, at: int) -> bool:
    return not (is_number(cell := table.rows[0].cell(at)) or is_unknown(cell))


def _axis(key: str) -> Column | None:
    """What of a place a heading names, also after a body's name."""
    if column_of(key, QUATERNION) or _OTHER_VECTOR.search(key):
        return None
    found = _COORDINATE.fullmatch(key)
    return column_of(key, PLACE) or (column_of(found[2], _POSITION) if found else None)


def _has_position(keys: tuple[str, ...]) -> bool:
    return {X, Y} <= {*map(_axis, keys)}


def _is_header(keys: tuple[str, ...]) -> bool:
    return bool(columns_of(keys, _WHEN)) and _has_position(keys)


def _quaternions(header: tuple[str, ...]) -> dict[str, Sequence[int]]:
    """The columns x, y, z, w of each quaternion that its headings name, by its body's name."""
    parts: dict[str, dict[str, int]] = {}
    for at, key in enumerate(header):
        if column_of(key, QUATERNION):
            parts.setdefault("q", {})[key[-1]] = at
        elif (found := _QUATERNION_PART.fullmatch(key)) and found[1]:
            parts.setdefault(found[1] + "_q" * (key[-2] == "q"), {})[found[2]] = at
    return {_own(name): [each[k] for k in "xyzw"] for name, each in parts.items() if len(each) == 4}


def _own(name: str) -> str:
    """What the headings of a body's position and of its quaternion have in common."""
    return _POSE_WORD.sub("", name).strip("_")


def _bodies(table: Table) -> list[_Body]:
    """Those that have columns of their own."""
    header, titles, turns = table.header, Titles(table), _quaternions(table.header)
    turning = {at for turn in turns.values() for at in turn}
    axes = tuple(None if at in turning else _axis(key) for at, key in enumerate(header))
    # Lines that label the columns, which leave the frame's and the time's empty or name themselves.
    labels = [c for c in titles.lines if c and column_key(c[0]) in ("", "type", "name", "id")]
    names = next(
        (c for c in labels if "name" in map(column_key, c[:2])), labels[0] if labels else ()
    )
    listed = [c[1:] for c in titles.lines if c and c[0] in ("BODY_NAMES", "MARKER_NAMES")]
    is_single = all(axes.count(axis) <= 1 for axis in _POSITION)
    if is_single:
        positions = [{axis: axes.index(axis) for axis in _POSITION if axis in axes}]
    else:
        starts = (at for at in range(len(header)) if axes[at : at + 3] == _POSITION)
        positions = [dict(zip(_POSITION, range(at, at + 3), strict=True)) for at in starts]
    bodies: list[_Body] = []
    for count, position in enumerate(positions):
        at = min(position.values())
        above = {column_key(cells[at]) for cells in labels if at < len(cells)}
        found = _COORDINATE.fullmatch(header[at])
        # Vicon names a body only above its first column, and Qualisys may only list the names.
        name = next((cell for cell in reversed(names[: at + 1]) if cell), "")
        name = (found[1] if found else None) or name.removeprefix("Global Angle ")
        name = name or "".join(listed[0][count : count + 1] if listed else ())
        name = name or ("" if is_single else f"column {at + 1}")
        if "rotation" in above and not is_single:
            turns[_own(name)] = range(at, at + 4) if header[at + 3 : at + 4] == ("w",) else ()
        else:
            is_rigid = "rigid_body" in above or titles.section in _RIGID
            bodies.append(_Body(table, name, is_rigid, position))
    only = next(iter(turns.values())) if len(turns) == len(bodies) == 1 else ()
    return [replace(body, quaternion=turns.get(_own(body.name), only)) for body in bodies]


def _by_rows(body: _Body) -> list[_Body]:
    """The bodies that share its columns, where another column says whose each row is."""
    table = body.table
    when = [*table.find(_WHEN).values()]
    times = [tuple(map(row.cell, when)) for row in table.rows]
    repeats = bool(when) and len({*times}) < len(times)

    def names_bodies(at: int) -> bool:
        key = table.key(at)
        if at in when or _axis(key) or TRACKED.heads(key) or key == "sub_frame":
            return False
        if not (repeats or LABEL.heads(key) or _holds_text(table, at)):
            return False
        cells = table.cells(at)
        if 2 * len({*cells}) > len(cells):
            return False
        if repeats:  # it tells the rows of one time apart
            return len({*zip(times, cells, strict=True)}) == len(cells)
        return 2 * sum(a != b for a, b in pairwise(cells)) > len(cells)

    headed = sorted(table.headed(BODY), key=lambda at: not _holds_text(table, at))
    at = headed[0] if headed else next(filter(names_bodies, range(len(table.header))), None)
    if at is None:
        return [body]
    rows: dict[str, list[Row]] = {}
    for row in table.rows:
        rows.setdefault(column_key(row.cell(at)), []).append(row)
    return [
        replace(body, table=replace(table, rows=tuple(own)), name=own[0].cell(at))
        for own in rows.values()
    ]


def _named(bodies: list[_Body], wanted: str) -> list[_Body]:
    """Those with that name, or else with it after their subject's, as in ``Lab:MS``."""
    key = column_key(wanted)
    whole = [body for body in bodies if column_key(body.name) == key]
    return whole or [b for b in bodies if key in (column_key(b.name.split(":")[-1]), _own(b.name))]


def _choose(path: Path, bodies: list[_Body], wanted: str | None) -> _Body:
    if wanted is None or len(bodies) == 1:
        fitting = [body for body in bodies if body.is_rigid] or bodies
    else:
        fitting = _named(bodies, wanted)
    if len(fitting) == 1:
        return fitting[0]
    if not bodies:
        raise InputError(f"{path}: cannot tell which x, y and z belong together. Keep one of each.")
    if len({body.name for body in fitting}) == 1 < len({body.table.line for body in fitting}):
        raise InputError(f"{path} has several takes of the same body. Keep one.")
    names = ", ".join(quoted(body.name) for body in bodies[:20])
    raise InputError(f"{path} tracks {names}. Name the MS's with --body.")
