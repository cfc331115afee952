"""Numbers as people type them at a prompt or in an option: with decimal points or commas."""

import itertools
import math
import re
from collections.abc import Collection

from testbed.errors import InputError
from testbed.text.encodings import plain_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+|\d+,\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)


def one_number(text: str) -> float | None:
    """A finite number such as ``2.5`` or ``2,5``; None for anything else, and for ``2,500``."""
    text = plain_text(text).strip()
    return None if _THOUSANDS.fullmatch(text) else _finite(text)


def number_option(text: str | float) -> float:
    """An option's value. Whether it is in range, or finite, is left to the command."""
    try:
        return float(text)
    except ValueError:
        if (value := one_number(str(text))) is None:
            raise InputError(
                f"{text!r} is no number, or its comma may mark thousands. Write it as in 2.5."
            ) from None
        return value


def readings(text: str, counts: Collection[int]) -> list[tuple[float, ...]]:
    """Every list of one of `counts` numbers that `text` may spell.

    There are several only if nothing but commas part whole numbers: ``1,5,2`` holds three
    numbers, or two in two ways. The reading without decimal commas comes first.
    """
    text = plain_text(text).strip().strip("()[] ")
    words = [word.strip(",") for word in re.split(r"[;\s]+", text) if word.strip(",")]
    parts = [part for word in words for part in word.split(",")]
    if len(parts) > 2 * max(counts):
        return []
    if len(words) > 1:
        spellings = [words if all(map(_NUMBER.fullmatch, words)) else parts]
    elif "." in text:
        spellings = [parts]
    else:
        spellings = [
            "".join(itertools.chain(*zip(parts, (*marks, ""), strict=False))).split(" ")
            for marks in itertools.product(" ,", repeat=max(len(parts) - 1, 0))
        ]
    found = []
    for spelling in spellings:
        values = tuple(value for value in map(_finite, spelling) if value is not None)
        if len(values) == len(spelling) and len(values) in counts:
            found.append(values)
    return list(dict.fromkeys(found))


def decimal_list(text: str) -> list[float] | None:
    """Numbers that semicolons or blanks part, some with a decimal comma; None for anything else.

    Raises:
        InputError: for a list such as ``10,20, 30``, whose commas may all part numbers.
    """
    text = plain_text(text).strip().strip("[] ")
    words = re.split(r",?\s*;\s*|,?\s+", text)
    values = [value for value in map(one_number, words) if value is not None]
    commas = sum("," in word for word in words)
    if len(words) < 2 or len(values) < len(words) or not commas or "." in text:
        return None
    if ", " in text and commas < len(words):
        raise InputError(
            f"{text[:80]!r} has commas that may be decimal ones. Write decimal points, or part "
            "the numbers with semicolons."
        )
    return values


def _finite(word: str) -> float | None:
    if _NUMBER.fullmatch(word) and math.isfinite(value := float(word.replace(",", "."))):
        return value
    return None
