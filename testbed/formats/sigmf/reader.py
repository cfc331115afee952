"""SigMF recordings: metadata in JSON beside interleaved samples, loose or in an archive.

The samples are those of the file that the user names, or of the one with the same name. A path
in the metadata is never opened, and nothing in an archive is unpacked under its own name.
"""

import bz2
import gzip
import hashlib
import json
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.sigmf.gaps import Gaps
from testbed.text.encodings import decode_text, read_text

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES = 1 << 26
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_CUT_OFF = EOFError, tarfile.TarError
_DAMAGED = OSError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError

if TYPE_CHECKING:  # the radio's code is loaded only for a recording of it
    from drivers.radio.burst import BurstFormat

_ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_DATATYPE = re.compile(r"c(?:(f32|f64|[iu]16|[iu]32)_([lb])e|([iu]8)(?:_[lb]e)?)")

_Count = Annotated[int, Field(ge=0, lt=1 << 63)]


def unpack(path: Path, samples: IO[bytes], scratch: Path, notify: Notify) -> tuple[str, bool]:
    """Copy an archive's samples to `samples`. Return its metadata, and whether it is cut off.

    What comes before a cut is sound. After any other damage, no sample can be trusted.
    """
    found: list[str] = []
    metadata, cut = None, False
    try:
        for name, size, content in _members(path):
            suffix = Path(name).suffix.lower()
            if suffix not in (META, DATA) or Path(name).name.startswith("._"):
                continue
            if suffix in found:
                raise InputError(f"{path} holds several recordings. Unpack it, and name one.")
            found.append(suffix)
            if size > (MAX_META_BYTES if suffix == META else shutil.disk_usage(scratch).free):
                raise InputError(
                    f"{path}: {name} has {size:,} bytes, too many to unpack beside the output. "
                    "Unpack it elsewhere, and name its .sigmf-meta file."
                )
            if suffix == META:
                metadata = content.read(size)
            else:
                shutil.copyfileobj(content, samples)
    except (*_CUT_OFF, *_DAMAGED) as error:
        if "CRC" in str(error):
            raise InputError(
                f"{path} is damaged: its checksum does not match ({error}). Copy it again."
            ) from error
        if metadata is None or not samples.tell() or not isinstance(error, _CUT_OFF):
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {path} as a SigMF archive ({cause}). Check or copy it again."
            ) from error
        notify(f"{path} is cut off ({error}). The samples before the cut are used.")
        cut = True
    if metadata is None or DATA not in found:
        raise InputError(f"{path} lacks a {META} or a {DATA} file. Is it the right archive?")
    return decode_text(metadata, f"{path}: its {META} file"), cut


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The name, size and content of each plain file in an archive."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            for info in archive.infolist():
                with archive.open(info) as file:
                    yield info.filename, info.file_size, file
        return
    with path.open("rb") as file:
        head = file.read(8)
    # tarfile would decompress too, but it stops short of the checksum at the stream's end.
    opened = next((f for magic, f in _COMPRESSIONS.items() if head.startswith(magic)), open)
    with opened(path, "rb") as stream:
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                if member.isfile() and (content := tar.extractfile(member)):
                    yield member.name, member.size, content
        while stream.read(1 << 20):
            pass


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str
    sample_rate: float | None = None
    num_channels: Annotated[int, Field(ge=1, le=4097)] = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0
    sha512: str | None = None


class _Segment(_Core):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None
    datetime: Any = None


class _Metadata(BaseModel):
    general: _Global = Field(alias="global")
    captures: list[_Segment] = []


@dataclass
class Stretch:
    """Samples without a break, (items, channels) at a full scale of 1, read as they are sliced.

    Attributes:
        clock: the receiver's count at the first of them, if the metadata has it.
        first: the index of that one in the recording.
        lost: how many samples core:datetime shows to be missing before it.
        timed: False after a gap whose length is not known to the sample.
    """

    file: IO[bytes]
    offset: int
    count: int
    channels: int
    dtype: np.dtype[Any]
    first: int
    clock: int | None
    lost: int
    timed: bool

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
    named = path.name.lower().endswith((META, DATA, ".sigmf-collection", *_ARCHIVES))
    return named or (not path.is_dir() and os.path.isfile(pair(path)[0]))  # noqa: PTH113


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and the samples of a loose recording."""
    if not os.path.lexists(path):
        if path.suffix.lower() not in (META, DATA):
            return Path(f"{path}{META}"), Path(f"{path}{DATA}")
    elif not path.name:
        return path, path
    case = str.upper if path.suffix.isupper() else str.lower
    if path.suffix.lower() == META:
        return path, path.with_suffix(case(DATA))
    return path.with_suffix(case(META)), path


@contextmanager
def open_sigmf(path: Path, form: "BurstFormat", scratch: Path, notify: Notify) -> Iterator[Iq]:
    """A recording of such bursts. An archive's samples are unpacked in folder `scratch`."""
    if path.suffix.lower() == ".sigmf-collection":
        raise InputError(
            f"{path} names other files, which are never opened. Name one recording, with its "
            "channels interleaved (core:num_channels)."
        )
    with ExitStack() as stack:
        file: IO[bytes]
        if path.name.lower().endswith(_ARCHIVES):
            file = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            text, cut = unpack(path, file, scratch, notify)
        else:
            meta, data = pair(path)
            text, cut = read_text(meta, MAX_META_BYTES), False
            try:
                file = stack.enter_context(data.open("rb"))
            except OSError as error:
                raise InputError(
                    f"Cannot read {data}: {error.strerror}. A file that the metadata names is "
                    "never opened: give the samples this name."
                ) from error
        yield _described(path, _metadata(path, text), file, form, cut, notify)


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


def _check_hash(path: Path, stated: str, file: IO[bytes], cut: bool, notify: Notify) -> None:
    file.seek(0)
    digest = hashlib.file_digest(cast(Any, file), "sha512")
    if digest.hexdigest() == stated.strip().lower():
        return
    if cut:
        notify(f"{path}: the checksum core:sha512 does not match what is left of the samples.")
        return
    raise InputError(
        f"{path}: the checksum core:sha512 does not match the samples, so they were changed or "
        "cut off after it was written. Copy the recording again, or delete core:sha512 from the "
        "metadata to use them as they are."
    )


def _described(
    path: Path, metadata: _Metadata, file: IO[bytes], form: "BurstFormat", cut: bool, notify: Notify
) -> Iq:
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
    shared = form.timing == "shared"
    gaps = Gaps([each.datetime for each in segments], form.sample_rate_hz)
    stretches: list[Stretch] = []
    headers = 0
    for at, segment in enumerate(segments):
        headers += segment.header_bytes
        start = max(segment.sample_start - general.offset, 0)
        clock, lost, timed = segment.global_index, 0, True
        if not stretches:
            gaps.restart(at, start)
            start, clock = 0, None if clock is None else clock - start
        else:
            last = stretches[-1]
            expected = None if last.clock is None else last.clock + start - last.first
            if clock is None:
                gap, exact = gaps.before(at, start)
                # With a reference only a gap within a burst does harm, and the seals show that.
                gap, timed = gap * shared, last.timed and (exact or not shared)
                clock, lost = None if expected is None else expected + gap, last.lost + gap
            else:
                gaps.restart(at, start)
                lost = last.lost
            same = (clock, lost, timed) == (expected, last.lost, last.timed)
            if same and not segment.header_bytes:
                continue
            last.count = min(last.count, start - last.first)
        offset = headers + start * size
        count = max(end - offset, 0) // size
        stretches.append(
            Stretch(file, offset, count, general.num_channels, dtype, start, clock, lost, timed)
        )
    short = bool((end - headers) % size) or end < stretches[-1].offset
    if general.sha512:
        _check_hash(path, general.sha512, file, cut or short, notify)
    if short:
        notify(f"{path}: the samples are cut off. Those before the cut are used.")
    for remark in gaps.remarks(shared):
        notify(f"{path}: {remark}")
    centres_hz = {each.frequency for each in segments if each.frequency}
    return Iq(stretches, general.num_channels, general.sample_rate, centres_hz)
