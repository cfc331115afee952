"""How a table's column is declared, and the one place where headings are matched against that."""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache

from testbed.text.encodings import plain_text
from testbed.text.tables.units import Quantity, Unit, spellings, unit_named

# What people type for a degree sign: itself, the ordinal indicator and a ring.
_DEGREE_SIGN = re.compile("[\u00b0\u00ba\u02da]")
_WORD = "(?<![a-z])(?:{0})(?![a-z])"
_WITH_UNIT = re.compile(r"(.*\d[.,]?)\s?([^\d\s.,]{1,12})")  # 2.5 m, or 60 deg


@dataclass(frozen=True, eq=False)
class Column:
    """A column, and the headings that name it: regular expressions over what `column_key` gives.

    A heading is one of the `synonyms`, or the `name` if there are none. Any of the words `before`
    and `after` may stand around it, and a unit of the `quantity` may end it.

    Attributes:
        glued: the words need nothing between them, as in ``posx`` or ``fghz``.
        loose: a synonym may stand anywhere among other words, and so may the unit.
        unit_place: where a loose heading has its unit, ``{0}``, if not anywhere.
    """

    name: str
    synonyms: str = ""
    quantity: Quantity = ()
    _: KW_ONLY
    before: str = ""
    after: str = ""
    glued: bool = False
    loose: bool = False
    unit_place: str = _WORD

    def heads(self, key: str) -> bool:
        """Whether a heading names this column."""
        return bool(self._heading.search(key))

    def resembles(self, key: str) -> bool:
        """Whether a heading starts like this column's, and goes on with other words."""
        found = re.match(self._stem, key)
        return found is not None and key.startswith("_", found.end())

    def unit(self, key: str) -> Unit | None:
        """The unit that a heading names."""
        if self.loose:
            return next((unit for unit, place in self._places if place.search(key)), None)
        found = self._heading.search(key)
        return unit_named(found["unit"] or "", self.quantity) if found and self.quantity else None

    @property
    def _joint(self) -> str:
        return "_?" if self.glued else "_"

    @cached_property
    def _stem(self) -> str:
        before = self.before and f"(?:(?:{self.before}){self._joint})*"
        after = self.after and f"(?:{self._joint}(?:{self.after}))*"
        return f"{before}(?:{self.synonyms or re.escape(self.name)}){after}"

    @cached_property
    def _heading(self) -> re.Pattern[str]:
        if self.loose:
            return re.compile(_WORD.format(self._stem))
        unit = f"(?:{self._joint}(?:in_)?(?P<unit>{spellings(self.quantity)}))?"
        return re.compile(f"^{self._stem}{unit if self.quantity else ''}$")

    @cached_property
    def _places(self) -> list[tuple[Unit, re.Pattern[str]]]:
        return [(unit, re.compile(self.unit_place.format(unit.spelling))) for unit in self.quantity]


Schema = tuple[Column, ...]
"""The columns of a kind of table. A heading that fits several names the first."""


def column_key(text: str) -> str:
    """A heading in lower case, with `_` between its words: ``X (m)`` gives ``x_m``."""
    return "_".join(re.findall(r"[^\W_]+", plain_text(_DEGREE_SIGN.sub(" deg", text)).lower()))


@lru_cache(maxsize=1024)  # in the search for a header, every cell of many lines is tried
def column_of(key: str, schema: Schema) -> Column | None:
    return next((column for column in schema if column.heads(key)), None)


def columns_of(keys: Iterable[str], schema: Schema) -> set[Column]:
    """Those of a schema's columns that a header has."""
    return {column for key in keys if (column := column_of(key, schema))}


def split_unit(cell: str, quantity: Quantity) -> tuple[str, Unit | None]:
    """A cell without the unit that follows its number, and that unit."""
    found = None if cell[-1:].isdigit() else _WITH_UNIT.fullmatch(cell)
    if found and (unit := unit_named(column_key(found[2]), quantity)):
        return found[1], unit
    return cell, None


def numberless(name: str) -> str:
    """What the names of a series have in common: ``e0`` and ``e63`` give the same."""
    return re.sub(r"\d+", "0", name)
