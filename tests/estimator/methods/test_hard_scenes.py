"""Scenes in which a search, left to itself, goes astray.

Each test takes the first trials of a longer run, whose count of failures its comment gives. The
rate that it asserts is about the highest that this count allows, at 95% confidence.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator
from testbed.config import config_from_dict, load_config
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import PLANE_WAVES, codes, over_bound, places, room, statuses, trials
from tests.estimator.scenes import (
    measure,
    paper_layout,
    random_frame,
    random_mounting,
    random_scene,
    weaker_paths,
)
from tests.estimator.trials import assert_rare


def at(frequencies_hz):
    return replace(build_frame(room(), 0), frequencies_hz=frequencies_hz)


def near(position_m, found):
    """Whether the truth is within four of the fix's deviations of a position."""
    return (
        bool(position_m) and math.dist(position_m, found.position_m) < 4 * found.fix.position_std_m
    )


def right(found):
    return near(found.fix.position_m, found)


def ok(found):
    return found.fix.status == "ok"


def four_scatterers(seed):
    rng = np.random.default_rng([seed, 4])
    layout = random_mounting(rng)
    scene, frame = random_scene(layout, rng, 4), random_frame(layout, rng)
    snapshots, _ = measure(layout, frame, scene, seed, 16.0, gains=weaker_paths(rng, scene))
    return Estimator(layout, frame).estimate(snapshots)


def two_bands(snr_db, count):
    """Two bands of 40 MHz, 500 MHz apart, whose fringes in range are 0.6 m apart."""
    band_hz = 5.2e9 + 2.5e6 * np.arange(16)
    config = room(*PLANE_WAVES, places(count), f"twin.snr_db={snr_db}")
    return trials(config, count, frame=at(np.r_[band_hz, band_hz + 500e6]))


def clock_errors_s(offset_s, count):
    config = room("estimator.clock=unknown", f"twin.clock_offset_s={offset_s}")
    for seed in range(count):
        frame = at(np.random.default_rng(seed).uniform(5.4e9, 5.6e9, 32))
        (found,) = trials(config, 1, seed, frame)
        yield abs((found.fix.clock_offset_s or math.inf) - offset_s)


def state_table(count):
    config = room(
        *PLANE_WAVES,
        "estimator.background=none",
        "twin.background={}",
        "twin.elements={loss_db=[0.5,5], phase_slope_deg_per_ghz=-300}",
        "ris.element_states={frequencies_hz=[5.4e9,5.6e9], magnitudes_db=[[-0.5,-0.5],[-5,-5]], "
        "phases_deg=[[0,0],[210,150]]}",
    )
    return trials(config, count)


def close_scatterers_mapped(count):
    points = [[0.5, 0.9, 1.7], [0.8, -0.9, 2.3], [2.4, 1.5, 0.6]]
    tables = ", ".join(f"{{position_m={p}, cross_section_m2=0.3}}" for p in points)
    large = "ris.rows=24", "ris.columns=24", "ris.row_spacing_m=0.027", "ris.column_spacing_m=0.027"
    config = room(*large, "twin.position_m=[1.4,-0.1,1.0]", f"twin.scatterers=[{tables}]")
    for each in trials(config, count):
        mapped = sorted(each.fix.scatterers_m)
        yield ok(each) and len(mapped) == 3 and np.allclose(mapped, points, rtol=0, atol=0.15)


def test_paths_still_to_be_found_do_not_end_the_search():
    fixes = [four_scatterers(seed) for seed in range(25)]
    # 1 of 300.
    assert_rare([(fix.status, len(fix.scatterers_m)) != ("ok", 4) for fix in fixes], 0.016)


def test_two_bands_mostly_give_the_right_fringe_without_doubt():
    found = two_bands(0, 30)
    # None of 200 was on a wrong fringe, and 32 were suspect for a rival.
    assert_rare([not right(each) for each in found], 0.015)
    assert_rare([not ok(each) for each in found], 0.21)
    assert over_bound([each for each in found if ok(each)]) < 1.5


def test_two_weak_bands_give_the_right_fringe_or_a_rival():
    found = two_bands(-10, 40)
    wrong = [each for each in found if not right(each)]
    # 80 of 200 were on a wrong fringe. All of those were suspect, and had a rival.
    assert len(wrong) >= 5, "the scene is no longer hard"
    assert_rare(
        [not (each.fix.status == "suspect" and each.fix.rival_position_m) for each in wrong], 0.04
    )
    # Only the likeliest rival is given, so in 14 of the 80 the truth was on a third fringe.
    assert_rare([not near(each.fix.rival_position_m, each) for each in wrong], 0.26)


@pytest.mark.parametrize("offset_s", [-4e-8, 4e-7])
def test_uneven_frequencies_are_searched_far_for_an_unknown_clock(offset_s):
    # None of 120; the largest error was 0.25 ns.
    assert_rare([error_s > 1e-9 for error_s in clock_errors_s(offset_s, 8)], 0.025)


def test_plane_waves_use_every_term_of_a_state_table():
    found = state_table(12)
    # None of 100, with errors of 0.92 times the bound.
    assert_rare([not (ok(each) and right(each)) for each in found], 0.03)
    assert over_bound(found) < 1.6


def test_spherical_waves_tell_grating_lobes_apart():
    found = trials(room("ris.column_spacing_m=0.05", places(25)), 25)
    # None of 40 was on a wrong lobe.
    assert_rare([not (ok(each) and right(each)) for each in found], 0.03)
    assert not any(ok(each) and not right(each) for each in found)


def test_too_few_profiles_give_a_position_that_is_suspect():
    found = trials(room("frame.blocks=4", places(12)), 12)
    # The status follows from the count of profiles, so it allows no exception. 37 of 60 were right.
    assert statuses(found) == {"suspect"}
    assert all("few_profiles" in codes(each.fix) for each in found)
    assert_rare([not right(each) for each in found], 0.5)


def test_scatterers_close_to_a_large_surface_are_mapped():
    # 3 of 30, where spurious paths beside a scatterer out of focus passed for a room's.
    assert_rare([not mapped for mapped in close_scatterers_mapped(12)], 0.23)


def equal_delays(seed):
    """The count of paths and the error over its bound, with three scatterers of one delay."""
    rng = np.random.default_rng([seed, 3])
    layout = paper_layout()
    scene, ris_m = random_scene(layout, rng, 3), np.array(layout.ris.position_m)
    to_ms = scene.position_m - ris_m
    length_m = np.linalg.norm(to_ms) + rng.uniform(15, 40)
    points = []
    for point in scene.scatterers_m:
        # Each moves along its own direction, onto one ellipsoid about the surface and the MS.
        outward = (point - ris_m) / math.dist(point, ris_m)
        last_hop_m = (length_m**2 - to_ms @ to_ms) / (2 * (length_m - outward @ to_ms))
        points.append(tuple(ris_m + last_hop_m * outward))
    scene, frame = (
        replace(scene, scatterers_m=tuple(points)),
        random_frame(layout, rng, one_bit=True),
    )
    snapshots, bound = measure(layout, frame, scene, seed, gains=weaker_paths(rng, scene))
    fix = Estimator(layout, frame).estimate(snapshots)
    return len(fix.paths), math.dist(fix.position_m, scene.position_m) / bound.peb_m


def test_scatterers_of_equal_delay_are_no_ghosts_where_the_direct_path_fits():
    found = [equal_delays(seed) for seed in range(12)]
    # None of 200 lost a path or the MS, though 13 had paths to spare.
    assert_rare([paths < 4 or ratio > 5 for paths, ratio in found], 0.015)


def test_unequal_channels_are_misfit_and_not_a_room():
    data = load_config("lab-vna").to_dict()
    kept = "orientation_deg", "position_m", "snr_db", "wavefront", "bs_channels", "ms_channels"
    data["twin"] = {key: data["twin"][key] for key in kept}
    found = trials(config_from_dict(data, "lab-vna", [places(8)]), 8)
    # Spurious paths beside the direct one, if they are kept, draw it 0.1 to 1 m aside.
    assert np.median([len(each.fix.paths) for each in found]) <= 2
    assert np.median([each.error_m for each in found]) < 0.03
