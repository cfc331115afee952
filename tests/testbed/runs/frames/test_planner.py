from dataclasses import replace

import numpy as np
import pytest

import testbed
from estimator.tracking.track import Track
from testbed.runs.frames.planner import Planner
from testbed.runs.frames.schedule import build_frame
from testbed.tools.study.trial import Batch, run_batch

ADAPTIVE = "frame.profiles=adaptive"


def rmse_m(*overrides):
    results = list(testbed.run(testbed.load_config("paper", overrides), captures=50, seed=5))[10:]
    assert {each.fix.status for each in results} == {"ok"}
    return np.sqrt(np.mean([each.score.position_error_m**2 for each in results]))


@pytest.mark.parametrize(("overrides", "least"), [((), 3), (("ris.phase_bits=1",), 2.3)])
def test_adaptive_frames_beat_random_ones(overrides, least):
    assert rmse_m(*overrides) > least * rmse_m(*overrides, ADAPTIVE)


@pytest.mark.parametrize("target", ["twin", "twin-wire"])
def test_a_recording_holds_each_frame_and_replays_exactly(target, tmp_path):
    config, path = testbed.load_config("paper", [ADAPTIVE]), tmp_path / "a.ristb"
    ran = list(testbed.run(config, captures=4, record=path, target=target))
    assert ran[0].capture.frame == build_frame(config, 0)
    assert ran[3].capture.frame not in (ran[2].capture.frame, build_frame(config, 0, 3))
    for first, again in zip(ran, testbed.replay(path), strict=True):
        assert first.capture.frame == again.capture.frame
        assert first.to_dict() | {"elapsed_ms": 0} == again.to_dict() | {"elapsed_ms": 0}


@pytest.mark.parametrize("state", ["coasting", "lost"])
def test_without_a_fix_to_follow_the_frame_is_random(state):
    config = testbed.load_config("paper", [ADAPTIVE])
    (result,) = testbed.run(config, captures=1)
    track = replace(result.track, state=state) if state == "coasting" else Track(state)
    assert Planner(config).frame(1, result) != build_frame(config, 0, 1)
    assert Planner(config).frame(1, replace(result, track=track)) == build_frame(config, 0, 1)


def test_a_study_scores_the_designed_frame():
    random, adaptive = (
        run_batch(Batch(testbed.load_config("paper", each), ("robust",), range(1)))[0]["bounds"]
        for each in ([], [ADAPTIVE])
    )
    assert adaptive["position_m"] < random["position_m"] / 3
