"""What every bench must do: the twin, and each driver over the wire."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from drivers import BenchError, LinkError, Slot
from testbed.bench.connect import connect
from testbed.config import with_run_settings
from testbed.runs.frames.schedule import build_frame
from testbed.store.recording import Recording
from tests.drivers import benches

BENCHES = benches.every_driver()


@pytest.fixture(scope="module", params=BENCHES)
def connected(request):
    config, target = BENCHES[request.param]
    with connect(config, target) as bench:
        yield config, bench


@pytest.fixture
def config(connected):
    return connected[0]


@pytest.fixture
def bench(connected):
    with closing(connected[1]) as bench:
        yield bench


@pytest.fixture
def frame(config):
    return build_frame(config, config.run.seed)


def take(bench, frame, index):
    samples = []
    for slot, (profile, pilot) in enumerate(zip(frame.profiles, frame.pilots, strict=True)):
        assert np.array_equal(bench.set_profile(profile), profile)
        snapshot = bench.measure(Slot(index, slot, pilot))
        assert not snapshot.flags
        samples.append(snapshot.samples.copy())
    return np.stack(samples)


def test_each_snapshot_is_that_of_its_own_slot(config, bench, frame):
    info = bench.open()
    assert np.allclose(info.frequencies_hz, frame.frequencies_hz, rtol=1e-12)
    assert info.instruments
    assert all(settings["identity"] for settings in info.instruments.values())
    snapshots = take(bench, frame, 3)
    assert snapshots.shape == (frame.slots, len(frame.frequencies_hz), config.bs.antennas)
    assert benches.is_capture(config, snapshots, 3)
    assert not benches.is_capture(config, np.roll(snapshots, 1, axis=0), 3)


def test_it_closes_in_any_state_and_opens_again(config, bench, frame):
    bench.close()
    bench.open()
    bench.set_profile(frame.profiles[0])
    bench.close()
    bench.close()
    with pytest.raises(BenchError):
        bench.measure(Slot(0, 0, frame.pilots[0]))
    bench.open()
    assert benches.is_capture(config, take(bench, frame, 0), 0)


def test_wrong_shapes_are_refused(bench, frame):
    bench.open()
    with pytest.raises(BenchError):
        bench.set_profile(frame.profiles[0][:-1])
    bench.close()
    bench.open()
    bench.set_profile(frame.profiles[0])
    with pytest.raises(BenchError):
        bench.measure(Slot(0, 0, np.append(frame.pilots[0], 0)))


@pytest.mark.parametrize("name", ["remote", "rs-znb", "openris", "radio", "power"])
def test_a_run_with_random_faults_loses_and_mislabels_nothing(name, tmp_path):
    config = with_run_settings(benches.impatient(BENCHES[name][0], 0.5), captures=4)
    counts = Counter()
    results = list(benches.run_with_faults(config, tmp_path / "soak.ristb", 0.5, 1, counts))
    recorded = list(Recording(tmp_path / "soak.ristb").captures())
    assert counts["reconnect"] > 0
    assert [each.capture.index for each in results] == [each.index for each in recorded]
    assert [each.index for each in recorded] == list(range(4))
    assert all(benches.is_capture(config, c.snapshots, c.index, c.flags) for c in recorded)


@pytest.mark.parametrize("name", ["rs-znb", "radio"])
def test_a_surface_that_lost_its_pattern_spoils_the_slot(name):
    config = benches.impatient(BENCHES[name][0], 0.5)
    frame = build_frame(config, config.run.seed)
    with connect(config, "twin-wire") as wired, closing(wired) as bench:
        bench.open()
        bench.set_profile(frame.profiles[0])
        bench.emulators["surface"].inject("reset")
        with pytest.raises(LinkError):
            bench.measure(Slot(0, 0, frame.pilots[0]))
