import csv
import io
import json
from dataclasses import replace

import pytest
from rich.console import Console

import testbed
from benchmarks.tracking import Figures
from estimator import Fix
from estimator.tracking.track import Track
from testbed.results.summary import RunSummary
from testbed.runs.playback import replay_each
from testbed.show.console import show
from testbed.show.console.dashboard import HEIGHT, WIDTH, dashboard
from testbed.show.console.floor_map import floor_map
from testbed.store.recording import RecordingWriter
from testbed.tools.exchange.fixes import write_fixes

# `walk` in short: a corner in a blockage, then a jump.
SHORT = [
    "twin.waypoints=[{position_m=[22,35,1.5],orientation_deg=[132,128]},{position_m=[24,35,1.5]},"
    "{position_m=[24,33,1.5],orientation_deg=[160,128]},{position_m=[20,30,1.5],duration_s=0}]",
    "twin.blockages=[{first_capture=8,captures=5}]",
    "run.captures=28",
]


def plain(results):
    return [result.to_dict() | {"elapsed_ms": None} for result in results]


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    path = tmp_path_factory.mktemp("walk") / "walk.ristb"
    config = testbed.load_config("walk", SHORT)
    results = list(testbed.run(config, record=path))
    assert any(each.track.position_m for each in results)
    return config, path, results


@pytest.mark.parametrize("profiles", ["random", "adaptive"])
def test_on_walk_the_track_beats_the_fixes_and_finds_the_ms_again(profiles):
    config, figures = testbed.load_config("walk", [f"frame.profiles={profiles}"]), Figures()
    figures.add(config, list(testbed.run(config, seed=5)))
    for fix, track in figures.everywhere_m, figures.clear_m:
        assert track.rms < 0.85 * fix.rms
    assert figures.after_blockage.largest <= 3
    assert figures.after_jump.largest <= 3
    assert figures.nlos_fixes_used == 0
    assert figures.covered.mean > 0.88


@pytest.mark.parametrize("more", [[], ["ms.height_m=1.5"], ["twin.scatterers=[]"]])
def test_a_run_that_starts_blocked_recovers(more):
    blocked = "twin.blockages=[{first_capture=0,captures=4},{first_capture=7,captures=3}]"
    results = list(testbed.run(testbed.load_config("walk", [blocked, *more]), captures=11))
    assert "".join(result.track.state[0] for result in results[4:]) == "tttccct"
    assert max(result.track_score.position_error_m for result in results[4:]) < 1


def test_tracking_is_on_with_a_section_or_adaptive_frames():
    def track(*overrides):
        (result,) = testbed.run(testbed.load_config("paper", overrides), captures=1)
        return result.to_dict()["track"]

    assert track() is None
    assert track("track.interval_s=1")["state"] == "tracking"
    assert track("frame.profiles=adaptive")["scatterers"][0]["id"] == 1


@pytest.mark.parametrize("workers", [None, 2])
def test_each_replayed_recording_repeats_the_track(walked, workers):
    _, path, results = walked
    for replayed in replay_each([path, path], (), print, workers, None):
        assert plain(replayed) == plain(results)


@pytest.mark.parametrize("stop", [10, 17])
def test_a_resumed_run_equals_an_unbroken_one(walked, tmp_path, stop):
    config, _, results = walked
    path = tmp_path / "parts.ristb"
    parts = list(testbed.run(config, captures=stop, record=path))
    parts += testbed.run(config, record=path, resume=True)
    assert plain(parts) == plain(results)


def test_so_does_one_that_died_between_a_capture_and_its_fix(walked, tmp_path, monkeypatch):
    config, _, results = walked
    path, write = tmp_path / "parts.ristb", RecordingWriter.write_fix
    with monkeypatch.context() as patch:
        patch.setattr(RecordingWriter, "write_fix", lambda s, k, fix: k < 14 and write(s, k, fix))
        list(testbed.run(config, captures=15, record=path))
    assert plain(testbed.run(config, record=path, resume=True)) == plain(results[14:])


def test_the_table_of_fixes_holds_the_stored_track(walked, tmp_path):
    _, path, results = walked
    write_fixes(path, tmp_path / "fixes.csv", print)
    rows = csv.DictReader(io.StringIO((tmp_path / "fixes.csv").read_text("utf-8-sig")))
    assert [(row["track_state"], float(row["track_y_m"])) for row in rows] == [
        (result.track.state, result.track.position_m[1]) for result in results
    ]
    assert json.dumps(plain(results), allow_nan=False)


def test_plain_lines_give_the_track_and_its_totals(walked, capsys):
    show(walked[2], "walk", None)
    text = capsys.readouterr().out
    assert "23 tracking, 5 coasting" in text
    assert text.count("  track   ") == 29
    assert "against the fixes'" in text
    assert max(map(len, text.splitlines())) <= 80


def test_the_dashboard_keeps_its_size_in_every_state(walked):
    results = walked[2]
    lost = replace(results[0], fix=Fix("no_fix"), track=Track("lost"))
    for result in results[0], results[10], lost:
        console = Console(file=io.StringIO(), width=200, legacy_windows=False, color_system=None)
        console.print(dashboard(result, RunSummary(), "walk", 28))
        lines = console.file.getvalue().splitlines()
        assert (len(lines), max(map(len, lines))) == (HEIGHT, WIDTH)
        assert result.track.state in console.file.getvalue()


def test_the_map_draws_the_trail_and_holds_still_for_a_phantom(walked):
    results = walked[2]
    trail_m = [(float(x), 30.0, 1.5) for x in range(20)]
    bare, trailed = (floor_map(results[7], 27, 10, each) for each in ((), trail_m))
    assert bare.text().plain != trailed.text().plain
    assert floor_map(results[10], 27, 10).size_m == bare.size_m
    assert "MS?" in floor_map(results[10], 27, 10).text().plain


def test_the_emulated_radio_follows_a_walk_that_starts_blocked():
    overrides = [
        "twin.waypoints=[{position_m=[5,1.5,1]},{position_m=[4,1,1]}]",
        "twin.blockages=[{first_capture=0,captures=1}]",
        "track.interval_s=0.5",
    ]
    config = testbed.load_config("lab-sdr", overrides)
    _, clear = testbed.run(config, captures=2, target="twin-wire")
    assert clear.capture.truth.position_m == pytest.approx((4.553, 1.276, 1), abs=1e-3)
    assert not clear.capture.flags
    assert clear.track_score.position_error_m < 0.2
