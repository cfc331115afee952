"""MATLAB's version 4 files: matrices only. SciPy reads these in plain Python, which is safe."""

import mmap
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import io, sparse

from testbed.formats.arrays import Array, Held, Unusable, check_size, decoding
from testbed.formats.names import format_name

_MAX_READS = 1_000_000  # a few for each variable


class _Mapped(mmap.mmap):
    """A file that never allocates beyond its size, and ends a walk that goes round in a circle."""

    reads = 0

    def read(self, n: Any = None) -> bytes:
        self.reads += 1
        if self.reads > _MAX_READS:
            raise ValueError("its variables have no end")
        return super().read(n)


def read_v4(path: Path, file: BinaryIO) -> dict[str, Array]:
    """The variables of an open file. Only those that the exchange format has are loaded."""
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
