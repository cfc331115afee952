"""The driver against real GNU Radio, through the shipped flowgraph."""

import functools
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from drivers import BenchError, Slot
from drivers.radio.bench import Radio
from drivers.radio.burst import BurstFormat
from drivers.radio.link import Endpoints
from sim.emulators.radio import RadioEmulator


@functools.cache
def gnuradio_python():
    for python in filter(None, map(shutil.which, (sys.executable, "/usr/bin/python3"))):
        check = subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True)
        if check.returncode == 0:
            return python
    return None


@contextmanager
def flowgraph(timing, tags, socket):
    if (python := gnuradio_python()) is None:
        pytest.skip("GNU Radio is not installed")
    ports = RadioEmulator(None)  # never started: it only holds two free ports
    ends = Endpoints(ports.tx_address, ports.rx_address, socket)
    form = BurstFormat(5.53e9, 80e6, 64, 100e6, 4, 2, timing)
    radio = Radio(form, ends, tags, timeout_s=20)
    command = [python, Path(__file__).with_name("modelled_usrps.py")]
    command += radio.flowgraph_arguments().split()
    command += ["--tx-address", ends.tx_address, "--rx-address", ends.rx_address]
    command += ["--tx-device=model", "--rx-device=model", "--warm-up=0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            with closing(radio):
                yield radio, ends
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("timing", "tags", "socket"),
    [("reference", True, "sub"), ("reference", False, "pull"), ("shared", True, "sub")],
)
def test_snapshots_are_the_modelled_channel(timing, tags, socket):
    random = np.random.default_rng(0)
    with flowgraph(timing, tags, socket) as (radio, ends):
        turns = (radio.form.frequencies_hz() - radio.form.centre_hz) / 100e6
        delays = np.exp(-2j * np.pi * np.outer(turns, [7, 9]))
        for capture in range(2):
            radio.open()
            for slot in range(10):
                pilot = np.exp(2j * np.pi * random.random(4)) / 2
                snapshot = radio.measure(Slot(capture, slot, pilot))
                expected = 0.01 * pilot @ 1j ** np.outer(range(4), range(2)) * delays
                assert not snapshot.flags
                np.testing.assert_allclose(snapshot.samples, expected, atol=5e-5)
            radio.close()
        with pytest.raises(BenchError, match="pass_tags"):
            Radio(radio.form, ends, not tags, timeout_s=20).open()
