"""The direction that every fix gives."""

import math

import numpy as np
import pytest

from estimator import Estimator, Ris
from estimator.direction import direction_deg, direction_std_deg
from estimator.model.response import Calibration
from testbed.runs.frames.beams import direction_of
from tests.estimator.rooms import room, survey, trials

TRUE_DEG = math.degrees(math.atan2(0.8, 2)), -math.degrees(math.atan2(0.4, math.hypot(2, 0.8)))


@pytest.mark.parametrize(
    ("normal", "up", "way", "expected"),
    [
        ((1, 0, 0), (0, 0, 1), (1, 1, 2**0.5), (45, 45)),
        ((0, 1, 0), (0, 0, 1), (-1, 1, 0), (45, 0)),
        ((1, 0, -0.3), (0, 0, 1), (1, 0, 0), (0, 0)),
        ((1, 0, 0), (0, 0, -1), (1, 1, 0), (-45, 0)),
        ((0, 0, -1), (1, 0, 0), (1, 0, -1), (0, 45)),
    ],
)
def test_azimuth_follows_the_columns_and_elevation_the_horizon(normal, up, way, expected):
    ris = Ris((0, 0, 0), 2, 2, 0.1, 0.1, normal, up)
    assert direction_deg(ris, way) == pytest.approx(expected)
    assert direction_of(ris, *expected) == pytest.approx(way / np.linalg.norm(way))


def test_deviations_follow_from_the_positions():
    ris = Ris((0, 0, 0), 2, 2, 0.1, 0.1)
    stds_deg = direction_std_deg(ris, (2, 0, 0), np.diag([1, 0.02**2, 0.04**2]))
    assert stds_deg == pytest.approx(np.degrees([0.01, 0.02]))


@pytest.mark.parametrize("overrides", [[], ["signal.subcarriers=1", "estimator.wavefront=plane"]])
def test_a_coherent_fix_has_a_direction_with_or_without_a_range(overrides):
    (trial,) = trials(
        room("ris.phase_bits=2", "twin.wavefront=plane" if overrides else "run.seed=0", *overrides),
        1,
    )
    fix = trial.fix
    assert fix.status == ("no_fix" if overrides else "ok")
    assert (
        abs(np.subtract(fix.direction_deg, TRUE_DEG)) < 4 * np.array(fix.direction_std_deg)
    ).all()
    assert max(fix.direction_std_deg) < 0.3


def test_a_calibrated_direction_is_from_the_surface_as_planned():
    config, yaw = room("twin.mounting.yaw_deg=3"), math.radians(3)
    (capture,) = survey(config, 1)
    mounted = Calibration(ris_normal=(math.cos(yaw), math.sin(yaw), 0))
    fix = Estimator(config.layout(), capture.frame, config.options(), mounted).estimate(
        capture.snapshots
    )
    assert fix.direction_deg == pytest.approx(TRUE_DEG, abs=0.1)
