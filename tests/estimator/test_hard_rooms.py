"""Scenes in which the plane-wave search, left to itself, goes astray."""

from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator
from testbed.frames import build_frame
from tests.estimator.rooms import over_bound, places, room, statuses, trials
from tests.estimator.scenes import (
    measure,
    random_frame,
    random_mounting,
    random_scene,
    weaker_paths,
)
from tests.estimator.trials import Random, trial

PLANE = "twin.wavefront=plane", "estimator.wavefront=plane"


def at(frequencies_hz):
    return replace(build_frame(room(), 0), frequencies_hz=frequencies_hz)


@pytest.mark.parametrize("seed", [16, 22, 33, 55])
def test_paths_still_to_be_found_do_not_end_the_search(seed):
    rng = np.random.default_rng([seed, 4])
    layout = random_mounting(rng)
    scene, frame = random_scene(layout, rng, 4), random_frame(layout, rng)
    snapshots, _ = measure(layout, frame, scene, seed, 16.0, gains=weaker_paths(rng, scene))
    fix = Estimator(layout, frame).estimate(snapshots)
    assert (fix.status, len(fix.scatterers_m)) == ("ok", 4)


@pytest.mark.parametrize(("snr_db", "status"), [(0, "ok"), (-10, "suspect")])
def test_two_bands_give_the_right_fringe_or_a_rival(snr_db, status):
    band_hz = 5.2e9 + 2.5e6 * np.arange(16)
    config = room(*PLANE, places(6), f"twin.snr_db={snr_db}")
    found = trials(config, 6, frame=at(np.r_[band_hz, band_hz + 500e6]))
    assert statuses(found) == {status}
    assert status == "suspect" or over_bound(found) < 1.6


@pytest.mark.parametrize("offset_s", [-4e-8, 4e-7])
def test_uneven_frequencies_are_searched_far_for_an_unknown_clock(offset_s):
    config = room("estimator.clock=unknown", f"twin.clock_offset_s={offset_s}")
    (found,) = trials(config, 1, frame=at(np.random.default_rng(0).uniform(5.4e9, 5.6e9, 32)))
    assert found.fix.clock_offset_s == pytest.approx(offset_s, abs=1e-9)


def test_plane_waves_use_every_term_of_a_state_table():
    config = room(
        *PLANE,
        "estimator.background=none",
        "twin.background={}",
        "twin.elements={loss_db=[0.5,5], phase_slope_deg_per_ghz=-300}",
        "ris.element_states={frequencies_hz=[5.4e9,5.6e9], magnitudes_db=[[-0.5,-0.5],[-5,-5]], "
        "phases_deg=[[0,0],[210,150]]}",
    )
    found = trials(config, 6)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 1.6


def test_spherical_waves_tell_grating_lobes_apart():
    found = trials(room("ris.column_spacing_m=0.05", places(5)), 5)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 1.8


def test_too_few_profiles_are_never_ok_under_spherical_waves():
    assert "ok" not in statuses(trials(room("frame.blocks=4", places(4)), 4))


def test_scatterers_close_to_a_large_surface_are_mapped():
    points = [[0.5, 0.9, 1.7], [0.8, -0.9, 2.3], [2.4, 1.5, 0.6]]
    tables = ", ".join(f"{{position_m={p}, cross_section_m2=0.3}}" for p in points)
    large = "ris.rows=24", "ris.columns=24", "ris.row_spacing_m=0.027", "ris.column_spacing_m=0.027"
    config = room(*large, "twin.position_m=[1.4,-0.1,1.0]", f"twin.scatterers=[{tables}]")
    (found,) = trials(config, 1)
    assert found.fix.status == "ok"
    np.testing.assert_allclose(sorted(found.fix.scatterers_m), points, atol=0.15)


@pytest.mark.parametrize("number", [299, 312, 706, 823])
def test_scatterers_of_equal_delay_are_no_ghosts_where_the_direct_path_fits(number):
    outcome = trial(Random(3, one_bit=True, cone_deg=70), 0, number)
    assert outcome.ratios["position"] < 3
    assert len(outcome.fix.paths) >= 4
