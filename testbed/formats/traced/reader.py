"""A table of traced paths from an .npz, a .mat or a CSV file; docs/reference/traced-paths.md."""

import math
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim import exact
from sim.traced import TracedSite
from testbed.config.twin import MAX_PLACES
from testbed.errors import InputError
from testbed.formats.arrays import Array, Held, check_kind, listed, spelt
from testbed.formats.hints import Notify
from testbed.formats.schema import BOUNCES, LINK, PATH_NUMBERS, PATH_VECTORS
from testbed.formats.sources import holds_arrays, open_arrays
from testbed.formats.traced.paths import LINKS, checked_site
from testbed.text.tables.columns import column_key, columns_of
from testbed.text.tables.reader import find_table
from testbed.text.tables.table import side_by_side

# A path takes 130 bytes. This is 60 paths at each of 16,000 places.
MAX_PATHS = 1_000_000

_PER_PATH: dict[str, tuple[int, ...]] = {
    "gain": (),
    "place": (),
    "delay_s": (),
    "departure": (3,),
    "arrival": (3,),
    "mirror": (3, 3),
    "bounces": (),
}
_SHAPES: dict[str, tuple[str | int, ...]] = {
    "carrier_hz": (),
    "bs_m": (3,),
    "ris_m": (3,),
    "ris_normal": (3,),
    "ms_m": ("places", 3),
    **{
        f"{link}_{column}": (f"{link} paths", *shape)
        for link in LINKS
        for column, shape in _PER_PATH.items()
    },
}
_NEEDED = LINK, *PATH_NUMBERS, *(column for each in PATH_VECTORS.values() for column in each)
COLUMNS = tuple(column.name for column in _NEEDED)


def read_traced(path: Path, notify: Notify) -> TracedSite:
    """The site that a file describes, or an `InputError` that names the array and the row."""
    if not holds_arrays(path):
        rows = _from_rows(path, notify)
        return checked_site(_loaded({k: Held(v) for k, v in rows.items()}, path, notify), path)
    with (
        TemporaryDirectory() as scratch,
        open_arrays(path, Path(scratch), lambda name: name.lower() in _SHAPES) as found,
    ):
        return checked_site(_loaded(found, path, notify), path)


def _loaded(found: Mapping[str, Array], path: Path, notify: Notify) -> dict[str, NDArray[Any]]:
    """The table's arrays, of which none is read before all their shapes have passed."""
    arrays: dict[str, Array] = {}
    for name, array in found.items():
        if arrays.setdefault(name.lower(), array) is not array:
            raise InputError(f"{path} has {name.lower()} twice, in two letter cases. Keep one.")
    optional = ["ris_normal", "ris_bs_place"]
    optional += [name for name in _SHAPES if name.endswith(("_mirror", "_bounces"))]
    if not any(name.startswith("ms_bs_") for name in arrays):
        optional += [name for name in _SHAPES if name.startswith("ms_bs_")]
    others = [name for name in found if name.lower() not in _SHAPES]
    if missing := [name for name in _SHAPES if name not in arrays and name not in optional]:
        raise _lacking(path, missing, others)
    lengths: dict[str, int] = {}
    shapes = {n: _shape(n, arrays[n], lengths, path) for n in _SHAPES if n in arrays}
    if others:
        notify(f"{path}: left out {listed(others)}, which a table of traced paths does not have.")
    loaded = {}
    for name, shape in shapes.items():
        kind = np.complex128 if name.endswith("_gain") else np.float64
        with np.errstate(all="ignore"):  # what a cast cannot hold is reported next
            loaded[name] = np.array(arrays[name].whole(), kind, order="C").reshape(shape)
    for link in LINKS:
        loaded |= _without_padding(loaded, link, path, notify)
    for name, values in loaded.items():
        if not np.isfinite(values).all():
            rows = loaded.get("_".join([*name.split("_")[:2], "row"]))
            at = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0, 0]
            row = f" in row {at if rows is None else rows[at]}" if values.ndim else ""
            raise InputError(
                f"{path}: {name} holds NaN or infinity{row}. Leave out the paths that the tracer "
                "marks as invalid."
            )
    return loaded


def _lacking(path: Path, missing: list[str], others: list[str]) -> InputError:
    return InputError(
        f"{path} lacks {listed(missing, 5)}, which a table of traced paths needs."
        + (f" It has {listed(others)}; check the names and units." if others else "")
    )


def _without_padding(
    arrays: Mapping[str, NDArray[Any]], link: str, path: Path, notify: Notify
) -> dict[str, NDArray[Any]]:
    """A link's arrays without the rows that stand for no path, and each one's row in the file."""
    if f"{link}_gain" not in arrays:
        return {}
    is_path = (arrays[f"{link}_gain"] != 0) | (arrays[f"{link}_delay_s"] > 0)
    if padding := int((~is_path).sum()):
        notify(
            f"{path}: passed over {padding:,} of {link}'s rows as padding: no gain and no delay."
        )
    own = {name: each[is_path] for name, each in arrays.items() if name.startswith(f"{link}_")}
    return own | {f"{link}_row": np.flatnonzero(is_path)}


def _shape(name: str, array: Array, lengths: dict[str, int], path: Path) -> tuple[int, ...]:
    """The array's shape without MATLAB's extra axes of 1. `lengths` collects the named axes'."""
    kinds, wanted = ("cfiu", "complex") if name.endswith("_gain") else ("fiu", "real")
    check_kind(name, array.dtype, kinds, str(path), f"{wanted} numbers.")
    axes, size = _SHAPES[name], math.prod(array.shape)
    fixed = tuple(axis for axis in axes if isinstance(axis, int))
    shape, counted = fixed, ""
    if axes and isinstance(axis := axes[0], str):
        if axis in lengths:
            counted = f", with {lengths[axis]:,} paths as in {axis.split()[0]}_gain"
        shape = lengths.setdefault(axis, size // math.prod(fixed)), *fixed
        if shape[0] > (limit := MAX_PLACES if axis == "places" else MAX_PATHS):
            raise InputError(
                f"{path}: {name} has {shape[0]:,} rows, and the limit is {limit:,}. Trace fewer "
                "places, or leave out the weakest paths."
            )
    is_empty = size == math.prod(shape) == 0
    if not is_empty and [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        wanted = spelt(axes) if axes else "one number"
        raise InputError(
            f"{path}: {name} has the shape {array.shape}, but must be {wanted}{counted}."
        )
    return shape


def _from_rows(path: Path, notify: Notify) -> dict[str, NDArray[Any]]:
    """The arrays that an .npz file would hold, from a CSV row for each path with its two ends.

    The places are in the order of their first rows.
    """
    table = find_table(path, lambda keys: 2 * len(columns_of(keys, _NEEDED)) > len(_NEEDED))
    if table is None:
        raise InputError(
            f"{path} has no header line with the columns {', '.join(COLUMNS)}. Add one."
        )
    found = table.find((*_NEEDED, BOUNCES))
    if missing := [column.name for column in _NEEDED if column not in found]:
        others = [*map(table.key, table.others(found.values()))]
        raise _lacking(path, missing, others)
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
