"""Traces as a Keysight analyser saves them in CSV: ``Freq(Hz),S21(DB),S21(DEG)``."""

import re
from pathlib import Path

import numpy as np

from testbed.errors import InputError
from testbed.exchange.traces import HERTZ, MAX_SWEEP_BYTES, Traces, from_pair, usual_name
from testbed.tables import Table, find_blocks
from testbed.text import read_text

_PARTS = {
    "re": "real|re",
    "im": "imag|imaginary|im",
    "db": "(log_?mag_)?db|log_?mag",
    "mag": "(lin_?)?mag(_u)?",
    "deg": "(phase_)?deg|phase|ang",
}
_MARKS = re.compile(
    r"^[^\w\n]*(CSV A\.|BEGIN CH\d|freq(uency)?[ _(\[]*(\w?hz)?[ )\]\"]*[,;\t|]"
    r".*(s\d\d|s\d+_\d|formatted|imag))",
    re.IGNORECASE | re.MULTILINE,
)
_PAIRS = {"ri": ("re", "im"), "db": ("db", "deg"), "ma": ("mag", "deg")}


def is_keysight(path: Path) -> bool:
    """Whether a file is meant as a sweep, sound or not, unlike a table of profiles or notes."""
    try:
        head = read_text(path, MAX_SWEEP_BYTES)[: 1 << 14]
    except InputError:
        return False
    return bool(_MARKS.search(head))


def read_keysight(path: Path) -> Traces:
    """Every trace that has both its parts. One that recurs in a later block gets `@2`, `@3`."""
    traces: Traces = {}
    for number, table in enumerate(find_blocks(path, _is_header, MAX_SWEEP_BYTES), 1):
        for name, trace in _block(table).items():
            traces[f"{name}@{number}" if name in traces else name] = trace
    if not traces:
        raise InputError(
            f"{path} has no trace with its phase, under a header such as "
            "Freq(Hz),S21(DB),S21(DEG). Save it as dB/angle or real/imaginary, or as Touchstone."
        )
    return traces


def _is_header(keys: tuple[str, ...]) -> bool:
    return len(keys) > 1 and bool(re.fullmatch(r"freq(uency)?(_\w?hz)?", keys[0]))


def _block(table: Table) -> Traces:
    scale = HERTZ.get(table.header[0].partition("_")[2], 1.0)
    frequencies_hz = np.array([table.number(row, 0) for row in table.rows]) * scale
    columns: dict[str, dict[str, int]] = {}
    for at, key in enumerate(table.header[1:], 1):
        for part, spelling in _PARTS.items():
            if found := re.fullmatch(f"(?P<name>.+?)_({spelling})", key):
                columns.setdefault(usual_name(found["name"]), {}).setdefault(part, at)
                break
    if columns and (short := [row for row in table.rows if len(row.cells) < len(table.header)]):
        raise table.error(short[0], "the row is cut off. Save the sweep again.")
    traces: Traces = {}
    for name, parts in columns.items():
        for form, pair in _PAIRS.items():
            if name not in traces and {*pair} <= {*parts}:
                first, second = (
                    np.array([table.number(row, parts[part], optional=True) for row in table.rows])
                    for part in pair
                )
                traces[name] = frequencies_hz, from_pair(form, first, second)
    return traces
