"""However a real process ends, RF goes off and the recording says how."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from testbed.store.recording import Recording
from tests.testbed.fakes import SMALL, small, twin_bytes

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
ROOT = Path(__file__).parents[2]


def arguments(folder, fault="", captures=5000):
    options = f"bench.options={{rf='{folder}/rf', fault='{fault}'}}"
    keys = [*SMALL, "bench.driver=tests.testbed.fakes:Logged", options, f"run.captures={captures}"]
    return ["run", "--record", folder / "a", *(part for key in keys for part in ("--set", key))]


def start(*command, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "testbed", *command]
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, text=True, cwd=ROOT)


@pytest.mark.parametrize(
    ("ending", "fault", "status", "said"),
    [
        ("SIGHUP", "", 129, ["Stopped. RF is off.", "--resume"]),
        ("SIGINT", "twice", 130, ["Stopped."]),
        ("SIGTERM", "hang", 143, ["Stopped.", "check that RF is off"]),
        ("SIGTERM", "stuck", 1, ["amplifier is stuck", "RF may still be on"]),
        ("closed pipe", "stuck", 1, ["amplifier is stuck"]),
        (None, "error stuck", 1, ["the fuse blew", "amplifier is stuck", "keeps 2 captures"]),
        (None, "full", 1, ["safe in it"]),
    ],
)
def test_rf_goes_off(tmp_path, ending, fault, status, said):
    with start(*arguments(tmp_path, fault), "--json") as process:
        assert json.loads(process.stdout.readline())["capture"] == 0
        if fault == "hang":
            process.stdout.readline()
        if ending == "closed pipe":
            process.stdout.close()
        elif ending:
            process.send_signal(signal.Signals[ending])
        errors = process.stderr.read()
    assert (process.returncode, (tmp_path / "rf").read_text()) == (status, "off")
    assert [each for each in said if each not in errors] == []
    assert "Traceback" not in errors
    summary = Recording(tmp_path / "a").summary()
    assert status == 1 or f"keeps {summary.captures} capture" in errors
    assert not ("stuck" in fault and "RF is off" in errors)
    assert (summary.end.outcome, summary.damaged) == ("failed" if status == 1 else "interrupted", 0)


def test_a_blocked_output_stops_neither_acquisition_nor_the_end(tmp_path):
    ours, theirs = os.pipe()
    os.set_blocking(theirs, False)
    with pytest.raises(BlockingIOError):
        os.write(theirs, bytes(1 << 22)), os.write(theirs, b"x")
    os.set_blocking(theirs, True)
    with start(*arguments(tmp_path, captures=20), "--json", stdout=theirs) as process:
        rf = tmp_path / "rf"
        while process.poll() is None and not (rf.exists() and rf.read_text() == "off"):
            time.sleep(0.02)
        process.terminate()
        assert process.wait(30) == 143
    os.close(ours), os.close(theirs)
    assert Recording(tmp_path / "a").count() == 20


def test_a_killed_run_resumes(tmp_path, ristb):
    command = [*arguments(tmp_path, captures=20), "--json"]
    with start(*command) as process:
        process.stdout.readline()
        process.kill()
    assert ristb(*command, "--resume").status == 0
    recording = Recording(tmp_path / "a")
    assert (recording.summary().fixes, recording.header.target) == (20, "hardware")
    got = [each.snapshots.tobytes() for each in recording.captures()]
    assert got == [twin_bytes(small(), k) for k in range(20)]


def test_a_script_that_abandons_its_run_still_releases_the_bench(tmp_path):
    script = (
        "import sys; from testbed.runs.loop import Loop; from tests.testbed.fakes import *\n"
        "results = Loop(small('run.captures=5000')).results(Logged(sys.argv[1])); next(results)"
    )
    command = [sys.executable, "-c", script, tmp_path / "rf"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr, (tmp_path / "rf").read_text()) == (0, b"", "off")
