"""The scene from above, in characters: x grows to the right and y upwards, on the same scale."""

import math
from collections.abc import Sequence
from itertools import pairwise

from rich.text import Text

from estimator.direction import direction_way
from estimator.geometry import Room, Vector, vector
from testbed.results.paths import has_direct, image_indices
from testbed.results.result import Result

MOBILE_STYLE = "bold green"
SCATTERER_STYLE = "magenta"
TRACK_STYLE = "bold bright_blue"
REFLECTION_STYLE = "yellow"
_ANCHOR_STYLE = "bold cyan"
_WALL_STYLE = "dim"
# Chosen by eye: a map holds one reflected path for so many of its rows.
_ROWS_PER_ROUTE = 5
_MOST_ROUTES = 4
# A direction has no length. It is drawn this many times as far as the BS or the truth.
_RAY_LENGTHS = 1.3

# A Braille character is 2 by 4 dots, which are square in a cell twice as tall as it is wide.
_BRAILLE = 0x2800
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
_SCALE_STEPS = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0)


class FloorMap:
    """A canvas of `columns` by `rows` characters that is scaled to hold all of `points_m`."""

    def __init__(self, points_m: Sequence[Vector], columns: int, rows: int) -> None:
        self._columns, self._rows = columns, rows
        xs, ys = [p[0] for p in points_m], [p[1] for p in points_m]
        # A margin of one character all round; the scale and the centre are rounded so that the
        # picture holds still while the estimates jitter.
        needed_m = max(
            (max(xs) - min(xs)) / (2 * columns - 4), (max(ys) - min(ys)) / (4 * rows - 4), 1e-3
        )
        decade = 10.0 ** math.floor(math.log10(needed_m))
        self._dot_m = decade * next((s for s in _SCALE_STEPS if s * decade >= needed_m), 10.0)
        self._left = round((max(xs) + min(xs)) / 2 / self._dot_m) - columns
        self._top = round((max(ys) + min(ys)) / 2 / self._dot_m) + 2 * rows
        self._rays: dict[tuple[int, int], tuple[int, str]] = {}
        self._marks: dict[tuple[int, int], tuple[str, str]] = {}

    @property
    def size_m(self) -> tuple[float, float]:
        return 2 * self._columns * self._dot_m, 4 * self._rows * self._dot_m

    def _dot(self, point_m: Vector) -> tuple[int, int]:
        x = math.floor(point_m[0] / self._dot_m) - self._left
        y = self._top - 1 - math.floor(point_m[1] / self._dot_m)
        return min(max(x, 0), 2 * self._columns - 1), min(max(y, 0), 4 * self._rows - 1)

    def _cell(self, point_m: Vector) -> tuple[int, int]:
        x, y = self._dot(point_m)
        return x // 2, y // 4

    def ray(self, start_m: Vector, end_m: Vector, style: str) -> None:
        (x0, y0), (x1, y1) = self._dot(start_m), self._dot(end_m)
        steps = max(abs(x1 - x0), abs(y1 - y0), 1)
        for step in range(steps + 1):
            x, y = round(x0 + (x1 - x0) * step / steps), round(y0 + (y1 - y0) * step / steps)
            bits, _ = self._rays.get((x // 2, y // 4), (0, ""))
            self._rays[x // 2, y // 4] = bits | _DOT_BITS[y % 4][x % 2], style

    def line(self, points_m: Sequence[Vector], style: str) -> None:
        for start_m, end_m in pairwise(points_m):
            self.ray(start_m, end_m, style)

    def trail(self, points_m: Sequence[Vector], style: str) -> None:
        """A dot for each point, in place of any ray in its cell. A jump leaves a gap."""
        cells: dict[tuple[int, int], int] = {}
        for x, y in map(self._dot, points_m):
            cells[x // 2, y // 4] = cells.get((x // 2, y // 4), 0) | _DOT_BITS[y % 4][x % 2]
        self._rays |= {cell: (bits, style) for cell, bits in cells.items()}

    def mark(self, point_m: Vector, symbol: str, style: str) -> None:
        self._marks[self._cell(point_m)] = symbol, style

    def label(self, point_m: Vector, text: str, style: str) -> None:
        """Write beside a mark, where that hides the fewest rays and no other mark or label."""
        column, row = self._cell(point_m)
        right, left = column + 2, column - 1 - len(text)
        starts = [(right, row), (left, row), (column, row - 1), (column, row + 1)]
        places = [[(x + i, y) for i in range(len(text))] for x, y in starts]
        free = [place for place in places if all(map(self._is_free, place))]
        if free:
            place = min(free, key=lambda cells: sum(cell in self._rays for cell in cells))
            self._marks |= {cell: (letter, style) for cell, letter in zip(place, text, strict=True)}

    def _is_free(self, cell: tuple[int, int]) -> bool:
        inside = 0 <= cell[0] < self._columns and 0 <= cell[1] < self._rows
        return inside and cell not in self._marks

    def text(self) -> Text:
        cells = {cell: (chr(_BRAILLE + bits), style) for cell, (bits, style) in self._rays.items()}
        cells |= self._marks
        return Text("\n", no_wrap=True).join(
            Text.assemble(*(cells.get((column, row), " ") for column in range(self._columns)))
            for row in range(self._rows)
        )


def _outline(room: Room | None) -> list[Vector]:
    if room is None:
        return []
    (west, south, z), (east, north, _) = room.corners_m
    corners = [(west, south, z), (east, south, z), (east, north, z), (west, north, z)]
    return [*corners, corners[0]]


def _routes(result: Result, mobile_m: Vector, count: int) -> list[list[Vector]]:
    """The strongest paths by way of the side walls.

    From above, a bounce on the floor or the ceiling does not show. A path that has no other is left
    out, as it would pass for the direct one.
    """
    if (room := result.layout.room) is None:
        return []
    indices = dict.fromkeys((x, y, 0) for x, y, _ in image_indices(result.fix) if x or y)
    ris_m = result.layout.ris.position_m
    return [[*map(vector, room.route(ris_m, mobile_m, image))] for image in list(indices)[:count]]


def _direction_rays(result: Result, true_m: Vector | None) -> list[tuple[Vector, str, str]]:
    """For a fix that is only a direction, and for its rival: a ray's end, name and style."""
    fix, ris = result.fix, result.planned or result.layout.ris
    if fix.status != "direction":
        return []
    reach_m = _RAY_LENGTHS * max(
        result.layout.feed_m, math.dist(true_m or ris.position_m, ris.position_m)
    )
    named = (fix.rival_direction_deg, "rival", "yellow"), (fix.direction_deg, "MS", MOBILE_STYLE)
    return [
        (vector(reach_m * direction_way(ris, angles) + ris.position_m), name, style)
        for angles, name, style in named
        if angles
    ]


def floor_map(result: Result, columns: int, rows: int, trail_m: Sequence[Vector] = ()) -> FloorMap:
    """The room, the BS, the surface, the MS with its rays, and the truth where it lies apart.

    With a track, the MS and the scatterers are the track's, and a refused fix is a cross.
    """
    fix, track, truth = result.fix, result.track, result.capture.truth
    bs_m, ris_m = result.layout.bs.position_m, result.layout.ris.position_m
    mobile_m, scatterers_m = fix.position_m, dict(enumerate(fix.scatterers_m, 1))
    if track is not None:
        mobile_m = track.position_m
        scatterers_m = {each.id: each.position_m for each in track.scatterers}
    is_seen = track is None or track.state == "tracking"
    # Later marks cover earlier ones.
    marks = [(p, "◆", f"S{number}", SCATTERER_STYLE) for number, p in scatterers_m.items()]
    marks += [(bs_m, "▲", "BS", _ANCHOR_STYLE), (ris_m, "■", "RIS", _ANCHOR_STYLE)]
    if fix.rival_position_m is not None and track is None:
        marks.append((fix.rival_position_m, "○", "MS?", "yellow"))
    if mobile_m is not None:
        marks.append(
            (mobile_m, "●", "MS", MOBILE_STYLE) if is_seen else (mobile_m, "○", "MS?", "yellow")
        )
    true_m = None if truth is None else truth.position_m
    rays = _direction_rays(result, true_m)
    marks = [(end_m, "?", name, style) for end_m, name, style in rays] + marks
    held_m = [*(mark[0] for mark in marks), *trail_m, *([true_m] if true_m else [])]
    walls_m = _outline(result.layout.room)
    canvas = FloorMap(held_m + walls_m, columns, rows)
    cell_m = canvas.size_m[1] / rows
    if true_m and (mobile_m is None or math.dist(true_m[:2], mobile_m[:2]) > cell_m):
        marks.insert(0, (true_m, "+", "truth", "yellow"))
    if not is_seen and fix.position_m is not None:
        # It may be anywhere, so it stays at the edge and leaves the scale alone.
        marks.insert(0, (fix.position_m, "x", "fix", "red"))

    canvas.line(walls_m, _WALL_STYLE)
    canvas.ray(ris_m, bs_m, "cyan")
    for end_m, _, style in rays:
        canvas.ray(ris_m, end_m, style)
    if mobile_m is not None and is_seen:
        # They are faint where the fix does not rest on them.
        style = REFLECTION_STYLE if fix.from_reflections else f"dim {REFLECTION_STYLE}"
        for route_m in _routes(result, mobile_m, min(rows // _ROWS_PER_ROUTE, _MOST_ROUTES)):
            canvas.line(route_m, style)
        # Beside a trail, more rays would be clutter.
        for scatterer_m in scatterers_m.values() if track is None else ():
            canvas.ray(mobile_m, scatterer_m, SCATTERER_STYLE)
            canvas.ray(scatterer_m, ris_m, SCATTERER_STYLE)
        if has_direct(fix):
            canvas.ray(mobile_m, ris_m, "green")
    canvas.trail(trail_m, TRACK_STYLE)
    for point_m, symbol, _, style in marks:
        canvas.mark(point_m, symbol, style)
    for point_m, _, name, style in reversed(marks):
        canvas.label(point_m, name, style)
    return canvas
