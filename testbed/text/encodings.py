"""The one place where users' text files are decoded."""

import codecs
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # .xlsx and .ods; .xls
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


@contextmanager
def opening(path: str | Path) -> Iterator[None]:
    """Turns a failure to read a user's file or folder into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; check the path and the permissions"
        ) from error


def read_text(path: str | Path, limit: int) -> str:
    """A file's text, with ``\\n`` line ends and no byte-order mark.

    UTF-8, UTF-16 (marked or not) and marked UTF-32 are recognised. Anything else is read as
    Windows-1252: keys and numbers are ASCII, which the usual code pages share.

    Raises:
        InputError: if the file is unreadable, over `limit` bytes or not text.
    """
    with opening(path), Path(path).open("rb") as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        size = f"{limit:,} bytes" + (f" ({limit >> 20} MiB)" if limit % (1 << 20) == 0 else "")
        raise InputError(f"{path} is over the limit of {size}; is it the right file?")
    return decode_text(raw, str(path))


def decode_text(raw: bytes, origin: str) -> str:
    """As `read_text`, for bytes that came from `origin`."""
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"{origin} is a workbook or an archive, not text; save its table as CSV")
    not_text = InputError(f"{origin} is not text, or is cut off; save it as plain UTF-8 text")
    try:
        text = _decode(raw)
    except UnicodeDecodeError as error:
        raise not_text from error
    if "\0" in text:
        raise not_text
    # Some DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # In UTF-16, each ASCII character has a zero as its high byte.
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 8:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def plain_text(text: str) -> str:
    """With typographic digits, blanks and minus signs as their ASCII ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SIGNS)
