"""Errors that leave no misfit: an unresolved reflection, and a weakly scanned angle."""

import math

import numpy as np

import testbed
from benchmarks import places
from benchmarks.mishaps import LINE, MISHAPS, Trials, draw_bench, grade, is_trusted

NARROW = "signal.bandwidth_hz=40e6"
# With the wall behind them nearly in line, as the surface sees it.
AHEAD_M = [[x, y, 1.3] for x in (4.8, 5.4, 6.0) for y in (2.5, 2.8)]
OFF_LEVEL_M = [[3, 3.2, 1.7], [4, 1.9, 1.2], [5, 3.6, 1.2], [5, 3.6, 1.7]]


def located(places_m, *overrides):
    config = testbed.load_config("room", [*places.IDEAL, places.tour(places_m), *overrides])
    return list(testbed.run(config, captures=len(places_m), target="twin", calibration=False))


def sigmas(results):
    return np.array([places.error_m(each) / each.fix.position_std_m for each in results])


def test_a_narrow_band_allows_for_the_wall_behind_the_ms():
    results = located(AHEAD_M, NARROW)
    assert sigmas(results).max() < 4
    assert np.median(sigmas(results)) > 0.4
    assert "unresolved_reflections" in {d.code for each in results for d in each.fix.doubts}


def test_a_narrow_band_keeps_its_precision_without_walls():
    results = located(AHEAD_M[:2], NARROW, places.NO_WALLS)
    assert all(each.fix.status == "ok" and each.fix.position_std_m < 0.02 for each in results)


def test_one_line_of_beams_gives_its_near_mirror_lobe_as_the_rival():
    for result in located(OFF_LEVEL_M, *LINE, places.NO_WALLS):
        both_m = result.fix.position_m, result.fix.rival_position_m
        assert min(math.dist(each, result.capture.truth.position_m) for each in both_m) < 0.05


def test_one_line_of_beams_among_walls_is_right_or_says_so():
    results = located(OFF_LEVEL_M, *LINE)
    assert "good" in map(grade, results)
    assert "wrong" not in map(grade, filter(is_trusted, results))


def test_the_benchmark_draws_a_bench_that_runs(tmp_path):
    results = list(Trials(draw_bench(0, 0, 2), tmp_path).results(MISHAPS["height"]))
    assert [grade(each) != "none" for each in results] == [True, True]
