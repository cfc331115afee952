"""A small room, a walled lab and the paper's scene as configs, and their captures with fixes."""

import math
import tomllib
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from estimator import Bounds, Estimator, Fix
from estimator.calibration.survey import KnownCapture
from testbed.bench.twin import make_twin, twin_bounds
from testbed.config import config_from_dict, load_config
from testbed.runs.frames.schedule import build_frame

ROOM_TOML = """
signal = {carrier_hz = 5.5e9, bandwidth_hz = 200e6, subcarriers = 32}
bs = {position_m = [1.2, -0.9, 1.5], antennas = 1}
ms = {antennas = 1, rotation = "none"}
frame = {fixed_slots = 0, blocks = 32, slots_per_block = 1}
estimator = {wavefront = "spherical", background = "static"}

[ris]
position_m = [0, 0, 1.5]
rows = 16
columns = 16
row_spacing_m = 0.013
column_spacing_m = 0.020
phase_bits = 1

[twin]
position_m = [2.0, 0.8, 1.1]
snr_db = 20
wavefront = "spherical"
background = {direct_db = 12, clutter_db = 12}
"""
PLANE_WAVES = "twin.wavefront=plane", "estimator.wavefront=plane"
_SCATTERERS_M = [6, 5, 3], [14, -6, 9], [2, 30, 24]


def room(*overrides):
    """A 3 m room with one antenna at each end, and a background 15 dB above the signal."""
    return config_from_dict(tomllib.loads(ROOM_TOML), "room", overrides)


def lab(*overrides):
    """The `room` config, which has walls, with half its subcarriers and with ideal hardware."""
    ideal = "twin.cable_delay_s=0", "twin.mounting={}"
    return load_config("room", ["signal.subcarriers=32", *ideal, *overrides])


def street(*overrides, scatterers=1):
    """The paper's scene at 16 dB, with up to three scatterers of 100 square metres."""
    tables = [f"{{position_m={p}, cross_section_m2=100}}" for p in _SCATTERERS_M[:scatterers]]
    listed = f"twin.scatterers=[{', '.join(tables)}]"
    return load_config("paper", ["twin.snr_db=16", listed, *overrides])


def places(count, seed=0, corners_m=([1, -1.5, 0.7], [3, 1.5, 2.2])):
    """The override that moves the MS all over the room, from capture to capture."""
    points = np.random.default_rng(seed).uniform(*corners_m, (count, 3))
    return f"twin.places=[{', '.join(f'{{position_m={p}}}' for p in points.tolist())}]"


def lab_places(count, seed=0):
    return places(count, seed, ([1.5, 1.2, 0.7], [5.5, 4.5, 2.1]))


@dataclass
class Trial:
    fix: Fix
    position_m: tuple
    clock_offset_s: float
    bounds: Bounds | None

    @property
    def error_m(self):
        return math.dist(self.fix.position_m, self.position_m)


def trials(config, count, seed=1, frame=None):
    """Captures of the config's twin, each under a frame of its own unless one is given."""
    twin = make_twin(config, seed, frame and frame.frequencies_hz)
    found = []
    for k in range(count):
        used, truth = frame or build_frame(config, seed, k), twin.truth(k)
        estimator = Estimator(config.layout(used.frequencies_hz), used, config.options())
        fix = estimator.estimate(twin.snapshots(k, used))
        bounds = twin_bounds(config, used, truth, truth.noise_power) if truth.noise_power else None
        found.append(Trial(fix, truth.position_m, twin.clock_offset_s(k), bounds))
    return found


def survey(config, count, frame=None, applied=None):
    frame, twin = frame or build_frame(config, 0), make_twin(config, 0)
    return [
        KnownCapture(frame, twin.snapshots(k, applied or frame), twin.truth(k).position_m)
        for k in range(count)
    ]


def errors_m(config, captures, calibration):
    fixes = []
    for frame, alike in groupby(captures, lambda each: each.frame):
        estimator = Estimator(config.layout(), frame, config.options(), calibration)
        fixes += [estimator.estimate(each.snapshots) for each in alike]
    return [math.dist(f.position_m, c.position_m) for f, c in zip(fixes, captures, strict=True)]


def codes(fix):
    return {each.code for each in fix.doubts}


def statuses(found):
    return {each.fix.status for each in found}


def over_bound(found):
    """The root mean square of each error over its own bound."""
    return math.sqrt(np.mean([(each.error_m / each.bounds.peb_m) ** 2 for each in found]))
