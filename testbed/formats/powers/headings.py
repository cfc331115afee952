"""What the columns of a table of powers mean, and in what unit the power is."""

import re
from collections.abc import Iterable

import numpy as np

from estimator.geometry import Real
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.levels import DECIBELS, POWER_UNITS, UNIT_CHOICES, in_dbm
from testbed.text.decoding import plain_text
from testbed.text.tables.reading import Row, Table, column_key, is_number

_ID = r"(_?(id|idx|index|no|nr|num|number|name|label))?"
PROFILE_WORDS = "profile|pattern|config(uration)?|cfg|codeword|codebook|code|beam|slot|state|mask"
PROFILE = re.compile(rf"((ris|irs|surface)_?)?({PROFILE_WORDS})s?{_ID}")
# The angle that a beam was steered to labels its profile, and is no truth.
STEERING = re.compile(r"(beam|steer(ing|ed)?)_(angle|az|azimuth)(_deg(rees)?)?")
POSITION = re.compile(rf"((rx|tx|ms|ue)_)?(position|pos|point|location|loc|place|spot)s?{_ID}")
CAPTURE = re.compile(rf"(capture|run|trial|pass|round|sweep){_ID}")
REPEAT = re.compile(rf"(repeat|repetition|rep|sample|reading|iteration){_ID}")
# One of several columns that each hold a reading of the same thing.
REPEATED = re.compile(r"(.*_)?(repeat|repetition|rep|sample|reading)_?\d+(_.*)?")
ANTENNA = re.compile(rf"((bs|rx)_)?(antenna|ant){_ID}")
REMARK = re.compile(r"(.*_)?(note|comment|remark|date|time|timestamp|operator)s?(_.*)?")
SUMMARY = re.compile(r"(grand_)?totals?|sum|mean|average|avg|median|std|min|max|best(_.*)?")

_POWER_WORDS = {"power", "pwr", "rss", "rssi", "rsrp", "level", "prx", "rxpower", "s21"}
# These are powers too, but not the one that was received under a profile.
_OTHER_WORDS = {"tx", "ptx", "transmit", "transmitted", "source", "generator", "noise", "floor"}
_OTHER_WORDS |= {"ref", "reference", "gain", "attenuation", "loss", "std", "snr", "min", "max"}
_UNIT_WORDS = {unit: unit for unit in POWER_UNITS} | {"\u03bcw": "uw", "lin": "linear"}
_UNIT_WORDS |= {
    f"{prefix}watt{s}": unit
    for prefix, unit in (("", "w"), ("milli", "mw"), ("micro", "uw"))
    for s in ("", "s")
}
_WITH_UNIT = re.compile(r"(.*\d)\s?(db[mw]?|[mun\u03bcp]?w)", re.IGNORECASE)
# In a title, "0 dBm" is a setting, and "(dBm)" or "in dBm" the table's unit.
_TITLE_UNIT = re.compile(
    r"(?:[(\[]|\bin |\bunits?\W{1,3})(db[mw]?|[mun\u03bcp]?w)\b", re.IGNORECASE
)
_NO_POWER = "-inf", "-infinity"


def unit_in(key: str) -> str | None:
    """The unit of power that a heading ends or begins with, apart from a number."""
    words = re.sub(r"_\d+$", "", key).split("_")
    joined = re.fullmatch(rf"(?:{'|'.join(_POWER_WORDS)})(db[mw]?|[munp]?w)", words[-1])
    return joined[1] if joined else _UNIT_WORDS.get(words[-1]) or _UNIT_WORDS.get(words[0])


def without_unit(text: str) -> str:
    """A profile's name in a heading such as ``P1 (dBm)``."""
    found = re.fullmatch(r"(.+?)[ _(\[/]+(\w+)[)\]]?", text)
    return found[1] if found and column_key(found[2]) in _UNIT_WORDS else text


def power_columns(keys: tuple[str, ...]) -> list[int]:
    """The columns that may hold received power: by their name, or else by their unit."""
    words = {at: {*key.split("_")} for at, key in enumerate(keys)}
    words = {at: each for at, each in words.items() if not each & _OTHER_WORDS}
    named = [at for at in words if any(w.startswith((*_POWER_WORDS,)) for w in words[at])]
    named = named or [at for at in words if unit_in(keys[at])]
    return named or [at for at in words if keys[at] == "value"]


def is_level(cell: str) -> bool:
    """Whether a cell is spelt as a reading, or as a missing one."""
    text = plain_text(cell).lower()
    found = _WITH_UNIT.fullmatch(text)
    return is_number(found[1] if found else text) or Table.is_unknown(text) or text in _NO_POWER


def title_units(titles: Iterable[str]) -> set[str]:
    """The units that the lines above a table give for it."""
    found = (unit for title in titles for unit in _TITLE_UNIT.findall(plain_text(title[:1000])))
    return {_UNIT_WORDS[unit.lower()] for unit in found}


class Levels:
    """Reads a table's cells of power, and collects the `units` that follow their numbers."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.units: set[str] = set()

    def of(self, row: Row, column: int) -> float:
        text = plain_text(row.cell(column)).lower()
        if text in _NO_POWER:
            return -np.inf
        if found := _WITH_UNIT.fullmatch(text):
            self.units.add(_UNIT_WORDS[found[2]])
            row = Row(row.line, ("",) * column + (found[1],))
        return self._table.number(row, column, optional=True)


def settled_dbm(
    values: Real, named: set[str], stated: str | None, origin: str, notify: Notify
) -> Real:
    """`values` in dBm, by the unit that the user `stated`, or else that the file `named`."""
    if len(named) > 1 and not stated:
        raise InputError(f"{origin} gives the power in {' and in '.join(sorted(named))}. Use one.")
    unit = stated or next(iter(named), None)
    if stated and named - {stated}:
        notify(f"{origin} names another unit for the power. That of --power-unit is used.")
    if unit is None:
        # A linear power is never negative, but noise that was subtracted may leave a few so.
        if 2 * (values < 0).sum() <= np.isfinite(values).sum():
            raise InputError(
                f"{origin} does not name the power's unit, and its values may be decibels or "
                f"linear. Name it in the heading, or give --power-unit: {UNIT_CHOICES}."
            )
        notify(f"{origin} does not name the power's unit. Being negative, it is taken as dBm.")
        unit = next(iter(DECIBELS))
    try:
        return in_dbm(values, unit)
    except ValueError as error:
        raise InputError(f"{origin}: {error}. If these are dBm, give --power-unit dBm.") from None
