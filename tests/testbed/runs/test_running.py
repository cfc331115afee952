from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import testbed
from drivers import BenchError
from estimator import Estimator, EstimatorError, Frame
from testbed.bench.twin import make_twin
from testbed.runs import live
from testbed.store.recording import Header, Recording, RecordingWriter


class WatchedBench:
    """The twin, with a note of what it was asked and a fault in capture `failing`."""

    def __init__(self):
        self.twin = make_twin(testbed.load_config("paper"), 0)
        self.set_profile = self.twin.set_profile
        self.calls = []
        self.failing = None

    def open(self):
        self.calls.append("open")
        return self.twin.open()

    def measure(self, slot):
        if slot.capture == self.failing:
            raise BenchError("the link dropped")
        return self.twin.measure(slot)

    def close(self):
        self.calls.append("close")


@pytest.fixture
def bench(monkeypatch):
    bench = WatchedBench()
    monkeypatch.setattr(live, "connect", lambda *_: nullcontext(bench))
    return bench


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ristb"


@pytest.fixture(scope="module")
def good():
    (result,) = testbed.run(captures=1)
    return result.capture


def record(path, captures):
    with RecordingWriter(path, Header(testbed.load_config("paper").to_dict())) as writer:
        for index, capture in enumerate(captures):
            writer.write_capture(replace(capture, index=index))
        writer.end("completed")


def test_a_capture_is_on_disk_before_its_result_is_given(path):
    for count, _ in enumerate(testbed.run(captures=2, record=path), start=1):
        assert Recording(path).summary().captures == count
    summary = Recording(path).summary()
    assert (summary.fixes, summary.end.outcome) == (2, "completed")


def test_leaving_early_closes_the_bench_and_ends_the_recording(bench, path):
    results = testbed.run(captures=5000, record=path)
    next(results)
    results.close()
    summary = Recording(path).summary()
    assert (summary.fixes, summary.end.outcome) == (1, "interrupted")
    assert summary.captures < 5000
    assert bench.calls == ["open", "close"]


def test_a_bench_fault_is_recorded_and_reported(bench, path, ristb):
    bench.failing = 1
    outcome = ristb("run", "--record", path, "--json")
    cause, kept, remedy = outcome.err.splitlines()
    assert (outcome.status, cause) == (1, "error: the link dropped")
    assert kept.endswith("keeps 1 capture of 20.")
    assert "--resume" in remedy
    summary = Recording(path).summary()
    assert len(outcome.objects) == summary.captures == 1
    assert (summary.end.outcome, summary.end.message) == ("failed", "the link dropped")
    assert bench.calls == ["open", "close"]


def test_a_short_frame_is_refused_before_the_bench_or_the_disk_is_touched(bench, path):
    short = ["frame.fixed_slots=1", "frame.blocks=0", "signal.subcarriers=2"]
    with pytest.raises((EstimatorError, testbed.InputError)):
        testbed.run(testbed.load_config("paper", short), record=path)
    assert not bench.calls
    assert not path.exists()


def test_the_estimator_is_built_once_for_a_frame(monkeypatch, path):
    built = []
    make = Estimator.__init__
    monkeypatch.setattr(Estimator, "__init__", lambda *a: built.append(a) or make(*a))
    list(testbed.run(captures=2, record=path))
    assert len(built) == 1
    list(testbed.replay(path))
    assert len(built) == 2


def test_bad_captures_keep_their_place_in_a_replay(good, path):
    frame = good.frame
    one_slot = Frame(frame.pilots[:1], frame.profiles[:1], frame.frequencies_hz)
    record(
        path,
        [
            replace(good, frame=one_slot, snapshots=good.snapshots[:1]),
            replace(good, snapshots=good.snapshots * np.nan),
            replace(good, snapshots=good.snapshots * 0),
            good,
        ],
    )
    results = list(testbed.replay(path))
    assert [result.capture.index for result in results] == [0, 1, 2, 3]
    assert [result.fix.status for result in results] == ["no_fix"] * 3 + ["ok"]
    assert "NaN" in results[1].fix.warnings[0]
    assert "zero" in results[2].fix.warnings[0]


def test_a_config_that_fits_no_capture_is_refused(good, path):
    record(path, [good, good])
    with pytest.raises(EstimatorError, match=r"ris\.rows"):
        testbed.replay(path, ["ris.rows=9"])


def test_flags_make_a_good_fix_suspect(good, path):
    record(path, [good, replace(good, flags=("clipped", "stale"))])
    clean, flagged = (result.fix for result in testbed.replay(path))
    assert (clean.status, flagged.status) == ("ok", "suspect")
    assert flagged.position_m == clean.position_m
    assert "clipped" in flagged.warnings[0]
    assert "stale" in flagged.warnings[1]
