import signal
import threading
import time

import numpy as np
import pytest

from drivers import BenchError, Snapshot
from drivers.devices import open_all
from testbed.bench.setup import Setup
from testbed.bench.twin import make_twin
from testbed.tools.doctor import examine
from testbed.tools.doctor.checks import CHECKS
from testbed.tools.doctor.examination import contrast, gram
from tests.estimator.rooms import room
from tests.testbed.fakes import Fake, Unplugged, drop, small

CONFIG = small()


def findings(bench, config=CONFIG):
    return {each.check: each for each in examine(Setup(config, "hardware"), bench)}


def failed(found):
    return [name for name, each in found.items() if each.status == "failed"]


@pytest.mark.parametrize("target", ["--twin", "--twin-wire"])
def test_a_sound_bench_passes(ristb, target):
    outcome = ristb("doctor", "paper", target, "--json", "--set", "ms.antennas=4")
    # The paper's plane waves are a choice of model, which the doctor may advise against.
    statuses = {line["status"] for line in outcome.objects if line["check"] != "wavefront"}
    assert (outcome.status, statuses) == (0, {"ok"})


def test_the_contrast_is_the_snr():
    config = small("twin.snr_db=10", "ms.antennas=8")
    assert findings(Fake(config), config)["profile"].values["contrast_db"] == pytest.approx(
        10, abs=4
    )


def test_p_values_are_uniform_without_an_effect():
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat(np.arange(6), 4))
    noise = random.standard_t(3, (24, 1, 300)) * np.ones((5, 1)) + 1e3 + 0j
    p_values = np.array([each.p_value for each in contrast(gram(noise), labels, random)])
    assert [np.mean(p_values < p) for p in (0.1, 0.5)] == pytest.approx([0.1, 0.5], abs=0.08)


@pytest.mark.parametrize("noise", ["true", "false"])
def test_a_surface_that_does_nothing_fails_in_spite_of_drift(noise):
    bench = Unplugged(small(f"twin.noise={noise}"))
    found = findings(bench)
    assert (failed(found), bench.off.is_set()) == (["profile"], True)
    assert found["profile"].remedy


@pytest.mark.parametrize("end", ["bs", "ms"])
def test_a_dead_antenna_is_named(end):
    random = np.random.default_rng(0)

    def spoil(slot, snapshot):
        dead = [2] if end == "bs" else range(4 * int(slot.pilot[2] == 1))
        for column in dead:
            snapshot.samples[:, column] = abs(snapshot.samples).mean() / 10 * random.normal(size=20)

    found = findings(Fake(CONFIG, spoil))
    assert failed(found) == [f"{end}_antennas"]
    assert found[f"{end}_antennas"].values["silent"] == [2]


def test_clipping_is_named():
    found = findings(
        Fake(CONFIG, lambda s, x: s.pilot[1] == 1 and Snapshot(x.samples, {"clipped"}))
    )
    assert (failed(found), found["clipping"].values["ms_antennas"]) == (["clipping"], [1])


def test_the_duration_adds_up_the_frames_steps(monkeypatch):
    class Timed(Fake):
        profiles = 0

        def set_profile(self, profile):
            self.profiles += 1
            return super().set_profile(profile)

    bench = Timed(CONFIG)
    monkeypatch.setattr(time, "perf_counter", lambda: 0.5 * bench.profiles + 0.1 * bench.measured)
    found = findings(bench)
    assert found["duration"].values["capture_s"] == pytest.approx(8 * 0.5 + 29 * 0.1)
    assert found["speed"].values["step_s"] == pytest.approx(8 * 0.5 / 29 + 0.1)


def test_the_driver_is_called_from_one_thread_which_a_stop_does_not_cut_short():
    threads = set()

    class Stopping(Fake):
        def measure(self, slot):
            threads.add(threading.current_thread())
            if slot.index == 3:
                signal.raise_signal(signal.SIGINT)
            return super().measure(slot)

        def close(self):
            threads.add(threading.current_thread())
            super().close()

    bench = Stopping(CONFIG)
    with pytest.raises(KeyboardInterrupt) as stop:
        findings(bench)
    assert (stop.value.__notes__, bench.off.is_set()) == (["RF is off."], True)
    assert len(threads) == 1 and threading.current_thread() not in threads


def test_all_failures_are_listed_at_once():
    class Dead(Fake):
        def open(self):
            open_all(dict.fromkeys(("surface", "analyser"), Unreachable()))

        def close(self):
            raise BenchError("stuck")

    class Unreachable:
        open = drop

    config = small("frame.fixed_slots=1", "frame.blocks=0", "signal.subcarriers=2")
    found = findings(Dead(config), config)
    assert failed(found) == ["surface", "analyser", "frame", "shutdown"]
    assert found["profile"].status == "skipped"


@pytest.mark.parametrize("has_twin", [True, False])
@pytest.mark.parametrize(
    ("setting", "status"),
    [("frame.blocks=7", "ok"), ("frame.blocks=0", "failed"), ("signal.subcarriers=1", "failed")],
)
def test_the_frame_must_give_a_position(setting, status, has_twin):
    config = small(setting)
    data = {name: keys for name, keys in config.to_dict().items() if has_twin or name != "twin"}
    assert findings(Fake(config), config.with_data(data))["frame"].status == status


def test_a_failed_check_is_status_1(ristb):
    outcome = ristb("doctor", "paper", "--set", "twin.snr_db=-70", "--set", "ms.antennas=4")
    assert (outcome.status, "FAILED  profile" in outcome.out) == (1, True)
    assert max(map(len, outcome.out.splitlines())) <= 80


def test_the_profile_shows_through_a_background_that_changes():
    config = room("twin.background.direct_db=35", "twin.oscillator.frequency_offset_hz=0.5")
    checks = [each for each in CHECKS if each.name in ("connection", "profile")]
    *_, found = examine(Setup(config, "twin"), make_twin(config, 0), checks)
    assert found.status == "ok" and "taken out" in found.message
