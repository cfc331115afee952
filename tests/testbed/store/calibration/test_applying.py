import csv
from pathlib import Path

import pytest

import testbed
from estimator.model.response import Calibration
from testbed.store.recording import Recording
from tests.testbed.store.calibration.room import HARDWARE, ROOM, write_calibration

pytestmark = pytest.mark.usefixtures("room")

RUN = "run", "room.toml", "--json"
WITH = "--calibration", "c.toml"
OWN = "--set", "twin.calibration=c.toml"


def fixes(outcome):
    assert outcome.status == 0, outcome.err
    return [each | {"elapsed_ms": 0} for each in outcome.objects]


def error_m(outcome):
    """The cable's 4 ns make 1.2 m."""
    return fixes(outcome)[0]["position_error_m"]


def test_a_replay_uses_the_runs_calibration_unless_told_otherwise(ristb):
    write_calibration()
    run = ristb(*RUN, *WITH, "--record", "a.ristb")
    assert error_m(run) < 0.05
    replay = "replay", "a.ristb", "--json"
    assert fixes(ristb(*replay, *WITH)) == fixes(run)
    write_calibration(fitted=Calibration(delay_s=2e-9))
    assert fixes(ristb(*replay)) == fixes(ristb(*replay, "--workers", 2)) == fixes(run)
    assert error_m(ristb(*replay, *WITH)) == pytest.approx(0.6, abs=0.05)
    assert error_m(ristb(*replay, "--no-calibration")) == pytest.approx(1.2, abs=0.05)
    changed = ristb(*replay, "--set", "estimator.wavefront=spherical")
    assert changed.status == 2 and "--no-calibration" in changed.err


def test_each_of_several_recordings_keeps_its_own(ristb):
    write_calibration()
    ristb(*RUN, "--record", "a.ristb")
    ristb(*RUN, *WITH, "--record", "b.ristb")
    found = fixes(ristb("replay", "a.ristb", "b.ristb", "--json"))
    assert [each["position_error_m"] < 0.05 for each in found] == [False, False, True, True]


def test_one_that_is_not_recommended_is_used_with_one_notice(ristb):
    write_calibration()
    text = Path("c.toml").read_text()
    verdict = 'recommended = false\ncauses = ["A loose cable."]'
    Path("c.toml").write_text(text.replace("recommended = true", verdict))
    replay = "replay", "a.ristb", "a.ristb", "--json"
    for command in (*RUN, *WITH, "--record", "a.ristb"), (*RUN, *OWN), replay, (*replay, *WITH):
        outcome = ristb(*command)
        assert error_m(outcome) < 0.05
        (notice,) = outcome.err.splitlines()
        assert "is not recommended" in notice and "A loose cable." in notice
    assert ristb(*replay, "--no-calibration").err == ""


def test_version_1_in_a_recording_replays_and_resumes(ristb):
    sample = "--calibration", Path(__file__).with_name("version_1.toml")
    resume = *RUN, *sample, "--record", "a.ristb", "--resume", "--captures"
    run = fixes(ristb(*resume, 1)) + fixes(ristb(*resume, 2))
    assert Recording("a.ristb").header.calibration["format_version"] == 1
    assert len(run) == 2 and fixes(ristb("replay", "a.ristb", "--json")) == run
    assert all(each["position_m"] for each in run)


def test_python_takes_it_too():
    write_calibration()
    first, _ = testbed.run("room.toml", calibration="c.toml", record="a.ristb")
    without, _ = testbed.replay("a.ristb", calibration=False)
    assert first.score.position_error_m < 0.05 < without.score.position_error_m


@pytest.mark.parametrize(
    "change",
    [
        "frame.blocks=30",
        "run.seed=5",
        "twin.position_m=[3, 0, 1]",
        "signal.subcarriers=32",
        "signal.bandwidth_hz=150e6",
        "ris.normal=[2, 0, 0]",
    ],
)
def test_it_holds_for_another_run_of_the_same_bench(ristb, change):
    write_calibration()
    assert error_m(ristb(*RUN, *WITH, "--set", change)) < 0.05


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("bs.position_m=[1.6, -1.2, 1.51]", "bs.position_m was [1.6, -1.2, 1.5]"),
        ("ris.wiring=mirrored_columns", 'ris.wiring was "correct"'),
        ("bs.antennas=3", "bs.antennas was 2 and is now 3"),
        ("ris.row_spacing_m=0.02", "ris.row_spacing_m"),
        ("signal.carrier_hz=5.55e9", "it covers 5.4 to 5.5875 GHz"),
        ("estimator.wavefront=spherical", "estimator.wavefront"),
        ("ris.element_states={magnitudes_db=[0, -1], phases_deg=[0, 170]}", "ris.element_states"),
        ("twin.cable_delay_s=0", "twin.cable_delay_s"),
        (HARDWARE[1], "made on the twin, and this is hardware"),
    ],
)
def test_another_bench_is_refused_with_the_difference(ristb, change, named):
    write_calibration()
    outcome = ristb(*RUN, *WITH, "--set", change, "--record", "a.ristb")
    assert (outcome.status, outcome.out) == (2, "")
    assert named in outcome.err
    assert not Path("a.ristb").exists()


def test_instruments_are_compared_once_they_have_named_themselves(ristb):
    write_calibration(kind="hardware", instruments={"fake": {"identity": "fake"}})
    assert ristb(*RUN, *WITH, *HARDWARE).status == 0
    other = *WITH, *HARDWARE, "--set", "bench.options.name=other"
    assert 'the fake was "fake" and is now "other"' in ristb(*RUN, *other).err
    doctor = ristb("doctor", "room.toml", "--json", *other)
    assert (doctor.objects[-1]["check"], doctor.objects[-1]["status"]) == ("calibration", "failed")


def test_it_holds_for_an_import_under_the_same_config(ristb):
    write_calibration()
    ristb(*RUN, "--record", "a.ristb")
    ristb("export", "a.ristb", "--out", "a.npz")
    ristb("import", "a.npz", "--config", "room.toml", "--out", "b.ristb")
    assert error_m(ristb("replay", "b.ristb", "--json", *WITH)) < 0.05


def test_a_resumed_run_needs_the_same_one(ristb):
    write_calibration()
    write_calibration("other.toml", fitted=Calibration())
    resume = *RUN, "--record", "a.ristb", "--resume", "--captures"
    ristb(*resume, 1, *WITH)
    assert "another calibration" in ristb(*resume, 2, "--calibration", "other.toml").err
    assert "none is given" in ristb(*resume, 2).err
    assert [each["capture"] for each in fixes(ristb(*resume, 2, *WITH))] == [1]


def test_the_twins_own_is_for_the_twin_alone(ristb):
    write_calibration()
    run = ristb(*RUN, *OWN, *HARDWARE, "--twin", "--record", "a.ristb")
    assert error_m(run) < 0.05
    assert error_m(ristb(*RUN, *OWN, "--no-calibration")) > 1
    doctor = ristb("doctor", "room.toml", *OWN, "--json").objects[-1]
    assert doctor["check"] == "calibration" and doctor["values"]["position_error_m"] < 0.05
    Path("c.toml").write_text("never read")
    on_hardware = ristb(*RUN, *OWN, *HARDWARE)
    assert (on_hardware.status, on_hardware.err.count("\n")) == (0, 1)
    assert "twin.calibration has no effect on hardware" in on_hardware.err
    assert fixes(ristb("replay", "a.ristb", "--json")) == fixes(run)


def test_an_edited_config_runs_without_its_twins_and_says_so_once(ristb):
    write_calibration()
    outcome = ristb(*RUN, *OWN, "--set", "ris.rows=7")
    assert error_m(outcome) > 1
    assert outcome.err.count("ristb calibrate") == 1 and "ris.rows was 6" in outcome.err


@pytest.mark.usefixtures("no_figures")
def test_a_study_applies_it_beside_the_config_wherever_it_fits(ristb):
    Path("lab").mkdir()
    write_calibration("lab/c.toml")
    Path("lab/room.toml").write_text(ROOM + 'calibration = "c.toml"')
    study = "study", "lab/room.toml", "--sweep", "ris.rows=6,7,8", "--trials", 1, "--workers", 1
    outcome = ristb(*study, "--out", "s")
    assert outcome.err.count("ristb calibrate") == 1
    with Path("s/trials.csv").open(encoding="utf-8-sig") as file:
        errors_m = [float(row["position_m.error"]) for row in csv.DictReader(file)]
    assert [error < 0.05 for error in errors_m] == [True, False, False]
    write_calibration("lab/c.toml", fitted=Calibration())
    assert ristb(*study, "--out", "s").status == 2
