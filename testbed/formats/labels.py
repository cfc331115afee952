"""Pairing a table's lines with files or folders by their labels."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from testbed.errors import InputError
from testbed.formats.arrays import listed, natural_key
from testbed.formats.hints import Notify
from testbed.formats.schema import DESCRIPTION, LABEL, REMARK, TOTAL
from testbed.text.tables.columns import column_key, column_of
from testbed.text.tables.lines import Row
from testbed.text.tables.table import Table, is_number
from testbed.text.tables.units import unit_named

_SUFFIX = re.compile(r"\.(csv|s\d+p|ts|txt|dat|mat|npz)$", re.IGNORECASE)
_SIGNED = r"(?:(?<![0-9])-)?[0-9]{1,30}(?:[.,][0-9]{1,30})?"

SlotFiles = Sequence[Sequence[str]]  # for each capture that is a folder, the names of its sweeps


@dataclass(frozen=True)
class Labels:
    """A column that may say what each of `rows` belongs to. `heading` may be empty."""

    table: Table
    rows: Sequence[Row]
    texts: Sequence[str]
    heading: str
    column: int | None = None

    @classmethod
    def of(cls, table: Table, rows: Sequence[Row], column: int) -> "Labels":
        return cls(table, rows, [row.cell(column) for row in rows], table.key(column), column)

    @property
    def is_headed(self) -> bool:
        """Whether the heading calls them labels."""
        return LABEL.heads(self.heading)

    @property
    def are_remarks(self) -> bool:
        """Whether they can label nothing: the heading says so, or two are the same."""
        is_remark = column_of(self.heading, (REMARK, DESCRIPTION)) is not None
        return is_remark or len({*self.texts}) < len(self.texts)

    @property
    def numbers(self) -> list[float] | None:
        if not all(re.fullmatch(rf"\+?{_SIGNED}(e[+-]?\d\d?)?", t.lower()) for t in self.texts):
            return None
        return [float(text.replace(",", ".")) for text in self.texts]

    def counted(self) -> list[int] | None:
        """Each line's place from 0, if the labels count the lines from 0 or from 1."""
        last = self.heading.rpartition("_")[2]
        return None if unit_named(last) or last == "v" else _places(self.numbers)

    def matches(self, names: Sequence[str]) -> list[int | None]:
        """The index of the name that each label stands for.

        The closest spelling that tells the names apart and finds the most of them is taken.
        """
        best: list[int | None] = [None] * len(self.texts)
        spellings: list[Callable[[str], str]] = [_base, _stem, _normalised_stem]
        tried: list[tuple[Sequence[object], Sequence[object]]] = [
            ([*map(spelt, names)], [*map(spelt, self.texts)]) for spelt in spellings
        ]
        if numbers := self.numbers:  # -10 for beam_-10.s2p
            tried += [(each, numbers) for each in changing_numbers(names)]
        for keys, labels in tried:
            known = {key: at for at, key in enumerate(keys)}
            found = [known.get(label) for label in labels]
            if len(known) == len(names) and found.count(None) < best.count(None):
                best = found
        return best


def paired(
    columns: Sequence[Labels], names: Sequence[str], kind: str
) -> tuple[Labels, list[int]] | None:
    """The column that labels the lines, if one does, and each line's index among `names`.

    A label that matches no name, or the same as another, is refused. `kind` is what has the names.
    """
    found = [(labels, labels.matches(names)) for labels in columns]
    # Names go before numbers, and numbers that the heading calls labels before other numbers.
    found.sort(key=lambda f: (bool(f[0].numbers), not f[0].is_headed))
    for labels, matches in found:
        known = [at for at in matches if at is not None]
        if len({*known}) == len(matches):
            return labels, known
        if not labels.numbers and 2 * len({*known}) > len(matches):
            raise _unmatched(labels, matches, names, kind)
    for labels, matches in found:
        if len(matches) == len(names) and (places := labels.counted()):
            if order_is_doubtful(names):
                raise InputError(
                    f"{labels.table.path} numbers its lines, but {kind}s with signs or decimals in "
                    f"their names have no certain order. Label each line with its {kind}'s name."
                )
            return labels, places
    for labels, matches in found:
        if _is_label_column(labels) or 2 * len({*matches} - {None}) > len(matches):
            raise _unmatched(labels, matches, names, kind)
    return None


def sorted_by(columns: Sequence[Labels]) -> tuple[Labels, list[int]] | None:
    """As `paired`, where there are no names to match: labels that count, or that name files."""
    for labels in sorted(columns, key=lambda each: not each.is_headed):
        texts, numbers = labels.texts, labels.numbers
        if places := labels.counted():
            return labels, places
        if numbers and labels.heading in ("slot", "profile") and len({*numbers}) == len(numbers):
            rank = {number: at for at, number in enumerate(sorted(numbers))}
            return labels, [rank[number] for number in numbers]
        if numbers or labels.are_remarks:
            continue
        # Files, or p1, p2, p3.
        if all(map(_SUFFIX.search, texts)) or any(map(_places, changing_numbers(texts))):
            order = sorted(texts, key=lambda text: natural_key(_stem(text), False))
            place = {text: at for at, text in enumerate(order)}
            return labels, [place[text] for text in texts]
    return None


def order_is_doubtful(names: Sequence[str]) -> bool:
    """Whether names are out of order if read with signs and decimals: -5, -10 or 1.5, 1.25."""
    parts = [re.split(f"({_SIGNED})", _stem(name)) for name in names]
    values = [[float(text.replace(",", ".")) for text in each[1::2]] for each in parts]
    if all("-" in "".join(each[1::2]) and each[0][-1:].isalpha() for each in parts):
        values = [[abs(value) for value in each] for each in values]  # pos-1, pos-2
    pairs = itertools.pairwise(zip((each[::2] for each in parts), values, strict=True))
    return any(a[0] == b[0] and a[1] > b[1] for a, b in pairs)


def _is_label_column(labels: Labels) -> bool:
    """Whether a column can only be meant as labels, unlike remarks or the angles of beams."""
    if labels.is_headed:
        return True
    if labels.are_remarks:
        return False
    if numbers := labels.numbers:
        return not labels.heading and sorted(numbers) not in (numbers, numbers[::-1])
    return all(labels.texts) and not all(map(is_number, labels.texts))


def _unmatched(
    labels: Labels, matches: list[int | None], names: Sequence[str], kind: str
) -> InputError:
    taken = {*matches}
    free = [name for at, name in enumerate(names) if at not in taken]
    rest = f" No line is for {listed(free, 4)}." if free else ""
    if None in taken:
        at = matches.index(None)
        return labels.table.error(
            labels.rows[at],
            f"no {kind} is named {labels.texts[at][:80]!r}.{rest} Correct the label, or delete "
            "the labels to take the lines in order.",
        )
    first: dict[int | None, int] = {}
    at = next(at for at, match in enumerate(matches) if first.setdefault(match, at) != at)
    return labels.table.error(
        labels.rows[at],
        f"{labels.texts[at][:80]!r} is on line {labels.rows[first[matches[at]]].line} already."
        f"{rest} Give each {kind} one line.",
    )


def _places(numbers: Sequence[float] | None) -> list[int] | None:
    for base in 0, 1:
        if numbers and sorted(numbers) == list(range(base, base + len(numbers))):
            return [int(number) - base for number in numbers]
    return None


def counts_up(cells: Sequence[str]) -> bool:
    """Whether cells read 0, 1, 2, ... or 1, 2, 3, ..., as a header that pandas writes does."""
    return any([*cells] == [*map(str, range(n, n + len(cells)))] for n in (0, 1))


def name_unused(columns: Sequence[Labels], used: Labels | None, notify: Notify) -> None:
    """Say which of a table's possible labels paired nothing. Its reader gave its notices."""
    if unused := [each.column for each in columns if each is not used and each.column is not None]:
        replace(columns[0].table, notices=()).name_unused(unused, notify)


def refuse_total(table: Table, kind: str) -> None:
    """Refuse a spreadsheet's last line of sums, which would pass for one more of that `kind`."""
    last = table.rows[-1]
    if total := next((cell for cell in last.cells if TOTAL.heads(column_key(cell))), None):
        raise table.error(last, f"{total!r} looks like no {kind}. Delete the line, or rename it.")


def changing_numbers(names: Sequence[str]) -> list[list[float]]:
    """The one number in which the names differ, read with signs and decimals and without."""
    found = []
    for number in _SIGNED, "[0-9]{1,30}":
        each = [re.findall(number, _stem(name)) for name in names]
        changing = [column for column in zip(*each, strict=False) if len({*column}) > 1]
        if len(changing) == 1 and len({*map(len, each)}) == 1:
            found.append([float(text.replace(",", ".")) for text in changing[0]])
    return found


def changing_counts(names: Sequence[str]) -> list[tuple[int, ...]]:
    """Each whole number in which the names differ, across the names: ``r1c2`` may have two."""
    numbers = [[int(n) for n in re.findall("[0-9]{1,30}", name)] for name in names]
    return [each for each in zip(*numbers, strict=False) if len({*each}) > 1]


def _base(name: str) -> str:
    """Without the folders before it. macOS spells accents in file names in two characters."""
    return unicodedata.normalize("NFC", re.split(r"[/\\]", name.strip("'").rstrip("/\\"))[-1])


def _stem(name: str) -> str:
    return _SUFFIX.sub("", _base(name)).casefold()


def _normalised_stem(name: str) -> str:
    """Without the leading zeros that a spreadsheet drops, and with blanks as underscores."""
    return re.sub(r"(?<![0-9.,])0+(?=[0-9])", "", re.sub(r"\s+", "_", _stem(name)))
