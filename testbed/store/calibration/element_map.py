"""The map of faulty elements, on its way into a calibration file and out of one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimator.model.response import ElementFault
from testbed.errors import InputError
from testbed.store.calibration.identity import BenchIdentity, differences
from testbed.store.calibration.model import (
    FORMAT_VERSION,
    BenchCalibration,
    calibration_from_dict,
    load_calibration,
)

_MAP_ALONE = "This holds the elements' map alone: no cable delay, mounting or channels."
_MAP_ADDED = "The elements' map was added after the fit, so the errors here are without it."


def fault_rows(faults: Sequence[ElementFault]) -> list[dict[str, Any]]:
    """As `correction.elements` lists them."""
    rows = []
    for each in faults:
        row: dict[str, Any] = {"row": each.row, "column": each.column}
        if each.gain:
            row["gain"] = round(abs(each.gain), 3)
            row["phase_deg"] = round(float(np.angle(each.gain, deg=True)), 1)
        if each.stuck:
            row["stuck_deg"] = round(float(np.angle(each.stuck, deg=True)), 1) % 360
        rows.append(row)
    return rows


def with_map(
    earlier: BenchCalibration | None,
    faults: Sequence[ElementFault],
    bench: BenchIdentity,
    carrier_hz: float,
) -> BenchCalibration:
    """`earlier` with this map in place of its own, or else a calibration of the map alone."""
    data: dict[str, Any] = {"correction": {"carrier_hz": carrier_hz}, "bench": bench.model_dump()}
    notes: tuple[str, ...] = (_MAP_ALONE,)
    if earlier is not None:
        data, notes = earlier.to_dict(), earlier.reference.notes
        notes = tuple(dict.fromkeys(notes + (_MAP_ADDED,) * (not earlier.is_map_alone)))
    data["format_version"] = FORMAT_VERSION
    data["correction"]["elements"] = fault_rows(faults)
    data["reference"] = data.get("reference", {}) | {"notes": notes}
    return calibration_from_dict(data, "the elements' map")


def read_map(path: Path, bench: BenchIdentity) -> tuple[ElementFault, ...]:
    """The faults that a calibration file lists, if it is for the surface of this `bench`.

    A map belongs to the surface, so it outlives a move of the BS or a change of cables.
    """
    content = load_calibration(path)
    made_on = content.bench
    surface = {"rows": made_on.ris.rows, "columns": made_on.ris.columns}
    own = ("surface", "ris.")
    as_then = bench.model_copy(
        update={
            "kind": made_on.kind,
            "ris": bench.ris.model_copy(update=surface),
            "instruments": {k: v for k, v in made_on.instruments.items() if k.startswith(own)},
            "wiring": {k: v for k, v in made_on.wiring.items() if k.startswith(own)},
            "twin": {k: v for k, v in bench.twin.items() if not _draws_faults(k)}
            | {k: v for k, v in made_on.twin.items() if _draws_faults(k)},
        }
    )
    if found := differences(as_then, bench):
        raise InputError(
            f"{path} is the map of another surface: {'; '.join(found)}. Make one with "
            "`ristb doctor --elements --out`."
        )
    return tuple(each.fault() for each in content.correction.elements)


def _draws_faults(twin_key: str) -> bool:
    return twin_key.startswith(("elements.", "hardware_seed"))
