"""Profiles from a table with a line for each element: slot, row, column and its value."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import LABEL_HEADING, Labels
from testbed.formats.profiles.units import coefficients, named_unit, stated_unit
from testbed.text.tables.reading import Row, Table, column_key

_ROW, _COLUMN = ("row",), ("column", "col")
_PARTS = {
    "real": r"(.*_)?(re|real)(_part)?",
    "imaginary": r"(.*_)?(im|imag|imaginary)(_part)?",
    "magnitude": r"(.*_)?(mag(nitude)?|amp(litude)?|gain|loss|abs|db)(_.*|db)?",
    "phase": r"(.*_)?(phase|phi|arg)(_.*|deg|rad)?|(angle_)?(deg(ree)?s?|rad(ian)?s?)",
    "state": r"(.*_)?states?(_.*)?",
}


def lists_elements(keys: Sequence[str]) -> bool:
    """Whether a header is that of such a table."""
    placed = {*_ROW} & {*keys} and {*_COLUMN} & {*keys}
    return bool(placed) and any(map(LABEL_HEADING.fullmatch, keys))


def complex_value(cell: str) -> complex | None:
    """A number such as ``1-2i`` or ``(0+1j)``; None for anything else."""
    if not cell.endswith((*"ijIJ)",)) or not re.search(r"\d[ij]\)?$", cell, re.IGNORECASE):
        return None
    text = cell.lower().replace(" ", "").replace("i", "j").replace(",", ".").replace("\u2212", "-")
    try:
        return complex(text.replace("+-", "-"))
    except ValueError:
        return None


def cell_value(table: Table, row: Row, column: int) -> complex:
    """A cell's real or complex number."""
    value = complex_value(row.cell(column))
    return table.number(row, column) if value is None else value


def by_element(
    table: Table, config: Config, hints: Hints, notify: Notify
) -> tuple[Complex, Labels]:
    """The coefficients (slots, rows, columns) in the order of first mention, and their labels."""
    if len(table.rows) > 1 and not any(map(column_key, table.rows[0].cells)):  # dashes for units
        table = replace(table, rows=table.rows[1:])
    naming = [at for at, key in enumerate(table.header) if LABEL_HEADING.fullmatch(key)]
    # A column such as index may number the lines and not the profiles.
    counts = {at: len({row.cell(at) for row in table.rows}) for at in naming}
    shape = config.ris.rows, config.ris.columns
    label = min(
        naming,
        key=lambda at: (
            counts[at] * shape[0] * shape[1] != len(table.rows),
            table.header[at] not in ("file", "filename", "file_name"),
            table.header[at] not in ("slot", "profile"),
        ),
    )
    firsts: dict[str, Row] = {}
    for row in table.rows:
        firsts.setdefault(row.cell(label), row)
    slots = {text: at for at, text in enumerate(firsts)}
    rows, columns = table.numbers(_ROW), table.numbers(_COLUMN)
    base = int(min(rows.min(), columns.min()) > 0)
    lines: dict[int, int] = {}
    for at, (line, *place) in enumerate(zip(table.rows, rows - base, columns - base, strict=True)):
        if not all(n % 1 == 0 and 0 <= n < most for n, most in zip(place, shape, strict=True)):
            raise table.error(
                line, f"this element is not on the config's surface of {shape[0]} x {shape[1]}."
            )
        index = int((slots[line.cell(label)] * shape[0] + place[0]) * shape[1] + place[1])
        if (first := lines.setdefault(index, at)) != at:
            raise table.error(line, f"this element is on line {table.rows[first].line} already.")
    if len(lines) != (total := len(slots) * shape[0] * shape[1]):
        raise InputError(
            f"{table.path} gives {len(lines)} elements, but {len(slots)} profiles of {shape[0]} x "
            f"{shape[1]} have {total}. Give every element of every profile."
        )
    placing = label, table.find(_ROW), table.find(_COLUMN)
    others = [at for at in range(len(table.header)) if at not in placing]
    values, used = _values(table, [at for at in others if at not in naming], config, hints, notify)
    table.name_unused([at for at in others if at not in used], notify)
    profiles = values[[lines[index] for index in range(total)]].reshape(-1, *shape)
    return profiles, Labels.of(table, [*firsts.values()], label)


def _values(
    table: Table, columns: list[int], config: Config, hints: Hints, notify: Notify
) -> tuple[Complex, list[int]]:
    """Each line's coefficient, and those of `columns` that give it."""
    origin, parts = str(table.path), {}
    for at in columns:
        part = next((p for p, form in _PARTS.items() if re.fullmatch(form, table.header[at])), None)
        if part in parts:
            raise InputError(f"{origin} has two columns for the {part}. Keep one.")
        if part:
            parts[part] = at

    def numbers(at: int) -> NDArray[np.generic]:
        return np.array([cell_value(table, row, at) for row in table.rows])

    if "real" in parts and "imaginary" in parts:
        used = [parts["real"], parts["imaginary"]]
        values = np.add(numbers(used[0]), np.multiply(1j, numbers(used[1])))
        return coefficients(
            values, hints.profile_unit or "coefficients", config, origin, notify
        ), used
    wanted = ("state", "phase") if hints.profile_unit == "states" else ("phase", "state")
    rest = [at for at in columns if at not in parts.values()]
    used = [parts[part] for part in wanted if part in parts][:1]
    used = used or [at for at in rest if named_unit(table.header[at])] or rest
    if len(used) != 1:
        raise InputError(
            f"{origin}: give the values in one column, named state or phase_deg, or as real and "
            "imag."
        )
    unit = stated_unit(named_unit(table.header[used[0]]), hints, origin, notify)
    values = coefficients(numbers(used[0]), unit, config, origin, notify)
    if "magnitude" in parts:
        return values * _magnitudes(table, parts["magnitude"], notify), [*used, parts["magnitude"]]
    return values, used


def _magnitudes(table: Table, column: int, notify: Notify) -> Real:
    """As factors, from a column that is linear or in dB."""
    key = table.header[column]
    values = np.array([table.number(row, column) for row in table.rows])
    in_db, linear = named_unit(key) == "dB", re.search(r"(^|_)lin(ear)?(_|$)", key)
    if not in_db and not linear and values.max() <= 0:
        notify(f"{table.path}: {key} is never above 0, and is read as dB.")
    elif not in_db:
        if values.min() < 0 or (not linear and (values.max() > 1.5 or "loss" in key)):
            raise InputError(
                f"{table.path}: {key} runs from {values.min():g} to {values.max():g}, which is no "
                "linear magnitude of a passive element. End its name with _db or _linear."
            )
        return values
    return np.asarray(10 ** (np.clip(-abs(values) if "loss" in key else values, -400, 400) / 20))
