"""Planar and irregular BS arrays, from the config to the twin, the fix and the calibration."""

import hashlib
import math

import numpy as np
import pytest

from benchmarks.arrays import ARRAYS, with_array
from benchmarks.rooms import trial
from estimator.calibration.evidence import examine
from estimator.calibration.feed import learn_feed
from estimator.calibration.survey import KnownCapture
from estimator.model.response import Calibration, FeedReflection
from estimator.model.signal import SignalModel
from estimator.search.finder import PathFinder
from testbed import InputError
from testbed.bench.twin import make_twin
from testbed.config.plausibility import warnings
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.identity import differences, identify
from testbed.store.calibration.model import FORMAT_VERSION, calibration_from_dict, load_calibration
from testbed.store.calibration.transfer import carried_over
from testbed.store.calibration.writer import calibration_text
from testbed.tools.calibrate.fit import correction_of

GRID = {"rows": 2, "columns": 3, "row_spacing_m": 0.04, "spacing_m": 0.03, "axis": [0, 1, 0]}
SAME_AS_LIST = {"antenna_offsets_m": [[0, y, z] for z in (-0.02, 0.02) for y in (-0.03, 0, 0.03)]}
SMALL_ROOM = (
    "ris.rows=8",
    "ris.columns=8",
    "signal.subcarriers=32",
    "twin.cable_delay_s=0",
    "twin.mounting={}",
)


def snapshots(config):
    return make_twin(config, 0).snapshots(0, build_frame(config, 0))


def identity(array):
    config = with_array("room", array)
    return identify(config, config.frequencies_hz(), "twin")


def test_a_grid_is_counted_row_after_row():
    config = with_array("paper", GRID)
    assert config.bs.antennas == 6
    np.testing.assert_allclose(config.layout().bs.offsets_m(), SAME_AS_LIST["antenna_offsets_m"])
    assert config.with_data(config.to_dict(), ["bs.rows=5"]).bs.antennas == 15


def test_a_list_may_start_from_any_point():
    bs = with_array("paper", {"antenna_offsets_m": [[0, 0, 0], [0.04, 0, 0.02]]}).layout().bs
    np.testing.assert_allclose(bs.position_m + bs.offsets_m(), [[0, 0, 28], [0.04, 0, 28.02]])
    np.testing.assert_allclose(bs.position_m, [0.02, 0, 28.01])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"rows": 4}, "needs both bs.rows and bs.columns"),
        ({"antennas": 4, "up": [0, 1, 0]}, "bs.up is for a planar array"),
        (GRID | {"antennas": 4}, "makes 6 antennas, but bs.antennas is 4"),
        (GRID | {"rows": 0}, r"^[^\n]*bs.rows must be a whole number"),
        (GRID | {"rows": 4096}, "the limit is 4,096"),
        (GRID | {"axis": [0, 0, 2]}, "bs.up is parallel to bs.axis"),
        (SAME_AS_LIST | {"spacing_m": 0.03}, "leave out bs.spacing_m"),
        ({"antenna_offsets_m": [[0, 0, 0], [0, 0, 0]]}, "antennas 0 and 1 at the same place"),
        ({"antenna_offsets_m": [[0, 0, True]]}, "must be a list of 3"),
    ],
)
def test_a_bad_array_is_refused(array, message):
    with pytest.raises(InputError, match=message):
        with_array("paper", array)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (GRID | {"row_spacing_m": 3}, "bs.row_spacing_m = 3 is 49 wavelengths"),
        ({"antenna_offsets_m": [[0, 0, 0], [3, 0, 0]]}, "nearest two antennas 3 m apart"),
        ({"antenna_offsets_m": [[0, 0, 28], [0.03, 0, 28]]}, "positions in the room"),
    ],
)
def test_an_unlikely_array_gets_a_warning(array, words):
    (warning,) = warnings(with_array("paper", array))
    assert words in warning


@pytest.mark.parametrize(
    "scene",
    [("paper",), ("room", *SMALL_ROOM, "twin.room.order=1", "twin.background.clutter_db=0")],
)
def test_the_twin_gives_a_listed_line_what_it_gives_that_line(scene):
    line = {"antennas": 3, "spacing_m": 0.03, "axis": [0, 0.6, 0.8]}
    listed = {"antenna_offsets_m": [[0, 0.018 * i, 0.024 * i] for i in (-1, 0, 1)]}
    one, other = (snapshots(with_array(scene[0], each, *scene[1:])) for each in (line, listed))
    np.testing.assert_allclose(one, other, atol=1e-5 * abs(one).max())


@pytest.mark.parametrize(
    ("scene", "digest"),
    [
        (("paper",), "22a31388d12974c7"),
        (("room", *SMALL_ROOM, "twin.room.order=1"), "cb704065e584da57"),
    ],
)
def test_the_twins_bytes_stay_the_same(scene, digest):
    found = snapshots(with_array(scene[0], GRID, *scene[1:]))
    assert hashlib.sha256(found.tobytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("scene", [("paper",), ("room", *SMALL_ROOM, "twin.room.order=0")])
def test_fixes_reach_the_bound(scene, array):
    config = with_array(scene[0], ARRAYS[array], *scene[1:])
    outcomes = [trial(config, 0, index) for index in range(12)]
    assert {each.status for each in outcomes} == {"ok"}
    # Chance takes the RMSE of 12 trials beyond 1.6 bounds less than once in 400.
    assert math.hypot(*(each.error_in_bounds for each in outcomes)) / math.sqrt(12) < 1.6


def test_a_calibration_is_for_one_shape_however_that_is_written():
    assert not differences(identity(GRID), identity(SAME_AS_LIST))
    for other in {"antennas": 6}, GRID | {"rows": 3, "columns": 2}, GRID | {"up": [0, 0, -1]}:
        for pair in (GRID, other), (other, GRID):
            (difference,) = differences(*map(identity, pair))
            assert "another shape or direction" in difference


def test_a_survey_learns_where_the_floors_reflection_leaves_the_bs():
    ideal = "signal.subcarriers=32", "twin.cable_delay_s=0", "twin.mounting={}", "twin.room.order=1"
    config = with_array("room", ARRAYS["8, irregular"], *ideal)
    frame, layout = build_frame(config, 0), config.layout()
    finder, evidence = PathFinder(SignalModel(layout, frame, config.options())), []
    for index, point in enumerate(
        [(1.6, 3.6, 1), (2.5, 2.3, 1.9), (3.6, 1.6, 0.9), (4.9, 4.2, 0.8)]
    ):
        twin = make_twin(config.with_data(config.to_dict(), [f"twin.position_m={[*point]}"]), 0)
        evidence.append(examine(finder, KnownCapture(frame, twin.snapshots(index, frame), point)))
    learnt = learn_feed(Calibration(), evidence, direct_only=True).feed_reflections
    floor = min(learnt, key=lambda each: each.up)
    way_m = np.multiply(layout.ris.position_m, [1, 1, -1]) - layout.bs.position_m
    assert floor.detour_m == pytest.approx(np.linalg.norm(way_m) - layout.feed_m, abs=0.1)
    np.testing.assert_allclose(floor.bs_direction, way_m / np.linalg.norm(way_m), atol=0.03)


def test_a_reflections_direction_is_saved_and_turns_with_the_array(tmp_path):
    config = with_array("paper", GRID)
    direct = -np.array(config.layout().towards_bs)
    flaw = FeedReflection(0.0, 0.2, 0.1, 0.0, 0.0, 0.1, tuple(direct + np.array([0, 0.1, 0])))
    data = {
        "format_version": FORMAT_VERSION,
        "correction": correction_of(Calibration(feed_reflections=(flaw,)), 4.9e9),
        "bench": identify(config, config.frequencies_hz(), "twin").model_dump(),
    }
    (tmp_path / "c.toml").write_text(calibration_text(calibration_from_dict(data, "test")))
    turned = with_array("paper", GRID | {"axis": [1, 0, 0]})
    carried, _ = carried_over(load_calibration(tmp_path / "c.toml"), turned)
    assert not differences(carried.bench, identify(turned, turned.frequencies_hz(), "twin"))
    (found,) = carried.correction.at(4.9e9).feed_reflections
    np.testing.assert_allclose(found.bs_direction - direct, [0.1, 0, 0], atol=1e-8)
