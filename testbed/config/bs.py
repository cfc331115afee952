"""The [bs] section: a line of antennas, a planar grid, or a list of their places."""

import math
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)

from estimator.geometry import BaseStation, Vector, along, vector
from testbed.config.keys import MAX_ANTENNAS, Elements, NoTruthValues, Point, Section, Spacing

Offsets = Annotated[
    tuple[Annotated[Point, NoTruthValues], ...], Field(min_length=1, max_length=MAX_ANTENNAS)
]

_GRID_KEYS = "rows", "columns", "row_spacing_m", "column_spacing_m", "up"
_X, _Z = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
_COUNT: TypeAdapter[int] = TypeAdapter(Elements)


class BsSection(Section):
    """The base station, which receives. Its array is a line (`antennas`), a planar grid (`rows` and
    `columns`), or of any shape (`antenna_offsets_m`).

    A grid's antennas are counted row after row: antenna `row * columns + column` lies `column`
    steps along `axis` and `row` steps along `up` from antenna 0. Snapshots, switch ports, radio
    channels and calibrations all have the antennas in that order, or in that of the list.
    """

    position_m: Point
    """`[x, y, z]` of the array's centre, or of the point that `antenna_offsets_m` start from."""
    antennas: Elements
    """How many there are. A grid or a list gives the number itself, and needs no such key."""
    axis: Point = _X
    """The direction in which the antenna index grows, within a row, as a vector of any length."""
    spacing_m: Spacing | None = None
    """Between neighbouring antennas. Default: half a wavelength."""
    rows: Elements | None = None
    """Of a grid. With `columns`, it may make up to 4,096 antennas."""
    columns: Elements | None = None
    """Of a grid: the antennas in each row."""
    row_spacing_m: Spacing | None = None
    """From one row of a grid to the next. Default: `spacing_m`."""
    column_spacing_m: Spacing | None = None
    """From one column of a grid to the next. Default: `spacing_m`."""
    up: Point | None = None
    """The direction in which a grid's row index grows. Only its part at right angles to `axis`
    counts. Default: `[0, 0, 1]`."""
    antenna_offsets_m: Offsets | None = None
    """`[x, y, z]` of each antenna from `position_m`, along the room's axes. The array's centre is
    their mean."""

    @property
    def centre_m(self) -> Vector:
        """The mean of the antennas' positions."""
        if self.antenna_offsets_m is None:
            return self.position_m
        return along(self.position_m, 1.0, _mean(self.antenna_offsets_m))

    def station(self, half_wave_m: float) -> BaseStation:
        """The array, with `half_wave_m` for any spacing that is left out."""
        spacing_m = self.spacing_m or half_wave_m
        if self.antenna_offsets_m is not None:
            mean_m = _mean(self.antenna_offsets_m)
            offsets_m = tuple(along(each, -1.0, mean_m) for each in self.antenna_offsets_m)
            listed_m = offsets_m if self.antennas > 1 else None
            return BaseStation(self.centre_m, self.antennas, spacing_m, antenna_offsets_m=listed_m)
        if self.rows is None:
            return BaseStation(self.position_m, self.antennas, spacing_m, self.axis)
        return BaseStation(
            self.position_m,
            self.antennas,
            self.column_spacing_m or spacing_m,
            self.axis,
            self.rows,
            self.row_spacing_m or spacing_m,
            self.up or _Z,
        )

    @model_validator(mode="before")
    @classmethod
    def _counted(cls, data: Any) -> Any:
        """Fill in `antennas`. Keys that are at fault count as 1, and get their own message."""
        if not isinstance(data, dict) or data.get("antennas") is not None:
            return data
        if (listed := data.get("antenna_offsets_m")) is not None:
            count = len(listed) if isinstance(listed, list | tuple) else 1
        elif any(data.get(key) is not None for key in _GRID_KEYS):
            try:
                count = math.prod(
                    _COUNT.validate_python(data.get(key)) for key in ("rows", "columns")
                )
            except ValidationError:
                count = 1
        else:
            return data
        return data | {"antennas": min(max(count, 1), MAX_ANTENNAS)}

    @model_serializer(mode="wrap")
    def _without_the_count(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A count that follows from other keys would contradict a later change of those."""
        data: dict[str, Any] = dump(self)
        if self.rows or self.antenna_offsets_m:
            data.pop("antennas", None)
        return data

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        given = [key for key in _GRID_KEYS if getattr(self, key) is not None]
        if (listed := self.antenna_offsets_m) is not None:
            given += ["spacing_m"] * (self.spacing_m is not None) + ["axis"] * (self.axis != _X)
            if given:
                keys = " and ".join(f"bs.{key}" for key in given)
                raise ValueError(f"bs.antenna_offsets_m places every antenna; leave out {keys}")
            first: dict[Vector, int] = {}
            for index, offset_m in enumerate(listed):
                if (other := first.setdefault(offset_m, index)) != index:
                    raise ValueError(
                        f"bs.antenna_offsets_m has antennas {other} and {index} at the same place, "
                        f"{list(offset_m)}; give each its own"
                    )
            count, source = len(listed), "bs.antenna_offsets_m lists"
        elif not given:
            return self
        elif self.rows is None or self.columns is None:
            raise ValueError(
                f"bs.{given[0]} is for a planar array, which needs both bs.rows and bs.columns; "
                "a line has bs.antennas, bs.axis and bs.spacing_m"
            )
        else:
            count, source = self.rows * self.columns, "bs.rows x bs.columns makes"
        if count > MAX_ANTENNAS:
            raise ValueError(f"{source} {count:,} antennas, and the limit is {MAX_ANTENNAS:,}")
        if count != self.antennas:
            raise ValueError(
                f"{source} {count:,} antennas, but bs.antennas is {self.antennas:,}; make it "
                f"{count}, or leave it out"
            )
        return self


def _mean(points_m: tuple[Vector, ...]) -> Vector:
    """With exactly rounded sums, since the twin's bytes depend on it."""
    return vector(math.fsum(values) / len(points_m) for values in zip(*points_m, strict=True))
