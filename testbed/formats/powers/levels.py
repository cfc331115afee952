"""A table's readings of power: which columns and cells hold them, and in what unit."""

import re
from collections.abc import Iterable

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.schema import OTHER_POWER, POWER
from testbed.text.decoding import plain_text
from testbed.text.tables.columns import column_key, split_unit
from testbed.text.tables.lines import Row
from testbed.text.tables.table import Table, is_number, is_unknown
from testbed.text.tables.units import POWER_CHOICES, Unit, in_dbm, unit_named

# In a title, "0 dBm" is a setting, and "(dBm)" or "in dBm" the table's unit.
_TITLE_UNIT = re.compile(r"(?:[(\[]|\bin |\bunits?\W{1,3})(?=(\w{1,3})\b)")
_NO_POWER = "-inf", "-infinity"


def without_unit(text: str) -> str:
    """A profile's name in a heading such as ``P1 (dBm)``."""
    found = re.fullmatch(r"(.+?)[ _(\[/]+(\w+)[)\]]?", text)
    return found[1] if found and unit_named(column_key(found[2]), POWER.quantity) else text


def power_columns(keys: tuple[str, ...]) -> list[int]:
    """The columns that may hold received power: by their name, or else by their unit."""
    free = {at: key for at, key in enumerate(keys) if not OTHER_POWER.heads(key)}
    named = [at for at in free if POWER.heads(free[at])]
    named = named or [at for at in free if POWER.unit(free[at])]
    return named or [at for at in free if free[at] == "value"]


def is_level(cell: str) -> bool:
    """Whether a cell is spelt as a reading, or as a missing one."""
    number = split_unit(cell, POWER.quantity)[0]
    return is_number(number) or is_unknown(cell) or plain_text(cell).lower() in _NO_POWER


class Levels:
    """Reads a table's cells of power, and collects the units that follow their numbers."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._units: set[Unit] = set()

    def of(self, row: Row, column: int) -> float:
        if plain_text(row.cell(column)).lower() in _NO_POWER:
            return -np.inf
        number, unit = split_unit(row.cell(column), POWER.quantity)
        if unit:
            self._units.add(unit)
            row = Row(row.line, ("",) * column + (number,))
        return self._table.number(row, column, optional=True)

    def units(self, keys: Iterable[str], titles: Iterable[str]) -> set[Unit]:
        """Those of the cells that were read and of the headings, or else those of the titles."""
        words = (w for t in titles for w in _TITLE_UNIT.findall(plain_text(t[:1000]).lower()))
        titled = (unit_named(word, POWER.quantity) for word in words if word != "lin")
        return self._units | {*filter(None, map(POWER.unit, keys))} or {*filter(None, titled)}


def settled_dbm(
    values: Real, named: set[Unit], stated: Unit | None, origin: str, notify: Notify
) -> Real:
    """`values` in dBm, by the unit that the user `stated`, or else that the file `named`."""
    if len(named) > 1 and not stated:
        names = " and in ".join(sorted(unit.name for unit in named))
        raise InputError(f"{origin} gives the power in {names}. Use one.")
    unit = stated or next(iter(named), None)
    if stated and named - {stated}:
        notify(f"{origin} names another unit for the power. That of --power-unit is used.")
    if unit is None:
        # A linear power is never negative, but noise that was subtracted may leave a few so.
        if 2 * (values < 0).sum() <= np.isfinite(values).sum():
            raise InputError(
                f"{origin} does not name the power's unit, and its values may be decibels or "
                f"linear. Name it in the heading, or give --power-unit: {POWER_CHOICES}."
            )
        notify(f"{origin} does not name the power's unit. Being negative, it is taken as dBm.")
        unit = POWER.quantity[0]
    try:
        return in_dbm(values, unit)
    except ValueError as error:
        raise InputError(f"{origin}: {error}") from None
