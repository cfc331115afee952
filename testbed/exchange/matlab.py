"""The arrays of a MATLAB file, of either kind."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.errors import InputError
from testbed.exchange.arrays import Array
from testbed.exchange.matlab_v5 import read_v5

_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_mat(path: Path) -> Iterator[dict[str, Array]]:
    """Every variable, or the fields of the one struct that holds the exchange format's arrays."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the name and the permissions."
        ) from error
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
            from testbed.exchange.matlab_v73 import open_v73

            with open_v73(path, file) as variables:
                yield variables
        elif head[124:128] in (b"\0\1IM", b"\1\0MI"):
            yield read_v5(path, file, "<" if head[126:128] == b"IM" else ">")
        else:
            raise InputError(
                f"{path} is not a MATLAB v5 to v7.3 file, or is cut off. In MATLAB or Octave, "
                "save it with save(..., '-v7')."
            )
