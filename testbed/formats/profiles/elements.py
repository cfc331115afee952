"""A profile table's elements: a column for each among labels and remarks, or a line for each."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex, Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import Labels, changing_counts, counts_up
from testbed.formats.profiles.units import PASSIVE, coefficients, named_unit, stated_unit
from testbed.formats.schema import (
    ELEMENT,
    ELEMENT_VALUE,
    GAIN,
    IMAGINARY,
    LABEL,
    PHASE,
    REAL,
    STATE,
)
from testbed.text.tables.columns import columns_of, numberless, split_unit
from testbed.text.tables.lines import Row
from testbed.text.tables.reader import without_dashes
from testbed.text.tables.table import Table, flag_value, is_number
from testbed.text.tables.units import ANGLE, DECIBEL, LINEAR


def lists_elements(keys: Sequence[str]) -> bool:
    """Whether a header is that of such a table."""
    return columns_of(keys, (*ELEMENT, LABEL)) == {*ELEMENT, LABEL}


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


def spelt_value(cell: str) -> tuple[str, str | None] | None:
    """The number in ``True`` or ``90 deg``, and its unit; None for anything else."""
    if (flag := flag_value(cell)) is not None:
        return str(int(flag)), None
    number, unit = split_unit(cell, ANGLE)
    return (number, named_unit(unit.name)) if unit and is_number(number) else None


def with_plain_numbers(table: Table, column: int | None = None) -> tuple[Table, str | None]:
    """With numbers for the cells that `spelt_value` reads, and their unit.

    That is done in one `column`, or else everywhere if most cells are such, unlike labels.
    """
    if column is None:
        judged = [c for row in table.rows[1:9] or table.rows for c in row.cells if c != "0"]
        if 2 * sum(bool(spelt_value(cell)) for cell in judged) <= len(judged):
            return table, None
    units = set()

    @cache
    def plain(cell: str) -> str:
        number, unit = spelt_value(cell) or (cell, None)
        units.add(unit)
        return number

    rows = tuple(
        Row(
            row.line,
            tuple(plain(c) if column in (None, at) else c for at, c in enumerate(row.cells)),
        )
        for row in table.rows
    )
    if len(named := units - {None}) > 1:
        raise InputError(f"{table.path} has both degrees and radians. Use one for all.")
    return replace(table, rows=rows), next(iter(named), None)


def by_element(
    table: Table, config: Config, hints: Hints, notify: Notify
) -> tuple[Complex, Labels]:
    """The coefficients (slots, rows, columns) in the order of first mention, and their labels."""
    table = without_dashes(table)
    naming, placing = table.headed(LABEL), table.find(ELEMENT).values()
    # A column such as index may number the lines and not the profiles.
    counts = {at: len({*table.cells(at)}) for at in naming}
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
    rows, columns = map(table.numbers, placing)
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
    others = [at for at in range(len(table.header)) if at not in (label, *placing)]
    values, used = _values(table, [at for at in others if at not in naming], config, hints, notify)
    table.name_unused([at for at in others if at not in used], notify)
    profiles = values[[lines[index] for index in range(total)]].reshape(-1, *shape)
    return profiles, Labels.of(table, [*firsts.values()], label)


def _values(
    table: Table, columns: list[int], config: Config, hints: Hints, notify: Notify
) -> tuple[Complex, list[int]]:
    """Each line's coefficient, and those of `columns` that give it."""
    origin, parts = str(table.path), table.find(ELEMENT_VALUE, columns)

    def numbers(at: int) -> NDArray[np.generic]:
        return np.array([cell_value(table, row, at) for row in table.rows])

    if REAL in parts and IMAGINARY in parts:
        used = [parts[REAL], parts[IMAGINARY]]
        values = np.add(numbers(used[0]), np.multiply(1j, numbers(used[1])))
        return coefficients(
            values, hints.profile_unit or "coefficients", config, origin, notify
        ), used
    wanted = (STATE, PHASE) if hints.profile_unit == "states" else (PHASE, STATE)
    rest = [at for at in columns if at not in parts.values()]
    used = [parts[part] for part in wanted if part in parts][:1]
    used = used or [at for at in rest if named_unit(table.header[at])] or rest
    if len(used) != 1:
        raise InputError(
            f"{origin}: give the values in one column, named state or phase_deg, or as real and "
            "imag."
        )
    table, own = with_plain_numbers(table, used[0])
    unit = stated_unit(own or named_unit(table.header[used[0]]), hints, origin, notify)
    values = coefficients(numbers(used[0]), unit, config, origin, notify)
    if GAIN in parts:
        return values * _magnitudes(table, parts[GAIN], notify), [*used, parts[GAIN]]
    return values, used


def _magnitudes(table: Table, column: int, notify: Notify) -> Real:
    """As factors, from a column that is linear or in dB."""
    key, (values, unit, _) = table.header[column], table.quantity(GAIN, column)
    in_db, linear = unit is DECIBEL, unit is LINEAR
    if not in_db and not linear and values.max() <= 0:
        notify(f"{table.path}: {key} is never above 0, and is read as dB.")
    elif not in_db:
        if values.min() < 0 or (not linear and (values.max() > PASSIVE or "loss" in key)):
            raise InputError(
                f"{table.path}: {key} runs from {values.min():g} to {values.max():g}, which is no "
                "linear magnitude of a passive element. End its name with _db or _linear."
            )
        return values
    return np.asarray(10 ** (np.clip(-abs(values) if "loss" in key else values, -400, 400) / 20))


def element_columns(
    table: Table, rows: Sequence[Row], count: int, is_value: Callable[[str], bool]
) -> list[int] | None:
    """The `count` columns that hold the elements; None if the table has too few or too many."""
    header = table.header
    width = len(header) or len(rows[0].cells)
    # Headings such as e0 to e63, or r1c1 to r8c8.
    forms = [numberless(key) for key in header]
    if forms and (usual := Counter(forms).most_common(1)[0])[1] == count > 1:
        return [at for at, form in enumerate(forms) if form == usual[0]]

    def is_label(at: int) -> bool:
        if LABEL.heads(table.key(at)):
            return True
        return 2 * sum(is_value(row.cell(at)) for row in rows) < len(rows)

    start, stop = 0, width
    while start < stop and is_label(start):
        start += 1
    while start < stop and is_label(stop - 1):
        stop -= 1
    if stop - start == count + 1 and stop - start == width:
        first = _label_is_first(table, rows, width)
        start, stop = start + first, stop - (not first)
    return list(range(start, stop)) if stop - start == count else None


def by_headings(table: Table, columns: list[int], notify: Notify) -> list[int]:
    """The elements' columns in the order that their headings count, as e0, e1, ..., e10."""
    keys = [*map(table.key, columns)]
    if len({numberless(key) for key in keys}) != 1:
        return columns
    changing = changing_counts(keys)
    places = list(zip(*changing, strict=True))
    if len({*places}) < len(columns):
        return columns
    if len(changing) == 2:
        # Rows and columns may run either way, which --first-element and --scan then say.
        runs = [list(dict.fromkeys(each)) for each in changing]
        in_turn = [*itertools.product(*runs)], [(a, b) for b in runs[1] for a in runs[0]]
        if places not in in_turn or any(sorted(run) not in (run, run[::-1]) for run in runs):
            raise InputError(
                f"{table.path}: its columns {keys[0]} to {keys[-1]} run neither along rows nor "
                "along columns. Put them in the order of their numbers."
            )
    if len(changing) != 1 or places == sorted(places):
        return columns
    notify(f"{table.path}: the elements are put in the order of the numbers in their headings.")
    return [at for _, at in sorted(zip(places, columns, strict=True))]


def _label_is_first(table: Table, rows: Sequence[Row], width: int) -> bool:
    """Which end of a table of numbers has the one column too many."""
    inner = {cell for row in rows[:200] for cell in row.cells[1 : width - 1]}
    known = [float(c.replace(",", ".")) for c in inner if re.fullmatch(r"[-+]?\d+([.,]\d+)?", c)]

    def evidence(at: int) -> int:
        labels = Labels.of(table, rows, at)
        if len({*labels.texts}) < len(rows):
            return -1
        if not (numbers := labels.numbers):
            return 0 if any(map(is_number, labels.texts)) else -1
        steps = np.diff(sorted(numbers))
        even = len(steps) > 1 and np.allclose(steps, steps[0])
        # Beyond the elements' values by more than chance would put one of them.
        margin = 0.1 * (max(known) - min(known)) if known else np.inf
        low, high = min(known, default=0) - margin, max(known, default=0) + margin
        foreign = min(numbers) < low or max(numbers) > high
        return 2 * foreign + 2 * even + (at == 0 and labels.counted() is not None)

    first, last = evidence(0), evidence(width - 1)
    if first > last or last > max(first, 0):
        return first > last
    raise InputError(
        f"{table.path} has {width} columns, for {width - 1} elements, and its label may be the "
        "first or the last. Head that column name, and the others e0, e1 and so on."
    )


def numbers_the_columns(row: Row, count: int, states: int) -> bool:
    """Whether a line is a header with 0, 1, 2, as pandas writes it, and cannot be states."""
    numbers = [cell for cell in row.cells if is_number(cell)]
    return (
        counts_up(numbers)
        and len(numbers) >= count
        and (not row.cells[0] or count > max(4, states))
    )
