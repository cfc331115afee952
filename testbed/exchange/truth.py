"""Where the MS really was, from --truth: one position, or a table with a line for each capture."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drivers import Truth
from testbed.config import Config
from testbed.errors import InputError
from testbed.tables import Table, find_table, read_grid

_X, _Y, _Z = ((f"{axis}_m", axis) for axis in "xyz")
_ANGLES = ("alpha_deg", "alpha"), ("beta_deg", "beta")


class Truths:
    """Each capture's truth. `folders` names the captures, where they come from folders."""

    def __init__(self, given: str | Path, config: Config, folders: Sequence[str] = ()) -> None:
        self._given, self._config = given, config
        self._always: Truth | None = None
        self._each: dict[int, Truth] = {}
        self._numbered = False
        words = re.split(r"[,\s]+", str(given).strip("[]() "))
        if isinstance(given, str) and all(
            re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", w) for w in words
        ):
            self._always = self._typed(words)
        else:
            self._read(Path(given), folders)

    def applied(self, index: int, truth: Truth | None) -> Truth | None:
        """A capture's `truth`, with what the user gave in place of what the source has."""
        given = self._always or self._each.get(index, Truth())
        known = {key: value for key, value in vars(given).items() if value is not None}
        return replace(truth or Truth(), **known) if known else truth

    def check(self, captures: int) -> None:
        """Refuse a table that is for another number of captures."""
        count = max(self._each, default=-1) + 1
        if self._each and (count > captures or (count < captures and not self._numbered)):
            raise InputError(
                f"{self._given} is for {count} captures, but there are {captures}. Give a line "
                "for each, or a column capture that numbers them from 0."
            )

    def _typed(self, words: list[str]) -> Truth:
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = []
        if len(values) not in (3, 5) or not all(map(math.isfinite, values)):
            raise InputError(
                f"--truth is {self._given!r}. Give X,Y,Z in metres, X,Y,Z,ALPHA,BETA with "
                "angles in degrees, or a CSV file."
            )
        return Truth(_known(values[:3]), _known(values[3:]))

    def _read(self, path: Path, folders: Sequence[str]) -> None:
        table = find_table(path, lambda keys: bool({*_X} & {*keys} and {*_Y} & {*keys}))
        if table is None:
            table = read_grid(path)
            if table.header or any(len(row.cells) != 3 for row in table.rows):
                raise InputError(f"{path} needs a header with the columns x_m, y_m and z_m.")
            table = replace(table, header=(_X[0], _Y[0], _Z[0]))
        height_m = self._config.ms.height_m
        # Only a column that is surely absent, and not one in another unit, gives way to the config.
        level = height_m is not None and not any(key.startswith("z") for key in table.header)
        columns: list[Any] = [table.numbers(c, optional=True) for c in (_X, _Y, _Z)[: 3 - level]]
        columns += [[height_m] * len(table.rows)] * level
        if table.find(_ANGLES[0]) is not None:
            flat = self._config.ms.rotation == "1d" and table.find(_ANGLES[1]) is None
            columns += [table.numbers(c, optional=True) for c in _ANGLES[: 2 - flat]]
            columns += [[90.0] * len(table.rows)] * flat
        indices = self._indices(table, folders)
        for row, index, *values in zip(table.rows, indices, *columns, strict=True):
            if index in self._each:
                raise table.error(row, "this capture has a line already. Keep one.")
            if 0 < sum(map(math.isnan, values[: 3 - level])) < 3 - level:
                raise table.error(row, "a coordinate is missing. Give all, or none if unknown.")
            self._each[index] = Truth(_known(values[:3]), _known(values[3:]))

    def _indices(self, table: Table, folders: Sequence[str]) -> list[int]:
        self._numbered = True
        known = {name.casefold(): index for index, name in enumerate(folders)}
        for column in ("folder", "name", "point") if folders else ():
            if table.find(column) is None:
                continue
            names = [name.casefold().rstrip("/\\") for name in table.texts(column)]
            if column == "folder" or {*names} & {*known}:
                for row, name in zip(table.rows, names, strict=True):
                    if name not in known:
                        raise table.error(
                            row, f"no folder of sweeps is named {name!r}. Correct it."
                        )
                return [known[name] for name in names]
        if _order_is_doubtful(folders):
            raise InputError(
                f"{table.path}: folders with signs or decimals in their names have no certain "
                "order. Add a column folder that names each line's."
            )
        if table.find("capture") is None:
            self._numbered = False
            return list(range(len(table.rows)))
        numbers = table.numbers("capture")
        for row, number in zip(table.rows, numbers, strict=True):
            if number < 0 or number % 1:
                raise table.error(row, f"capture is {number:g}. Number the captures from 0.")
        return [int(number) for number in numbers]


def _known(values: Sequence[float]) -> Any:
    return tuple(map(float, values)) if values and not any(map(math.isnan, values)) else None


def _order_is_doubtful(folders: Sequence[str]) -> bool:
    """Whether names are out of order if read with signs and decimals: -5, -10 or 1.5, 1.25."""
    number = r"((?:(?<![0-9])-)?[0-9]+(?:[.,][0-9]+)?)"
    parts = [re.split(number, name.casefold()) for name in folders]
    values = [[float(text.replace(",", ".")) for text in each[1::2]] for each in parts]
    if all("-" in "".join(each[1::2]) and each[0][-1:].isalpha() for each in parts):
        values = [[abs(value) for value in each] for each in values]  # pos-1, pos-2
    pairs = itertools.pairwise(zip((each[::2] for each in parts), values, strict=True))
    return any(a[0] == b[0] and a[1] > b[1] for a, b in pairs)
