import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from drivers import Truth
from testbed.results.comparison import ComparedRun
from testbed.results.record import Bound, CaptureRecord
from testbed.show.plots.comparison import draw
from testbed.store.recording import Recording, RecordingWriter
from testbed.store.recording.records import WITHDRAWN


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "twin.ristb"
    results = list(testbed.run("paper", captures=4, record=path))
    assert {each.fix.status for each in results} == {"ok"}
    return Recording(path).header, results


@pytest.fixture
def record(run, tmp_path, monkeypatch):
    """Write the run again, with another truth, other fixes or another method in its header."""
    monkeypatch.chdir(tmp_path)
    header, results = run

    def write(name, truth=lambda known: known, fix=lambda fix: fix, method="robust", withdrawn=()):
        config = header.config | {"estimator": header.config["estimator"] | {"method": method}}
        with RecordingWriter(name, replace(header, config=config), sync=False) as writer:
            for each in results:
                capture = replace(each.capture, truth=truth(each.capture.truth))
                writer.write_capture(capture)
                if stored := fix(replace(each, capture=capture).to_dict()):
                    writer.write_fix(capture.index, stored)
            for index in withdrawn:
                writer.write_event(WITHDRAWN, "", index)
        return name

    return write


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def table(ristb, name):
    assert ristb("export", name, "--out", f"{name}.csv").status == 0
    return rows(f"{name}.csv")


def surveyed(truth):
    return Truth(truth.position_m)


def test_a_bench_s_bound_agrees_with_the_twin_s(ristb, record, run):
    twin = table(ristb, record("twin"))
    for row, result in zip(twin, run[1], strict=True):
        assert float(row["time_s"]) == result.capture.started_s
        assert [float(row[f"true_{a}_m"]) for a in "xyz"] == [22, 35, 1.5]
        assert (row["true_alpha_deg"], row["bound_basis"]) == ("132.0", "twin")
    for basis, truth in ("truth", surveyed), ("fix", lambda _: None):
        for row, true in zip(table(ristb, record(basis, truth)), twin, strict=True):
            assert row["bound_basis"] == basis
            assert float(row["peb_m"]) == pytest.approx(float(true["peb_m"]), rel=0.05)


def test_a_withdrawn_truth_scores_nothing(ristb, record):
    for name, fix in ("stored", lambda fix: fix), ("replayed", lambda _: None):
        kept, gone, *_ = table(ristb, record(name, fix=fix, withdrawn=[1]))
        for key in "true_x_m", "true_beta_deg", "position_error_m", "orientation_error_deg":
            assert kept[key]
            assert not gone[key]
        assert ristb("compare", name, "--json").objects[0]["captures_with_truth"] == 3


def test_an_own_estimator_s_stored_fixes_are_compared_with_ours(ristb, record, run):
    def own(fix):
        if fix["capture"] == 0:
            return {"capture": 0, "status": "no_fix"}
        kept = {"status": "ok", "position_m": [0, 0, 0], "position_std_m": 0.5}
        return kept | {"position_error_m": float(fix["capture"])}

    files = record("ours", surveyed), record("mine", surveyed, own, "paper")
    ours, mine = ristb("compare", *files, "--json").objects
    errors_m = [each.score.position_error_m for each in run[1]]
    assert ours["rmse_m"] == pytest.approx(math.hypot(*errors_m) / 2)
    assert ours["error_over_bound"] == pytest.approx(ours["rmse_m"] / ours["median_peb_m"], 0.05)
    assert mine["median_peb_m"] == ours["median_peb_m"]
    assert (mine["lost_share"], mine["median_error_m"], mine["p90_error_m"]) == (0.25, 2, None)
    assert mine["error_over_stated"] == pytest.approx(2 * math.sqrt(14 / 3))
    assert mine["overconfident_share"] == pytest.approx(2 / 3)


def test_missing_fixes_of_an_own_estimator_are_not_replaced_by_ours(ristb, record):
    name = record("mine", fix=lambda fix: fix["capture"] < 3 and fix, method="absent.py:Mine")
    done = ristb("compare", name, "--json")
    assert (done.objects[0]["captures"], done.objects[0]["stored"]) == (3, True)
    assert "left out 1 of 4" in done.err


def test_methods_are_estimated_again_and_labels_stay_text(ristb, record):
    name = record("a", fix=lambda fix: fix | {"position_error_m": 7.0})
    labels = "=1+1 [red]\x1b[2J", "_$\\oops$ \u6e2c" + "long " * 30
    done = ristb(
        *f"compare {name} --method stored --method robust --out t.csv --out p.svg".split(),
        *(f"--label={label}" for label in labels),
    )
    assert done.status == 0
    assert "=1+1 [red]\\x1b[2J" in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    stored, again = rows("t.csv")
    assert stored["label"].startswith("'=1+1")
    assert float(stored["rmse_m"]) == 7
    assert float(again["rmse_m"]) < 0.1
    assert "_$\\oops$ \\u6e2c" in Path("p.svg").read_text()


def test_lost_fixes_keep_the_cdf_below_one():
    lossy, blind = ComparedRun("lossy", "a"), ComparedRun("blind", "a")
    for error_m in 0.2, None, 0.0, 0.1:
        lossy.add(CaptureRecord({"position_error_m": error_m}, Truth((0, 0, 0)), Bound(0.1)))
        blind.add(CaptureRecord({}, Truth((0, 0, 0)), Bound(0.1)))
    curve, bound, flat = draw([lossy, blind]).axes[0].lines
    assert np.interp([0.05, 0.15, 9], *curve.get_data()).tolist() == [0.25, 0.5, 0.75]
    assert np.interp([0.05, 0.15], *bound.get_data()).tolist() == [0, 1]
    assert not flat.get_ydata().any()


def test_without_a_truth_there_are_statuses_and_no_plot(ristb, record):
    done = ristb("compare", name := record("blind", lambda _: None))
    assert (done.status, "100%" in done.out, "RMSE" in done.out) == (0, True, False)
    assert "no true positions" in done.err
    refused = ristb("compare", name, "--out", "p.png", "--out", "t.csv")
    assert (refused.status, "no errors to plot" in refused.err) == (2, True)
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--label a --label b", "one --label for each line"),
        ("--out t.xlsx", "must end in .csv"),
        ("--method stored --calibration none", "Stored fixes cannot"),
        ("--method robust --method robbust", "robbust"),
        ("--calibration absent.toml", "absent.toml"),
    ],
)
def test_bad_options_are_named(ristb, record, options, message):
    done = ristb("compare", record("a"), *options.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err
