"""Arithmetic that fails anywhere on a capture's way costs that capture's share, and no more."""

from pathlib import Path

import numpy as np
import pytest

import testbed
from estimator.design import profiles
from estimator.methods.robust import RobustMethod
from estimator.tracking.motion import MotionBelief
from testbed.runs.estimation import crb
from testbed.runs.frames.schedule import build_frame
from testbed.store.recording import Recording

SMALL = "bs.antennas=4", "ms.antennas=4", "twin.snr_db=20", "frame.profiles=adaptive"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def fail(monkeypatch):
    """Make a function warn and raise, in the calls whose arguments `when` picks."""

    def patch(owner, name, when=lambda *_: True):
        sound = getattr(owner, name)

        def failing(*arguments):
            if when(*arguments):
                return np.linalg.inv(np.exp(np.full((2, 2), -1e4)) * np.isinf(np.log(0)))
            return sound(*arguments)

        monkeypatch.setattr(owner, name, failing)

    return patch


def run(**arguments):
    return list(testbed.run(testbed.load_config("paper", SMALL), **arguments))


def codes(results):
    return [[doubt.code for doubt in each.fix.doubts] for each in results]


def states(results):
    return "".join(each.track.state[0] for each in results)


def test_a_run_its_resumption_and_its_replay_all_get_past_a_failing_fit(fail):
    seen = []

    def is_second(_, observation, watch):
        if observation.amplitude not in seen:
            seen.append(observation.amplitude)
        return seen.index(observation.amplitude) == 1

    fail(RobustMethod, "locate", is_second)
    live = run(captures=2, record="a.ristb") + run(captures=4, record="a.ristb", resume=True)
    for results in live, list(testbed.replay("a.ristb")):
        assert codes(results) == [[], ["numerical_failure"], [], []]
        assert states(results) == "tctt"


def test_a_frame_that_cannot_be_prepared_for_costs_one_fix(fail):
    calls = iter(range(9))
    fail(RobustMethod, "__init__", lambda *_: next(calls) == 1)
    assert codes(run(captures=3)) == [[], ["unusable_capture"], []]


def test_a_fix_that_the_tracker_cannot_take_is_kept_and_coasted_over(fail):
    fail(MotionBelief, "updated")
    results = run(captures=2)
    assert (codes(results), states(results)) == ([[], []], "tc")


def test_a_failing_design_leaves_the_random_frame(fail):
    fail(profiles, "Objective")
    config = testbed.load_config("paper", SMALL)
    _, second = testbed.run(config, captures=2)
    assert second.capture.frame == build_frame(config, config.run.seed, 1)
    assert second.fix.status == "ok"


def test_a_failing_bound_is_unknown(fail):
    config = testbed.load_config("paper", SMALL)
    (result,) = testbed.run(config, captures=1)
    assert crb.CaptureCrb(config).of(result.capture).peb_m > 0
    fail(crb, "twin_bounds")
    assert crb.CaptureCrb(config).of(result.capture) == crb.Bound()


ABSURD = """\
from estimator import Fix, Path
from estimator.fix import PathStd

HERE, BIG = (22, 35, 1.5), {big}
FIXES = [
    Fix("ok", HERE, paths=(Path(BIG, BIG, BIG, BIG, BIG, PathStd(*[BIG] * 6)),)),
    Fix("ok", HERE, orientations_deg=((BIG, BIG),), orientation_std_deg=((BIG, BIG),)),
    Fix("ok", HERE, clock_offset_s=BIG, noise_power=-BIG, snr_db=BIG),
    Fix("ok", HERE, paths=(Path(gain=1, tile=(int(BIG), 0, 0)),), from_reflections=True),
    Fix("no_fix", paths=(Path(0, 0, 0, 0, complex(BIG, BIG)),)),
    Fix("ok", HERE, ((0, 0, 0),) * 3, scatterers_m=(HERE,), paths=(Path(gain=1), Path())),
    Fix("ok", (-6, 8, 20)),
    Fix("ok", (1e8, 1e8, 1e8), ((1e16,) * 3,) * 3),
    Fix("ok", HERE),
]

class Mine:
    def __init__(self, layout, frame): pass
    def estimate(self, snapshots): return FIXES.pop(0)
"""


@pytest.mark.parametrize("big", [1e100, 1.7e308])
@pytest.mark.parametrize("output", [["--json"], []])
def test_no_fix_of_a_users_class_stops_a_run(ristb, output, big):
    Path("absurd.py").write_text(ABSURD.format(big=big))
    settings = (w for each in (*SMALL, "estimator.method=absurd.py:Mine") for w in ("--set", each))
    done = ristb("run", "paper", *settings, "--captures", 9, "--record", "a.ristb", *output)
    assert done.status == 0
    assert len(list(Recording("a.ristb").captures())) == 9
