"""Benches that stand in for hardware: the twin, without its truth, and with faults to order."""

import os
import threading
import time
from pathlib import Path

import numpy as np

from drivers import BenchError, BenchInfo, LinkError
from testbed import load_config
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame

SMALL = ["bs.antennas=4", "ms.antennas=4", "frame.fixed_slots=8", "twin.snr_db=20"]


def small(*overrides):
    """29 slots: 8 under the first profile, then 7 blocks of 3."""
    return load_config("paper", [*SMALL, *overrides])


def twin_bytes(config, index):
    frame = build_frame(config, config.run.seed)
    return make_twin(config, config.run.seed).snapshots(index, frame).tobytes()


class Fake:
    """`spoil(slot, snapshot)` may raise, or return another snapshot."""

    def __init__(self, config, spoil=lambda slot, snapshot: None):
        self.twin, self.spoil = make_twin(config, config.run.seed), spoil
        self.settings = {"identity": "fake", "power_dbm": -10.0}
        self.opens = self.measured = 0
        self.off = threading.Event()

    def open(self):
        self.opens += 1
        self.off.clear()
        return BenchInfo(self.twin.open().frequencies_hz, {"fake": dict(self.settings)})

    def set_profile(self, profile):
        return self.twin.set_profile(profile)

    def measure(self, slot):
        self.measured += 1
        snapshot = self.twin.measure(slot)
        return self.spoil(slot, snapshot) or snapshot

    def close(self):
        self.twin.close()
        self.off.set()


def drop(*_):
    raise LinkError("the link dropped")


class Logged(Fake):
    """For a process of its own: the file `rf` says whether the bench transmits."""

    def __init__(self, rf, fault=""):
        super().__init__(small())
        self.rf, self.fault = Path(rf), fault

    def open(self):
        self.rf.write_text("on")
        print("a driver's chatter")
        if "hang" in self.fault:
            from testbed.bench import session

            session.GRACE_S = 0.1
        if "full" in self.fault:
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
        return super().open()

    def measure(self, slot):
        if slot.capture == 2 and "hang" in self.fault:
            time.sleep(60)
        if slot.capture == 2 and "error" in self.fault:
            raise BenchError("the fuse blew")
        return super().measure(slot)

    def close(self):
        if "twice" in self.fault:
            for number in 15, 2:
                os.kill(os.getpid(), number)
                time.sleep(0.05)
        self.rf.write_text("off")
        if "stuck" in self.fault:
            raise RuntimeError("the amplifier is stuck")


class Unplugged(Fake):
    """Its surface does nothing, while its receiver drifts."""

    def set_profile(self, profile):
        self.twin.set_profile(np.ones_like(profile))
        return profile

    def measure(self, slot):
        snapshot = super().measure(slot)
        snapshot.samples[:] *= np.exp(0.05j * self.measured)
        return snapshot
