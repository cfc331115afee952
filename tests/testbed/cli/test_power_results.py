"""Captures of power alone, through the commands that score and show results."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import testbed
from estimator import Fix
from testbed import plots
from testbed.results.record import CaptureRecord
from testbed.results.summary import RunSummary
from testbed.show.console.dashboard import HEIGHT, WIDTH, dashboard
from testbed.show.console.lines import result_lines, summary_lines

SMALL = "ris.rows=8", "ris.columns=8", "frame.blocks=48", "run.captures=4"
SET = [word for each in SMALL for word in ("--set", each)]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("power") / "a.ristb"
    config = testbed.load_config("lab-power", SMALL)
    return path, list(testbed.run(config, target="twin", record=path))


@pytest.mark.usefixtures("no_figures")
def test_a_study_holds_each_angle_to_its_bound(ristb, tmp_path):
    options = "--trials", 20, "--sweep", "twin.snr_db=20", "--workers", 1, "--out", tmp_path
    assert "0 with a rival" in ristb("study", "lab-power", *SET, *options).out
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines()))
    assert [row["quantity"] for row in rows] == ["direction_azimuth_deg", "direction_elevation_deg"]
    assert all(0.6 < float(row["rms_ratio"]) < 1.6 for row in rows)


def test_a_check_counts_a_direction_as_a_result_and_limits_its_error(recorded):
    path, results = recorded
    limits = (
        "min_fix_rate=1,max_direction_rmse_deg=0.001,max_direction_median_deg=2,"
        "max_direction_miss_rate=0,max_direction_bound_ratio=2,max_position_rmse_m=9"
    )
    verdicts = {each.key: each for each in testbed.check(path, [f"check={{{limits}}}"]).verdicts}
    missed = {key for key, each in verdicts.items() if not each.passed}
    assert missed == {"max_direction_rmse_deg", "max_position_rmse_m"}
    rmse = np.sqrt(np.mean([each.score.angle_error_deg**2 for each in results]))
    assert verdicts["max_direction_rmse_deg"].measured == pytest.approx(rmse)


def test_bounds_fall_with_the_noise_and_a_map_is_refused(ristb, tmp_path):
    low, high = (
        ristb("bounds", "lab-power", *SET, "--set", f"twin.snr_db={snr}", "--json").objects[0]
        for snr in (20, 40)
    )
    assert np.divide(low["direction_std_deg"], high["direction_std_deg"]) == pytest.approx(10, 0.05)
    assert "power alone" in ristb("bounds", "lab-power", "--map", tmp_path / "a.png").err


def test_compare_and_report_give_the_directions_errors(ristb, recorded, tmp_path):
    path, results = recorded
    (row,) = ristb("compare", path, "--json", "--out", tmp_path / "a.svg").objects
    sizes = sorted(abs(each.score.direction_error_deg[0]) for each in results)
    assert (row["median_azimuth_error_deg"], row["lost_share"]) == (sizes[1], 0)
    assert "CDF of the azimuth error" in (tmp_path / "a.svg").read_text()
    ristb("report", path, "--out", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "CDF of the direction error" in page
    assert "Spectra" not in page


def test_plots_show_the_errors_and_the_fit(recorded):
    path, results = recorded
    marks = plots.direction_error(results).axes[0].lines[0]
    assert list(marks.get_ydata()) == [each.score.direction_error_deg[0] for each in results]
    fitted, measured = plots.power_fit(results[0], config=path).axes[0].lines[0].get_data()
    assert np.median(abs(fitted - measured)) < 0.7 < np.std(measured) / 3


@pytest.mark.parametrize(
    ("fix", "words"),
    [
        (Fix("direction", direction_deg=(20, None), rival_direction_deg=(51.5, None)), "51.5"),
        (Fix("ok", (3, 1, 1), direction_deg=(18.43, -9)), "18.43"),
        (Fix("no_fix"), "no_fix"),
    ],
)
def test_the_console_fits_any_result_with_missing_readings(recorded, fix, words):
    result = recorded[1][0]
    readings = result.capture.snapshots.copy()
    readings[:5], readings[5] = np.nan, -np.inf
    result = replace(result, fix=fix, capture=replace(result.capture, snapshots=readings))
    summary = RunSummary([CaptureRecord.of(result)])
    console = Console(file=io.StringIO(), width=WIDTH)
    console.print(dashboard(result, summary, "run", 4))
    screen, lines = console.file.getvalue(), result_lines(result) + summary_lines(summary)
    assert len(screen.splitlines()) == HEIGHT
    assert words in screen
    assert "Power by slot" in screen
    assert words in "\n".join(lines)
