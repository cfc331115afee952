"""SigMF archives: tar, plain or compressed, and zip. Nothing is unpacked under its own name."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.text.decoding import decode_text

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES = 1 << 26
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_CUT_OFF = EOFError, tarfile.TarError
_DAMAGED = OSError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError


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
