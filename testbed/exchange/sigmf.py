"""SigMF recordings: metadata in JSON beside interleaved samples, loose or in an archive.

The samples are those of the file that the user names, or of the one with the same name. A path
in the metadata is never opened, and nothing in an archive is unpacked under its own name.
"""

import json
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from testbed.errors import InputError
from testbed.exchange.hints import Notify
from testbed.text import decode_text, read_text

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_MAX_META_BYTES = 1 << 26
_DATATYPE = re.compile(r"c(?:(f32|f64|[iu]16|[iu]32)_([lb])e|([iu]8)(?:_[lb]e)?)")
_UNREADABLE = (
    OSError,
    EOFError,
    RuntimeError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)

_Count = Annotated[int, Field(ge=0, lt=1 << 63)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = None
    num_channels: Annotated[int, Field(ge=1, le=4097)] = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0


class _Segment(_Core):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None


class _Metadata(BaseModel):
    general: _Global = Field(alias="global")
    captures: list[_Segment] = []


@dataclass
class Stretch:
    """Samples without a break, (items, channels) at a full scale of 1, read as they are sliced.

    Attributes:
        clock: the receiver's count at the first of them, if the metadata has it.
        first: the index of that one in the recording.
    """

    file: IO[bytes]
    offset: int
    count: int
    channels: int
    dtype: np.dtype[Any]
    first: int
    clock: int | None

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> NDArray[np.complex64]:
        start, stop, _ = part.indices(self.count)
        size = 2 * self.channels * self.dtype.itemsize
        self.file.seek(self.offset + start * size)
        stored = np.frombuffer(self.file.read(max(stop - start, 0) * size), self.dtype)
        with np.errstate(all="ignore"):
            values = stored.astype(np.float32)
        if self.dtype.kind != "f":
            values = values / 2 ** (8 * self.dtype.itemsize - 1) - (self.dtype.kind == "u")
        return values.view(np.complex64).reshape(-1, self.channels)


@dataclass(frozen=True)
class Iq:
    """A recording's samples, and what its metadata says of the radio."""

    stretches: list[Stretch]
    channels: int
    sample_rate_hz: float | None
    centres_hz: set[float]


def is_sigmf(path: Path) -> bool:
    """Whether this is an archive, a recording's metadata, its samples or their common name."""
    named = path.name.lower().endswith((_META, _DATA, ".sigmf-collection", *_ARCHIVES))
    return named or (not path.is_dir() and os.path.isfile(pair(path)[0]))  # noqa: PTH113


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and the samples of a loose recording."""
    if not os.path.lexists(path):
        if path.suffix.lower() not in (_META, _DATA):
            return Path(f"{path}{_META}"), Path(f"{path}{_DATA}")
    elif not path.name:
        return path, path
    case = str.upper if path.suffix.isupper() else str.lower
    if path.suffix.lower() == _META:
        return path, path.with_suffix(case(_DATA))
    return path.with_suffix(case(_META)), path


@contextmanager
def open_sigmf(path: Path, scratch: Path, notify: Notify) -> Iterator[Iq]:
    """A recording. An archive's samples are unpacked to a temporary file in folder `scratch`."""
    if path.suffix.lower() == ".sigmf-collection":
        raise InputError(
            f"{path} names other files, which are never opened. Name one recording, with its "
            "channels interleaved (core:num_channels)."
        )
    with ExitStack() as stack:
        file: IO[bytes]
        if path.name.lower().endswith(_ARCHIVES):
            file = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            text = _unpack(path, file, scratch, notify)
        else:
            meta, data = pair(path)
            text = read_text(meta, _MAX_META_BYTES)
            try:
                file = stack.enter_context(data.open("rb"))
            except OSError as error:
                raise InputError(
                    f"Cannot read {data}: {error.strerror}. A file that the metadata names is "
                    "never opened: give the samples this name."
                ) from error
        yield _described(path, _metadata(path, text), file, notify)


def _metadata(path: Path, text: str) -> _Metadata:
    try:
        return _Metadata.model_validate(json.loads(text))
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path}: in the metadata, {'.'.join(map(str, fault['loc'])) or 'the top level'}: "
            f"{fault['msg']}. Correct it."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the metadata is not JSON ({error}). Correct it.") from error


def _described(path: Path, metadata: _Metadata, file: IO[bytes], notify: Notify) -> Iq:
    general = metadata.general
    if not (found := _DATATYPE.fullmatch(general.datatype.strip().lower())):
        raise InputError(
            f"{path}: core:datatype is {general.datatype[:20]!r}. It must be a complex type with "
            "its byte order, such as cf32_le, ci16_le or ci8."
        )
    kind = found[1] or found[3]
    dtype = np.dtype(f"{'>' if found[2] == 'b' else '<'}{kind[0]}{int(kind[1:]) // 8}")
    size = 2 * general.num_channels * dtype.itemsize
    end = file.seek(0, os.SEEK_END) - general.trailing_bytes
    segments = sorted(metadata.captures, key=lambda each: each.sample_start) or [_Segment()]
    stretches: list[Stretch] = []
    headers = 0
    for segment in segments:
        headers += segment.header_bytes
        start = max(segment.sample_start - general.offset, 0)
        clock = segment.global_index
        if not stretches:
            start, clock = 0, None if clock is None else clock - start
        elif last := stretches[-1:]:
            expected = None if last[0].clock is None else last[0].clock + start - last[0].first
            clock = expected if clock is None else clock
            if clock == expected and not segment.header_bytes:
                continue
            last[0].count = min(last[0].count, start - last[0].first)
        offset = headers + start * size
        count = max(end - offset, 0) // size
        stretches.append(Stretch(file, offset, count, general.num_channels, dtype, start, clock))
    if (end - headers) % size or end < stretches[-1].offset:
        notify(f"{path}: the samples are cut off. Those before the cut are used.")
    centres_hz = {each.frequency for each in segments if each.frequency}
    return Iq(stretches, general.num_channels, general.sample_rate, centres_hz)


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The name, size and content of each plain file in an archive."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            for info in archive.infolist():
                with archive.open(info) as file:
                    yield info.filename, info.file_size, file
        return
    with tarfile.open(path, "r|*") as tar:
        for member in tar:
            if member.isfile() and (content := tar.extractfile(member)):
                yield member.name, member.size, content


def _unpack(path: Path, samples: IO[bytes], scratch: Path, notify: Notify) -> str:
    """Copy an archive's samples to `samples`, and return its metadata."""
    found: list[str] = []
    text = None
    try:
        for name, size, content in _members(path):
            suffix = Path(name).suffix.lower()
            if suffix not in (_META, _DATA) or Path(name).name.startswith("._"):
                continue
            if suffix in found:
                raise InputError(f"{path} holds several recordings. Unpack it, and name one.")
            found.append(suffix)
            if size > (_MAX_META_BYTES if suffix == _META else shutil.disk_usage(scratch).free):
                raise InputError(
                    f"{path}: {name} has {size:,} bytes, too many to unpack beside the output. "
                    "Unpack it elsewhere, and name its .sigmf-meta file."
                )
            if suffix == _META:
                text = decode_text(content.read(size), f"{path}: {name}")
            else:
                shutil.copyfileobj(content, samples)
    except _UNREADABLE as error:
        if text is None or not samples.tell():
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {path} as a SigMF archive ({cause}). Check or copy it again."
            ) from error
        notify(f"{path} is damaged or cut off ({error}). The samples before that are used.")
    if text is None or _DATA not in found:
        raise InputError(f"{path} lacks a {_META} or a {_DATA} file. Is it the right archive?")
    return text
