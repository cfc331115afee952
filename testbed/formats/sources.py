"""Opening a file of arrays, whichever format it has."""

import importlib
import mmap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from testbed.errors import InputError
from testbed.formats.arrays import Array, Held, Unusable, check_size, decoding
from testbed.formats.matlab.structs import unwrapped
from testbed.formats.matlab.v5 import read_v5
from testbed.formats.names import format_name, is_known
from testbed.formats.npz import open_npz
from testbed.text.encodings import opening

_HDF5 = b"\x89HDF\r\n\x1a\n"

_MAX_READS = 1_000_000  # a few for each variable


def holds_arrays(path: Path) -> bool:
    return path.suffix.lower() in (".npz", ".mat")


@contextmanager
def open_arrays(
    path: Path, scratch: Path, is_wanted: Callable[[str], object] = is_known
) -> Iterator[dict[str, Array]]:
    """Every array of an .npz or .mat file, by name. `scratch` is a folder for temporary files.

    One whose name does not pass `is_wanted` may come as `Unusable`.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Name an .npz or a .mat file.")
    is_mat = path.suffix.lower() == ".mat"
    with _open_mat(path) if is_mat else open_npz(path, scratch, is_wanted) as arrays:
        yield arrays


@contextmanager
def _open_mat(path: Path) -> Iterator[dict[str, Array]]:
    """Every variable, with the exchange format's arrays taken out of their structs."""
    with opening(path):
        file = path.open("rb")
    with file:
        head = file.read(520)
        if head[512:] == _HDF5:
            try:
                importlib.import_module("h5py")
            except ImportError as error:
                raise InputError(
                    f"{path} is a MATLAB v7.3 file, which needs h5py. Install it with "
                    "pip install '.[matlab]', or save the file with save(..., '-v7')."
                ) from error
            from testbed.formats.matlab.v73 import open_v73

            with open_v73(path, file) as variables:
                yield unwrapped(variables, str(path))
        elif head[124:128] in (b"\0\1IM", b"\1\0MI"):
            variables = read_v5(path, file, "<" if head[126:128] == b"IM" else ">")
            yield unwrapped(variables, str(path))
        elif 0 in head[:4]:  # version 4 has no signature, but starts with a small 32-bit number
            yield read_v4(path, file)
        elif head.startswith(b"# Created by Octave"):
            raise InputError(
                f"{path} is in Octave's own text format. Save it with save('-v7', ...)."
            )
        else:
            raise InputError(
                f"{path} is not a MATLAB v4 to v7.3 file, or is cut off. In MATLAB or Octave, "
                "save it with save(..., '-v7')."
            )


class _Mapped(mmap.mmap):
    """A file that never allocates beyond its size, and ends a walk that goes round in a circle."""

    reads = 0

    def read(self, n: Any = None) -> bytes:
        self.reads += 1
        if self.reads > _MAX_READS:
            raise ValueError("its variables have no end")
        return super().read(n)


def read_v4(path: Path, file: BinaryIO) -> dict[str, Array]:
    """The exchange format's matrices. SciPy reads version 4 in plain Python, which is safe."""
    from scipy import io, sparse  # slow to load

    found: dict[str, Array] = {}
    with (
        decoding(f"{path} is no MATLAB file, or", (UserWarning, io.matlab.MatReadError)),
        _Mapped(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", UserWarning)  # of numbers in VAX or Cray format
        warnings.simplefilter("ignore", RuntimeWarning)  # NaN in the values is reported later
        for name, shape, kind in io.whosmat(data):
            if name in found:
                raise ValueError(f"{name[:40]!r} comes twice")
            found[name] = Unusable("text" if kind == "char" else "other data")
            if kind != "char" and format_name(name):
                check_size(name, tuple(map(int, shape)), str(path))
                values = io.loadmat(data, variable_names=[name])[name]
                values = values.toarray() if sparse.issparse(values) else values
                found[name] = Held(np.asarray(values))
    return found
