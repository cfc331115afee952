"""A moving MS's times, on each way from the bench to a fix."""

import csv
import math

import pytest

import testbed
from testbed.results.record import CaptureRecord
from testbed.results.summary import RunSummary
from testbed.tools.exchange import export_captures, import_captures


def test_a_run_its_replay_its_export_and_their_import_give_one_velocity(tmp_path):
    names = "run.ristb", "out.npz", "back.ristb", "fixes.csv"
    run, arrays, back, table = (tmp_path / name for name in names)
    (result,) = testbed.run("robot", captures=1, target="twin", record=run)
    found = result.to_dict()
    error_m_s = math.dist(found["velocity_m_s"], result.capture.truth.velocity_m_s)
    assert found["velocity_error_m_s"] == error_m_s < min(0.06, 4 * found["velocity_std_m_s"])
    assert RunSummary([CaptureRecord.of(result)]).velocity_error_m_s.largest == error_m_s

    export_captures(run, arrays)
    import_captures(arrays, testbed.load_config("robot"), back)
    (again,) = testbed.replay(back)
    assert again.to_dict()["velocity_m_s"] == pytest.approx(found["velocity_m_s"], abs=1e-6)

    export_captures(run, table)
    (row,) = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert [float(row[f"v{axis}_m_s"]) for axis in "xyz"] == pytest.approx(found["velocity_m_s"])
    assert float(row["true_vy_m_s"]) == pytest.approx(result.capture.truth.velocity_m_s[1])
