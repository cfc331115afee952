"""The client, against the real server and against the emulated node."""

import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from drivers import BenchError, LinkError
from drivers.remote import protocol
from sim.emulators.remote import FAULTS
from testbed.bench.twin import make_twin
from tests.drivers.remote.nodes import PAPER, PROFILE, client, expected, raiser, slot, wait_until

ROOT = Path(__file__).parents[3]


def ready(bench):
    bench.open()
    bench.set_profile(PROFILE)
    return bench


def retried(bench, index):
    bench.close()
    return ready(bench).measure(slot(index)).samples.tobytes()


def test_a_node_gives_the_twins_bytes_and_truth(kind, start, dial):
    node = start(kind)
    bench = dial(node)
    info = bench.open()
    assert info.frequencies_hz.tobytes() == PAPER.frequencies_hz().tobytes()
    assert info.instruments["twin"] == {"identity": "ristb twin"}
    assert bench.set_profile(PROFILE).tobytes() == PROFILE.tobytes()
    assert bench.measure(slot(3, 7)).samples.tobytes() == expected(3, 7)
    assert [bench.truth(k) for k in (7, 2)] == [make_twin(PAPER, 0).truth(k) for k in (7, 2)]
    assert node.rf_on
    bench.close()
    assert not node.rf_on


def test_a_bench_without_truth_gives_none(start, dial):
    node = start()
    del node.bench.truth
    bench = ready(dial(node))
    bench.measure(slot())
    assert bench.truth(0) is None


def test_misuse_is_no_link_error(start, dial):
    bench = dial(start())
    for prepare, call, text in (
        (bench.close, lambda: bench.measure(slot()), "call open"),
        (bench.open, lambda: bench.measure(slot()), "call set_profile"),
        (bench.open, lambda: bench.set_profile(PROFILE.reshape(5, 20)), "shape"),
        (bench.open, lambda: bench.set_profile(PROFILE * float("nan")), "NaN"),
    ):
        prepare()
        with pytest.raises(BenchError, match=text) as caught:
            call()
        assert caught.type is BenchError


@pytest.mark.parametrize(
    ("override", "text"),
    [
        ("ris.rows=5", "ris.rows is 10 there and 5 here"),
        ("bs.antennas=8", "bs.antennas is 40 there"),
        ("ms.antennas=8", "ms.antennas is 16 there"),
        ("signal.subcarriers=8", "signal.subcarriers is 20 there"),
        ("signal.carrier_hz=3.5e9", "4890 to 4909 MHz there"),
    ],
)
def test_another_bench_is_refused_and_released(start, dial, override, text):
    node = start()
    with pytest.raises(BenchError, match=text):
        dial(node, override).open()
    assert not node.rf_on


@pytest.mark.parametrize("fault", sorted(set(FAULTS) - {"duplicate", "clip"}))
def test_a_fault_fails_the_slot_and_the_retry_is_right(start, dial, fault):
    """With "delay", this is where a REQ socket would be stuck."""
    node = start("emulator")
    bench = ready(dial(node, timeout_s=0.5 if fault == "delay" else 10))
    node.inject(fault)
    with pytest.raises(BenchError) as caught:
        bench.measure(slot(1))
    assert caught.type is (BenchError if fault == "bench_error" else LinkError)
    assert retried(bench, 2) == expected(2)


def test_a_late_reply_is_not_taken_for_the_next(start, dial):
    node = start("emulator")
    bench = ready(dial(node))
    for fault in ("duplicate", "duplicate", "clip"):
        node.inject(fault)
    snapshots = [bench.measure(slot(k)) for k in range(4)]
    assert [each.samples.tobytes() for each in snapshots] == [expected(k) for k in range(4)]
    assert [set(each.flags) for each in snapshots] == [set(), set(), {"clipped"}, set()]


def test_a_retry_waits_for_the_measurement_that_timed_out(start, dial):
    node, go_on = start(), threading.Event()
    bench = ready(dial(node, timeout_s=0.5))
    node.bench.before["measure"] = go_on.wait
    with pytest.raises(LinkError, match="timeout_s"):
        bench.measure(slot(1))
    threading.Timer(0.1, go_on.set).start()
    assert retried(bench, 2) == expected(2)


def test_a_restart_is_noticed(kind, start, dial):
    node = start(kind)
    bench = ready(dial(node))
    node.stop()
    assert not node.rf_on
    node.start()
    with pytest.raises(LinkError):
        bench.measure(slot(1))
    assert retried(bench, 1) == expected(1)


@pytest.mark.parametrize("method", ["open", "set_profile", "measure"])
@pytest.mark.parametrize("error", [LinkError("cable"), BenchError("cable"), KeyError("cable")])
def test_errors_keep_their_kind(start, dial, method, error):
    node = start()
    bench = dial(node)
    node.bench.before[method] = raiser(error)
    with pytest.raises(BenchError, match="cable") as caught:
        ready(bench).measure(slot())
    assert caught.type is (LinkError if isinstance(error, LinkError) else BenchError)
    assert node.rf_on == (method != "open")
    assert retried(bench, 1) == expected(1)


def test_a_failed_close_is_reported_and_tried_again(start, dial):
    node = start(lease_s=0.5)
    bench = ready(dial(node))
    node.bench.before["close"] = raiser(LinkError("stuck"))
    with pytest.raises(BenchError, match="stuck"):
        bench.close()
    wait_until(lambda: not node.rf_on)


def test_an_idle_client_keeps_the_bench_from_a_second(kind, start, dial):
    node = start(kind, lease_s=0.5)
    first = ready(dial(node))
    with pytest.raises(BenchError, match="in use by process") as caught:
        dial(node).open()  # which waits for longer than the lease
    assert caught.type is BenchError
    assert first.measure(slot()).samples.tobytes() == expected()


def test_a_dropped_client_lets_go(kind, start):
    node = start(kind, lease_s=0.2)
    ready(client(node.address))
    wait_until(lambda: not node.rf_on)


def child(node, ending):
    code = (
        "import time; from tests.drivers.remote.nodes import client\n"
        f"bench = client({node.address!r}); bench.open(); print(flush=True); {ending}"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes)


def test_a_killed_job_does_not_keep_the_bench_locked(start, dial):
    node = start(lease_s=0.5)
    with child(node, "input()") as process:
        process.stdout.readline()
        assert node.rf_on
        process.kill()
    ready(dial(node))
    assert node.bench.calls == ["open", "close", "open", "set_profile"]
    assert "expired" in node.log[1]


def test_exit_does_not_hang_on_a_dead_server(start):
    node = start("emulator", lease_s=0.2)
    with child(node, "input()") as process:
        process.stdout.readline()
        node.stop()
        time.sleep(0.2)  # renewals queue up, and the bench is never closed
        try:
            process.communicate(b"\n", timeout=30)
        finally:
            process.kill()
    assert process.returncode == 0


def test_an_absent_server_is_a_link_error_and_hears_nothing_later(start, dial):
    node = start()
    node.stop()
    bench = dial(node, timeout_s=0.1)
    with pytest.raises(LinkError, match="ristb serve"):
        bench.open()
    node.start()
    time.sleep(0.25)
    assert node.bench.calls == []


@pytest.mark.parametrize("times", [{"time_s": float("nan")}, {"time_s": "now"}, {"sweep_s": -1}])
def test_unsound_slot_times_are_malformed(times):
    assert protocol.times({}) == (None, 0)
    assert protocol.times({"time_s": -2, "sweep_s": 0.5}) == (-2, 0.5)
    with pytest.raises(protocol.Malformed):
        protocol.times(times)


def test_a_served_twin_that_tells_no_time_holds_still(start, dial, monkeypatch):
    monkeypatch.setattr(protocol, "times", lambda reply: (None, 0.0))
    assert ready(dial(start())).measure(slot(3, 7)).time_s == 0
