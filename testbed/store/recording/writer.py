"""Writing a recording so that a kill, a power cut or a full disk loses no whole capture."""

import errno
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from estimator import Frame
from testbed.errors import InputError, TestbedError
from testbed.results.capture import Capture
from testbed.store.recording import codec, envelope
from testbed.store.recording.claim import DISK_FULL, Claim
from testbed.store.recording.records import COHERENT_VERSION, End, Event, Header, Outcome, StoredFix

# Many captures depend on the header and on a frame, so both are stored again once this many
# captures have used them: soon, for short runs, and far away, for damage to a whole region.
_COPY_AFTER = (1, 64)


class RecordingWriter:
    """Appends records to a file that it locks. Its methods may be called from several threads.

    Leaving the `with` block writes the end record, unless `end` has done so.

    Args:
        path: or a `Claim` of it that was made earlier, which the writer takes over.
        force: overwrite an existing file.
        kept: the bytes and the captures to keep of a recording that is continued.
        sync: wait for the disk after each capture. Without it only the end is synced, which
            suits data that exist elsewhere too.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | Claim,
        header: Header,
        force: bool = False,
        *,
        sync: bool = True,
        kept: tuple[int, int] = (0, 0),
    ) -> None:
        self._sync_captures, self._takes_power = sync, header.format_version > COHERENT_VERSION
        self._header = envelope.seal(envelope.HEADER, codec.encode_fields(header))
        self._lock = threading.Lock()
        self._frame: Frame | None = None
        self._frame_id = ""
        self._frame_uses = 0
        size, self._captures = kept
        self._kept = self._captures
        self._ended = self._failed = False
        self._claim = path if isinstance(path, Claim) else Claim(Path(path), may_exist=force)
        self.path, self._file = self._claim.path, self._claim.file
        try:
            self._claim.cut(size)
            self._append(self._header * (1 if size else 2), sync=True)
        except BaseException:
            self._claim.release()
            raise
        _sync_folder(self.path.parent)

    @property
    def written(self) -> int:
        """How many captures this writer has added."""
        return self._captures - self._kept

    def write_capture(self, capture: Capture) -> None:
        """Store a capture, and its frame if that is new. On return both are on the disk."""
        try:
            codec.check_snapshots(capture.snapshots, capture.frame)
            codec.check_times(capture.slot_times_s, capture.sweep_s, capture.frame)
            if capture.is_power and not self._takes_power:
                raise codec.Malformed("its snapshots are real, not complex64 or complex128")
        except codec.Malformed as error:
            raise InputError(f"Capture {capture.index} cannot be recorded: {error}.") from error
        with self._lock:
            records = [self._header] if self._captures in _COPY_AFTER else []
            frame_id, uses = self._frame_id, self._frame_uses
            if capture.frame is not self._frame or uses in _COPY_AFTER:
                frame_id, payload = codec.encode_frame(capture.frame)
                if frame_id != self._frame_id:
                    uses = 0
                if uses == 0 or uses in _COPY_AFTER:
                    records.append(envelope.seal(envelope.FRAME, payload))
            records.append(envelope.seal(envelope.CAPTURE, codec.encode_capture(capture, frame_id)))
            self._append(b"".join(records), sync=self._sync_captures)
            self._frame, self._frame_id, self._frame_uses = capture.frame, frame_id, uses + 1
            self._captures += 1

    def write_fix(self, index: int, result: dict[str, Any]) -> None:
        """Store the JSON object of the fix for capture `index`."""
        self._write(envelope.FIX, StoredFix(index, result))

    def write_event(
        self, kind: str, message: str, capture: int | None = None, time_s: float | None = None
    ) -> None:
        """Store something that happened: `kind` is a short word, and `message` a sentence."""
        self._write(envelope.EVENT, Event(kind, message, capture, time_s or time.time()))

    def end(self, outcome: Outcome, message: str = "") -> None:
        """Store how the run ended. Only the first call counts."""
        record = envelope.seal(
            envelope.END, codec.encode_fields(End(outcome, message, time.time()))
        )
        with self._lock:
            if self._ended:
                return
            self._ended = True
            already_reported = self._failed
            try:
                self._append(record, sync=True)
            except TestbedError:
                if not already_reported:
                    raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.end("completed")
            else:
                with suppress(TestbedError):  # the error in flight is the one to report
                    self.end(
                        "failed" if isinstance(error, Exception) else "interrupted", str(error)
                    )
        finally:
            with self._lock:
                self._claim.release()

    def _write(self, tag: bytes, record: StoredFix | Event) -> None:
        sealed = envelope.seal(tag, codec.encode_fields(record))
        with self._lock:
            self._append(sealed, sync=False)

    def _append(self, data: bytes, sync: bool) -> None:
        size = os.fstat(self._file.fileno()).st_size
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
            if sync:
                _sync(self._file.fileno())
        except OSError as error:
            self._failed = True
            # Taking back the part that was written leaves a clean file, and room for its end.
            with suppress(OSError):
                self._claim.cut(size)
            remedy = "Free some space" if error.errno in DISK_FULL else "Check the disk"
            safe = "1 capture is" if self._captures == 1 else f"{self._captures} captures are"
            raise TestbedError(
                f"Cannot write to {self.path}: {error.strerror}. {safe} safe in it. "
                f"{remedy}, or record to another disk."
            ) from error


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # pipes and some mounts cannot sync
            raise


def _sync_folder(folder: Path) -> None:
    """Make a new file's name survive a power cut, where the system offers that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
