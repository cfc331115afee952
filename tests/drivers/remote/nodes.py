"""The real server on a thread, around a twin that tests can watch and spoil."""

import queue
import threading
import time

import numpy as np

from drivers import Slot
from drivers.remote.endpoints import to_bind
from drivers.remote.server import Server
from testbed.bench.remote import make_bench, sizes
from testbed.bench.twin import make_twin
from testbed.config import load_config

PAPER = load_config("paper")
PROFILE = np.exp(1j * np.arange(100.0)).reshape(10, 10)
PILOT = np.exp(2j * np.arange(16.0)) / 4


def slot(index=0, capture=0):
    return Slot(capture, index, PILOT)


def expected(index=0, capture=0, profile=PROFILE):
    twin = make_twin(PAPER, 0)
    twin.open()
    twin.set_profile(profile)
    return twin.measure(slot(index, capture)).samples.tobytes()


def client(address, *overrides, timeout_s=10):
    remote = [f"remote.address={address}", f"remote.timeout_s={timeout_s}"]
    return make_bench(load_config("paper", [*remote, *overrides]))


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Watched:
    """A twin that lists its calls. `before[name]` runs once, ahead of that method."""

    def __init__(self):
        self.twin, self.calls, self.before, self.rf_on = make_twin(PAPER, 0), [], {}, False
        self.truth = self.twin.truth

    def _call(self, name, *arguments):
        self.calls.append(name)
        self.before.pop(name, lambda: None)()
        return getattr(self.twin, name)(*arguments)

    def open(self):
        self.rf_on = True
        return self._call("open")

    def set_profile(self, profile):
        return self._call("set_profile", profile)

    def measure(self, slot):
        return self._call("measure", slot)

    def close(self):
        self._call("close")
        self.rf_on = False


class Served:
    def __init__(self, lease_s=10.0, keys=None):
        self.bench, self.log, self.address = Watched(), [], "127.0.0.1:0"
        self._lease_s, self._keys = lease_s, keys

    @property
    def rf_on(self):
        return self.bench.rf_on

    def start(self):
        self._server = Server(self.bench, sizes(PAPER), "test", self._lease_s, self.log.append)
        bound = queue.SimpleQueue()
        arguments = to_bind(self.address, self._keys), bound.put
        self._thread = threading.Thread(target=self._server.serve, args=arguments, daemon=True)
        self._thread.start()
        self.address = bound.get(timeout=20)

    def stop(self):
        self._server.stop()
        self._thread.join()


def raiser(error):
    def fail():
        raise error

    return fail
