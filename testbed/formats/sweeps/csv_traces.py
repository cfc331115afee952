"""Traces as analysers save them in CSV.

A heading says which trace, which part of it, and in what unit. Its words may stand in any order:

    Keysight         Freq(Hz), S21(DB), S21(DEG)     or  S21 Log Mag(dB), S21 Phase(°)
    Rohde & Schwarz  freq[Hz]; re:Trc1_S21           or  freq; reTrc1_S21  or  Trc1_S21[dB]
    LibreVNA         Frequency, S21_Real, S21_Magnitude (linear), S21_Unwrapped Phase
    ENA              Frequency, Formatted Data, Formatted Data

No sample showed how FieldFox and Copper Mountain head a phase, so several spellings are accepted.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.arrays import POWER_ALONE, listed
from testbed.formats.schema import FREQUENCY, TRACE_PARTS
from testbed.formats.sweeps.traces import MAX_SWEEP_BYTES, UNNAMED, Form, Trace, Traces, usual_name
from testbed.text.encodings import decode_text, opening
from testbed.text.tables.columns import column_key, column_of
from testbed.text.tables.reader import find_blocks, read_grid, without_dashes
from testbed.text.tables.table import Table, is_number
from testbed.text.tables.units import LOWEST_FREQUENCY_HZ

# Read to tell a sweep from other tables: room for some hundred lines of an analyser's comments.
_HEAD_BYTES = 1 << 15
_MARKS = re.compile(r"\W*(CSV A\.|BEGIN CH\d|FILETYPE CSV)|.*\b(re|db|mag):Trc\d", re.IGNORECASE)
# FieldFox and Copper Mountain name the columns in a comment.
_COMMENTED = re.compile(r'[\s"]*!\s*(?:DATA\s+(?=Freq)|(?=Stimulus))(.*)', re.IGNORECASE)
_UNIT = re.compile(r'[\s"]*!\s*(FREQ|DATA) UNITS?\b(.*)', re.IGNORECASE)
_PART = "|".join(part.synonyms for part in TRACE_PARTS)
_FILLER = re.compile(r"(trc|tr|trace|ch)\d+|u|in|part|unwrapped|formatted|data")
_PARAMETER = r"s\d\d|s\d+_\d+"
_GLUED = re.compile(rf"(?<![^_])({_PART})(?=trc\d|mem\d|s\d\d)|(?<![^_])(s\d\d)(?=({_PART})(_|$))")
# The pairs that make a complex value, those that leave the least to be inferred first.
_FORMS: list[Form] = [
    ("re", "im"),
    *((a, b) for a in ("db", "lin", "mag", "magnitude") for b in ("deg", "rad", "phase")),
]


@dataclass(frozen=True)
class _Columns:
    """The columns of one trace, counted from 0."""

    name: str
    form: Form
    frequency: int
    first: int
    second: int


def is_sweep_csv(path: Path) -> bool:
    """Whether a file is meant as a sweep, sound or not, unlike a table of profiles or notes."""
    head = _head(path)
    return _is_bare(head) or any(
        _MARKS.match(line) or _COMMENTED.match(line) or _is_sweep_header(_keys(line))
        for line in head
    )


def read_sweep_csv(path: Path) -> Traces:
    """Every trace that has both its parts. A name that recurs gets `@2`, `@3`."""
    traces: Traces = {}
    tables = _tables(path)
    for block, table in enumerate(tables, 1):
        for trace in _block(table):
            name, number = trace.name, max(block, 2)
            if block == 1 and name in traces and trace.repeats(traces[name]):
                continue
            while name in traces:
                name, number = f"{trace.name}@{number}", number + 1
            traces[name] = replace(trace, name=name)
    if traces:
        return traces
    remedy = f"Save it as real/imaginary or dB/angle, or as Touchstone. {POWER_ALONE}"
    if not tables:
        raise InputError(
            f"{path} has no known header over a frequency sweep, such as "
            f"Freq(Hz),S21(DB),S21(DEG). {remedy}"
        )
    raise InputError(
        f"{path} has no trace with its phase under a known heading, such as S21(DB),S21(DEG). "
        f"Its columns are {listed(tables[0].header)}. {remedy}"
    )


def _head(path: Path) -> list[str]:
    """The first lines that hold anything. A file's size and faults are for its reader to name."""
    with opening(path), path.open("rb") as file:
        raw = file.read(_HEAD_BYTES)
    try:
        text = decode_text(raw, str(path))
    except InputError:
        text = raw.decode("latin-1").replace("\0", "")
    return [line for line in text.splitlines() if line.strip(' \t,;|"')][:200]


def _cells(line: str) -> list[str]:
    marks = [mark for mark in "\t;,|" if mark in line]
    return [cell.strip(' "') for cell in line.strip(" \t;,").split(marks[0] if marks else None)]


def _keys(line: str) -> tuple[str, ...]:
    return tuple(map(column_key, _cells(line[:4096])))


def _is_sweep_header(keys: tuple[str, ...]) -> bool:
    return any(map(FREQUENCY.heads, keys)) and (
        any(map(_names_a_trace, keys)) or bool(_paired(keys))
    )


def _is_bare(head: list[str]) -> bool:
    """Whether lines are a frequency and a pair: Copper Mountain's, with its comment left off."""
    rows = [_cells(line) for line in head[:3]]
    if not rows or not all(len(row) == 3 and all(map(is_number, row)) for row in rows):
        return False
    try:
        return all(float(row[0].replace(",", ".")) >= LOWEST_FREQUENCY_HZ for row in rows)
    except ValueError:
        return False


def _tables(path: Path) -> list[Table]:
    head = _head(path)
    if _is_bare(head):
        return [replace(read_grid(path, limit=MAX_SWEEP_BYTES), header=("freq", "data", "data"))]
    commented = next(filter(None, map(_COMMENTED.match, head)), None)
    if commented and FREQUENCY.heads((keys := _keys(commented[1]))[0]):
        return [_under_comment(path, keys, head)]
    # The second search only serves the message: a title may pass it.
    return find_blocks(path, lambda keys: bool(_paired(keys)), MAX_SWEEP_BYTES) or find_blocks(
        path, _is_sweep_header, MAX_SWEEP_BYTES
    )


def _under_comment(path: Path, keys: tuple[str, ...], head: list[str]) -> Table:
    """The table whose headings are `keys`, each over one column or over a trace's two."""
    table = read_grid(path, limit=MAX_SWEEP_BYTES)
    rows = table.rows
    if any(_keys(line)[:1] == ("begin",) for line in head):
        if column_key(rows[-1].cells[0]) != "end":
            raise table.error(rows[-1], "BEGIN has no END. The file is cut off; save it again.")
        rows = rows[:-1]
    units = {found[1].lower(): _keys(found[2]) for found in filter(None, map(_UNIT.match, head))}
    axis, *names = keys
    if "hz" not in axis and "freq" in units:
        axis = "_".join((axis, *units["freq"][:1]))
        if not FREQUENCY.heads(axis):
            raise InputError(f"{path}: FREQ UNIT is not one of Hz to THz. Save a frequency sweep.")
    table = replace(table, rows=rows)
    stated = units.get("data", ())
    if len(stated) == len(names):
        names = [f"{name}_{unit}" for name, unit in zip(names, stated, strict=True)]
    if len(rows[0].cells) == 1 + 2 * len(names):
        names = [
            key for at, name in enumerate(names) for key in _pair_headings(table, name, 2 + 2 * at)
        ]
    table = replace(table, header=(axis, *names))
    for row in rows:
        if len(row.cells) > len(table.header):
            raise table.error(
                row, f"{len(row.cells)} cells under {len(keys)} headings. Name every column."
            )
    return table


def _pair_headings(table: Table, key: str, second: int) -> tuple[str, str]:
    """Headings for a trace's two columns. In a rectangular format the second holds zeros."""
    name, parts = _named_parts(key)
    for columns in _paired(("freq", *(f"s11_{part}" for part in parts))):
        return f"{name.lower()}_{columns.form[0]}", f"{name.lower()}_{columns.form[1]}"
    if parts and not _column(table, second).any():
        return key, "zeros"
    return (f"{name.lower()}_formatted",) * 2


def _column(table: Table, at: int) -> Real:
    # A magnitude of zero is minus infinity in dB.
    return np.array(
        [
            -np.inf if row.cell(at).lower() == "-inf" else table.number(row, at, optional=True)
            for row in table.rows
        ]
    )


def _block(table: Table) -> list[Trace]:
    found = _paired(table.header)
    if any(each.form == UNNAMED and each.first < each.frequency for each in found):
        raise InputError(
            f"{table.path} has its columns in another order than the analyser's, and their "
            "headings do not tell them apart. Head them as in Freq(Hz),S21(REAL),S21(IMAG)."
        )
    table = without_dashes(table)
    last = max((max(each.frequency, each.first, each.second) for each in found), default=0)
    if len((row := table.rows[-1]).cells) <= last:
        raise table.error(
            row, "the row is cut off, or ends in an empty cell. Save the sweep again."
        )
    lines = [row.line for row in table.rows]
    axes = {at: table.quantity(FREQUENCY, at).values for at in {each.frequency for each in found}}
    return [
        Trace(
            table.path,
            each.name,
            each.form,
            axes[each.frequency],
            _column(table, each.first),
            _column(table, each.second),
            lines,
            (table.header[each.first], table.header[each.second]),
        )
        for each in found
    ]


def _named_parts(key: str) -> tuple[str, list[str]]:
    """The name of a heading's trace, and the names of the `TRACE_PARTS` that it has words for."""
    words = _GLUED.sub(r"\g<0>_", key).split("_")
    parts = [part.name for part in TRACE_PARTS if any(map(part.heads, words))]
    rest = [w for w in words if not column_of(w, TRACE_PARTS) and not _FILLER.fullmatch(w)]
    return usual_name("_".join(rest)) or "TRACE", parts


def _names_a_trace(key: str) -> bool:
    """Whether a heading is an analyser's, whatever the trace's format."""
    return bool(
        re.search(rf"(^|_)({_PARAMETER}|trc\d+|formatted)(_|$)", _GLUED.sub(r"\g<0>_", key))
    )


def _paired(keys: Sequence[str]) -> list[_Columns]:
    """The traces that have both their parts. Each takes the last frequencies to its left."""
    axes = [at for at, key in enumerate(keys) if FREQUENCY.heads(key)]
    groups: dict[tuple[int, str], dict[str, list[int]]] = {}
    for at, key in enumerate(keys):
        if not axes or at in axes:
            continue
        name, parts = _named_parts(key)
        if parts or _names_a_trace(key) or key == "data":
            axis = max((each for each in axes if each < at), default=axes[0])
            groups.setdefault((axis, name), {}).setdefault(parts[0] if parts else "", []).append(at)
    found = []
    for (axis, name), columns in groups.items():
        form = next((form for form in _FORMS if {*form} <= {*columns}), UNNAMED)
        if form == UNNAMED:
            bare = columns.get("", [])
            # A bare "S21" beside its phase is its magnitude.
            angle = next((part for part in ("deg", "rad", "phase") if part in columns), "")
            form = ("magnitude", angle) if angle else UNNAMED
            firsts, seconds = (bare, columns[angle]) if angle else (bare[::2], bare[1::2])
        else:
            firsts, seconds = columns[form[0]], columns[form[1]]
        found += [_Columns(name, form, axis, *pair) for pair in zip(firsts, seconds, strict=False)]
    return found
