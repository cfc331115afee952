"""A profile as one word, of hex digits, bits or states, and the order of its elements."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.patterns import PatternFormat
from estimator.geometry import Complex
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import listed
from testbed.formats.hints import CHOICES, Hints, flag
from testbed.formats.profiles.units import check_count, coefficients
from testbed.text.tables.lines import Row
from testbed.text.tables.table import Table, is_number

WORD = re.compile(r"'?!?(?:0x|#h|#)?([0-9a-f]+)", re.IGNORECASE)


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


def word_bits(config: Config) -> int:
    return config.ris.rows * config.ris.columns * (config.ris.phase_bits or 1)


def is_word(cell: str, config: Config) -> bool:
    """Whether a cell spells a whole profile, and is no mere number."""
    word = WORD.fullmatch(cell.replace(" ", ""))
    if not word or not (
        cell[0].isdigit() or cell[0] in "'!#" or len(word[1]) * 4 >= word_bits(config)
    ):
        return False
    return not is_number(cell) or len(word[1]) * 4 >= max(word_bits(config), 16)


def from_words(table: Table, config: Config, hints: Hints) -> NDArray[Any]:
    """States (slots, rows, columns) from a word on each row, as a surface is sent it."""
    check_count(len(table.rows), config, str(table.path))
    total, form, depth = word_bits(config), _surface_format(config), config.ris.phase_bits or 1
    is_msb = not form or form.bit_order == "msb"
    weights = (1 << np.arange(depth))[:: -1 if is_msb else 1]
    has_codes = form and form.codes is not None and len(form.codes) == 1 << depth
    state_of = np.argsort(form.codes or ()) if form and has_codes else np.arange(1 << depth)
    states = []
    for row in table.rows:
        parts = [WORD.fullmatch(cell.replace(" ", "")) for cell in row.cells]
        digits = "".join(part[1] if part else "?" for part in parts)
        if len(digits) == total and {*digits} <= {*"01"} and total > 2:
            bits = np.array([*digits]).astype(np.uint8)
        elif all(parts) and len(digits) in hex_lengths(config):
            packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8)
            bits = np.unpackbits(packed, bitorder="big" if is_msb else "little")[:total]
        elif len(digits) * depth == total and digits.isdecimal() and "x" not in row.cells[0]:
            states.append(np.array([*digits]).astype(np.intp))
            continue
        else:
            raise table.error(
                row,
                f"{row.cells[-1][:20]!r} is not the {-(-total // 4)} hex digits of the config's "
                f"surface, nor a digit for each of its {total // depth} elements. Keep leading "
                "zeros: in a spreadsheet, start each hex word with 0x.",
            )
        states.append(state_of[bits.reshape(-1, depth) @ weights])
    if form is None:
        return placed(np.array(states), config, hints, str(table.path))
    order = Hints(first_element=hints.first_element or form.first_element)
    return placed(np.array(states), config, order, str(table.path), hints.scan or form.scan)


def hex_lengths(config: Config) -> tuple[int, int]:
    """The digits of a hex word, without and with the last byte filled up."""
    return -(-word_bits(config) // 4), -(-word_bits(config) // 8) * 2


def _surface_format(config: Config) -> PatternFormat | None:
    """How the config's own surface spells a profile, where it has one word for it."""
    surface = config.surface
    if surface is None or surface.driver not in ("scpi", "opensourceris"):
        return None
    return PatternFormat(
        codes=surface.state_codes, **surface.given("first_element", "scan", "bit_order")
    )


def named_by_words(
    profiles: Complex, config: Config, hints: Hints, book: str, names: Sequence[str], origin: str
) -> list[int] | None:
    """The index among the `profiles` of `book` that each name spells; None if they are no words."""
    if not names or not all(name and is_word(name, config) for name in names):
        return None
    table = Table(Path(origin), (), tuple(Row(0, (name,)) for name in names), ",")
    try:
        spelt = coefficients(
            from_words(table, config, hints), "states", config, origin, lambda _: None
        )
    except InputError:  # labels, or words for a book of arrays whose order nobody has stated
        return None

    def key(profile: Complex) -> bytes:
        return (np.asarray(profile, np.complex128).round(2) + 0j).tobytes()

    known = {key(profile): at for at, profile in reversed([*enumerate(profiles)])}
    unknown = [name[:40] for name, each in zip(names, spelt, strict=True) if key(each) not in known]
    if not unknown:
        return [known[key(profile)] for profile in spelt]
    if all(map(is_number, names)) and len(unknown) == len(names):
        return None
    raise InputError(
        f"{origin} has the word {listed(unknown, 2)}, which is none of the profiles of {book}. "
        "Give the codebook that was sent, and check --first-element and --scan."
    )
