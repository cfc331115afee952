from dataclasses import replace

import numpy as np
import pytest

import testbed
from estimator import Fix, Path
from testbed.bench.twin import make_twin
from testbed.runs.frames.planner import Planner
from testbed.runs.frames.schedule import build_frame

WALLS = "room.corners_m=[[0,0,0],[7.5,5.5,3]]"
# `room` in small. It needs no calibration, as nothing is askew and the BS is close to the surface.
SMALL = [
    *("twin.mounting={}", "twin.cable_delay_s=0", "twin.room.order=1"),
    *("bs.position_m=[0.35,2.3,1.4]", "signal.subcarriers=32", "frame.blocks=40"),
]
WALK = [
    "twin.waypoints=[{position_m=[3.2,3.7,1.1]},{position_m=[4.2,3.7,1.1]},{position_m=[4.2,2,1.1]}]",
    "twin.blockers=[{waypoints=[{position_m=[2,3.1,0]},{position_m=[2,5,0]}]}]",
    "track.interval_s=0.2",
]


def test_a_walk_that_starts_behind_a_person_is_tracked_resumed_and_replayed(tmp_path):
    config, path = testbed.load_config("room", [WALLS, *SMALL, *WALK]), tmp_path / "walk.ristb"
    results = list(testbed.run(config, captures=8, target="twin"))
    blocked = [make_twin(config, 0).is_blocked(k) for k in range(8)]
    assert blocked == [True] * 2 + [False] * 6
    assert [each.track.blocked for each in results] == blocked
    assert {(each.fix.status, each.track.state) for each in results} == {("ok", "tracking")}
    assert max(each.track_score.position_error_m for each in results) < 0.3

    list(testbed.run(config, captures=3, target="twin", record=path))
    resumed = list(testbed.run(config, captures=4, target="twin", record=path, resume=True))
    assert resumed[-1].track == results[3].track
    assert [each.track for each in testbed.replay(path)] == [each.track for each in results[:4]]


def test_adaptive_frames_light_the_images_a_little_when_clear_and_more_when_blocked():
    here_m, tiles = (3.2, 3.7, 1.1), [(0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)]
    clear = Fix("ok", paths=tuple(Path(gain=1, tile=each) for each in [(0, 0, 0), *tiles]))
    blocked = replace(clear, paths=clear.paths[1:], from_reflections=True)
    config = testbed.load_config("room", [WALLS, *SMALL, "signal.subcarriers=8"])
    random, room = build_frame(config, 0, 0), config.layout().room

    def gains_db(planned_for, fix):
        """Of the MS and then of each image, over the random frame, on a twin in free space."""
        frame = Planner(planned_for).aimed(random, fix, here_m, 1e-6 * np.eye(3))
        data, powers = config.to_dict(), []
        for source_m in here_m, *room.image(here_m, tiles).tolist():
            data["twin"] |= {"room": None, "noise": False, "position_m": source_m}
            twin = make_twin(config.with_data(data), 0)
            powers.append([np.sum(abs(twin.snapshots(0, each)) ** 2) for each in (frame, random)])
        return 10 * np.log10(np.divide(*np.transpose(powers)))

    unaware = gains_db(testbed.load_config("room", [*SMALL, "signal.subcarriers=8"]), clear)
    guarded, aimed = gains_db(config, clear), gains_db(config, blocked)
    assert guarded[0] == pytest.approx(unaware[0], abs=3)
    assert guarded[1:].mean() > unaware[1:].mean() + 3
    assert aimed[1:].mean() > guarded[1:].mean() + 1
    assert aimed[1:].min() > 3
