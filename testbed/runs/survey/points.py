"""Known points, from a file, on a grid or typed, and a twin that visits them."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers import Bench, BenchInfo, KnowsTruth, Slot, Snapshot, Truth
from drivers.bench import Complex, Vector
from testbed.bench.connect import Target, connect
from testbed.bench.traced import is_in_front
from testbed.bench.twin import make_twin, standing_blockers, twin_section
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.formats.places import completed, doubts, read_places, typed_place
from testbed.text.encodings import plain_text
from testbed.text.terminal import notice

# Far above a survey by hand. The bytes allow some 400 for each point.
MAX_POINTS = 10_000
MAX_POINTS_BYTES = 1 << 22

_NAME = "name", "label", "point", "id", "folder"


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


@dataclass(frozen=True)
class Survey:
    """What `--survey` asks for.

    Attributes:
        points: None where the operator types each.
        limit: the most captures in all; None for as many as the points take.
    """

    points: Sequence[Point] | None
    captures_per_point: int = 1
    limit: int | None = None

    @property
    def captures(self) -> int:
        """How many the listed points take, within the limit."""
        count = len(self.points or ()) * self.captures_per_point
        return min(count, self.limit or count)

    def is_unattended(self, config: Config) -> bool:
        """Whether a positioner carries the MS. Typed points are always set by hand."""
        return config.positioner is not None and self.points is not None


def read_points(path: Path, config: Config, notify: Callable[[str], None] = notice) -> list[Point]:
    """A table with x_m, y_m and z_m, and perhaps alpha_deg, beta_deg and name."""
    places = read_places(path, MAX_POINTS_BYTES)
    table = places.table
    if len(table.rows) > MAX_POINTS:
        raise InputError(f"{path} has over {MAX_POINTS:,} points. Split the survey.")
    name = next((table.header.index(key) for key in _NAME if key in table.header), None)
    values = places.values(config, optional=("z", "alpha", "beta"))
    points = []
    for row, each in zip(table.rows, values.tolist(), strict=True):
        try:
            points.append(Point(_truth(each, config), "" if name is None else row.cell(name)))
        except InputError as error:
            raise table.error(row, str(error)) from None
    table.name_unused([at for at in places.others if at != name], notify)
    for doubt in doubts(values, config):
        notify(f"{path}: {doubt}. Check the units.")
    return points


def grid_points(text: str, config: Config) -> list[Point]:
    """From ``X,Y,Z`` in metres, each one value or ``FIRST:LAST:COUNT``.

    x changes fastest, and each line is gone through the other way round, so every move is one step.
    """
    parts = re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", plain_text(text)).strip())
    try:
        spans = [_span(part) for part in parts]
    except ValueError:
        spans = []
    if len(spans) not in (2, 3):
        raise InputError(
            f"--grid {quoted(text)} is no grid. Give x, y and z in metres, each as one value or "
            "as FIRST:LAST:COUNT, as in 2:3:5,1.5:2.5:5,1.2"
        )
    if math.prod(count for _, _, count in spans) > MAX_POINTS:
        raise InputError(f"--grid has over {MAX_POINTS:,} points. Split the survey.")
    path: list[list[float]] = [[]]
    for span in spans:
        values = np.linspace(*span).round(9).tolist()
        path = [[*p, value] for at, value in enumerate(values) for p in path[:: (-1) ** at]]
    try:
        return [Point(_truth(values, config)) for values in path]
    except InputError as error:
        raise InputError(f"--grid: {error}") from None


def _span(text: str) -> tuple[float, float, int]:
    first, last, count = text.split(":") if ":" in text else (text, text, "1")
    span = float(first), float(last), int(count)
    if (
        not math.isfinite(span[1] - span[0])
        or span[2] < 1
        or (span[2] == 1) != (span[0] == span[1])
    ):
        raise ValueError
    return span


def parse_point(line: str, config: Config, notify: Callable[[str], None] = notice) -> Point:
    """``x y z``, then perhaps alpha and beta, with decimal points or decimal commas."""
    return Point(_truth(typed_place(line, config, notify), config))


def _truth(values: list[float], config: Config) -> Truth:
    position_m, angles_deg = completed(values, config)
    if position_m and not is_in_front(config, position_m):
        x, y, z = position_m
        raise InputError(
            f"({x:g}, {y:g}, {z:g}) is not in front of the surface. Check its signs, and "
            "ris.position_m and ris.normal."
        )
    return Truth(position_m, angles_deg)


def with_places(config: Config, points: Sequence[Point], captures_each: int) -> Config:
    """`config` with a twin that goes through `points`; an `InputError` if it cannot."""
    twin_section(config)
    data = config.to_dict()
    data["twin"]["captures_per_place"] = captures_each
    data["twin"] |= {"waypoints": [], "blockages": [], "traced_places": None}
    data["twin"]["blockers"] = standing_blockers(config)
    data["twin"]["places"] = [
        {"position_m": point.truth.position_m, "orientation_deg": point.truth.orientation_deg}
        for point in points
    ]
    moved = config.with_data(data)
    make_twin(moved, moved.run.seed)
    return moved


class MovingTwin:
    """The twin for points that are typed one by one. A move takes effect when it is next opened."""

    def __init__(self, config: Config, target: Target) -> None:
        self._config, self._target = config, target
        self._stack = ExitStack()
        twin = make_twin(config, config.run.seed)
        self._bench: Bench = twin
        self._clock = twin.time_s
        self._info: BenchInfo | None = None

    def move(self, point: Point) -> None:
        self._config = with_places(self._config, [point], 1)

    def depart(self, target_m: Vector, speed_m_s: float, capture: int) -> None:
        """Have the MS set off from where it was moved to, as that capture begins."""
        data = self._config.to_dict()
        (here,), wait_s = data["twin"]["places"], self._clock(capture, 0)
        legs = [here, here | {"duration_s": wait_s}, here | {"position_m": target_m}]
        data["twin"] |= {"places": [], "waypoints": legs, "speed_m_s": speed_m_s, "loop": False}
        self._config = self._config.with_data(data)

    def open(self) -> BenchInfo:
        self.close()
        self._bench = self._stack.enter_context(connect(self._config, self._target))
        self._stack.callback(self._bench.close)
        info = self._bench.open()
        # Emulators come back on other ports, which makes them no other bench.
        self._info = self._info or info
        return self._info

    def set_profile(self, profile: Complex) -> Complex:
        return self._bench.set_profile(profile)

    def measure(self, slot: Slot) -> Snapshot:
        return self._bench.measure(slot)

    def close(self) -> None:
        self._stack.close()

    def truth(self, capture: int) -> Truth | None:
        return self._bench.truth(capture) if isinstance(self._bench, KnowsTruth) else None
