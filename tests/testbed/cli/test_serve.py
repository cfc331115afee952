import os
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from drivers.remote.keys import client_keys
from testbed.bench.connect import connect
from testbed.bench.session.sweep import acquire
from testbed.config import load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame
from tests.drivers.remote.nodes import PAPER, client

DRIVER = """
from pathlib import Path
from testbed.bench.twin import make_twin
from testbed.config import load_config

class Mine:
    def __init__(self):
        twin = make_twin(load_config("paper"), 0)
        self.open, self.set_profile, self.measure = twin.open, twin.set_profile, twin.measure

    def close(self):
        Path("closed").touch()
"""


def snapshots(bench):
    frequencies_hz = bench.open().frequencies_hz
    return acquire(bench, build_frame(PAPER, 0), frequencies_hz, 1).snapshots.tobytes()


def on(config, target):
    with connect(config, target) as bench, closing(bench):
        return snapshots(bench)


@pytest.mark.parametrize("overrides", [[], ["remote.address=CHANGE-ME", "remote.keys=absent"]])
def test_the_wire_changes_no_byte(overrides):
    assert on(load_config("paper", overrides), "twin-wire") == on(PAPER, "twin")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_served_bench(ristb, tmp_path, ending):
    (tmp_path / "mine.py").write_text(DRIVER)
    assert ristb("keys", tmp_path / "keys").status == 0
    command = [sys.executable, "-m", "testbed", "serve", "paper", "--bind", "127.0.0.1:0"]
    command += ["--keys", "keys", "--set", "bench.driver=mine.py:Mine"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        try:
            address = process.stdout.readline().split()[-1]
            with closing(client(address, f"remote.keys={tmp_path / 'keys'}")) as bench:
                assert snapshots(bench) == on(PAPER, "twin")
                assert not (tmp_path / "closed").exists()
                process.send_signal(ending)
                assert process.communicate(timeout=30)[1].endswith("\nRF is off.\nStopped.\n")
        finally:
            process.kill()
    assert process.returncode == 128 + ending
    assert (tmp_path / "closed").exists()


def test_bad_usage_is_one_message(ristb, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        # Every case names a port that is taken, so none can end up serving.
        bind = ["--bind", f"127.0.0.1:{taken.getsockname()[1]}"]
        for arguments, text in (
            ([], "free port"),
            (["--keys", tmp_path], "server.key_secret"),
            (["--lease", "nan"], "--lease must be"),
            (["--twin", "--twin-wire"], "Give one"),
        ):
            outcome = ristb("serve", "paper", *bind, *arguments)
            assert (outcome.status, outcome.out) == (2, "")
            assert text in outcome.err


def test_a_clients_address_falls_under_the_rule():
    with pytest.raises(InputError, match=r"in \[remote\].*needs keys"):
        client("lab.invalid:5555")  # which only makes the client


def test_keys_are_replaced_only_with_force(ristb, tmp_path):
    ristb("keys", tmp_path)
    first = client_keys(tmp_path)
    assert ristb("keys", tmp_path).status == 2
    assert client_keys(tmp_path) == first
    assert ristb("keys", tmp_path, "--force").status == 0
    assert client_keys(tmp_path) != first
    assert ristb("keys", tmp_path / "server.key").status == 2
