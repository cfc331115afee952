"""A table that has been read: where its columns are, and what numbers its cells spell."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.text.encodings import plain_text
from testbed.text.tables.columns import Column, Schema, column_of, split_unit
from testbed.text.tables.lines import Lines, Row
from testbed.text.tables.units import Unit
from testbed.text.terminal import first_few

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


class Converted(NamedTuple):
    """A column's `values` in its quantity's first unit, which is also that of bare numbers.

    Attributes:
        unit: the one that its heading or its cells name.
        is_bare: whether any number has no unit from either.
    """

    values: NDArray[np.float64]
    unit: Unit | None
    is_bare: bool


@dataclass(frozen=True)
class Table:
    """A file's rows, and its `header` as `column_key` spells it (empty if it has none).

    Attributes:
        head: the file's first lines, comments included.
        titles: the rows above the values, in a table that `read_grid` read.
        headings: the header as written, for a reader to keep where signs and letter case matter.
        line: the header's, in a table that was found by it.
        notices: on lines that may have been meant otherwise than they were read.
    """

    path: Path
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    separator: str
    head: Lines = ()
    titles: tuple[Row, ...] = ()
    headings: tuple[str, ...] = ()
    line: int = 0
    notices: tuple[str, ...] = ()

    def error(self, row: Row, message: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.path}, line {row.line}: {message}")

    def key(self, at: int) -> str:
        """A column's heading; empty if it has none."""
        return self.header[at] if at < len(self.header) else ""

    def cells(self, at: int) -> list[str]:
        return [row.cell(at) for row in self.rows]

    def headed(self, column: Column, among: Iterable[int] | None = None) -> list[int]:
        """The index of each heading that names `column`."""
        among = range(len(self.header)) if among is None else among
        return [at for at in among if column.heads(self.header[at])]

    def find(self, schema: Schema, among: Iterable[int] | None = None) -> dict[Column, int]:
        """The index of each of a schema's columns that the table has."""
        among = range(len(self.header)) if among is None else among
        return self.once({at: column_of(self.header[at], schema) for at in among}, schema)

    def once(self, named: Mapping[int, Column | None], wanted: Schema) -> dict[Column, int]:
        """The index that has each `wanted` column, where one has. Two for one are refused."""
        found = {column: [at for at in named if named[at] is column] for column in wanted}
        for column, places in found.items():
            if len(places) > 1:
                keys = " and ".join(self.header[at] for at in places[:4])
                raise InputError(f"{self.path} gives {column.name} twice, as {keys}. Keep one.")
        return {column: places[0] for column, places in found.items() if places}

    def others(self, used: Collection[int | None]) -> list[int]:
        """The columns that hold anything, apart from those `used`."""
        return self.filled([at for at in range(len(self.header)) if at not in used])

    def filled(self, columns: Sequence[int]) -> list[int]:
        """Those of `columns` that are not empty throughout."""
        return [at for at in columns if any(row.cell(at) for row in self.rows)]

    def name_unused(self, columns: Sequence[int], notify: Callable[[str], None]) -> None:
        """Say that `columns` are not used, if they hold anything, and give the `notices`."""
        for notice in self.notices:
            notify(notice)
        if names := [self._name(at)[:40] for at in self.filled(columns)]:
            notify(f"{self.path}: not used: {first_few(names, 30)}.")

    def converted(
        self, columns: Mapping[Column, int], optional: Collection[Column] = (), mixed: bool = False
    ) -> dict[Column, Converted]:
        """The numbers in `columns`, by the unit in the heading or after each number.

        Args:
            optional: those in which an unknown value gives NaN.
            mixed: whether the cells under a heading without a unit may each have another.
        """
        rows = [*self.rows]
        own: dict[Column, dict[int, Unit]] = {column: {} for column in columns}
        for column, at in columns.items():
            for line, row in enumerate(rows if column.quantity else ()):
                number, unit = split_unit(row.cell(at), column.quantity)
                if unit:
                    rows[line], own[column][line] = row.with_cell(at, number), unit
        # Numbers that had a unit also show the file's decimal mark.
        bare = replace(self, rows=tuple(rows)) if any(own.values()) else self
        return {
            column: self._converted(
                bare.numbers(at, optional=column in optional), column, at, own[column], mixed
            )
            for column, at in columns.items()
        }

    def quantity(self, column: Column, at: int) -> Converted:
        """As `converted`, for one column."""
        return self.converted({column: at})[column]

    def _converted(
        self,
        values: NDArray[np.float64],
        column: Column,
        at: int,
        own: dict[int, Unit],
        mixed: bool,
    ) -> Converted:
        headed = column.unit(self.key(at))
        unit = headed or next(iter(own.values()), None)
        for line in own if headed or not mixed else ():
            if own[line] is not unit:
                row = self.rows[line]
                raise self.error(
                    row, f"{row.cell(at)!r} is in another unit than its column. Use one."
                )
        bare = [] if headed else [k for k in np.flatnonzero(~np.isnan(values)) if k not in own]
        if bare and unit and unit is not column.quantity[0] and not mixed:
            raise self.error(
                self.rows[bare[0]],
                f"{column.name} has no unit, unlike in other lines. Name it in the heading.",
            )
        with np.errstate(over="ignore"):  # each reader has its own limits
            if headed:
                return Converted(headed.converted(values), unit, False)
            for line, each in own.items():
                values[line] = each.converted(values[line])
        return Converted(values, unit, bool(bare))

    def numbers(self, column: int | str, *, optional: bool = False) -> NDArray[np.float64]:
        """Each row's number as it is written, in the column of that index or heading."""
        if isinstance(column, str):
            if not (found := self.find((Column(column),))):
                raise InputError(f"{self.path} has no column {column}. Add one.")
            (column,) = found.values()
        return np.array([self.number(row, column, optional=optional) for row in self.rows])

    def number(self, row: Row, column: int, *, optional: bool = False) -> float:
        """A cell's finite number. If `optional`, an empty cell, NaN or N/A gives NaN."""
        cell = row.cell(column)
        text = plain_text(cell)
        if optional and is_unknown(text):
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

    def _name(self, at: int) -> str:
        return key if (key := self.key(at)) and not key.isdigit() else f"column {at + 1}"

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


def side_by_side(read: Mapping[Column, Converted], schema: Schema) -> NDArray[np.float64]:
    """(rows, columns of the schema), with NaN in those that were not read."""
    return np.column_stack(
        np.broadcast_arrays(*(read[each].values if each in read else np.nan for each in schema))
    )


def is_number(cell: str) -> bool:
    """Whether a cell is spelt as a number."""
    text = plain_text(cell)
    return bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text))


def flag_value(cell: str) -> bool | None:
    """What a cell such as ``True`` or ``off`` says; None for any other."""
    return _FLAGS.get(cell.lower())


def is_unknown(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return plain_text(cell).lower() in _UNKNOWN
