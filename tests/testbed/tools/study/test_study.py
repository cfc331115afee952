import csv
import math
import os
import re
from dataclasses import fields
from pathlib import Path as FilePath

import pytest

import testbed
from estimator import Path
from testbed.tools.study import journal, tables
from testbed.tools.study.trial import Batch, path_errors, run_batch
from tests.testbed.tools.study.small import STUDY


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def pick(outcome, **wanted):
    (row,) = [row for row in outcome.objects if wanted.items() <= row.items()]
    return row


@pytest.fixture
def study(ristb, tmp_path, no_figures):
    def call(*more, out="a", workers=1):
        base = *STUDY, "--sweep", "twin.snr_db=16,26", "--trials", 3, "--json"
        return ristb(*base, "--workers", workers, "--out", tmp_path / out, *more)

    return call


def test_trial_0_is_the_first_capture_of_a_run_and_the_next_has_a_fresh_frame(ristb):
    first, second = run_batch(Batch(testbed.load_config("paper"), ("robust",), range(2)))
    (result,) = testbed.run(captures=1)
    errors = first["methods"]["robust"]["errors"]["final"]
    assert errors["position_m"] == result.score.position_error_m
    assert first["bounds"]["position_m"] == ristb("bounds", "--json").objects[0]["peb_m"]
    assert abs(second["bounds"]["position_m"] / first["bounds"]["position_m"] - 1) > 0.01


def test_every_quantity_is_scored_in_its_bounds_unit(study):
    outcome = study("--trials", 15)
    last = [row for row in outcome.objects if row["stage"] in ("final", "sage")]
    assert len(last) == 2 * (3 + 2 * 6)
    assert all(0.5 < row["rms_ratio"] < 1.6 and row["missing"] == 0 for row in last)
    low, high = (pick(outcome, quantity="position_m", **{"twin.snr_db": s}) for s in (16, 26))
    assert low["bound"] / high["bound"] == pytest.approx(math.sqrt(10))


def test_statistics_by_hand():
    def trial(error, bound, status="ok"):
        errors = {"final": {} if error is None else {"position_m": error}}
        outcome = {"status": status, "missed_scatterers": int(error is None), "errors": errors}
        return {
            "bounds": {"position_m": bound},
            "methods": {"m": outcome | {"extra_scatterers": 0}},
        }

    trials = [trial(1, 1), trial(6, 2), trial(6, 1, "suspect"), trial(None, 4, "no_fix")]
    (row,) = tables._summarise_point({"m": [("position_m", "final")]}, trials).values()
    assert (row.trials, row.missing, row.outliers, row.outlier_rate) == (4, 1, 1, 0.25)
    assert (row.no_fix, row.suspect, row.missed_scatterers, row.median_error) == (1, 1, 1, 6)
    squares = [value**2 for value in (row.rmse, row.bound, row.rms_ratio, row.inlier_rms_ratio)]
    assert squares == pytest.approx([73 / 3, 22 / 4, 46 / 3, 10 / 2])


def test_paths_are_paired_whatever_their_order_and_azimuth_wraps():
    true = [Path(1e-7, azimuth_rad=0.01), Path(3e-7, azimuth_rad=2.0), Path(9e-7)]
    found = [Path(3.1e-7, azimuth_rad=2.0), Path(1e-7, azimuth_rad=2 * math.pi - 0.01)]
    assert path_errors(found, true, {"delay_s": 2e7, "azimuth_deg": 0.1}) == {
        "path0_delay_s": 0,
        "path0_azimuth_deg": pytest.approx(math.degrees(-0.02)),
        "path1_delay_s": pytest.approx(1e-8, abs=1e-15),
        "path1_azimuth_deg": 0,
    }


def test_no_trial_is_dropped(ristb, tmp_path, no_figures):
    sweeps = "--sweep", "twin.snr_db=-60,20", "--sweep", "frame.blocks=3"
    weak = "--set", "twin.scatterers.0.cross_section_m2=1e-6", "--method", "both"
    more = "--trials", 2, "--workers", 1, "--json", "--out", tmp_path
    outcome = ristb(*STUDY, *sweeps, *weak, *more)
    assert "count as no_fix" in outcome.err
    counts = {
        (row["twin.snr_db"], row["method"]): (row["missing"], row["no_fix"], row["rmse"])
        for row in outcome.objects
        if row["quantity"] == "scatterers_m" and row["missed_scatterers"] == 2
    }
    assert counts.pop((20, "robust")) == (2, 0, None)
    assert list(counts.values()) == [(2, 2, None)] * 3
    assert len(rows(tmp_path / "trials.csv")) == 8


def test_numbers_do_not_depend_on_the_workers(study, tmp_path):
    assert study().objects == study(out="b", workers=2).objects != []
    a, b = tmp_path / "a", tmp_path / "b"
    assert (a / "summary.csv").read_bytes() == (b / "summary.csv").read_bytes()
    one, two = ([row | {"elapsed_ms": 0} for row in rows(f / "trials.csv")] for f in (a, b))
    assert one == two
    error, bound, ratio = (float(one[4][f"position_m.{n}"]) for n in ("error", "bound", "ratio"))
    assert (one[4]["twin.snr_db"], one[4]["trial"], ratio) == ("26", "1", error / bound)


@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_journal_resumes_to_the_same_numbers(study, tmp_path, damage):
    whole = study()
    path = tmp_path / "a" / journal.NAME
    lines = path.read_bytes().splitlines(keepends=True)
    rest = lines[5][:50] if damage == "cut" else lines[5].replace(b"1", b"2") + lines[6]
    path.write_bytes(b"".join(lines[:5]) + rest)
    resumed = study()
    assert "4 of 6 trials are already done" in resumed.err
    assert resumed.objects == whole.objects
    assert any(row["rmse"] for row in whole.objects)
    assert path.read_bytes().splitlines(keepends=True)[:5] == lines[:5]


def test_another_study_is_not_mixed_in(study, tmp_path):
    study("--format", "pdf")
    before = {path: path.read_bytes() for path in (tmp_path / "a").iterdir()}
    for change, named in [
        (("--set", "ris.rows=9"), "ris.rows is 10 there and 9 here"),
        (("--seed", 1), "run.seed"),
        (("--trials", 4), "study.trials"),
        (("--method", "both"), "study.method"),
    ]:
        refused = study(*change)
        assert refused.status == 2
        assert named in refused.err
    assert {path: path.read_bytes() for path in (tmp_path / "a").iterdir()} == before
    assert study("--seed", 1, "--force").status == 0
    assert (tmp_path / "a/summary.csv").read_bytes() != before[tmp_path / "a/summary.csv"]
    assert not list((tmp_path / "a").glob("*.pdf"))


@pytest.mark.parametrize("name", ["summary.csv", journal.NAME])
def test_other_files_are_not_overwritten(study, tmp_path, name):
    (tmp_path / name).write_text("precious")
    refused = study(out=".")
    assert (refused.status, (tmp_path / name).read_text()) == (2, "precious")
    assert "--force" in refused.err


@pytest.mark.skipif(os.name != "posix", reason="needs file locks")
def test_two_studies_cannot_share_a_folder(study, tmp_path):
    with journal.open_journal(tmp_path / "a", {}, [], False, pytest.fail):
        refused = study("--force")
    assert (refused.status, "is running" in refused.err) == (2, True)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    tables.write_csv(tmp_path / "t.csv", [{"=a": "=1+1", "b": -1.5, "c": None, "d": [1, 2]}])
    assert rows(tmp_path / "t.csv") == [{"'=a": "'=1+1", "b": "-1.5", "c": "", "d": "[1, 2]"}]


@pytest.mark.parametrize("sweep", ["twin.snr_db=6,-60", "twin.noise=true,false"])
def test_figures_and_the_plain_table(ristb, tmp_path, sweep):
    single = "--set", "ms.antennas=1", "--set", "twin.scatterers=[]", "--format", "svg"
    more = "--sweep", sweep, "--trials", 1, "--workers", 1, "--out", tmp_path
    outcome = ristb(*STUDY, *single, *more)
    assert outcome.status == 0
    idle, progress = outcome.err.split("\n", 1)
    assert idle.startswith("ms.rotation has no effect")
    assert re.fullmatch(r"1 of 2 trials, [\d:]+ left\n2 of 2 trials\n", progress)
    assert len(re.findall(r"(?m)^ robust position .* 0$", outcome.out)) == 2
    pose, channel = ((tmp_path / f"{n}.svg").read_text("utf-8") for n in ("pose", "channel-robust"))
    assert "MS position" in pose and "orientation" not in pose
    assert "Delay (ns)" in channel and "SAGE" in channel


def test_the_manual_lists_every_column():
    manual = (FilePath(__file__).parents[4] / "docs/reference/file-formats.md").read_text(
        encoding="utf-8"
    )
    assert [f.name for f in fields(tables.Statistics) if f"`{f.name}`" not in manual] == []
