"""The command as a process of its own: pipes, signals and a terminal."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from testbed.store.recording import Recording
from tests.testbed.tools.study.small import STUDY

RISTB = [sys.executable, "-m", "testbed"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@posix_only
@pytest.mark.parametrize(
    ("ending", "status", "message"),
    [
        ("SIGINT", 130, "Stopped. RF is off"),
        ("SIGTERM", 143, "Stopped. RF is off"),
        ("closed pipe", 0, ""),
    ],
)
def test_an_early_end_is_clean(tmp_path, ending, status, message):
    path = tmp_path / "run.ristb"
    command = [*RISTB, "run", "--captures", "2000", "--json", "--record", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["capture"] == 0
        if ending == "closed pipe":
            process.stdout.close()
        else:
            process.send_signal(signal.Signals[ending])
        said = process.stderr.read().decode()
        assert said.startswith(message) if message else not said
    assert process.returncode == status
    summary = Recording(path).summary()
    assert (summary.end.outcome, summary.damaged) == ("interrupted", 0)
    assert summary.captures >= 1


def test_replay_does_not_depend_on_the_thread_count(tmp_path):
    def fixes(threads, *arguments):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": threads}
        output = subprocess.check_output([*RISTB, *arguments, "--json"], env=environment)
        return [json.loads(line) | {"elapsed_ms": 0} for line in output.splitlines()]

    path = tmp_path / "run.ristb"
    first = fixes("1", "run", "--captures", "2", "--record", path)
    assert len(first) == 2
    assert fixes("4", "replay", path) == first


@posix_only
def test_a_terminal_gets_the_dashboard_and_its_cursor_back():
    ours, theirs = os.openpty()
    terminal = {"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "PYTHONUTF8": "1"}
    command = [*RISTB, "run", "--captures", "2"]
    output = b""
    with subprocess.Popen(command, stdout=theirs, env=os.environ | terminal) as process:
        os.close(theirs)
        # Linux reports the end of a terminal's output as an error.
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                output += chunk
    os.close(ours)
    assert process.returncode == 0
    live, summary = output.decode().rsplit("\x1b[?25h", 1)
    assert all(word in live for word in ("From above", "1/2", "2/2"))
    assert "2 captures: 2 ok" in summary


def test_signals_are_handled_before_the_slow_imports():
    code = "import sys, testbed.cli; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@posix_only
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_stopped_study_leaves_no_worker_and_resumes(tmp_path, ristb, monkeypatch, ending):
    study = [*STUDY, "--sweep", "twin.snr_db=0:19:1", "--trials", "2", "--json"]
    command = [*RISTB, *study, "--workers", "2", "--out", tmp_path / "a"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        assert b"4 of 40 trials" in process.stderr.readline()
        # A terminal sends Ctrl-C to the workers too. A kill leaves them orphans.
        (os.killpg if ending == "SIGINT" else os.kill)(process.pid, signal.Signals[ending])
        # The pipe ends only when every worker has.
        said = process.stderr.read().decode()
    assert "Traceback" not in said
    if ending == "SIGINT":
        assert (process.returncode, "resumes" in said) == (130, True)

    monkeypatch.setattr("testbed.tools.study.runner._draw", lambda *_: None)
    resumed, whole = (ristb(*study, "--workers", 1, "--out", tmp_path / out) for out in "ab")
    assert "already done" in resumed.err
    assert resumed.objects == whole.objects != []
