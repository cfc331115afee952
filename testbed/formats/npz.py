"""Streaming the arrays of .npz and .npy files. `numpy.load` would read each one whole."""

import lzma
import math
import os
import tempfile
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.formats.arrays import Array, Unusable, decoding
from testbed.text.encodings import opening

# Transposed at a time, which bounds the memory for an array in Fortran order.
_BLOCK_BYTES = 1 << 22
_MAX_HEADER_BYTES = 10_000  # NumPy's own limit, which it applies only after reading
_MOST_NPY_BYTES = 1 << 30  # 16,384 complex profiles of 64 x 64 elements
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    tokenize.TokenError,
    EOFError,
    RuntimeError,  # encrypted, or an unknown compression
    SyntaxError,
)


@contextmanager
def open_npz(
    path: Path, scratch: Path, is_wanted: Callable[[str], object]
) -> Iterator[dict[str, Array]]:
    """The arrays in `path`. Fortran-ordered ones are rearranged in folder `scratch`."""
    try:
        with opening(path):
            archive = zipfile.ZipFile(path)
    except (*_UNREADABLE, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not an .npz file, or is cut off. Save the arrays with numpy.savez, or "
            "name a .mat file, a folder of sweeps or a SigMF recording."
        ) from error

    def member(info: zipfile.ZipInfo) -> Array:
        what = f"{path}: {info.filename}"
        # This compares the two copies of its name: a damaged one would pass for an extra array.
        with decoding(what, _UNREADABLE):
            archive.open(info).close()
        if not is_wanted(info.filename.removesuffix(".npy")):
            return Unusable("other data")
        return _Npy(what, partial(archive.open, info), info.file_size, scratch)

    with archive:
        yield {info.filename.removesuffix(".npy"): member(info) for info in archive.infolist()}


def open_npy(path: Path, scratch: Path) -> Array:
    """The one array of an .npy file."""
    with opening(path), path.open("rb") as file:
        if (size := file.seek(0, os.SEEK_END)) > _MOST_NPY_BYTES:
            raise InputError(f"{path} is over the limit of 1 GiB; is it the right file?")
    return _Npy(str(path), lambda: path.open("rb"), size, scratch)


def write_member(
    archive: zipfile.ZipFile,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    parts: Iterable[NDArray[Any]],
) -> None:
    """Add an array from `parts` that follow each other along its first axis."""
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
        npy.write_array_header_1_0(file, header)
        for part in parts:
            file.write(part.astype(dtype, copy=False).tobytes())


class _Npy:
    """An array in NumPy's format, in a file or an archive's member of `size` bytes."""

    def __init__(self, what: str, open_: Callable[[], IO[bytes]], size: int, scratch: Path) -> None:
        self._what, self._open, self._scratch = what, open_, scratch
        with decoding(what, _UNREADABLE), open_() as file:
            self.shape, self._fortran, self.dtype = _read_header(file)
            self._start = file.tell()
            stated = math.prod(self.shape) * self.dtype.itemsize
            if not self.dtype.hasobject and (
                min(self.shape, default=0) < 0 or self._start + stated != size
            ):
                raise ValueError(f"its size does not fit its shape {self.shape}")

    def whole(self) -> NDArray[Any]:
        (values,) = self._blocks(math.prod(self.shape))
        return values.reshape(self.shape, order="F" if self._fortran else "C")

    def rows(self) -> Iterator[NDArray[Any]]:
        shape = self.shape[1:]
        size = math.prod(shape)
        if size == 0:
            return (np.empty(shape, self.dtype) for _ in range(self.shape[0]))
        if self._fortran:
            return (row.reshape(shape, order="F") for row in self._gathered_rows(size))
        return (row.reshape(shape) for row in self._blocks(size))

    def _blocks(self, size: int) -> Iterator[NDArray[Any]]:
        """The values in the file's order, `size` at a time; the last block may be shorter."""
        with decoding(self._what, _UNREADABLE), self._open() as file:
            file.read(self._start)
            total = math.prod(self.shape)
            for done in range(0, total, size):
                count = min(size, total - done)
                yield np.frombuffer(file.read(count * self.dtype.itemsize), self.dtype, count)

    def _gathered_rows(self, size: int) -> Iterator[NDArray[Any]]:
        """Rows of a Fortran-ordered array, each of which is spread over the whole member.

        The member is a (size, rows) matrix. It is transposed through a scratch file, one strip
        at a time, so that a batch of rows then takes one read from each strip.
        """
        rows, itemsize = self.shape[0], self.dtype.itemsize
        width = max(1, _BLOCK_BYTES // (rows * itemsize))
        batch = max(1, _BLOCK_BYTES // (size * itemsize))
        with tempfile.TemporaryFile(dir=self._scratch) as spool:
            for strip in self._blocks(width * rows):
                spool.write(strip.reshape(-1, rows).T.tobytes())
            for first in range(0, rows, batch):
                gathered = np.empty((min(batch, rows - first), size), self.dtype)
                for left in range(0, size, width):
                    part = gathered[:, left : left + width]
                    spool.seek((left * rows + first * part.shape[1]) * itemsize)
                    part[:] = np.frombuffer(spool.read(part.nbytes), self.dtype).reshape(part.shape)
                yield from gathered


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    start = file.tell()
    if int.from_bytes(file.read(2 if major == 1 else 4), "little") > _MAX_HEADER_BYTES:
        raise ValueError("its header is too long")
    file.seek(start)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy remarks on files from Python 2
        return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
