"""Profiles as people write them down: states, phases, hex words or coefficients."""

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.geometry import Complex
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import (
    Labels,
    SlotFiles,
    name_unused,
    order_is_doubtful,
    paired,
    refuse_total,
    sorted_by,
)
from testbed.formats.profiles.elements import (
    by_element,
    by_headings,
    cell_value,
    complex_value,
    element_columns,
    lists_elements,
    numbers_the_columns,
    spelt_value,
    with_plain_numbers,
)
from testbed.formats.profiles.units import (
    Wanted,
    check_count,
    coefficients,
    named_unit,
    stated_unit,
)
from testbed.formats.profiles.words import (
    WORD,
    from_words,
    hex_lengths,
    is_word,
    named_by_words,
    placed,
    word_bits,
)
from testbed.text.tables.columns import column_key
from testbed.text.tables.lines import Row
from testbed.text.tables.reader import NoValuesError, find_table, read_grid
from testbed.text.tables.table import Table, is_number


@dataclass(frozen=True)
class _Lines:
    """A table's profiles in its own order, and the columns that may label them."""

    values: NDArray[Any]
    unit: str | None
    labels: list[Labels]


def read_profiles(
    path: Path,
    config: Config,
    hints: Hints,
    notify: Notify = lambda _: None,
    sweeps: SlotFiles = (),
    wanted: Wanted | None = None,
) -> Complex:
    """The reflection coefficients (slots, rows, columns) that a table spells."""
    profiles, labels = labelled_profiles(path, config, hints, notify, wanted)
    if sweeps and len({*map(tuple, sweeps)}) == 1:
        words = [re.split("[ _-]", Path(name).stem)[-1] for name in sweeps[0]]
        if lines := named_by_words(profiles, config, hints, str(path), words, "A sweep's name"):
            return profiles[lines]
    return profiles[_order(labels, len(profiles), path, sweeps, notify)]


def labelled_profiles(
    path: Path, config: Config, hints: Hints, notify: Notify, wanted: Wanted | None = None
) -> tuple[Complex, list[Labels]]:
    """The coefficients in the table's own order, and the columns that may label them."""
    table = find_table(path, lambda keys: lists_elements(keys) or (len(keys) > 1 and "hex" in keys))
    if table and lists_elements(table.header):
        profiles, labels = by_element(table, config, hints, notify)
        return profiles, [labels]
    if table and table.separator != " ":  # a title may have the word too
        lines = _by_word(table, table.header.index("hex"), config, hints, wanted)
    else:
        table, unit = _grid(path, config, hints)
        first = table.rows[0].cells
        words = [at for at in range(len(first)) if _has_words(table, at, config)]
        if words or hints.profile_unit == "hex":
            lines = _by_word(table, _word_column(table, words, config), config, hints, wanted)
        else:
            lines = _by_line(table, unit, config, hints, notify)
    table.name_unused((), notify)
    return coefficients(lines.values, lines.unit, config, str(path), notify), lines.labels


def _order(
    columns: list[Labels], count: int, path: Path, sweeps: SlotFiles, notify: Notify
) -> list[int]:
    """Which of a table's `count` profiles belongs to each slot."""
    columns = [labels for labels in columns if any(labels.texts)]
    found = None if sweeps else sorted_by(columns)
    for folder, names in enumerate(dict.fromkeys(map(tuple, sweeps))):
        if len(names) != count and all(labels.numbers for labels in columns):
            return list(range(count))  # the folder's own check says what is amiss
        each = paired(columns, names, "sweep")
        if each and (free := sorted({*range(len(names))} - {*each[1]})):
            raise InputError(
                f"{path} has no line for {listed([names[at] for at in free])}. Give one for each "
                "sweep; --match PATTERN picks files by name."
            )
        if folder and (each and each[1]) != (found and found[1]):
            raise InputError(
                f"{path}: its labels fit the folders' sweeps in different orders. Name the "
                "sweeps alike in every folder."
            )
        found = each
    if sweeps and not found and order_is_doubtful(sweeps[0]):
        notify(
            f"{path}: its lines are taken for {listed([*sweeps[0]], 6)} in that order, whatever "
            "the signs and decimals in those names. Label each line with its sweep's name."
        )
    name_unused(columns, found[0] if found else None, notify)
    order = [int(at) for at in np.argsort(found[1])] if found else list(range(count))
    if not sweeps and order != sorted(order):
        notify(f"{path}: the profiles are put in the order of their labels.")
    return order


def _grid(path: Path, config: Config, hints: Hints) -> tuple[Table, str | None]:
    """A table whose header, if any, may be a line of numbers; and the unit after its values."""
    try:
        table = read_grid(path, lambda cell: _is_value(cell, config, hints))
    except NoValuesError:  # only now, since 10deg is mostly a label
        table = read_grid(path, lambda cell: is_number(cell) or bool(spelt_value(cell)))
    table, unit = with_plain_numbers(_with_digits_apart(table, config))
    ris, (first, *rest) = config.ris, table.rows
    elements = ris.rows * ris.columns
    count = elements if len(first.cells) >= elements else ris.columns
    if rest and numbers_the_columns(first, count, 1 << (ris.phase_bits or 0)):
        table = replace(table, header=tuple(map(column_key, first.cells)), rows=tuple(rest))
    # Files that were joined repeat their header.
    repeated = table.header and (first if first is not table.rows[0] else table.titles[-1])
    rows = tuple(row for row in table.rows if not repeated or row.cells != repeated.cells)
    return replace(table, rows=rows), unit


def _with_digits_apart(table: Table, config: Config) -> Table:
    """With a cell for each element, where each cell has the digits of one row of the surface."""
    ris = config.ris
    digits = re.compile(f"[0-{min((1 << (ris.phase_bits or 1)) - 1, 9)}]{{{ris.columns}}}")

    def is_glued(row: Row) -> bool:
        return len(row.cells) in (1, ris.rows) and all(map(digits.fullmatch, row.cells))

    # Three digits may be degrees.
    may_be_word = ris.rows == 1 or ris.columns in hex_lengths(config)
    if ris.columns < 4 or may_be_word or not is_glued(table.rows[0]):
        return table
    check_count(sum(len(row.cells) for row in table.rows) // ris.rows, config, str(table.path))
    rows = (Row(row.line, (*"".join(row.cells),)) if is_glued(row) else row for row in table.rows)
    return replace(table, header=(), rows=tuple(rows))


def _is_value(cell: str, config: Config, hints: Hints) -> bool:
    if hints.profile_unit == "hex":
        return bool(WORD.fullmatch(cell.replace(" ", "")))
    return is_number(cell) or is_word(cell, config) or complex_value(cell) is not None


def _has_words(table: Table, column: int, config: Config) -> bool:
    """Whether a column holds whole profiles, unlike labels such as 10deg or 1a."""
    cells = [row.cell(column) for row in table.rows[:9]]
    width = len(table.rows[0].cells)
    if width >= config.ris.columns and sum(map(is_number, table.rows[0].cells)) >= max(
        config.ris.columns, 3
    ):
        return False
    return any(is_word(cell, config) for cell in cells if cell)


def _word_column(table: Table, words: list[int], config: Config) -> int | None:
    """Which of the columns `words` has whole profiles; None if a line is one word in pieces."""
    for column in reversed(words):
        cells = [row.cell(column).replace(" ", "") for row in table.rows[:9]]
        whole = any((w := WORD.fullmatch(c)) and len(w[1]) * 4 >= word_bits(config) for c in cells)
        # Pieces are all spelt alike, so 1,0xBC is a label and a word that is too short.
        if whole or ("x" in cells[0].lower() and len(words) == 1):
            return column
    return None


def _by_line(
    table: Table, unit: str | None, config: Config, hints: Hints, notify: Notify
) -> _Lines:
    """A line for each profile or for each of its rows, perhaps with labels before or after."""
    # A monopulse pair has a beam named sum, but that holds no more than other profiles do.
    *above, last = table.rows
    if above and {*last.cells[1:]}.difference(*(row.cells for row in above)):
        refuse_total(table, "profile")
    rows, columns = config.ris.rows, config.ris.columns
    elements, width = rows * columns, len(table.rows[0].cells)
    lines = [r for r in table.rows if len(r.cells) > 2 or width <= 2 or is_number(r.cells[0])]
    count = elements if width >= elements else columns
    held = element_columns(
        table, lines, count, lambda c: c[:1] != "#" and _is_value(c, config, hints)
    )
    width = len(table.header) or width
    for row in lines:
        whole = held and (held[-1] < len(row.cells) <= width)
        if not held or not whole or (not table.header and len(row.cells) < width):
            raise table.error(
                row,
                f"{len(row.cells)} values, for a surface of {rows} x {columns}. Give every line "
                f"{elements} values (a profile), {columns} (a row), or a word of hex digits, and "
                "perhaps a label.",
            )
    held, each = by_headings(table, held or [], notify), elements // count
    if len(lines) % each:
        raise table.error(lines[-1], f"the last profile has fewer than {rows} rows. Complete it.")
    others = sorted({*range(width)} - {*held})
    for (line, row), at in itertools.product(enumerate(lines), others):
        if row.cell(at) not in (lines[line - line % each].cell(at), ""):
            raise table.error(
                row,
                f"{len(row.cells)} values, for a row of {columns}, and column {at + 1} is no "
                "label, since it changes within a profile. Delete it, or correct ris.columns.",
            )
    labels = [Labels.of(table, lines[::each], at) for at in others]
    values = np.array([np.array([cell_value(table, row, at) for at in held]) for row in lines])
    units = {named_unit(table.key(at)) for at in held} | {unit}
    units -= {None}
    if len(units) > 1:
        raise InputError(f"{table.path}: its headings name several units. Use one for all.")
    scan = "rows" if each > 1 else None
    return _Lines(
        placed(values.reshape(-1, elements), config, hints, str(table.path), scan),
        stated_unit(units.pop() if units else None, hints, str(table.path), notify),
        labels or _captions(table, lines, each),
    )


def _captions(table: Table, lines: list[Row], each: int) -> list[Labels]:
    """The line above each profile of `each` lines, if they all have one."""
    values = {row.line for row in lines}
    every = [*table.titles, *table.rows]
    above = {row.line: before for before, row in itertools.pairwise(every)}
    captions = [above[row.line] for row in lines[::each] if row.line in above]
    if len(captions) * each < len(lines) or len(captions) < 2:
        return []
    if any(row.line in values for row in captions):
        return []
    texts = [" ".join(row.cells).rstrip(":") for row in captions]
    counting = [re.sub(r"(?i)^(profile|slot|pattern)[ _#]*(?=\d+$)", "", text) for text in texts]
    return [Labels(table, captions, counting, "")]


def _by_word(
    table: Table, column: int | None, config: Config, hints: Hints, wanted: Wanted | None
) -> _Lines:
    """A word for each profile: in `column` among others, or else spread over the whole line."""
    check_count(len(table.rows), config, str(table.path), wanted)
    if column is None:
        return _Lines(from_words(table, config, hints), "states", [])
    words = replace(table, rows=tuple(Row(row.line, (row.cell(column),)) for row in table.rows))
    width = max(len(row.cells) for row in table.rows)
    labels = [Labels.of(table, table.rows, at) for at in range(width) if at != column]
    return _Lines(from_words(words, config, hints), "states", labels)
