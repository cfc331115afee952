"""Text for people: phrases that many messages share, and users' text made safe for a terminal."""

import os
import select
import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

# Controls, invisible formatting (bidirectional overrides among it), lone surrogates from
# undecodable file names, and the separators that some terminals take as line ends.
_UNSAFE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})


def printable(text: str) -> str:
    """`text` on one line, with whatever a terminal would act on spelt out as an escape."""
    return "".join(
        character.encode("unicode_escape").decode("ascii")
        if unicodedata.category(character) in _UNSAFE_CATEGORIES
        else character
        for character in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def first_few(items: Sequence[object], most: int, between: str = ", ") -> str:
    """As in "1, 2 and 7 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return between.join(map(str, items[:most])) + more


def utc_time(unix_s: float | None) -> datetime | None:
    """None for a time that no calendar has, as a file may hold."""
    try:
        return None if unix_s is None else datetime.fromtimestamp(unix_s, UTC)
    except (OverflowError, OSError, ValueError):
        return None


def utc_text(unix_s: float | None, clock: str = "%H:%M:%S") -> str | None:
    return f"{time:%Y-%m-%d {clock}} UTC" if (time := utc_time(unix_s)) else None


def drop_blocked_output() -> None:
    """Discard standard output from now on if nobody reads it, so that a stopped run can exit."""
    # Windows cannot ask this of a pipe, and a captured stream has no descriptor.
    with suppress(OSError, ValueError):
        if not select.select([], [sys.stdout], [], 0.5)[1]:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def notice(text: str) -> None:
    """Print a message to standard error. Its line breaks are kept, and the rest is made inert."""
    # With the terminal or pipe gone there is nobody to tell, and no reason to fail.
    with suppress(OSError):
        print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)
