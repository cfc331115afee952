import csv
from pathlib import Path

import pytest

from testbed.store.recording import RecordingWriter
from testbed.tools.exchange import export_captures
from tests.testbed.store.recording.samples import HEADER, capture


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_text_stays_text(tmp_path):
    fix = {
        "capture": 0,
        "status": "=1+1",
        "position_m": [-1.5, 2, 3],
        "warnings": ['\t@a,"°"', "b"],
    }
    with RecordingWriter(tmp_path / "a.ristb", HEADER, sync=False) as writer:
        writer.write_capture(capture(0))
        writer.write_fix(0, fix)
    assert export_captures(tmp_path / "a.ristb", tmp_path / "a.CSV") == 1
    (row,) = rows(tmp_path / "a.CSV")
    cells = [row[key] for key in ("status", "x_m", "alpha_deg", "warnings")]
    assert cells == ["'=1+1", "-1.5", "", '\'@a,"°" b']


def test_a_run_goes_round_to_the_same_fixes(ristb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fixes = ristb("run", "--captures", 2, "--record", "a.ristb", "--json").objects
    for line in (
        "export a.ristb --out a.mat",
        "export a.ristb --out a.csv",
        "import a.mat --config paper --out b.ristb --truth a.csv",
        "export b.ristb --out b.csv",
    ):
        assert ristb(*line.split()).status == 0
    for fix, stored, again in zip(fixes, rows("a.csv"), rows("b.csv"), strict=True):
        assert [float(stored[f"{axis}_m"]) for axis in "xyz"] == fix["position_m"]
        assert float(again["position_error_m"]) == pytest.approx(0, abs=1e-6)
