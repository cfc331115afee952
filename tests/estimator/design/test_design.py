from dataclasses import replace

import numpy as np
import pytest

from estimator import Scene, bounds
from estimator.design.objective import Objective
from estimator.design.profiles import design_frame
from estimator.model.rays import DEPARTURE, Pose, rays_of
from estimator.model.response import Calibration, Curve, FeedReflection
from estimator.model.signal import SignalModel
from testbed.bench.twin import make_twin, twin_bounds
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import room, street

STATES = "ris.element_states={magnitudes_db=[-1,-4], phases_deg=[20,160]}"


def prepared(config):
    frame, truth = build_frame(config, 1), make_twin(config, 1).truth(0)
    scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m)
    return frame, truth, scene, twin_bounds(config, frame, truth, truth.noise_power)


def designed(config, std_m=0.01):
    frame, truth, scene, before = prepared(config)
    options, covariance = config.options(), np.eye(3) * std_m**2
    bits = config.ris.phase_bits
    new = design_frame(config.layout(), frame, scene, covariance, before.paths, bits, options)
    return frame, new, before, twin_bounds(config, new, truth, truth.noise_power)


ARRAYS = "ms.antennas=3", "bs.antennas=2", "ms.rotation=2d", "twin.orientation_deg=[70, 60]"
SMALL = "ris.rows=6", "ris.columns=6"
CALIBRATED = Calibration(
    ris_normal=(1, 0.05, 0),
    response=Curve((5.4e9, 5.6e9), (1, 0.5j)),
    feed_reflections=(FeedReflection(1.2, 0.1, -0.7, 0.3, 0.2, 0.3j),),
    coupling=(0.1j, -0.05),
)


def objective_for(config, calibration=None, moves=((0, 0, 0),)):
    frame, truth, scene, _ = prepared(config)
    model = SignalModel(config.layout(), frame, config.options(), calibration)
    poses = [Pose.of(replace(scene, position_m=np.add(scene.position_m, m))) for m in moves]
    gains = np.divide(truth.gains, truth.noise_power**0.5)
    sines = rays_of(model.layout, poses[0])[0][DEPARTURE]
    limit = bounds(config.layout(), frame, scene, gains, 1, config.options(), calibration)
    return Objective(model, poses, gains, sines), model.setting.nominal, limit


@pytest.mark.parametrize(
    "config",
    [street(), street("estimator.background=static", "ms.rotation=1d"), room(*SMALL, *ARRAYS)],
)
def test_the_direction_of_descent_is_the_gradient(config):
    objective, profiles, _ = objective_for(config, moves=[(0, 0, 0), (0, -0.2, 0.1)])
    step = np.random.default_rng(0).normal(size=(*profiles.shape, 2)) @ [1e-5, 1e-5j]
    change = (objective(profiles + step)[0] - objective(profiles - step)[0]) / 2
    assert change == pytest.approx(-2 * np.vdot(objective(profiles)[1], step).real, rel=1e-4)


@pytest.mark.parametrize(
    ("config", "calibration"),
    [
        (street(), None),
        (street(scatterers=0), None),
        (street("estimator.clock=unknown", scatterers=3), None),
        (room("twin.position_m=[0.4,0.1,1.4]"), None),
        (room("estimator.clock=unknown"), None),
        (room(*SMALL, *ARRAYS), CALIBRATED),
        (room(STATES, "estimator.wavefront=plane"), CALIBRATED),
    ],
)
def test_the_designers_bound_is_the_cramer_rao_bound(config, calibration):
    objective, profiles, limit = objective_for(config, calibration)
    assert objective.squared_bounds(profiles)[0] ** 0.5 == pytest.approx(limit.peb_m, rel=1e-4)


@pytest.mark.parametrize(
    ("config", "least"),
    [
        (street(), 4.5),
        (street("ris.phase_bits=2"), 4),
        (street("ris.phase_bits=1"), 2.8),
        (street("ms.rotation=none"), 4.5),
        (street("estimator.background=static"), 4),
        (street("estimator.clock=unknown", scatterers=3), 2.5),
        (room(), 5),
        (room(STATES), 5),
        (room("twin.position_m=[0.4,0.1,1.4]"), 3.5),
    ],
)
def test_the_bounds_fall_within_the_same_schedule_power_and_states(config, least):
    frame, new, before, after = designed(config)
    assert before.peb_m / after.peb_m > least
    assert before.oeb_rad is None or before.oeb_rad / after.oeb_rad > 2.3
    assert np.array_equal(new.pilots, frame.pilots)
    assert np.array_equal(new.block_starts(), frame.block_starts())
    np.testing.assert_allclose(abs(new.profiles), 1, atol=1e-12)
    if bits := config.ris.phase_bits:
        np.testing.assert_allclose(new.profiles ** (1 << bits), 1, atol=1e-12)
    unchanged = (new.profiles == frame.profiles).all((1, 2))
    assert 0.15 <= unchanged.mean() < 0.25


def test_an_uncertain_direction_widens_the_beams():
    config = street()
    truth = make_twin(config, 1).truth(0)
    worst_m = []
    for std_m in 0.01, 4.5:
        _, new, _, _ = designed(config, std_m)
        moves = [np.add(truth.position_m, step) for step in ([0, 0, 9], [0, 0, -9])]
        moved = [replace(truth, position_m=tuple(each.tolist())) for each in moves]
        worst_m.append(max(twin_bounds(config, new, t, t.noise_power).peb_m for t in moved))
    assert worst_m[1] < 0.8 * worst_m[0]


@pytest.mark.parametrize(("config", "std_m"), [(street(), 20), (street("frame.blocks=1"), 0.01)])
def test_a_vague_position_or_no_block_to_spare_leaves_the_frame_random(config, std_m):
    frame, new, _, _ = designed(config, std_m)
    assert new is frame
