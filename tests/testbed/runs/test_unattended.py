import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from itertools import pairwise, product
from math import dist
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sim.emulators.grbl import GrblMachine
from testbed import InputError, load_config
from testbed.bench.positioner import Carriage
from testbed.runs.survey.points import grid_points
from testbed.store.recording import Recording
from tests.testbed.fakes import Fake
from tests.testbed.store.calibration.room import HARDWARE, ROOM

# The machine's X runs along the room's -y, and its Y along +x.
POSITIONER = """
[positioner]
driver = "grbl"
address = "CHANGE-ME"
origin_m = [3.1, -0.1, 1.2]
axes = [[0, -2, 0], [1, 0, 0]]
travel_m = [[-1.2, -0.01], [-1.2, -0.01]]
speed_m_s = 0.1
settle_s = 0
"""
OWN = """
class Stage:
    def __init__(self, error_m=0.0):
        self.error_m, self.at_m = error_m, [0, 0]
    def open(self): return {"identity": "mine"}
    def move_to(self, position_m, speed_m_s): self.at_m = position_m
    def is_moving(self): return False
    def position_m(self): return [self.at_m[0] + self.error_m, self.at_m[1]]
    def close(self): pass
"""
RUN = "run", "room.toml", "--record", "a.ristb", "--json", "--set", "twin.cable_delay_s=0"
LINE = "--grid", "2:3:3,0.5,1.2"
ON_LINE = [(2, 0.5, 1.2), (2.5, 0.5, 1.2), (3, 0.5, 1.2)]


@pytest.fixture(autouse=True)
def gantry(room, monkeypatch):
    Path("room.toml").write_text(ROOM + POSITIONER)
    monkeypatch.setattr("testbed.bench.positioner._POLL_S", 0.001)


@pytest.fixture
def machine():
    machine = GrblMachine(1e3)
    machine.start()
    machine.options = *HARDWARE, "--set", f"positioner.address={machine.address}"
    yield machine
    machine.stop()


@pytest.fixture
def bench(monkeypatch):
    bench = Fake(load_config("room.toml"))
    monkeypatch.setattr("testbed.bench.connect._hardware", lambda _: bench)
    return bench


def recorded():
    return [capture.truth.position_m for capture in Recording("a.ristb").captures()]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_survey_that_is_killed_and_resumed_has_every_point_once(ristb):
    command = *RUN, "--twin-wire", "--grid", "2:3:5,0:1:5,1.2", "--resume"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    with subprocess.Popen(
        [sys.executable, "-m", "testbed", *command], stdout=subprocess.PIPE, env=environment
    ) as process:
        assert all(process.stdout.readline() for _ in range(12))
        process.kill()
    assert process.returncode == -signal.SIGKILL and 12 <= len(recorded()) < 25
    assert ristb(*command).status == 0
    assert sorted(recorded()) == list(product(np.linspace(2, 3, 5), np.linspace(0, 1, 5), [1.2]))
    # The signals came from those places too, which are 0.25 m apart.
    errors_m = [each["position_error_m"] for each in ristb("replay", "a.ristb", "--json").objects]
    assert len(errors_m) == 25 and max(errors_m) < 0.1


def test_a_resumed_point_gets_its_missing_captures_and_other_points_are_refused(ristb):
    command = *RUN, *LINE, "--resume", "--captures-per-point"
    ristb(*command, 2, "--captures", 3)
    before = Path("a.ristb").read_bytes()
    assert "capture 1 is at (2, 0.5, 1.2) m" in ristb(*command, 1).err
    assert Path("a.ristb").read_bytes() == before
    assert ristb(*command, 2, "--set", "positioner.speed_m_s=0.05").status == 0
    assert recorded() == [point for point in ON_LINE for _ in range(2)]


@pytest.mark.parametrize(
    ("last", "said"),
    [
        ("3.2,0.5,1.2,10,90", "needs Y = 0.1 m"),
        ("2.5,0.5,1.3,10,90", "100.0 mm off"),
        ("2.5,0.5,1.2,20,90", "cannot turn"),
    ],
)
def test_every_point_is_checked_before_anything_moves(ristb, machine, last, said):
    Path("p.csv").write_text(f"x_m,y_m,z_m,alpha_deg,beta_deg\n2,0.5,1.2,10,90\n{last}\n")
    outcome = ristb(*RUN, *machine.options, "--survey", "p.csv")
    assert outcome.status == 2 and said in outcome.err
    assert not machine.received and not Path("a.ristb").exists()


def test_rf_is_off_while_it_moves_and_it_stands_while_rf_is_on(ristb, machine, bench, monkeypatch):
    off, moving, start = [], [], machine._start
    monkeypatch.setattr(machine, "_start", lambda *a: (off.append(bench.off.is_set()), start(*a)))
    bench.spoil = lambda *_: moving.append(machine.is_moving)
    assert ristb(*RUN, *LINE, *machine.options).status == 0
    assert (off, set(moving), recorded()) == ([True] * 4, {False}, ON_LINE)
    assert machine.carriage_m[:2] == pytest.approx([-0.6, -0.1])


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("limit", "limit switch"),
        ("hold", "250.00 mm from (2.5, 0.5, 1.2)"),
        ("stuck", "does not end"),
        ("drop", "no connection"),
        ("reset", "has restarted"),
    ],
)
def test_a_fault_stops_all_and_the_survey_can_go_on(ristb, machine, bench, fault, said):
    machine.inject(fault, "Y-600")  # the move to the second point
    command = *RUN, *LINE, *machine.options, "--resume"
    outcome = ristb(
        *command, "--set", "positioner.speed_m_s=2", "--set", "positioner.timeout_s=0.3"
    )
    assert outcome.status == 1 and said in outcome.err and "stands still" in outcome.err
    assert not machine.is_moving and bench.off.is_set() and recorded() == ON_LINE[:1]
    assert ristb(*command).status == 0 and recorded() == ON_LINE


def test_a_capture_during_which_the_machine_failed_is_not_kept(ristb, machine, bench):
    bench.spoil = lambda slot, _: (
        machine.inject("reset") if slot.capture * slot.index == 5 else None
    )
    assert ristb(*RUN, *LINE, *machine.options).status == 1
    assert recorded() == ON_LINE[:1] and bench.off.is_set()


@pytest.mark.parametrize(
    "number", [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGQUIT", "SIGBREAK")]
)
def test_a_signal_stops_the_move(ristb, machine, bench, monkeypatch, number):
    sleep = time.sleep
    monkeypatch.setattr(
        "time.sleep", lambda s: signal.raise_signal(number) if machine.is_moving else sleep(s)
    )
    outcome = ristb(*RUN, *LINE, *machine.options, "--set", "positioner.speed_m_s=1e-5")
    assert outcome.status == 128 + number and "stands still" in outcome.err
    assert not machine.is_moving and machine.carriage_m[1] > -1 and bench.off.is_set()


def test_a_lost_zero_is_not_resumed_from(ristb, machine, bench):
    machine.settings[22] = 0
    machine.start()
    command = *RUN, *LINE, *machine.options, "--resume", "--set", "positioner.home=false"
    assert [ristb(*command, "--captures", count).status for count in (1, 2)] == [0, 0]
    machine.start()
    assert "reports its zero" in ristb(*command).err and recorded() == ON_LINE[:2]


def test_the_truth_is_what_your_own_class_reports(ristb, bench):
    Path("mine.py").write_text(OWN)
    own = POSITIONER.replace('"grbl"\naddress = "CHANGE-ME"', '"mine.py:Stage"')
    Path("room.toml").write_text(ROOM + own + "options = { error_m = 0.0002 }")
    assert ristb(*RUN, *LINE, *HARDWARE).status == 0
    assert recorded() == [(x, 0.4998, z) for x, _, z in ON_LINE]
    assert "stands in" in ristb(*RUN, *LINE, *HARDWARE, "--twin", "--force").err


def test_only_a_survey_needs_the_address(ristb, bench):
    assert ristb(*RUN, *HARDWARE).status == 0
    assert "placeholders in positioner.address" in ristb(*RUN, *LINE, *HARDWARE, "--force").err


def test_a_grid_is_walked_in_single_steps():
    config = load_config("room.toml")
    path = [point.truth.position_m for point in grid_points("1:3:3, -1:0:2, 2:0:3", config)]
    assert len(set(path)) == 18 and {dist(*pair) for pair in pairwise(path)} == {1}
    for bad in "1:2,0,1", "1:2:0,0,1", "1:2:0.5,0,1", "nan,0,1", "1:2:999,0:1:999,1", "-1,0,1", "":
        with pytest.raises(InputError, match="--grid"):
            grid_points(bad, config)


@pytest.mark.parametrize("hold_ms", [25, 255])
def test_motors_that_let_go_during_captures_are_told_once(ristb, machine, bench, hold_ms):
    machine.settings[1] = hold_ms
    outcome = ristb(*RUN, "--grid", "2:3:2,0.5,1.2", *machine.options)
    assert (outcome.status, outcome.err.count("$1=255")) == (0, hold_ms != 255)


FLY = "--set", "positioner.on_the_fly=true"


def test_on_the_fly_the_truth_is_that_of_mid_frame(ristb, machine, bench, monkeypatch):
    clock, seen_m, depart = SimpleNamespace(now_s=1e9, lock=threading.Lock()), [], Carriage.depart
    monkeypatch.setattr("time.time", lambda: clock.now_s)
    monkeypatch.setattr("sim.emulators.grbl.time", SimpleNamespace(monotonic=time.time))

    def set_off(carriage, target_m):
        machine._speedup, clock.lock = 1, carriage._lock
        seen_m.clear()
        depart(carriage, target_m)

    def slot_of_10_ms(_, snapshot):
        with clock.lock:  # time passes only in slots, and never within a query
            clock.now_s += 0.005
            seen_m.append(3.1 + machine.carriage_m[1])
            clock.now_s += 0.005
        return replace(snapshot, time_s=clock.now_s - 0.005)

    monkeypatch.setattr(Carriage, "depart", set_off)
    bench.spoil = slot_of_10_ms
    assert ristb(*RUN, *LINE, *machine.options, *FLY, "--captures", 2).status == 0
    still, moving = (each.truth for each in Recording("a.ristb").captures())
    assert (still.position_m, still.velocity_m_s) == (ON_LINE[0], None)
    assert moving.position_m == pytest.approx((np.mean(seen_m), 0.5, 1.2), abs=1e-5)
    assert moving.velocity_m_s == pytest.approx((0.1, 0, 0), abs=1e-4)
    assert not machine.is_moving and bench.off.is_set()


def test_on_the_fly_an_alarm_costs_its_capture_and_the_survey_can_go_on(ristb, machine, bench):
    def await_the_end(*_):
        while machine.is_moving:
            time.sleep(0.001)

    bench.spoil = await_the_end
    machine.inject("limit", "Y-100")  # the last leg
    command = *RUN, *LINE, *machine.options, *FLY, "--resume"
    outcome = ristb(*command)
    assert outcome.status == 1 and "limit switch" in outcome.err and "stands still" in outcome.err
    assert len(recorded()) == 2 and bench.off.is_set()
    assert ristb(*command).status == 0 and recorded()[2][0] > 2.5


def test_on_the_fly_a_signal_stops_the_machine_in_mid_slot(ristb, machine, bench):
    stopped = threading.Event()

    def interrupt(slot, _):
        machine._speedup = 1e-3  # from the first point on
        if slot.capture and not stopped.is_set():
            signal.raise_signal(signal.SIGINT)
            for _ in range(3000):
                if not machine.is_moving:
                    stopped.set()
                    break
                time.sleep(0.001)

    bench.spoil = interrupt
    outcome = ristb(*RUN, *LINE, *machine.options, *FLY)
    assert outcome.status == 130 and "stands still" in outcome.err and "error" not in outcome.err
    assert stopped.is_set() and bench.off.is_set() and recorded() == ON_LINE[:1]


def test_on_the_fly_is_rehearsed_on_the_twins_clock(ristb):
    command = *RUN, *LINE, *FLY, "--captures-per-point", 2, "--resume"
    timed = "--set", "twin.slot_s=0.001", "--set", "track.interval_s=1"
    assert [ristb(*command, *timed, "--captures", count).status for count in (3, 5)] == [0, 0]
    truths = [each.truth for each in Recording("a.ristb").captures()]
    assert [each.velocity_m_s[0] for each in truths] == pytest.approx([0, 0, 0.1, 0.1, 0.1])
    assert truths[4].position_m == pytest.approx(ON_LINE[1], abs=0.02)
    assert "no effect" in ristb(*RUN, *LINE, *FLY, "--force", "--captures", 1).err
