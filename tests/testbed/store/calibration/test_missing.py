"""The standing warning of a bench without a calibration."""

from dataclasses import replace
from pathlib import Path

import pytest

import testbed
from drivers import BenchInfo
from testbed.store.calibration.missing import UNCALIBRATED
from testbed.store.recording import Recording, RecordingWriter
from testbed.tools.checks.fixture import opened
from tests.drivers.remote.nodes import Served
from tests.testbed.show.report.test_page import Page
from tests.testbed.store.calibration.room import HARDWARE, write_calibration

pytestmark = pytest.mark.usefixtures("room")

RUN = "run", "room.toml", "--json"
RECORD = "--record", "a.ristb"
LIMIT = "--set", "check.min_fix_rate=1"


def warnings(outcome):
    assert outcome.status == 0, outcome.err
    return [each["warnings"] for each in outcome.objects]


def rewrite(**changes):
    """Keep the recording's captures, and none of its fixes."""
    recording = Recording("a.ristb")
    captures = list(recording.captures())
    with RecordingWriter("a.ristb", recording.header, force=True) as writer:
        for capture in captures:
            writer.write_capture(replace(capture, **changes))


def test_hardware_has_it_in_a_run_a_resumption_and_a_replay(ristb):
    run = ristb(*RUN, *HARDWARE, *RECORD)
    assert warnings(run) == [[UNCALIBRATED]] * 2
    assert {each["status"] for each in run.objects} == {"ok"}
    rewrite()
    resumed = ristb(*RUN, *HARDWARE, *RECORD, "--resume", "--captures", 3)
    replays = (ristb("replay", "a.ristb", "--json", "--workers", n) for n in (1, 2))
    for outcome in resumed, *replays:
        assert warnings(outcome) == [[UNCALIBRATED]] * 3


def test_it_follows_the_fixs_own(ristb):
    ristb(*RUN, *HARDWARE, *RECORD)
    rewrite(flags=("clipped",))
    own, standing = next(testbed.replay("a.ristb")).fix.warnings
    assert "clipped" in own and "ristb calibrate" in standing


def test_a_calibration_ends_it_until_that_is_left_out(ristb):
    write_calibration(kind="hardware")
    assert warnings(ristb(*RUN, *HARDWARE, *RECORD, "--calibration", "c.toml")) == [[], []]
    assert warnings(ristb("replay", "a.ristb", "--json")) == [[], []]
    without = ristb("replay", "a.ristb", "--json", "--no-calibration")
    assert warnings(without) == [[UNCALIBRATED]] * 2


@pytest.mark.parametrize("target", ["--twin", "--twin-wire"])
def test_an_import_has_it_and_the_twin_does_not(ristb, target):
    assert warnings(ristb(*RUN, target, *RECORD, "--captures", 1)) == [[]]
    ristb("export", "a.ristb", "--out", "a.npz")
    ristb("import", "a.npz", "--config", "room.toml", "--out", "b.ristb")
    assert warnings(ristb("replay", "a.ristb", "b.ristb", "--json")) == [[], [UNCALIBRATED]]


@pytest.mark.parametrize("is_real", [False, True])
def test_a_remote_bench_has_it_unless_it_is_a_twin(ristb, is_real):
    node = Served()
    if is_real:
        info = BenchInfo(node.bench.twin.open().frequencies_hz, {"analyser": {"identity": "real"}})
        node.bench.open = lambda: info
    node.start()
    run = "run", "--json", "--captures", 1, *RECORD, "--set", f"remote.address={node.address}"
    try:
        first = ristb(*run)
    finally:
        node.stop()
    rewrite()
    # Nothing is left to acquire, so only the recording can say what the bench was.
    for outcome in first, ristb(*run, "--resume"), ristb("replay", "a.ristb", "--json"):
        assert warnings(outcome) == [[UNCALIBRATED] * is_real]


def test_a_check_gives_it_once_and_passes(ristb):
    check = "check", "room.toml", "--json", *LIMIT
    assert warnings(ristb(*check, *HARDWARE, *RECORD)) == [[UNCALIBRATED]]
    assert warnings(ristb("check", "a.ristb", "--json")) == [[UNCALIBRATED]]
    assert warnings(ristb(*check)) == [[]]


@pytest.mark.parametrize(("target", "expected"), [("auto", (UNCALIBRATED,)), ("twin", ())])
def test_the_bench_fixture_has_it_like_a_run(target, expected):
    with opened(testbed.load_config("room.toml", HARDWARE[1:]), target, None) as bench:
        assert bench.locate().fix.warnings == expected


def test_plain_lines_and_the_report_say_it_once(ristb, monkeypatch):
    assert ristb("run", "room.toml", *HARDWARE, *RECORD).out.count("no calibration") == 1
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    assert ristb("report", "a.ristb").status == 0
    text = Page(Path("a.html")).text
    assert text.count(UNCALIBRATED) == 1
    assert text.index(UNCALIBRATED) < text.index("Captures") and "equal the stored ones" in text
