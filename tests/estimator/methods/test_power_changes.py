"""Power alone, beside a strong background that changes during the capture."""

import numpy as np
import pytest

from estimator import PowerEstimator
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import room

SLOTS = np.arange(96)
BACKGROUNDS = {
    "steady": np.ones(len(SLOTS)),
    "walker": 1 + 0.3 * np.exp(2j * np.pi * (0.05 + 0.0004 * SLOTS) * SLOTS),
    "shadow": np.where(abs(SLOTS - 40) < 6, 0.4, 1),
}


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_the_direction_holds_and_the_change_is_told(name):
    single = "signal={carrier_hz=5.5e9, subcarriers=1}", "ris.phase_bits=2", "twin.background={}"
    config = room(*single, "ris.rows=8", "ris.columns=8", f"frame.blocks={len(SLOTS)}")
    frame = build_frame(config, 0)
    signal = make_twin(config, 0).snapshots(0, frame).ravel()
    field = signal + 15 * signal.std() * BACKGROUNDS[name]
    estimator = PowerEstimator(config.layout(), frame, config.options())
    fix = estimator.estimate(20 * np.log10(abs(field)), 0.007 * SLOTS)
    assert fix.direction_deg == pytest.approx((21.8, -10.5), abs=1.5)
    assert any("bypasses" in each for each in fix.warnings) == (name != "steady")


def test_a_scan_of_beams_is_not_taken_for_a_change():
    single = "signal={carrier_hz=5.5e9, subcarriers=1}", "twin.background={}"
    config = room(*single, "frame.profiles=beams", f"frame.blocks={len(SLOTS)}")
    frame = build_frame(config, 0)
    signal = make_twin(config, 0).snapshots(0, frame).ravel()
    # A real surface's specular reflection follows the scan smoothly, as no model says.
    field = signal + 2 * abs(signal).max() * np.sin(np.pi * SLOTS / len(SLOTS))
    fix = PowerEstimator(config.layout(), frame, config.options()).estimate(
        20 * np.log10(abs(field))
    )
    assert fix.direction_deg is not None
    assert not any("bypasses" in each for each in fix.warnings)
