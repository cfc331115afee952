"""The one reader of users' tables: CSV as instruments, spreadsheets and people save it.

Cells are parted by commas, semicolons, tabs, bars or blanks, as a ``sep=`` line or else the
content says. Blank lines, comments (``#``, ``!``, ``%``, ``//``) and titles are passed over.
A file may have sections, each under a title and a header of its own.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from testbed.errors import InputError
from testbed.text.tables.columns import column_key, numberless
from testbed.text.tables.lines import (
    MAX_LINES,
    Lines,
    Row,
    first_lines,
    is_comment,
    read_lines,
    split_line,
    split_rows,
    uncommented,
)
from testbed.text.tables.table import Table, is_number
from testbed.text.tables.units import TIME, unit_named
from testbed.text.terminal import first_few

# A table is read whole. 64 MiB hold a million lines of 67 characters.
MAX_TABLE_BYTES = 1 << 26

IsHeader = Callable[[tuple[str, ...]], bool]

_EDGE = re.compile(r'[\s"]*(begin|end)\b', re.IGNORECASE)
_SECTION_TITLE = re.compile(r'"?\[?[^\W\d][\w -]{0,40}\]?:?"?[,;\t ]*')
_NUMBERED = re.compile(r"# ?\d+")


class NoValuesError(InputError):
    """A file in which no line is a row of values."""


def read_table(path: str | Path, columns: Sequence[str], limit: int = MAX_TABLE_BYTES) -> Table:
    """The rows under the first line that names all of `columns`; it may name others too.

    Raises:
        InputError: if there is no such line, no row under it, or a row with values beyond it.
    """
    table = find_table(path, lambda keys: {*columns} <= {*keys}, limit)
    if table is None:
        raise InputError(
            f"{path} has no header line with the columns {', '.join(columns)}. Add one."
        )
    return table


def find_table(
    path: str | Path, is_header: IsHeader, limit: int = MAX_TABLE_BYTES, most_lines: int = MAX_LINES
) -> Table | None:
    """As `read_table`, under the first line whose keys pass `is_header`; None if none does."""
    tables = find_sections(path, is_header, limit, most_lines)
    if len(tables) > 1:
        lines = first_few([str(table.line) for table in tables], 6)
        raise InputError(f"{path} has several tables, with headers on lines {lines}. Keep one.")
    return tables[0] if tables else None


def find_sections(
    path: str | Path, is_header: IsHeader, limit: int = MAX_TABLE_BYTES, most_lines: int = MAX_LINES
) -> list[Table]:
    """As `find_table`, for each section that has such a line."""
    lines, separators = read_lines(path, limit, most_lines)
    tables, unused = [], []
    for start, stop in itertools.pairwise([*_section_starts(lines), len(lines)]):
        if table := _under_header(path, lines[start:stop], separators, is_header):
            tables.append(table)
        elif stop > start:
            unused.append(str(lines[start][0]))
    said = (f"{path}: not used: the section from line {first_few(unused, 6)}.",) * bool(unused)
    return [replace(table, notices=table.notices + said) for table in tables]


def _section_starts(lines: Lines) -> list[int]:
    """The index of the first line, and of each title that stands between values and a header."""

    def counts(at: int) -> tuple[int, int]:
        """Of a line's numbers, and of its other cells."""
        cells = [cell.strip(' "') for cell in re.split("[,;\t|]", lines[at][1][:1000])]
        numbers = sum(map(is_number, cells))
        return numbers, sum(map(bool, cells)) - numbers

    def has_header(among: range) -> bool:
        return any(numbers == 0 and words > 1 for numbers, words in map(counts, among))

    starts = [0]
    for at in range(1, len(lines) - 1):
        # Vicon's frame rate follows the title, whether or not the section before has values.
        if _SECTION_TITLE.fullmatch(lines[at][1]) and (
            counts(at - 1)[0] > 1 or counts(at + 1) == (1, 0)
        ):
            before = range(starts[-1], min(at, starts[-1] + 20))
            if has_header(range(at + 1, min(at + 4, len(lines)))) and has_header(before):
                starts.append(at)
    return starts


def find_blocks(path: str | Path, is_header: IsHeader, limit: int = MAX_TABLE_BYTES) -> list[Table]:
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
    path: str | Path, lines: Lines, separators: tuple[str, ...], is_header: IsHeader
) -> Table | None:
    for commented in False, True:
        for at, (number, line) in enumerate(first_lines(lines)):
            if is_comment(line) != commented:
                continue
            line = uncommented(line) if commented else line
            splits = {
                s: tuple(map(column_key, split_line(path, number, line, s))) for s in separators
            }
            if fitting := [s for s in separators if is_header(splits[s])]:
                separator = max(fitting, key=lambda s: (s != " ", len(splits[s])))
                table = Table(Path(path), splits[separator], (), separator, first_lines(lines))
                blanks = line[len(line.rstrip(separator + ' "')) :].count(separator)
                return _filled(replace(table, line=number), lines[at + 1 :], blanks)
    return None


def read_grid(
    path: str | Path, is_value: Callable[[str], bool] = is_number, limit: int = MAX_TABLE_BYTES
) -> Table:
    """A table that needs no header: its rows from the first in which most cells are values.

    The line before that one is the header, if it is as wide. A row of units may come between.
    """
    lines, separators = read_lines(path, limit)
    head = first_lines(lines)
    comments = [item for item in lines if is_comment(item[1]) and not is_value(item[1].strip())]
    named = [item for item in comments if _NUMBERED.match(item[1].lstrip(' "'))]
    lines = [item for item in lines if not is_comment(item[1]) or is_value(item[1].strip())]

    def values(row: Row) -> int:
        count = sum(map(is_value, row.cells))
        return count if 2 * count + is_value(row.cells[-1]) > len(row.cells) else 0

    def merit(separator: str) -> tuple[int, float]:
        # "0,5;1,5" also splits at its commas, but then not into values only.
        rows = [*filter(values, split_rows(path, first_lines(lines or named), separator))]
        return len(rows), sum(values(row) == len(row.cells) > 1 for row in rows)

    separator = max(separators, key=merit)
    rows = list(split_rows(path, lines, separator))
    notices: tuple[str, ...] = ()
    if comments:
        full = next(filter(values, rows), None)
        if full and is_value(full.cells[0]):  # then one above the values may be their header
            comments = [item for item in comments if item[0] > full.line]
        so_far = Table(Path(path), (), tuple(filter(values, rows)), separator)
        found = _with_commented(so_far, sorted({*comments, *named}), is_value)
        rows, notices = sorted({*rows, *found.rows}, key=lambda row: row.line), found.notices
    first = next((at for at, row in enumerate(rows) if values(row)), None)
    if first is None:
        raise NoValuesError(f"{path} has no row of values. Is it the right file?")
    # A line that starts with a number, and is as wide, is a faulty row and no header.
    while first and len(rows[first - 1].cells) == len(rows[first].cells):
        if not is_number(rows[first - 1].cells[0]):
            break
        first -= 1
    # A line of dashes stands for no units, or underlines the header.
    titles = tuple(row for row in rows[:first] if any(map(column_key, row.cells)))
    grid = Table(Path(path), (), tuple(rows[first:]), separator, head, titles, notices=notices)
    grid = _without_notes(grid, is_value)
    width = len(grid.rows[0].cells)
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


def _without_notes(grid: Table, is_value: Callable[[str], bool]) -> Table:
    """Without the text that ends some of the rows, beyond all values and headings."""
    width = max((len(row.cells) for row in grid.titles[-2:]), default=0)
    for row in grid.rows:
        beyond = (at for at in range(len(row.cells), width, -1) if is_value(row.cells[at - 1]))
        width = next(beyond, width)
    noted = [row.line for row in grid.rows if len(row.cells) > width]
    if not noted or width < 2 or all(len(row.cells) != width for row in grid.rows):
        return grid
    return replace(
        grid,
        rows=tuple(Row(row.line, row.cells[:width]) for row in grid.rows),
        notices=(*grid.notices, f"{grid.path}: not used: the notes on line {first_few(noted, 6)}."),
    )


def _filled(table: Table, lines: Lines, blanks: int) -> Table:
    """A table that has only its header, with the rows of `lines`. `blanks` headings end it."""
    path, header = table.path, table.header
    rows = split_rows(path, [item for item in lines if not is_comment(item[1])], table.separator)
    # Files that were joined repeat their header.
    kept = (r for r in rows if is_number(r.cells[-1]) or tuple(map(column_key, r.cells)) != header)
    table = with_units(replace(table, rows=tuple(kept)))
    table = _with_commented(table, [item for item in lines if is_comment(item[1])], is_number)
    if not table.rows:
        raise InputError(f"{path} has no rows under its header. Is it the right file?")
    width = len(header)
    for row in table.rows:
        if not (beyond := row.cells[len(header) :]) or is_comment(beyond[0]):
            continue
        # A comma or a blank within a cell also makes a row too wide. Two signs rule that out.
        is_headed = len(beyond) <= blanks and table.separator != " "
        is_whole = table.separator != "," or any("." in c and is_number(c) for c in row.cells)
        if is_headed + is_whole + (not any(map(is_number, beyond))) < 2:
            raise table.error(
                row,
                f"{len(row.cells)} cells under a header of {len(header)}. Name every column; "
                "with decimal commas, part the cells with semicolons.",
            )
        width = max(width, len(row.cells))
    return replace(table, header=table.header + ("",) * (width - len(header)))


def _with_commented(table: Table, comments: Lines, is_value: Callable[[str], bool]) -> Table:
    """With those `comments` that are rows whose name starts with ``#``.

    One that is spelt like the other rows but for that sign was commented out. All but ``#1``,
    ``#2`` may have been meant either way, and get a notice.
    """
    if not comments:
        return table
    forms = {numberless(row.cells[0]) for row in table.rows}
    has_names = not any(is_number(row.cells[0]) for row in table.rows)
    fewest = min((sum(map(is_value, row.cells[1:])) for row in table.rows[:9]), default=1)
    kept, doubtful, skipped = [], [], []
    for number, line in comments:
        if not line.lstrip(' \t"').startswith("#"):
            continue
        name, *rest = cells = split_line(table.path, number, line, table.separator)
        is_numbered = bool(rest and _NUMBERED.fullmatch(name))
        # One faulty cell does not make a row a comment.
        if sum(map(is_value, rest)) < max(fewest - 1, not is_numbered):
            continue
        is_name = is_numbered or (bool(table.header) and name[1:2].isalnum())
        if has_names and is_name and numberless(name.lstrip("# ")) not in forms:
            kept.append(Row(number, cells))
            doubtful += [str(number)] * (not is_numbered)
        elif name != "#" or table.separator != " " or all(map(is_value, rest[1:])):
            skipped.append(str(number))
    notices = tuple(
        f"{table.path}, line {first_few(lines, 6)}: {text}"
        for lines, text in (
            (doubtful, "# is read as part of a name. For a comment, put a blank after it."),
            (skipped, "passed over as a comment. If # starts a name, rename it."),
        )
        if lines
    )
    rows = sorted((*table.rows, *kept), key=lambda row: row.line)
    return replace(table, rows=tuple(rows), notices=notices)


def with_units(table: Table) -> Table:
    """A row of units under the header becomes part of it, unless the two disagree."""
    if not table.rows or len(table.rows[0].cells) > len(table.header):
        return table
    words = [column_key(table.rows[0].cell(at)) for at in range(len(table.header))]
    if not any(words) or not all(map(unit_named, filter(None, words))):
        return table
    header = []
    for key, word in zip(table.header, words, strict=True):
        # In a heading, "in" and the units of time are mostly other words: "x in m", "S 21", "MS x".
        named = {unit_named(each) for each in key.split("_") if each != "in"} - {None, *TIME}
        if word and named - {unit_named(word)}:
            return table
        header.append(key if not word or named or key.endswith(f"_{word}") else f"{key}_{word}")
    return replace(table, header=tuple(header), rows=table.rows[1:])


def without_dashes(table: Table) -> Table:
    """Without a first row of dashes, which underlines the header or stands for no units."""
    if len(table.rows) > 1 and not any(map(column_key, table.rows[0].cells)):
        return replace(table, rows=table.rows[1:])
    return table
