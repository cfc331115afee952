"""The messages of docs/reference/remote-protocol.md: msgpack maps, with little-endian arrays."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from types import NoneType
from typing import Any

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.bench import Truth

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 26
# Characters of an error's message that are passed on: about a screenful.
MAX_TEXT = 2000
COMPLEX, REAL = "<c16", "<f8"
# The key and the type of what `measure` gives, by whether the bench measures power alone.
READINGS = {False: ("samples", COMPLEX), True: ("power_dbm", REAL)}

# A byte of msgpack can stand for a list of 56, so bytes alone do not bound the memory.
_MAX_ITEMS = 1024
_MAX_CONTAINERS = 4096

Message = dict[str, Any]


class Malformed(Exception):
    """A message breaks the protocol; the text says how."""


@dataclass(frozen=True)
class Sizes:
    """What both ends must agree on, besides the frequencies."""

    rows: int
    columns: int
    bs_antennas: int
    ms_antennas: int


def pack(message: Mapping[str, Any]) -> bytes:
    raw = msgpack.packb(message, default=_plain, unicode_errors="replace")
    if len(raw) > MAX_MESSAGE_BYTES:
        raise Malformed(f"it has {len(raw):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")
    return raw


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    raise Malformed(f"msgpack cannot hold {value!r:.40}")


def unpack(raw: bytes) -> Message:
    containers = 0

    def count(container: object) -> object:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise ValueError
        return container

    try:
        message = msgpack.unpackb(
            raw,
            list_hook=count,
            object_hook=count,
            max_array_len=_MAX_ITEMS,
            max_map_len=_MAX_ITEMS,
            max_ext_len=0,
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Malformed("it is not one msgpack value within the limits") from error
    if not isinstance(message, dict):
        raise Malformed("it is not a map")
    return message


def field(message: Message, key: str, *kinds: type) -> Any:
    """The value under `key`, of exactly one of these types. A missing one counts as nil."""
    value = message.get(key)
    if type(value) not in kinds:
        raise Malformed(f'"{key}" is missing or has the wrong type')
    return value


def whole(message: Message, key: str) -> int:
    if (value := field(message, key, int)) < 0:
        raise Malformed(f'"{key}" is negative')
    return value


def seconds(message: Message, key: str) -> float:
    if not 0 < (value := field(message, key, int, float)) <= 86_400:
        raise Malformed(f'"{key}" must be above 0 and at most 86400')
    return value


def times(message: Message) -> tuple[float | None, float]:
    """The "time_s" and "sweep_s" of a `measure`'s reply, which may lack both."""
    time_s, sweep_s = (field(message, key, int, float, NoneType) for key in ("time_s", "sweep_s"))
    if not (math.isfinite(time_s or 0) and 0 <= (sweep_s or 0) < math.inf):
        raise Malformed('"time_s" or "sweep_s" is not finite, or "sweep_s" is negative')
    return time_s, sweep_s or 0.0


def quantity(is_power: bool) -> str:
    """The value of "measures"."""
    return "power" if is_power else "snapshots"


def measures(message: Message) -> str:
    """What an `open` asks for, or what its reply offers."""
    return str(field(message, "measures", str, NoneType) or "snapshots")


def to_bytes(values: ArrayLike, name: str, shape: tuple[int, ...], dtype: str = COMPLEX) -> bytes:
    array = np.asarray(values, dtype)
    if array.shape != shape:
        raise Malformed(f'"{name}" has the shape {array.shape}, not {shape}')
    return array.tobytes()


def array(
    message: Message, key: str, shape: tuple[int, ...], dtype: str = COMPLEX, finite: bool = True
) -> NDArray[Any]:
    """The array under `key`, as a writable copy in this machine's byte order."""
    raw, kind = field(message, key, bytes), np.dtype(dtype)
    if len(raw) != (size := math.prod(shape) * kind.itemsize):
        raise Malformed(f'"{key}" has {len(raw):,} bytes, and the shape {shape} needs {size:,}')
    values = np.frombuffer(raw, kind).reshape(shape).astype(kind.newbyteorder("="))
    if finite and not np.isfinite(values).all():
        raise Malformed(f'"{key}" holds NaN or infinity')
    return values


def encode_truth(truth: Truth | None) -> Message | None:
    if truth is None:
        return None
    gains = None if truth.gains is None else [complex(gain) for gain in truth.gains]
    body = asdict(truth) | {"gains": gains}
    del body["direction_deg"]  # which only imported data have
    if truth.velocity_m_s is None:
        del body["velocity_m_s"]
    return body


def decode_truth(body: Message | None) -> Truth | None:
    if body is None:
        return None

    def numbers(values: object, length: int) -> Any:
        if not isinstance(values, list) or len(values) != length:
            raise Malformed(f'"truth" lacks a list of {length} numbers')
        if not all(type(each) in (int, float) and math.isfinite(each) for each in values):
            raise Malformed('"truth" holds something other than finite numbers')
        return tuple(map(float, values))

    known: Message = {"noise_power": field(body, "noise_power", int, float, NoneType)}
    for key, length in (("position_m", 3), ("orientation_deg", 2), ("velocity_m_s", 3)):
        if body.get(key) is not None:
            known[key] = numbers(body[key], length)
    if (points := field(body, "scatterers_m", list, NoneType)) is not None:
        known["scatterers_m"] = tuple(numbers(point, 3) for point in points)
    if (gains := field(body, "gains", list, NoneType)) is not None:
        known["gains"] = tuple(complex(*numbers(gain, 2)) for gain in gains)
    return Truth(**known)
