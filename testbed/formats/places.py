"""Where the MS is and how it is turned, from a table or as typed: for surveys and for truth."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from estimator.geometry import Real
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.text.tables.lines import MAX_LINES
from testbed.text.tables.reading import Row, Table, column_key, find_table, is_number, read_grid
from testbed.text.typed import readings

_AXES = "x", "y", "z", "alpha", "beta"
_METRE = "met(er|re)s?"
# How many of each unit make a metre, or a degree.
_PER_METRE = {
    f"m|{_METRE}": 1.0,
    f"cm|centi{_METRE}": 100.0,
    f"mm|milli{_METRE}": 1000.0,
    "dm": 10.0,
    "km": 1e-3,
    "ft|feet|foot": 1 / 0.3048,
    "in|inch|inches": 1 / 0.0254,
}
_PER_DEGREE = {"deg(ree)?s?": 1.0, "rad(ian)?s?": math.pi / 180}
_FILLER = "position|pos|coordinate|coord|location|true|truth|gt|ground|ms|ue|orientation|angle"
_HEADING = re.compile(
    rf"(?:(?:{_FILLER})_?)*(x|y|z|height|alpha|beta|\u03b1|\u03b2)(?:_?(?:{_FILLER}))*(.*)"
)
_SYNONYMS = {"\u03b1": "alpha", "\u03b2": "beta"}
_WITH_UNIT = re.compile(r"([-+\u2212]?[\d.,]{1,30})\s?([^\d\s.,]{1,12})")  # 2.5 m, or 60 deg
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.IGNORECASE)
# Centimetres taken for metres put the MS 100 times too far away. A true range is seldom both
# this many times the BS's, and this long.
_FAR_RATIO, _FAR_M = 30.0, 50.0
_MAX_RISE_M = 30.0  # above or below the surface: tells a height from an angle in a typed list


@dataclass(frozen=True)
class Places:
    """A table with a line for each place.

    Attributes:
        table: with headings made up, if it had none.
        columns: the index of the column of each of x, y, z, alpha and beta that it has.
    """

    table: Table
    columns: dict[str, int]

    @property
    def others(self) -> list[int]:
        """The columns that hold something else."""
        every = range(len(self.table.header))
        return self.table.filled([at for at in every if at not in self.columns.values()])

    def values(self, config: Config, optional: Collection[str] = _AXES) -> Real:
        """(lines, 5): x, y, z in metres and alpha, beta in degrees; NaN where not given."""
        table = self.table
        values = np.full((len(table.rows), len(_AXES)), np.nan)
        units: dict[str, float | None] = {}
        for axis, column in self.columns.items():
            table, units[axis] = _without_unit(table, column)
            numbers = [table.number(row, column, optional=axis in optional) for row in table.rows]
            values[:, _AXES.index(axis)] = np.array(numbers) / (units[axis] or 1.0)
        for axes, doubt, example in (
            (_AXES[:3], _lengths_doubt(values[:, :3], config), "x_m or x_cm"),
            (_AXES[3:], _angles_doubt(values[:, 3:]), "alpha_deg or alpha_rad"),
        ):
            given = [axis for axis in axes if axis in units]
            if {units[axis] for axis in given} - {None, 1.0}:
                doubt = "its neighbour is not in metres or degrees"
            if doubt and (bare := [axis for axis in given if units[axis] is None]):
                raise InputError(
                    f"{table.path}: {bare[0]} has no unit, and {doubt}. Name the unit in each "
                    f"heading, as in {example}."
                )
        # 360.5 allows for a full turn in radians that was rounded up.
        for line, angle in np.argwhere(abs(values[:, 3:]) > 360.5)[:1]:
            row, column = table.rows[line], self.columns[_AXES[3 + angle]]
            raise table.error(
                row,
                f"{table.header[column]} is {row.cell(column)}, which is more than a full turn. "
                "Correct it, or the unit in its heading.",
            )
        return values


def read_places(path: Path, limit: int, most_lines: int = MAX_LINES) -> Places:
    """A table with x and y, and perhaps z, alpha, beta and other columns.

    Args:
        limit: the most bytes to accept.
    """
    table = find_table(path, lambda keys: {"x", "y"} <= {*map(axis_of, keys)}, limit, most_lines)
    table = table or _without_header(read_grid(path, limit=limit))
    axes = [axis_of(key) for key in table.header]
    if {"x_m", "bound_basis"} <= {*table.header}:
        # An exported table of fixes gives its fixes, and not the truth that it lists beside them.
        axes = [None if key.startswith("true_") else axis_of(key) for key in table.header]
    if "z" not in axes:
        axes = ["z" if axis == "height" else axis for axis in axes]
    columns = {axis: axes.index(axis) for axis in _AXES if axis in axes}
    for key, axis in zip(table.header, axes, strict=True):
        if axis in columns and axes.count(axis) > 1:
            twice = [name for name, each in zip(table.header, axes, strict=True) if each == axis]
            raise InputError(f"{path} gives {axis} twice, as {' and '.join(twice)}. Keep one.")
        # Such as z in a unit that is not known: ms.height_m must not take its place.
        if not axis and (meant := _HEADING.fullmatch(key)) and meant[2].startswith("_"):
            name = {"height": "z", **_SYNONYMS}.get(meant[1], meant[1])
            if name not in columns:
                raise InputError(
                    f"{path}: cannot use the column {key}. The columns are x_m, y_m, z_m (or _cm, "
                    "_mm, _ft, _in), alpha_deg and beta_deg (or _rad)."
                )
    last = table.rows[-1]
    if summary := next(filter(_SUMMARY.fullmatch, last.cells), None):
        raise table.error(last, f"{summary!r} looks like no point. Delete the line, or rename it.")
    return Places(table, columns)


def _without_header(table: Table) -> Table:
    """Two or three coordinates, and perhaps a name before or after them."""
    first = table.rows[0].cells
    named = [at for at in (0, len(first) - 1) if all(_is_name(row.cell(at)) for row in table.rows)]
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
    faulty = r"|-|nan?|n/a|-?inf(inity)?|null|none|#.*"
    with_unit = _WITH_UNIT.fullmatch(cell)
    return not (
        is_number(cell)
        or re.fullmatch(faulty, cell.lower())
        or (with_unit and unit_of(column_key(f"x {with_unit[2]}")))
    )


def _without_unit(table: Table, column: int) -> tuple[Table, float | None]:
    """The table with bare numbers in a column, and the unit that its heading or its cells name."""
    axis, unit = axis_of(table.header[column]), unit_of(table.header[column])
    rows, bare = list(table.rows), None
    headed = unit is not None
    for at, row in enumerate(rows):
        found = _WITH_UNIT.fullmatch(row.cell(column))
        if not found or (own := unit_of(column_key(f"{axis} {found[2]}"))) is None:
            bare = bare or (row if is_number(row.cell(column)) else None)
        elif own != (unit := unit or own):
            raise table.error(
                row, f"{row.cell(column)!r} is in another unit than its column. Use one."
            )
        else:
            rows[at] = Row(row.line, (*row.cells[:column], found[1], *row.cells[column + 1 :]))
    if bare and not headed and unit not in (None, 1.0):
        raise table.error(
            bare, f"{axis} has no unit, unlike in other lines. Name it in the heading."
        )
    return replace(table, rows=tuple(rows)), unit


def axis_of(key: str) -> str | None:
    """What a heading stands for, unless it goes on with something that is no unit."""
    found = _HEADING.fullmatch(key)
    if not found or (found[2] and unit_of(key) is None):
        return None
    return _SYNONYMS.get(found[1], found[1])


def unit_of(key: str) -> float | None:
    """How many of the heading's unit make a metre or a degree; None if it names none."""
    if not (found := _HEADING.fullmatch(key)):
        return None
    units = _PER_DEGREE if _SYNONYMS.get(found[1], found[1]) in _AXES[3:] else _PER_METRE
    fitting = (n for unit, n in units.items() if re.fullmatch(f"_?(in_)?({unit})", found[2]))
    return next(fitting, None)


def doubts(values: Real, config: Config) -> list[str]:
    """Why (places, 5) in metres and degrees may be in other units after all."""
    found = _lengths_doubt(values[:, :3], config), _angles_doubt(values[:, 3:])
    return [doubt for doubt in found if doubt]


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
    if (known % 1).any() and 1 < abs(known).max() < 6.3:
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
    if any(abs(value) > 1e8 for value in (x, y, z)) or abs(alpha) > 360.5 or abs(beta) > 360.5:
        raise InputError("A value is out of range. Give metres, and degrees within 360 of zero.")
    if math.isnan(alpha) and (math.isnan(beta) or config.ms.rotation == "1d"):
        return position_m, None
    if math.isnan(beta) and config.ms.rotation == "1d":
        beta = 90.0
    if math.isnan(alpha) or math.isnan(beta):
        raise InputError("An orientation needs alpha and beta. Give both, or neither.")
    return position_m, (alpha, beta)
