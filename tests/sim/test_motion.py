import math

import numpy as np
import pytest

from testbed.bench.twin import make_twin, twin_bounds
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame

ROUTE = (
    "twin.waypoints=[{position_m=[10,0,1],orientation_deg=[350,90]},"
    "{position_m=[12,0,1],orientation_deg=[10,110]},"
    "{position_m=[12,0,1],orientation_deg=[50,110],duration_s=0.4},"
    "{position_m=[15,4,1],duration_s=0}]"
)


def twin_of(*overrides):
    return make_twin(load_config("paper", overrides), 3)


@pytest.fixture(scope="module")
def frame():
    return build_frame(load_config("paper"), 3)


@pytest.mark.parametrize(
    ("capture", "position_m", "orientation_deg"),
    [
        (0, (10, 0, 1), (350, 90)),
        (15, (11.5, 0, 1), (365, 105)),  # the shorter way round
        (22, (12, 0, 1), (30, 110)),
        (23, (12, 0, 1), (40, 110)),
        (24, (15, 4, 1), (50, 110)),
        (10**9, (15, 4, 1), (50, 110)),
    ],
)
def test_the_ms_walks_turns_jumps_and_stops(capture, position_m, orientation_deg):
    truth = twin_of(ROUTE).truth(capture)
    assert truth.position_m == pytest.approx(position_m)
    assert truth.orientation_deg == pytest.approx(orientation_deg)


def test_a_loop_leads_back_at_the_given_speed_and_interval():
    twin = twin_of(ROUTE, "twin.loop=true", "twin.speed_m_s=2", "track.interval_s=0.05")
    lap_s = 1 + 0.4 + math.hypot(5, 4) / 2
    assert twin.truth(10).position_m == pytest.approx((11, 0, 1))
    assert twin.truth(100).position_m == pytest.approx((10 + 2 * (5 - lap_s), 0, 1))


def test_a_loop_of_one_waypoint_stands_still():
    twin = twin_of("twin.waypoints=[{position_m=[9,9,1]}]", "twin.loop=true")
    assert twin.truth(7).position_m == (9, 9, 1)


def test_a_walk_gives_the_bytes_of_a_place_there(frame):
    walking = twin_of(ROUTE)
    walking.snapshots(30, frame)
    truth = walking.truth(7)
    pose = f"position_m={list(truth.position_m)},orientation_deg={list(truth.orientation_deg)}"
    placed = twin_of(f"twin.places=[{{{pose}}}]")
    assert walking.snapshots(7, frame).tobytes() == placed.snapshots(7, frame).tobytes()


def test_a_blockage_weakens_the_direct_ray_alone(frame):
    spans = "[{first_capture=1,captures=2},{first_capture=2,captures=2,loss_db=20}]"
    clear, blocked = twin_of(), twin_of(f"twin.blockages={spans}")
    for capture, factor in enumerate([1, 0, 0, 0.1, 1]):
        before, after = clear.truth(capture), blocked.truth(capture)
        assert after.gains[0] / before.gains[0] == pytest.approx(factor)
        assert (after.gains[1], after.noise_power) == (before.gains[1], before.noise_power)
        same = np.array_equal(clear.snapshots(capture, frame), blocked.snapshots(capture, frame))
        assert same == (factor == 1)


def test_the_bounds_of_a_blocked_capture_say_why_there_are_none(frame):
    config = load_config("paper", ["twin.blockages=[{first_capture=0,captures=1}]"])
    truth = make_twin(config, 3).truth(0)
    found = twin_bounds(config, frame, truth, truth.noise_power)
    assert found.peb_m is None
    assert "blocked" in found.notes[0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["twin.waypoints=[{position_m=[9,9,1]},{position_m=[-9,9,1]}]"], "waypoint 1.*behind"),
        (["twin.waypoints=[{position_m=[6,0,3]},{position_m=[6,9,3]}]"], "runs through"),
        ([ROUTE, "twin.places=[{position_m=[9,9,1]}]"], "keep one"),
        (["twin.blockages=[{first_capture=1,captures=0}]"], "captures"),
        (["twin.elements.wiring=crossed"], "serpentine"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(overrides, message):
    with pytest.raises(InputError, match=message):
        twin_of(*overrides)


@pytest.mark.parametrize("wiring", ["mirrored_columns", "mirrored_rows", "serpentine"])
def test_a_miswired_surface_shows_another_profile_than_it_reports(frame, wiring):
    shown = frame.profiles.copy()
    if wiring == "serpentine":
        shown[:, 1::2] = frame.profiles[:, 1::2, ::-1]
    else:
        shown = np.flip(shown, 2 if wiring == "mirrored_columns" else 1)
    miswired = twin_of(f"twin.elements.wiring={wiring}", "twin.elements.dead=[[1,2]]")
    wanted = twin_of("twin.elements.dead=[[1,2]]").snapshots(
        0, type(frame)(frame.pilots, shown, frame.frequencies_hz)
    )
    assert miswired.snapshots(0, frame).tobytes() == wanted.tobytes()
    miswired.open()
    assert np.array_equal(miswired.set_profile(frame.profiles[0]), frame.profiles[0])
