"""Reading a recording, one record at a time, whatever state it was left in."""

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from estimator import Frame
from testbed.config import shipped_configs
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.store.recording import codec, envelope
from testbed.store.recording.records import (
    FORMAT_VERSION,
    WITHDRAWN,
    Damage,
    End,
    Event,
    Header,
    Record,
    StoredFix,
)
from testbed.text.kinds import refuse_other_kind

_KINDS: dict[bytes, type[StoredFix | Event | End]] = {
    envelope.FIX: StoredFix,
    envelope.EVENT: Event,
    envelope.END: End,
}


@dataclass
class Summary:
    """What a recording holds.

    Attributes:
        damaged: the places that were skipped, apart from an end that is `cut_off`.
        end: None if the run was killed or is still going.
        shape: the first capture's (slots, subcarriers, BS antennas).
        is_power: whether that capture is of power alone.
        flags: how many captures carry each flag.
    """

    captures: int = 0
    fixes: int = 0
    events: int = 0
    damaged: int = 0
    cut_off: bool = False
    end: End | None = None
    shape: tuple[int, ...] | None = None
    captures_with_truth: int = 0
    flags: Counter[str] = field(default_factory=Counter)
    is_power: bool = False


class Recording:
    """A recording on disk. No file stays open between calls.

    Args:
        on_notice: called with a sentence for each damaged place that a pass meets, and if the
            file has no end record.
    """

    def __init__(
        self, path: str | os.PathLike[str], on_notice: Callable[[str], None] | None = None
    ) -> None:
        self.path = Path(path)
        self._on_notice = on_notice or (lambda _: None)
        self.header = self._read_header()

    def records(self) -> Iterator[Record]:
        """Captures, fixes, events, damage and the end, in the order of the file."""
        ended = cut_off = False
        with self._open() as file:
            for record in _decode(file):
                if isinstance(record, Damage):
                    cut_off = record.cut_off
                    self._on_notice(self._describe(record))
                else:
                    ended = isinstance(record, End) or (ended and not isinstance(record, Capture))
                yield record
        if not (ended or cut_off):
            self._on_notice(
                f"{self.path} has no end record: it was cut off, or its run is still going. "
                "Every whole capture was read."
            )

    def captures(self) -> Iterator[Capture]:
        """Every whole capture. Consecutive captures with one frame share one `Frame` object."""
        return (record for record in self.records() if isinstance(record, Capture))

    def holds_power(self) -> bool:
        """Whether its first capture is of power alone. It gives no notice."""
        return any(each.is_power for each in islice(Recording(self.path).captures(), 1))

    def withdrawn(self) -> set[int | None]:
        """The captures whose true position was taken back. It reads only the events."""
        found = set()
        with self._open() as file:
            for body in _bodies(file, envelope.EVENT):
                with suppress(codec.Malformed):
                    if (event := codec.decode_fields(Event, body)).kind == WITHDRAWN:
                        found.add(event.capture)
        return found

    def count(self) -> int:
        """How many capture records pass their checksum. It decodes nothing and gives no notice."""
        with self._open() as file:
            found = envelope.scan(file, only=envelope.CAPTURE)
            return sum(not isinstance(item, Damage) for item in found)

    def summary(self) -> Summary:
        """Read and check the whole file. Damage is counted, and gives no notice."""
        summary = Summary()
        with self._open() as file:
            for record in _decode(file):
                match record:
                    case Capture():
                        summary.captures += 1
                        summary.captures_with_truth += record.truth is not None
                        summary.flags.update(record.flags)
                        if summary.shape is None:
                            summary.shape = record.snapshots.shape
                            summary.is_power = record.is_power
                        summary.end = None  # a capture after an end: the run went on
                    case StoredFix():
                        summary.fixes += 1
                    case Event():
                        summary.events += 1
                    case End():
                        summary.end = record
                    case Damage(cut_off=True):
                        summary.cut_off = True
                    case Damage():
                        summary.damaged += 1
        return summary

    def _describe(self, damage: Damage) -> str:
        if damage.cut_off:
            return (
                f"{self.path} is cut off in the record at byte {damage.offset:,}. "
                "Every whole capture before it was read."
            )
        return (
            f"{self.path} is damaged at byte {damage.offset:,}: {damage.reason}. "
            f"Skipped {damage.size:,} bytes."
        )

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            if self.path.exists() and not self.path.is_file():
                refuse_other_kind(self.path, "a file", ())
                raise InputError(f"{self.path} is not a file. Name a .ristb recording.")
            with self.path.open("rb") as file:
                yield file
        except OSError as error:
            if str(self.path) in shipped_configs():
                raise InputError(
                    f"{self.path} is a shipped config, not a ristb recording. "
                    f"`ristb run {self.path} --record F.ristb` runs it and makes a recording."
                ) from error
            raise InputError(
                f"Cannot read {self.path}: {error.strerror}. Check the name and the permissions."
            ) from error

    def _read_header(self) -> Header:
        with self._open() as file:
            for body in _bodies(file, envelope.HEADER):
                with suppress(codec.Malformed):
                    self._check_version(codec.take(body, "format_version", int))
                    return codec.decode_fields(Header, body)
            file.seek(0)
            start = file.read(len(envelope.MARKER))
        if not start:
            raise InputError(f"{self.path} is empty. Name a recording from ristb run or import.")
        if envelope.MARKER.startswith(start):
            raise InputError(
                f"{self.path} is cut off or damaged in its header, and holds no whole copy of it. "
                "Use another copy of the file."
            )
        refuse_other_kind(self.path, "a ristb recording", ["recording"])
        raise InputError(
            f"{self.path} is not a ristb recording. "
            "Bring in data measured elsewhere with ristb import."
        )

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this ristb reads up to "
                f"version {FORMAT_VERSION}. Upgrade ristb."
            )


class _Frames:
    """The frame in use while a file is read; only one is ever kept."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._id: str | None = None
        self._frame: Frame | None = None
        self._sought_id: str | None = None  # so that a lost frame is not sought for every capture

    def load(self, body: codec.Body) -> None:
        frame_id = codec.take(body, "id", str)
        self._sought_id = None
        if frame_id != self._id:
            self._frame, self._id = codec.decode_frame(body), frame_id

    def get(self, frame_id: str, offset: int) -> Frame | None:
        """That frame. If its record was lost, look for a copy from `offset` on."""
        if frame_id not in (self._id, self._sought_id):
            self._sought_id = frame_id
            for body in _bodies(self._file, envelope.FRAME, offset):
                with suppress(codec.Malformed):
                    if body.get("id") == frame_id:
                        self.load(body)
                    break  # copies come before the next different frame
        return self._frame if frame_id == self._id else None


def _bodies(file: BinaryIO, tag: bytes, offset: int = 0) -> Iterator[codec.Body]:
    """Those of the sound records with this tag, from `offset` on."""
    for item in envelope.scan(file, offset, only=tag):
        if not isinstance(item, Damage):
            with suppress(codec.Malformed):
                yield codec.unpack(item[1])


def _decode(file: BinaryIO) -> Iterator[Record]:
    frames = _Frames(file)
    for item in envelope.scan(file):
        if isinstance(item, Damage):
            yield item
            continue
        place, payload = item
        size = place.end - place.offset
        try:
            if place.tag == envelope.FRAME:
                frames.load(codec.unpack(payload))
            elif place.tag == envelope.CAPTURE:
                body = codec.unpack(payload)
                frame = frames.get(codec.take(body, "frame", str), place.end)
                if frame is None:
                    index = codec.take(body, "index", int)
                    yield Damage(place.offset, size, f"the frame of capture {index} is lost")
                else:
                    yield codec.decode_capture(body, frame)
            elif place.tag in _KINDS:  # what is left: header copies, and tags of later releases
                yield codec.decode_fields(_KINDS[place.tag], codec.unpack(payload))
        except codec.Malformed as error:
            yield Damage(place.offset, size, f"a record cannot be used, as {error}")
