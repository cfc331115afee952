"""The position error bound over a floor or at traced places, to choose where a surface hangs."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimator import EstimatorError
from estimator.geometry import Real, Vector, vector
from testbed.bench.traced import places_in_front, traced_site, with_traced
from testbed.bench.twin import make_twin, standing_blockers, twin_bounds, twin_noise_power
from testbed.config import Config
from testbed.errors import InputError
from testbed.runs.executors import Executor
from testbed.runs.frames.codebooks import with_book
from testbed.runs.frames.schedule import build_frame

Extent = tuple[float, float, float, float]
# Gives a bound in metres at each of the places, over so many draws of the frame.
Bound = Callable[[Config, list[Vector], int], list[float]]
Progress = Callable[[int], None]

# Around the scene on each side, as a share of its longer side. It is chosen for the picture.
_MARGIN_SHARE = 0.25
# Traced places this near to a map's height are on it: about one storey, seen from a hand's height.
_STOREY_M = 1.0
# Traced places go to a worker in at most so many lots, since the table goes along with each.
_LOTS = 16


@dataclass(frozen=True)
class Floor:
    """Cells of a level plane. `extent_m` is (lowest x, highest x, lowest y, highest y)."""

    extent_m: Extent
    height_m: float
    columns: int
    rows: int

    def centres_m(self) -> tuple[Real, Real]:
        """The columns' x and the rows' y."""
        west, east, south, north = self.extent_m
        return (
            west + (np.arange(self.columns) + 0.5) * (east - west) / self.columns,
            south + (np.arange(self.rows) + 0.5) * (north - south) / self.rows,
        )

    def places_m(self) -> Real:
        """The cells' centres, (rows, columns, 3)."""
        xs, ys = np.meshgrid(*self.centres_m())
        return np.stack([xs, ys, np.full_like(xs, self.height_m)], axis=-1)


def floor_for(config: Config, extent_m: Extent | None, height_m: float | None, cells: int) -> Floor:
    """By default the room, or else the scene with a margin, at the MS's height.

    There are `cells` on the longer side.
    """
    truth = make_twin(config, config.run.seed).truth(0)
    assert truth.position_m
    if extent_m is None and (room := (config.twin and config.twin.room) or config.room):
        xs, ys, _ = zip(*room.corners_m, strict=True)
        extent_m = min(xs), max(xs), min(ys), max(ys)
    if extent_m is None:
        places = config.bs.centre_m, config.ris.position_m, truth.position_m
        twin = config.twin
        visited = [each.position_m for each in (*twin.places, *twin.waypoints)] if twin else []
        points = np.array([*places, *visited, *(truth.scatterers_m or ())])
        low, high = points.min(0), points.max(0)
        margin = _MARGIN_SHARE * (high - low).max()
        extent_m = low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin
    width_m, depth_m = extent_m[1] - extent_m[0], extent_m[3] - extent_m[2]
    columns, rows = (max(2, round(cells * s / max(width_m, depth_m))) for s in (width_m, depth_m))
    return Floor(extent_m, truth.position_m[2] if height_m is None else height_m, columns, rows)


def over_floor(
    bound: Bound, config: Config, floor: Floor, frames: int, executor: Executor, on_row: Progress
) -> Real:
    """(rows, columns), a row for each task."""
    rows = floor.places_m()
    found = _over_lots(bound, config, rows, frames, executor, lambda n: on_row(n // floor.columns))
    return found.reshape(floor.rows, floor.columns)


def _over_lots(
    bound: Bound,
    config: Config,
    lots: Iterable[Real],
    frames: int,
    executor: Executor,
    on_done: Progress,
) -> Real:
    twin_noise_power(config)  # which refuses a twin without noise
    config = with_traced(with_book(config))  # the workers may not have the files
    found: list[float] = []
    with closing(executor.map(partial(_lot, bound, config, frames), lots)) as answers:
        for answer in answers:
            found += answer
            on_done(len(found))
    return np.array(found)


def _lot(bound: Bound, config: Config, frames: int, places_m: Real) -> list[float]:
    with threadpool_limits(limits=1):
        return bound(config, [*map(vector, places_m)], frames)


def standing_at(config: Config, place_m: Vector, **twin_keys: Any) -> Config:
    """With the MS at that place, and a twin that is asked for the paths' gains alone."""
    data = config.to_dict()
    data["twin"] |= {"position_m": place_m, "places": [], "waypoints": [], "blockages": []}
    data["twin"] |= {"wavefront": "plane", "background": None, **twin_keys}
    if config.ms.height_m is not None:
        data["ms"]["height_m"] = place_m[2]
    return config.with_data(data)


def rms(values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values))


def peb_map(
    config: Config, floor: Floor, frames: int, executor: Executor, on_row: Progress
) -> Real:
    """The PEB in metres, (rows, columns), as a root mean square over so many draws of the frame.

    A codebook is the same in each. Only the MS moves. The power sent and the noise stay what they
    are at `twin.position_m`, so the SNR falls with distance. NaN marks where the MS cannot be, or
    cannot be located.
    """
    found = over_floor(_pebs_m, config, floor, frames, executor, on_row)
    if np.isnan(found).all():
        raise InputError(
            "The MS can be located nowhere on this map. Give an --extent and a --height in front "
            "of the surface, and see that `ristb bounds` alone gives a PEB."
        )
    return found


def _pebs_m(config: Config, places_m: list[Vector], draws: int) -> list[float]:
    seed, noise_power = config.run.seed, twin_noise_power(config)
    frames = [build_frame(config, seed, draw) for draw in range(draws)]
    # A room without reflections still says where the MS can be.
    room = config.twin and config.twin.room and config.twin.room.model_dump() | {"order": 0}
    blockers, pebs_m = standing_blockers(config), []
    for place_m in places_m:
        try:
            moved = standing_at(config, place_m, room=room, blockers=blockers)
            twin = make_twin(moved, seed)
            each = [
                twin_bounds(moved, frame, twin.truth(draw), noise_power).peb_m or math.nan
                for draw, frame in enumerate(frames)
            ]
        except (InputError, EstimatorError):  # behind the surface or a wall, or on something
            each = [math.nan]
        pebs_m.append(rms(each))
    return pebs_m


def traced_places_m(config: Config, extent_m: Extent | None, height_m: float | None) -> Real:
    """The places (n, 3) of `twin.traced` that the surface faces, within an extent and a storey."""
    site = traced_site(config)
    assert site is not None
    places_m = np.array([*places_in_front(config, site).values()]).reshape(-1, 3)
    west, east, south, north = extent_m or (-math.inf, math.inf, -math.inf, math.inf)
    x, y, z = places_m.T
    is_shown = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    if height_m is not None:
        is_shown &= abs(z - height_m) <= _STOREY_M
    if not is_shown.any():
        raise InputError(
            f"No place of {site.name} is within --extent and {_STOREY_M:g} m of --height. Leave "
            "them out to see all places."
        )
    return places_m[is_shown]


def peb_at_places(
    config: Config, places_m: Real, frames: int, executor: Executor, on_done: Progress
) -> Real:
    """As `peb_map`, at traced places (n, 3). NaN marks those without a direct path.

    `on_done` is told how many places are done.
    """
    lots = np.array_split(places_m, min(_LOTS, len(places_m)))
    found = _over_lots(_traced_pebs_m, config, lots, frames, executor, on_done)
    if np.isnan(found).all():
        raise InputError(
            "None of these places has a bound. That takes a direct path from the MS to the "
            "surface and from there to the BS, and a frame for which `ristb bounds` gives a PEB."
        )
    return found


def _traced_pebs_m(config: Config, places_m: list[Vector], draws: int) -> list[float]:
    frames = [build_frame(config, config.run.seed, draw) for draw in range(draws)]
    data = config.to_dict()
    data["twin"] |= {"traced_places": None, "blockages": [], "captures_per_place": draws}
    data["twin"] |= {"waypoints": [], "places": [{"position_m": place_m} for place_m in places_m]}
    twin, pebs_m = make_twin(config.with_data(data), config.run.seed), []
    for index, place_m in enumerate(places_m):
        if config.ms.height_m is not None:
            mobile = config.ms.model_copy(update={"height_m": place_m[2]})
            config = config.model_copy(update={"ms": mobile})
        each = []
        for draw, frame in enumerate(frames):
            truth = twin.truth(index * draws + draw)
            assert truth.noise_power
            each.append(twin_bounds(config, frame, truth, truth.noise_power).peb_m or math.nan)
        pebs_m.append(rms(each))
    return pebs_m
