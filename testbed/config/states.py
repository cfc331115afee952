"""`ris.element_states` from a CSV file, in the layouts that people save.

`element_states = "states.csv"` in `[ris]` reads the table from a file of up to 4 MiB beside the
config. A name given with `--set` is looked for in the working folder first, and `""` means no
table. The table is stored in recordings, so a replay needs no file.

| A row for each | Header, in any order |
|---|---|
| frequency | `frequency_hz, magnitude_0_db, phase_0_deg, magnitude_1_db, phase_1_deg` |
| frequency and state | `state, frequency_hz, magnitude_db, phase_deg` |
| state, over the whole band | `state, magnitude_db, phase_deg` |

A file without a header has the first layout, in that order and in those units. A heading may name
another unit or use other words, as in `Freq (GHz)`, `mag_linear`, `loss_db` or `phase_rad`.
Numbered states go by their numbers, and named ones in the file's order. Without magnitudes there is
no loss. If a column's unit is unclear, the file is refused, with a message that asks for it.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.text.tables import units
from testbed.text.tables.columns import Column, column_of
from testbed.text.tables.reader import find_table, read_grid, without_dashes
from testbed.text.tables.table import Table

MAX_STATES_BYTES = 1 << 22

_FREQUENCY = Column(
    "frequency",
    f"f|freq|frequency|frequencies|{units.spellings(units.FREQUENCY)}",
    units.FREQUENCY,
    loose=True,
)
_PHASE = Column(
    "phase", f"phases?|angle|ang|arg|{units.spellings(units.ANGLE)}", units.ANGLE, loose=True
)
_MAGNITUDE = Column(
    "magnitude", "magnitudes?|mag|amplitude|amp|gain|loss|db", units.MAGNITUDE, loose=True
)
_STATE = Column("state", "state|code", loose=True)
_SCHEMA = _FREQUENCY, _PHASE, _MAGNITUDE, _STATE
# Words that say more of what a column holds.
_SURELY_PHASE, _LOSS, _LINEAR = (Column(w, w, loose=True) for w in ("phases?", "loss", "abs"))
_LAYOUT = "frequency_hz, magnitude_0_db, phase_0_deg, magnitude_1_db, phase_1_deg"


def read_states(path: Path) -> dict[str, Any]:
    """The file's table, as the keys of an inline `ris.element_states`."""
    table = find_table(path, _is_header, MAX_STATES_BYTES)
    if table is None:
        table = read_grid(path, limit=MAX_STATES_BYTES)
        roles = _plain_roles(table)
    else:
        table = without_dashes(table)
        roles = [_role(key) for key in table.header]
    where = {role: [i for i, each in enumerate(roles) if each == role] for role in _SCHEMA}
    if len(where[_MAGNITUDE]) not in (0, len(where[_PHASE])):
        raise InputError(f"{path} needs a magnitude and a phase for each state, as in: {_LAYOUT}")
    phases = np.array([table.quantity(_PHASE, i).values for i in _in_order(table, where[_PHASE])])
    magnitudes = np.zeros_like(phases)
    for state, i in enumerate(_in_order(table, where[_MAGNITUDE])):
        magnitudes[state] = _magnitudes_db(table, i)
    frequencies = None
    if where[_FREQUENCY]:
        frequencies, *others = (_frequencies_hz(table, i) for i in where[_FREQUENCY])
        if any((each != frequencies).any() for each in others):
            raise InputError(f"{path} has frequency columns that differ. Use the same for all.")
    if len(phases) == 1:
        if not where[_STATE]:
            raise InputError(f"{path} has one state. Give every state, as in: {_LAYOUT}")
        rows = _rows_by_state(table, where[_STATE][0], frequencies)
        magnitudes, phases = magnitudes[0][rows], phases[0][rows]
        frequencies = None if frequencies is None else frequencies[rows[0]]
    if frequencies is None:
        if phases.shape[1] > 1:
            raise InputError(f"{path} has no frequency column. Add one, named frequency_hz.")
        return {"magnitudes_db": magnitudes.tolist(), "phases_deg": phases.tolist()}
    order = np.argsort(frequencies)
    return {
        "frequencies_hz": frequencies[order].tolist(),
        "magnitudes_db": magnitudes[:, order].tolist(),
        "phases_deg": phases[:, order].tolist(),
    }


def _role(key: str) -> Column | None:
    # "Magnitude of the 180 deg state (dB)" is no phase.
    if _MAGNITUDE.heads(key) and not _SURELY_PHASE.heads(key):
        return _MAGNITUDE
    return column_of(key, _SCHEMA)


def _is_header(keys: Sequence[str]) -> bool:
    roles = set(map(_role, keys)) - {None}
    return _PHASE in roles and len(roles) > 1 and all(key.count("_") < 6 for key in keys)


def _plain_roles(table: Table) -> list[Column | None]:
    """Without names: the frequency in hertz, then each state's magnitude and phase."""
    widths = {len(row.cells) for row in table.rows}
    if table.header or len(widths) > 1 or (width := widths.pop()) < 5 or width % 2 == 0:
        raise InputError(f"{table.path}: cannot tell what its columns are. Name them: {_LAYOUT}")
    roles: list[Column | None] = [_FREQUENCY, *[_MAGNITUDE, _PHASE] * (width // 2)]
    for row in table.rows:
        if any(not -60 <= table.number(row, i) <= 0 for i in range(1, width, 2)):
            raise table.error(
                row, f"not every second value is a loss in dB. Name the columns: {_LAYOUT}"
            )
    return roles


def _in_order(table: Table, columns: list[int]) -> list[int]:
    """By the states' numbers where the headings number them 0, 1, ... or 1, 2, ..."""
    keys = map(table.key, columns)
    numbers = [re.findall(r"\d{1,9}", re.sub(r"(?<![a-z])s\d\d", "", key)) for key in keys]
    firsts = [int(each[0]) for each in numbers if each]
    if firsts and sorted(firsts) == list(range(min(firsts), min(firsts) + len(columns))):
        return [column for _, column in sorted(zip(firsts, columns, strict=True))]
    return columns


def _frequencies_hz(table: Table, at: int) -> Real:
    values, unit, _ = table.quantity(_FREQUENCY, at)
    if unit is None and values.min() < units.LOWEST_FREQUENCY_HZ:
        raise InputError(
            f"{table.path}: the frequency {values.min():g} has no unit. "
            "Name its column frequency_hz, frequency_mhz or frequency_ghz."
        )
    return values.clip(-1e27, 1e27).round(3)  # rounding must not overflow


def _magnitudes_db(table: Table, at: int) -> Real:
    (values, unit, _), key = table.quantity(_MAGNITUDE, at), table.key(at)
    if unit is units.LINEAR or (unit is None and _LINEAR.heads(key)):
        return 20 * np.log10(np.maximum(values, 1e-5))
    if _LOSS.heads(key):
        return 0.0 - np.abs(values)
    if unit is None and values.min() > 0:
        raise InputError(
            f"{table.path}: {key} may be linear or in dB. End its name with _db or _linear."
        )
    return values


def _rows_by_state(table: Table, column: int, frequencies: Real | None) -> Any:
    """Row numbers, (states, frequencies). Numbered states go by number, named ones as they come."""
    groups: dict[str, list[int]] = {}
    for number, row in enumerate(table.rows):
        groups.setdefault(row.cell(column).lower(), []).append(number)
    names = list(groups)
    if all(re.fullmatch("[0-9]{1,9}", name) for name in names):
        names.sort(key=int)
    axis = np.zeros(len(table.rows)) if frequencies is None else frequencies
    rows = [sorted(groups[name], key=axis.__getitem__) for name in names]
    for name, each in zip(names, rows, strict=True):
        if not np.array_equal(axis[each], axis[rows[0]]):
            raise InputError(
                f"{table.path}: the states {names[0][:40]!r} and {name[:40]!r} have other "
                "frequencies. Give every state at the same ones."
            )
    return np.array(rows)
