"""A fix from reflections, on each screen and in each table."""

import csv
import io
from dataclasses import replace

import pytest
from rich.console import Console

import testbed
from estimator.geometry import Room
from testbed import plots
from testbed.results.paths import path_names, walls_name
from testbed.results.summary import RunSummary
from testbed.runs.estimation.crb import CaptureCrb
from testbed.show.console.dashboard import dashboard
from testbed.show.console.floor_map import floor_map
from testbed.show.console.lines import result_lines
from testbed.tools.checks.verdicts import CheckedRun

SETTINGS = [
    "room.corners_m=[[0,0,0],[7.5,5.5,3]]",
    "twin.room.order=1",
    "twin.cable_delay_s=0",
    "twin.mounting={}",
    "twin.blockages=[{first_capture=1, captures=1, loss_db=40}]",
    "bs.position_m=[0.6,2.3,1.4]",
    "ris.rows=8",
    "ris.columns=8",
    "frame.blocks=32",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path, config = (
        tmp_path_factory.mktemp("room") / "a.ristb",
        testbed.load_config("room", SETTINGS),
    )
    clear, blocked = testbed.run(config, captures=2, record=path, target="twin")
    assert blocked.fix.from_reflections and not clear.fix.from_reflections
    return clear, blocked, config, path


@pytest.mark.parametrize("tile", [(0, 1, 0), (0, -2, 0), (3, 0, 0), (0, 0, -1), (0, 0, 2)])
def test_a_name_lists_the_walls_of_the_route(tile):
    walls = {(0, 0): "x-", (0, 7): "x+", (1, 0): "y-", (1, 6): "y+"}
    walls |= {(2, 0): "floor", (2, 3): "ceiling"}
    from_ms = Room(((0, 0, 0), (7, 6, 3))).route((1, 2, 1), (4, 3, 2), tile)[-2:0:-1].round(6)
    met = [name for point in from_ms for (axis, at), name in walls.items() if point[axis] == at]
    assert walls_name(tile).removeprefix("wall ") == " ".join(met)


@pytest.mark.parametrize("size", [(80, 23), (160, 44)])
def test_the_dashboard_marks_it_and_keeps_its_size(run, size):
    for result in run[:2]:
        console = Console(file=io.StringIO(), width=size[0])
        console.print(dashboard(result, RunSummary(), "run", 2, (), size))
        screen = console.file.getvalue()
        assert len(screen.splitlines()) == size[1] and "wall y" in screen
        assert ("Fix from reflections" in screen) == result.fix.from_reflections
        assert ("│ direct" in screen) != result.fix.from_reflections


def test_no_blocked_path_is_drawn_or_named(run):
    clear, blocked, *_ = run
    styles = [{span.style for span in floor_map(r, 60, 20).text().spans} for r in (clear, blocked)]
    assert "green" in styles[0] - styles[1] and {"dim", "yellow"} <= styles[1]
    assert "direct" not in path_names(blocked.fix)
    lines = result_lines(blocked)
    assert "from reflections" in lines[0] and "below the direct" not in " ".join(lines)
    labels = [set(plots.scene(r).axes[0].get_legend_handles_labels()[1]) for r in (clear, blocked)]
    assert {"walls", "wall y+"} <= labels[0] & labels[1]
    assert "direct" in labels[0] - labels[1] and "from reflections" in labels[1] - labels[0]


def test_its_bound_is_the_reflections_with_or_without_a_truth(run):
    _, blocked, config, _ = run
    for capture in blocked.capture, replace(blocked.capture, truth=None):
        bound = CaptureCrb(config).of(capture, blocked.fix)
        assert bound.basis == "reflections"
        assert 0.5 < bound.peb_m / blocked.fix.position_std_m < 1.1


def test_the_table_of_fixes_has_the_mark(run, ristb, tmp_path):
    ristb("export", run[3], "--out", tmp_path / "fixes.csv")
    with (tmp_path / "fixes.csv").open(encoding="utf-8-sig") as file:
        ends = [[row["bound_basis"], row["from_reflections"]] for row in csv.DictReader(file)]
    assert ends == [["twin", "0"], ["reflections", "1"]]


def test_a_check_holds_it_against_that_bound(run):
    _, blocked, config, _ = run
    limits = testbed.load_config("room", ["check.max_bound_ratio=3"]).check
    checked = CheckedRun(config, limits, None)
    checked.add_result(blocked)
    bound_m = CaptureCrb(config).of(blocked.capture, blocked.fix).peb_m
    (verdict,) = (each for each in checked.verdicts() if each.key == "max_bound_ratio")
    assert verdict.measured == pytest.approx(blocked.score.position_error_m / bound_m)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('estimator.clock="unknown"', "unknown clock"),
        ("room.corners_m=[[0,0,0],[750,550,300]]", "in metres"),
        ("signal.subcarriers=8", "finer steps"),
    ],
)
def test_a_room_that_cannot_fold_says_so_once(run, setting, cause):
    config = testbed.load_config("room", [*SETTINGS, setting])
    results = [run[0], *testbed.run(config, captures=2, target="twin")]
    assert [cause in " ".join(each.fix.warnings) for each in results] == [False, True, False]
