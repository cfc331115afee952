"""A user's estimator cannot keep RF on: on a live bench it has a process of its own."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import testbed
from testbed.bench.connect import connect
from testbed.store.recording import Recording
from tests.testbed.bench.vna import SMALL

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
MINE = """
import ctypes, os, resource
def abort(): resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); os.abort()
print("loading")
class Mine:
    def __init__(self, layout, frame): pass
    def estimate(self, snapshots):
        with open("calls", "a+") as calls:
            calls.write(f"{os.getpid()} "), calls.seek(0)
            call = len(calls.read().split())
        BODY
        return [1, 2, float(abs(snapshots).sum())]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    return lambda body: Path("mine.py").write_text(MINE.replace("BODY", body))


def config(*overrides):
    return testbed.load_config("lab-vna", [*SMALL, "estimator.method=mine.py:Mine", *overrides])


def test_a_crash_costs_one_fix_and_all_else_is_as_in_one_process(write, capsys):
    write("print('hello'); 1 / (call != 2); call != 3 or abort()")
    live = testbed.run(config(), captures=4, target="twin-wire", record="a", calibration=False)
    fixes = [each.fix for each in live]
    assert [each.status for each in fixes] == ["ok", "no_fix", "no_fix", "ok"]
    assert "(mine.py, line 11)" in fixes[1].warnings[0] and "SIGABRT" in fixes[2].warnings[0]
    assert Recording("a").count() == 4
    out, err = capsys.readouterr()
    assert (out, err.count("hello\n"), err.count("loading\n")) == ("", 4, 2)
    write("pass")
    direct = list(testbed.run(config(), captures=4, target="twin", calibration=False))
    assert [direct[k].fix.position_m for k in (0, 3)] == [fixes[k].position_m for k in (0, 3)]


@contextmanager
def on_emulators(*command):
    """The command in a process of its own, on instruments that outlive it."""
    with connect(testbed.load_config("lab-power"), "twin-wire") as bench:
        keys = [f"--set={name}.address={each.address}" for name, each in bench.emulators.items()]
        command = [sys.executable, "-m", "testbed", *command, "lab-power", "--json", *keys]
        root = {"PYTHONPATH": str(Path(testbed.__file__).parents[1])}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=os.environ | root, process_group=0, **pipes) as process:
            try:
                yield process, bench.emulators["generator"]
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never came to that")


def test_a_hang_that_holds_the_gil_keeps_neither_rf_on_nor_ctrl_c_out(write):
    write("call == 1 or ctypes.PyDLL(None).sleep(600)")
    with Path("mine.py").open("a") as file:
        file.write("    estimate_power = estimate\n")
    keys = "estimator.method=mine.py:Mine", "frame.blocks=8", "run.captures=3"
    with on_emulators("run", "--record=a", *(f"--set={key}" for key in keys)) as (run, generator):
        assert json.loads(run.stdout.readline())["capture"] == 0
        wait_until(lambda: len(Path("calls").read_text().split()) == 2)
        wait_until(lambda: Recording("a").count() == 3 and not generator.rf_on)
        os.killpg(run.pid, signal.SIGINT)
        errors = run.stderr.read()
        assert run.wait() == 130 and "RF is off" in errors and "Traceback" not in errors
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("calls").read_text().split()[0]), 0)


def test_ctrl_z_is_answered_and_ctrl_backslash_switches_rf_off():
    with on_emulators("steer", "--towards=10,0", "--interval=0.1") as (steer, generator):
        steer.stdout.readline()
        assert generator.rf_on
        steer.send_signal(signal.SIGTSTP)
        assert any("Ctrl-Z" in line for line in steer.stderr)
        steer.send_signal(signal.SIGQUIT)
        assert (steer.wait(60), generator.rf_on) == (131, False)
