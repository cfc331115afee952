from dataclasses import replace
from pathlib import Path

import pytest

import testbed
from drivers import Truth
from testbed.store.calibration.model import load_calibration
from testbed.store.recording import Recording, RecordingWriter
from testbed.tools.calibrate.captures import gather, parse_captures
from tests.testbed.store.calibration.room import POINTS

CALIBRATE = "calibrate", "a.ristb", "--out", "c.toml"
# A search for further paths takes long in data that no model fits.
ONE_PATH = "--set", "estimator.scatterers=0"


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
    outcome = ristb(*CALIBRATE, "--json")
    assert (outcome.status, outcome.err) == (0, "")
    (printed,) = outcome.objects
    assert printed == load_calibration("c.toml").to_dict()
    reference = printed["reference"]
    assert [point["position_m"] for point in reference["points"]] == POINTS
    assert reference["median_error_after_m"] < 0.05 < 1 < reference["median_error_before_m"]
    assert (reference["recommended"], reference["causes"]) == (True, [])
    assert 0.1 < reference["median_error_after_m"] / reference["bound_m"] < 10
    assert testbed.calibrate("a.ristb", "d.toml", on_notice=pytest.fail) == printed
    results = testbed.run("room.toml", seed=3, calibration="c.toml", on_notice=pytest.fail)
    assert max(result.score.position_error_m for result in results) < 0.05
    assert "--force" in ristb(*CALIBRATE).err


def test_a_miswired_surface_gives_a_file_that_is_not_recommended(ristb):
    survey = "run", "room.toml", "--survey", "points.csv", "--record", "a.ristb", "--force"
    assert ristb(*CALIBRATE, *ONE_PATH).status == 0
    assert load_calibration("c.toml").reference.median_error_after_m < 0.05
    ristb(*survey, "--set", "twin.elements.wiring=serpentine")
    outcome = ristb(*CALIBRATE, *ONE_PATH, "--force")
    assert outcome.status == 1
    assert outcome.err == "error: c.toml was written, but is not recommended.\n"
    assert "1. The surface does not apply the profiles" in outcome.out
    assert "--calibration" not in outcome.out
    assert not load_calibration("c.toml").reference.recommended


def test_shuffled_positions_are_not_recommended_in_json_or_in_python(ristb):
    rewrite({index: {"truth": Truth(tuple(POINTS[index - 2]))} for index in range(len(POINTS))})
    outcome = ristb(*CALIBRATE, *ONE_PATH, "--json")
    (printed,) = outcome.objects
    reference = printed["reference"]
    assert (outcome.status, reference["recommended"]) == (1, False)
    assert reference["median_error_after_m"] > 20 * reference["bound_m"]
    notices = []
    assert testbed.calibrate("a.ristb", "d.toml", ONE_PATH[1:], on_notice=notices.append) == printed
    (notice,) = notices
    assert "in another order" in notice and "in another order" in outcome.err


def test_a_bad_point_is_shown_as_dropped(ristb):
    rewrite({2: {"truth": Truth((3.0, 1.5, 0.9))}})
    lines = ristb(*CALIBRATE).out.splitlines()
    (dropped,) = [line for line in lines if line.endswith("  dropped")]
    assert "3.000, 1.500, 0.900" in dropped
    assert max(map(len, lines)) <= 80
    assert load_calibration("c.toml").reference.median_error_after_m < 0.05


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
    monkeypatch.setattr("testbed.tools.calibrate.captures.MAX_CAPTURES", 3)
    rewrite({0: {"truth": None}})
    ristb("run", "room.toml", "--set", "ris.rows=5", "--record", "b.ristb")
    before = set(Path().iterdir())
    outcome = ristb(*CALIBRATE, *more)
    assert outcome.status == 2 and message in outcome.err
    assert set(Path().iterdir()) == before
