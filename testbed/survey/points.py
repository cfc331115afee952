"""Known points, from a file or as an operator types them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from drivers import Truth
from estimator.geometry import along, dot, vector
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.tables import Row, Table, find_table, read_grid

MAX_POINTS = 10_000
MAX_POINTS_BYTES = 1 << 22

_METRES = {"": 1.0, "_m": 1.0, "_cm": 100.0, "_mm": 1000.0}
_AXES = [
    tuple(f"{before}{axis}{unit}" for before in ("", "position_", "pos_") for unit in _METRES)
    for axis in "xyz"
]
_ANGLES = [(f"{name}_deg", name, f"{name}_degrees") for name in ("alpha", "beta")]
_NAME = "name", "label", "point", "id"
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.IGNORECASE)
# A heading like these holds something that must not be passed over in silence.
_MEANT = re.compile(r"(position_|pos_)?(x|y|z|alpha|beta|height|orientation)(_.*)?")


@dataclass(frozen=True)
class Point:
    truth: Truth
    name: str = ""

    def __str__(self) -> str:
        position = ", ".join(f"{value:.10g}" for value in self.truth.position_m or ())
        text = f"{self.name} at ({position}) m" if self.name else f"({position}) m"
        if (angles := self.truth.orientation_deg) is not None:
            text += f", alpha {angles[0]:g} deg, beta {angles[1]:g} deg"
        return text


def read_points(path: Path, config: Config) -> list[Point]:
    """A table with x_m, y_m and z_m, and perhaps alpha_deg, beta_deg and name."""
    table = find_table(
        path, lambda keys: all({*axis} & {*keys} for axis in _AXES[:2]), MAX_POINTS_BYTES
    )
    is_named = table is not None
    table = table or read_grid(path, limit=MAX_POINTS_BYTES)
    widths = {len(row.cells) for row in table.rows}
    # A fourth column without a name might as well be the points' numbers, in front.
    if not is_named and (table.header or widths not in ({2}, {3})):
        raise InputError(
            f"{path}: cannot tell what its columns are. Name them x_m, y_m and z_m in a first "
            "line, and alpha_deg and beta_deg if there is an orientation."
        )
    if len(table.rows) > MAX_POINTS:
        raise InputError(f"{path} has over {MAX_POINTS:,} points. Split the survey.")
    columns = [table.find(names) for names in (*_AXES, *_ANGLES)]
    for index, key in enumerate(table.header):
        if index not in columns and None in columns and _MEANT.fullmatch(key):
            raise InputError(
                f"{path}: cannot use the column {key}. The columns are x_m, y_m, z_m (or _cm, "
                "_mm), alpha_deg and beta_deg."
            )
    name = next((table.header.index(key) for key in _NAME if key in table.header), None)
    last = table.rows[-1]
    if summary := next(filter(_SUMMARY.fullmatch, last.cells), None):
        raise table.error(last, f"{summary!r} looks like no point. Delete the line, or rename it.")
    points = []
    for row in table.rows:
        values = _values(table, row, columns if is_named else range(len(row.cells)))
        try:
            points.append(Point(_truth(values, config), "" if name is None else row.cell(name)))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return points


def _values(table: Table, row: Row, columns: Sequence[int | None]) -> list[float]:
    values = []
    for order, column in enumerate(columns):
        if column is None:
            values.append(math.nan)
            continue
        key = table.header[column] if table.header else ""
        scale = _METRES.get(key[key.rfind("_") :], 1.0)
        values.append(table.number(row, column, optional=order >= 2) / scale)
    return values


def parse_point(line: str, config: Config) -> Point:
    """``x y z``, then perhaps alpha and beta, with decimal points or decimal commas."""
    text = unicodedata.normalize("NFKC", line).replace("\u2212", "-").strip().strip("()[] ")
    words = [word.strip(",") for word in re.split(r"[;\s]+", text) if word.strip(",")]
    if "." in text and (len(words) == 1 or ", " in text) and ";" not in text:
        words = re.findall(r"[^,\s]+", text)
    elif len(words) == 1:
        words = text.split(",")
        if len(words) > 3:
            raise InputError("Those commas may be decimal ones. Part the numbers with spaces.")
    try:
        values = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        values = []
    if not 2 <= len(values) <= 5 or not all(map(math.isfinite, values)):
        raise InputError(f"{quoted(line.strip())} is no position. Type x y z, as in 2.5 -1 1.2")
    return Point(_truth(values, config))


def _truth(values: list[float], config: Config) -> Truth:
    """NaN, or the end of the list, stands for what is not given."""
    x, y, z, alpha, beta = [*values, *[math.nan] * (5 - len(values))]
    if math.isnan(z):
        if config.ms.height_m is None:
            raise InputError("z is missing. Give it, or set ms.height_m.")
        z = config.ms.height_m
    if max(abs(x), abs(y), abs(z)) > 1e8 or abs(alpha) > 360 or abs(beta) > 360:
        raise InputError("A value is out of range. Give metres, and degrees within 360 of zero.")
    position_m, ris = vector((x, y, z)), config.ris
    if dot(along(position_m, -1.0, ris.position_m), ris.normal) <= 0:
        raise InputError(
            f"({x:g}, {y:g}, {z:g}) is not in front of the surface. Check its signs, and "
            "ris.position_m and ris.normal."
        )
    if math.isnan(alpha) and math.isnan(beta):
        return Truth(position_m)
    if math.isnan(beta) and config.ms.rotation == "1d":
        beta = 90.0
    if math.isnan(alpha) or math.isnan(beta):
        raise InputError("An orientation needs alpha and beta. Give both, or neither.")
    return Truth(position_m, (alpha, beta))
