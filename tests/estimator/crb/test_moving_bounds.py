"""A moving MS's bounds against finite differences of the twin's own signal."""

import numpy as np
import pytest

from estimator import EstimatorError, Scene, bounds
from testbed.bench.twin import make_twin, twin_bounds
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import room

SLOTS, SLOT_S, SWEEP_S = 24, 0.015, 0.012
TRUE = np.array([2.0, 0.8, 1.1, 0.6, -0.7, 0.3])


def travelling(state, *overrides):
    """Through the position `state[:3]` in the middle of capture 0, at the velocity `state[3:]`."""
    start_m = state[:3] - state[3:] * SLOT_S * SLOTS / 2
    stops = f"{{position_m={start_m.tolist()}}}, "
    stops += f"{{position_m={(start_m + state[3:]).tolist()}, duration_s=1}}"
    data = room(f"frame.blocks={SLOTS}", "signal.subcarriers=8", "ris.rows=8", "ris.columns=8")
    keys = data.to_dict()
    keys["twin"] = {"snr_db": 20, "wavefront": "spherical", "gains": "fixed", "slot_s": SLOT_S}
    return data.with_data(keys, [f"twin.waypoints=[{stops}]", *overrides])


@pytest.mark.parametrize(
    "override", ["twin.sweep_s=0", f"twin.sweep_s={SWEEP_S}", "ms.height_m=1.1"]
)
def test_they_are_those_of_the_twins_signal(override):
    is_level = "height" in override
    state = TRUE * [1, 1, 1, 1, 1, not is_level]
    config, free = travelling(state, override), [0, 1, 3, 4] if is_level else range(6)
    frame, twin = build_frame(config, 0), make_twin(config, 0)
    truth, times_s = twin.truth(0), SLOT_S * np.arange(SLOTS)

    def signal(at):
        quiet = make_twin(travelling(at, override), 0, noise=False)
        samples = quiet.snapshots(0, frame) * truth.gains[0] / quiet.truth(0).gains[0]
        return (samples - samples.mean(0)).ravel()

    steps = 1e-5 * np.eye(6)[free]
    columns = [(signal(state + each) - signal(state - each)) / 2e-5 for each in steps]
    columns = np.array([*columns, *np.outer([1, 1j], signal(state))])
    information = 2 / truth.noise_power * (columns.conj() @ columns.T).real
    expected = np.linalg.inv(information).diagonal()[:-2] ** 0.5

    found = twin_bounds(config, frame, truth, truth.noise_power, times_s, twin.sweep_s)
    stds = np.r_[np.diag(found.position_covariance_m2), np.diag(found.velocity_covariance_m2_s2)]
    assert stds[free] ** 0.5 == pytest.approx(expected, rel=0.02)
    assert twin_bounds(config, frame, truth, truth.noise_power).veb_m_s is None


def test_a_velocity_needs_slot_times():
    config = room()
    with pytest.raises(EstimatorError, match="slot_times_s"):
        frame, scene = build_frame(config, 0), Scene((2, 1, 1))
        bounds(config.layout(), frame, scene, [1], 1, config.options(), velocity_m_s=(1, 0, 0))
