"""The exchange format's arrays, whatever file holds them, and the checks on names and shapes."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError

# 2^25 complex values: some 40 times a capture of 256 slots and 3,000 subcarriers.
MAX_CAPTURE_BYTES = 1 << 29
MAX_WHOLE_VALUES = 1 << 27  # of an array that cannot be streamed
MISSING_SLOTS = "missing_slots"
POWER_ALONE = (
    "If no phase was measured, save the received power in dBm as power_dbm (captures, slots) in "
    "place of snapshots; from magnitudes, that is 20 log10 of them."
)

Axis = str | int  # a number is an axis of that fixed length
AXES: dict[str, tuple[Axis, ...]] = {
    "snapshots": ("captures", "slots", "subcarriers", "BS antennas"),
    "power_dbm": ("captures", "slots", "subcarriers", "BS antennas"),
    "pilots": ("slots", "MS antennas"),
    "profiles": ("slots", "rows", "columns"),
    "frequencies_hz": ("subcarriers",),
    "truth_position_m": ("captures", 3),
    "truth_orientation_deg": ("captures", 2),
    "truth_scatterers_m": ("captures", "scatterers", 3),
    "truth_direction_deg": ("captures", 2),
    "truth_velocity_m_s": ("captures", 3),
    "slot_times_s": ("captures", "slots"),
    "sweep_s": ("captures",),
}
MEASURED = ("snapshots", "power_dbm")  # a source has one of these
TRUTH = tuple(name for name in AXES if name.startswith("truth_"))
TIMES = ("slot_times_s", "sweep_s")  # a file may give these once for all captures
MAY_VARY = ("pilots", "profiles")  # these may have a leading captures axis
# An export adds these for its reader. An import takes the geometry from the config.
GEOMETRY = (
    "ris_position_m",
    "ris_normal",
    "ris_up",
    "element_positions_m",
    "bs_antenna_positions_m",
    "ms_antenna_offsets_m",
    "carrier_hz",
    "snapshots_corrected",
)


class Array(Protocol):
    """An array in a file, of which nothing but the shape and type has been read."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def whole(self) -> NDArray[Any]:
        """All of it."""

    def rows(self) -> Iterator[NDArray[Any]]:
        """One index of the first axis at a time."""


@dataclass
class Deferred:
    """An array that `load` reads in one piece, and `stream`, if given, row by row."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    stream: Callable[[], Iterable[NDArray[Any]]] | None = None

    def whole(self) -> NDArray[Any]:
        return self.load()

    def rows(self) -> Iterator[NDArray[Any]]:
        yield from (self.stream or self.load)()


class Held(Deferred):
    """An array in memory."""

    def __init__(self, values: NDArray[Any]) -> None:
        super().__init__(values.shape, values.dtype, lambda: values)


class Unusable(Held):
    """A variable that is no array of numbers, but `what`. It matters only if it is needed."""

    def __init__(self, what: str) -> None:
        super().__init__(np.empty(0, np.dtype("V1", metadata={"what": what})))


@contextmanager
def decoding(what: object, errors: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Turns what a damaged file makes its decoder raise, `errors` too, into an `InputError`."""
    errors += OSError, LookupError, OverflowError, TypeError, ValueError
    try:
        yield
    except errors as error:
        raise InputError(
            f"{what} is damaged or cut off ({str(error)[:200]}). Copy it again, or save it anew."
        ) from error


def dense(
    shape: tuple[int, ...], values: NDArray[Any], rows: NDArray[Any], starts: NDArray[Any]
) -> NDArray[Any]:
    """A matrix from compressed sparse columns; `ValueError` or `IndexError` if they are unsound."""
    if len(starts) != shape[1] + 1 or starts.max() > len(values):
        raise ValueError("a sparse matrix's indices do not fit it")
    columns = np.repeat(np.arange(shape[1]), np.diff(starts.astype(np.int64)).astype(np.intp))
    matrix = np.zeros(shape, values.dtype)
    matrix[rows[: len(columns)], columns] = values[: len(columns)]
    return matrix


def is_single(array: Array) -> bool:
    """Whether it holds one value, as a setting or a count does."""
    return math.prod(array.shape) == 1


def varies(name: str, array: Array) -> bool:
    """Whether the array's first axis runs over the captures."""
    extra_axis = name in MAY_VARY and len(array.shape) == len(AXES[name]) + 1
    return extra_axis or AXES[name][0] == "captures"


def check_arrays(arrays: Mapping[str, Array], origin: str) -> None:
    """Refuse types, shapes and sizes that do not fit the format or each other."""
    lengths: dict[str | int, int] = {}
    lead = next(iter(arrays))  # what was measured comes first, and sets the lengths
    for name, array in arrays.items():
        check_type(name, array.dtype, origin)
        axes = AXES[name]
        if name in MAY_VARY and varies(name, array):
            axes = ("captures", *axes)
        found = f"{origin}: {name} has the shape {array.shape}"
        if len(array.shape) != len(axes):
            also = ", with or without a leading captures axis" if name in MAY_VARY else ""
            raise InputError(
                f"{found}, but must be {spelt(axes)}{also}. State another order with --axes."
            )
        for axis, length in zip(axes, array.shape, strict=True):
            if length == 0 and axis != "scatterers":
                raise InputError(f"{found}, which is empty. It must be {spelt(axes)}.")
            if isinstance(axis, int) and length != axis:
                raise InputError(f"{found}, but must be {spelt(axes)}.")
            if lengths.setdefault(axis, length) != length:
                raise InputError(
                    f"{found}, read as {spelt(axes)}, but {lead} has {lengths[axis]} {axis}: "
                    f"it is {arrays[lead].shape}, read as {spelt(AXES[lead])}. "
                    "Check the order of the axes; --axes states another."
                )
        count = math.prod(array.shape[1:] if varies(name, array) else array.shape)
        if count * 16 > MAX_CAPTURE_BYTES:
            raise InputError(
                f"{found}: {count:,} values for one capture, over the limit of "
                f"{MAX_CAPTURE_BYTES // 16:,}. Check the order of the axes, or use fewer values."
            )


def check_size(name: str, shape: tuple[int, ...], origin: str) -> None:
    """Refuse an array that is too large to read in one piece."""
    if math.prod(max(length, 1) for length in shape) > MAX_WHOLE_VALUES:
        raise InputError(
            f"{origin}: {name} has the shape {shape}, over the limit of {MAX_WHOLE_VALUES:,} "
            "values. Save it as .npz or MATLAB v7.3 in the exchange format's order, or split it."
        )


def check_type(name: str, dtype: np.dtype[Any], origin: str) -> None:
    """Refuse a type that the format does not allow for this array."""
    if name == "snapshots":
        advice = f" {POWER_ALONE}" if dtype.kind in "fiu" else ""
        check_kind(name, dtype, "c", origin, f"complex numbers (I + jQ).{advice}")
    elif name in MAY_VARY:
        check_kind(name, dtype, "cfiub", origin, "real or complex numbers.")
    else:
        check_kind(name, dtype, "fiu", origin, "real numbers.")


def check_kind(name: str, dtype: np.dtype[Any], kinds: str, origin: str, wanted: str) -> None:
    """Refuse a type that is of none of NumPy's `kinds`, which `wanted` puts in words."""
    if dtype.kind not in kinds:
        held = "Python objects, which are never unpickled" if dtype.hasobject else dtype.name
        held = dtype.metadata.get("what", held) if dtype.metadata else held
        raise InputError(f"{origin}: {name} holds {held}. Save it as one array of {wanted}")


def spelt(axes: tuple[str | int, ...]) -> str:
    return f"({', '.join(map(str, axes))}{',' * (len(axes) == 1)})"


def listed(names: Sequence[object], most: int = 10) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def natural_key(name: str, has_suffix: bool) -> tuple[list[str | int], str]:
    """Sorts names as people count: 2 before 10, in any letter case."""
    stem = name.rsplit(".", 1)[0] if has_suffix else name
    parts = re.split("([0-9]{1,100})", stem.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], name
