"""Calibrating on captures of power alone."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import testbed
from drivers import Truth
from estimator import PowerEstimator
from estimator.calibration.power import KnownPower, calibrate_power
from estimator.direction import direction_deg
from testbed.errors import InputError
from testbed.store.calibration.missing import warned
from testbed.store.calibration.model import load_calibration
from testbed.tools.calibrate.captures import Gathered
from testbed.tools.calibrate.fit import _fitted

SMALL = "ris.rows=8", "ris.columns=8", "frame.blocks=48", "twin.snr_db=30"
TURNED = "twin.mounting.yaw_deg=3", "twin.mounting.pitch_deg=-2"
PLACES = [3.6, 1.5, 1.1], [3, -0.5, 1.6], [2.5, 2, 1.3], [4, 0.5, 2.1], [3, -1.5, 1.2], [3, 1, 1.8]


def touring(places):
    listed = ",".join(f"{{position_m={place}}}" for place in places)
    return f"twin.places=[{listed}]", "twin.captures_per_place=1", f"run.captures={len(places)}"


@cache
def survey(*overrides):
    config = testbed.load_config("lab-power", [*SMALL, *touring(PLACES), *overrides])
    captures = [each.capture for each in testbed.run(config, target="twin")]
    known = [KnownPower(each.frame, each.power_dbm, each.truth.position_m) for each in captures]
    return config, captures, known


def test_a_turn_is_learnt_and_holds_at_a_new_place_despite_a_wrongly_noted_point():
    config, _, (*known, new) = survey(*TURNED)
    layout, options = config.layout(), config.options()
    report = calibrate_power(layout, [*known, replace(new, position_m=(2, -2, 1.5))], options)
    assert [each.used for each in report.points] == [True] * 5 + [False]
    assert all(each.error_after_deg < each.error_before_deg / 4 for each in report.points[:5])
    fix = PowerEstimator(layout, new.frame, options, report.calibration).estimate(new.power_dbm)
    true = direction_deg(layout.ris, np.subtract(new.position_m, layout.ris.position_m))
    assert fix.direction_deg == pytest.approx(true, abs=0.6)


def test_a_bench_that_is_as_planned_stays_so():
    config, _, known = survey()
    report = calibrate_power(config.layout(), known[:4], config.options())
    assert report.calibration.mounted(config.layout()).ris.normal == pytest.approx(
        (1, 0, 0), abs=2e-3
    )
    assert not report.causes


def test_positions_in_another_order_are_not_recommended():
    config, _, known = survey()
    mixed = [replace(a, position_m=b.position_m) for a, b in pairwise(known[:5])]
    assert "another order" in calibrate_power(config.layout(), mixed, config.options()).causes[0]


def test_true_azimuths_alone_serve_and_coherent_captures_do_not_mix_in():
    config, captures, _ = survey(*TURNED)
    layout, gathered = config.layout(), Gathered(config, None)
    for each in captures[:4]:
        way_m = np.subtract(each.truth.position_m, layout.ris.position_m)
        truth = Truth(direction_deg=(direction_deg(layout.ris, way_m)[0], None))
        gathered.add(replace(each, truth=truth))
    points = _fitted(layout, gathered, ()).points
    assert all(each.error_after_deg < each.error_before_deg / 3 for each in points)
    with pytest.raises(InputError, match="one kind"):
        gathered.add(replace(captures[0], snapshots=captures[0].snapshots + 0j))


def test_the_command_prints_direction_errors_and_its_file_corrects_a_replay(ristb, tmp_path):
    recording, out = tmp_path / "a.ristb", tmp_path / "c.toml"
    overrides = [*SMALL, *TURNED, *touring(PLACES[:4])]
    config = testbed.load_config("lab-power", overrides)
    before = [r.score.angle_error_deg for r in testbed.run(config, target="twin", record=recording)]
    assert "Direction errors" in ristb("calibrate", recording, "--out", out).out
    after = [r.score.angle_error_deg for r in testbed.replay(recording, calibration=out)]
    assert max(after) < 1 < 4 < min(before)
    of_power = next(testbed.replay(recording))
    coherent = replace(
        of_power, capture=replace(of_power.capture, snapshots=np.ones((1, 1, 1), complex))
    )
    calibration = load_calibration(out)
    assert not warned("hardware", calibration, config, of_power).is_uncalibrated
    assert (
        "made from power alone"
        in warned("hardware", calibration, config, coherent).fix.warnings[-1]
    )
    standing = warned("hardware", None, config, of_power).fix.warnings[-1]
    assert "mounting" in standing and "cables" not in standing
