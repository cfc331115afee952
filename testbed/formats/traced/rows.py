"""Traced paths as CSV: one row for each path, which also says where its two ends are."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim import exact
from testbed.formats.hints import Notify
from testbed.formats.traced.paths import LINKS
from testbed.text.tables.reading import column_key, read_table

_VECTORS = {
    "from": [f"from_{axis}_m" for axis in "xyz"],
    "to": [f"to_{axis}_m" for axis in "xyz"],
    "departure": [f"departure_{axis}" for axis in "xyz"],
    "arrival": [f"arrival_{axis}" for axis in "xyz"],
}
_NUMBERS = "carrier_hz", "gain_real", "gain_imag", "delay_s"
COLUMNS = "link", *_NUMBERS, *(column for columns in _VECTORS.values() for column in columns)


def read_rows(path: Path, notify: Notify) -> dict[str, NDArray[Any]]:
    """The arrays that an .npz file would hold. The places are in the order of their first rows."""
    table = read_table(path, COLUMNS)
    unused = [at for at, key in enumerate(table.header) if key not in (*COLUMNS, "bounces")]
    table.name_unused(unused, notify)
    carriers_hz, real, imag, delays_s = map(table.numbers, _NUMBERS)
    vectors = {name: np.stack([*map(table.numbers, each)], 1) for name, each in _VECTORS.items()}
    columns = {"gain": exact.from_parts(real, imag), "delay_s": delays_s}
    columns |= {name: vectors[name] for name in ("departure", "arrival")}
    if table.find("bounces") is not None:
        columns["bounces"] = table.numbers("bounces")

    links = [column_key(text) for text in table.texts("link")]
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
