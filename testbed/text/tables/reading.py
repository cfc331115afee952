"""The one reader of users' tables: CSV as instruments, spreadsheets and people save it.

Cells are parted by commas, semicolons, tabs, bars or blanks, as a ``sep=`` line or else the
content says. Blank lines, comments (``#``, ``!``, ``%``, ``//``) and titles are passed over.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.text.decoding import plain_text
from testbed.text.tables.lines import (
    MAX_LINES,
    first_lines,
    is_comment,
    read_lines,
    split_line,
    split_rows,
)
from testbed.text.tables.lines import Row as Row

# A table is read whole. 64 MiB hold a million lines of 67 characters.
MAX_TABLE_BYTES = 1 << 26

# One name, or several for the same column. Give them as `column_key` spells them.
Column = str | tuple[str, ...]

_EDGE = re.compile(r'[\s"]*(begin|end)\b', re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_UNITS = {"m", "cm", "mm", "ft", "in", "hz", "khz", "mhz", "ghz", "db", "deg", "rad"}
_UNITS |= {
    "s",
    "metres",
    "meters",
    "degrees",
    "radians",
    "dbm",
    "dbw",
    "w",
    "mw",
    "uw",
    "\u03bcw",
    "nw",
}
# What people type for a degree sign: itself, the ordinal indicator and a ring.
_DEGREE = re.compile("[\u00b0\u00ba\u02da]")


@dataclass(frozen=True)
class Table:
    """A file's rows, and its `header` as `column_key` spells it (empty if it has none).

    `titles` are the lines above the rows of a table that `read_grid` read. `headings` is the
    header as it was written, for a reader to keep where signs and letter case matter.
    """

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    separator: str
    titles: tuple[Row, ...] = ()
    headings: tuple[str, ...] = ()

    @staticmethod
    def is_unknown(cell: str) -> bool:
        """Whether a cell says that there is no value."""
        return plain_text(cell).lower() in _UNKNOWN

    def error(self, row: Row, message: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.path}, line {row.line}: {message}")

    def find(self, column: Column) -> int | None:
        """The index of a column, or None if there is none. Two of one name are refused."""
        found = [index for index, key in enumerate(self.header) if key in _names(column)]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns {_names(column)[0]}. Keep one.")
        return found[0] if found else None

    def filled(self, columns: Sequence[int]) -> list[int]:
        """Those of `columns` that are not empty throughout."""
        return [at for at in columns if any(row.cell(at) for row in self.rows)]

    def name_unused(self, columns: Sequence[int], notify: Callable[[str], None]) -> None:
        """Say that `columns` are not used, if they hold anything."""
        if names := [self._name(at)[:40] for at in self.filled(columns)]:
            more = f" and {len(names) - 30} more" if len(names) > 30 else ""
            notify(f"{self.path}: not used: {', '.join(names[:30])}{more}.")

    def texts(self, column: Column) -> list[str]:
        """Each row's cell in a column."""
        index = self._index(column)
        return [row.cell(index) for row in self.rows]

    def numbers(self, column: Column, *, optional: bool = False) -> NDArray[np.float64]:
        """Each row's number in a column, as `number` reads it."""
        index = self._index(column)
        return np.array([self.number(row, index, optional=optional) for row in self.rows])

    def number(self, row: Row, column: int, *, optional: bool = False) -> float:
        """A cell's finite number. If `optional`, an empty cell, NaN or N/A gives NaN."""
        cell = row.cell(column)
        text = plain_text(cell)
        if optional and self.is_unknown(text):
            return math.nan
        if grouped := _GROUPED.fullmatch(text):
            mark = grouped[1]
            if mark in "' " or grouped[2] or grouped[3]:
                text = text.replace(mark, "")
            elif not self._is_decimal(mark):
                raise self.error(
                    row,
                    f"in {cell!r}, {mark!r} may mark decimals or thousands. Save the numbers "
                    "with a decimal point and without thousands separators.",
                )
        if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
        found = f"is {cell[:40]!r}" if cell else "is empty"
        raise self.error(row, f"{self._name(column)} {found}. Give a finite number.")

    def _name(self, column: int) -> str:
        key = self.header[column] if column < len(self.header) else ""
        return key if key and not key.isdigit() else f"column {column + 1}"

    def _index(self, column: Column) -> int:
        if (index := self.find(column)) is None:
            raise InputError(f"{self.path} has no column {_names(column)[0]}. Add one.")
        return index

    def _is_decimal(self, mark: str) -> bool:
        """What the mark in a number such as 1,234 is, going by the file's other numbers."""
        if self._decimal_marks:
            return self._decimal_marks == {mark}
        return mark == "." or self.separator == ";"

    @cached_property
    def _decimal_marks(self) -> set[str]:
        texts = (plain_text(cell) for row in self.rows for cell in row.cells)
        sure = (text for text in texts if _NUMBER.fullmatch(text) and not _GROUPED.fullmatch(text))
        return {mark for text in sure for mark in ".," if mark in text}


def column_key(text: str) -> str:
    """A heading in lower case, with `_` between its words: ``X (m)`` gives ``x_m``."""
    return "_".join(re.findall(r"[^\W_]+", plain_text(_DEGREE.sub(" deg", text)).lower()))


def is_number(cell: str) -> bool:
    """Whether a cell is spelt as a number."""
    text = plain_text(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))


def read_table(path: str | Path, columns: Sequence[Column], limit: int = MAX_TABLE_BYTES) -> Table:
    """The rows under the first line that names all of `columns`; it may name others too.

    Args:
        limit: the most bytes to accept.

    Raises:
        InputError: if there is no such line, no row under it, or a row that is wider than it.
    """
    table = find_table(path, lambda keys: all({*_names(c)} & {*keys} for c in columns), limit)
    if table is None:
        wanted = ", ".join(_names(column)[0] for column in columns)
        raise InputError(f"{path} has no header line with the columns {wanted}. Add one.")
    return table


def find_table(
    path: str | Path,
    is_header: Callable[[tuple[str, ...]], bool],
    limit: int = MAX_TABLE_BYTES,
    most_lines: int = MAX_LINES,
) -> Table | None:
    """As `read_table`, under the first line whose keys pass `is_header`; None if none does."""
    return _under_header(path, *read_lines(path, limit, most_lines), is_header)


def find_blocks(
    path: str | Path, is_header: Callable[[tuple[str, ...]], bool], limit: int = MAX_TABLE_BYTES
) -> list[Table]:
    """As `find_table`, for an instrument's file with a table between each BEGIN and END."""
    lines, separators = read_lines(path, limit)
    blocks: list[list[tuple[int, str]]] = [[]]
    begun = None
    for number, line in lines:
        if not (edge := _EDGE.match(line)):
            blocks[-1].append((number, line))
        elif edge[1].lower() == "begin":
            begun = number
        else:
            begun = None
            blocks.append([])
    if begun is not None:
        raise InputError(
            f"{path}, line {begun}: BEGIN has no END. The file is cut off; save it again."
        )
    tables = (_under_header(path, block, separators, is_header) for block in blocks)
    return [table for table in tables if table is not None]


def _under_header(
    path: str | Path,
    lines: list[tuple[int, str]],
    separators: tuple[str, ...],
    is_header: Callable[[tuple[str, ...]], bool],
) -> Table | None:
    # numpy.savetxt and MATLAB users write the header as a comment.
    for commented in False, True:
        for at, (number, line) in enumerate(first_lines(lines)):
            if is_comment(line) != commented:
                continue
            line = line.lstrip("#!%/ ") if commented else line
            splits = {
                s: tuple(map(column_key, split_line(path, number, line, s))) for s in separators
            }
            if fitting := [s for s in separators if is_header(splits[s])]:
                separator = max(fitting, key=lambda s: (s != " ", len(splits[s])))
                return _headed(Path(path), splits[separator], lines[at + 1 :], separator)
    return None


def read_grid(
    path: str | Path, is_value: Callable[[str], bool] = is_number, limit: int = MAX_TABLE_BYTES
) -> Table:
    """A table that needs no header: its rows from the first in which most cells are values.

    The line before that one is the header, if it is as wide. A row of units may come between.
    """
    lines, separators = read_lines(path, limit)
    lines = [item for item in lines if not is_comment(item[1]) or is_value(item[1].strip())]

    def values(row: Row) -> int:
        count = sum(map(is_value, row.cells))
        return count if 2 * count + is_value(row.cells[-1]) > len(row.cells) else 0

    def merit(separator: str) -> tuple[int, float]:
        # "0,5;1,5" also splits at its commas, but then not into values only.
        rows = [row for row in split_rows(path, first_lines(lines), separator) if values(row)]
        return len(rows), sum(values(row) == len(row.cells) > 1 for row in rows)

    separator = max(separators, key=merit)
    rows = list(split_rows(path, lines, separator))
    first = next((at for at, row in enumerate(rows) if values(row)), None)
    if first is None:
        raise InputError(f"{path} has no row of values. Is it the right file?")
    # A line that starts with a number, and is as wide, is a faulty row and no header.
    while first and len(rows[first - 1].cells) == len(rows[first].cells):
        if not is_number(rows[first - 1].cells[0]):
            break
        first -= 1
    # A line of dashes stands for no units, or underlines the header.
    titles = tuple(row for row in rows[:first] if any(map(column_key, row.cells)))
    grid = Table(Path(path), (), tuple(rows[first:]), separator, titles)
    width = len(rows[first].cells)
    # Last columns of remarks may be empty in the first row, or in all.
    widest = (
        max(len(row.cells) for row in grid.rows) + 1 if separator != " " and width > 1 else width
    )
    for at in range(len(titles))[-2:]:
        if width <= len(titles[at].cells) <= widest:
            header = tuple(map(column_key, titles[at].cells))
            headed = with_units(replace(grid, header=header, rows=titles[at + 1 :] + grid.rows))
            if len(headed.rows) == len(grid.rows):
                return headed
    return grid


def _headed(
    path: Path, header: tuple[str, ...], lines: list[tuple[int, str]], separator: str
) -> Table:
    rows = split_rows(path, [item for item in lines if not is_comment(item[1])], separator)
    # Files that were joined repeat their header.
    kept = (r for r in rows if is_number(r.cells[-1]) or tuple(map(column_key, r.cells)) != header)
    table = with_units(Table(path, header, tuple(kept), separator))
    if not table.rows:
        raise InputError(f"{path} has no rows under its header. Is it the right file?")
    for row in table.rows:
        if len(row.cells) > len(header) and not is_comment(row.cells[len(header)]):
            raise table.error(
                row,
                f"{len(row.cells)} cells under a header of {len(header)}. Name every column; "
                "with decimal commas, part the cells with semicolons.",
            )
    return table


def with_units(table: Table) -> Table:
    """A row of units under the header becomes part of it, unless the two disagree."""
    if not table.rows or len(table.rows[0].cells) > len(table.header):
        return table
    units = [column_key(table.rows[0].cell(at)) for at in range(len(table.header))]
    if not any(units) or not {*units} <= {"", *_UNITS}:
        return table
    header = []
    for key, unit in zip(table.header, units, strict=True):
        # In a heading, "in" and "s" are mostly no units: "x in m", "S 21".
        named = (_UNITS - {"in", "s"}) & {*key.split("_")}
        unit = "" if unit == "s" and key.endswith("_s") else unit
        if unit and {name[:3] for name in named} - {unit[:3]}:
            return table
        header.append(f"{key}_{unit}" if unit and not named else key)
    return replace(table, header=tuple(header), rows=table.rows[1:])


def _names(column: Column) -> tuple[str, ...]:
    return (column,) if isinstance(column, str) else column
