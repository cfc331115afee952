"""Traced paths as CSV: one row for each path, which also says where its two ends are."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim import exact
from testbed.formats.hints import Notify
from testbed.formats.schema import BOUNCES, LINK, PATH_NUMBERS, PATH_VECTORS
from testbed.formats.traced.paths import LINKS
from testbed.text.tables.columns import column_key
from testbed.text.tables.reader import read_table
from testbed.text.tables.table import side_by_side

_NEEDED = LINK, *PATH_NUMBERS, *(column for each in PATH_VECTORS.values() for column in each)
COLUMNS = tuple(column.name for column in _NEEDED)


def read_rows(path: Path, notify: Notify) -> dict[str, NDArray[Any]]:
    """The arrays that an .npz file would hold. The places are in the order of their first rows."""
    table = read_table(path, COLUMNS)
    found = table.find((*_NEEDED, BOUNCES))
    table.name_unused(table.others(found.values()), notify)
    links = [column_key(text) for text in table.cells(found.pop(LINK))]
    read = table.converted(found)
    carriers_hz, real, imag, delays_s = side_by_side(read, PATH_NUMBERS).T
    vectors = {name: side_by_side(read, each) for name, each in PATH_VECTORS.items()}
    columns = {"gain": exact.from_parts(real, imag), "delay_s": delays_s}
    columns |= {name: vectors[name] for name in ("departure", "arrival")}
    if BOUNCES in read:
        columns["bounces"] = read[BOUNCES].values

    fixed: dict[str, Any] = {}
    places: dict[tuple[float, ...], int] = {}
    indices = np.zeros(len(links))
    for at, (row, link) in enumerate(zip(table.rows, links, strict=True)):
        if link not in LINKS:
            raise table.error(row, f"link is {link[:40]!r}. Give one of {', '.join(LINKS)}.")
        first, second = link.split("_")
        stated = {"carrier_hz": float(carriers_hz[at])}
        stated |= {f"{first}_m": vectors["from"][at].tolist()}
        stated |= {f"{second}_m": vectors["to"][at].tolist()}
        if first == "ms":
            indices[at] = places.setdefault(tuple(np.array(stated.pop("ms_m"))), len(places))
        for name, value in stated.items():
            if fixed.setdefault(name, value) != value:
                raise table.error(
                    row,
                    f"{name} is {value} here, and {fixed[name]} above. A table has one carrier, "
                    "one BS and one surface, and a link runs from its first name to its second.",
                )
    arrays = {name: np.array(value) for name, value in fixed.items()}
    arrays["ms_m"] = np.array([*places]).reshape(-1, 3)
    for link in LINKS:
        chosen = np.array(links) == link
        arrays |= {f"{link}_{k}": v[chosen] for k, v in (columns | {"place": indices}).items()}
    return arrays
