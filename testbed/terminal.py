"""Putting text that came from users' files on a terminal."""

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


def notice(text: str) -> None:
    """Print a message to standard error. Its line breaks are kept, and the rest is made inert."""
    # With the terminal or pipe gone there is nobody to tell, and no reason to fail.
    with suppress(OSError):
        print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)
