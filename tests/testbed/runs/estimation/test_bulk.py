import itertools
from contextlib import closing

import testbed
from testbed.runs.estimation.bulk import locate_all
from testbed.runs.estimation.locator import Locator
from testbed.runs.executors import Executor
from testbed.store.recording import Header, RecordingWriter


def test_several_recordings_on_workers_give_the_serial_results(ristb, tmp_path):
    paths = [tmp_path / f"{name}.ristb" for name in "abc"]
    runs = ristb("run", "--captures", 12, "--record", paths[0], "--json").objects
    with RecordingWriter(paths[1], Header(testbed.load_config("paper").to_dict())) as empty:
        empty.end("completed")
    runs += ristb(
        "run", "--captures", 2, "--record", paths[2], "--json", "--set=ris.rows=8"
    ).objects
    names = [str(paths[0])] * 12 + [str(paths[2])] * 2
    wanted = [run | {"elapsed_ms": 0, "recording": n} for run, n in zip(runs, names, strict=True)]
    for workers in (1, 2):
        outcome = ristb("replay", *paths, "--json", "--workers", workers)
        assert [line | {"elapsed_ms": 0} for line in outcome.objects] == wanted
    plain = ristb("replay", *paths).out
    assert plain.index("12 captures") < plain.index("\n0 captures") < plain.index("\n2 captures")

    refused = ristb("replay", paths[0], tmp_path / "missing.ristb", "--json")
    assert (refused.status, refused.out) == (2, "")


def test_a_long_recording_is_not_read_far_ahead():
    (result,) = testbed.run(captures=1)
    read = itertools.count()
    endless = (result.capture for _ in read)
    with closing(
        locate_all([(Locator(testbed.load_config("paper")), endless)], Executor(2))
    ) as streams:
        assert next(next(streams)).fix.position_m == result.fix.position_m
    assert next(read) * result.capture.snapshots.nbytes < 16 << 20
