"""Files in each other's places, runs that are stopped, and rehearsals that leave a driver out."""

import io
import signal
from pathlib import Path

import pytest

import testbed
from testbed.bench.setup import replaced_drivers
from testbed.cli.signals import Stopped
from testbed.config import load_config, shipped_configs
from testbed.runs.ending import released
from testbed.runs.loop import Loop
from testbed.store.recording import Header, Recording, RecordingWriter
from tests.testbed.fakes import SMALL, Fake, small

SET_SMALL = [part for key in SMALL for part in ("--set", key)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("run x.ristb", "`ristb replay x.ristb`"),
        ("x.ristb", "`ristb replay x.ristb`"),
        ("doctor cal.toml", "`--calibration cal.toml`"),
        ("bounds a.s2p", "`ristb import a.s2p"),
        ("run p.csv", "--survey p.csv"),
        ("replay lab.toml", "`ristb run lab.toml --record"),
        ("replay paper", "`ristb run paper --record"),
        ("info a.s2p", "`ristb import a.s2p"),
        ("run --calibration x.ristb", "`ristb calibrate x.ristb"),
        ("run --calibration lab.toml", "a config, not a calibration"),
        ("run --survey x.ristb", "a recording, not a table of points"),
        ("import x.ristb --config paper --out y.ristb", "a recording, not measured data"),
        ("run lab", "did you mean lab.toml?"),
        ("run twin.snr_db=3", "--set twin.snr_db=3"),
        ("run --snr 3", "--set twin.snr_db="),
        ("run lab.toml --record lab.toml --force", "also an input"),
        ("study --sweep ris.row_spacing_m=0.03,13", "mm, write 0.013"),
    ],
)
def test_a_thing_in_the_wrong_place_is_named(ristb, command, said):
    with RecordingWriter("x.ristb", Header(config={})):
        pass
    Path("lab.toml").write_text(shipped_configs()["paper"].read_text("utf-8"), "utf-16")
    Path("cal.toml").write_text("format_version = 1\n[correction]\n")
    Path("a.s2p").write_text("# GHz S RI R 50\n")
    Path("p.csv").write_text("x_m,y_m,z_m\n1,2,3\n")
    outcome = ristb(*command.split())
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert said in outcome.err


def test_a_config_under_another_kinds_suffix_still_loads():
    Path("lab.csv").write_text(shipped_configs()["paper"].read_text("utf-8"), "utf-8")
    assert load_config("lab.csv") == load_config("paper")


def test_a_recording_with_an_impossible_value_is_replayed_with_a_warning():
    (result,) = testbed.run(small(), captures=1)
    stored = small().to_dict()
    stored["twin"]["cable_delay_s"] = 0.5
    with RecordingWriter("old.ristb", Header(config=stored)) as writer:
        writer.write_capture(result.capture)
    told = []
    (again,) = testbed.replay("old.ristb", on_notice=told.append)
    assert again.fix.position_m == result.fix.position_m is not None
    assert ["if you mean ns" in each for each in told] == [True]


def test_a_stop_counts_the_captures_in_the_file_and_not_those_shown():
    config = small("run.captures=4")
    bench = Fake(config)
    results = Loop(config, record="a.ristb", force=True).results(bench)
    with pytest.raises(KeyboardInterrupt) as stop, released(results):
        next(results)
        assert bench.off.wait(30)
        raise KeyboardInterrupt
    assert stop.value.__notes__ == [
        "RF is off.",
        "a.ristb keeps 4 captures, 3 not yet estimated.\n"
        "To go on, give `ristb run` the same options and --resume, without --force.",
    ]
    assert Recording("a.ristb").summary().end.outcome == "interrupted"


class Operator(io.StringIO):
    """Presses Ctrl-C when there is nothing left to type."""

    def readline(self, size=-1):
        if line := super().readline(size):
            return line
        raise Stopped(signal.SIGINT)


def survey(ristb, monkeypatch, typed, *more):
    monkeypatch.setattr("sys.stdin", Operator(typed))
    return ristb("run", *SET_SMALL, "--survey", "--record", "s.ristb", *more)


@pytest.mark.parametrize(("typed", "status"), [("", 130), ("f\n", 0)])
def test_a_survey_without_a_point_leaves_no_file(ristb, monkeypatch, typed, status):
    assert survey(ristb, monkeypatch, typed).status == status
    assert list(Path().iterdir()) == []


def test_a_file_without_captures_needs_no_force_and_a_resumed_count_is_whole(ristb, monkeypatch):
    with RecordingWriter("s.ristb", Header(config={}, target="hardware")):
        pass
    assert "keeps 1 capture." in survey(ristb, monkeypatch, "22 35 1.5\n").err
    assert "--force" in survey(ristb, monkeypatch, "").err
    outcome = survey(ristb, monkeypatch, "20 30 1.5\n", "--resume")
    assert "Stopped. RF is off; the twin sends none. s.ristb keeps 2 captures." in outcome.err
    assert Recording("s.ristb").count() == 2


def test_a_rehearsal_names_the_drivers_that_it_replaces(ristb):
    config = load_config("room", ["surface={driver='mine.py:Mine'}"])
    (notice,) = replaced_drivers(config, "twin-wire")
    assert notice.endswith("one: surface (mine.py:Mine). Rehearsed: analyser (rs-znb).")
    assert replaced_drivers(config, "auto") == replaced_drivers(small(), "twin-wire") == []
    own = "--set", "bench.driver=mine.py:Mine"
    outcome = ristb("run", *SET_SMALL, *own, "--twin-wire", "--captures", 1)
    assert (outcome.status, outcome.err.count("bench (mine.py:Mine)")) == (0, 1)
