"""Putting text that came from users' files on a terminal."""

import os
import select
import sys
import unicodedata
from contextlib import suppress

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
