"""The trials done so far, on disk, from which a study resumes.

Each line is the CRC-32 of a JSON text in eight hex digits, a space, and that text. The first
describes the study, and each further one is a trial, in the plan's order. Since trials can be made
again exactly, whatever follows a damaged line is simply dropped.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

from testbed.config.messages import quoted
from testbed.errors import InputError, TestbedError
from testbed.store.recording.claim import lock
from testbed.tools.study.trial import Trial

NAME = "trials.journal"
_FORMAT = 1
# Far above a trial's few kB; it keeps a damaged file from being read as one line.
_MAX_LINE_BYTES = 16 << 20
_REMEDY = "Choose another --out, or pass --force to start afresh."


def _line(value: Any) -> bytes:
    text = json.dumps(value, allow_nan=False, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _read(file: BinaryIO) -> Any:
    """The next line's value; None at the end, and for a damaged line."""
    line = file.readline(_MAX_LINE_BYTES)
    text = line[9:].rstrip(b"\r\n")
    if line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(text):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    return None


def _difference(old: Any, new: Any, key: str = "") -> str:
    """The first key in which two unequal settings differ, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        name = next(name for name in old | new if old.get(name, ...) != new.get(name, ...))
        return _difference(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    return f"{key} is {quoted(old)} there and {quoted(new)} here"


class Journal:
    """An open journal that holds `done` trials. Make one with `open_journal`."""

    def __init__(self, file: BinaryIO, path: Path, done: int) -> None:
        self._file, self._path, self.done = file, path, done

    def append(self, trials: Iterable[Trial]) -> None:
        try:
            for trial in trials:
                self._file.write(_line(trial))
                self._file.flush()
                self.done += 1
        except OSError as error:
            raise TestbedError(
                f"Cannot write {self._path}: {error.strerror}. Free some space, and repeat the "
                "command to resume."
            ) from error

    def trials(self) -> Iterator[Trial]:
        self._file.seek(0)
        _read(self._file)
        return takewhile(bool, iter(lambda: _read(self._file), None))


@contextmanager
def open_journal(
    folder: Path,
    settings: dict[str, Any],
    outputs: list[str],
    force: bool,
    on_notice: Callable[[str], None],
) -> Iterator[Journal]:
    """Resume the study in `folder`, or begin it. Another study's results are never mixed in.

    Args:
        outputs: the names of the files that the study may make in `folder`.
        force: begin afresh, removing those files and the ones that an earlier study made.
    """
    path = folder / NAME
    identity = {"journal format": _FORMAT, "ristb's version": version("ristb"), **settings}
    taken = [name for name in outputs if os.path.lexists(folder / name)]
    if taken and not force and not os.path.lexists(path):
        raise InputError(f"{folder / taken[0]} exists, and is not from this study. {_REMEDY}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    except OSError as error:
        raise InputError(
            f"Cannot create {path}: {error.strerror}. Give --out a folder that can be written to."
        ) from error
    try:
        if not lock(file):
            raise InputError(
                f"A study is running in {folder}. Wait for it, or choose another --out."
            )
        file.seek(0)
        header = _read(file)
        # A study that failed before its first trial has left nothing to lose.
        is_empty = file.tell() == 0 or (header is not None and file.tell() == path.stat().st_size)
        if force or (is_empty and not taken):
            if force:
                _remove_outputs(folder, header, outputs)
            file.truncate(0)
            file.write(_line({"study": identity, "outputs": outputs}))
            file.flush()
            yield Journal(file, path, 0)
        elif not isinstance(header, dict) or not isinstance(header.get("study"), dict):
            raise InputError(f"{path} is damaged, or is no study's journal. {_REMEDY}")
        elif header["study"] != identity:
            difference = _difference(header["study"], identity)
            raise InputError(f"{folder} holds another study: {difference}. {_REMEDY}")
        else:
            yield Journal(file, path, _keep_whole_trials(file, path, on_notice))
    finally:
        with suppress(OSError):  # a full disk was reported by `append` already
            file.close()


def _remove_outputs(folder: Path, header: Any, outputs: list[str]) -> None:
    earlier = header.get("outputs") if isinstance(header, dict) else None
    names = outputs + (earlier if isinstance(earlier, list) else [])
    for path in list(folder.iterdir()):
        if path.name in names:
            path.unlink()


def _keep_whole_trials(file: BinaryIO, path: Path, on_notice: Callable[[str], None]) -> int:
    done, end = 0, file.tell()
    while _read(file):
        done, end = done + 1, file.tell()
    if file.tell() > end:
        on_notice(f"{path} is cut off or damaged after {done:,} trials; the rest is done again.")
        file.truncate(end)
    return done
