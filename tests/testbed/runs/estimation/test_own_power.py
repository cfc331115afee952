"""A user's class on captures of power alone."""

import numpy as np
import pytest

import testbed
from estimator import Fix, Frame
from testbed.results.capture import Capture
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import WrongAnswerError, as_fix
from testbed.runs.estimation.tracker import followed

CLASS = """
from estimator import Fix
class Mine:
    def __init__(self, layout, frame): pass
    def estimate(self, snapshots): return [1, 2, 3]
"""
ON_POWER = """
    def estimate_power(self, power_dbm):
        return Fix("direction", direction_deg=(power_dbm.max(), None))
"""


def results(tmp_path, source):
    (tmp_path / "mine.py").write_text(source)
    small = "bs.antennas=1", "ms.antennas=1", "ris.rows=4", "ris.columns=4", "track.speed_m_s=1"
    config = testbed.load_config("room", [*small, f"estimator.method={tmp_path}/mine.py:Mine"])
    profiles = np.random.default_rng(0).choice([-1.0, 1.0], (20, 4, 4))
    frame = Frame(np.ones((20, 1)), profiles, np.array([config.layout().carrier_hz]))
    captures = [Capture(index, frame, np.full((20, 1, 1), -40.0)) for index in range(2)]
    return list(followed(config, map(Locator(config).locate, captures)))


def test_the_class_gets_the_readings_and_may_give_a_direction(tmp_path):
    first, _ = results(tmp_path, CLASS + ON_POWER)
    assert (first.fix.status, first.fix.direction_deg) == ("direction", (-40.0, None))
    assert first.track.state == "lost"


def test_without_a_method_for_power_the_built_in_one_is_named_once(tmp_path):
    first, second = results(tmp_path, CLASS)
    assert "no method estimate_power" in first.fix.warnings[-1]
    assert second.fix.warnings == first.fix.warnings[:-1]


@pytest.mark.parametrize("angles", [None, (None, None), (1e9, 0.0)])
def test_a_direction_needs_an_angle(angles):
    with pytest.raises(WrongAnswerError, match="direction_deg"):
        as_fix(Fix("direction", direction_deg=angles))
