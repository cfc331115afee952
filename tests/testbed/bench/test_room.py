"""The `room` config, through the parts that use its twin."""

import numpy as np
import pytest

from testbed.bench.connect import connect
from testbed.bench.session.sweep import acquire
from testbed.bench.twin import make_twin
from testbed.cli.commands import execute
from testbed.config import load_config
from testbed.runs.executors import Executor
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.identity import differences, identify
from testbed.store.recording import Recording
from testbed.tools.planning.coverage import Floor, floor_for, peb_map

SMALL = ["signal.subcarriers=16", "frame.blocks=8"]


def test_the_emulated_instruments_give_the_twins_signal():
    config = load_config("room", [*SMALL, "twin.noise=false"])
    frame = build_frame(config, 0)
    with connect(config, "twin-wire") as bench:
        wired = acquire(bench, frame, bench.open().frequencies_hz, 0).snapshots
        bench.close()
    made = make_twin(config, 0).snapshots(0, frame)
    np.testing.assert_allclose(wired - wired.mean(0), made - made.mean(0), rtol=1e-2)


def test_the_shipped_points_are_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey = ["run", "room", "--twin", "--survey", "room-points.csv", "--captures", "1"]
    assert execute([*survey, "--record", "known.ristb", *(f"--set={s}" for s in SMALL)]) == 0
    (first,) = Recording(tmp_path / "known.ristb").captures()
    assert first.truth.position_m == (1.6, 3.6, 1.0)

    (tmp_path / "room-points.csv").write_text("x_m,y_m,z_m\n2,2,1\n2,9,1\n")
    assert execute(survey) == 2
    assert "[2.0, 9.0, 1.0] reaches 3.5 m outside the room" in capsys.readouterr().err


def test_the_map_covers_the_room_and_ends_at_its_walls():
    config = load_config("room", SMALL)
    assert floor_for(config, None, None, 10).extent_m == (0, 7.5, 0, 5.5)
    floor = Floor((4, 10, 2, 3), 1.0, columns=2, rows=1)
    ((inside, outside),) = peb_map(config, floor, 1, Executor(1), lambda _: None)
    assert inside > 0
    assert np.isnan(outside)


@pytest.mark.parametrize("change", ["material=wood", "corners_m=[[0,0,0],[8,6,3]]"])
def test_a_calibration_is_for_one_room(change):
    made_on, here = (
        identify(config, config.frequencies_hz(), "twin")
        for config in (load_config("room"), load_config("room", [f"twin.room.{change}"]))
    )
    (reason,) = differences(made_on, here)
    assert reason.startswith("twin.room.")
