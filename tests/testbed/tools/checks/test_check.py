"""`ristb check`, on the twin and on recordings."""

import hashlib
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import testbed
from drivers import BenchError, Truth
from estimator import Doubt, Fix
from testbed.bench.twin import twin_bounds
from testbed.store.calibration.missing import UNCALIBRATED
from testbed.store.recording import Header, RecordingWriter, envelope
from testbed.store.recording.records import WITHDRAWN
from testbed.tools.checks.check import check
from tests.testbed.fakes import Fake

ROOT = Path(__file__).parents[4]
CONFIG = testbed.load_config(ROOT / "examples/ci.toml")
RMSE = "max_position_rmse_m"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/ci.toml", tmp_path)


@pytest.fixture(scope="module")
def results():
    return list(testbed.run(CONFIG, captures=4))


@pytest.fixture
def captures(results):
    return [result.capture for result in results]


def recorded(captures, withdrawn=()):
    with RecordingWriter(Path("a.ristb"), Header(CONFIG.to_dict())) as writer:
        for capture in captures:
            writer.write_capture(capture)
        for index in withdrawn:
            writer.write_event(WITHDRAWN, "", index)
    return Path("a.ristb")


def only(source, limits, **keywords):
    """The verdicts by key, with `limits` in place of the config's."""
    outcome = check(source, [f"check={{{limits}}}"], **keywords)
    return {verdict.key: verdict for verdict in outcome.verdicts}


def rms(values):
    return pytest.approx(math.sqrt(np.mean(np.square(list(values)))))


def test_the_manual_shows_what_is_printed(ristb):
    manual = (ROOT / "docs/how-to/guard-in-ci.md").read_text(encoding="utf-8")
    (shown,) = re.findall(r"```text\n(.*?)```", manual, re.DOTALL)
    outcome = ristb("check", "ci.toml", "--twin")
    assert outcome.status == 0
    assert shown in outcome.out


@pytest.mark.parametrize("source", ["paper", "ci.toml"])
@pytest.mark.parametrize("wiring", ["correct", "mirrored_columns", "mirrored_rows", "serpentine"])
def test_only_the_correctly_wired_surface_passes(ristb, source, wiring):
    outcome = ristb("check", source, "--captures=3", f"--set=twin.elements.wiring={wiring}")
    assert outcome.status == (wiring != "correct")
    assert max(map(len, outcome.out.splitlines())) <= 80


@pytest.mark.parametrize("name", ["lab-vna", "lab-sdr"])
def test_a_lab_config_passes_on_its_twin_and_keeps_rf_off_without_it(ristb, name):
    assert ristb("check", name, "--twin", "--captures", 1, "--seed", 5).status == 0
    refused = ristb("check", name, "--junit", "j.xml")
    assert (refused.status, Path("j.xml").exists()) == (2, False)
    assert "know no truth" in refused.err


def test_the_measured_values(results):
    errors_m = np.array([each.score.position_error_m for each in results])
    truths = [each.capture.truth for each in results]
    frame = results[0].capture.frame
    bounds_m = [twin_bounds(CONFIG, frame, truth, truth.noise_power).peb_m for truth in truths]
    overrides = [f"check.outlier_m={np.sort(errors_m)[-2:].mean()}", "check.max_suspect_rate=0"]
    outcome = check("ci.toml", overrides, captures=4)
    assert {each.key: each.measured for each in outcome.verdicts} == {
        "min_fix_rate": 1,
        "max_suspect_rate": 0,
        RMSE: rms(errors_m),
        "max_orientation_rmse_deg": rms(each.score.orientation_error_deg for each in results),
        "max_bound_ratio": rms(errors_m / bounds_m),
        "max_outlier_rate": 0.25,
    }
    assert not outcome


def test_each_error_meets_its_own_bound():
    fading = CONFIG.with_data(CONFIG.to_dict(), ["twin.gains=rayleigh", "twin.snr_db=25"])
    ratios = []
    for each in testbed.run(fading, captures=4):
        frame, truth = each.capture.frame, each.capture.truth
        bound_m = twin_bounds(fading, frame, truth, truth.noise_power).peb_m
        ratios.append(each.score.position_error_m / bound_m)
    assert only(fading, "max_bound_ratio=3", captures=4)["max_bound_ratio"].measured == rms(ratios)


def test_the_hash_is_that_of_the_exported_snapshots(ristb):
    (run,) = ristb("check", "ci.toml", "--captures=2", "--record=a.ristb", "--json").objects
    ristb("export", "a.ristb", "--out", "a.npz")
    with np.load("a.npz") as arrays:
        digest = hashlib.sha256(arrays["snapshots"].astype("<c16").tobytes()).hexdigest()
    assert run["snapshots_sha256"] == digest
    pinned = f"--set=check.snapshots_sha256={digest.upper()}"
    Path("a.ristb").rename("no-suffix")
    (replayed,) = ristb("check", "no-suffix", pinned, "--json").objects
    assert replayed["passed"]
    assert replayed["verdicts"][:-1] == run["verdicts"]
    assert ristb("check", "ci.toml", "--captures=2", pinned, "--twin-wire").status == 0
    assert "snapshots_sha256" in ristb("check", "ci.toml", "--captures=2", "--seed=1", pinned).err


def test_the_hash_of_an_adaptive_run_comes_with_a_warning():
    keys = ["frame.profiles=adaptive", "check={min_fix_rate=1}"]
    first = check("ci.toml", keys, captures=2, record="a.ristb")
    pinned = f"check.snapshots_sha256={first.snapshots_sha256}"
    again, replayed = check("ci.toml", [*keys, pinned], captures=2), check("a.ristb", [pinned])
    assert (again.passed, replayed.passed, replayed.warnings) == (True, True, ())
    assert "another machine" in again.warnings[0]


def test_the_track_is_checked_where_there_is_one():
    key, tracked = "max_track_rmse_m", CONFIG.with_data(CONFIG.to_dict() | {"track": {}})
    errors_m = [each.track_score.position_error_m for each in testbed.run(tracked, captures=4)]
    verdict = only(tracked, f"{key}=0.1", captures=4)[key]
    assert (verdict.passed, verdict.measured) == (True, rms(errors_m))
    verdict = only(CONFIG, f"{key}=0.1", captures=1)[key]
    assert (verdict.passed, "no track" in verdict.note) == (False, True)


def test_a_capture_without_a_fix_does_not_flatter_the_errors(captures):
    captures[1] = replace(captures[1], snapshots=0 * captures[1].snapshots)
    path = recorded(captures)
    for allowance, passes in (
        ("", False),
        (",min_fix_rate=0.8", False),
        (",min_fix_rate=0.75", True),
    ):
        verdicts = only(path, f"{RMSE}=1,max_bound_ratio=9,max_outlier_rate=0.5{allowance}")
        assert {each.passed for each in verdicts.values()} == {passes}
    assert "1 of 4 captures gave no position" in only(path, f"{RMSE}=1")[RMSE].note


def test_a_fix_where_the_truth_has_no_bound_is_an_outlier(captures):
    captures[0] = replace(captures[0], truth=replace(captures[0].truth, gains=(0j,)))
    verdicts = only(recorded(captures), "max_bound_ratio=9,max_outlier_rate=0.1")
    assert verdicts["max_outlier_rate"].measured == 0.25
    assert "1 of 4 captures gave no position with a bound" in verdicts["max_bound_ratio"].note


def test_a_suspect_fix_counts_as_a_fix(captures):
    path = recorded([replace(captures[0], flags=("clipped",)), *captures[1:]])
    verdicts = only(path, "min_fix_rate=1,max_suspect_rate=0.2").values()
    assert [(each.measured, each.passed) for each in verdicts] == [(1, True), (0.25, False)]


@pytest.mark.parametrize(
    ("change", "passing"),
    [
        (lambda _: None, []),
        (lambda each: replace(each, snapshots=0 * each.snapshots), []),
        (lambda each: replace(each, truth=None), ["min_fix_rate"]),
        (lambda each: replace(each, truth=Truth(each.truth.position_m)), ["min_fix_rate", RMSE]),
    ],
    ids=["no captures", "no fixes", "no truth", "no gains or orientation"],
)
def test_what_cannot_be_measured_is_a_miss(captures, change, passing):
    outcome = check(recorded(filter(None, map(change, captures))))
    assert [each.key for each in outcome.verdicts if each.passed] == passing
    assert all(each.note for each in outcome.verdicts if each.measured is None)
    assert max(map(len, str(outcome).splitlines())) <= 80


def test_a_survey_is_checked_without_its_withdrawn_positions(captures):
    captures = [replace(each, truth=Truth(each.truth.position_m)) for each in captures]
    captures[2] = replace(captures[2], truth=Truth((9, 9, 9)))
    verdicts = only(recorded(captures, [2]), f"{RMSE}=0.1,max_outlier_rate=0,outlier_m=0.2")
    assert [each.passed for each in verdicts.values()] == [True, True]
    assert "3 of 4" in verdicts[RMSE].note


def test_a_damaged_or_cut_recording_shows(ristb, captures):
    path = recorded(captures)
    whole = bytearray(path.read_bytes())
    assert check(path).warnings == (UNCALIBRATED,)  # without a target, it counts as an import
    with path.open("rb") as file:
        starts = [place.offset for place, _ in envelope.scan(file, only=envelope.CAPTURE)]
    path.write_bytes(whole[: starts[3] + 100])
    cut = ristb("check", path, "--junit", "j.xml")
    assert cut.status == 0
    assert all("cut off" in text for text in (cut.out, cut.err, Path("j.xml").read_text()))
    whole[starts[1] + 500] ^= 1
    path.write_bytes(whole)
    (damaged,) = ristb("check", path, "--json").objects
    assert (damaged["passed"], damaged["verdicts"][0]["measured"]) == (False, 0.75)
    assert "damaged in 1 place" in damaged["warnings"][0]


def test_junit_has_a_case_for_each_limit_whatever_the_name(ristb):
    name = Path("ci.toml").rename('<a&"\x1b[31m\uffff\n]]>.toml')
    outcome = ristb("check", name, "--captures=1", f"--set=check.{RMSE}=1e-9", "--junit=j.xml")
    assert (outcome.status, "\x1b" in outcome.out) == (1, False)
    (suite,) = ElementTree.parse("j.xml").getroot()
    assert suite.get("name") == r'ristb check <a&"\x1b[31m\uffff\n]]>.toml'
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["5", "1", "0"]
    assert [case.get("name") for case in suite.iter("testcase")] == list(CONFIG.check.limits())
    assert [case.get("name") for case in suite.findall("testcase[failure]")] == [RMSE]


class Breaking(Fake):
    def __init__(self):
        super().__init__(CONFIG)

    def measure(self, slot):
        print("a driver's chatter")
        if slot.capture:
            raise BenchError("the amplifier tripped")
        return super().measure(slot)


def test_a_run_that_breaks_off_fails_though_its_limits_were_met(ristb):
    keys = f"--set=bench.driver={__name__}:Breaking", "--set=check={min_fix_rate=1}"
    outcome = ristb("check", "ci.toml", *keys, "--junit=j.xml", "--json")
    (found,) = outcome.objects
    assert (outcome.status, found["target"], found["verdicts"][0]["passed"]) == (
        1,
        "hardware",
        True,
    )
    assert "tripped" in outcome.err
    assert "tripped" in ElementTree.parse("j.xml").find(".//testcase[@name='run']/error").text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("ci.toml --set check={}", "sets no limits"),
        ("ci.toml --set check.min_fix_rate=0", "above 0"),
        ("ci.toml --set check.max_outlier_rate=5", "below 1"),
        ("ci.toml --set check={outlier_m=1}", "add check.max_outlier_rate"),
        ("ci.toml --set check.snapshots_sha256=abc", "64 hexadecimal"),
        ("ci.toml --junit old.xml", "--force"),
        ("ci.toml --junit ci.toml --force", "also an input"),
        ("ci.toml --record ci.toml --force", "also an input"),
        ("ci.toml --junit x --record ./x", "both name"),
        ("ci.toml --junit nowhere/j.xml", "Cannot create"),
        ("a.ristb --seed 0", "is a recording"),
        ("a.ristb --junit j.xml", "Cannot read"),
    ],
)
def test_bad_usage_changes_no_file(ristb, arguments, cause):
    Path("old.xml").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = ristb("check", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_other_limits_do_not_stop_a_resume(ristb):
    ristb("run", "ci.toml", "--captures=1", "--record=a.ristb")
    more = "--captures=2", "--record=a.ristb", "--resume", "--json"
    outcome = ristb("run", "ci.toml", *more, f"--set=check.{RMSE}=9")
    assert [each["capture"] for each in outcome.objects] == [1]


def test_the_doubts_of_a_run_are_listed_by_code(monkeypatch):
    messages = iter(["Off by 2 m.", "Far off."])

    def doubted(*_):
        return Fix("no_fix", doubts=(Doubt("misfit", next(messages)),))

    monkeypatch.setattr("estimator.Estimator.estimate", doubted)
    outcome = check("paper", ["check={min_fix_rate=1}"], captures=2)
    (doubt,) = outcome.to_dict()["doubts"]
    assert (doubt["code"], doubt["captures"], doubt["message"]) == ("misfit", 2, "Off by 2 m.")
    assert "misfit" in str(outcome)
