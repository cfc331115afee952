"""A table's text as lines and cells, within limits that bound the memory they take."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError
from testbed.text.encodings import read_text

# A line takes some 400 bytes of memory and a cell up to 70, however short they are in the file.
MAX_LINES = 1_100_000  # a full sheet of a spreadsheet has 1,048,576
MAX_CELLS = 1 << 23
MAX_LINE_CHARACTERS = 1 << 22

_SEPARATORS = "\t", ";", ",", "|", " "
_BLANK = " \t,;|\xa0"
_COMMENTS = "#", "!", "%", "//", "```"
_HEAD_LINES = 200  # the header, or the first row of values, is among these
_HEAD_CHARACTERS = 1 << 18  # and, in a wide table, among as many as hold these
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
# What a spreadsheet shows for a failed formula starts like a comment.
_FAILED_CELL = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])\"?([,;\t|]|$)")

Lines = Sequence[tuple[int, str]]  # each with its number, from 1


class TooManyLinesError(InputError):
    """A table that is too long to be read; it has `lines`."""

    lines = 0


@dataclass(frozen=True, slots=True)
class Row:
    """The trimmed cells on line number `line`, without empty ones at the end."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def with_cell(self, column: int, text: str) -> "Row":
        return Row(self.line, (*self.cells[:column], text, *self.cells[column + 1 :]))


def read_lines(
    path: str | Path, limit: int, most_lines: int = MAX_LINES
) -> tuple[Lines, tuple[str, ...]]:
    """The numbered lines that hold anything, and the separators that the file may have."""
    text = read_text(path, limit)
    # Spreadsheets may pad the end with empty rows.
    end = text.find("\n", len(text.rstrip(_BLANK + "\n")))
    text = text if end < 0 else text[:end]
    if (count := text.count("\n") + 1) > most_lines:
        error = TooManyLinesError(
            f"{path} has {count:,} lines, over the limit of {most_lines:,}. Is it the right file?"
        )
        error.lines = count
        raise error
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(_BLANK + '"')]
    for number, line in lines:
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: over the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Is it the right file?"
            )
    if lines and (declared := _DECLARED.fullmatch(lines[0][1].strip(" "))):
        return lines[1:], (declared[1],) if declared[1] != '"' else _SEPARATORS
    return lines, _SEPARATORS


def first_lines(lines: Lines) -> Lines:
    """Those among which the header, or the first row of values, is looked for."""
    sizes = itertools.accumulate((len(line) for _, line in lines[:_HEAD_LINES]), initial=0)
    return [
        item
        for item, size in zip(lines[:_HEAD_LINES], sizes, strict=False)
        if size < _HEAD_CHARACTERS
    ]


def split_rows(path: str | Path, lines: Lines, separator: str) -> Iterator[Row]:
    """The lines that hold any cell, as rows."""
    at = count = 0
    while at < len(lines):
        number, line = lines[at]
        at += 1
        # A quoted cell may hold line breaks. An inch sign inside a cell opens none.
        if line.count('"') % 2 and re.search(f'(^|{re.escape(separator)})"[^"]*$', line):
            ahead = range(at, min(at + _HEAD_LINES, len(lines)))
            last = next((k for k in ahead if lines[k][1].count('"') % 2), at - 1)
            line, at = " ".join([line, *(text for _, text in lines[at : last + 1])]), last + 1
        if cells := split_line(path, number, line, separator):
            if (count := count + len(cells)) > MAX_CELLS:
                raise InputError(
                    f"{path} is over the limit of {MAX_CELLS:,} cells by line {number}. Is it the "
                    "right file? So many values fit in an .npz or a .mat file."
                )
            yield Row(number, cells)


def split_line(path: str | Path, number: int, line: str, separator: str) -> tuple[str, ...]:
    """The trimmed cells of line `number`, without empty ones at the end."""
    if separator == " ":
        line = line.strip().replace("\t", " ")
    if '"' in line or separator == " ":
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}. Is it the right file?") from error
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(_COMMENTS) and not _FAILED_CELL.match(line)


def uncommented(line: str) -> str:
    """numpy.savetxt and MATLAB users write the header as a comment."""
    return line.lstrip("#!%/ ")
