"""One screen for one result. Its size is the terminal's, so nothing jumps between captures."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from rich.console import Group, RenderableType
from rich.constrain import Constrain
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from estimator import Fix
from estimator.geometry import Real, Vector
from testbed.results.paths import (
    image_indices,
    leading,
    left_out,
    level_db,
    mapped_count,
    path_names,
)
from testbed.results.quantities import (
    PATH_COLUMNS,
    UNKNOWN,
    angles,
    fixed,
    length,
    path_values,
    point,
    rounded,
    speed,
)
from testbed.results.result import Result
from testbed.results.summary import RunSummary
from testbed.show.console.floor_map import (
    MOBILE_STYLE,
    REFLECTION_STYLE,
    SCATTERER_STYLE,
    TRACK_STYLE,
    floor_map,
)
from testbed.show.console.lines import each_angle, is_about_direction
from testbed.store.calibration.missing import BRIEF_WARNINGS
from testbed.text.terminal import printable

# The least that the live console needs.
WIDTH, HEIGHT = 80, 23
# From this width on, the map stands beside both other panels and takes the whole height.
_TWO_COLUMNS = 124
_POSE_WIDTH = 49
_POSE_ROWS, _FEWEST_POSE_ROWS, _TALL_POSE_ROWS = 10, 6, 14
_PATH_ROWS, _MOST_PATH_ROWS = 3, 8
# A path's name takes its room from the figures: this much beside all of them, and beside fewer.
_NAME_WIDTH, _LONG_NAME_WIDTH, _LONGEST_NAME_WIDTH = 7, 10, 18
_NOTE_ROWS = 3
_BORDER_ROWS = 2
_PANEL_MARGIN = 4  # border and padding, left and right together
_STATUS_STYLES = {
    "ok": "black on green",
    "suspect": "black on yellow",
    "direction": "black on cyan",
    "no_fix": "white on red",
}
_STATE_STYLES = {"tracking": "green", "coasting": "yellow", "lost": "red"}
_BLOCKS = " ▁▂▃▄▅▆▇█"
# A deep null would flatten the rest of the bars.
_SPAN_DB = 30.0


def dashboard(
    result: Result,
    summary: RunSummary,
    title: str,
    captures: int,
    trail_m: Sequence[Vector] = (),
    size: tuple[int, int] = (WIDTH, HEIGHT),
) -> RenderableType:
    """`size` columns and rows for the latest result of a run of `captures`."""
    width, height = size
    notes = _notes(result, width)
    notes += [Text()] * (_NOTE_ROWS - len(notes))
    # A resumed run begins part of the way through.
    done = min(max(summary.captures, result.capture.index + 1), captures)
    # Short of the edge, or the terminal's echo of ^C would begin a new line and shift the screen.
    progress = Constrain(_progress(summary, done, captures), width - _PANEL_MARGIN)
    panels = _panels(result, trail_m, width, height - _NOTE_ROWS - 2)
    return Constrain(Group(_heading(result, title), panels, *notes, progress), width)


def last_screen(
    result: Result, title: str, trail_m: Sequence[Vector], size: tuple[int, int]
) -> RenderableType:
    """What stays above the summary. Short of rows, the times go first, and then the paths."""
    width, height = size
    # Nothing follows that could jump, so a long warning may take more rows here.
    note_rows = min(max(height - _POSE_ROWS - _BORDER_ROWS - 1, _NOTE_ROWS), 2 * _NOTE_ROWS)
    notes = _notes(result, width, note_rows, with_times=height >= HEIGHT - 1)
    panels = _panels(result, trail_m, width, height - len(notes) - 1)
    return Constrain(Group(_heading(result, title), panels, *notes), width)


def _panels(result: Result, trail_m: Sequence[Vector], width: int, height: int) -> RenderableType:
    """The fix, the map and, where there is room, the paths."""
    grid = Table.grid()
    # The rows that the fix and the paths share, without two borders and the paths' heading.
    rows = height - 2 * _BORDER_ROWS - 1
    if width >= _TWO_COLUMNS and rows >= _POSE_ROWS + _PATH_ROWS:
        pose_rows = min(max(_POSE_ROWS, rows // 2), _TALL_POSE_ROWS)
        grid.add_column(width=WIDTH)
        grid.add_column(width=width - WIDTH)
        left = Group(_pose(result, pose_rows), _details(result, WIDTH, rows - pose_rows))
        grid.add_row(left, _map(result, trail_m, width - WIDTH, height - _BORDER_ROWS))
        return grid
    spare = rows - _POSE_ROWS
    path_rows = min(spare, _PATH_ROWS + max(0, spare - _PATH_ROWS) // 3, _MOST_PATH_ROWS)
    if not (result.track or result.fix.orientations_deg or result.fix.scatterers_m):
        # A position alone leaves rows to spare.
        path_rows = max(path_rows, min(rows - _FEWEST_POSE_ROWS, _PATH_ROWS))
    if path_rows > 0:
        pose_rows, paths = rows - path_rows, [_details(result, width, path_rows)]
    else:
        pose_rows, paths = max(height - _BORDER_ROWS, _FEWEST_POSE_ROWS), []
    grid.add_column(width=_POSE_WIDTH)
    grid.add_column(width=width - _POSE_WIDTH)
    grid.add_row(_pose(result, pose_rows), _map(result, trail_m, width - _POSE_WIDTH, pose_rows))
    return Group(grid, *paths)


def _panel(body: RenderableType, title: str, rows: int, subtitle: str = "") -> Panel:
    return Panel(
        body,
        title=Text(title, "bold not dim"),
        title_align="left",
        subtitle=Text(subtitle) if subtitle else None,
        subtitle_align="right",
        border_style="dim",
        height=rows + _BORDER_ROWS,
    )


def _heading(result: Result, title: str) -> Table:
    fix = result.fix
    snr = "" if fix.snr_db is None else f"SNR {fixed(fix.snr_db, 1)} dB   "
    row = Table.grid(Column(ratio=1, no_wrap=True), Column(no_wrap=True), expand=True)
    row.add_row(
        Text.assemble((" ristb ", "bold cyan"), printable(title)),
        Text.assemble(
            f"  {snr}capture {result.capture.index}  ",
            ("from reflections " * fix.from_reflections, REFLECTION_STYLE),
            (f" {fix.status} ".center(9), _STATUS_STYLES[fix.status]),
            " ",
        ),
    )
    return row


def _track(result: Result) -> list[Text]:
    if (track := result.track) is None:
        return []
    state = Text(track.state, _STATE_STYLES[track.state])
    if track.position_m is None:
        return [Text.assemble(("track        ", TRACK_STYLE), state)]
    motion = Text.assemble(" " * 13, state, f"  {speed(track.velocity_m_s)}")
    if track.orientation_deg is not None:
        motion.append("  {:.0f}°, {:.0f}°".format(*track.orientation_deg))
        motion.append("?" if track.rival_orientation_deg else "", "yellow")
    place = Text.assemble(("track        ", TRACK_STYLE), (f"{point(track.position_m)} m", "bold"))
    error_m = result.track_score.position_error_m
    return [*_entry(place, length(track.position_std_m), length(error_m)), motion]


def _pose(result: Result, height: int) -> Panel:
    fix, score = result.fix, result.score
    rows = _track(result)
    title = ("Track and fix" if rows else "Fix") + " from reflections" * fix.from_reflections
    rows += _direction_rows(result) if is_about_direction(result) else []
    if fix.position_m is None:
        if fix.status == "direction":
            rows += [Text(), Text("The distance is unknown.", "dim")]
        else:
            lacking = "direction" if is_about_direction(result) else "position"
            rows.append(Text(f"No {lacking} from this capture.", "red"))
        return _panel(Text("\n", no_wrap=True).join(rows), title, height)

    rows += _entry(
        Text.assemble(("position     ", MOBILE_STYLE), (f"{point(fix.position_m)} m", "bold")),
        length(fix.position_std_m),
        length(score.position_error_m),
    )
    if fix.rival_position_m is not None:
        rows.append(Text(f"{'or':>11}  {point(fix.rival_position_m)} m", "yellow"))
    if fix.velocity_m_s is not None:
        velocity = f"{point(fix.velocity_m_s, 2)} m/s", "bold"
        std = f" ± {fixed(fix.velocity_std_m_s, 3)}" * (fix.velocity_std_m_s is not None)
        rows.append(Text.assemble(("velocity     ", MOBILE_STYLE), velocity, (std, "dim")))
    gap = len(rows)
    stds_deg = dict(enumerate(fix.orientation_std_deg))
    for i, (alpha, beta) in enumerate(fix.orientations_deg):
        label = (f"{'or':>11}  ", "dim") if i else ("orientation  ", MOBILE_STYLE)
        std = f"  ± {rounded(math.hypot(*stds_deg[i]), '°')}" if i in stds_deg else ""
        rows.append(Text.assemble(label, (f"{alpha:5.1f}°, {beta:5.1f}°", "bold"), (std, "dim")))
    if score.orientation_error_deg is not None:
        rows.append(_quality(UNKNOWN, rounded(score.orientation_error_deg, "°")))

    if fix.clock_offset_s is not None:
        rows.append(Text(f"clock offset {fixed(1e9 * fix.clock_offset_s, 2)} ns"))

    shown = fix.scatterers_m[: max(0, height - len(rows)) // 2]
    if len(rows) + 2 * len(shown) + 2 <= height:
        rows.insert(gap, Text())
        rows.append(Text())
    stds_m, errors_m = dict(enumerate(fix.scatterer_std_m)), score.scatterer_errors_m
    for i, scatterer_m in enumerate(shown):
        rows += _entry(
            Text.assemble((f"scatterer {i + 1}  ", SCATTERER_STYLE), f"{point(scatterer_m)} m"),
            length(stds_m.get(i)),
            length(errors_m[i] if errors_m else None),
        )
    more = _more(len(fix.scatterers_m) - len(shown))
    if not more and fix.direction_deg and not is_about_direction(result):
        more = angles(fix.direction_deg, "°")
    return _panel(Text("\n", no_wrap=True).join(rows), title, height, more)


def _entry(value: Text, std: str, error: str) -> list[Text]:
    return [value, _quality(std, error)]


def _quality(std: str, error: str) -> Text:
    text = Text(" " * 13)
    if std != UNKNOWN:
        text.append(f"± {std:<9} ", "dim")
    if error != UNKNOWN:
        text.append("error ", "dim").append(error)
    return text


def _more(hidden: int) -> str:
    return f"{hidden} more with --json" if hidden > 0 else ""


def _map(result: Result, trail_m: Sequence[Vector], width: int, height: int) -> Panel:
    canvas = floor_map(result, width - _PANEL_MARGIN, height, trail_m)
    size = "x {} m, y {} m".format(*map(rounded, canvas.size_m))
    return _panel(canvas.text(), "From above", height, size)


def _details(result: Result, width: int, rows: int) -> Panel:
    """The paths or, since power alone shows none, the readings."""
    if (power_dbm := result.capture.power_dbm) is None:
        return _paths(result.fix, rows)
    bars, scale = _power_bars(power_dbm, width - _PANEL_MARGIN, rows + 1)
    return _panel(bars, "Power by slot", rows + 1, scale)


def _paths(fix: Fix, rows: int) -> Panel:
    table = Table(box=None, padding=0, expand=True, header_style="dim")
    names, shown = path_names(fix), leading(fix, rows)[:rows]
    columns, width = list(range(len(PATH_COLUMNS))), _NAME_WIDTH
    if image_indices(fix):
        columns = [c for c in columns if any(path_values(p)[c] is not None for p in fix.paths)]
        width = _LONG_NAME_WIDTH if len(columns) == len(PATH_COLUMNS) else _LONGEST_NAME_WIDTH
    table.add_column(no_wrap=True, width=width)
    table.add_column("dB", no_wrap=True, width=4, justify="right")
    for column in columns:
        table.add_column(f" {PATH_COLUMNS[column]}", no_wrap=True, ratio=1)
    for i in shown:
        path = fix.paths[i]
        cells = [
            Text(f"{fixed(value, 2):>7}").append("" if std is None else f" ± {rounded(std)}", "dim")
            for value, std in zip(path_values(path), path_values(path.std), strict=True)
        ]
        style = REFLECTION_STYLE if path.tile and any(path.tile) else ""
        if i < mapped_count(fix):
            style = SCATTERER_STYLE if i else "green"
        level = fixed(level_db(fix, i), 0)
        table.add_row(Text(names[i], style), level, *(cells[column] for column in columns))
    rest = left_out(fix, len(shown))
    return _panel(table, "Paths", rows + 1, rest and f"and {rest}")


def _notes(
    result: Result, width: int, height: int = _NOTE_ROWS, with_times: bool = True
) -> list[Text]:
    """The time that each stage took, and below it any warnings, which take room from it."""
    fix = result.fix
    # No-break spaces keep a stage's name and its time on one line.
    stages = "  ".join(
        f"{stage.name} {rounded(stage.elapsed_ms)}".replace(" ", "\N{NO-BREAK SPACE}")
        for stage in fix.stages
    )
    total = f"took {rounded(fix.elapsed_ms, ' ms')}"
    warnings = _cut_to(" ".join(result.own_warnings), width, height - 1)
    if result.is_uncalibrated:
        warnings += _cut_to(BRIEF_WARNINGS[result.lacking], width, 1)
    spare = height - len(warnings) if with_times else 0
    times = _cut_to(f"{total}:  {stages}" if stages else total, width, spare)
    rows = [(line, "dim") for line in times] + [(line, "yellow") for line in warnings]
    return [Text(line, style, no_wrap=True) for line, style in rows]


def _cut_to(text: str, width: int, rows: int) -> list[str]:
    lines = textwrap.wrap(printable(text), width - _PANEL_MARGIN, max_lines=rows, placeholder=" …")
    return [f"  {line}" for line in lines[:rows]]


def _progress(summary: RunSummary, done: int, captures: int) -> Table:
    rmse_m = summary.position.error.rms
    tail = f"  {done}/{captures}"
    if summary.statuses["direction"] and (errors := summary.direction.error).count:
        tail += f"   median error {rounded(errors.median, '°'):<7}"
    else:
        tail += "  " if rmse_m is None else f"   RMSE {length(rmse_m):<8}"
    if summary.track_error_m.count:
        tail += f" track {length(summary.track_error_m.rms):<8}"
    bar = ProgressBar(captures, done, complete_style="cyan", finished_style="green")
    row = Table.grid(Column(width=2), Column(ratio=1), Column(no_wrap=True), expand=True)
    row.add_row("", bar, Text(tail))
    return row


def _direction_rows(result: Result) -> list[Text]:
    rows = []
    for name, angle, std, error in each_angle(result):
        value = ("not seen", "dim") if angle is None else (f"{fixed(angle, 2):>6}°", "bold")
        row = Text.assemble((f"{name:<13}", MOBILE_STYLE), value)
        row.append(f" ± {rounded(std, '°'):<8}" * (std is not None), "dim")
        if error is not None:
            row.append(" error ", "dim").append(f"{error:+z.2f}°")
        rows.append(row)
    if rival := result.fix.rival_direction_deg:
        rows.append(Text(f"{'or':>11}  {angles(rival, '°')}", "yellow"))
    return rows


def _power_bars(power_dbm: Real, columns: int, rows: int) -> tuple[Text, str]:
    """The power over the slots as bars, each the highest of its slots, and words on their scale."""
    by_slot = np.fmax.reduce(power_dbm.reshape(len(power_dbm), -1), axis=1)
    if not np.isfinite(by_slot).any():
        return Text("No readings.", "red"), ""
    levels = np.fmax.reduceat(by_slot, np.arange(columns) * len(by_slot) // columns)
    top = float(by_slot[np.isfinite(by_slot)].max())
    bottom = max(float(by_slot[np.isfinite(by_slot)].min()), top - _SPAN_DB)
    shares = np.clip((levels - bottom) / max(top - bottom, 1e-9), 0, 1)
    eighths = np.nan_to_num(1 + shares * (8 * rows - 1)).round().astype(int)
    lines = (
        "".join(_BLOCKS[each] for each in np.clip(eighths - 8 * row, 0, 8))
        for row in reversed(range(rows))
    )
    scale = f"{len(by_slot):,} slots, {fixed(bottom, 1)} to {fixed(top, 1)} dBm"
    return Text("\n".join(lines), "cyan", no_wrap=True), scale
