"""The truth in a table's columns: coordinates, or angles from the surface and a distance."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers import Truth
from estimator.direction import direction_way
from estimator.geometry import Ris, vector
from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.hints import Notify
from testbed.formats.places import Places, completed, has_coordinates, located, read_places
from testbed.formats.schema import AZIMUTH, BEARING, DISTANCE, ELEVATION, PLACE, X, Y, Z
from testbed.text.tables.columns import Column, column_of
from testbed.text.tables.reader import MAX_TABLE_BYTES, find_table, without_dashes
from testbed.text.tables.table import Table, side_by_side

# Either end of the link may be the one that is moved.
_END = re.compile(r"(rx|tx|receiver|transmitter)_")
# A turntable may go a little past the surface's plane, but angles from 0 to 180 go far past it.
_MOST_AZIMUTH_DEG = 100.0


def planned_ris(config: Config) -> Ris:
    """The surface to which directions refer. Only its spacing may depend on the frequency."""
    return config.layout(np.array([1e9])).ris


def place_column(key: str) -> Column | None:
    """Which coordinate, angle or distance of a place a heading names, if any."""
    return column_of(_END.sub("", key, count=1), (*BEARING, *PLACE))


def place_columns(table: Table) -> dict[Column, int]:
    """The column of each quantity that says where the MS was. Coordinates go before angles."""
    named = {at: column for at, key in enumerate(table.header) if (column := place_column(key))}
    ends = {at: end[1] if (end := _END.match(table.header[at])) else "" for at in named}
    moved = {ends[at] for at in named if len({*table.cells(at)}) > 1} or {""}
    named = {at: named[at] for at in table.filled([*named]) if ends[at] in moved}
    if {X, Y} <= {*named.values()}:
        return located(table, named, (X, Y, Z))
    return table.once(named, BEARING) if AZIMUTH in named.values() else {}


def read_truth_table(path: Path, most_lines: int) -> Places:
    """A table of places, which may give directions from the surface in place of coordinates."""

    def is_header(keys: tuple[str, ...]) -> bool:
        named = {*map(place_column, keys)}
        return AZIMUTH in named or {X, Y} <= named

    places = None
    if not find_table(path, has_coordinates, most_lines=most_lines):
        table = find_table(path, is_header, most_lines=most_lines)
        if table and (columns := place_columns(table)):
            places = Places(table, columns)
    places = places or read_places(path, MAX_TABLE_BYTES, most_lines)
    # A first row of dashes is an unknown place, unless it has one for its label too.
    is_underlined = any(places.table.rows[0].cell(at) for at in places.others)
    return replace(places, table=without_dashes(places.table)) if is_underlined else places


def read_truths(places: Places, config: Config, notify: Notify) -> list[Truth]:
    """Each row's truth. The columns may be those that `place_columns` found."""
    table, columns = places.table, places.columns
    table = replace(table, header=tuple(_END.sub("", key, count=1) for key in table.header))
    if AZIMUTH in columns:
        return _from_angles(table, columns, config, notify)
    truths = []
    for row, each in zip(table.rows, Places(table, columns).values(config).tolist(), strict=True):
        try:
            truths.append(Truth(*completed(each, config)))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return truths


def _from_angles(
    table: Table, columns: dict[Column, int], config: Config, notify: Notify
) -> list[Truth]:
    read = table.converted(columns, optional=BEARING, mixed=True)
    known = read[AZIMUTH].values[np.isfinite(read[AZIMUTH].values)]
    if read[AZIMUTH].is_bare and (known % 1).any() and abs(known).max() < math.pi:
        raise InputError(
            f"{table.path}: {table.header[columns[AZIMUTH]]} has no unit, and may be in radians. "
            "Name the unit in the heading, as in azimuth_deg or azimuth_rad."
        )
    ris, height_m = planned_ris(config), config.ms.height_m
    truths = []
    polar = side_by_side(read, BEARING).tolist()
    for row, (azimuth, elevation, distance_m) in zip(table.rows, polar, strict=True):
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
        way = direction_way(ris, (azimuth, elevation))
        truths.append(Truth(vector(ris.position_m + distance_m * way)))
    if DISTANCE in columns and ELEVATION not in columns and height_m is None:
        notify(
            f"{table.path}: the truth is the azimuth alone. For a position, add a column "
            "elevation_deg or set ms.height_m."
        )
    return truths
