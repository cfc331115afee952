"""A user's estimator class, through the commands that can run one."""

import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import testbed
from estimator import Doubt, EstimatorError, Fix
from testbed.runs.estimation import own_code
from testbed.runs.estimation.own import WrongAnswerError, as_fix
from testbed.runs.loop import Loop
from testbed.store.recording import Recording
from testbed.tools.checks.fixture import opened
from tests.testbed.fakes import Fake, small
from tests.testbed.store.calibration.room import write_calibration

MINE = "--set", "estimator.method=mine.py:Mine"
SMALL = "--set", "bs.antennas=2", "--set", "ms.antennas=4"
HERE = [22.0, 35.0, 1.5]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])


def write(estimate=f"return {HERE}", constructor="pass", top=""):
    """`top` is line 1, `constructor` line 5, and `estimate` begins on line 8."""
    Path("mine.py").write_text(
        f"{top}\nclass Mine:\n    def __init__(self, layout, frame):\n"
        f"        self.calls, self.frame = 0, frame\n        {constructor}\n"
        "    def estimate(self, snapshots):\n        self.calls += 1\n"
        + textwrap.indent(estimate, " " * 8)
    )


def test_failures_cost_one_fix_each_and_spoil_neither_json_nor_recording(ristb):
    write(
        "print('hello'); snapshots[:] = 0\n"
        "if self.calls == 2: raise SystemExit(3)\n"
        "if self.calls == 3: return [1, 2]\n"
        f"return None if self.calls == 4 else {HERE}",
        "frame.profiles.flags.writeable = True; frame.profiles[:] = 0",
        "print('loading')",
    )
    run = ristb("run", *SMALL, *MINE, "--captures", 5, "--record", "a.ristb", "--json")
    assert [each["position_m"] for each in run.objects] == [HERE, None, None, None, HERE]
    assert run.objects[1]["warnings"] == ["mine.py:Mine raised SystemExit: 3 (mine.py, line 9)."]
    assert "(mine.py, line 6) returned numbers of the shape (2,)" in run.objects[2]["warnings"][0]
    ristb("run", *SMALL, "--captures", 5, "--record", "b.ristb")
    for ours, theirs in zip(*(Recording(f"{n}.ristb").captures() for n in "ab"), strict=True):
        assert np.array_equal(ours.snapshots, theirs.snapshots)
        assert ours.frame == theirs.frame


@pytest.mark.parametrize(
    ("method", "parts", "message"),
    [
        ("other.py:Mine", {}, "there is no file other.py"),
        ("mine.py:mine", {}, "has no mine; it has Mine"),
        ("no_such_module:Mine", {}, "No module named"),
        ("mine.py", {}, '"file.py:Class"'),
        ("mine.py:Mine", {"top": "open('absent')"}, "(mine.py, line 1)"),
        ("mine.py:Mine", {"top": "def"}, "(mine.py, line 1)"),
        ("mine.py:Mine", {"constructor": "1 / 0"}, "(mine.py, line 5)"),
    ],
)
def test_a_class_that_cannot_start_is_refused_before_the_bench_opens(
    ristb, monkeypatch, method, parts, message
):
    write(**parts)
    monkeypatch.setattr("testbed.runs.live.connect", lambda *_: pytest.fail("RF went on"))
    run = ristb("run", "--set", f"estimator.method={method}")
    assert run.status == 2
    assert message in run.err


@pytest.mark.parametrize(
    "answer",
    [
        [1, 2, np.nan],
        [1, 2, 1e300],
        [1j, 2, 3],
        [[1, 2], 3],
        "123",
        Fix("fine", (1, 2, 3)),
        Fix("ok"),
        Fix("no_fix", (1, 2, 3)),
        Fix("ok", (1, 2)),
        Fix("ok", (1, 2, "nan")),
        Fix("ok", (1, 2, 3), -np.eye(3)),
        Fix("ok", (1, 2, 3), warnings="careful"),
        Fix("ok", (1, 2, 3), paths=(1,)),
        Fix("ok", (1, 2, 3), orientation_std_deg=((1, 1),)),
    ],
)
def test_what_is_no_fix_is_refused(answer):
    with pytest.raises(WrongAnswerError):
        as_fix(answer)


def test_a_fix_of_numpy_values_or_one_of_ours_is_taken():
    given = Fix("suspect", np.float32([1, 2, 3]), np.eye(3), snr_db=np.int64(3), warnings=["a"])
    identity = (1, 0, 0), (0, 1, 0), (0, 0, 1)
    said = {"warnings": ("a",), "doubts": (Doubt("own_estimator", "a"),)}
    assert as_fix(given) == Fix("suspect", (1, 2, 3), identity, snr_db=3, **said)
    (result,) = testbed.run("paper", captures=1)
    assert result.fix.position_m and as_fix(result.fix) == result.fix


def test_bare_positions_are_tracked_and_aimed_at_and_a_failing_constructor_costs_one_fix(ristb):
    write(constructor="made.append(1); assert len(made) != 4", top="made = []")
    adaptive = "--set", "frame.profiles=adaptive", "--captures", 5, "--json"
    run = ristb("run", *SMALL, *MINE, *adaptive, "--record", "a.ristb")
    states = [each["track"]["state"] for each in run.objects]
    assert states == ["tracking", "tracking", "tracking", "coasting", "tracking"]
    assert "AssertionError (mine.py, line 5)" in run.objects[3]["warnings"][0]
    power = [np.mean(abs(each.snapshots) ** 2) for each in Recording("a.ristb").captures()]
    assert power[2] > 3 * power[0]


def test_a_bench_that_waits_for_a_hanging_class_switches_rf_off(monkeypatch):
    monkeypatch.setattr("testbed.bench.session.PATIENCE_S", 0.01)
    write(f"assert self.bench.off.wait(30); return {HERE}")
    config = small(MINE[1], "frame.profiles=adaptive", "run.captures=2")
    loop, bench = Loop(config), Fake(small())
    loop._locator.code.load().bench = bench
    assert [each.fix.status for each in loop.results(bench)] == ["ok", "ok"]
    assert bench.opens == 2


def test_the_pytest_fixture_locates_with_it():
    write()
    with opened(testbed.load_config("paper", [MINE[1]]), "auto", None) as bench:
        assert list(bench.locate().fix.position_m) == HERE


def refuse(*_):
    raise EstimatorError("a fit takes seconds too")


def test_a_recording_runs_the_class_only_when_it_is_named_again(ristb, monkeypatch):
    for section in "scene", "accuracy", "spectra", "profiles":  # figures take seconds
        monkeypatch.setattr(f"testbed.show.report.figures.{section}", lambda *_: [])
    monkeypatch.setattr("estimator.calibration.fit.calibrate", refuse)
    write(top="open('ran', 'w').close()")
    ristb("run", *SMALL, *MINE, "--captures", 1, "--record", "a.ristb")
    Path("ran").unlink()
    for command in (
        ["replay", "--set", "estimator.scatterers=1"],
        ["check"],
        ["report"],
        ["info"],
        ["calibrate", "--out", "c.toml"],
    ):
        outcome = ristb(command[0], "a.ristb", *command[1:])
        assert (outcome.out + outcome.err).count("mine.py:Mine") == 1, command
    assert "was not run for this page" in Path("a.html").read_text(encoding="utf-8")
    assert ristb("export", "a.ristb", "--out", "a.npz").status == 0
    assert ristb("export", "a.ristb", "--out", "a.csv").status == 0
    assert ristb("compare", "a.ristb").status == 0
    assert not Path("ran").exists()
    assert ristb("replay", "a.ristb", *MINE, "--json").objects[0]["position_m"] == HERE
    assert Path("ran").exists()


def test_a_worker_without_the_files_runs_the_version_that_was_read(monkeypatch):
    for value in 1, 22:
        Path("lab").mkdir()
        Path("lab/own_neighbour.py").write_text(f"VALUE = {value}")
        write("import own_neighbour\nreturn own_neighbour.VALUE")
        shutil.move("mine.py", "lab")
        with monkeypatch.context() as client:
            client.setattr("sys.path", [*sys.path])
            code = own_code.read_code("mine.py:Mine", Path("lab"), "lab.toml")
        shutil.rmtree("lab")
        own_code._loaded.clear()
        assert code.load()(None, None).estimate(None) == value


@pytest.mark.usefixtures("no_figures")
def test_a_study_compares_it_with_ours_and_does_not_mix_two_versions(ristb):
    write("return [22, 35, 2.5]")
    study = "study", *SMALL, "--sweep", "twin.snr_db=20", "--trials", 2, "--workers", 1, "--json"
    methods = "--method", "Robust", "--method", "mine.py:Mine"
    rows = {
        r["method"]: r for r in ristb(*study, *methods).objects if r["quantity"] == "position_m"
    }
    assert rows["mine.py:Mine"]["rmse"] == pytest.approx(1)
    assert rows["mine.py:Mine"]["bound"] == rows["robust"]["bound"] > 0
    write("return [22, 35, 3.75]")
    assert ristb(*study, *methods).status == 2


@pytest.mark.usefixtures("room")
def test_the_example_reaches_centimetres_only_with_the_calibration(ristb):
    Path("my_estimator.py").write_text(ristb("config", "my_estimator.py").out)
    write_calibration()
    run = "run", "room.toml", "--captures", 1, "--json"
    example = "--set", "estimator.method=my_estimator.py:MyEstimator"
    assert ristb(*run, *example).objects[0]["position_error_m"] > 1
    assert ristb(*run, *example, "--calibration", "c.toml").objects[0]["position_error_m"] < 0.05
