"""A known room: fixes with the direct path blocked, and no harm where it is clear."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator
from estimator.calibration.evidence import examine
from estimator.calibration.walls import surveyed_room
from estimator.factors.images import CLUTTER, IMAGE, MirroredSources
from estimator.geometry import Room, array_axis
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.search.finder import PathFinder
from sim.room import Room as TwinRoom
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import codes, lab, lab_places, street, survey

CORNERS_M = (0, 0, 0), (7.5, 5.5, 3)
ROOM = Room(CORNERS_M)
BLOCKED = "twin.blockages=[{first_capture=0, captures=99}]"
BY_TAPE = Room(((0.04, -0.05, 0.03), (7.45, 5.55, 3.05)))
PLACE_M = np.array([3.0, 2.0, 1.2])
INDICES = [(0, 1, 0), (0, -1, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1), (1, -1, -1)]


def fixes(config, captures, room):
    layout = replace(config.layout(), room=room)
    estimator = Estimator(layout, captures[0].frame, config.options())
    return [estimator.estimate(each.snapshots) for each in captures]


@pytest.fixture(scope="module")
def clear():
    config = lab(lab_places(4, seed=3))
    return config, survey(config, 4)


@pytest.fixture(scope="module")
def blocked():
    config = lab(lab_places(8, seed=2), BLOCKED)
    return config, survey(config, 8)


def test_images_are_the_twins_and_mirror_back_along_a_route_as_long():
    surface_m = 0.04, 2.6, 1.4
    images_m = TwinRoom(CORNERS_M).images(tuple(PLACE_M), surface_m, 5e9).positions_m
    indices = ROOM.image_indices(images_m)
    assert np.allclose(ROOM.image(PLACE_M, indices), images_m)
    assert np.allclose(ROOM.mirrored_back(images_m, indices), PLACE_M)
    for image_m, index in zip(images_m, indices, strict=True):
        route_m = ROOM.route(surface_m, PLACE_M, index)
        assert len(route_m) == 2 + abs(index).sum()
        assert np.allclose([ROOM.outside_m(each) for each in route_m[1:-1]], 0)
        length_m = np.linalg.norm(np.diff(route_m, axis=0), axis=1).sum()
        assert length_m == pytest.approx(math.dist(image_m, surface_m))


def test_a_cabinet_and_clutter_do_not_move_the_place():
    points_m = ROOM.image(PLACE_M, np.array(INDICES))
    points_m[2:4, 0] -= 1.2  # a cabinet 0.6 m deep before the far wall
    points_m = np.vstack([points_m, [5.0, 4.0, 0.5]])
    covariances_m2 = np.tile(0.01**2 * np.eye(3), (7, 1, 1))
    model = SignalModel(lab().layout(), build_frame(lab(), 0))
    sources = MirroredSources(model, ROOM, points_m, covariances_m2, np.ones(7))
    true, cabinets = sources.agreements([0, 1, 2])
    assert np.allclose(true.position_m, PLACE_M, atol=1e-3)
    assert true.kinds.tolist() == [IMAGE, IMAGE, 1, 1, IMAGE, IMAGE, CLUTTER]
    assert cabinets.position_m[0] > 4 and cabinets.nats < true.nats - 10


@pytest.mark.parametrize(("room", "most_m"), [(ROOM, 0.03), (BY_TAPE, 0.05)])
def test_a_blocked_ms_is_found_from_its_images(blocked, room, most_m):
    found = fixes(*blocked, room)
    errors_m = [
        math.dist(fix.position_m, each.position_m)
        for fix, each in zip(found, blocked[1], strict=True)
    ]
    assert np.median(errors_m) < most_m
    for fix, error_m in zip(found, errors_m, strict=True):
        assert fix.status == "ok" and fix.from_reflections and any(fix.paths[0].tile)
        assert error_m < 3 * fix.position_std_m < 0.3


def test_a_wrong_room_gives_no_trusted_position_far_off(blocked):
    found = fixes(*blocked, Room(((0, 1, 0.6), (6, 4.4, 2.5))))
    errors_m = [
        math.dist(f.position_m, c.position_m) for f, c in zip(found, blocked[1], strict=True)
    ]
    assert all(f.doubts for f in found if f.status != "ok")
    assert sum(f.status == "ok" and e > 0.3 for f, e in zip(found, errors_m, strict=True)) <= 1


def test_lengths_that_repeat_within_the_room_give_no_trusted_position_far_off():
    config = lab(lab_places(12, seed=2), BLOCKED, "signal.subcarriers=8")
    captures = survey(config, 12)
    found = fixes(config, captures, ROOM)
    for fix, each in zip(found, captures, strict=True):
        assert fix.status == "suspect" or math.dist(fix.position_m, each.position_m) < 0.3
    assert sum("range_wraps" in codes(fix) for fix in found) >= 3


def test_a_fix_from_reflections_gets_the_checks_of_a_direct_one(blocked):
    config, frame = blocked[0], blocked[1][0].frame
    mirrored = frame.profiles.copy()
    mirrored[:, :4] = mirrored[:, :4, ::-1]
    miswired = survey(config, 8, frame, replace(frame, profiles=mirrored))
    from_images = [fix for fix in fixes(config, miswired, ROOM) if fix.from_reflections]
    assert len(from_images) >= 4
    assert all({"misfit", "wiring"} & codes(fix) for fix in from_images)


def test_a_clear_direct_path_gives_the_same_position_with_the_room(clear):
    for without, known in zip(fixes(*clear, None), fixes(*clear, BY_TAPE), strict=True):
        assert (known.status, known.position_m) == ("ok", without.position_m)
        assert not known.from_reflections and known.paths[0].tile == (0, 0, 0)
        assert sum(path.tile is not None for path in known.paths) > 3
        assert {path.tile for path in without.paths} == {None}


@pytest.mark.parametrize("config", [lab("twin.room.order=0"), street("estimator.method=paper")])
def test_a_position_outside_the_room_is_never_ok(config):
    captures = survey(config, 1)
    x_m, reach_m = captures[0].position_m[0], 2 * math.hypot(*captures[0].position_m)
    for end_m, status in (x_m + 0.5, "ok"), (x_m - 0.05, "suspect"), (x_m - 1, "suspect"):
        (fix,) = fixes(config, captures, Room(((-reach_m,) * 3, (end_m, reach_m, reach_m))))
        assert fix.status == status


def test_the_images_departures_give_the_orientation():
    array = "ms.antennas=4", "ms.rotation=2d", "twin.orientation_deg=[50, 70]"
    config = lab(BLOCKED, *array, "frame.blocks=32", "frame.slots_per_block=4")
    (fix,) = fixes(config, survey(config, 1), ROOM)
    assert fix.from_reflections
    (found_deg,) = fix.orientations_deg
    assert math.dist(array_axis(found_deg), array_axis((50, 70))) < math.radians(3)


def test_a_survey_refines_the_walls_that_it_sees(clear):
    config, captures = clear
    finder = PathFinder(SignalModel(config.layout(), captures[0].frame, config.options()))
    room = surveyed_room(BY_TAPE, [examine(finder, each) for each in captures])
    errors_m = np.subtract(room.corners_m, CORNERS_M).ravel()
    assert abs(errors_m[1:]).max() < 0.015  # the first is behind the surface
    assert (abs(errors_m) < 3 * np.ravel(room.stds_m)).all()
    calibration, layout = Calibration(room=room), config.layout()
    assert calibration.mounted(replace(layout, room=BY_TAPE)).room == room
    for other in None, Room(((0, 0, 0), (9, 5.5, 3))):
        assert calibration.mounted(replace(layout, room=other)).room == other


@pytest.mark.parametrize(
    ("corners", "cause"),
    [("[[0,0,0],[7,0,3]]", "y = 0 twice"), ("[[2,0,0],[9,5,3]]", "outside the room")],
)
def test_a_room_that_cannot_be_is_refused(corners, cause):
    with pytest.raises(InputError, match=cause):
        lab(f"room.corners_m={corners}")
