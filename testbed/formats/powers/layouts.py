"""The two layouts of a table of powers, brought to one form."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.bearings import place_column
from testbed.formats.labels import counts_up
from testbed.formats.powers.readings import (
    Book,
    Evidence,
    Levels,
    is_level,
    power_columns,
    without_unit,
)
from testbed.formats.schema import (
    NO_READINGS,
    POSITION,
    POWER,
    PROFILE,
    REPEATED,
    STEERING,
    SUMMARY,
    WORD,
)
from testbed.text.tables.columns import column_key, column_of, numberless
from testbed.text.tables.lines import Row, is_comment, split_line, uncommented
from testbed.text.tables.reader import find_table, read_grid, with_units
from testbed.text.tables.table import Table, is_number
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ, Unit

_ANGLE = re.compile(r"(az\w*?|angle)?[ _=:]*([-+\u2212]?[\d.,]+) ?(\u00b0|\u00ba|deg\w*)?", re.I)
_JUDGED_CELLS = 16  # of a column, enough to tell readings from remarks
# A log has a line for each of many readings, and few columns.
_FEWEST_LOGGED, _WIDEST_LOG = 8, 8
_LAYOUTS = (
    "A table of powers has a line for each reading, under headings such as azimuth_deg, profile "
    "and power_dbm, or it is one of positions by profiles, with a heading for each column."
)


@dataclass(frozen=True)
class Readings:
    """A table's powers, as written.

    Attributes:
        table: a row for each line of `values`, with what is known of its place and frequency.
        values: (rows, readings in a row).
        names: the profile of each row, or of each reading in a row if `is_wide`. None if a table
            with a line for each reading names none.
        used: the columns that hold the values and the names.
        units: those that the file names for the power.
    """

    table: Table
    values: Real
    names: list[str] | None
    is_wide: bool
    used: list[int]
    units: set[Unit]


def read_readings(path: Path, book: Book, across: str | None) -> Readings:
    """The readings of a table in either layout.

    Args:
        across: "slots" or "captures", if the user has said what a line's cells run over.
    """
    table = None if across else find_table(path, _lists_readings)
    if table is None:
        return _wide(path, book, across)
    table = replace(table, rows=tuple(filter(_says_anything, table.rows)) or table.rows)
    repeats = table.headed(REPEATED)
    powers = repeats or power_columns(table.header)
    if len(powers) > 1 and not repeats:
        powers = [at for at in powers if POWER.unit(table.header[at])] or powers
        # The same power may stand in dBm and in mW.
        if len({table.header[at].rpartition("_")[0] for at in powers}) > 1:
            raise InputError(
                f"{path} has several columns of power: "
                f"{listed([table.header[at] for at in powers])}. Keep the received one."
            )
    powers, named, levels = repeats or powers[:1], _profile_column(table.header), Levels(table)
    # A word says which profile was set, whatever number the log gives it.
    for at in table.headed(WORD) + table.headed(PROFILE):
        if at != named and book.by_words([*dict.fromkeys(table.cells(at))], str(path)):
            named = at
    values = np.array([[levels.of(row, at) for at in powers] for row in table.rows])
    names = None if named is None else table.cells(named)
    if names and "" in names:
        raise table.error(table.rows[names.index("")], "the profile is not named. Name it.")
    units = levels.units(map(table.key, powers), _above(table, table.rows[0])[:-1])
    return Readings(
        table, values, names, False, powers if named is None else [*powers, named], units
    )


def lists_powers(path: Path) -> bool:
    """Whether a file has a line for each reading, with its profile, unlike an analyser's sweep."""
    return path.suffix.lower() == ".csv" and bool(
        find_table(path, lambda keys: _lists_readings(keys) and _profile_column(keys) is not None)
    )


def _says_anything(row: Row) -> bool:
    """A line of dashes underlines the header, or stands for no units."""
    return any(cell.strip("-") for cell in row.cells)


def _profile_column(keys: tuple[str, ...]) -> int | None:
    return next(
        (
            at
            for kind in (PROFILE, STEERING, WORD)
            for at, key in enumerate(keys)
            if kind.heads(key)
        ),
        None,
    )


def _lists_readings(keys: tuple[str, ...]) -> bool:
    """Whether a line heads a table with one power in each line, and is no title or wide header."""
    if any(map(REPEATED.heads, keys)) and _profile_column(keys) is not None:
        return True
    powers, forms = power_columns(keys), Counter(numberless(key) for key in keys if key)
    if not 0 < len(powers) < 4 or max(forms.values()) > 3 or any(k[:1].isdigit() for k in keys):
        return False
    others = [key for at, key in enumerate(keys) if at not in powers]
    # A title such as "Power in dBm for each profile" also splits, at its blanks.
    if {*keys} & {"in", "for", "of", "by", "at", "per", "and", "the", "vs"}:
        return False
    is_placed = any(place_column(key) or POSITION.heads(key) for key in others)
    if not is_placed and len({re.sub(r"_[^_]*$", "", keys[at]) for at in powers}) > 1:
        # Beside the profiles and nothing else, each column is a position.
        return _profile_column(keys) is not None and len(others) > 1
    return _profile_column(keys) is not None or (is_placed and powers != [0])


def _above(table: Table, row: Row) -> list[str]:
    """The lines before a row, comments included."""
    return [text for line, text in table.head if line < row.line]


def _wide(path: Path, book: Book, across: str | None) -> Readings:
    grid = read_grid(path, is_level)
    rows = [*filter(_says_anything, (*grid.titles, *grid.rows))] or [*grid.rows]
    usual = int(np.median([len(row.cells) for row in grid.rows]))
    width = min(usual, max(len(row.cells) for row in rows))
    first = next(
        at
        for at, row in enumerate(rows)
        if len(row.cells) >= width or (len(row.cells) > 2 and all(map(is_level, row.cells)))
    )
    rows, above = rows[first:], _above(grid, rows[first])
    if above and is_comment(above[-1]):
        cells = split_line(path, rows[0].line - 1, uncommented(above[-1]), grid.separator)
        if len(cells) == width and all(map(is_level, rows[0].cells[1:])):
            rows.insert(0, Row(rows[0].line - 1, cells))
            header = f"{path}, line {rows[0].line}:"  # which is no longer passed over
            grid = replace(grid, notices=tuple(n for n in grid.notices if not n.startswith(header)))
    _refuse_bare_log(grid, rows)
    rows = _with_labels([rows[0], *(row for row in rows[1:] if not _repeats(row, rows[0]))])
    for row in rows:
        if len(row.cells) > len(rows[0].cells):
            raise grid.error(
                row, f"{len(row.cells)} cells under {len(rows[0].cells)} headings. {_LAYOUTS}"
            )
    rows = [row for row in rows if not SUMMARY.heads(column_key(row.cells[0]))]
    if len(rows) < 2 or len(rows[0].cells) < 2:
        raise InputError(f"{path} is no table of powers. {_LAYOUTS}")
    upright, turned = _headed(grid, rows), _headed(grid, _transposed(rows))
    table, columns = _chosen(upright, turned, book, across)
    # Cells are read where they stand in the file, so that a message names their line.
    levels = Levels(upright)
    if table is upright:
        values = [[levels.of(row, at) for at in columns] for row in table.rows]
    else:
        kept = _reading_columns(rows)
        values = [[levels.of(rows[at], each) for at in columns] for each in kept]
    texts = [*rows[0].cells, *(row.cells[0] for row in rows[1:])]
    keys = [*map(column_key, texts), *upright.header]
    keys = [key for key in keys if key != "w" and power_columns((key,))]
    names = [without_unit(table.headings[at]) for at in columns]
    return Readings(table, np.array(values), names, True, columns, levels.units(keys, above))


def _repeats(row: Row, header: Row) -> bool:
    return row.cells == header.cells and not is_number(header.cells[0])


def _form(cell: str) -> str:
    """A cell's spelling, whatever its numbers and their signs are."""
    return re.sub(r"(?i)(0x)?[0-9a-f]{8,}|[-+\d.,]+", "0", cell)


def _refuse_bare_log(grid: Table, rows: list[Row]) -> None:
    """Refuse a few columns without a header, of which some are no readings, unlike a matrix's."""
    top = rows[0].cells
    if len(rows) < _FEWEST_LOGGED or not 1 < len(top) <= _WIDEST_LOG or counts_up(top[1:]):
        return
    is_alike = [*map(_form, top)] == [*map(_form, rows[1].cells)]
    if not is_alike or not any(map(is_number, top)):
        return
    names = [_logged([row.cell(at) for row in rows[:200]]) for at in range(len(top))]
    # A first column of text labels the lines of a matrix.
    if {*names[not is_number(top[0]) :]} != {"power_dbm"}:
        raise InputError(
            f"{grid.path} has no header, and not all of its columns are readings. Add a first "
            f"line that names them, such as: {grid.separator.join(names)}"
        )


def _logged(cells: list[str]) -> str:
    """The likely heading of a log's column."""
    if not all(map(is_level, cells)):
        return "time" if ":" in cells[0] else "profile"
    plain = (cell.replace(",", ".") for cell in cells)
    values = np.array(
        [float(cell) for cell in plain if re.fullmatch(r"-?\d+\.?\d*(e\+?\d+)?", cell, re.I)]
    )
    if len(values) < _FEWEST_LOGGED:
        return "power_dbm"
    step, count = Counter(np.diff(values).round(6).tolist()).most_common(1)[0]
    is_regular = 4 * count >= 3 * (len(values) - 1)
    if is_regular and step == 0:
        return "frequency_hz" if values[0] >= LOWEST_FREQUENCY_HZ else "azimuth_deg"
    if (is_regular and step == 1) or counts_up([f"{value:g}" for value in np.unique(values)]):
        return "profile"
    return "time" if values[0] >= 0 and (np.diff(values) > 0).all() else "power_dbm"


def _with_labels(rows: list[Row]) -> list[Row]:
    """The rows under a header and behind a column of labels, which count if there are none."""
    top, width = [*rows[0].cells], max(len(row.cells) for row in rows)
    side = [row.cells[0] for row in rows]
    has_header = counts_up(top) or not all(map(is_level, top[1:]))
    if not has_header and not is_number(top[0]):
        # A name before numbers is the corner, unless it is spelt like the names below it.
        forms = {*map(_form, side[:2])}
        has_header = top[0].lower() != "nan" and (len(forms) > 1 or not re.search(r"\d", top[0]))
    if not has_header:
        is_labelled = not all(map(is_level, side))
        numbers = map(str, range(width - is_labelled))
        rows = [Row(rows[0].line, ("",) * is_labelled + (*numbers,)), *rows]
    corner = rows[0].cells[0]
    if (
        corner
        and _form(corner) == _form(rows[0].cell(1))
        and all(is_level(row.cells[0]) for row in rows[1:])
    ):
        return [
            Row(row.line, (str(at - 1) if at else "", *row.cells)) for at, row in enumerate(rows)
        ]
    return rows


def _reading_columns(rows: list[Row]) -> list[int]:
    """The columns after the first that may hold readings, if the lines are profiles."""
    return [
        at
        for at, text in enumerate(rows[0].cells)
        if at and not _describes(column_key(text)) and _holds_levels(rows[1:], at)
    ]


def _transposed(rows: list[Row]) -> list[Row]:
    """With a line for each column. Headings such as ``30 deg`` or ``az_30`` become azimuths."""
    turned = [[row.cell(at) for row in rows] for at in (0, *_reading_columns(rows))]
    found = [_ANGLE.fullmatch(without_unit(cells[0])) for cells in turned[1:]]
    if all(each and (each[1] or each[3]) for each in found):
        for cells, each in zip(turned, [None, *found], strict=True):
            cells[0] = each[2] if each else "azimuth_deg"
    return [Row(rows[0].line, tuple(cells)) for cells in turned]


def _headed(grid: Table, rows: list[Row]) -> Table:
    """The table under its first row, whose corner is taken to name the positions."""
    header = [*map(column_key, rows[0].cells)]
    parts = map(column_key, re.split(r"[\\/]", rows[0].cells[0]))
    header[0] = next((key for key in (header[0], *parts) if _describes(key)), "position")
    if len(rows) < 2:
        return replace(grid, header=tuple(header[:1]), rows=())
    table = replace(grid, header=tuple(header), rows=tuple(rows[1:]), headings=rows[0].cells)
    return with_units(table)


def _describes(key: str) -> bool:
    """Whether a heading is for something other than a reading."""
    return bool(place_column(key) or column_of(key, NO_READINGS)) and not PROFILE.heads(key)


def _holds_levels(rows: Sequence[Row], at: int) -> bool:
    sample = rows[:: 1 + len(rows) // _JUDGED_CELLS]
    return 2 * sum(is_level(row.cell(at)) for row in sample) >= len(sample)


def _profile_columns(table: Table, book: Book) -> tuple[list[int], Evidence]:
    """The columns that pair with the profiles: all with readings, or those that are named alike."""
    columns = [
        at
        for at, key in enumerate(table.header)
        if at and table.headings[at] and not _describes(key) and _holds_levels(table.rows, at)
    ]
    if not columns or any(PROFILE.heads(table.header[at]) for at in columns):
        raise InputError(f"{table.path} is no table of powers. {_LAYOUTS}")
    forms = [re.sub(r"\d+(_\d+)?", "0", table.header[at]) for at in columns]
    usual, count = Counter(forms).most_common(1)[0]
    if count == book.count:
        columns = [at for at, form in zip(columns, forms, strict=True) if form == usual]
    names = [*dict.fromkeys(without_unit(table.headings[at]) for at in columns)]
    return columns, book.pair(names, str(table.path)).evidence


def _chosen(
    upright: Table, turned: Table, book: Book, across: str | None
) -> tuple[Table, list[int]]:
    """The table whose columns are the profiles, and those columns."""
    if across:
        table = upright if across == "slots" else turned
        return table, _profile_columns(table, book)[0]
    corner = column_key(re.split(r"[\\/]", upright.headings[0])[0])
    meant = turned if PROFILE.heads(corner) else None
    meant = meant or (upright if _describes(corner) else None)
    fits, errors = [], []
    nearest_first = sorted((upright, turned), key=lambda t: abs(len(t.header) - 1 - book.count))
    for table in nearest_first:
        try:
            columns, evidence = _profile_columns(table, book)
        except InputError as error:
            errors.append(error)
            continue
        # Positions that are numbered would pass for some of the profiles.
        if evidence > Evidence.SOME_NUMBERS or table is meant is nearest_first[0]:
            fits.append((evidence, table, columns))
    if not fits:
        if not errors:
            raise _unknown_way(upright, book)
        raise InputError(f"{str(errors[0]).removesuffix(_LAYOUTS).strip()} {_LAYOUTS}")
    fits.sort(key=lambda fit: (fit[0], fit[1] is meant), reverse=True)
    (evidence, table, columns), *others = fits
    if others and others[0][0] > Evidence.SOME_NUMBERS:
        is_named = evidence == Evidence.NAMES > others[0][0]
        if not is_named and table is not meant:
            raise _unknown_way(upright, book)
    return table, columns


def _unknown_way(table: Table, book: Book) -> InputError:
    return InputError(
        f"{table.path}: cannot tell whether its lines or its columns are the {book.count:,} "
        f"profiles of {book.origin}. Give --axes captures,slots if each line is a position, or "
        "--axes slots,captures if each is a profile."
    )
