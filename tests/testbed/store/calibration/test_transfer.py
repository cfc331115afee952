import numpy as np
import pytest

import testbed
from sim.impairments import Mounting
from testbed.config import load_config
from testbed.store.calibration.missing import UNCALIBRATED
from testbed.store.calibration.selection import for_twin

MOVED = ["ris.position_m=[0, 0.4, 1.8]", "ris.normal=[1, 0.3, 0]", "bs.position_m=[2, -1, 1.9]"]


def carried(overrides):
    config, told = load_config("lab-vna", overrides), []
    return config, for_twin(config, told.append), told


def test_moving_everything_keeps_centimetres():
    (result,) = testbed.run(load_config("lab-vna", MOVED), captures=1, target="twin")
    assert result.score.position_error_m < 0.05 and not result.is_uncalibrated


def test_the_mounting_follows_the_surface():
    config, chosen, told = carried([*MOVED, "ris.up=[0, 1, 1]"])
    true = Mounting(**config.twin.mounting.model_dump()).applied(config.layout()).ris
    fitted = chosen.content.correction.ris
    assert not told
    for key in "position_m", "normal", "up":
        assert np.allclose(getattr(fitted, key), getattr(true, key), atol=0.004)


def test_walls_cost_the_feed_alone():
    _, original, _ = carried([])
    _, chosen, (notice,) = carried(["twin.room.corners_m=[[-0.1, -3, 0], [6, 4, 3]]"])
    correction = chosen.content.correction
    assert "feed reflections are left out" in notice and not correction.feed.reflections
    assert correction.bs == original.content.correction.bs


@pytest.mark.parametrize("edit", ["twin.cable_delay_s=1e-9", "bs.antennas=1", "ris.rows=8"])
def test_other_hardware_drops_it(edit):
    _, chosen, (notice,) = carried([*MOVED, edit])
    assert chosen is None and edit.partition("=")[0] in notice and "position_m" not in notice


def test_results_say_that_it_was_dropped(tmp_path):
    config, path = load_config("lab-vna", ["ris.rows=4"]), tmp_path / "a.ristb"
    (result,) = testbed.run(config, captures=1, target="twin", record=path)
    (replayed,) = testbed.replay(path)
    assert UNCALIBRATED in result.fix.warnings and replayed.is_uncalibrated
