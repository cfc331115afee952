"""An unknown clock: what gives the range, and what is said where nothing does."""

import math

import pytest

from estimator.geometry import SPEED_OF_LIGHT_M_S
from tests.estimator.rooms import codes, over_bound, room, statuses, street, trials

UNKNOWN = "estimator.clock=unknown", "twin.clock_spread_s=6e-8"


def assert_located(found):
    assert statuses(found) == {"ok"}
    assert 0.4 < over_bound(found) < 1.5
    for each in found:
        missed_m = SPEED_OF_LIGHT_M_S * abs(each.fix.clock_offset_s - each.clock_offset_s)
        assert missed_m < 5 * each.bounds.peb_m
        assert each.fix.position_std_m == pytest.approx(each.bounds.peb_m, rel=0.2)


def test_three_scatterers_give_the_range():
    found = trials(street(*UNKNOWN, scatterers=3), 16)
    assert_located(found)
    assert {len(each.fix.scatterers_m) for each in found} == {3}


def test_a_known_height_gives_the_range():
    found = trials(street(*UNKNOWN, "ms.height_m=1.5", scatterers=0), 8)
    assert_located(found)
    assert {each.fix.position_m[2] for each in found} == {1.5}


def test_curvature_gives_the_range():
    assert_located(trials(room(*UNKNOWN), 8))


@pytest.mark.parametrize("offset_s", [-1.6e-7, 8.4e-7])
def test_an_offset_that_wraps_some_of_the_delays_does_no_harm(offset_s):
    # Delays repeat every microsecond, and the direct ray's is 144 ns up to the surface.
    config = street("estimator.clock=unknown", f"twin.clock_offset_s={offset_s}", scatterers=3)
    found = trials(config, 3)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 2.5
    for each in found:
        assert each.fix.clock_offset_s == pytest.approx(-1.6e-7, abs=3e-9)


@pytest.mark.parametrize(("rotation", "scatterers"), [("2d", 2), ("1d", 1)])
def test_two_geometries_that_fit_are_both_given(rotation, scatterers):
    for each in trials(street(*UNKNOWN, f"ms.rotation={rotation}", scatterers=scatterers), 4):
        fix = each.fix
        assert fix.status == "suspect"
        assert "rival_geometry" in codes(fix)
        near, far = sorted(
            math.dist(place, each.position_m) for place in (fix.position_m, fix.rival_position_m)
        )
        assert near < 4 * each.bounds.peb_m < far


@pytest.mark.parametrize("scatterers", [0, 1])
def test_too_few_scatterers_give_no_fix_and_say_what_is_missing(scatterers):
    for each in trials(street(*UNKNOWN, scatterers=scatterers), 2):
        assert each.fix.status == "no_fix"
        assert each.fix.position_m is None
        assert each.bounds.peb_m is None
        (warning,) = each.fix.warnings
        for words in "unknown clock", "three scatterers", "ms.height_m", '"spherical"':
            assert words in warning


def test_curvature_that_is_lost_in_the_noise_gives_no_fix():
    found = trials(room(*UNKNOWN, "twin.position_m=[20, 5, 1]", "twin.snr_db=-5"), 3)
    assert statuses(found) == {"no_fix"}
    assert all("unknown clock" in each.fix.warnings[0] for each in found)


def test_a_synchronised_clock_has_no_offset_to_report():
    (only,) = trials(room(), 1)
    assert (only.fix.status, only.fix.clock_offset_s) == ("ok", None)
