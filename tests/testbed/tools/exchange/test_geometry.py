"""An export's geometry and corrected snapshots, judged by a model that is written out here."""

import numpy as np
import pytest
from scipy.io import loadmat

from testbed.config.loader import shipped_folder


def match(data):
    """How alike the first capture and the direct path from its true pose are, from 0 to 1."""
    alpha, beta = np.radians(data["truth_orientation_deg"][0])
    axis = np.sin(beta) * np.cos(alpha), -np.sin(beta) * np.sin(alpha), np.cos(beta)
    ms = data["truth_position_m"][0] + np.outer(data["ms_antenna_offsets_m"], axis)
    wavenumbers = 2 * np.pi * data["frequencies_hz"][:, None, None] / 299_792_458

    def hop(antennas):
        way = np.linalg.norm(antennas[:, None] - data["element_positions_m"].reshape(-1, 3), axis=2)
        return np.exp(-1j * wavenumbers * way) / way

    profiles = data["profiles"].reshape(len(data["pilots"]), -1)
    factors = data["pilots"], profiles, hop(ms), hop(data["bs_antenna_positions_m"])
    model = np.einsum("tm,te,nme,nae->tna", *factors, optimize=True)
    changing = np.eye(len(model)) - data["pilots"] @ np.linalg.pinv(data["pilots"])
    model, seen = (np.tensordot(changing, each, 1) for each in (model, data["snapshots"][0]))
    return abs(np.vdot(model, seen)) / np.linalg.norm(model) / np.linalg.norm(seen)


@pytest.fixture
def recording(ristb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ristb("run", "lab-vna", "--twin", "--captures", 1, "--record", "a.ristb")
    return "a.ristb"


def test_corrected_snapshots_follow_the_exported_geometry_and_import_quietly(ristb, recording):
    calibration = shipped_folder("configs") / "calibrations/lab-vna-twin.toml"
    ristb("export", recording, "--out", "raw.npz")
    ristb("export", recording, "--out", "given.npz", "--calibration", calibration)
    ristb("export", recording, "--out", "stored.mat", "--calibration", recording)
    with np.load("raw.npz") as raw, np.load("given.npz") as given:
        assert match(raw) < 0.3
        assert match(given) > 0.85
        assert np.array_equal(raw["element_positions_m"], given["element_positions_m"])
        assert np.array_equal(loadmat("stored.mat")["snapshots"], given["snapshots"])
    for name in "given.npz", "stored.mat":
        back = ristb("import", name, "--config", "lab-vna", "--out", f"{name}.ristb")
        assert (back.status, back.err) == (0, "")

    other = calibration.with_name("lab-sdr-twin.toml")
    refused = ristb("export", recording, "--out", "other.npz", "--calibration", other)
    assert refused.status == 2
    assert "for another bench" in refused.err
