"""Touchstone files of S-parameters, versions 1 and 2, with any number of ports."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from testbed.errors import InputError
from testbed.formats.sweeps.traces import MAX_SWEEP_BYTES, Trace, Traces, parameter_name
from testbed.text.encodings import read_text
from testbed.text.tables.units import FREQUENCY

SUFFIX = re.compile(r"\.(?:s(\d{1,3})p|ts|snp)", re.IGNORECASE)
_MAX_PORTS = 256
# A line of a two-port's noise data: frequency, noise figure, reflection (two) and resistance.
_NOISE_VALUES = 5
_HERTZ = {unit.name: unit.times for unit in FREQUENCY}
_FORMS = {"ri": ("re", "im"), "ma": ("lin", "deg"), "db": ("db", "deg")}


@dataclass
class _Content:
    """The option line's words, version 2's keywords, and each data line's number and values."""

    options: list[str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[tuple[int, list[float]]] = field(default_factory=list)


def read_touchstone(path: Path) -> Traces:
    """Every S-parameter of a file."""
    content = _parse(path)
    scale, form = _options(path, content.options)
    cells = _cells(path, content.keywords)
    points, lines = _points(path, content, 1 + 2 * len(cells))
    values = np.array(points)
    frequencies_hz = values[:, 0] * scale
    places = {parameter_name(*cell): 1 + 2 * at for at, cell in enumerate(cells)}
    for row, column in cells:  # half a matrix stands for a symmetric one
        places.setdefault(parameter_name(column, row), places[parameter_name(row, column)])
    return {
        name: Trace(
            path,
            name,
            _FORMS[form],
            frequencies_hz,
            values[:, at],
            values[:, at + 1],
            lines,
            (name, name),
        )
        for name, at in places.items()
    }


def _parse(path: Path) -> _Content:
    content, reading = _Content(), True
    for number, line in enumerate(read_text(path, MAX_SWEEP_BYTES).split("\n"), 1):
        # A spreadsheet quotes cells, and pads short lines with separators.
        line = line.partition("!")[0].replace('"', "").strip().strip(",; \t")
        line = line.lower().replace("\u2212", "-")
        if line.startswith("["):
            key, _, value = line[1:].partition("]")
            key = " ".join(re.findall("[a-z]+", key))
            content.keywords[key] = value.strip(",; \t")
            reading = key == "network data"
        elif line.startswith("#"):
            words = re.findall(r"[^\s,;]+", line[1:])
            if content.options is None and (not words or {*words} & {*_HERTZ, *_FORMS, "r"}):
                content.options = words
        elif line and reading and (content.options is not None or not line[0].isalpha()):
            # The format has no commas: one between digits is a locale's decimal mark.
            words = line.replace(",", " " if "." in line else ".").replace(";", " ").split()
            try:
                content.lines.append((number, [float(word) for word in words]))
            except ValueError as error:
                raise InputError(
                    f"{path}, line {number}: {line[:40]!r} is not a row of numbers. "
                    "Start a comment with '!', or save the sweep again."
                ) from error
    return content


def _options(path: Path, words: list[str] | None) -> tuple[float, str]:
    if words is None:
        raise InputError(
            f"{path} has no option line, so its units cannot be told. Add one, such as "
            "'# Hz S RI R 50'."
        )
    scale, form = _HERTZ["ghz"], "ma"
    for word in words:
        if word in _HERTZ:
            scale = _HERTZ[word]
        elif word in _FORMS:
            form = word
        elif word in ("y", "z", "g", "h"):
            raise InputError(f"{path} holds {word.upper()}-parameters. Save S-parameters.")
        elif word != "s" and not re.fullmatch(r"r|r?[\d.,+e-]+|ohms?", word):
            raise InputError(f"{path}: {word[:40]!r} in the option line is unknown. Correct it.")
    return scale, form


def _cells(path: Path, keywords: dict[str, str]) -> list[tuple[int, int]]:
    """The (receiving, sending) ports of each pair of values, in the file's order."""
    suffix = SUFFIX.fullmatch(path.suffix)
    stated = keywords.get("number of ports") or (suffix and suffix[1]) or ""
    if not re.fullmatch("[0-9]{1,3}", stated) or not 1 <= int(stated) <= _MAX_PORTS:
        raise InputError(
            f"{path} does not give a number of ports from 1 to {_MAX_PORTS}. "
            "Give it the suffix that does, such as .s2p."
        )
    if "mixed mode order" in keywords:
        raise InputError(f"{path} holds mixed-mode parameters. Save single-ended ones.")
    ports = range(1, int(stated) + 1)
    cells = [(row, column) for row in ports for column in ports]
    half = keywords.get("matrix format", "full")
    if half in ("upper", "lower"):
        return [(r, c) for r, c in cells if (r <= c if half == "upper" else r >= c)]
    if len(ports) == 2 and keywords.get("two port data order") != "12_21":
        return [(column, row) for row, column in cells]
    return cells


def _points(path: Path, content: _Content, width: int) -> tuple[list[list[float]], list[int]]:
    """Each frequency's `width` values, which may run over several lines, and its first line."""
    points: list[list[float]] = []
    lines: list[int] = []
    for number, values in content.lines:
        if points and len(points[-1]) < width:
            points[-1] = points[-1] + values
        elif points and width == 9 and len(values) == _NOISE_VALUES and values[0] <= points[-1][0]:
            break  # version 1 appends a two-port's noise figures without a keyword
        else:
            points.append(values)
            lines.append(number)
        if len(points[-1]) > width:
            break
    if not points:
        raise InputError(f"{path} holds no frequency point. Save the sweep again.")
    if len(points[-1]) != width:
        # One short line takes in the next, so the count is that of the line where it began.
        count = len(points[-1]) if width > 9 else len(dict(content.lines)[lines[-1]])
        raise InputError(
            f"{path}, line {lines[-1]}: a frequency has {count} numbers, where its ports need "
            f"{width}. A value is missing, the file is cut off, or its suffix is wrong; save the "
            "sweep again."
        )
    stated = content.keywords.get("number of frequencies", str(len(points)))
    if stated.lstrip("0") != str(len(points)):
        raise InputError(
            f"{path} states {stated[:20]} frequencies and holds {len(points)}. Save it again."
        )
    return points, lines
