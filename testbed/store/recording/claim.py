"""Taking a recording's file for one writer alone, before anything in it is changed."""

import errno
import os
import stat
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import IO

from testbed.errors import InputError, TestbedError

DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class Claim:
    """A file that is open for appending and locked. The system frees the lock of a killed run."""

    def __init__(self, path: Path, may_exist: bool) -> None:
        self.path = path
        self._created = not os.path.lexists(path)
        try:
            self.file = FileIO(path, "a" if may_exist else "x")
        except OSError as error:
            raise _open_error(path, error) from error
        self.is_regular = stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)
        if self.is_regular and not lock(self.file):
            self.file.close()
            raise InputError(
                f"Another run is writing {path}. Wait for it to end, or choose another name."
            )

    def cut(self, size: int) -> None:
        """Keep the first `size` bytes, and write on from there."""
        if self.is_regular:
            self.file.truncate(size)
            self.file.seek(size)

    def release(self) -> None:
        """Close the file, and remove it if it is new and still empty. It may be called twice."""
        if self.file.closed:
            return
        unused = os.fstat(self.file.fileno()).st_size == 0
        self.file.close()
        if unused:
            self.discard()

    def discard(self) -> None:
        """Close the file, and remove it if it is new."""
        self.file.close()
        if self._created:
            self._created = False
            with suppress(OSError):
                self.path.unlink()


def lock(file: IO[bytes] | FileIO) -> bool:
    """False if the file is taken. A file system without locks is no reason not to record."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows keeps readers out of a locked range, so this one lies far beyond the data.
            file.seek(1 << 40)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _open_error(path: Path, error: OSError) -> TestbedError:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name too long)
        return InputError(f"{path} is a folder. Name a file, such as run.ristb.")
    if isinstance(error, FileExistsError):
        return InputError(
            f"{path} exists. Choose another name, or pass --force to overwrite it; "
            "`ristb run --resume` continues it."
        )
    return (TestbedError if error.errno in DISK_FULL else InputError)(
        f"Cannot create {path}: {error.strerror}. "
        "Choose a folder that exists, can be written to and has free space."
    )
