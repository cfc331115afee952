"""Dates and times of day as trackers, loggers and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from testbed.text.encodings import plain_text

DAY_S = 86_400

_DATE = r"(\d{4}|\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)"
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
# 04-Mar-2026 (MATLAB), 4 March 2026 and Mar 4, 2026.
_NAMED_MONTH = re.compile(
    rf"^(?:(\d\d?)[-. ]+)?({'|'.join(_MONTHS)})[a-z]*[-. ]+(?:(\d\d?),? )?(\d{{4}})",
    re.IGNORECASE | re.ASCII,
)
# 10:01.50 is minutes and seconds, as a spreadsheet shows them, and no time of day.
_CLOCK = r"(?!\d\d?:\d\d\.)(\d\d?)[.:](\d\d)(?:[.:]([0-5]\d(?:[.,]\d+)?))?"
_TIME = re.compile(
    rf"(?:{_DATE}(?:,? +|[t_]))?{_CLOCK} ?(?:([ap])\.? ?m\.?)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


def has_date(text: str) -> bool:
    return bool(re.search(rf"(?<![\d.]){_DATE}(?![\d.])", text) or _NAMED_MONTH.match(text))


def unix_time_s(text: str, near_s: float) -> float | None:
    """The Unix time that `text` spells, in local time unless it names a zone; None if none.

    What it leaves open is settled by `near_s`: the day of a time alone, and whether 04/03/2026
    starts with the day or the month.
    """
    text = _NAMED_MONTH.sub(
        lambda m: f"{m[4]}-{_MONTHS.index(m[2].lower()) + 1}-{m[1] or m[3]}",
        plain_text(text).strip(),
    )
    if not (found := _TIME.fullmatch(text)):
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(text).timestamp() if "T" in text else None
        return None
    first, second, third, hour, minute, seconds, half, zone = found.groups()
    if not first and not seconds:  # a spreadsheet shows minutes and seconds so too
        return None
    if first:
        orders = (first, second, third), (third, second, first), (third, first, second)
        days = [f"{y:0>4}-{m:0>2}-{d:0>2}" for y, m, d in orders if len(y) == 4]
        days = days or [f"20{y:0>2}-{m:0>2}-{d:0>2}" for y, m, d in orders]
    else:
        days = [str(datetime.fromtimestamp(near_s + k * DAY_S).date()) for k in (-1, 0, 1)]
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    zone = "Z" if zone and zone.isalpha() else zone or ""
    times_s = []
    for day in days:
        with suppress(ValueError, OverflowError, OSError):
            start = datetime.fromisoformat(f"{day}T{hours:02}:{minute}{zone}")
            times_s.append(start.timestamp() + float((seconds or "0").replace(",", ".")))
    return min(times_s, key=lambda time_s: abs(time_s - near_s), default=None)


def elapsed_s(text: str) -> float | None:
    """The seconds in ``0:01:05.25``."""
    found = re.fullmatch(r"(\d{1,3}):(\d\d):(\d\d(?:[.,]\d+)?)", text)
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def serial_time_s(days: float) -> float:
    """The Unix time of a spreadsheet's date, which counts days in local time."""
    return (datetime(1899, 12, 30) + timedelta(days)).timestamp()
