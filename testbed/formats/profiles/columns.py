"""Telling a profile table's columns of elements from its labels and remarks."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.labels import Labels, changing_counts, counts_up
from testbed.formats.schema import LABEL
from testbed.text.tables.columns import numberless
from testbed.text.tables.lines import Row
from testbed.text.tables.table import Table, is_number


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
