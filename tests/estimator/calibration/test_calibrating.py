import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Frame
from estimator.calibration.fit import calibrate
from testbed.runs.frames.schedule import build_frame
from testbed.store.calibration.correction import Correction
from testbed.tools.calibrate.fit import correction_of
from tests.estimator.rooms import errors_m, places, room, survey

SMALL = "ris.rows=8", "ris.columns=8", "signal.subcarriers=16", "twin.snr_db=25"
FLAWS = "twin.cable_delay_s=7e-9", "twin.mounting={yaw_deg=6, pitch_deg=-3, roll_deg=2}"


@pytest.mark.parametrize("slip_m", [(0, 0.3, 0), (0.5, 0, 0), (0, 0, -1)])
def test_delay_and_mounting_are_found_in_spite_of_one_bad_point(slip_m):
    config = room(*SMALL, *FLAWS, places(10))
    captures = survey(config, 10)
    known = captures[:6]
    known[2] = replace(known[2], position_m=tuple(np.add(known[2].position_m, slip_m).tolist()))
    report = calibrate(config.layout(), known, config.options())
    assert [point.used for point in report.points] == [True, True, False, *[True] * 3]
    assert report.calibration.delay_s == pytest.approx(7e-9, abs=1e-10)
    assert max(errors_m(config, captures[6:], report.calibration)) < 0.02
    good = [point for point in report.points if point.used]
    assert all(point.error_after_m < 0.05 < 1 < point.error_before_m for point in good)


def test_each_channels_gain_and_phase_is_found():
    channels = "gains_db=[1,-2,0], phases_deg=[0,100,-130], delays_s=[2e-10,0,-2e-10]"
    config = room(*SMALL, "bs.antennas=3", f"twin.bs_channels={{{channels}}}", places(4))
    found = calibrate(config.layout(), survey(config, 4), config.options()).calibration
    ratios = np.divide(found.bs_gains[1:], found.bs_gains[0])
    assert 20 * np.log10(abs(ratios)) == pytest.approx([-3, -1], abs=0.1)
    assert np.angle(ratios, deg=True) == pytest.approx([100, -130], abs=3)
    assert found.bs_delays_s == pytest.approx([2e-10, 0, -2e-10], abs=2e-11)


def arc(angles_deg):
    points = [[5 * math.cos(a), 5 * math.sin(a), 1.5] for a in np.radians(angles_deg).tolist()]
    return f"twin.places=[{', '.join(f'{{position_m={p}}}' for p in points)}]"


def test_columns_logged_in_a_wrong_state_are_calibrated_out():
    known, others = range(-42, 43, 14), range(-38, 39, 11)
    config = room(*SMALL, "ms.height_m=1.5", "frame.blocks=12", arc([*known, *others]))
    base = build_frame(config, 0)
    logged = replace(base, profiles=base.profiles[:, :1].repeat(8, 1))
    flips = np.where(np.random.default_rng(0).random((12, 1, 8)) < 0.07, -1, 1)
    applied = Frame(logged.pilots, logged.profiles * flips, logged.frequencies_hz)
    captures = survey(config, len(known) + len(others), logged, applied)
    found = calibrate(config.layout(), captures[: len(known)], config.options()).calibration
    factors = np.array([each.factors for each in found.profiles])
    assert factors.shape == flips.shape
    assert factors[flips < 0].real.max() < 0.5 < np.median(factors[flips > 0].real)

    stored = Correction.model_validate(correction_of(found, 5.5e9)).at(5.5e9)
    without = replace(found, profiles=())
    better, worse = (errors_m(config, captures[len(known) :], c) for c in (stored, without))
    assert np.median(better) < 0.5 * np.median(worse)


def test_an_ideal_bench_gets_no_response_and_no_profile_factors():
    config = room(*SMALL, places(5))
    found = calibrate(config.layout(), survey(config, 5), config.options()).calibration
    assert (found.response, found.profiles, found.unexplained) == (None, (), 0)


def test_a_background_that_changes_costs_a_survey_little():
    flaws = "twin.cable_delay_s=4e-9", "twin.mounting.yaw_deg=2", "signal.subcarriers=16"
    smaller = "ris.rows=8", "ris.columns=8", "twin.background.direct_db=24", places(3, 1)
    config = room(*flaws, *smaller, "twin.oscillator={phase_noise_deg=5, frequency_offset_hz=0.3}")
    report = calibrate(config.layout(), survey(config, 3), config.options())
    assert report.calibration.delay_s == pytest.approx(4e-9, abs=1e-10)
    assert max(point.error_after_m for point in report.points) < 0.06
    assert any("3 of 3 captures" in note for note in report.notes)
