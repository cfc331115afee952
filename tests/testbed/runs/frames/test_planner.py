from dataclasses import replace

import numpy as np
import pytest

import testbed
from estimator import Fix
from estimator.model.changing import slow_span
from estimator.model.rays import Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.tracking.track import Track
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.tracker import followed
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


def test_a_frame_leads_a_moving_ms_covers_its_way_and_survives_the_slow_background():
    keys = "signal.subcarriers=8", "ris.column_spacing_m=0.025", "track.speed_m_s=0.5"
    config = testbed.load_config("room", [ADAPTIVE, *keys])
    layout, random = config.layout(), build_frame(config, 0, 3)
    slots_s, velocity_m_s = np.linspace(-0.5, 0.5, random.slots), np.array([0, 0.8, 0])

    def place_m(time_s):
        return tuple(np.add((3, -0.5, 1.2), velocity_m_s * time_s))

    def result(index):
        fix = Fix("ok", place_m(1.1 * index), tuple(map(tuple, 1e-5 * np.eye(3))))
        capture = Capture(index, random, np.zeros(0), slot_times_s=1.1 * index + slots_s)
        return Result(capture, fix, layout)

    def slot_parts(frame, *times_s):
        model = SignalModel(layout, frame, config.options())
        rays = [rays_of(layout, Pose(place_m(t), None, ()), model.coordinates)[0] for t in times_s]
        return model, model.signals(np.hstack(rays)).slots[0, :, 0]

    *_, last = followed(config, map(result, range(3)))
    untimed = replace(last, capture=replace(last.capture, slot_times_s=None))
    planned, pointed = (Planner(config).frame(3, each) for each in (last, untimed))
    wide, narrow, unaimed = (
        np.sum(abs(slot_parts(frame, 2.8, 3.3, 3.8)[1]) ** 2, 1)
        for frame in (planned, pointed, random)
    )
    assert (wide > 4 * unaimed).all()
    assert wide.min() > 1.3 * narrow.min()
    model, (aimed,) = slot_parts(planned, 3.3)
    slow = slow_span(model, slots_s * 0.4 / layout.wavelength_m, 1e-6)
    lost = np.sum(abs(aimed @ slow.conj()) ** 2) / np.sum(abs(aimed) ** 2)
    assert lost < 1.5 * slow.shape[1] / random.slots


def test_a_study_scores_the_designed_frame():
    random, adaptive = (
        run_batch(Batch(testbed.load_config("paper", each), ("robust",), range(1)))[0]["bounds"]
        for each in ([], [ADAPTIVE])
    )
    assert adaptive["position_m"] < random["position_m"] / 3
