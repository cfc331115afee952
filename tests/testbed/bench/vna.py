"""A small lab-vna, and ways to measure with it."""

from contextlib import contextmanager

import numpy as np

from drivers import Slot
from testbed.bench.connect import connect
from testbed.config import load_config
from testbed.runs.frames.schedule import build_frame

SMALL = ["frame.fixed_slots=2", "frame.blocks=2", "frame.slots_per_block=2"]


def lab(*overrides, **sections):
    config = load_config("lab-vna", SMALL)
    return config.with_data(config.to_dict() | sections, overrides)


@contextmanager
def opened(config, target="twin-wire"):
    with connect(config, target) as bench:
        try:
            bench.open()
            yield bench
        finally:
            bench.close()


def measure(bench, config, index=0):
    frame = build_frame(config, 0)
    assert bench.set_profile(frame.profiles[index]).tobytes() == frame.profiles[index].tobytes()
    return bench.measure(Slot(0, index, frame.pilots[index]))


def capture(bench, config):
    return np.array([measure(bench, config, k).samples for k in range(6)]).tobytes()


def twins(config):
    with opened(config, "twin") as twin:
        return capture(twin, config)
