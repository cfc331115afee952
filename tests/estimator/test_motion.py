"""An MS that moves and a room that changes: the twin moves, and the tests add changes."""

import math
from functools import cache

import numpy as np
import pytest

from estimator import Estimator, EstimatorError
from testbed.bench.twin import make_twin
from testbed.config import load_config
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import codes

PLACE_M, WAY = np.array([4.0, 2.4, 1.0]), np.array([0.8, 0.6, 0.0])
SLOTS = 64
TIMES_S = 0.0069 * np.arange(SLOTS)


@cache
def capture(speed_m_s, *overrides):
    """The `robot` lab without its walker, whose MS sets off from `PLACE_M` along `WAY`."""
    ends = [PLACE_M.tolist(), (PLACE_M + 3 * WAY).tolist()][: 1 + bool(speed_m_s)]
    walk = [f"twin.waypoints=[{', '.join(f'{{position_m={each}}}' for each in ends)}]"]
    walk += [f"twin.speed_m_s={speed_m_s or 1}", "twin.loop=false", "twin.blockers=[]"]
    quick = "signal.subcarriers=32", "twin.room.order=1", "twin.sweep_s=0.0064"
    config = load_config("robot", [*walk, *quick, *overrides])
    twin, frame = make_twin(config, 1), build_frame(config, 1)
    estimator = Estimator(config.layout(), frame, config.options())
    return estimator, twin.snapshots(0, frame), twin.truth(0)


def located(speed_m_s, *overrides, change=lambda y: y, timed=True):
    estimator, snapshots, truth = capture(speed_m_s, *overrides)
    times_s = TIMES_S[: len(snapshots)] if timed else None
    return estimator.estimate(change(snapshots), times_s, 0.0064), truth


def is_right(fix, truth, within_m=0.04):
    error_m = math.dist(fix.position_m, truth.position_m)
    return fix.status == "ok" and error_m < min(within_m, 4 * fix.position_std_m)


@pytest.mark.parametrize("speed_m_s", [0.05, 1.0])
def test_a_moving_ms_is_placed_at_the_frames_middle_with_its_velocity(speed_m_s):
    fix, truth = located(speed_m_s)
    assert truth.position_m == pytest.approx(PLACE_M + speed_m_s * TIMES_S.mean() * WAY, abs=5e-3)
    assert is_right(fix, truth)
    assert math.dist(fix.velocity_m_s, speed_m_s * WAY) < min(0.06, 4 * fix.velocity_std_m_s)


def test_a_sweep_that_is_not_declared_lengthens_a_receding_path():
    estimator, snapshots, truth = capture(1.0)
    ris_m = np.array([0.05, 3.2, 1.6])
    distance_m = math.dist(truth.position_m, ris_m)
    radial_m_s = WAY @ (truth.position_m - ris_m) / distance_m
    seen_m = math.dist(estimator.estimate(snapshots, TIMES_S).position_m, ris_m)
    assert seen_m - distance_m == pytest.approx(radial_m_s * 0.0064 * 5.5e9 / 200e6, abs=0.04)


def test_a_still_capture_gives_the_same_fix_with_slot_times():
    (timed, truth), (untimed, _) = located(0), located(0, timed=False)
    assert is_right(timed, truth) and timed.velocity_m_s is None
    assert (timed.position_m, timed.warnings) == (untimed.position_m, untimed.warnings)


def jitter(snapshots):
    phases = np.random.default_rng(0).normal(0, math.radians(3), SLOTS)
    return snapshots * np.exp(1j * phases)[:, None, None]


def shadow(snapshots):
    return snapshots - 0.6 * snapshots.mean(0) * (abs(np.arange(SLOTS) - 30) < 5)[:, None, None]


def walker(snapshots):
    """An echo 12 dB under the bypass and near the direct path's delay, gliding from 10 to 25 Hz."""
    turns = 10 * TIMES_S + 17 * TIMES_S**2
    tones = np.exp(-2j * math.pi * np.arange(32) * 200e6 / 32 * 22e-9)
    echo = np.outer(np.exp(2j * math.pi * turns), tones)[..., None]
    return snapshots + echo * np.sqrt(np.mean(abs(snapshots) ** 2)) / 4


def glitch(snapshots):
    return snapshots * (np.arange(SLOTS) != 20)[:, None, None]


@pytest.mark.parametrize(
    ("speed_m_s", "change"), [(0, jitter), (0, shadow), (0, walker), (0.05, glitch), (1.0, walker)]
)
def test_a_room_that_changes_costs_little(speed_m_s, change):
    fix, truth = located(speed_m_s, change=change)
    assert is_right(fix, truth)
    assert fix.warnings or speed_m_s


def test_a_profile_may_be_held_for_two_slots():
    assert is_right(*located(0.4, "frame.blocks=32", "frame.slots_per_block=2"), within_m=0.06)


@pytest.mark.parametrize(
    ("speed_m_s", "timed", "code"), [(1.0, False, "no_slot_times"), (3.0, True, "too_fast")]
)
def test_motion_that_cannot_be_followed_is_named(speed_m_s, timed, code):
    fix, _ = located(speed_m_s, timed=timed)
    assert fix.doubts[0].code == code
    assert not codes(fix) & {"wiring", "uncalibrated_delay", "inconsistent_geometry"}
    assert not any("calibrat" in each for each in fix.warnings)


@pytest.mark.parametrize("times_s", [TIMES_S[1:], TIMES_S * np.nan])
def test_slot_times_that_do_not_fit_are_refused(times_s):
    estimator, snapshots, _ = capture(0)
    with pytest.raises(EstimatorError, match="slot_times_s"):
        estimator.estimate(snapshots, times_s)


def test_a_fine_sweep_of_beams_is_not_taken_for_a_change():
    line = "frame.profiles=beams", "frame.beam_elevation_deg=[-8, -8]", "ms.height_m=1"
    fix, truth = located(0, *line)
    assert is_right(fix, truth, within_m=0.1) and fix.velocity_m_s is None
    assert not any("moved" in each for each in fix.warnings)
