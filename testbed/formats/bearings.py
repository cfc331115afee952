"""The truth in a table's columns: coordinates, or angles from the surface and a distance."""

import math
import re
from dataclasses import replace

import numpy as np

from drivers import Truth
from estimator.direction import direction_axes
from estimator.geometry import Real, Ris, vector
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.places import Places, axis_of, completed, unit_of
from testbed.text.tables.reading import Row, Table, column_key

_WORDS = {
    "azimuth": "az|azi|azim|azimuth|angle",
    "elevation": "el|elev|elevation",
    "distance": "distance|dist|range|radius|r|d",
}
_FILLER = "true|truth|gt|ms|ue|position|pos|turntable"
_POLAR = re.compile(
    rf"(?:(?:{_FILLER})_)*(?:{'|'.join(f'(?P<{n}>{w})' for n, w in _WORDS.items())})"
    rf"(?:_(?:{_FILLER}|angle))*(?P<unit>_.*)?"
)
# Either end of the link may be the one that is moved.
_END = re.compile(r"(rx|tx|receiver|transmitter)_")
_WITH_UNIT = re.compile(r"(.*\d)\s?([^\d\s.,]{1,12})")
# A turntable may go a little past the surface's plane, but angles from 0 to 180 go far past it.
_MOST_AZIMUTH_DEG = 100.0


def planned_ris(config: Config) -> Ris:
    """The surface to which directions refer. Only its spacing may depend on the frequency."""
    return config.layout(np.array([1e9])).ris


def quantity_of(key: str) -> str | None:
    """Which coordinate, angle or distance of a place a heading names, if any."""
    key = _END.sub("", key, count=1)
    found = _POLAR.fullmatch(key)
    if not found or (found["unit"] and _per_unit(key) is None):
        return axis_of(key)
    return next(name for name in _WORDS if found[name])


def _per_unit(key: str) -> float | None:
    """How many of the unit in an angle's or a distance's heading make a degree or a metre."""
    found = _POLAR.fullmatch(key)
    return (
        unit_of(("x" if found["distance"] else "alpha") + (found["unit"] or "")) if found else None
    )


def place_columns(table: Table) -> dict[str, int]:
    """The column of each quantity that says where the MS was. Coordinates go before angles."""
    named = {at: name for at, key in enumerate(table.header) if (name := quantity_of(key))}
    ends = {at: end[1] if (end := _END.match(table.header[at])) else "" for at in named}
    moved = {ends[at] for at in named if len({row.cell(at) for row in table.rows}) > 1}
    kept = moved or {""}
    named = {at: named[at] for at in table.filled([*named]) if ends[at] in kept}
    if "z" not in named.values():
        named = {at: "z" if name == "height" else name for at, name in named.items()}
    if {"x", "y"} <= {*named.values()}:
        wanted: tuple[str, ...] = "x", "y", "z"
    else:
        wanted = tuple(_WORDS) if "azimuth" in named.values() else ()
    columns: dict[str, int] = {}
    for at, name in named.items():
        if name in wanted and columns.setdefault(name, at) != at:
            raise InputError(
                f"{table.path} gives the {name} twice, as {table.header[columns[name]]} and "
                f"{table.header[at]}. Keep the MS's."
            )
    return columns


def read_truths(places: Places, config: Config, notify: Notify) -> list[Truth]:
    """Each row's truth. The columns may be those that `place_columns` found."""
    table, columns = places.table, places.columns
    table = replace(table, header=tuple(_END.sub("", key, count=1) for key in table.header))
    if "azimuth" in columns:
        return _from_angles(table, columns, config, notify)
    truths = []
    for row, each in zip(table.rows, Places(table, columns).values(config).tolist(), strict=True):
        try:
            truths.append(Truth(*completed(each, config)))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return truths


def _from_angles(
    table: Table, columns: dict[str, int], config: Config, notify: Notify
) -> list[Truth]:
    unknown = np.full(len(table.rows), np.nan)
    polar = (_column(table, name, columns[name]) if name in columns else unknown for name in _WORDS)
    ris, height_m = planned_ris(config), config.ms.height_m
    axes, truths = direction_axes(ris), []
    for row, (azimuth, elevation, distance_m) in zip(
        table.rows, np.column_stack([*polar]).tolist(), strict=True
    ):
        if math.isnan(azimuth):
            truths.append(Truth())
            continue
        if abs(azimuth) > 360 or abs(math.remainder(azimuth, 360)) > _MOST_AZIMUTH_DEG:
            raise table.error(
                row,
                f"an azimuth of {azimuth:g} degrees lies behind the surface. Count it from the "
                "surface's normal; from angles of 0 to 180, subtract 90.",
            )
        if abs(elevation) > 90 or distance_m <= 0:
            raise table.error(row, "give an elevation within 90 degrees and a positive distance.")
        azimuth = math.remainder(azimuth, 360)
        rise_m = math.nan if height_m is None else height_m - ris.position_m[2]
        if math.isnan(elevation) and abs(rise_m) <= distance_m:
            elevation = math.degrees(math.asin(rise_m / distance_m))
        if math.isnan(elevation + distance_m):
            truths.append(
                Truth(direction_deg=(azimuth, None if math.isnan(elevation) else elevation))
            )
            continue
        turn, lift = math.radians(azimuth), math.radians(elevation)
        way = math.cos(lift) * math.cos(turn), math.cos(lift) * math.sin(turn), math.sin(lift)
        truths.append(Truth(vector(ris.position_m + distance_m * (np.array(way) @ axes))))
    if "distance" in columns and "elevation" not in columns and height_m is None:
        notify(
            f"{table.path}: the truth is the azimuth alone. For a position, add a column "
            "elevation_deg or set ms.height_m."
        )
    return truths


def _column(table: Table, name: str, at: int) -> Real:
    """In degrees or metres, by the unit in the heading or after each number; NaN if unknown."""
    headed, values, is_bare = _per_unit(table.header[at]), [], False
    for row in table.rows:
        found = _WITH_UNIT.fullmatch(row.cell(at))
        if found and (own := _per_unit(column_key(f"{name} {found[2]}"))):
            if headed not in (None, own):
                raise table.error(row, f"{found[0]!r} is in another unit than its column. Use one.")
            values.append(table.number(Row(row.line, ("",) * at + (found[1],)), at) / own)
        else:
            values.append(table.number(row, at, optional=True) / (headed or 1))
            is_bare = headed is None
    known = np.array([value for value in values if math.isfinite(value)])
    if name == "azimuth" and is_bare and (known % 1).any() and abs(known).max() < math.pi:
        raise InputError(
            f"{table.path}: {table.header[at]} has no unit, and may be in radians. Name the unit "
            "in the heading, as in azimuth_deg or azimuth_rad."
        )
    return np.array(values)
