"""A queue of captures that overflows to disk, so that a lagging estimator costs no memory."""

import os
import tempfile
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO

from estimator import Frame
from testbed.errors import TestbedError
from testbed.results.capture import Capture
from testbed.store.recording import codec

# Enough that an estimator which keeps up never touches the disk.
_CAPTURES_IN_MEMORY = 2
_LENGTH_BYTES = 8


class Spool:
    """First in, first out, for one thread that puts and one that takes.

    Args:
        folder: for the nameless temporary file; the system's if None or not writable.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder if folder and os.access(folder, os.W_OK) else None
        self._lock = threading.Lock()
        self._held: deque[Capture] = deque()
        self._file: IO[bytes] | None = None
        self._on_disk = self._read_at = self._write_at = 0
        self._written_frame: Frame | None = None
        self._read_frame: Frame | None = None

    def __len__(self) -> int:
        return len(self._held) + self._on_disk

    def put(self, capture: Capture) -> None:
        with self._lock:
            if not self._on_disk and len(self._held) < _CAPTURES_IN_MEMORY:
                self._held.append(capture)
                return
            try:
                self._write(capture)
            except OSError as error:
                raise TestbedError(
                    "Cannot keep the captures that wait for the estimator in "
                    f"{self._folder or 'the temporary folder'}: {error.strerror}. Free some space."
                ) from error

    def take(self) -> Capture:
        """The oldest capture. There must be one."""
        with self._lock:
            if self._held:
                return self._held.popleft()
            assert self._file is not None
            self._file.seek(self._read_at)
            frame, capture = _read_part(self._file), _read_part(self._file)
            self._read_at = self._file.tell()
            self._on_disk -= 1
            if not self._on_disk:
                self._drop_file()
        if frame:
            self._read_frame = codec.decode_frame(codec.unpack(frame))
        assert self._read_frame is not None
        return codec.decode_capture(codec.unpack(capture), self._read_frame)

    def close(self) -> None:
        with self._lock:
            self._drop_file()

    def _write(self, capture: Capture) -> None:
        if self._file is None:
            # Unbuffered, so that a write that failed cannot spoil a later read.
            self._file = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        is_new = capture.frame is not self._written_frame
        frame = codec.encode_frame(capture.frame)[1] if is_new else b""
        self._file.seek(self._write_at)
        for part in frame, codec.encode_capture(capture, ""):
            rest = memoryview(len(part).to_bytes(_LENGTH_BYTES, "little") + part)
            while rest:
                rest = rest[self._file.write(rest) :]
        self._write_at, self._written_frame = self._file.tell(), capture.frame
        self._on_disk += 1

    def _drop_file(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        self._file, self._on_disk, self._read_at, self._write_at = None, 0, 0, 0


def _read_part(file: IO[bytes]) -> bytes:
    return file.read(int.from_bytes(file.read(_LENGTH_BYTES), "little"))
