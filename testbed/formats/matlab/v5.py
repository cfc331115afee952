"""MATLAB's level 5 files, as -v6 and -v7 save them.

`scipy.io.loadmat` is not used: one wrong byte in the type of an array's values ends the process
with a segmentation fault (SciPy 1.17), and `whosmat` does not show the sizes of a struct's fields,
so they could not be refused before they are allocated.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.formats.arrays import (
    MAX_WHOLE_VALUES,
    Array,
    Deferred,
    Unusable,
    check_size,
    decoding,
    dense,
)
from testbed.formats.matlab.structs import Struct
from testbed.formats.names import format_name

_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _OPAQUE = 2, 5, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_STORED = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4"), 1))
_STORED |= {9: "f8", 12: "i8", 13: "u8"}
_NUMERIC = dict(enumerate(("f8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 5))
_OTHERS = {1: "a cell array", 4: "text"}
# Ample for a variable's flags, shape and name, which come before its values.
_HEAD_BYTES = 4096
_MAX_BYTES = 16 * MAX_WHOLE_VALUES + _HEAD_BYTES

# Gives a variable's bytes: at least so many, or with None all of them.
Content = Callable[[int | None], memoryview]


def read_v5(path: Path, file: BinaryIO, endian: str) -> dict[str, Array]:
    """The variables of an open file. Their values are read when they are asked for."""
    reader = _Reader(path, file, endian)
    with reader.reading():
        return {name: reader.array(name, content) for name, content in reader.variables()}


class _Variable:
    """A variable's class, shape and name, with its further elements still to come."""

    def __init__(self, data: memoryview, endian: str) -> None:
        self._data, self._endian, self._at = data, endian, 0
        flags = int(self.numbers()[0]) if len(data) else 0
        self.kind, self.is_complex = flags & 0xFF, bool(flags & _COMPLEX)
        self._logical = bool(flags & _LOGICAL)
        sized = self.kind not in (0, _OPAQUE)
        self.shape = tuple(map(int, self.numbers())) if sized else ()
        self.name = bytes(self.element()[1]).decode("latin-1") if self.kind else ""
        if min(self.shape, default=0) < 0:
            raise ValueError("a negative length")

    def element(self) -> tuple[int, memoryview]:
        kind, size = struct.unpack_from(self._endian + "II", self._data, self._at)
        start, step = self._at + 8, 8 + size + -size % 8
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, self._at + 4, 8
        if start + size > len(self._data):
            raise ValueError("a variable ends early")
        self._at += step
        return kind, self._data[start : start + size]

    def numbers(self) -> NDArray[Any]:
        kind, data = self.element()
        return np.frombuffer(data, self._endian + _STORED[kind])

    @property
    def dtype(self) -> np.dtype[Any]:
        real = np.dtype(_NUMERIC[self.kind])
        return np.promote_types(real, np.complex64) if self.is_complex else real

    def values(self) -> NDArray[Any]:
        indices = (self.numbers(), self.numbers()) if self.kind == _SPARSE else None
        if indices and self._logical:  # MATLAB labels these values with the wrong type
            return dense(self.shape, np.ones(len(indices[0])), *indices)
        # MATLAB stores whole numbers in the smallest type that holds them.
        values = self.numbers().astype(self.dtype)
        if self.is_complex:
            values.imag = self.numbers().reshape(values.shape)
        if indices:
            return dense(self.shape, values, *indices)
        return values.reshape(self.shape, order="F")


class _Reader:
    def __init__(self, path: Path, file: BinaryIO, endian: str) -> None:
        self._path, self._file, self._endian = path, file, endian
        self.reading = partial(decoding, path, (struct.error, zlib.error))

    def variables(self) -> Iterator[tuple[str, Content]]:
        at, end = 128, self._file.seek(0, os.SEEK_END)
        while at < end:
            self._file.seek(at)
            kind, size = struct.unpack(self._endian + "II", self._file.read(8))
            if kind not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
                raise ValueError("a variable is cut off or damaged")
            content = partial(self._content, at + 8, size, kind == _COMPRESSED)
            if name := _Variable(content(_HEAD_BYTES), self._endian).name:
                yield name, content
            at += 8 + size

    def array(self, name: str, content: Content) -> Array:
        head = _Variable(content(_HEAD_BYTES), self._endian)
        if head.kind == _STRUCT:
            return Struct(partial(self.fields, content))
        if head.kind not in _NUMERIC:
            return Unusable(_OTHERS.get(head.kind, "an object"))

        def load() -> NDArray[Any]:
            check_size(name, head.shape, str(self._path))
            with self.reading():
                return _Variable(content(None), self._endian).values()

        return Deferred(head.shape, head.dtype, load)

    def fields(self, content: Content) -> dict[str, list[Array]]:
        with self.reading():
            variable = _Variable(content(None), self._endian)
            width, text = int(variable.numbers()[0]), bytes(variable.element()[1])
            starts = range(0, len(text), width or 1)
            names = [text[at : at + width].split(b"\0")[0].decode("latin-1") for at in starts]
            fields: dict[str, list[Array]] = {name: [] for name in names}
            count = math.prod(variable.shape)
            # Of an array of structs, only the format's arrays are of use.
            wanted = {name for name in names if count == 1 or format_name(name)}
            for _ in range(count if wanted else 0):
                for name in names:
                    data = variable.element()[1]
                    if name in wanted:
                        fields[name].append(self.array(name, partial(_in_memory, data)))
            return fields

    def _content(self, start: int, size: int, compressed: bool, most: int | None) -> memoryview:
        self._file.seek(start)
        if most is None and size > _MAX_BYTES:
            raise self._too_large()
        data = self._file.read(size if most is None else min(size, 4 * most))
        if not compressed:
            return memoryview(data)
        if most is not None:
            return memoryview(zlib.decompressobj().decompress(data, most))[8:]
        _, stated = struct.unpack(self._endian + "II", zlib.decompressobj().decompress(data, 8))
        if stated > _MAX_BYTES:
            raise self._too_large()
        inflater = zlib.decompressobj()
        data = inflater.decompress(data, stated + 16)
        if not inflater.eof:
            raise ValueError("a variable's checksum is missing")
        return memoryview(data)[8:]

    def _too_large(self) -> InputError:
        return InputError(
            f"{self._path} has a variable over the limit of {_MAX_BYTES:,} bytes. "
            "Save it with save(..., '-v7.3')."
        )


def _in_memory(data: memoryview, _: int | None) -> memoryview:
    return data
