"""From a table of powers to captures: what belongs together, and under which profile."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator.geometry import Real
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import natural_key
from testbed.formats.axes import other_orders
from testbed.formats.bearings import place_columns, read_truths
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import name_unused
from testbed.formats.places import Places
from testbed.formats.powers.layouts import Readings, read_readings
from testbed.formats.powers.readings import Book, Evidence, settled_dbm
from testbed.formats.schema import ANTENNA, CAPTURE, FREQUENCY, POSITION, REMARK, REPEAT
from testbed.text.tables.lines import MAX_CELLS
from testbed.text.tables.table import Table, is_number

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Powers:
    """A table's captures, in the order in which they first appear.

    Attributes:
        power_dbm: (captures, slots, subcarriers, BS antennas), NaN where there is no reading.
        profiles: for each slot, the index of its profile in the book.
        frequencies_hz: None if the table has no column for them.
        truths: each capture's, if the table has any.
        names: each capture's label, if they all have their own.
    """

    power_dbm: Real
    profiles: list[int]
    frequencies_hz: Real | None
    truths: list[Truth]
    names: list[str]


def read_powers(path: Path, book: Book, config: Config, hints: Hints, notify: Notify) -> Powers:
    """Read a table in either layout. Readings that repeat within a capture are averaged."""
    order = other_orders(hints).get("power_dbm")
    if order and {*order} != {"captures", "slots"}:
        raise InputError("For a table, --axes is captures,slots or slots,captures: lines first.")
    readings = read_readings(path, book, str(order[1]) if order else None)
    table = readings.table
    free = table.others(readings.used)
    tone, antenna = (next(iter(table.headed(each, free)), None) for each in (FREQUENCY, ANTENNA))
    frequencies_hz, tones = _tones(table, tone)
    antennas = _antennas(table, antenna)
    channels = tones * (antennas.max() + 1) + antennas
    places = place_columns(table)
    labels = table.headed(POSITION, free)
    keys = [*places.values(), *labels, *table.headed(CAPTURE, free)]
    others = [at for at in free if at not in (*keys, tone, antenna)]
    if not readings.is_wide:
        table = _filled_down(table, keys)
    captures, parting = _captures(replace(readings, table=table), keys, others, channels)
    for at in parting:
        notify(f"{path}: each value of {table.header[at]} gets captures of its own.")
    table.name_unused([at for at in others if at not in parting], notify)
    names = readings.names or _in_turn(table, captures, channels, book)
    profiles, slots = _slots(names, book, str(path), notify)

    shape = int(captures.max()) + 1, len(profiles), int(tones.max()) + 1, int(antennas.max()) + 1
    if np.prod(shape, dtype=float) > 2 * MAX_CELLS:
        raise InputError(
            f"{path}: its lines make {shape[0]:,} captures of {shape[1]:,} profiles and "
            f"{shape[2]:,} frequencies, nearly all missing. Give the readings of one position "
            "the same coordinates and frequencies."
        )
    levels = settled_dbm(readings.values, readings.units, hints.unit_of_power, str(path), notify)
    slots = slots[None, :] if readings.is_wide else slots[:, None]
    cells = (captures[:, None] * shape[1] + slots) * shape[2] * shape[3] + channels[:, None]
    power_dbm = _averaged(
        levels.ravel(), np.broadcast_to(cells, levels.shape).ravel(), shape, str(path), notify
    )

    firsts = replace(table, rows=tuple(table.rows[at] for at in np.unique(captures, True)[1]))
    own = firsts.cells(labels[0]) if labels else []
    return Powers(
        power_dbm,
        profiles,
        frequencies_hz,
        read_truths(Places(firsts, places), config, notify) if places else [],
        own if len({*own}) == len(own) else [],
    )


def _numbered(keys: Sequence[Hashable]) -> Indices:
    """Each key's number, counted from 0 as they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def _occurrences(keys: Sequence[Hashable]) -> list[int]:
    """How often each key has come before."""
    seen: Counter[Hashable] = Counter()
    counts = []
    for key in keys:
        counts.append(seen[key])
        seen[key] += 1
    return counts


def _values(table: Table, at: int) -> list[Hashable]:
    """A column's cells, such that 30 equals 30.0 and P1 equals p1."""
    cells = {row.cell(at): row for row in table.rows}
    same = {c: table.number(row, at) if is_number(c) else c.casefold() for c, row in cells.items()}
    return [same[row.cell(at)] for row in table.rows]


def _filled_down(table: Table, columns: list[int]) -> Table:
    """Merged cells are saved with the position in their first line only."""
    rows = [*table.rows]
    is_bare = [not any(row.cell(at) for at in columns) for row in rows]
    # Otherwise an empty cell is a position that is not known.
    if columns and 2 * sum(is_bare) > len(rows):
        for line in np.flatnonzero(is_bare[1:]) + 1:
            sources = (rows[line - (at in columns)].cell(at) for at in range(len(table.header)))
            rows[line] = replace(rows[line], cells=tuple(sources))
    return replace(table, rows=tuple(rows))


def _tones(table: Table, at: int | None) -> tuple[Real | None, Indices]:
    if at is None:
        return None, np.zeros(len(table.rows), np.intp)
    values = table.quantity(FREQUENCY, at).values
    if (values <= 0).any():
        raise table.error(table.rows[values.argmin()], "give an absolute frequency, above 0.")
    return np.unique(values, return_inverse=True)


def _antennas(table: Table, at: int | None) -> Indices:
    cells = ["" if at is None else row.cell(at) for row in table.rows]
    ordered = sorted({*cells}, key=lambda cell: natural_key(cell, False))
    index = {cell: place for place, cell in enumerate(ordered)}
    return np.array([index[cell] for cell in cells], np.intp)


def _captures(
    readings: Readings, keys: list[int], others: list[int], channels: Indices
) -> tuple[Indices, list[int]]:
    """Each row's capture, and those of the `others` that had to tell captures apart too.

    Args:
        keys: the columns that say where and in which pass a row was measured.
        channels: each row's frequency and antenna, as one number.
    """
    table, names = readings.table, readings.names

    def grouped(*columns: Sequence[Hashable] | Indices) -> Indices:
        return _numbered([*zip([0] * len(table.rows), *columns, strict=True)])

    captures = grouped(*(_values(table, at) for at in keys))
    if readings.is_wide:  # a line that repeats a position is another capture
        return grouped(captures, _occurrences(grouped(captures, channels).tolist())), []
    if names is None:
        return captures, []
    parting = []
    for at in others:
        # A column of unknown meaning, such as a polarisation, whose values each have their own
        # pass through the profiles. An average over those would mix different channels.
        key, cells = table.header[at], table.cells(at)
        if REPEAT.heads(key) or REMARK.heads(key):
            continue
        finer, each = grouped(captures, cells), grouped(captures, names, channels)
        parts_repeats = grouped(each, cells).max() > each.max()
        if parts_repeats and 2 * (grouped(finer, names).max() + 1) > len({*names}) * (
            finer.max() + 1
        ):
            captures = finer
            parting.append(at)
    if not keys and not parting:  # nothing says that the MS stayed, so each pass is a capture
        each = grouped(names, channels)
        starts = np.r_[True, each[1:] != each[:-1]]
        captures = np.array(_occurrences(each[starts].tolist()), np.intp)[starts.cumsum() - 1]
    return captures, parting


def _in_turn(table: Table, captures: Indices, channels: Indices, book: Book) -> list[str]:
    """Numbers for the profiles of a table that names none, and must so have them all, in order."""
    keys = [*zip(captures.tolist(), channels.tolist(), strict=True)]
    for key, count in Counter(keys).items():
        if count != book.count:
            raise table.error(
                table.rows[keys.index(key)],
                f"this position has {count:,} readings, and {book.origin} has {book.count:,} "
                "profiles. Add a column profile that names each line's.",
            )
    return [*map(str, _occurrences(keys))]


def _slots(names: list[str], book: Book, origin: str, notify: Notify) -> tuple[list[int], Indices]:
    """The profiles that were measured, in the book's order, and each name's place among them."""
    numbers = _numbered([name.casefold() for name in names])
    distinct = [names[at] for at in np.unique(numbers, True)[1]]
    pairing = book.pair(distinct, origin)
    if pairing.evidence == Evidence.ORDER:
        notify(
            f"{origin}: its profiles, {distinct[0][:40]!r} to {distinct[-1][:40]!r}, are taken in "
            f"that order for those of {book.origin}. To pair them by name, label them in both."
        )
    name_unused(book.labels, pairing.column, notify)
    if len(distinct) < book.count:
        notify(f"{origin} has {len(distinct):,} of the {book.count:,} profiles of {book.origin}.")
    profiles, slots = np.unique(pairing.profiles, return_inverse=True)
    return profiles.tolist(), slots[numbers]


def _averaged(
    levels: Real, cells: Indices, shape: tuple[int, ...], origin: str, notify: Notify
) -> Real:
    """An array with each of the `levels` in its flat cell, or the mean power of several."""
    present, size = ~np.isnan(levels), int(np.prod(shape))
    levels, cells = levels[present], cells[present]
    counts, power_dbm = np.bincount(cells, minlength=size), np.full(size, np.nan)
    power_dbm[cells] = levels
    if (repeated := counts > 1).any():
        sums = np.bincount(cells, 10 ** (levels / 10), size)
        with np.errstate(divide="ignore"):
            power_dbm[repeated] = 10 * np.log10(sums[repeated] / counts[repeated])
        notify(f"{origin}: up to {counts.max():,} readings of a profile are averaged, as powers.")
    return power_dbm.reshape(shape)
