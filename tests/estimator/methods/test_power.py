"""Directions from received power alone, on captures that the twin makes."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import EstimatorError, Frame, PowerEstimator, bounds, power_bounds
from estimator.crb.power import rice_share
from estimator.geometry import Scene
from estimator.model.power import power_model
from estimator.model.response import Calibration
from testbed import load_config
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import PLANE_WAVES, room

# From the surface at (0, 0, 1.5) to the MS at (2, 0.8, 1.1).
TRUE_DEG = math.degrees(math.atan2(0.8, 2)), -math.degrees(math.atan2(0.4, math.hypot(2, 0.8)))


class Bench:
    def __init__(self, *overrides, profiles=lambda each: each):
        small = "signal.subcarriers=1", "signal.bandwidth_hz=1e6", "frame.blocks=48"
        config = self.config = room(*small, *overrides)
        frame = build_frame(config, 0)
        self.frame = replace(frame, profiles=profiles(frame.profiles))
        self.twin = make_twin(config, 0)
        self.estimator = PowerEstimator(config.layout(), self.frame, config.options())

    def power_dbm(self, capture=0):
        return 20 * np.log10(abs(self.twin.snapshots(capture, self.frame)))

    def fix(self, capture=0):
        return self.estimator.estimate(self.power_dbm(capture))

    def bound(self, capture=0):
        config, truth = self.config, self.twin.truth(capture)
        scene = truth.position_m, truth.gains[0], truth.noise_power
        return power_bounds(config.layout(), self.frame, *scene, 0, config.options())


@pytest.fixture(scope="module")
def bench():
    return Bench()


def test_the_direction_is_near_its_bound_and_its_deviation_is_honest():
    bench = Bench(*PLANE_WAVES, "ris.phase_bits=2", "twin.background={}")
    fixes = [bench.fix(k) for k in range(60)]
    assert {(fix.status, fix.position_m) for fix in fixes} == {("direction", None)}
    errors_deg = np.array([fix.direction_deg for fix in fixes]) - TRUE_DEG
    assert 0.8 < np.sqrt(np.mean((errors_deg / bench.bound().direction_std_deg) ** 2)) < 1.3
    stated_deg = [fix.direction_std_deg for fix in fixes]
    assert 0.7 < np.sqrt(np.mean((errors_deg / stated_deg) ** 2)) < 1.3


def test_noise_alone_gives_no_direction():
    bench, random = Bench(*PLANE_WAVES, "ris.rows=8", "ris.columns=8"), np.random.default_rng(0)
    noise_dbm = 10 * np.log10(random.exponential(size=(40, 48)))
    for levels in (*noise_dbm, np.full(48, -90.0)):
        fix = bench.estimator.estimate(levels)
        assert (fix.status, fix.direction_deg) == ("no_fix", None)
        assert [each.code for each in fix.doubts] == ["no_signal"]


def test_spikes_dropouts_gaps_and_a_floor_do_not_move_it(bench):
    levels = bench.power_dbm()[:, 0, 0]
    levels = 10 * np.log10(10 ** (levels / 10) + 10 ** (np.median(levels) / 10)) - 70
    levels[[3, 20, 31]] += 20, -35, np.nan
    fix = bench.estimator.estimate(levels)
    assert fix.direction_deg == pytest.approx(TRUE_DEG, abs=0.5)
    assert "2 of 47 readings are outliers" in fix.warnings[-1]


def test_one_bit_under_plane_waves_gives_the_mirror_beam_as_its_rival():
    fix = Bench(*PLANE_WAVES).fix()
    pair = sorted([fix.direction_deg, fix.rival_direction_deg], key=lambda angles: angles[1])
    assert pair[0] == pytest.approx(TRUE_DEG, abs=0.5)
    # The sines mirror about the specular one, which is 0.6 for a BS at (1.2, -0.9).
    sines = [math.sin(a) * math.cos(e) for a, e in np.radians(pair)]
    assert sum(sines) == pytest.approx(1.2, abs=0.01)


def test_an_angle_that_no_profile_scans_is_unknown():
    by_column = lambda profiles: profiles[:, :1].repeat(16, 1)  # noqa: E731
    bench = Bench("twin.position_m=[2, 0.8, 1.5]", profiles=by_column)
    fix = bench.fix()
    assert fix.direction_deg == (pytest.approx(TRUE_DEG[0], abs=0.3), None)
    assert fix.direction_std_deg[1] is None and bench.bound().direction_std_deg[1] is None
    assert "cannot see the elevation" in fix.warnings[-1]


@pytest.mark.parametrize(
    ("overrides", "status"),
    [
        (["twin.position_m=[0.5, 0.1, 1.4]", "twin.snr_db=30"], "ok"),
        (["twin.position_m=[1.5, 0.5, 0.3]", "ms.height_m=0.3"], "ok"),
        (["twin.position_m=[4, 1, 1.45]", "ms.height_m=1.45", "twin.snr_db=40"], "direction"),
    ],
)
def test_a_position_is_given_only_where_curvature_or_height_determines_it(overrides, status):
    bench = Bench(*overrides)
    fix = bench.fix()
    assert fix.status == status and (fix.position_m is None) == (status == "direction")
    if fix.position_m:
        assert math.dist(fix.position_m, bench.twin.truth(0).position_m) < 3 * fix.position_std_m
        assert fix.position_std_m < 0.1 * math.dist(fix.position_m, (0, 0, 1.5))


def test_a_position_allows_for_the_mounting_until_a_calibration_gives_it():
    low = "twin.position_m=[1.5, 0.5, 0.3]", "ms.height_m=0.3"
    fix = Bench(*low, "twin.mounting.pitch_deg=1").fix()
    assert fix.status == "ok"
    assert 0.5 < math.dist(fix.position_m, (1.5, 0.5, 0.3)) / fix.position_std_m < 2
    bench = Bench(*low)
    layout, options = bench.config.layout(), bench.config.options()
    known = Calibration(ris_normal=layout.ris.normal, ris_up=layout.ris.up)
    fix = PowerEstimator(layout, bench.frame, options, known).estimate(bench.power_dbm())
    assert fix.status == "ok" and fix.position_std_m < 3 * bench.bound().peb_m


def test_a_distance_that_rests_on_a_shallow_elevation_is_doubted():
    fix = Bench("twin.position_m=[3, 1, 0.7]", "ms.height_m=0.7", "twin.mounting.pitch_deg=1").fix()
    assert [each.code for each in fix.doubts] == ["large_uncertainty"]
    assert math.dist(fix.position_m, (3, 1, 0.7)) < 2 * fix.position_std_m


@pytest.mark.parametrize(
    ("mishap", "is_doubted"),
    [
        ("twin.blockers=[]", False),
        ("twin.blockers=[{position_m=[1.0, 1.85, 0]}]", True),
        ("twin.blockages=[{first_capture=0, captures=9}]", True),
    ],
)
def test_the_direction_of_a_reflection_is_doubted(mishap, is_doubted):
    small = "signal.subcarriers=1", "twin.room.order=1", "frame.blocks=128"
    config = load_config("room", [*small, mishap])
    frame = build_frame(config, 0)
    estimator = PowerEstimator(config.layout(), frame, config.options())
    fix = estimator.estimate(20 * np.log10(abs(make_twin(config, 0).snapshots(0, frame))))
    assert fix.status == "direction"
    assert ("multipath" in [each.code for each in fix.doubts]) == is_doubted
    assert (fix.rival_direction_deg is not None) == is_doubted


def test_noise_is_no_multipath_where_the_profiles_can_tell():
    fix = Bench("frame.blocks=400", "ris.phase_bits=2", "twin.snr_db=0").fix()
    assert (fix.status, fix.doubts) == ("direction", ())


def test_several_frequencies_and_antennas_add_up(bench):
    wide = Bench("signal.subcarriers=4", "signal.bandwidth_hz=2e8", "bs.antennas=2").fix()
    assert wide.direction_deg == pytest.approx(TRUE_DEG, abs=0.15)
    assert wide.direction_std_deg[0] < 0.6 * bench.fix().direction_std_deg[0]


def test_coupling_between_neighbours_is_fitted(bench):
    profiles = bench.frame.profiles
    model = power_model(bench.config.layout(), bench.frame, bench.config.options(), None)
    coupled = profiles * (1 + 0.12j * model.neighbours(profiles).sum(0))
    snapshots = bench.twin.snapshots(0, replace(bench.frame, profiles=coupled))
    fix = bench.estimator.estimate(20 * np.log10(abs(snapshots)))
    assert fix.direction_deg == pytest.approx(TRUE_DEG, abs=0.3)
    assert fix.direction_std_deg[0] < 1.6 * bench.fix().direction_std_deg[0]


def test_under_a_strong_background_power_has_half_the_information_of_coherent_samples():
    bench = Bench(*PLANE_WAVES, "frame.blocks=400", "ris.phase_bits=3")
    layout, truth, options = bench.config.layout(), bench.twin.truth(0), bench.config.options()
    gain, noise = truth.gains[0], truth.noise_power
    alone = power_bounds(layout, bench.frame, truth.position_m, gain, noise, 1e4 * gain, options)
    (path,) = bounds(layout, bench.frame, Scene(truth.position_m), [gain], noise, options).paths
    coherent_deg = np.degrees([path.std.azimuth_rad, path.std.elevation_rad])
    assert alone.direction_std_deg == pytest.approx(math.sqrt(2) * coherent_deg, rel=0.08)
    # A weak amplitude a shows only in its square, which leaves a^2 of the information.
    assert rice_share(np.array([0.1, 100])) == pytest.approx([0.01, 1], rel=0.03)


def test_what_cannot_work_is_refused_with_its_cause(bench):
    for levels, cause in (np.zeros(47), "shape"), (np.full(48, np.nan), "fewer than"):
        with pytest.raises(EstimatorError, match=cause):
            bench.estimator.estimate(levels)
    frame = bench.frame
    short = Frame(frame.pilots[:5], frame.profiles[:5], frame.frequencies_hz)
    with pytest.raises(EstimatorError, match="different profiles"):
        PowerEstimator(bench.config.layout(), short)


def test_a_grating_lobe_of_a_near_ms_does_not_win():
    bench = Bench("ris.column_spacing_m=0.08", "ris.row_spacing_m=0.02", "ris.phase_bits=2")
    assert bench.fix(3).direction_deg == pytest.approx(TRUE_DEG, abs=0.5)


def test_more_grating_lobes_than_the_one_rival_are_mentioned():
    sparse = "ris.rows=4", "ris.columns=6", "ris.column_spacing_m=0.25", "ris.phase_bits=2"
    fix = Bench(*PLANE_WAVES, *sparse).fix()
    assert fix.rival_direction_deg and "grating lobes" in fix.warnings[-1]


def test_repeating_the_same_readings_makes_no_direction_surer(bench):
    frame, levels = bench.frame, bench.power_dbm()
    again = np.tile(np.arange(frame.slots), 9)
    repeated = Frame(frame.pilots[again], frame.profiles[again], frame.frequencies_hz)
    estimator = PowerEstimator(bench.config.layout(), repeated, bench.config.options())
    ratios = np.divide(
        estimator.estimate(levels[again]).direction_std_deg, bench.fix().direction_std_deg
    )
    assert ratios.min() > 0.6


def test_a_surface_on_the_ceiling_sees_beneath_it_as_one_on_a_wall_sees_ahead():
    weak = *PLANE_WAVES, "ris.rows=8", "ris.columns=8"
    bench = Bench(*weak, "twin.position_m=[3,0,1.5]", "twin.snr_db=7", "twin.background={}")
    layout = bench.config.layout()
    # The same scene, turned a quarter about the y axis.
    x, y, z = np.subtract(layout.bs.position_m, layout.ris.position_m)
    turned = "ris.position_m=[0,0,0]", "ris.normal=[0,0,-1]", "ris.up=[1,0,0]"
    config = room(*weak, *turned, f"bs.position_m=[{z},{y},{-x}]", "twin.position_m=[0,0,-3]")
    above = PowerEstimator(config.layout(), bench.frame, config.options())
    on_wall = sum(bench.fix(k).status == "direction" for k in range(8))
    on_ceiling = sum(above.estimate(bench.power_dbm(k)).status == "direction" for k in range(8))
    assert on_ceiling >= on_wall - 1 >= 3
