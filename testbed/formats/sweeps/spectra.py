"""A spectrum analyser's trace: a frequency and a level on each line, under its settings."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.powers.readings import Levels, is_level, power_columns
from testbed.formats.schema import FREQUENCY
from testbed.formats.sweeps.traces import MAX_SWEEP_BYTES
from testbed.text.tables.columns import split_unit
from testbed.text.tables.lines import Row
from testbed.text.tables.reader import find_table, read_grid
from testbed.text.tables.table import Table, is_number
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ, Unit

TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".dat"
AS_TABLE = "Or list the powers in one table, under profile and power_dbm, and import that."


@dataclass(frozen=True)
class Spectrum:
    """`levels` are as written, in the `units` that the file names."""

    frequencies_hz: Real
    levels: Real
    units: set[Unit]


def is_spectrum(path: Path) -> bool:
    """Whether a file is meant as one, unlike notes or a table of profiles."""
    if not path.is_file() or path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    try:
        table = _points(path)
        return len(table.rows) > 2 and _frequencies_hz(table)[0] >= LOWEST_FREQUENCY_HZ
    except InputError:
        return False


def read_spectrum(path: Path) -> Spectrum:
    """Of a file that `is_spectrum`."""
    table = _points(path)
    frequencies_hz = _frequencies_hz(table)
    has_second = [is_number(row.cell(2)) for row in table.rows]
    is_other = np.r_[False, np.diff(frequencies_hz) <= 0] | has_second
    if is_other.any():
        raise table.error(
            table.rows[is_other.argmax()],
            f"more than one trace over frequency. Save one level for each frequency. {AS_TABLE}",
        )
    levels = Levels(table)
    values = np.array([levels.of(row, 1) for row in table.rows])
    titles = [text for line, text in table.head if line < table.rows[0].line]
    if stated := re.search(r"(?im)^\W*y\W?(?:axis\W?)?units?\W+(\w+)", "\n".join(titles)):
        titles = [f"({stated[1]})"]
    return Spectrum(frequencies_hz, values, levels.units(table.header[1:], titles))


def _points(path: Path) -> Table:
    """A row for each point: its frequency, its level, and any further level."""
    if table := find_table(path, _is_header, MAX_SWEEP_BYTES):
        columns = [table.headed(FREQUENCY)[0], *_level_columns(table.header)]
        rows = (Row(row.line, tuple(map(row.cell, columns))) for row in table.rows)
        table = replace(table, header=tuple(map(table.key, columns)), rows=tuple(rows))
    else:
        table = read_grid(path, lambda cell: bool(cell) and is_level(cell), MAX_SWEEP_BYTES)
    # Settings may stand between the header and the points, and END after them.
    points = (r for r in table.rows if is_number(split_unit(r.cell(0), FREQUENCY.quantity)[0]))
    return replace(table, rows=tuple(row for row in points if len(row.cells) > 1))


def _level_columns(keys: tuple[str, ...]) -> list[int]:
    others = [at for at, key in enumerate(keys) if not FREQUENCY.heads(key)]
    return power_columns(keys) or others * (others == [1])


def _is_header(keys: tuple[str, ...]) -> bool:
    is_setting = any(key[:1].isdigit() for key in keys)
    return any(map(FREQUENCY.heads, keys)) and bool(_level_columns(keys)) and not is_setting


def _frequencies_hz(table: Table) -> Real:
    return table.quantity(FREQUENCY, 0).values
