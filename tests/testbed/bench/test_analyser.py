"""The analyser bench against its emulators: the twin's bytes, faults, and RF safety."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import BenchError, LinkError, Slot, transports
from drivers.dialects import DIALECTS
from testbed.bench.connect import connect
from testbed.config.instruments import AnalyserSection
from testbed.errors import InputError
from tests.testbed.bench.vna import capture, lab, measure, opened, twins

ROLES = ["surface", "analyser", "bs_switch", "ms_switch"]


@pytest.mark.parametrize("data_format", ["auto", "ascii"])
@pytest.mark.parametrize("driver", AnalyserSection.DRIVERS)
def test_every_dialect_gives_the_twins_bytes_and_ends_with_rf_off(driver, data_format):
    config = lab(f"analyser.driver={driver}", f"analyser.data_format={data_format}")
    with opened(config) as bench:
        analyser = bench.emulators["analyser"]
        assert bench.open().frequencies_hz.tobytes() == config.frequencies_hz().tobytes()
        assert not analyser.rf_on
        assert capture(bench, config) == twins(config)
        assert analyser.rf_on
        bench.close()
        assert not analyser.rf_on


def test_reading_through_visa_alone_as_with_a_vendors_library(monkeypatch):
    monkeypatch.setattr(transports, "_sessions", lambda resource: {})
    config = lab()
    with opened(config) as bench:
        bench.emulators["analyser"].inject("no-terminator", "SDAT")
        assert capture(bench, config) == twins(config)


@pytest.mark.parametrize(
    ("role", "fault", "on"),
    [(role, fault, "") for role in ROLES for fault in ("delay", "drop", "hang-up", "partial")]
    + [(role, "stuck", "") for role in ROLES if role != "analyser"]
    + [("analyser", fault, "SDAT") for fault in ("delay", "partial", "short-trace", "error")]
    + [("surface", "reset", "?SerialNo"), ("analyser", "reset", "ESR")]
    + [("bs_switch", "reset", "?"), ("ms_switch", "reset", "CLOS?")],
)
def test_a_fault_is_raised_and_reopening_cures_it(role, fault, on):
    config = lab(f"{role}.timeout_s=0.5")
    with opened(config) as bench:
        # A switch that is reset just before it is moved has lost nothing.
        measure(bench, config, 2 if fault == "reset" else 0)
        bench.emulators[role].inject(fault, on)
        with pytest.raises(LinkError):
            measure(bench, config, 2)
        bench.close()
        assert not bench.emulators["analyser"].rf_on
        bench.open()
        assert capture(bench, config) == twins(config)


def test_a_late_reply_never_answers_the_next_query():
    config = lab("analyser.timeout_s=0.5")
    with opened(config) as bench:
        bench.emulators["analyser"].inject("delay", "SDAT")
        with pytest.raises(LinkError, match="did not answer"):
            measure(bench, config)
        with pytest.raises(LinkError, match="out of step"):
            measure(bench, config, 1)


@pytest.mark.parametrize("role", ROLES)
def test_a_power_cycle_between_two_slots_never_passes(role):
    config = lab()
    with opened(config) as bench:
        measure(bench, config)
        bench.emulators[role].stop()
        bench.emulators[role].start()
        with pytest.raises(LinkError):
            bench.measure(Slot(0, 0, np.eye(4)[0]))
        bench.close()
        assert not bench.emulators["analyser"].rf_on
        bench.open()
        assert capture(bench, config) == twins(config)


@pytest.mark.parametrize(
    ("driver", "fault", "on"),
    [
        ("keysight-pna", "pieces", "SDAT"),
        ("keysight-pna", "no-terminator", "SDAT"),
        ("keysight-pna", "other-format", ""),
        ("rs-znb", "other-format", ""),
        ("copper-mountain", "other-format", ""),
        ("keysight-ena", "slow-sweep", ""),
        ("librevna", "stale", ""),
    ],
)
def test_quirks_change_nothing(driver, fault, on):
    config = lab(f"analyser.driver={driver}", "analyser.timeout_s=0.5")
    with opened(config, "twin") as twin, connect(config, "twin-wire") as bench:
        bench.emulators["analyser"].inject(fault, on)
        bench.open()
        samples = measure(bench, config).samples
        bench.close()
        assert b"\n" in samples.tobytes()
        assert samples.tobytes() == measure(twin, config).samples.tobytes()


@pytest.mark.parametrize("driver", ["keysight-ena", "rs-zna", "librevna"])
def test_an_overload_is_flagged_for_its_slot_only(driver):
    config = lab(f"analyser.driver={driver}")
    with opened(config) as bench:
        bench.emulators["analyser"].inject("overload")
        assert [measure(bench, config).flags for _ in range(2)] == [{"clipped"}, set()]


def test_a_rounded_axis_is_reported():
    config = lab()
    with opened(config) as bench:
        bench.emulators["analyser"].inject("rounded-axis")
        assert bench.open().frequencies_hz[0] == config.frequencies_hz()[0] - 1000


@pytest.mark.parametrize(
    ("name", "limit", "message"),
    [
        ("power_dbm", {"lowest": 5}, "5 dBm, above bench.max_power_dbm"),
        ("stop_hz", {"highest": 5.5e9}, "within its range"),
        ("points", {"highest": 51}, "51 points"),
    ],
)
def test_a_clamped_setting_is_refused_with_rf_off(name, limit, message):
    with connect(lab(), "twin-wire") as bench:
        analyser = bench.emulators["analyser"]
        analyser.limits[name] = replace(analyser.limits[name], **limit)
        with pytest.raises(BenchError, match=message):
            bench.open()
        assert not analyser.rf_on
        assert b"OUTP1 ON" not in analyser.received


def test_a_command_of_another_dialect_is_reported(monkeypatch):
    monkeypatch.setitem(DIALECTS, "rs-znb", DIALECTS["keysight-ena"])
    with pytest.raises(BenchError, match="Undefined header"), opened(lab()):
        pass


def test_ctrl_c_in_mid_query_still_switches_rf_off(monkeypatch):
    config, receive = lab(), transports.Visa.receive
    with opened(config) as bench:
        measure(bench, config)

        def interrupted(self, *arguments):
            if self.address != bench.emulators["analyser"].address:
                return receive(self, *arguments)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(transports.Visa, "receive", interrupted)
            measure(bench, config)
        bench.close()
        assert not bench.emulators["analyser"].rf_on


def test_failing_to_switch_off_is_loud_and_tried_again():
    with opened(lab()) as bench:
        analyser = bench.emulators["analyser"]
        analyser.stop()
        with pytest.raises(LinkError, match="MAY STILL BE ON"):
            bench.close()
        analyser.start()
        bench.close()
        assert not analyser.rf_on


def test_a_pilot_must_select_one_antenna():
    config = lab()
    with opened(config) as bench:
        plain = measure(bench, config).samples
        assert np.array_equal(bench.measure(Slot(0, 0, 1j * np.eye(4)[0])).samples, 1j * plain)
        with pytest.raises(BenchError, match="one MS antenna at a time"):
            bench.measure(Slot(0, 0, np.ones(4)))


def test_ports_in_any_order_and_stand_ins_for_own_classes():
    own = {"driver": "absent.py:Mine", "options": {"x": 1}}
    sections = {"surface": own, "ms_switch": own, "analyser": own | {"power_dbm": -9}}
    config = lab("bs_switch.ports=[6, 3]", "bs_switch.switch=sp6ta", **sections)
    with opened(config) as bench:
        assert capture(bench, config) == twins(config)


def test_a_planar_array_behind_sixteen_ports_given_as_rows():
    bs = {"position_m": [1.6, -1.2, 1.5], "rows": 4, "columns": 4}
    ports = np.arange(16, 0, -1).reshape(4, 4).T.tolist()
    config = lab(f"bs_switch.ports={ports}", "bs_switch.switch=SP16T", bs=bs)
    assert config.bs_switch.port_of_antenna()[:5] == (16, 12, 8, 4, 15)
    with opened(config) as bench, opened(config, "twin") as twin:
        wired, direct = (measure(each, config).samples for each in (bench, twin))
    assert wired.shape[1] == 16
    assert wired.tobytes() == direct.tobytes()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["analyser.driver=hp"], "must be keysight-pna"),
        (["analyser.parameter='S21;OUTP ON'"], "must be like"),
        (["analyser.power_dbm=1"], "above bench.max_power_dbm"),
        (["analyser.driver=librevna", "analyser.data_format=binary"], "ascii"),
        (["bs_switch.switch='SP4T;X'"], "must be like"),
        (["bs_switch.ports=[1, 1]"], "twice"),
        (["bs_switch.ports=[[1], [2]]"], "2 rows of 1, but the BS's array has 1 of 2"),
        (["bs_switch.ports=[[1], 2]"], "rows of one length"),
        (["bs_switch.ports=[1, 5]"], "no port 5"),
        (["ms_switch.ports=[101]"], "one port for each antenna"),
        (["ms_switch.switch=SP4T"], "does not apply"),
    ],
)
def test_bad_sections_are_refused(overrides, message):
    with pytest.raises(InputError, match=message), connect(lab(*overrides), "twin-wire"):
        pass
