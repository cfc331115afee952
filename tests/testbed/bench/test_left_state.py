"""What the last user left set on an analyser: its processing, its power and its other channels."""

from contextlib import closing, contextmanager

import pytest

from drivers import BenchError, LinkError
from sim.emulators.panel import Channel, Panel
from testbed.bench.connect import connect
from testbed.bench.setup import Setup
from testbed.tools.doctor import checks, examine
from tests.drivers.benches import ANALYSERS
from tests.testbed.bench.vna import capture, lab, measure, opened, twins

SCPI = [name for name in ANALYSERS if name not in ("librevna", "rs-zna")]
WIDE, ELSEWHERE = (1e6, 30e9), (1e9, 2e9)
EXTENSIONS = {1: 1e-9, 2: 0.25e-9, 3: 7e-9}


@contextmanager
def left(driver, **panel):
    """A config, its bench that is not yet open, and the analyser as it was left."""
    config = lab(f"analyser.driver={driver}")
    with connect(config, "twin-wire") as bench, closing(bench):
        bench.emulators["analyser"].panel = Panel(**panel)
        yield config, bench, bench.emulators["analyser"]


@pytest.mark.parametrize("driver", ANALYSERS)
def test_what_changes_the_data_is_read_and_left_as_it_is(driver):
    cases = [
        ("error_correction", {"correction": True, "corrected_hz": WIDE}, "on"),
        ("port_extension_s", {"extensions_s": EXTENSIONS}, pytest.approx(1.25e-9, abs=1e-15)),
        ("de_embedding", {"fixture": "a;b.s2p"}, "on"),
        ("gating", {"gate_s": (1e-9, 5e-9)}, "on, BPAS, start 1e-09, stop 5e-09"),
        ("electrical_delay_s", {"electrical_delay_s": -2e-9}, -2e-9),
    ]
    with left(driver, extensions_s=EXTENSIONS, extension=False) as (config, bench, analyser):
        plain = bench.open().instruments["analyser"]
        samples = measure(bench, config).samples
        for key, panel, value in cases[: {"librevna": 3, "rs-zna": 4, "rs-znb": 4}.get(driver)]:
            bench.close()
            analyser.panel = Panel(**panel)
            found = bench.open().instruments["analyser"]
            assert plain[key] in ("off", 0)
            assert found[key].startswith(value) if isinstance(value, str) else found[key] == value
            assert [k for k in found if found[k] != plain[k]] == [key]
            assert abs(measure(bench, config).samples - samples).max() > 0.1 * abs(samples).max()
            assert analyser.panel == Panel(**panel)


@pytest.mark.parametrize("driver", ["keysight-ena", "librevna"])
def test_a_model_without_one_of_the_queries_still_works_and_says_unknown(driver):
    with left(driver) as (config, bench, analyser):
        for header in [h for h in analyser._commands if "FILTer" in h or "DEEMBedding" in h]:
            del analyser._commands[header]
        assert bench.open().instruments["analyser"]["gating"] == "unknown"
        assert capture(bench, config) == twins(config)


@pytest.mark.parametrize("driver", SCPI)
def test_a_correction_that_the_sweep_switches_off_is_switched_on_again(driver):
    with left(driver, correction=True, corrected_hz=WIDE) as (_, bench, analyser):
        bench.open()
        assert analyser.panel.correction


@pytest.mark.parametrize("driver", SCPI)
def test_a_correction_for_another_band_is_reported_off_and_given_back(driver):
    with left(driver, correction=True, corrected_hz=ELSEWHERE) as (config, bench, analyser):
        analyser.settings |= {"start_hz": 1e9, "stop_hz": 2e9}
        assert bench.open().instruments["analyser"]["error_correction"] == "off"
        assert capture(bench, config) == twins(config)
        bench.close()
        assert analyser.panel.correction and not analyser.rf_on
        assert [analyser.settings[k] for k in ("start_hz", "stop_hz", "points")] == [1e9, 2e9, 201]


@pytest.mark.parametrize(
    ("panel", "status", "text"),
    [
        ({}, "ok", "error_correction = off"),
        ({"extensions_s": {2: 1e-9}}, "warning", "port_extension_s = 1e-09"),
        ({"correction": True, "corrected_hz": ELSEWHERE}, "warning", "does not cover"),
    ],
)
def test_the_doctor_shows_it(panel, status, text):
    up_to_it = [each for each in checks.CHECKS if each.name in ("connection", "processing")]
    with left("rs-znb", **panel) as (config, bench, _):
        found = examine(Setup(config, "hardware"), bench, up_to_it)
    assert (found[-1].check, found[-1].status) == ("processing", status)
    assert text in found[-1].message


@pytest.mark.parametrize(
    ("driver", "panel", "dbm"),
    [
        ("rs-znb", {"offsets_db": {1: 15}}, 5),
        ("rs-zna", {"offsets_db": {2: 11}}, 1),  # a corrected sweep also runs in reverse
        ("rs-znb", {"offsets_db": {1: 3}, "offset_only": {1}}, 3),
        ("rs-znb", {"offsets_db": {1: 14}, "slope_db_per_ghz": -1, "slope_from_start": True}, 4),
        *((driver, {"slope_db_per_ghz": 2.0}, 1.4475) for driver in SCPI),
    ],
)
def test_a_port_above_the_limit_is_refused_with_rf_off(driver, panel, dbm):
    with left(driver, **panel) as (_, bench, analyser):
        with pytest.raises(BenchError, match=f"{dbm} dBm.*max_power_dbm"):
            bench.open()
        assert not analyser.rf_on


def test_an_offset_within_the_limit_is_recorded_and_checked_again_before_rf_comes_on():
    with left("rs-znb", offsets_db={1: 4}, slope_db_per_ghz=-1.0) as (config, bench, analyser):
        assert bench.open().instruments["analyser"]["port_power_dbm"] == pytest.approx(-6)
        analyser.panel.offsets_db[1] = 20
        with pytest.raises(BenchError, match="max_power_dbm"):
            measure(bench, config)
        assert not analyser.rf_on


@pytest.mark.parametrize("driver", SCPI)
def test_other_channels_are_silent_during_a_run_and_as_before_after_it(driver):
    channels = {2: Channel(10), 4: Channel(10, sweeps=False)}
    with left(driver, channels=channels) as (config, bench, analyser):
        bench.open()
        measure(bench, config)
        assert analyser.strongest_dbm == config.analyser.power_dbm
        bench.close()
        assert [each.sweeps for each in channels.values()] == [True, False]
        assert not analyser.rf_on


def test_a_channel_that_will_not_stop_is_refused():
    with left("rs-znb", channels={3: Channel(10)}) as (_, bench, analyser):
        del analyser._commands["CONFigure:CHANnel3:MEASure[:STATe]"]
        with pytest.raises(BenchError, match="channel 3"):
            bench.open()


@pytest.mark.parametrize("state", [None, "logarithmic", "paused", "holds_maximum"])
def test_a_librevna_gives_a_new_linear_sweep_however_it_was_left(state):
    with left("librevna") as (config, bench, analyser):
        if state:
            setattr(analyser, state, True)
        bench.open()
        assert capture(bench, config) == twins(config)


def test_a_librevna_that_ignores_a_trigger_does_not_pass_off_the_sweep_before():
    config = lab("analyser.driver=librevna")
    with opened(config) as bench:
        measure(bench, config)
        bench.emulators["analyser"].inject("deaf")
        with pytest.raises(LinkError, match="no new sweep"):
            measure(bench, config, 2)


@pytest.mark.parametrize("driver", ["keysight-ena", "copper-mountain"])
def test_a_point_trigger_that_was_left_on_leaves_no_stale_trace(driver):
    with left(driver, point_trigger=True) as (config, bench, _):
        bench.open()
        assert capture(bench, config) == twins(config)
