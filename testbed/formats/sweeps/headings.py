"""What the heading of a sweep's column says: which trace, which part of it, and in what unit.

Headings come as `column_key` spells them, and their words may stand in any order:

    Keysight         Freq(Hz), S21(DB), S21(DEG)     or  S21 Log Mag(dB), S21 Phase(°)
    Rohde & Schwarz  freq[Hz]; re:Trc1_S21           or  freq; reTrc1_S21  or  Trc1_S21[dB]
    LibreVNA         Frequency, S21_Real, S21_Magnitude (linear), S21_Unwrapped Phase
    ENA              Frequency, Formatted Data, Formatted Data

No sample showed how FieldFox and Copper Mountain head a phase, so several spellings are accepted.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from testbed.formats.schema import FREQUENCY, TRACE_PARTS
from testbed.formats.sweeps.traces import Form, usual_name
from testbed.text.tables.columns import column_of

_PART = "|".join(part.synonyms for part in TRACE_PARTS)
_FILLER = re.compile(r"(trc|tr|trace|ch)\d+|u|in|part|unwrapped|formatted|data")
_PARAMETER = r"s\d\d|s\d+_\d+"
_GLUED = re.compile(rf"(?<![^_])({_PART})(?=trc\d|mem\d|s\d\d)|(?<![^_])(s\d\d)(?=({_PART})(_|$))")
# The pairs that make a complex value, those that leave the least to be inferred first.
_FORMS: list[Form] = [
    ("re", "im"),
    *((a, b) for a in ("db", "lin", "mag", "magnitude") for b in ("deg", "rad", "phase")),
]
UNNAMED: Form = ("", "")


@dataclass(frozen=True)
class Columns:
    """The columns of one trace, counted from 0."""

    name: str
    form: Form
    frequency: int
    first: int
    second: int


def named_parts(key: str) -> tuple[str, list[str]]:
    """The name of a heading's trace, and the names of the `TRACE_PARTS` that it has words for."""
    words = _GLUED.sub(r"\g<0>_", key).split("_")
    parts = [part.name for part in TRACE_PARTS if any(map(part.heads, words))]
    rest = [w for w in words if not column_of(w, TRACE_PARTS) and not _FILLER.fullmatch(w)]
    return usual_name("_".join(rest)) or "TRACE", parts


def names_a_trace(key: str) -> bool:
    """Whether a heading is an analyser's, whatever the trace's format."""
    return bool(
        re.search(rf"(^|_)({_PARAMETER}|trc\d+|formatted)(_|$)", _GLUED.sub(r"\g<0>_", key))
    )


def paired(keys: Sequence[str]) -> list[Columns]:
    """The traces that have both their parts. Each takes the last frequencies to its left."""
    axes = [at for at, key in enumerate(keys) if FREQUENCY.heads(key)]
    groups: dict[tuple[int, str], dict[str, list[int]]] = {}
    for at, key in enumerate(keys):
        if not axes or at in axes:
            continue
        name, parts = named_parts(key)
        if parts or names_a_trace(key) or key == "data":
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
        found += [Columns(name, form, axis, *pair) for pair in zip(firsts, seconds, strict=False)]
    return found
