import threading
from unittest.mock import Mock

import numpy as np
import pytest

from drivers import BenchError, BenchInfo, LinkError, Snapshot, Truth
from testbed.bench.session import recovery
from testbed.runs.loop import Loop
from testbed.store.recording import Event, Recording
from tests.testbed.fakes import Fake, drop, small, twin_bytes

CONFIG = small("run.captures=2")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(recovery, "_FIRST_PAUSE_S", 0)


def run(bench, config=CONFIG, **options):
    notices = []
    return list(Loop(config, on_notice=notices.append, **options).results(bench)), notices


def assert_intact(results):
    assert [r.capture.snapshots.tobytes() for r in results] == [
        twin_bytes(CONFIG, k) for k in (0, 1)
    ]


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (drop, "dropped"),
        (lambda new, old: Snapshot(new.samples[:-1]), "shape"),
        (lambda new, old: Snapshot(new.samples * np.nan), "NaN"),
        (lambda new, old: old, "stale"),
    ],
)
def test_a_bad_slot_has_its_whole_capture_measured_again(tmp_path, fault, named):
    seen = []

    def spoil(slot, snapshot):
        seen.append(snapshot)
        return fault(snapshot, seen[-2]) if len(seen) == 29 + 9 else None

    bench = Fake(CONFIG, spoil)
    results, (said,) = run(bench, record=tmp_path / "a")
    assert_intact(results)
    assert (bench.opens, bench.measured, results[1].capture.flags) == (2, 29 + 9 + 29, ())
    (event,) = (r for r in Recording(tmp_path / "a").records() if isinstance(r, Event))
    assert (event.kind, event.capture, event.message) == ("retry", 1, said)
    assert named in said


@pytest.mark.parametrize("retries", [2, 3, 5])
@pytest.mark.parametrize("lifetime", [2, 3, 8, 11])
def test_a_link_that_never_lasts_a_capture_still_finishes_flagged(retries, lifetime):
    bench = Fake(CONFIG, lambda *_: bench.measured % (lifetime + 1) == 0 and drop())
    results, _ = run(bench, small("run.captures=2", f"bench.retries={retries}"))
    assert_intact(results)
    assert {(r.capture.flags, r.fix.status) for r in results} == {(("reconnected",), "suspect")}


@pytest.mark.parametrize("retries", [0, 1, 2, 5])
@pytest.mark.parametrize("dead_slot", [0, 8, 12])
def test_retries_are_bounded(tmp_path, retries, dead_slot):
    bench = Fake(CONFIG, lambda slot, _: (slot.capture, slot.index) == (1, dead_slot) and drop())
    with pytest.raises(LinkError, match=r"(?s)dropped.*capture 1.*bench\.retries"):
        run(bench, small(f"bench.retries={retries}"), record=tmp_path / "a")
    summary = Recording(tmp_path / "a").summary()
    assert (bench.opens, summary.events, summary.fixes) == (retries + 1, retries, 1)
    assert (summary.end.outcome, bench.off.is_set()) == ("failed", True)


@pytest.mark.parametrize("slot", [3, 27])
def test_slots_under_a_surface_that_lost_power_are_not_kept(slot):
    class Forgetful(Fake):
        lost = False

        def measure(self, asked):
            if self.measured == slot:
                self.lost = True
                self.twin.set_profile(np.ones((10, 10)))
            return super().measure(asked)

        def set_profile(self, profile):
            lost, self.lost = self.lost, False
            return drop() if lost else super().set_profile(profile)

    assert_intact(run(Forgetful(CONFIG))[0])


@pytest.mark.parametrize("key", ["power_dbm", "measured_temperature_c"])
def test_settings_must_survive_a_reconnect_and_readings_need_not(key):
    def spoil(*_):
        if bench.measured == 5:
            bench.settings[key] = 0.0
            drop()

    bench = Fake(CONFIG, spoil)
    if key == "power_dbm":
        with pytest.raises(BenchError, match=r"fake\.power_dbm was -10\.0 and is now 0\.0"):
            run(bench)
    else:
        assert_intact(run(bench)[0])


def test_the_frequency_axis_must_survive_a_reconnect():
    class Shifting(Fake):
        def open(self):
            return BenchInfo(super().open().frequencies_hz + self.opens)

    with pytest.raises(BenchError, match="frequency axis"):
        run(Shifting(CONFIG, drop))


def test_a_bench_that_was_lost_while_on_is_reported():
    class Lost(Fake):
        def open(self):
            return drop() if self.opens else super().open()

        def close(self):
            if not self.off.is_set():
                self.off.set()
                drop()

    notices = []
    with pytest.raises(LinkError, match="Gave up"):
        list(Loop(CONFIG, on_notice=notices.append).results(Lost(CONFIG, drop)))
    assert "RF may still be on" in notices[-1]


def test_a_clipped_capture_is_kept_and_flagged():
    bench = Fake(CONFIG, lambda _, s: bench.measured == 3 and Snapshot(s.samples, {"clipped"}))
    results, notices = run(bench)
    assert [(r.capture.flags, r.fix.status) for r in results] == [
        (("clipped",), "suspect"),
        ((), "ok"),
    ]
    assert not notices


def test_a_noiseless_twin_may_repeat_itself():
    config = small("run.captures=1", "twin.noise=false", "ms.antennas=1", "ms.rotation=none")
    for bench in Fake(config), Fake(config).twin:
        (result,), notices = run(bench, config)
        assert np.array_equal(*result.capture.snapshots[:2])
        assert not notices


@pytest.mark.parametrize(
    ("method", "answer"),
    [
        ("open", None),
        ("open", BenchInfo([0.0, 1.0])),
        ("open", BenchInfo([1e9], {"a": "b"})),
        ("set_profile", None),
        ("set_profile", np.ones(100)),
        ("measure", np.ones((20, 4))),
        ("measure", Snapshot("text")),
        ("measure", Snapshot([[1], [1, 2]])),
        ("measure", Snapshot(np.ones((20, 4)), "clipped")),
        ("truth", (1, 2, 3)),
        ("truth", Truth((1, 2))),
        ("truth", Truth(scatterers_m=(1, 2, 3))),
    ],
)
def test_a_drivers_mistake_is_named(method, answer):
    bench = Fake(CONFIG)
    setattr(bench, method, lambda *_: answer)
    with pytest.raises(BenchError, match=f"driver's {method} must return"):
        run(bench)
    assert bench.off.is_set()


def test_an_order_that_waited_does_not_reopen_a_resting_bench_after_a_stop():
    device, stop = Mock(wraps=Fake(CONFIG)), threading.Event()
    bench = recovery.ReconnectingBench(device, CONFIG, print, stop)
    bench.open()
    bench.rest()
    stop.set()
    with pytest.raises(recovery.Cancelled):
        bench.capture(Loop(CONFIG).frame, 0)
    assert device.open.call_count == 1
