"""What a survey teaches beyond the delay and the mounting: the feed's reflections, and coupling."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator
from estimator.calibration.fit import calibrate
from estimator.calibration.survey import KnownCapture
from estimator.geometry import SPEED_OF_LIGHT_M_S
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import codes, errors_m, lab, lab_places, places, room, survey

SMALL = "ris.rows=10", "ris.columns=10", "frame.blocks=32", "twin.room.order=1"
KNOWN, OTHERS = 6, 24
COUPLING = 0.08 * np.exp(2j), 0.12 * np.exp(-0.7j)


def coupled_survey(config, count, seed):
    """Captures in which a wave may pass from one element to its neighbour, and be reflected by
    both. The twin has no coupling, so they are summed here element by element."""
    layout, rng = config.layout(), np.random.default_rng(seed)
    ris = layout.ris
    row, column = np.indices((ris.rows, ris.columns)).reshape(2, -1)
    elements_m = (
        ris.position_m
        + np.outer((column - column.mean()) * ris.column_spacing_m, ris.right)
        + np.outer((row - row.mean()) * ris.row_spacing_m, ris.up)
    )
    rows_apart, columns_apart = abs(row - row[:, None]), abs(column - column[:, None])
    passed = COUPLING[0] * ((rows_apart == 0) & (columns_apart == 1))
    passed += COUPLING[1] * ((rows_apart == 1) & (columns_apart == 0))

    def hop(antenna_m, frame):
        lengths_m = np.linalg.norm(elements_m - antenna_m, axis=1)
        turns = np.outer(frame.frequencies_hz, lengths_m) / SPEED_OF_LIGHT_M_S
        return np.exp(-2j * np.pi * turns) / lengths_m

    captures, frame = [], build_frame(config, seed)
    for place in config.twin.places[:count]:
        states = frame.profiles.reshape(frame.slots, 1, -1)
        once = states * hop(place.position_m, frame)
        twice = states * (once @ passed)
        signal = frame.pilots * ((once + twice) * hop(layout.bs.position_m, frame)).sum(2)
        noise = rng.normal(0, 0.04 * signal.std(), (*signal.shape, 2)).view(complex)
        captures.append(KnownCapture(frame, signal[..., None] + noise, tuple(place.position_m)))
    return captures


def calibrated(config, captures):
    """The first captures' calibration, and what it multiplies the others' median error by."""
    found = calibrate(config.layout(), captures[:KNOWN], config.options()).calibration
    after, before = (np.median(errors_m(config, captures[KNOWN:], c)) for c in (found, None))
    return found, after / before


@pytest.fixture(scope="module")
def ideal():
    config = lab(*SMALL, lab_places(KNOWN + OTHERS))
    return config, *calibrated(config, survey(config, KNOWN + OTHERS))


def test_the_strongest_reflections_that_are_learnt_are_the_bss_images(ideal):
    config, found, _ = ideal
    layout = config.layout()
    # In the near side wall, the floor, the ceiling and the far side wall.
    images_m = [1.9, -1.1, 1.4], [1.9, 1.1, -1.4], [1.9, 1.1, 4.6], [1.9, 9.9, 1.4]
    ways_m = np.subtract([layout.bs.position_m, *images_m], layout.ris.position_m)
    lengths_m = np.linalg.norm(ways_m, axis=1)
    cosines = ways_m / lengths_m[:, None] @ np.transpose([layout.ris.right, layout.ris.up])
    strongest = sorted(found.feed_reflections, key=lambda each: -abs(each.gain))[:4]
    learnt = np.array([(each.detour_m, each.across, each.up) for each in strongest])
    for detour_m, turn in zip(lengths_m[1:] - lengths_m[0], cosines[1:] - cosines[0], strict=True):
        # About a tenth of a resolution cell in each.
        assert (abs(learnt - [detour_m, *turn]) < [0.075, 0.03, 0.04]).all(1).any(), detour_m


def test_calibrating_ideal_hardware_does_no_harm(ideal):
    # Eight draws of the places gave 0.77 to 1.
    assert ideal[2] <= 1.2


def test_a_learnt_feed_mends_other_places_where_the_bs_is_beside_a_wall():
    config = lab(*SMALL, "bs.position_m=[2.2,0.25,1.4]", lab_places(KNOWN + 16))
    captures = survey(config, KNOWN + 16)
    found, share = calibrated(config, captures)
    # Six draws with 40 other places gave 0.32 to 0.51, and 0.31 to 0.48 of that without the feed.
    assert share < 0.75
    bare = replace(found, feed_reflections=())
    better, worse = (np.median(errors_m(config, captures[KNOWN:], c)) for c in (found, bare))
    assert better < 0.75 * worse


def test_coupling_between_neighbours_is_recovered_and_not_taken_for_reflections():
    config = room("ris.rows=8", "ris.columns=8", "signal.subcarriers=16", places(16, 1))
    found, share = calibrated(config, coupled_survey(config, 16, 1))
    # Four draws were at most 0.002 off, and left 0.11 to 0.17 of the error.
    assert not found.feed_reflections
    assert found.coupling == pytest.approx(COUPLING, abs=0.01)
    assert share < 0.8


def located(config, calibration, *overrides, scale=1.0):
    """Each of four fixes at new places with its error, under a mishap that the survey lacked."""
    captures = survey(lab(*SMALL, lab_places(4, seed=7), *overrides), 4)
    estimator = Estimator(config.layout(), captures[0].frame, config.options(), calibration)
    fixes = [estimator.estimate(scale * each.snapshots) for each in captures]
    return [
        (f, math.dist(f.position_m, c.position_m)) for f, c in zip(fixes, captures, strict=True)
    ]


@pytest.mark.parametrize("loss", ["", ", loss_db=12"])
def test_a_blocked_feed_is_named_and_its_reflections_locate_the_ms(ideal, loss):
    person = f"twin.blockers=[{{position_m=[1.0, 1.85, 0]{loss}}}]"
    for fix, error_m in located(*ideal[:2], person):
        assert fix.status == "suspect" and "feed_blocked" in codes(fix)
        assert error_m < 0.1


def test_a_weak_first_path_is_doubted_but_a_lower_power_is_not(ideal):
    config, found, _ = ideal
    bare = replace(found, feed_reflections=())
    for calibration, mishap in (
        (found, "twin.blockages=[{first_capture=0, captures=9}]"),
        (bare, "twin.blockers=[{position_m=[1.0, 1.85, 0]}]"),
    ):
        for fix, error_m in located(config, calibration, mishap):
            assert error_m > 0.3 and "weak_direct_path" in codes(fix)
    assert sum(fix.status == "ok" for fix, _ in located(config, found, scale=0.1)) >= 3
