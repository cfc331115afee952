"""Writing a table that a spreadsheet opens as it is meant."""

import csv
from collections.abc import Iterable
from pathlib import Path


def write_table(
    path: Path, header: Iterable[str], rows: Iterable[Iterable[object]], encoding: str = "utf-8-sig"
) -> int:
    """Numbers keep every digit, None is empty, and text stays text. Returns the number of rows."""
    count = 0
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        for row in rows:
            writer.writerow(map(_inert, row))
            count += 1
    return count


def _inert(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)).strip()
    # A spreadsheet would run what starts like a formula.
    return "'" * text.startswith(("=", "+", "-", "@")) + text
