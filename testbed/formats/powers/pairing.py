"""Which of the given profiles each name in a table of powers stands for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.labels import Labels, changing_numbers, sorted_by
from testbed.text.tables.table import is_number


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
    """The `count` profiles that `origin` gives, and the columns that may label them there."""

    origin: str
    count: int
    labels: Sequence[Labels] = ()

    def pair(self, names: Sequence[str], table: str) -> Pairing:
        """Pair distinct `names` of file `table` by label, by their numbers, or else in order."""
        columns = sorted(self.labels, key=lambda each: not each.is_headed)
        is_whole = len(names) == self.count
        for labels in columns:
            if None not in (lines := _lines(labels, names)) and len({*lines}) == len(names):
                by_number = Evidence.NUMBERS if is_whole else Evidence.SOME_NUMBERS
                evidence = (
                    by_number if labels.numbers or all(map(is_number, names)) else Evidence.NAMES
                )
                return Pairing([at for at in lines if at is not None], evidence, labels)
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
