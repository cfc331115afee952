"""A table's readings of power: their cells, their unit, and the profile that each is for."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.hints import Notify
from testbed.formats.labels import Labels, changing_numbers, sorted_by
from testbed.formats.schema import OTHER_POWER, POWER
from testbed.text.encodings import plain_text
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


class Evidence(IntEnum):
    """What a pairing rests on, weakest first."""

    SOME_NUMBERS = 1
    ORDER = 2
    NUMBERS = 3
    NAMES = 4


@dataclass(frozen=True)
class Pairing:
    """For each name, the index of its profile; `column` is that of the labels that were used."""

    profiles: list[int]
    evidence: Evidence
    column: Labels | None = None


@dataclass(frozen=True)
class Book:
    """The `count` profiles that `origin` gives, and the columns that may label them there.

    Attributes:
        by_words: given names and their file, the profile that each spells, if they are words.
    """

    origin: str
    count: int
    labels: Sequence[Labels] = ()
    by_words: Callable[[Sequence[str], str], list[int] | None] = lambda *_: None

    def pair(self, names: Sequence[str], table: str) -> Pairing:
        """Pair distinct `names` of file `table` by label, word or number, or else in order."""
        columns = sorted(self.labels, key=lambda each: not each.is_headed)
        is_whole = len(names) == self.count
        for labels in columns:
            if None not in (lines := _lines(labels, names)) and len({*lines}) == len(names):
                by_number = Evidence.NUMBERS if is_whole else Evidence.SOME_NUMBERS
                evidence = (
                    by_number if labels.numbers or all(map(is_number, names)) else Evidence.NAMES
                )
                return Pairing([at for at in lines if at is not None], evidence, labels)
        if spelt := self.by_words(names, table):
            return Pairing(spelt, Evidence.NAMES)
        counted = self._counted(names)
        for labels in columns:
            if counted and is_whole and labels.counted():
                continue  # one file counts from 0 and the other from 1
            lines = _lines(labels, names)
            is_naming = not counted and labels.is_headed
            if None in lines and (
                2 * lines.count(None) < len(names) or (is_naming and not labels.counted())
            ):
                unknown = [name[:40] for name, at in zip(names, lines, strict=True) if at is None]
                raise InputError(
                    f"{table} names the profile {listed(unknown, 4)}, which {self.origin} lacks: "
                    f"it has {listed([*labels.texts], 4)}. Name the profiles alike in both."
                )
        if counted:
            column, places = sorted_by(columns) or (None, [*range(self.count)])
            line_of = {place: line for line, place in enumerate(places)}
            evidence = Evidence.NUMBERS if is_whole else Evidence.SOME_NUMBERS
            return Pairing([line_of[at] for at in counted], evidence, column)
        if is_whole:
            return Pairing([*range(self.count)], Evidence.ORDER)
        raise InputError(
            f"{table} has {len(names):,} profiles ({listed([name[:40] for name in names], 4)}), "
            f"and {self.origin} has {self.count:,}. Give the same ones, or label them in both."
        )

    def _counted(self, names: Sequence[str]) -> list[int] | None:
        """Each name's place from 0, if it is certain whether their numbers start at 0 or 1."""
        for numbers in changing_numbers(names):
            if len({*numbers}) == len(names) and not any(each % 1 for each in numbers):
                bases = [b for b in (0, 1) if b <= min(numbers) and max(numbers) < b + self.count]
                # Read without their signs, -2, -1 and 0 would count too.
                if len(bases) == 1 and not any(re.search(r"(^|[\s_=])-\d", n) for n in names):
                    return [int(each) - bases[0] for each in numbers]
        return None


def _lines(labels: Labels, names: Sequence[str]) -> list[int | None]:
    """The line that each name stands for. Either side may have P7 where the other has 7."""
    forward = replace(labels, texts=names).matches(labels.texts)
    line_of = {at: line for line, at in enumerate(labels.matches(names))}
    backward = [line_of.get(at) for at in range(len(names))]
    if len({*labels.texts}) < len(labels.texts):
        return [None] * len(names)
    return min(forward, backward, key=lambda lines: lines.count(None))
