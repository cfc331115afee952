"""Records to and from msgpack payloads. Decoding trusts nothing, and raises `Malformed`."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

import msgpack
import numpy as np
from numpy.typing import NDArray

from drivers import Truth
from estimator import Frame
from estimator.errors import EstimatorError
from testbed.results.capture import Capture
from testbed.store.recording.records import End, Event, Header, StoredFix

Body = dict[str, Any]
Plain = TypeVar("Plain", bound=Header | StoredFix | Event | End)

_BIG_INTEGER = 1  # msgpack extension type: seeds may be wider than its 64 bits
_MAX_ITEMS = 1 << 20  # msgpack allocates a list from its stated length
_COMPLEX = ("<c8", "<c16")
_REAL = ("<f8",)
_NUMBER = (int, float)


class Malformed(Exception):
    """A payload passed its checksum but does not follow the format."""


def pack(body: Body) -> bytes:
    return msgpack.packb(body, default=_plain, unicode_errors="backslashreplace")


def unpack(payload: bytes) -> Body:
    try:
        body = msgpack.unpackb(
            payload, ext_hook=_extension, max_array_len=_MAX_ITEMS, max_map_len=_MAX_ITEMS
        )
    except (ValueError, msgpack.UnpackException) as error:
        raise Malformed("it is not valid msgpack") from error
    if not isinstance(body, dict):
        raise Malformed("it is not a map")
    return body


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, int):
        return msgpack.ExtType(_BIG_INTEGER, str(value).encode())
    raise TypeError(f"a recording cannot hold a {type(value).__name__}")


def _extension(code: int, data: bytes) -> int | None:
    return int(data) if code == _BIG_INTEGER else None


def take(body: Body, key: str, *types: type) -> Any:
    """The value of `key`, which must have one of `types`; an absent key counts as nil."""
    value = body.get(key)
    if type(value) not in types:
        raise Malformed(f"its {key} is missing or of the wrong type")
    return value


def encode_fields(record: Header | StoredFix | Event | End) -> bytes:
    return pack({field.name: getattr(record, field.name) for field in fields(record)})


def decode_fields(kind: type[Plain], body: Body) -> Plain:
    """Each field must have the type that `kind` declares. An integer passes as a float."""
    values = {}
    for field in fields(kind):
        members = get_args(field.type) if isinstance(field.type, UnionType) else [field.type]
        types: list[Any] = [get_origin(each) or each for each in members]
        values[field.name] = take(body, field.name, *types, *[int] * (float in types))
    return kind(**values)


def _encode_array(array: NDArray[Any]) -> Body:
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return {"dtype": array.dtype.str, "shape": array.shape, "data": array.tobytes()}


def _decode_array(body: Body, key: str, axes: int, dtypes: tuple[str, ...]) -> NDArray[Any]:
    array = take(body, key, dict)
    dtype, shape = take(array, "dtype", str), take(array, "shape", list)
    data = take(array, "data", bytes)
    if (
        dtype not in dtypes
        or len(shape) != axes
        or not all(type(length) is int and length > 0 for length in shape)
        or math.prod(shape) * np.dtype(dtype).itemsize != len(data)
    ):
        raise Malformed(f"the type, shape and size of its {key} disagree")
    return np.frombuffer(data, dtype).reshape(shape)


def encode_frame(frame: Frame) -> tuple[str, bytes]:
    """The frame's id and payload. The id comes from the content, so no state is needed for it."""
    arrays = {field.name: _encode_array(getattr(frame, field.name)) for field in fields(frame)}
    frame_id = hashlib.sha256(pack(arrays)).hexdigest()[:32]
    return frame_id, pack({"id": frame_id, **arrays})


def decode_frame(body: Body) -> Frame:
    try:
        return Frame(
            _decode_array(body, "pilots", 2, _COMPLEX),
            _decode_array(body, "profiles", 3, _COMPLEX),
            _decode_array(body, "frequencies_hz", 1, _REAL),
        )
    except EstimatorError as error:
        raise Malformed(str(error)) from error


def _encode_truth(truth: Truth) -> Body:
    body = {field.name: getattr(truth, field.name) for field in fields(truth)}
    if truth.gains is not None:
        body["gains"] = [(gain.real, gain.imag) for gain in truth.gains]
    for key in "direction_deg", "velocity_m_s":
        if body[key] is None:
            del body[key]
    return body


def _numbers(values: object, length: int) -> Any:
    if not (
        isinstance(values, list)
        and len(values) == length
        and all(type(value) in _NUMBER for value in values)
    ):
        raise Malformed("its truth has the wrong shape")
    return tuple(values)


def _decode_truth(body: Body) -> Truth:
    position, orientation, scatterers, gains, velocity = (
        take(body, key, list, NoneType)
        for key in ("position_m", "orientation_deg", "scatterers_m", "gains", "velocity_m_s")
    )
    return Truth(
        None if position is None else _numbers(position, 3),
        None if orientation is None else _numbers(orientation, 2),
        None if scatterers is None else tuple(_numbers(point, 3) for point in scatterers),
        None if gains is None else tuple(complex(*_numbers(gain, 2)) for gain in gains),
        take(body, "noise_power", *_NUMBER, NoneType),
        _decode_direction(take(body, "direction_deg", list, NoneType)),
        None if velocity is None else _numbers(velocity, 3),
    )


def _decode_direction(angles: list[Any] | None) -> Any:
    if angles is not None and angles[1:] == [None]:
        return *_numbers(angles[:1], 1), None
    return None if angles is None else _numbers(angles, 2)


def check_snapshots(snapshots: NDArray[Any], frame: Frame) -> None:
    """Raise `Malformed` unless these snapshots can be stored with this frame."""
    expected = (frame.slots, len(frame.frequencies_hz))
    if snapshots.ndim != 3 or snapshots.shape[:2] != expected or snapshots.size == 0:
        raise Malformed(
            f"its snapshots have the shape {snapshots.shape}, "
            f"but its frame has {expected[0]} slots and {expected[1]} subcarriers"
        )
    if snapshots.dtype.newbyteorder("<").str not in (*_COMPLEX, *_REAL):
        raise Malformed(f"its snapshots are {snapshots.dtype}, not complex64, complex128 or dBm")


def check_times(slot_times_s: NDArray[Any] | None, sweep_s: float, frame: Frame) -> None:
    """Raise `Malformed` unless these times can be those of this frame's slots."""
    if slot_times_s is not None and (
        np.shape(slot_times_s) != (frame.slots,) or not np.isfinite(slot_times_s).all()
    ):
        raise Malformed(f"its slot_times_s are not {frame.slots} finite numbers, one for each slot")
    if not 0 <= sweep_s < math.inf:
        raise Malformed("its sweep_s is negative or not finite")


def array_name(capture: Capture) -> str:
    """What its samples are called, in a recording and in the exchange format."""
    return "power_dbm" if capture.is_power else "snapshots"


def encode_capture(capture: Capture, frame_id: str) -> bytes:
    times: Body = {}
    if capture.slot_times_s is not None:
        times["slot_times_s"] = _encode_array(np.asarray(capture.slot_times_s, np.float64))
    if capture.sweep_s:
        times["sweep_s"] = capture.sweep_s
    return pack(
        {
            "index": capture.index,
            "frame": frame_id,
            "started_s": capture.started_s,
            "ended_s": capture.ended_s,
            "flags": capture.flags,
            "truth": None if capture.truth is None else _encode_truth(capture.truth),
            array_name(capture): _encode_array(capture.snapshots),
            **times,
        }
    )


def decode_capture(body: Body, frame: Frame) -> Capture:
    key, dtypes = ("power_dbm", _REAL) if "power_dbm" in body else ("snapshots", _COMPLEX)
    snapshots = _decode_array(body, key, 3, dtypes)
    check_snapshots(snapshots, frame)
    flags, truth = take(body, "flags", list), take(body, "truth", dict, NoneType)
    if not all(isinstance(flag, str) for flag in flags):
        raise Malformed("its flags are not all text")
    times_s, sweep_s = None, take(body, "sweep_s", *_NUMBER, NoneType) or 0.0
    if body.get("slot_times_s") is not None:
        times_s = _decode_array(body, "slot_times_s", 1, _REAL).copy()
    check_times(times_s, sweep_s, frame)
    return Capture(
        index=take(body, "index", int),
        frame=frame,
        snapshots=snapshots.copy(),  # writable and aligned, like a capture from a bench
        started_s=take(body, "started_s", *_NUMBER, NoneType),
        ended_s=take(body, "ended_s", *_NUMBER, NoneType),
        flags=tuple(flags),
        truth=None if truth is None else _decode_truth(truth),
        slot_times_s=times_s,
        sweep_s=sweep_s,
    )
