"""A moving MS's times, from the bench to its fix and its files."""

import csv
import math

import pytest

import testbed
from testbed.results.record import CaptureRecord
from testbed.results.summary import RunSummary
from testbed.store.recording import Recording
from testbed.tools.exchange import export_captures


def test_a_run_gives_the_velocity_and_its_recording_keeps_it(tmp_path):
    run, table = tmp_path / "run.ristb", tmp_path / "fixes.csv"
    (result,) = testbed.run("robot", captures=1, target="twin", record=run)
    found = result.to_dict()
    error_m_s = math.dist(found["velocity_m_s"], result.capture.truth.velocity_m_s)
    assert found["velocity_error_m_s"] == error_m_s < min(0.06, 4 * found["velocity_std_m_s"])
    assert RunSummary([CaptureRecord.of(result)]).velocity_error_m_s.largest == error_m_s

    (kept,) = Recording(run).captures()
    assert kept.slot_times_s.tolist() == result.capture.slot_times_s.tolist()
    assert (kept.sweep_s, kept.truth) == (result.capture.sweep_s, result.capture.truth)

    export_captures(run, table)
    (row,) = csv.DictReader(table.read_text("utf-8-sig").splitlines())
    assert [float(row[f"v{axis}_m_s"]) for axis in "xyz"] == pytest.approx(found["velocity_m_s"])
    assert float(row["true_vy_m_s"]) == pytest.approx(result.capture.truth.velocity_m_s[1])
