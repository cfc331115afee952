"""Users' own classes, and examples/my_surface.py named in a config as the manual shows."""

import shutil
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import testbed
from drivers import Analyser, BenchError
from sim.emulators.rig import Rig
from testbed.bench import analyser
from testbed.bench.custom import load_driver
from testbed.bench.twin import make_twin
from testbed.store.recording import Recording
from tests.testbed.fakes import twin_bytes

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/my_surface.py"
SHORT = ["frame.fixed_slots=8", "frame.blocks=8", "signal.subcarriers=16", "run.captures=1"]


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def serve_surface(listener, rig):
    """Hangs up once, at the third pattern of all, and ends when a client says nothing."""
    patterns = 0
    while True:
        before = patterns
        with listener.accept()[0] as link, link.makefile("rb") as lines, suppress(OSError):
            for line in lines:
                if (patterns := patterns + 1) == 3:
                    break
                signs = [1 - 2 * int(bit) for bit in line.decode().strip()]
                rig.profile = np.flipud(np.reshape(signs, (16, 16))).astype(complex)
                link.sendall(b"OK\n")
        if patterns == before:
            return


def test_the_example_gives_the_twins_bytes(tmp_path, ristb):
    config = testbed.load_config("lab-vna", SHORT)
    rig = Rig(lambda hz, noise: make_twin(quiet, 0, hz, noise), (16, 16))
    quiet = config.with_data(config.to_dict(), ["twin.noise=false", "twin.oscillator={}"])
    data = config.to_dict()
    with ExitStack() as stack:
        for section, emulator, keys in analyser.emulate(config, rig):
            stack.callback(emulator.stop)
            data[section] = {k: v for k, v in (data[section] | keys).items() if v is not None}
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        host, port = listener.getsockname()
        server = threading.Thread(target=serve_surface, args=(listener, rig), daemon=True)
        server.start()
        data["surface"] = {
            "driver": "my_surface.py:MySurface",
            "options": {"host": host, "port": port},
        }
        shutil.copy(EXAMPLE, tmp_path)
        (tmp_path / "lab.toml").write_text(tomli_w.dumps(data))
        outcome = ristb("run", tmp_path / "lab.toml", "--record", tmp_path / "a", "--json")
        socket.create_connection((host, port)).close()
        server.join(10)
    assert (outcome.status, outcome.err.count("Reconnecting")) == (0, 1)
    recording = Recording(tmp_path / "a")
    assert recording.header.instruments["surface"]["identity"] == "my surface"
    assert [each.snapshots.tobytes() for each in recording.captures()] == [twin_bytes(quiet, 0)]


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        ("def (", 2, "SyntaxError"),
        ("import sys; sys.exit()", 2, "SystemExit"),
        ("class Mine: pass", 2, "lacks the methods"),
        ("class Mine:\n open = set_profile = measure = lambda *_: 1 / 0\n close = dict", 1, "Zero"),
        ("class Mine:\n open = set_profile = measure = close = dict", 1, "BenchInfo"),
    ],
)
def test_a_broken_class_gets_one_message(tmp_path, ristb, body, status, named):
    (tmp_path / "mine.py").write_text(body)
    outcome = ristb("run", "--set", f"bench.driver='{tmp_path}/mine.py:Mine'")
    assert (outcome.status, named in outcome.err, outcome.err.count("\n")) == (status, True, 1)


@pytest.mark.parametrize("method", ["open", "frequencies_hz", "sweep"])
def test_a_devices_answers_are_checked(tmp_path, method):
    body = "class Mine:\n open = frequencies_hz = sweep = close = lambda _: 'text'"
    (tmp_path / "mine.py").write_text(body)
    name = f"{tmp_path}/mine.py:Mine"
    config = testbed.load_config("lab-vna", [f"analyser={{driver='{name}', power_dbm=-20}}"])
    driver = load_driver(config, "analyser", Analyser)
    with pytest.raises(BenchError, match=f"{method} must return"):
        getattr(driver, method)()
