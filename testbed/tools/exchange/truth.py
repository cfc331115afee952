"""Where the MS really was, from --truth: one position, or a table with a line for each capture."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers import Truth
from testbed.errors import InputError
from testbed.formats.bearings import read_truth_table, read_truths
from testbed.formats.labels import Labels, order_is_doubtful, paired, sorted_by
from testbed.formats.places import completed, typed_place
from testbed.text.encodings import plain_text
from testbed.text.tables.lines import MAX_LINES, TooManyLinesError
from testbed.text.tables.table import Table
from testbed.tools.exchange.source import Source

_TYPED = re.compile(r"[-+\d.,;\s()\[\]]*\d[-+\d.,;\s()\[\]e]*", re.IGNORECASE)
_SPARE_LINES = 10_000  # titles and comments, besides a line for each capture


class Truths:
    """The truth of each of a source's captures."""

    def __init__(self, given: str | Path, source: Source) -> None:
        config, notify = source.config, source.notify
        self._given, self._config, self._notify = given, config, notify
        self._folders, self._captures = source.folders, source.count
        self._always: Truth | None = None
        self._each: dict[int, Truth] = {}
        self._numbered = self._one_line = False
        if isinstance(given, str) and _TYPED.fullmatch(plain_text(given[:200])):
            try:
                self._always = Truth(*completed(typed_place(given, config, notify), config))
            except InputError as error:
                raise InputError(f"--truth: {error}") from None
        else:
            self._read(Path(given))

    def applied(self, index: int, truth: Truth | None) -> Truth | None:
        """A capture's `truth`, with what the user gave in place of what the source has."""
        given = self._always or self._each.get(index, Truth())
        known = {key: value for key, value in vars(given).items() if value is not None}
        if given.position_m or given.direction_deg:  # either replaces both
            known |= {"position_m": given.position_m, "direction_deg": given.direction_deg}
        return replace(truth or Truth(), **known) if known else truth

    def check(self, captures: int) -> None:
        """Refuse a table that is for another number of captures."""
        count = max(self._each, default=-1) + 1
        if self._each and (count > captures or (count < captures and not self._numbered)):
            raise self._miscounted(f"is for {count:,} captures", captures)
        if self._one_line and captures > 1:
            self._notify(f"{self._given} has one position. It is taken for all {captures:,}.")
        if 0 < len(self._each) < captures:
            self._notify(
                f"{self._given} has lines for {len(self._each):,} of {captures:,} captures."
            )

    def _miscounted(self, found: str, captures: int) -> InputError:
        return InputError(
            f"{self._given} {found}, but there are {captures:,} captures. Give a line for each, "
            "one line for all, or a column capture that numbers them from 0."
        )

    def _read(self, path: Path) -> None:
        most_lines = min((self._captures or MAX_LINES) + _SPARE_LINES, MAX_LINES)
        try:
            places = read_truth_table(path, most_lines)
        except TooManyLinesError as error:
            if self._captures is None or most_lines == MAX_LINES:
                raise
            raise self._miscounted(f"has {error.lines:,} lines", self._captures) from None
        table, truths = places.table, read_truths(places, self._config, self._notify)
        columns = [Labels.of(table, table.rows, at) for at in places.others]
        labels, indices = self._indices(table, columns) or (None, list(range(len(table.rows))))
        for row, index, truth in zip(table.rows, indices, truths, strict=True):
            if index in self._each:
                raise table.error(row, "this capture has a line already. Keep one.")
            self._each[index] = truth
        used = labels and labels.column
        table.name_unused([at for at in places.others if at != used], self._notify)
        self._numbered = labels is not None
        if labels is None and len(table.rows) == 1:
            self._always, self._one_line = self._each.pop(0), True
        elif labels is None:
            self._need_certain_order()

    def _need_certain_order(self) -> None:
        if order_is_doubtful(self._folders):
            raise InputError(
                f"{self._given}: folders with signs or decimals in their names have no certain "
                "order. Add a column folder that names each line's."
            )

    def _indices(self, table: Table, columns: list[Labels]) -> tuple[Labels, list[int]] | None:
        """The column that says which capture each line is for, and those captures."""
        folders = self._folders
        numbered = next((c for c in columns if c.heading == "capture" and c.numbers), None)
        # Numbered captures, and one line for one folder, leave no doubt unless a folder is named.
        if numbered or len(folders) == len(table.rows) == 1:
            columns = [c for c in columns if c.heading == "folder" or _names_any(c, folders)]
        if folders and (found := paired(columns, folders, "folder")):
            return found
        if numbered:
            return numbered, self._by_number(numbered)
        if (
            folders
            or len(table.rows) == 1
            or len(table.rows) != (self._captures or len(table.rows))
        ):
            return None
        # The names of a survey's points say nothing of the order in which they were visited.
        return sorted_by([c for c in columns if c.numbers and c.heading in ("", "index")])

    def _by_number(self, labels: Labels) -> list[int]:
        numbers, folders = labels.numbers or [], self._folders
        # Numbers that cannot count from 0 are the folders' own, or count all captures from 1.
        if self._captures is not None and max(numbers) >= self._captures:
            named = [at for at in labels.matches(folders) if at is not None]
            if len(named) == len(numbers):
                return named
            if len(numbers) == self._captures and (places := labels.counted()):
                return places
        self._need_certain_order()
        for row, number in zip(labels.rows, numbers, strict=True):
            if number < 0 or number % 1:
                raise labels.table.error(row, f"capture is {number:g}. Number the captures from 0.")
        return [int(number) for number in numbers]


def _names_any(labels: Labels, folders: Sequence[str]) -> bool:
    return not labels.numbers and any(at is not None for at in labels.matches(folders))
