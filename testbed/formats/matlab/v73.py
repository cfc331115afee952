"""MATLAB's v7.3 files: HDF5, with the axes reversed and complex numbers as pairs.

HDF5 can point into other files, and name filters that are loaded as plug-ins. Neither is followed.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from testbed.formats.arrays import Array, Deferred, Held, Unusable, check_size, decoding, dense
from testbed.formats.matlab.structs import Struct
from testbed.formats.names import format_name

# Read at a time: 64 MiB of complex values.
_BLOCK_VALUES = 1 << 22
_MAX_COMPRESSION = 1100  # deflate ends at 1032
_BUILT_IN = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_OTHERS = {"cell": "a cell array", "struct": "a struct", "char": "text"}
_NUMERIC = "double", "single", "int", "uint", "logical"
_ELSEWHERE = "a link to other data, which is never followed"
_reading = partial(decoding, errors=(RuntimeError,))


@contextmanager
def open_v73(path: Path, file: BinaryIO) -> Iterator[dict[str, Array]]:
    """The variables of an open file. Their values are read when they are asked for."""
    with _reading(path):
        root = h5py.File(file, "r")
    with root:
        with _reading(path):
            variables = _members(path, root)
        yield variables


def _local_member(group: Any, name: str) -> Any:
    """A group's member, or None unless its values lie in this file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    return _inside(group[name])


def _inside(item: Any) -> Any:
    return None if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else item


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "double")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _members(path: Path, group: Any) -> dict[str, Array]:
    names = (name for name in group if not name.startswith("#"))
    return {name: _array(path, _local_member(group, name), name) for name in names}


def _fields(path: Path, group: Any) -> dict[str, list[Array]]:
    """In an array of structs, each field is an array of references, without a class of its own."""
    fields: dict[str, list[Array]] = {}
    with _reading(path):
        for name in group:
            item = _local_member(group, name)
            if (
                not isinstance(item, h5py.Dataset)
                or h5py.check_ref_dtype(item.dtype) is not h5py.Reference
                or "MATLAB_class" in item.attrs
            ):
                fields[name] = [_array(path, item, name)]
            elif not format_name(name):
                fields[name] = []
            elif isinstance(references := _stored(path, item, name), _Dataset):
                items = (_inside(group[each]) for each in references.whole().ravel(order="F"))
                fields[name] = [_array(path, each, name) for each in items]
            else:
                fields[name] = [references]
    return fields


def _array(path: Path, item: Any, name: str) -> Array:
    if item is None:
        return Unusable(_ELSEWHERE)
    if isinstance(item, h5py.Group) and _class(item) == "struct":
        return Struct(partial(_fields, path, item))
    if not (kind := _class(item)).startswith(_NUMERIC):
        return Unusable(_OTHERS.get(kind, "an object"))
    if isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs:
        return _sparse(path, item, name)
    if not isinstance(item, h5py.Dataset):
        return Unusable("a struct")
    return _stored(path, item, name)


def _stored(path: Path, item: Any, name: str) -> Array:
    filters = item.id.get_create_plist()
    if any(filters.get_filter(k)[0] not in _BUILT_IN for k in range(filters.get_nfilters())):
        return Unusable("data under a compression that MATLAB does not use")
    if item.nbytes > _MAX_COMPRESSION * item.id.get_storage_size() + _BLOCK_VALUES:
        return Unusable("a shape without its values")
    array = _Dataset(path, name, item)
    if item.attrs.get("MATLAB_empty", 0) and item.size <= 32:  # it holds its own shape
        shape = tuple(map(int, array.whole().ravel()))
        return Held(np.empty(shape if 0 in shape else 0))
    return array


def _sparse(path: Path, group: Any, name: str) -> Array:
    parts = {
        key: _array(path, _local_member(group, key), key)
        for key in ("data", "ir", "jc")
        if key in group
    }
    if any(not isinstance(part, _Dataset) for part in parts.values()):
        return Unusable(_ELSEWHERE)
    shape = int(group.attrs["MATLAB_sparse"]), math.prod(parts["jc"].shape) - 1

    def load() -> NDArray[Any]:
        check_size(name, shape, str(path))
        with _reading(path):
            if "data" not in parts:
                return np.zeros(shape)
            return dense(shape, *(part.whole().ravel() for part in parts.values()))

    return Deferred(shape, parts.get("data", parts["jc"]).dtype, load)


class _Dataset:
    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        self._path, self._name, self._dataset = path, name, dataset
        self.shape: tuple[int, ...] = dataset.shape[::-1]
        self._paired = dataset.dtype.names == ("real", "imag")
        self.dtype: np.dtype[Any] = dataset.dtype
        if self._paired:
            self.dtype = np.promote_types(dataset.dtype["real"], np.complex64)

    def whole(self) -> NDArray[Any]:
        return self._read(Ellipsis, self.shape)

    def rows(self) -> Iterator[NDArray[Any]]:
        batch = max(1, _BLOCK_VALUES // max(1, math.prod(self.shape[1:])))
        for first in range(0, self.shape[0], batch):
            yield from self._read(np.s_[..., first : first + batch], self.shape[1:])

    def _read(self, part: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        check_size(self._name, shape, str(self._path))
        with _reading(self._path):
            stored = self._dataset[part]
            if not self._paired:
                return stored.T
            values = stored["real"].astype(self.dtype)
            values.imag = stored["imag"]
            return values.T
