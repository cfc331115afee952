from dataclasses import replace
from pathlib import Path

import pytest

import testbed
from drivers import Truth
from testbed.calibration import gathering
from testbed.calibration.gathering import gather, parse_captures
from testbed.calibration.model import load_calibration
from testbed.recording import Recording, RecordingWriter
from tests.testbed.calibration.room import POINTS

CALIBRATE = "calibrate", "a.ristb", "--out", "c.toml"


@pytest.fixture(autouse=True)
def surveyed(room, ristb):
    assert ristb("run", "room.toml", "--survey", "points.csv", "--record", "a.ristb").status == 0


def rewrite(changes):
    recording = Recording("a.ristb")
    captures = list(recording.captures())
    with RecordingWriter("a.ristb", recording.header, force=True) as writer:
        for capture in captures:
            writer.write_capture(replace(capture, **changes.get(capture.index, {})))


def test_a_survey_gives_a_file_that_mends_another_run(ristb):
    (printed,) = ristb(*CALIBRATE, "--json").objects
    assert printed == load_calibration("c.toml").to_dict()
    reference = printed["reference"]
    assert [point["position_m"] for point in reference["points"]] == POINTS
    assert reference["median_error_after_m"] < 0.05 < 1 < reference["median_error_before_m"]
    assert testbed.calibrate("a.ristb", "d.toml") == printed
    results = testbed.run("room.toml", seed=3, calibration="c.toml")
    assert max(result.score.position_error_m for result in results) < 0.05
    assert "--force" in ristb(*CALIBRATE).err


def test_a_bad_point_is_shown_as_dropped(ristb):
    rewrite({2: {"truth": Truth((3.0, 1.5, 0.9))}})
    lines = ristb(*CALIBRATE).out.splitlines()
    (dropped,) = [line for line in lines if line.endswith("  dropped")]
    assert "3.000, 1.500, 0.900" in dropped
    assert max(map(len, lines)) <= 80


def test_captures_that_cannot_serve_are_left_out_with_a_notice():
    rewrite({0: {"flags": ("clipped",)}, 1: {"truth": None}})
    notices = []
    gathered = gather([Path("a.ristb")], (), parse_captures("0 - 2, 4"), notices.append)
    assert [capture.index for capture in gathered.captures] == [2, 4]
    assert notices == [
        "a.ristb: left out capture 0 (flagged as clipped).",
        "a.ristb: left out capture 1 (no true position).",
    ]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--captures", "3-1"), "rising ranges"),
        (("--captures", "1,9"), "names capture 9"),
        (("--captures", "0"), "ristb run --survey"),
        (("--captures", "1,2", "b.ristb"), "ris.rows was 6 and is now 5"),
        (("--out", "a.ristb", "--force"), "also an input"),
        ((), "at most 3 captures"),
    ],
)
def test_a_refusal_leaves_no_file(ristb, monkeypatch, more, message):
    monkeypatch.setattr(gathering, "MAX_CAPTURES", 3)
    rewrite({0: {"truth": None}})
    ristb("run", "room.toml", "--set", "ris.rows=5", "--record", "b.ristb")
    before = set(Path().iterdir())
    outcome = ristb(*CALIBRATE, *more)
    assert outcome.status == 2 and message in outcome.err
    assert set(Path().iterdir()) == before
