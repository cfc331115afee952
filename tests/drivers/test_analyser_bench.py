"""What the bench itself does for safety, whichever drivers it is given."""

import numpy as np
import pytest

from drivers import BenchError, Slot
from drivers.analyser_bench import AnalyserBench


class Device:
    """Any device. Closing adds its role to `closed`, and then raises its `fault`."""

    def __init__(self, role, closed, fault=None, **settings):
        self.role, self.closed, self.fault, self.settings = role, closed, fault, settings

    def open(self):
        return self.settings

    def frequencies_hz(self):
        return [5e9, 5.1e9]

    def close(self):
        self.closed.append(self.role)
        if self.fault is not None:
            raise self.fault


def bench(closed, power_dbm=0.0, fault=None):
    analyser = Device("analyser", closed, fault, power_dbm=power_dbm)
    bs, ms = Device("bs_switch", closed), Device("ms_switch", closed)
    return AnalyserBench(Device("surface", closed), analyser, 0.0, bs, 2, ms, 2)


@pytest.mark.parametrize("power_dbm", [0.1, 3, float("nan")])
def test_an_analyser_that_reports_too_much_power_is_refused_and_closed(power_dbm):
    closed = []
    with pytest.raises(BenchError, match=r"above bench\.max_power_dbm"):
        bench(closed, power_dbm).open()
    assert "analyser" in closed


def test_the_source_goes_off_before_a_switch_is_released():
    closed = []
    opened = bench(closed)
    opened.open()
    opened.close()
    assert (closed[0], len(set(closed))) == ("analyser", 4)


@pytest.mark.parametrize("fault", [BenchError, KeyboardInterrupt])
def test_the_rest_is_released_though_closing_the_source_fails(fault):
    closed = []
    opened = bench(closed, fault=fault("stuck"))
    opened.open()
    with pytest.raises(fault, match="stuck"):
        opened.close()
    assert len(set(closed)) == 4


@pytest.mark.parametrize(("stated_s", "sweep_s"), [(0.4, 0.2), (9.0, 0.5), (None, 0.0)])
def test_a_slot_has_the_time_of_its_sweeps_and_not_of_their_transfer(stated_s, sweep_s):
    analyser, other = Device("analyser", [], sweep_time_s=stated_s), Device("other", [])
    spans_s = iter([(10.0, 11.0), (12.0, 13.0)])

    def sweep():
        analyser.swept_s = next(spans_s)
        return np.ones(2), frozenset()

    analyser.sweep = sweep
    other.select = other.set_profile = lambda given: given
    opened = AnalyserBench(other, analyser, 0.0, other, 2)
    opened.open()
    opened.set_profile(np.ones((1, 1)))
    snapshot = opened.measure(Slot(0, 0, np.ones(1)))
    assert (snapshot.time_s, snapshot.sweep_s) == (11.5, sweep_s)
