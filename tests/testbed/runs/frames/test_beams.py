import numpy as np
import pytest

from estimator import Frame
from estimator.model.response import Calibration
from sim.impairments import Mounting
from testbed.bench.twin import ideal_twin, make_twin
from testbed.config import load_config
from testbed.runs.frames.beams import steering_profile

CONFIG = ideal_twin(load_config("room", ["signal.subcarriers=2"]), "spherical")


def gain(profile, config=CONFIG):
    """The twin's power at the carrier, as a share of what all elements give in phase."""
    twin = make_twin(config, 0, noise=False)
    frame = Frame(np.ones((1, 1)), profile[None], config.frequencies_hz())
    return abs(twin.snapshots(0, frame)[0, 1, 0]) ** 2 / twin.signal_power / profile.size


@pytest.mark.parametrize(("bits", "share"), [(None, 1), (2, 0.81), (1, 0.405)])
def test_a_focus_has_the_gain_that_its_bits_allow(bits, share):
    profile = steering_profile(CONFIG.layout(), bits, point_m=CONFIG.twin.position_m)
    assert gain(profile) == pytest.approx(share, abs=0.04)


def test_a_direction_is_azimuth_and_elevation():
    x, y, z = np.subtract(CONFIG.twin.position_m, CONFIG.ris.position_m)
    angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    assert gain(steering_profile(CONFIG.layout(), direction_deg=tuple(angles))) > 0.95


def test_a_calibration_gives_the_mounting():
    askew = CONFIG.with_data(CONFIG.to_dict(), ["twin.mounting.pitch_deg=5"])
    ris = Mounting(pitch_deg=5).applied(CONFIG.layout()).ris
    blind, aimed = (
        gain(steering_profile(CONFIG.layout(), point_m=askew.twin.position_m, calibration=c), askew)
        for c in (None, Calibration(ris_normal=ris.normal, ris_up=ris.up))
    )
    assert blind < 0.7 < 0.97 < aimed
