"""Degenerate and model-breaking captures, under every method and option.

A draw depends on its number alone. pytest turns each warning into an error.
"""

import json
import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from estimator import (
    BaseStation,
    Estimator,
    EstimatorError,
    Fix,
    Layout,
    Mobile,
    Options,
    Path,
    PowerEstimator,
    Ris,
    Scene,
    steering,
)
from estimator.design.profiles import design_frame
from estimator.geometry import Room
from estimator.model.response import Calibration, Curve, ElementFault, FeedReflection
from estimator.quality.codes import Code
from estimator.solve import Problem
from estimator.tracking.tracker import Tracker
from tests.estimator.scenes import CARRIER_HZ, HALF_M, noise, random_frame

METHODS = "robust", "paper", "power"
RIS_M, MS_M, SCATTERER_M = (0.05, 2.5, 1.5), (3.0, 3.4, 1.1), (2.0, 0.9, 2.2)
ROOM = Room(((0, 0, 0), (6, 5, 3)))
SMALL = tuple(map(tuple, 1e-4 * np.eye(3)))
EDGES_HZ = CARRIER_HZ - 2e8, CARRIER_HZ + 2e8
STATES = tuple(Curve(EDGES_HZ, (0.9 * 1j**k, (0.7j + 0.1) ** k)) for k in range(4))
CALIBRATION = Calibration(
    delay_s=1e-10,
    ris_normal=(1.0, 0.002, 0.0),
    feed_reflections=(FeedReflection(0.9, 0.1, -0.5, 0.3, 0.2, 0.1j),),
    coupling=(0.02j, 0.01),
    unexplained=0.02,
    elements=(ElementFault(0, 1),),
)
OPTIONS = {
    "wavefront": "spherical",
    "background": "static",
    "clock": "unknown",
    "band_hz": (CARRIER_HZ - 5e7, CARRIER_HZ + 7e7),
    "element_states": STATES,
    "scatterers": 0,
    "orientation_prior_deg": (40.0, 80.0),
}
# The paper's chain refuses these.
NOT_PAPER = "wavefront", "background", "clock"


class Draw:
    """A small bench with each option on or off at random, and its estimator."""

    def __init__(self, method, number):
        rng = self.rng = np.random.default_rng([METHODS.index(method), number])
        chosen = {name: value for name, value in OPTIONS.items() if rng.random() < 0.35}
        if method == "paper":
            chosen = {name: chosen[name] for name in chosen.keys() - NOT_PAPER} | {"method": method}
        self.options, self.is_power = Options(**chosen), method == "power"
        rotations = {"power": ["none"], "paper": ["1d", "2d"], "robust": ["none", "1d", "2d"]}
        rotation = str(rng.choice(rotations[method]))
        antennas = 1 if rotation == "none" else 3
        self.layout = Layout(
            BaseStation((1.9, 1.1, 1.4), int(rng.choice([1, 4])), HALF_M),
            Ris(RIS_M, 1 if method != "paper" and rng.random() < 0.15 else 6, 6, HALF_M, HALF_M),
            Mobile(antennas, HALF_M, rotation, MS_M[2] if rng.random() < 0.3 else None),
            CARRIER_HZ,
            ROOM if rng.random() < 0.5 else None,
        )
        tones = 3 if self.is_power else 12
        fixed = 14 * (method == "paper")
        frame = random_frame(self.layout, rng, fixed, 16, antennas, tones, rng.random() < 0.4, 2e7)
        pilots = np.resize(frame.pilots[:antennas], frame.pilots.shape)
        self.frame = frame if method == "paper" else replace(frame, pilots=pilots)
        self.calibration = CALIBRATION if rng.random() < 0.3 else None
        self.bench = self.layout, self.frame, self.options, self.calibration
        self.estimator = (PowerEstimator if self.is_power else Estimator)(*self.bench)

    def at(self, position_m):
        return steering(self.layout, self.frame, position_m, (40, 90), self.options.wavefront)

    def noise(self):
        return noise(self.layout, self.frame, self.rng)

    def noisy(self, signal):
        return signal + 0.03 * np.sqrt(np.mean(abs(signal) ** 2)) * self.noise()

    def sound(self):
        return self.noisy(self.at(MS_M) + 0.3 * self.at(SCATTERER_M))

    def only(self, *axes):
        """A sound capture that is zero but at one index along each of `axes`."""
        sound = self.sound()
        for axis in axes:
            live = np.arange(sound.shape[axis]) == sound.shape[axis] // 2
            sound = sound * live.reshape(-1, *[1] * (2 - axis))
        return sound

    def moving(self, way_m):
        """The MS goes `way_m` during the frame."""
        shares = np.linspace(0, 1, self.frame.slots)
        places_m = MS_M + np.outer(shares, way_m)
        turns = np.exp(-2j * np.pi * np.linalg.norm(places_m - RIS_M, axis=1) / (2 * HALF_M))
        return self.noisy(np.einsum("t,ttna->tna", turns, self.at(places_m)))

    def fix(self, kind):
        snapshots = CAPTURES[kind](self)
        if not self.is_power:
            return self.estimator.estimate(snapshots)
        with np.errstate(divide="ignore"):
            power_dbm = 20 * np.log10(abs(snapshots))
        return self.estimator.estimate(power_dbm)


CAPTURES = {
    "sound": Draw.sound,
    "noiseless": lambda d: d.at(MS_M),
    "noise": Draw.noise,
    "constant": lambda d: np.full_like(d.noise(), 1 + 1j),
    "one huge sample": lambda d: d.sound() + 1e12 * d.only(0, 1, 2),
    "one sample": lambda d: d.only(0, 1, 2),
    "one slot": lambda d: d.only(0),
    "one subcarrier": lambda d: d.only(1),
    "one antenna": lambda d: d.only(2),
    "tiny": lambda d: 1e-300 * d.sound(),
    "huge": lambda d: 1e300 * d.sound(),
    "all scales": lambda d: d.sound() * 10 ** d.rng.uniform(-150, 150, (d.frame.slots, 1, 1)),
    "moves 3 cm": lambda d: d.moving((0.03, 0, 0)),
    "moves 1 m": lambda d: d.moving((0.6, -0.8, 0)),
    "on the surface": lambda d: d.noisy(d.at(RIS_M)),
    "in its plane": lambda d: d.noisy(d.at((RIS_M[0], 4.0, 1.5))),
    "behind it": lambda d: d.noisy(d.at((-2.0, 3.0, 1.0))),
    "on the BS": lambda d: d.at(d.layout.bs.position_m),
    "on a wall": lambda d: d.noisy(d.at((6.0, 3.0, 1.1))),
    "in a corner": lambda d: d.at(ROOM.corners_m[1]),
    "beyond the walls": lambda d: d.noisy(d.at((9.0, 3.4, 1.1)) + d.at((3.0, 6.6, 1.1))),
    "far away": lambda d: d.noisy(d.at((1e6, 1e5, 0))),
    "no delay": lambda d: d.noisy(d.at(MS_M)[:, :1].repeat(len(d.frame.frequencies_hz), 1)),
    "no profile": lambda d: d.noisy(d.at(MS_M)[:1].repeat(d.frame.slots, 0)),
    "conjugated": lambda d: d.sound().conj(),
    "real": lambda d: d.sound().real + 0j,
    "one bit": lambda d: np.sign(d.sound().real) + 1j * np.sign(d.sound().imag),
    "shuffled slots": lambda d: d.rng.permutation(d.sound()),
    "shuffled subcarriers": lambda d: d.rng.permutation(d.sound(), 1),
    "paths that cancel": lambda d: d.at(MS_M) - d.at(np.add(MS_M, 1e-4)),
    "paths of one length": lambda d: d.at((3.0, 3.5, 1.5)) + d.at((3.0, 1.5, 1.5)),
}
# A static background takes all of the first, and in decibels the others have too few readings.
REFUSABLE = {"constant", "one sample", "one slot", "one subcarrier", "one antenna"}


def assert_is_json(value):
    json.dumps(asdict(value), allow_nan=False, default=lambda gain: [gain.real, gain.imag])


def assert_is_whole(fix):
    assert_is_json(fix)
    assert (fix.position_m is not None) == (fix.status in ("ok", "suspect"))
    assert fix.status == "direction" or bool(fix.doubts) == (fix.status != "ok")
    assert all(Code(each.code) and each.message in fix.warnings for each in fix.doubts)


def designed(draw, fix, covariance_m2=SMALL):
    scene = Scene(fix.position_m, next(iter(fix.orientations_deg), None), fix.scatterers_m)
    paths = fix.paths[: 1 + len(fix.scatterers_m)]
    layout, frame, *known = draw.bench
    room = {"images": fix.paths, "is_blocked": fix.from_reflections}
    return design_frame(layout, frame, scene, covariance_m2, paths, 2, *known, **room)


def go_through(draw, kinds):
    """Each kind's fix, once it has been tracked. The last position is designed for."""
    fixes, tracker = {}, Tracker(draw.layout)
    for index, kind in enumerate(kinds):
        try:
            fix = fixes[kind] = draw.fix(kind)
        except EstimatorError:
            assert kind in REFUSABLE
            continue
        assert_is_whole(fix)
        assert_is_json(tracker.update(index, fix))
    for fix in [each for each in fixes.values() if each.position_m][-1:]:
        assert designed(draw, fix).profiles.shape == draw.frame.profiles.shape
    return fixes


# Each method meets every kind of capture, on several benches.
@pytest.mark.parametrize("number", range(10))
@pytest.mark.parametrize("method", METHODS)
def test_any_capture_gives_a_whole_fix_that_is_tracked_and_designed_for(method, number):
    fixes = go_through(Draw(method, number), ["sound", *list(CAPTURES)[1 + number % 5 :: 5]])
    # The guard is for what nobody foresaw, and these captures are foreseen.
    assert Code.NUMERICAL_FAILURE not in [
        each.code for fix in fixes.values() for each in fix.doubts
    ]
    assert fixes["sound"].paths or fixes["sound"].direction_deg


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, ZeroDivisionError, IndexError])
@pytest.mark.parametrize("method", METHODS)
def test_arithmetic_that_fails_in_a_fit_costs_one_fix(method, error, monkeypatch):
    def fail(*_, **__):
        np.log(np.zeros(1))
        raise error

    draw = Draw(method, 0)
    with monkeypatch.context() as patch:
        patch.setattr(Problem, "at", fail)
        fix = draw.fix("sound")
    assert_is_whole(fix)
    assert (fix.status, fix.doubts[0].code) == ("no_fix", "numerical_failure")
    assert draw.fix("sound").direction_deg


ORDINARY = Fix("ok", MS_M, SMALL, paths=(Path(gain=1),))
ABSURD = [
    replace(ORDINARY, **changes)
    for changes in (
        {"position_m": (1e200, 0, 0)},
        {"position_m": RIS_M},
        {"position_covariance_m2": ((0, 0, 0),) * 3},
        {"position_covariance_m2": ((1e308,) * 3,) * 3},
        {"scatterers_m": (MS_M,), "scatterer_covariances_m2": (((1e308,) * 3,) * 3,)},
        {"paths": (Path(gain=0),)},
        {"paths": (Path(1e308, 1e308, 1e308, 1e308, 1.7e308 + 1.7e308j),)},
    )
]


@pytest.mark.parametrize("fix", ABSURD)
def test_the_tracker_finds_the_ms_again_after_an_absurd_fix(fix):
    for before in [], [ORDINARY] * 2:
        tracker = Tracker(Draw("robust", 1).layout)
        tracks = [tracker.update(*each) for each in enumerate([*before, fix, *[ORDINARY] * 3])]
        for track in tracks:
            assert_is_json(track)
        assert tracks[-1].state == "tracking"
        assert math.dist(tracks[-1].position_m, MS_M) < 0.01


def test_a_design_whose_arithmetic_fails_gives_the_plain_frame():
    draw = Draw("robust", 1)
    assert designed(draw, ORDINARY) != draw.frame
    assert designed(draw, replace(ORDINARY, paths=(Path(gain=0),))) == draw.frame
    for fix in ABSURD:
        assert np.allclose(abs(designed(draw, fix, fix.position_covariance_m2).profiles), 1)
