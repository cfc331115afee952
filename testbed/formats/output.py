"""Output files: each appears whole or not at all, and a table opens in a spreadsheet as meant."""

import csv
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from testbed.errors import InputError, TestbedError

FIGURE_FORMATS = "png", "pdf", "svg"

Source = str | os.PathLike[str] | Literal[False] | None  # a file that is read, if there is one


def refuse_same_file(source: Source, out: Path) -> None:
    """Raise `InputError` if writing `out` would destroy `source`, under any name."""
    with suppress(OSError):
        if source and out.samefile(source):
            raise InputError(f"The output {out} is also an input. Choose another name.")


def _refuse_existing(out: Path, force: bool) -> None:
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is a folder or a device. Name a file.")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Choose another name, or pass --force.")


@contextmanager
def staged(out: Path, source: Path, force: bool, *others: Source) -> Iterator[Path]:
    """Give an empty file beside `out`, which becomes `out` only if the block succeeds.

    `out` may be neither the `source` nor one of the `others` that are read.
    """
    for each in source, *others:
        refuse_same_file(each, out)
    try:
        _refuse_existing(out, force)
        target = Path(os.path.realpath(out))  # write through a link, as `open` would
        draft = target.with_name(f".ristb-{secrets.token_hex(6)}.part")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot create {out}: {error.strerror}. "
            "Choose a folder that exists, can be written to and has free space."
        ) from error
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        _refuse_existing(out, force)  # it may have appeared in the meantime
        draft.replace(target)
    except (OSError, TestbedError) as error:
        # A recording's writer speaks of the draft and its safe captures, which are about to go.
        cause = error if isinstance(error, OSError) else error.__cause__
        if isinstance(error, InputError) or not isinstance(cause, OSError):
            raise
        raise TestbedError(
            f"Cannot write {out}: {cause.strerror}. No file was changed. "
            "Free some space, or choose another disk."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


class _DiscardError(Exception):
    """Leaves `staged` without making the file."""


def require_creatable(out: Path, source: Path, force: bool, *others: Source) -> None:
    """Refuse now what `staged` would refuse later, so that nothing is measured in vain."""
    with suppress(_DiscardError), staged(out, source, force, *others):
        raise _DiscardError


def write_table(
    path: Path, header: Iterable[str], rows: Iterable[Iterable[object]], encoding: str = "utf-8-sig"
) -> int:
    """Numbers keep every digit, None is empty, and text stays text. Returns the number of rows."""
    count = 0
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        for row in rows:
            writer.writerow(map(_inert, row))
            count += 1
    return count


def _inert(value: object) -> object:
    if value is None or isinstance(value, int | float):
        return value
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)).strip()
    # A spreadsheet would run what starts like a formula.
    return "'" * text.startswith(("=", "+", "-", "@")) + text
