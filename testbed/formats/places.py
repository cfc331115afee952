"""Where the MS is and how it is turned, from a table or as typed: for surveys and for truth."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.config import Config
from testbed.config.keys import MAX_COORDINATE_M
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.labels import refuse_total
from testbed.formats.schema import HEIGHT, PLACE, POSE, X, Y, Z
from testbed.text.tables.columns import (
    Column,
    Schema,
    column_key,
    column_of,
    columns_of,
    split_unit,
)
from testbed.text.tables.lines import MAX_LINES
from testbed.text.tables.reader import find_table, read_grid
from testbed.text.tables.table import Table, is_number, side_by_side
from testbed.text.tables.units import DEGREE, LENGTH, METRE, TURN_RAD, spellings, unit_named
from testbed.text.typed import readings

_AXES = tuple(column.name for column in POSE)
_TITLE_UNIT = re.compile(f"(?:^|_)(?:units?|in)_({spellings(LENGTH)})(?:_|$)")
_FULL_TURN_DEG = 360.5  # allows for one in radians that was rounded up
# Centimetres taken for metres put the MS 100 times too far away. A true range is seldom both
# this many times the BS's, and this long.
_FAR_RATIO, _FAR_M = 30.0, 50.0
_MAX_RISE_M = 30.0  # above or below the surface: tells a height from an angle in a typed list


@dataclass(frozen=True)
class Places:
    """A table with a line for each place, and the index of each column that says where it is."""

    table: Table
    columns: dict[Column, int]

    @property
    def others(self) -> list[int]:
        """The columns that hold something else."""
        return self.table.others(self.columns.values())

    def values(self, config: Config, optional: Collection[str] = _AXES) -> Real:
        """(lines, 5): x, y, z in metres and alpha, beta in degrees; NaN where not given."""
        table = self.table
        read = table.converted(self.columns, [each for each in POSE if each.name in optional])
        values = side_by_side(read, POSE)
        for axes, doubt, example in (
            (POSE[:3], _titled(table) or _lengths_doubt(values[:, :3], config), "x_m or x_cm"),
            (POSE[3:], _angles_doubt(values[:, 3:]), "alpha_deg or alpha_rad"),
        ):
            units = {axis.name: read[axis].unit for axis in axes if axis in read}
            if {*units.values()} - {None, METRE, DEGREE}:
                doubt = "its neighbour is not in metres or degrees"
            if doubt and (bare := [axis for axis in units if units[axis] is None]):
                raise InputError(
                    f"{table.path}: {bare[0]} has no unit, and {doubt}. Name the unit in each "
                    f"heading, as in {example}."
                )
        for line, angle in np.argwhere(abs(values[:, 3:]) > _FULL_TURN_DEG)[:1]:
            row, column = table.rows[line], self.columns[POSE[3 + angle]]
            raise table.error(
                row,
                f"{table.header[column]} is {row.cell(column)}, which is more than a full turn. "
                "Correct it, or the unit in its heading.",
            )
        return values


def read_places(path: Path, limit: int, most_lines: int = MAX_LINES) -> Places:
    """A table of up to `limit` bytes with x and y, and perhaps z, alpha, beta and other columns."""
    table = find_table(path, has_coordinates, limit, most_lines)
    table = table or _without_header(read_grid(path, limit=limit))
    # An exported table of fixes gives its fixes, and not the truth that it lists beside them.
    is_export = {"x_m", "bound_basis"} <= {*table.header}
    named = {
        at: None if is_export and key.startswith("true_") else column_of(key, PLACE)
        for at, key in enumerate(table.header)
    }
    columns = located(table, named, POSE)
    refuse_lookalikes(table, [at for at in named if not named[at]], columns)
    refuse_total(table, "point")
    return Places(table, columns)


def refuse_lookalikes(table: Table, others: Sequence[int], found: Collection[Column]) -> None:
    """Refuse a heading such as z in an unknown unit: ms.height_m must not take its place."""
    lacking = [each for each in POSE if each not in found]
    for key in map(table.key, others):
        if any(each.resembles(key) for each in lacking):
            raise InputError(
                f"{table.path}: cannot use the column {key}. The columns are x_m, y_m, z_m (or "
                "_cm, _mm, _ft, _in), alpha_deg and beta_deg (or _rad)."
            )


def has_coordinates(keys: Sequence[str]) -> bool:
    return {X, Y} <= columns_of(keys, PLACE)


def located(table: Table, named: Mapping[int, Column | None], wanted: Schema) -> dict[Column, int]:
    """As `Table.once`, with a height for z where there is none."""
    if Z not in named.values():
        named = {at: Z if column is HEIGHT else column for at, column in named.items()}
    return table.once(named, wanted)


def _without_header(table: Table) -> Table:
    """Two or three coordinates, and perhaps a name before or after them."""
    first = table.rows[0].cells
    named = [at for at in (0, len(first) - 1) if all(map(_is_name, table.cells(at)))]
    header = [*_AXES[: len(first) - len(named)]]
    # A fourth number might as well be the point's number, in front.
    if table.header or len(named) > 1 or len(header) not in (2, 3):
        raise InputError(
            f"{table.path}: cannot tell what its columns are. Name them x_m, y_m and z_m in a "
            "first line, and alpha_deg and beta_deg if there is an orientation."
        )
    for row in table.rows:
        if len(row.cells) != len(first):
            raise table.error(
                row,
                f"{len(row.cells)} cells, but line {table.rows[0].line} has {len(first)}. Complete "
                "it, or name the columns x_m, y_m and z_m in a first line.",
            )
    for at in named:
        header.insert(at, "name")
    return replace(table, header=tuple(header))


def _is_name(cell: str) -> bool:
    """Whether a cell is text, and no coordinate that is unknown, faulty or has a unit."""
    faulty = r"|-|nan?|n/a|-?inf(inity)?|null|none|#(?! ?\d+$).*"
    return not (is_number(split_unit(cell, LENGTH)[0]) or re.fullmatch(faulty, cell.lower()))


def doubts(values: Real, config: Config) -> list[str]:
    """Why (places, 5) in metres and degrees may be in other units after all."""
    found = _lengths_doubt(values[:, :3], config), _angles_doubt(values[:, 3:])
    return [doubt for doubt in found if doubt]


def _titled(table: Table) -> str:
    """A doubt from a line above the values that names another length than the metre."""
    for line, text in table.head:
        if line >= (table.line or table.rows[0].line):
            break
        found = _TITLE_UNIT.search(column_key(text[:1000]))
        if found and unit_named(found[1], LENGTH) is not METRE:
            return f"line {line} names {found[1]}"
    return ""


def _lengths_doubt(positions_m: Real, config: Config) -> str:
    offsets_m = positions_m[np.isfinite(positions_m[:, 0])] - config.ris.position_m
    ranges_m = np.hypot.reduce(np.nan_to_num(offsets_m), axis=1)
    feed_m = math.dist(config.bs.centre_m, config.ris.position_m)
    if not ranges_m.size or ranges_m.min() < max(_FAR_M, _FAR_RATIO * feed_m):
        return ""
    return (
        f"the MS is {round(float(ranges_m.min()), 0):,.9g} m or more from the surface, "
        f"where the BS is {feed_m:,.1f} m, as if the lengths were in cm or mm"
    )


def _angles_doubt(angles_deg: Real) -> str:
    known = angles_deg[np.isfinite(angles_deg)]
    if (known % 1).any() and 1 < abs(known).max() < TURN_RAD:
        return f"no angle exceeds {abs(known).max():.3g} degrees, as if they were in radians"
    return ""


def typed_place(text: str, config: Config, notify: Callable[[str], None]) -> list[float]:
    """``x y z alpha beta`` in metres and degrees, as far as it is given."""
    found = readings(text, range(2, 6))
    if not found:
        raise InputError(f"{quoted(text.strip())} is no position. Type x y z, as in 2.5 -1 1.2")
    plain = found[0] if len(found[0]) == text.count(",") + 1 else None
    if len(found) == 1 or (plain and len(plain) <= 3):
        return [*found[0]]
    likely = [values for values in found if _is_likely(values, config)]
    if plain and len(plain) == 5 and (not likely or plain[4] == 90):  # 90: a level array
        likely = [plain]
    if len(likely) != 1:
        spelt = " or ".join(map(_format_values, (likely or found)[:3]))
        raise InputError(
            f"{quoted(text.strip())} has commas that may be decimal ones: {spelt}. Part the "
            "numbers with spaces or semicolons."
        )
    notify(f"{quoted(text.strip())} is read as {_format_values(likely[0])}.")
    return [*likely[0]]


def _is_likely(values: tuple[float, ...], config: Config) -> bool:
    ms = config.ms
    if len(values) == 2:
        return ms.height_m is not None
    counts = {"none": (3,), "1d": (3, 4, 5), "2d": (3, 5)}[ms.rotation]
    if ms.height_m is not None:
        return len(values) in counts and math.isclose(values[2], ms.height_m, abs_tol=0.1)
    return len(values) in counts and abs(values[2] - config.ris.position_m[2]) <= _MAX_RISE_M


def _format_values(values: tuple[float, ...]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in values)})"


def completed(
    values: list[float], config: Config
) -> tuple[tuple[float, float, float] | None, tuple[float, float] | None]:
    """The position and the orientation, with what the config fixes; None where unknown.

    NaN, or the end of `values`, stands for what is not given.
    """
    x, y, z, alpha, beta = [*values, *[math.nan] * (5 - len(values))]
    position_m = None
    if not all(map(math.isnan, (x, y, z))):
        if math.isnan(x) or math.isnan(y):
            raise InputError("a coordinate is missing. Give all, or none if unknown.")
        if math.isnan(z):
            if config.ms.height_m is None:
                raise InputError("z is missing. Give it, or set ms.height_m.")
            z = config.ms.height_m
        position_m = x, y, z
    if any(abs(value) > MAX_COORDINATE_M for value in (x, y, z)) or any(
        abs(angle) > _FULL_TURN_DEG for angle in (alpha, beta)
    ):
        raise InputError("A value is out of range. Give metres, and degrees within 360 of zero.")
    if math.isnan(alpha) and (math.isnan(beta) or config.ms.rotation == "1d"):
        return position_m, None
    if math.isnan(beta) and config.ms.rotation == "1d":
        beta = 90.0
    if math.isnan(alpha) or math.isnan(beta):
        raise InputError("An orientation needs alpha and beta. Give both, or neither.")
    return position_m, (alpha, beta)
