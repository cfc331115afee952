"""What users wrote against release 0.1.0. The script and config here must never change."""

import re
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.recording import Recording

SCRIPT = """
import testbed

config = testbed.load_config("paper", ["ris.rows=12"])
for result in testbed.run(config, captures=3, seed=7, record="demo.ristb"):
    fix = result.fix
    print(fix.status, fix.position_m, fix.position_std_m, fix.orientations_deg)

# The same captures again, this time with the number of scatterers given.
for result in testbed.replay("demo.ristb", ["estimator.scatterers=1"]):
    print(result.capture.index, result.score.position_error_m)
"""
# Of each capture's snapshots, as the release made them.
SCRIPT_HASHES = ["388d6019a1a99838", "77cf02255047af72", "2278295fb9996d4d"]
MINE_TOML = """
[bs]
position_m = [1.5, -1, 1.5]
antennas = 1

[ris]
position_m = [0, 0, 1.5]   # facing +x
rows = 16
columns = 16               # half a wavelength apart, unless you give the spacings

[ms]
antennas = 1
rotation = "none"

[estimator]                # for a room
wavefront = "spherical"
background = "static"
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_script_locates_the_mobile_from_the_same_bytes(capsys):
    exec(SCRIPT, {})
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line[0] for line in lines] == ["ok", "ok", "ok", "0", "1", "2"]
    assert max(float(line[1]) for line in lines[3:]) < 0.3
    captures = Recording("demo.ristb").captures()
    assert [sha256(each.snapshots.tobytes()).hexdigest()[:16] for each in captures] == SCRIPT_HASHES


def test_the_config_and_commands_for_ones_own_arrays(ristb):
    Path("mine.toml").write_text(MINE_TOML)
    twin = "twin.position_m=[2, 0.8, 1.1]", "twin.snr_db=30", "twin.wavefront=spherical"
    schedule = "frame.fixed_slots=0", "frame.blocks=32", "frame.slots_per_block=1"
    signal = "signal.carrier_hz=5.5e9", "signal.bandwidth_hz=200e6", "signal.subcarriers=32"
    (made,) = testbed.run(testbed.load_config("mine.toml", [*twin, *schedule, *signal]), captures=1)
    frame = made.capture.frame
    np.savez(
        "mine.npz",
        snapshots=made.capture.snapshots[None],
        pilots=frame.pilots,
        profiles=frame.profiles,
        frequencies_hz=frame.frequencies_hz,
    )
    assert ristb("import", "mine.npz", "--config", "mine.toml", "--out", "mine.ristb").status == 0
    (fix,) = ristb("replay", "mine.ristb", "--json").objects
    assert fix["position_m"] == pytest.approx([2, 0.8, 1.1], abs=0.05)


def test_a_twins_run_resumes_after_its_default_calibration_was_made_anew(ristb):
    Path("lab.toml").write_text(ristb("config", "lab-vna").out)
    shipped = Path(__file__).parents[2] / "configs/calibrations/lab-vna-twin.toml"
    later = re.sub(r"(?m)^delay_ns = .*", "delay_ns = 8.0", shipped.read_text(), count=1)
    command = "run", "lab.toml", "--twin", "--record", "day.ristb", "--resume", "--json"
    assert ristb(*command, "--captures", 1).status == 0
    Path(shipped.name).write_text(later)  # beside the config, it comes before the shipped one
    outcome = ristb(*command, "--captures", 2)
    assert outcome.status == 0
    assert "keeps the calibration that it stores" in outcome.err
    assert outcome.objects[0]["position_error_m"] < 0.05  # the later one is 0.4 m off
    refused = ristb(*command, "--captures", 3, "--calibration", shipped.name)
    assert "another calibration" in refused.err
