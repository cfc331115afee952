import json
import socket
import sys
import tracemalloc

import pytest

import testbed
from drivers import BenchError, Truth
from testbed.bench.session import Order
from testbed.bench.session.spool import Spool
from testbed.runs.frames.schedule import build_frame
from testbed.runs.loop import Loop
from testbed.store.recording import Header, Recording, RecordingWriter
from tests.testbed.fakes import SMALL, Fake, drop, small, twin_bytes

SETS = [part for override in SMALL for part in ("--set", override)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ristb"


@pytest.mark.parametrize("recorded", [True, False])
def test_a_stalled_reader_neither_stalls_nor_loses_captures(path, recorded):
    config = small("run.captures=12")
    bench, interval_s = Fake(config), sys.getswitchinterval()
    results = Loop(config, record=path if recorded else None).results(bench)
    first = next(results)
    assert bench.off.wait(30)
    assert not recorded or Recording(path).summary().captures == 12
    got = [(r.capture.index, r.capture.snapshots.tobytes()) for r in (first, *results)]
    assert got == [(k, twin_bytes(config, k)) for k in range(12)]
    assert sys.getswitchinterval() == pytest.approx(interval_s, rel=1e-3)
    assert list(path.parent.iterdir()) == [path] * recorded


def test_a_backlog_takes_no_memory_and_keeps_its_order():
    (result,) = testbed.run(small(), captures=1)
    like, spool = result.capture, Spool()
    frames = like.frame, build_frame(small(), 1)
    tracemalloc.start()
    for start in 0, 200:
        for k in range(start, start + 200):
            spool.put(testbed.Capture(k, frames[k // 7 % 2], like.snapshots.copy()))
        for k in range(start, start + 200):
            capture = spool.take()
            assert (capture.index, capture.frame) == (k, frames[k // 7 % 2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * like.snapshots.nbytes


def test_the_twin_keeps_in_step(path):
    for count, _ in enumerate(testbed.run(small(), captures=3, record=path), start=1):
        assert Recording(path).count() == count
    assert Recording(path).header.target == "twin"


def test_a_plan_sees_each_fix_before_the_next_capture():
    config, asked = small(), []
    bench = Fake(config)

    def plan(index, previous):
        asked.append((previous and previous.capture.index, bench.measured))
        order = Order(index, build_frame(config, 0, index), Truth((index, 0, 0)))
        return order if index < 2 else None

    results = list(Loop(config, plan=plan).results(bench))
    assert asked == [(None, 0), (0, 29), (1, 58)]
    assert [r.capture.truth.position_m[0] for r in results] == [0, 1]
    assert results[1].capture.frame == build_frame(config, 0, 1)


def test_resuming_after_a_cut_anywhere_gives_the_unbroken_run(path):
    config = small("run.captures=3")
    list(testbed.run(config, record=path))
    whole = path.read_bytes()
    marks = [i for i in range(len(whole)) if whole.startswith(b"\x89RISTB", i)]
    for size in [5, len(whole), *marks, *(mark + 30 for mark in marks)]:
        path.write_bytes(whole[:size])
        list(testbed.run(config, record=path, resume=True, on_notice=lambda _: None))
        summary = Recording(path).summary()
        assert (summary.fixes, summary.damaged, summary.end.outcome) == (3, 0, "completed")
        got = [each.snapshots.tobytes() for each in Recording(path).captures()]
        assert got == [twin_bytes(config, k) for k in range(3)]
        assert path.read_bytes().startswith(whole[: max(m for m in marks if m <= size)])


def test_resume_starts_extends_and_leaves_alone(ristb, path):
    def resume(captures):
        outcome = ristb(
            "run", *SETS, "--record", path, "--resume", "--captures", captures, "--json"
        )
        assert outcome.status == 0
        return [line["capture"] for line in outcome.objects]

    assert (resume(2), resume(3)) == ([0, 1], [2])
    before = path.read_bytes()
    assert (resume(3), resume(1), path.read_bytes()) == ([], [], before)


def test_resume_works_over_the_wire(path):
    for captures in 1, 2:
        list(testbed.run(small(), captures=captures, record=path, resume=True, target="twin-wire"))
    got = [each.snapshots.tobytes() for each in Recording(path).captures()]
    assert got == [twin_bytes(small(), k) for k in range(2)]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--seed", 1], "run.seed was 0 and is now 1"),
        (["--set", "ris.phase_bits=1"], "ris.phase_bits"),
        (["--twin-wire"], "target"),
        (["--force"], "--force"),
    ],
)
def test_resume_refuses_another_run(ristb, path, change, named):
    list(testbed.run(small(), captures=1, record=path))
    path.write_bytes(before := path.read_bytes()[:-5])
    outcome = ristb("run", *SETS, "--record", path, "--resume", *change)
    assert (outcome.status, named in outcome.err, path.read_bytes()) == (2, True, before)


def test_resume_refuses_a_bench_that_was_set_otherwise_and_switches_it_off(path):
    list(Loop(small("run.captures=1"), record=path).results(Fake(small())))
    config, bench = small("run.captures=2"), Fake(small())
    bench.settings["power_dbm"] = -20.0
    with pytest.raises(testbed.InputError, match=r"power_dbm was -10\.0 and is now -20\.0"):
        list(Loop(config, record=path, resume=True).results(bench))
    assert (bench.measured, bench.off.is_set(), Recording(path).count()) == (0, True, 1)
    (result,) = Loop(config, record=path, resume=True).results(Fake(config))
    assert result.capture.index == 1


def test_resume_estimates_what_is_recorded_though_the_bench_is_gone(path):
    config, gone = small("run.captures=3"), Fake(small())
    with RecordingWriter(path, Header(config.to_dict(), target="hardware")) as writer:
        writer.write_capture(next(testbed.run(config)).capture)
    gone.open = drop
    results = Loop(config, record=path, resume=True, on_notice=lambda _: None).results(gone)
    assert next(results).fix.position_m is not None
    with pytest.raises(BenchError, match="dropped"):
        next(results)
    assert gone.off.is_set()


def test_resume_leaves_other_files_alone(ristb, path):
    path.write_text("precious")
    assert (ristb("run", "--record", path, "--resume").status, path.read_text()) == (2, "precious")


@pytest.mark.parametrize("option", [{"force": True}, {"resume": True}, {}])
def test_a_file_has_one_writer_and_is_taken_before_the_bench(path, option):
    first, bench = testbed.run(small(), captures=2, record=path), Fake(small())
    next(first)
    with pytest.raises(testbed.InputError, match="Another run" if option else "exists"):
        next(Loop(small(), record=path, **option).results(bench))
    list(first)
    assert (bench.opens, Recording(path).count()) == (0, 2)


@pytest.mark.parametrize("hardware", ["class", "remote"])
def test_only_a_run_acts_on_the_hardware_that_a_file_names(ristb, path, hardware, no_figures):
    folder = path.parent
    (folder / "trap.py").write_text("open(__file__ + '.loaded', 'w').close()\n")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        setting = {
            "class": f"bench.driver={json.dumps(f'{folder}/trap.py:Trap')}",
            "remote": f"remote.address='tcp://127.0.0.1:{listener.getsockname()[1]}'",
        }[hardware]
        (result,) = testbed.run(small(), captures=1)
        with RecordingWriter(path, Header(small(setting).to_dict(), target="twin")) as writer:
            writer.write_capture(result.capture)
        named = [*SETS, "--set", setting]
        for command in (
            ["replay", path],
            ["info", path],
            ["export", path, "--out", folder / "a.npz"],
            ["import", folder / "a.npz", "--config", "paper", *named, "--out", folder / "b"],
            ["bounds", *named],
            ["run", *named, "--twin", "--captures", 1],
            ["study", *named, "--sweep", "ris.rows=10", "--trials", 1, "--method", "robust",
             "--workers", 1, "--out", folder / "study"],
        ):  # fmt: skip
            assert ristb(*command).status == 0
        assert ristb("run", *SETS, "--record", path, "--resume").status == 2
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert not (folder / "trap.py.loaded").exists()
    if hardware == "class":
        assert ristb("run", *named).status == 2
        assert (folder / "trap.py.loaded").exists()


def test_each_fix_is_published(ristb, monkeypatch):
    sent = []
    monkeypatch.setattr("testbed.runs.publish.Publisher.publish", lambda _, fix: sent.append(fix))
    outcome = ristb("run", *SETS, "--captures", 2, "--json", "--publish", "tcp://127.0.0.1:*")
    assert sent == outcome.objects != []


def test_a_printed_config_is_the_shipped_one(ristb, path):
    names = ristb("config").out.split()
    assert "paper" in names
    assert "from gnuradio" in ristb("config", "usrp_flowgraph.py").out
    for name in (name for name in names if "." not in name):
        path.write_text(ristb("config", name).out, encoding="utf-8")
        assert testbed.load_config(path) == testbed.load_config(name)
