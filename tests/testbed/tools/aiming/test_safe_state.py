"""However steer, watch and pattern end, the emulated analyser's RF is off."""

import ctypes
import errno
import signal
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import BenchError
from testbed.bench.connect import connect
from testbed.bench.setup import Setup
from testbed.config import load_config
from testbed.tools.aiming.beam import holding
from testbed.tools.aiming.bench import AimedBench, Length

SMALL = ["twin.room.order=0", "signal.subcarriers=8"]
WIRE = ["room", "--twin-wire", *(word for each in SMALL for word in ("--set", each))]
COMMANDS = {
    "steer": ["--readings", "1"],
    "watch": ["--readings", "2", "--interval", "0"],
    "pattern": ["--step", "20"],
}


@pytest.fixture
def lab(monkeypatch):
    """Spy on the emulated bench. `lab.at_third` runs once RF is on, in the third slot."""

    class Lab:
        at_third = at_close = staticmethod(lambda: None)
        closed = threading.Event()

    @contextmanager
    def spied(config, target):
        with connect(config, target) as bench:
            analyser, measure, close = bench.emulators["analyser"], bench.measure, bench.close
            Lab.rig, Lab.analyser = bench.rig, analyser

            def measured(slot):
                if (slot.capture, slot.index) == (0, 2):
                    assert analyser.rf_on
                    Lab.at_third()
                return measure(slot)

            def closed():
                close()
                Lab.left_on = analyser.rf_on
                Lab.closed.set()
                Lab.at_close()

            bench.measure, bench.close = measured, closed
            yield bench

    monkeypatch.setattr("testbed.bench.setup.connect", spied)
    return Lab


def fail():
    raise BenchError("the fuse blew")


def terminate():
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(("event", "status"), [(None, 0), (fail, 1), (terminate, 143)])
def test_every_ending_switches_rf_off_and_says_so(ristb, lab, command, event, status):
    lab.at_third = event or lab.at_third
    done = ristb(command, *WIRE, *COMMANDS[command])
    assert done.status == status
    assert not lab.left_on
    assert done.err.count("RF is off") == 1


def test_windows_is_kept_from_ending_the_process_until_rf_is_off(ristb, lab, monkeypatch):
    handlers, on_when_ended = [], []
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, _: handlers.append(handler))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    close_event = 2
    windows = threading.Thread(
        target=lambda: handlers[0](close_event) and on_when_ended.append(lab.left_on)
    )
    lab.at_third = windows.start
    assert ristb("steer", *WIRE).status == 143
    windows.join()
    assert on_when_ended == [False]


def test_a_full_disk_loses_nothing_that_was_measured(ristb, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    monkeypatch.setattr("testbed.tools.aiming.pattern_plot.draw", lambda *_: None)
    monkeypatch.setattr("testbed.show.plots.style.save", lambda *_: None)
    command = "pattern", *WIRE, *COMMANDS["pattern"], "--out", tmp_path / "a.png"
    text, (found,) = ristb(*command), ristb(*command, "--json").objects
    assert text.status == 1 and "No space" in text.err and not any(tmp_path.iterdir())
    levels = np.loadtxt(text.out.splitlines()[-9:], delimiter=",")
    assert levels[:, 1] == pytest.approx(found["measured_db"], abs=1e-4)
    limit = "--set", "check={min_fix_rate=1}", "--captures", 1
    checked = ristb("check", *limit, "--json", "--junit", tmp_path / "a.xml")
    assert checked.status == 1 and "No space" in checked.err and len(checked.objects) == 1


def test_a_bench_that_fails_to_close_is_not_called_off(ristb, lab):
    lab.at_close = fail
    done = ristb("watch", *WIRE, *COMMANDS["watch"])
    assert done.status == 1
    assert "RF may still be on" in done.err
    assert "RF is off" not in done.err


def test_the_beam_is_held_and_ends_on_time_though_nobody_reads(lab):
    bench = AimedBench(Setup(load_config("room", SMALL), "twin-wire"), print)
    aim = bench.twins_aim()
    with holding(bench, aim, Length(interval_s=1e3)) as readings:
        next(readings)
        assert lab.analyser.rf_on
        assert np.array_equal(lab.rig.profile, bench.beam(aim))
    assert not lab.left_on
    lab.closed.clear()
    with holding(bench, aim, Length(seconds=0.01)):
        assert lab.closed.wait(60)
        assert not lab.left_on


@pytest.mark.parametrize("config", ["lab-sdr", "paper"])
def test_radios_and_a_remote_bench_give_the_twins_reading(ristb, config):
    command = "watch", config, "--towards", "18,-6", "--readings", "1", "--json"
    (wired,), (direct,) = (ristb(*command, t).objects for t in ("--twin-wire", "--twin"))
    over_noise_db = [each["surface"]["power_db"] - each["noise_db"] for each in (wired, direct)]
    assert over_noise_db[0] == pytest.approx(over_noise_db[1], abs=3)
