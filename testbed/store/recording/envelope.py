"""The envelope around each record: how records are checked, and found again after damage."""

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from testbed.errors import InputError
from testbed.store.recording.records import Damage
from testbed.text.kinds import RECORDING_MARKER

MARKER = RECORDING_MARKER
# A record is read whole, so this bounds a reader's memory. It holds 67 million complex128 samples.
MAX_PAYLOAD_BYTES = 1 << 30

HEADER, FRAME, CAPTURE, FIX, EVENT, END = b"HEAD", b"FRAM", b"CAPT", b"FIX ", b"EVNT", b"END "

_FIELDS = struct.Struct("<8s4sII")  # marker, tag, payload length, payload CRC-32
_PREFIX_BYTES = _FIELDS.size + 4  # the fields have a CRC-32 too, so a length can be trusted
# Read at a time in the search for a record after damage. It affects only the speed.
_SEARCH_BYTES = 1 << 16


@dataclass(frozen=True)
class Envelope:
    """A record that takes the bytes from `offset` up to `end`."""

    tag: bytes
    offset: int
    end: int
    checksum: int

    def payload(self, file: BinaryIO) -> bytes | None:
        """Read the payload; None if it fails its checksum."""
        file.seek(self.offset + _PREFIX_BYTES)
        payload = file.read(self.end - self.offset - _PREFIX_BYTES)
        return payload if zlib.crc32(payload) == self.checksum else None


def seal(tag: bytes, payload: bytes) -> bytes:
    """A whole record, as it stands in the file."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(
            f"A record of {len(payload):,} bytes is over the limit of {MAX_PAYLOAD_BYTES:,}. "
            "Use fewer slots, subcarriers or antennas per capture."
        )
    fields = _FIELDS.pack(MARKER, tag, len(payload), zlib.crc32(payload))
    return b"".join((fields, zlib.crc32(fields).to_bytes(4, "little"), payload))


def scan(
    file: BinaryIO, offset: int = 0, only: bytes | None = None
) -> Iterator[tuple[Envelope, bytes] | Damage]:
    """Each whole record from `offset` on with its payload, and the damage between them.

    With `only`, records with other tags are stepped over unread. Every read seeks first, so
    several scans may share a file. What is appended after the scan starts is left out.
    """
    size = file.seek(0, os.SEEK_END)
    while offset < size:
        envelope = _envelope_at(file, offset)
        if envelope is not None and envelope.end <= size:
            followed = envelope.end == size or _envelope_at(file, envelope.end) is not None
            if followed and only not in (None, envelope.tag):
                offset = envelope.end
                continue
            if (payload := envelope.payload(file)) is not None:
                if only in (None, envelope.tag):
                    yield envelope, payload
                offset = envelope.end
                continue
            # Unless a record follows where the length says, bytes were lost or added: search.
            resume = envelope.end if followed else _next_record(file, offset + 1, size)
            yield Damage(offset, resume - offset, "a record fails its checksum")
        else:
            resume = _next_record(file, offset + 1, size)
            if resume == size and (envelope is not None or size - offset < _PREFIX_BYTES):
                yield Damage(offset, size - offset, "the last record is cut off", cut_off=True)
            else:
                yield Damage(offset, resume - offset, "no whole record starts there")
        offset = resume


def _envelope_at(file: BinaryIO, offset: int) -> Envelope | None:
    file.seek(offset)
    prefix = file.read(_PREFIX_BYTES)
    if len(prefix) < _PREFIX_BYTES:
        return None
    fields, stated = prefix[: _FIELDS.size], int.from_bytes(prefix[_FIELDS.size :], "little")
    marker, tag, length, checksum = _FIELDS.unpack(fields)
    if marker != MARKER or zlib.crc32(fields) != stated or length > MAX_PAYLOAD_BYTES:
        return None
    return Envelope(tag, offset, offset + _PREFIX_BYTES + length, checksum)


def _next_record(file: BinaryIO, offset: int, size: int) -> int:
    """Where the next sound envelope starts, or `size`."""
    for start in range(offset, size, _SEARCH_BYTES):
        file.seek(start)
        block = file.read(_SEARCH_BYTES + len(MARKER) - 1)  # a marker may straddle two blocks
        found = -1
        while (found := block.find(MARKER, found + 1)) >= 0:
            if _envelope_at(file, start + found) is not None:
                return min(start + found, size)
    return size
