import itertools

import numpy as np
import pytest

import testbed
from estimator import geometry
from sim.blockers import Blocker, Shadows
from sim.room import Room
from testbed.bench.twin import make_twin, standing_blockers
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame

CORNERS = (0, 0, 0), (7.5, 5.5, 3)
SMALL = ["ris.rows=3", "ris.columns=3", "frame.blocks=4", "signal.subcarriers=4"]
SMALL += ["twin.noise=false", "twin.room.order=2"]
# In `room`, each lies on one of the straight ways between the MS, the surface and the BS.
ON_DIRECT, ON_FEED, ON_BYPASS = [2, 3.28, 0], [0.97, 1.85, 0], [2.55, 2.4, 0]


def standing(place, more=""):
    return f"twin.blockers=[{{position_m={place}{more}}}]"


def twin_and_samples(name, *overrides, capture=0):
    config = testbed.load_config(name, [*(SMALL if name == "room" else SMALL[3:5]), *overrides])
    twin = make_twin(config, 1)
    return twin, twin.snapshots(capture, build_frame(config, 1, 0))


def samples(*overrides):
    return twin_and_samples("room", *overrides)[1]


@pytest.mark.parametrize(
    ("start", "end", "factor"),
    [
        ((-2, 0.2, 1), (2, 0.2, 1), 0.1),
        ((-2, 0.3, 1), (2, 0.3, 1), 1),  # beside
        ((-2, 0, 1.9), (2, 0, 1.9), 1),  # over
        ((-2, 0, 1), (-0.3, 0, 1), 1),  # short of it
        ((-1, 0, 2.9), (1, 0, 0.9), 0.1),  # over the axis, and in through the top
        ((-1, 0, 3.1), (1, 0, 1.1), 1),
        ((0.1, 0, 5), (0.1, 0, 1), 0.1),  # straight down
    ],
)
def test_a_leg_loses_only_if_it_meets_the_cylinder(start, end, factor):
    shadows = Shadows((Blocker((0, 0, 0), loss_db=20),))
    assert shadows.straight([start, end], [end, start]) == pytest.approx([factor] * 2)


def test_a_reflection_loses_once_for_each_folded_leg_that_meets_a_blocker():
    blockers = Blocker((3, 2.6, 0), 0.5, 9, 6), Blocker((5, 4.5, 0.2), 0.4, 1.5, 10)
    room, walls = Room(CORNERS), geometry.Room(CORNERS)
    source, receiver = (5.2, 3.1, 1.1), (0.04, 2.6, 1.4)
    images_m, expected = room.mirrored_m(source), []
    for tile in walls.image_indices(images_m):
        legs = itertools.pairwise(walls.route(receiver, source, tile))
        expected.append(np.prod([Shadows(blockers).straight(*leg) for leg in legs]))
    assert len(set(np.round(expected, 6))) > 3
    assert Shadows(blockers, room).straight(images_m, receiver) == pytest.approx(expected)


def test_a_blocker_that_is_in_no_way_changes_no_byte():
    assert samples(standing([7.3, 0.2, 0], ",height_m=0.01")).tobytes() == samples().tobytes()


def test_each_straight_link_is_shadowed():
    bare, no_bypass = "twin.room.order=0", "twin.background.direct_db=-200"
    bypass = samples(bare, "twin.blockages=[{first_capture=0,captures=1}]")
    by_surface = samples(bare) - bypass
    scale = abs(by_surface).max()
    for place, left in (ON_DIRECT, bypass), (ON_FEED, bypass), (ON_BYPASS, by_surface):
        assert abs(samples(bare, standing(place)) - left).max() < 1e-9 * scale
    weakened = samples(bare, no_bypass, standing(ON_FEED, ",loss_db=20"))
    assert abs(weakened - by_surface / 10).max() < 1e-6 * scale


def test_a_cylinder_round_the_ms_or_the_bs_leaves_nothing_of_any_kind_of_path():
    more = (
        "twin.background.clutter_db=0",
        "twin.scatterers=[{position_m=[5,1,1],cross_section_m2=1}]",
    )
    for place in [3.2, 3.7, 0], [1.9, 1.1, 0]:
        assert not samples(*more, standing(place)).any()


def test_in_free_space_a_scatterer_is_shadowed_on_either_leg_and_the_feed_takes_all():
    def passed(place):
        clear, shaded = (
            twin_and_samples("walk", *each)[0].truth(0).gains
            for each in ([], [standing(place, ",height_m=40,loss_db=20")])
        )
        return abs(np.divide(shaded, clear))

    assert passed([14, 20, 0]) == pytest.approx([1, 0.1])
    assert passed([0, 6.5, 0]) == pytest.approx([1, 0.1])
    assert passed([-3, 4, 0]) == pytest.approx([0.1, 0.1])


def test_a_walker_crosses_the_feed_and_the_direct_path_and_each_capture_stands_alone():
    walker = "twin.blockers=[{waypoints=[{position_m=[1,0.5,0]},{position_m=[1,4.5,0]}],loop=true}]"
    config = testbed.load_config("room", [*SMALL, walker, "track.interval_s=0.5"])
    twin, frame = make_twin(config, 1), build_frame(config, 1, 0)
    assert [k for k in range(16) if twin.is_blocked(k)] == [5, 11]
    in_turn = [twin.snapshots(k, frame) for k in range(6)]
    for k in 3, 5:
        assert make_twin(config, 1).snapshots(k, frame).tobytes() == in_turn[k].tobytes()
        stood = twin_and_samples("room", standing([1, 0.5 + k / 2, 0]), capture=k)[1]
        assert stood.tobytes() == in_turn[k].tobytes()
    assert standing_blockers(config) == []
    assert len(standing_blockers(testbed.load_config("room", [standing(ON_FEED)]))) == 1


@pytest.mark.parametrize(
    ("blocker", "message"),
    [
        ("{radius_m=1}", "either position_m or waypoints"),
        ("{position_m=[1,1,0],waypoints=[{position_m=[1,1,0]}]}", "either position_m or waypoints"),
        ("{position_m=[1,1,0],radius_m=0}", "radius_m"),
        ("{waypoints=[{position_m=[1,1,0]},{position_m=[9,1,0]}]}", "blocker 0 at .* outside"),
    ],
)
def test_a_bad_blocker_is_named(blocker, message):
    with pytest.raises(InputError, match=message):
        samples(f"twin.blockers=[{blocker}]")
