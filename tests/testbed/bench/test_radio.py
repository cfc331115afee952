"""`lab-sdr` through the real drivers, against the emulators."""

import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

from drivers import BenchError, LinkError, Slot
from drivers.radio.link import Endpoints
from testbed import InputError, load_config
from testbed.bench.connect import connect
from testbed.bench.radio import make_radio
from testbed.bench.session.sweep import acquire
from testbed.bench.twin import make_twin
from testbed.runs.estimation.locator import Locator
from testbed.runs.frames.schedule import build_frame
from tests.drivers.benches import likeness

PILOT = np.array([1, 1j, -1, 1]) / 2
PROFILES = np.random.default_rng(0).choice([1 + 0j, -1], (2, 16, 16))
NO_TAGS, SHARED = "radio.tags=false", "radio.timing=shared"
# The shipped scene without its flaws, so that any error in a fix is the radio's.
IDEAL = (
    "twin={position_m=[5,1.5,1],orientation_deg=[60,90],snr_db=20,"
    "scatterers=[{position_m=[3.5,6,3],cross_section_m2=20}]}",
    "estimator={}",
)


@contextmanager
def wired(*overrides):
    config = load_config("lab-sdr", overrides)
    with connect(config, "twin-wire") as bench, closing(bench):
        bench.open()
        yield config, bench


def gain(config, bench, slot, capture=0):
    """Measure under a profile that alternates, and return the snapshot over the twin's."""
    twin = make_twin(config, config.run.seed, noise=False)
    twin.open()
    twin.set_profile(bench.set_profile(PROFILES[slot % 2]))
    true = twin.measure(Slot(capture, slot, PILOT)).samples
    snapshot = bench.measure(Slot(capture, slot, PILOT))
    assert not snapshot.flags
    return np.vdot(true, snapshot.samples) / np.vdot(true, true)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        [NO_TAGS, "radio.rx_socket=pull", "radio.delay_s=-1.234e-6", "radio.averages=3"],
        [SHARED, "radio.delay_s=1.234e-6", "radio.mark_tones=1024"],
    ],
)
def test_the_whole_pose_comes_through_with_the_twins_noise(overrides):
    with wired(*IDEAL, *overrides) as (config, bench):
        capture = acquire(bench, build_frame(config, 0), config.frequencies_hz(), 1)
    fix, truth = Locator(config).locate(capture).fix, capture.truth
    assert fix.status == "ok"
    assert fix.position_m == pytest.approx(truth.position_m, abs=0.02)
    assert fix.orientations_deg[0] == pytest.approx(truth.orientation_deg, abs=0.3)
    np.testing.assert_allclose(fix.scatterers_m, truth.scatterers_m, atol=0.1)
    true = make_twin(config, 0, noise=False).snapshots(1, capture.frame)
    scale = np.vdot(true, capture.snapshots) / np.vdot(true, true)
    noise = np.mean(np.abs(capture.snapshots / scale - true) ** 2)
    assert noise == pytest.approx(truth.noise_power, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "mode", "text"),
    [
        ("delay", None, "did not come back"),
        ("drop", None, "did not come back"),
        ("stale", NO_TAGS, "did not come back"),
        ("lost_message", None, "dropped samples"),
        ("lost_message", NO_TAGS, "ends disagree"),
        ("overflow", None, "overflowed"),
        ("overflow", NO_TAGS, "ends disagree"),
        ("late_overflow", None, "ends disagree"),
        ("late_overflow", SHARED, "ends disagree"),
    ],
)
def test_a_fault_is_an_error_and_the_next_slot_is_right(fault, mode, text):
    with wired("twin.snr_db=40", "radio.timeout_s=0.7", *filter(None, [mode])) as (config, bench):
        before = gain(config, bench, 0)
        bench.emulators["radio"].inject(fault)
        with pytest.raises(LinkError, match=text):
            gain(config, bench, 1)
        if fault == "drop":
            bench.close()
            bench.open()
        assert gain(config, bench, 2) == pytest.approx(before, rel=0.02)


def test_an_earlier_burst_of_the_same_slot_is_passed_over_after_a_reconnect():
    with wired("twin.snr_db=40", NO_TAGS) as (config, bench):
        scale = gain(config, bench, 0)
        bench.measure(Slot(0, 1, PILOT))  # under slot 0's profile
        bench.close()
        bench.open()
        bench.set_profile(PROFILES[0])
        bench.measure(Slot(0, 1, -PILOT))
        bench.emulators["radio"].inject("backlog")
        assert gain(config, bench, 1) == pytest.approx(scale, rel=0.02)


def test_opening_outlasts_lost_first_messages_and_transmits_nothing():
    config = load_config("lab-sdr")
    with connect(config, "twin-wire") as bench, closing(bench):
        for _ in range(3):
            bench.emulators["radio"].inject("lost_first")
        bench.open()
        assert bench.emulators["radio"].bursts == 0
        assert abs(gain(config, bench, 0)) > 0


@pytest.mark.parametrize("tags", ["true", "false"])
def test_pass_tags_that_differ_are_named_and_not_retried(tags):
    with wired(f"radio.tags={tags}") as (config, bench):
        gain(config, bench, 0)
        bench.emulators["radio"].inject("tags_mismatch")
        with pytest.raises(BenchError, match="pass_tags") as caught:
            gain(config, bench, 1)
        assert not isinstance(caught.value, LinkError)


def test_clipping_is_flagged():
    with wired() as (_, bench):
        bench.set_profile(PROFILES[0])
        bench.emulators["radio"].inject("clip")
        assert bench.measure(Slot(0, 0, PILOT)).flags == {"clipped"}
        assert not bench.measure(Slot(0, 1, PILOT)).flags
    with wired("twin.adc.bits=8", "twin.adc.headroom_db=-30") as (_, bench):
        bench.set_profile(PROFILES[0])
        assert bench.measure(Slot(0, 0, PILOT)).flags == {"clipped"}


def power_cycle(bench):
    bench.emulators["radio"].start()
    bench.close()
    bench.open()


@pytest.mark.parametrize("mode", [[], [SHARED], [NO_TAGS]])
def test_a_restart_turns_an_arrays_phases_and_flags_all_that_follows(mode):
    with wired("twin.snr_db=40", *mode) as (_, bench):
        bench.set_profile(PROFILES[0])
        before = bench.measure(Slot(0, 0, PILOT))
        power_cycle(bench)
        bench.set_profile(PROFILES[0])
        after = [bench.measure(Slot(*slot, PILOT)) for slot in ((0, 1), (1, 0), (2, 0))]
    assert likeness(before.samples, after[0].samples) < 0.9
    assert not before.flags
    assert [each.flags for each in after] == [{"radio_restarted"}] * 3


@pytest.mark.parametrize("mode", [[], [SHARED]])
def test_a_restart_between_single_antennas_flags_that_capture_only(mode):
    single = "bs.antennas=1", "ms.antennas=1", "ms.rotation=none", IDEAL[0], *mode
    with wired(*single) as (_, bench):
        flags = []
        for slot in (0, 0), (0, 1), (1, 0):
            if slot[1]:
                power_cycle(bench)
            bench.set_profile(PROFILES[0])
            flags.append(bench.measure(Slot(*slot, np.ones(1))).flags)
    assert flags == [set(), {"radio_restarted"}, set()]


def test_a_restart_that_the_sockets_ride_out_is_an_error_so_that_the_capture_begins_again():
    with wired("radio.timeout_s=0.5") as (config, bench):
        gain(config, bench, 0)
        bench.emulators["radio"].start()
        time.sleep(0.3)  # ZeroMQ connects again by itself; if it has not, the burst is lost
        with pytest.raises(LinkError):
            bench.measure(Slot(0, 1, PILOT))


def test_a_burst_that_was_not_taken_never_goes_out_after_closing():
    with wired("radio.timeout_s=0.5") as (_, bench):
        emulator = bench.emulators["radio"]
        emulator.stop()
        with pytest.raises(LinkError):
            bench.measure(Slot(0, 0, PILOT))
        bench.close()
        with pytest.raises(LinkError, match=r"no flowgraph.*--burst 4800"):
            bench.open()
        emulator.start()
        bench.open()
        time.sleep(0.05)
        assert emulator.bursts == 0


def test_exit_does_not_hang_on_bursts_that_nobody_reads():
    script = """
import time, zmq
from drivers.radio.link import Endpoints, FlowgraphSockets
from sim.emulators.radio import RadioEmulator
ports = RadioEmulator(None)
link = FlowgraphSockets(Endpoints(ports.tx_address, ports.rx_address))
stuck = zmq.Context().socket(zmq.PULL)
stuck.rcvhwm = 1
stuck.connect(ports.tx_address)
assert link.send(bytes(1 << 22), time.monotonic() + 10)
while link.send(bytes(1 << 22), time.monotonic() + 0.1):
    pass
link.close()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=30)


@pytest.mark.parametrize(
    ("override", "text"),
    [
        ("radio.power_dbm=1", "max_power_dbm"),
        ("radio.full_scale_dbm=0", "peaks clip"),
        ("radio.sample_rate_hz=80e6", "edges"),
        ("signal.bandwidth_hz=77e6", "set signal.bandwidth_hz = 77108433.73"),
        ("signal.subcarriers=4", "8 or more"),
        ("radio.delay_s=1", "a burst of"),
        ("radio.max_offset_hz=1e8", "at most"),
        ("radio.rx_address=5556", "rx_address"),
        ("radio.tx_address='127.0.0.1:5555'", "tcp://HOST:PORT"),
        ("radio.tx_address='tcp://*:5555'", "allow_remote"),
        ("radio.tx_address='tcp://0.0.0.0:5555'", "allow_remote"),
    ],
)
def test_a_bad_config_is_refused_before_any_socket_exists(override, text):
    with pytest.raises(InputError, match=text):
        make_radio(load_config("lab-sdr", [override]))


def test_other_addresses_need_consent_and_shared_timing_needs_tags():
    assert Endpoints("tcp://*:5555", "tcp://127.0.0.1:5556", allow_remote=True).allow_remote
    with pytest.raises(InputError, match="rx_time"):
        load_config("lab-sdr", [SHARED, NO_TAGS])
