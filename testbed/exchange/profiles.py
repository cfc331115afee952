"""Profiles as people write them down: states, phases, hex words or coefficients."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.patterns import PatternFormat
from estimator.geometry import Complex
from sim import exact
from testbed.config import Config
from testbed.errors import InputError
from testbed.exchange.arrays import natural_key
from testbed.exchange.hints import CHOICES, Hints, flag
from testbed.tables import Row, Table, find_table, is_number, read_grid

_WORD = re.compile(r"'?!?(?:0x|#h|#)?([0-9a-f]+)", re.IGNORECASE)
_SLOT, _ROW, _COLUMN = ("slot", "profile"), ("row",), ("column", "col")
_UNITS = {"states": "states?", "degrees": "deg(rees)?", "radians": "rad(ians)?"}


def read_profiles(path: Path, config: Config, hints: Hints) -> Complex:
    """The reflection coefficients (slots, rows, columns) that a table spells."""
    if words := _named_words(path):
        return coefficients(_from_words(words, config, hints), "states", config, str(path))
    table = find_table(path, lambda keys: all({*c} & {*keys} for c in (_SLOT, _ROW, _COLUMN)))
    if table is not None:
        column = _value_column(table)
        values = _by_element(table, column, config)
    else:
        table = read_grid(path, lambda cell: _is_value(cell, config, hints))
        if hints.profile_unit == "hex" or any(
            _is_word(r.cells[-1], config) for r in table.rows[:9]
        ):
            return coefficients(_from_words(table, config, hints), "states", config, str(path))
        column, values = -1, _by_line(table, config, hints)
    named = _named_unit(table.header[column]) if table.header else None
    return coefficients(values, hints.profile_unit or named, config, str(path))


def _named_unit(key: str) -> str | None:
    return next((u for u, word in _UNITS.items() if re.search(rf"(^|_){word}(_|\d|$)", key)), None)


def coefficients(values: NDArray[Any], unit: str | None, config: Config, origin: str) -> Complex:
    """Reflection coefficients from `values` in `unit`, or in the one unit that they can have."""
    if not np.isfinite(values).all():
        raise InputError(f"{origin}: profiles holds NaN or infinity. Give every element a value.")
    bits = config.ris.phase_bits
    if unit == "coefficients" or (unit is None and values.imag.any()):
        return values.astype(np.complex128)
    if values.imag.any() or unit == "hex":
        raise InputError(f"{origin} does not hold {unit}. Correct --profile-unit, or leave it out.")
    values, count = values.real.astype(np.float64), 1 << (bits or 0)
    strangers = values[(values != np.round(values)) | (values < 0) | (values >= count)]
    if unit is None:
        steps = values * count / 360
        fits = {
            "states": bits and not strangers.size,
            "degrees": bits and np.allclose(steps, np.round(steps), rtol=0, atol=1e-3),
            "coefficients": (abs(values) == 1).all() and (values < 0).any(),
        }
        if sum(map(bool, fits.values())) != 1 and values.any():
            raise InputError(
                f"{origin}: the profiles run from {values.min():g} to {values.max():g}, and "
                f"ris.phase_bits ({bits or 'left out'}) does not tell their unit. Give "
                "--profile-unit states, degrees, radians or coefficients."
            )
        return coefficients(
            values, max(fits, key=lambda u: (bool(fits[u]), u == "degrees")), config, origin
        )
    if unit == "states" and not bits:
        raise InputError(f"{origin} holds states, whose phases are unknown. Set ris.phase_bits.")
    if unit == "states" and strangers.size:
        raise InputError(
            f"{origin} has the state {strangers[0]:g}, but with ris.phase_bits = {bits} they are "
            f"numbered 0 to {count - 1}. Correct the file, the config or --profile-unit."
        )
    turns = values / {"states": count, "degrees": 360, "radians": 2 * np.pi}[unit] % 1
    return exact.phasor(turns.ravel()).reshape(values.shape)


def placed(
    values: NDArray[Any], config: Config, hints: Hints, origin: str, scan: str | None = None
) -> NDArray[Any]:
    """From (slots, elements) in a file's order to (slots, rows, columns).

    The order is asked for only as far as it makes a difference to these profiles.
    """
    rows, columns = config.ris.rows, config.ris.columns
    corners = [hints.first_element] if hints.first_element else CHOICES["first_element"]
    scans = [given] if (given := hints.scan or scan) else CHOICES["scan"]

    def grids(corner: str, along: str) -> NDArray[Any]:
        grid = values.reshape(-1, rows, columns)
        if along == "columns":
            grid = values.reshape(-1, columns, rows).swapaxes(1, 2)
        return grid[:, :: -1 if "top" in corner else 1, :: -1 if "right" in corner else 1]

    first, *others = itertools.starmap(grids, itertools.product(corners, scans))
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        unsaid = ["first_element"] * (len(corners) > 1) + ["scan"] * (len(scans) > 1)
        flags = " and ".join(f"{flag(name)} {'|'.join(CHOICES[name])}" for name in unsaid)
        raise InputError(
            f"{origin}: the order of a profile's elements cannot be told. Say where they start, "
            f"seen from the front, and how they run: {flags}. In NumPy's order, "
            "profile[row, column] starts bottom-left and runs along rows."
        )
    return first


def _complex(cell: str) -> complex | None:
    if not re.search(r"\d[ij]\)?$", cell, re.IGNORECASE):
        return None
    try:
        return complex(
            cell.lower().replace(" ", "").replace("i", "j").replace(",", ".").replace("+-", "-")
        )
    except ValueError:
        return None


def _value(table: Table, row: Row, column: int) -> complex:
    value = _complex(row.cell(column))
    return table.number(row, column) if value is None else value


def _is_value(cell: str, config: Config, hints: Hints) -> bool:
    if hints.profile_unit == "hex":
        return bool(_WORD.fullmatch(cell.replace(" ", "")))
    return is_number(cell) or _is_word(cell, config) or _complex(cell) is not None


def _bits(config: Config) -> int:
    return config.ris.rows * config.ris.columns * (config.ris.phase_bits or 1)


def _is_word(cell: str, config: Config) -> bool:
    """Whether a cell spells a whole profile, and is no mere number."""
    word = _WORD.fullmatch(cell.replace(" ", ""))
    if not word or not (cell[0].isdigit() or cell[0] in "'!#" or len(word[1]) * 4 >= _bits(config)):
        return False
    return not is_number(cell) or len(word[1]) * 4 >= max(_bits(config), 16)


def _in_order(rows: tuple[Row, ...]) -> list[Row]:
    """Rows that are numbered, or that name their files, go by that as the files do."""
    labels = {row.cells[0].lstrip("0") or "0" for row in rows}
    # Other numbers, such as the angles of beams, say nothing of the order.
    counted = any(labels == {str(n + base) for n in range(len(rows))} for base in (0, 1))
    if counted or all(re.search(r"\.(csv|s\d+p|ts)$", label, re.IGNORECASE) for label in labels):
        return sorted(rows, key=lambda row: natural_key(row.cells[0], True))
    return list(rows)


def _numbers_the_columns(cells: tuple[str, ...], labelled: bool, config: Config) -> bool:
    """Whether a line is a header of 0, 1, 2, as pandas writes it, and cannot be states."""
    count = len(cells) - labelled
    counts = any(cells[labelled:] == tuple(map(str, range(n, n + count))) for n in (0, 1))
    return counts and (not cells[0] or count > max(4, 1 << (config.ris.phase_bits or 0)))


def _by_line(table: Table, config: Config, hints: Hints) -> NDArray[Any]:
    """A line for each profile, with or without a label before it, or one for each of its rows."""
    rows, columns = config.ris.rows, config.ris.columns
    elements, width = rows * columns, len(table.rows[0].cells)
    # Between grids there may be captions.
    lines = tuple(r for r in table.rows if len(r.cells) > 2 or width <= 2 or is_number(r.cells[0]))
    for row in lines:
        if len(row.cells) != width or width not in (elements, elements + 1, columns):
            raise table.error(
                row,
                f"{len(row.cells)} values, for a surface of {rows} x {columns}. Give every line "
                f"{elements} values (a profile), {columns} (a row), or a word of hex digits.",
            )
    labelled = width == elements + 1
    headed = bool(table.header) and table.header[0] in (*_SLOT, "file", "name")
    if (headed and not labelled) or (labelled and len({r.cells[0] for r in lines}) < len(lines)):
        raise InputError(
            f"{table.path} has {width} columns, for {elements} elements. Give a column for each, "
            "and before them at most one of labels that differ from line to line."
        )
    if len(lines) > 1 and _numbers_the_columns(lines[0].cells, labelled, config):
        lines = lines[1:]
    ordered = _in_order(lines) if labelled else lines
    values = np.array([[_value(table, r, at) for at in range(labelled, width)] for r in ordered])
    if values.size % elements:
        raise table.error(lines[-1], f"the last profile has fewer than {rows} rows. Complete it.")
    scan = "rows" if width < elements else None
    return placed(values.reshape(-1, elements), config, hints, str(table.path), scan)


def _value_column(table: Table) -> int:
    """Of a table with a line for each element: the one that names a unit, or the only other."""
    others = [at for at, key in enumerate(table.header) if key not in (*_SLOT, *_ROW, *_COLUMN)]
    found = [at for at in others if _named_unit(table.header[at])] or others
    if len(found) != 1:
        raise InputError(f"{table.path}: give the values in one column, named state or phase_deg.")
    return found[0]


def _by_element(table: Table, value_column: int, config: Config) -> NDArray[Any]:
    """A line for each element of each profile."""
    labels, rows, columns = (table.numbers(column) for column in (_SLOT, _ROW, _COLUMN))
    base = int(min(rows.min(), columns.min()) > 0)
    slots = np.unique(labels, return_inverse=True)[1]
    shape = int(slots.max()) + 1, config.ris.rows, config.ris.columns
    found: dict[tuple[float, ...], complex] = {}
    for line, *place in zip(table.rows, slots, rows - base, columns - base, strict=True):
        inside = all(at % 1 == 0 and 0 <= at < n for at, n in zip(place, shape, strict=True))
        if not inside or tuple(place) in found:
            raise table.error(
                line, "this element is given twice, or is not on the config's surface."
            )
        found[tuple(place)] = _value(table, line, value_column)
    if len(found) != np.prod(shape):
        raise InputError(
            f"{table.path} gives {len(found)} elements, but {shape[0]} profiles of {shape[1]} x "
            f"{shape[2]} have {np.prod(shape)}. Give every element of every profile."
        )
    return np.array([found[place] for place in sorted(found)]).reshape(shape)


def _named_words(path: Path) -> Table | None:
    """The column headed hex, among any others, in the order of the profiles."""
    table = find_table(path, lambda keys: len(keys) > 1 and "hex" in keys)
    if table is None or table.separator == " ":  # a title may have the word too
        return None
    labels = table.texts(_SLOT) if table.find(_SLOT) is not None else ["-"] * len(table.rows)
    cells = zip(table.rows, labels, table.texts("hex"), strict=True)
    rows = _in_order(tuple(Row(row.line, (label, word)) for row, label, word in cells))
    return replace(table, rows=tuple(Row(row.line, row.cells[1:]) for row in rows))


def _from_words(table: Table, config: Config, hints: Hints) -> NDArray[Any]:
    """A word of hex digits or of bits for each profile, as a surface is sent it."""
    total, form = _bits(config), _surface_format(config)
    bit_order = form.bit_order if form else "msb"
    labelled = any(len(row.cells) == 2 and _is_word(row.cells[1], config) for row in table.rows)
    words = []
    for row in _in_order(table.rows) if labelled else table.rows:
        parts = [_WORD.fullmatch(cell.replace(" ", "")) for cell in row.cells[labelled:]]
        digits = "".join(part[1] if part else "?" for part in parts)
        if len(digits) == total and {*digits} <= {*"01"} and total > 2:
            words.append(np.array([*digits]).astype(np.uint8))
        elif all(parts) and len(digits) in (-(-total // 4), -(-total // 8) * 2):
            packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8)
            words.append(np.unpackbits(packed, bitorder="big" if bit_order == "msb" else "little"))
        else:
            raise table.error(
                row,
                f"{row.cells[-1][:20]!r} is not the {-(-total // 4)} hex digits of the config's "
                "surface. Keep leading zeros: in a spreadsheet, start each word with 0x.",
            )
    bits = np.array([word[:total] for word in words]).reshape(
        len(words), -1, config.ris.phase_bits or 1
    )
    states = bits @ (1 << np.arange(bits.shape[2]))[:: -1 if bit_order == "msb" else 1]
    if form is None:
        return placed(states, config, hints, str(table.path))
    if form.codes is not None and len(form.codes) == 1 << bits.shape[2]:
        states = np.argsort(form.codes)[states]
    order = Hints(first_element=hints.first_element or form.first_element)
    return placed(states, config, order, str(table.path), hints.scan or form.scan)


def _surface_format(config: Config) -> PatternFormat | None:
    """How the config's own surface spells a profile, where it has one word for it."""
    surface = config.surface
    if surface is None or surface.driver not in ("scpi", "opensourceris"):
        return None
    return PatternFormat(
        codes=surface.state_codes, **surface.given("first_element", "scan", "bit_order")
    )
