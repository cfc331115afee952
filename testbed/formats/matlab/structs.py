"""Finding the exchange format's arrays in MATLAB's structs: nested, side by side or in arrays."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from testbed.errors import InputError
from testbed.formats.arrays import (
    MAY_VARY,
    TIMES,
    Array,
    Deferred,
    Unusable,
    check_size,
    is_single,
    listed,
)
from testbed.formats.names import format_name, is_setting

Fields = dict[str, Array]

_MAX_STRUCTS = 1000  # a workspace has some dozens; in HDF5 a struct can hold itself
_COMPLETE = {"snapshots", "profiles", "frequencies_hz"}


class Struct(Unusable):
    """A struct, or an array of them. `read` gives each field's value in every element."""

    def __init__(self, read: Callable[[], dict[str, list[Array]]]) -> None:
        super().__init__("a struct")
        self._read = read

    @cached_property
    def fields(self) -> dict[str, list[Array]]:
        return self._read()


def unwrapped(variables: Fields, origin: str) -> Fields:
    """The variables, with the format's arrays taken out of the structs that hold them.

    Such a struct's other fields are named as in `meas.note`. The arrays beside snapshots come
    first, and a struct with snapshots of its own is another measurement, which gives nothing.
    """
    if {*variables} >= _COMPLETE:
        return variables
    places = _places(variables, origin)
    homes = [
        place for place, fields in places.items() if "snapshots" in _format_fields(place, fields)
    ]
    if len(homes) > 1 and homes[0]:
        raise InputError(
            f"{origin} has snapshots in several structs: {listed([h[:-1] for h in homes])}. Save "
            "one of them, or join them into an array of structs with one capture in each."
        )
    home = homes[0] if homes else ""
    taken: dict[str, tuple[str, str]] = {}
    for place in dict.fromkeys([home, *(place for place in places if place not in homes)]):
        for name, key in _format_fields(place, places[place]).items():
            first, known = taken.setdefault(name, (place, key))
            # Beside snapshots an array is theirs, but the top level may be meant to replace it.
            rival = first != place and (first != home or not place)
            if rival and not _equal(places[first][known], places[place][key]):
                raise InputError(
                    f"{origin} has both {first}{known} and {place}{key}, and they differ. Keep one."
                )
    used = {place for place, _ in taken.values()} | {""} if homes else {*places}
    lifted = {key: places[place][key] for place, key in taken.values()}
    rest = {
        place + key: array
        for place, fields in places.items()
        for key, array in fields.items()
        if place in used
        and (place, key) not in taken.values()
        and not any(inner.startswith(f"{place}{key}.") for inner in used)
        and (place or taken.get(format_name(key) or "", ("",))[0] == "")
    }
    return rest | lifted


def _places(variables: Fields, origin: str) -> dict[str, Fields]:
    """The top level as "", and each struct's fields under its path, such as "run.meas."."""
    places, queue = {"": variables}, [""]
    for place in queue:
        for key, value in places[place].items():
            if isinstance(value, Struct) and len(places) <= _MAX_STRUCTS:
                queue.append(path := f"{place}{key}.")
                places[path] = {
                    name: _joined(path + name, parts, origin)
                    for name, parts in value.fields.items()
                }
    return places


def _format_fields(place: str, fields: Fields) -> dict[str, str]:
    """By the format's name, the field that has it. Settings such as `cfg.pilots = 4` do not."""
    found = {name: key for key in fields if (name := format_name(key))}
    found |= {key: key for key in found if key in fields}
    if not place:
        return {n: k for n, k in found.items() if n == k or not is_single(fields[k])}
    found = {name: key for name, key in found.items() if not is_setting(name, fields[key])}
    return {} if {*found} == {"pilots"} else found


def _equal(one: Array, other: Array) -> bool:
    if one.shape != other.shape or "V" in (one.dtype.kind, other.dtype.kind):
        return False
    return np.array_equal(one.whole(), other.whole(), equal_nan=True)


def _joined(path: str, parts: list[Array], origin: str) -> Array:
    """A field of an array of structs, with the elements along a new first axis."""
    if len(parts) == 1:
        return parts[0]
    if not parts or not (name := format_name(path)):
        return Unusable("a field of an array of structs")
    if unusable := [part for part in parts if part.dtype.kind == "V"]:
        return unusable[0]
    shape, (struct, _, field) = parts[0].shape, path.rpartition(".")
    for number, part in enumerate(parts, 1):
        if part.shape != shape:
            raise InputError(
                f"{origin}: {struct}({number}).{field} has the shape {part.shape}, but "
                f"{struct}(1).{field} has {shape}. Give every element the same shape."
            )
    check_size(path, (len(parts), *shape), origin)
    if name in (*MAY_VARY, "frequencies_hz") and all(_equal(parts[0], p) for p in parts[1:]):
        return parts[0]
    if name == "frequencies_hz":
        raise InputError(
            f"{origin}: {field} differs between the elements of {struct}. Save one set."
        )
    # MATLAB has no vectors: a position is (1, 3) or (3, 1).
    if name in ("truth_position_m", "truth_orientation_deg", "truth_velocity_m_s", *TIMES):
        shape = tuple(length for length in shape if length != 1)
    elif name != "truth_scatterers_m" and shape[:1] == (1,):
        shape = shape[1:]
    dtype = np.result_type(*{part.dtype for part in parts})
    return Deferred(
        (len(parts), *shape),
        dtype,
        lambda: np.stack([part.whole().reshape(shape) for part in parts], dtype=dtype),
    )
