import numpy as np
import pytest

import testbed
from drivers import Truth
from estimator import Fix
from testbed.results.scoring import Score, score

ORIGIN = (0.0, 0.0, 0.0)


def test_position_error_is_the_distance():
    assert score(Fix("ok", (3.0, 4.0, 12.0)), Truth(ORIGIN)) == Score(13.0)


def test_nothing_is_scored_without_both_sides():
    assert score(Fix("ok", ORIGIN), None) == Score()
    assert score(Fix("ok", ORIGIN), Truth()) == Score()
    assert score(Fix("no_fix"), Truth(ORIGIN, (0.0, 90.0), ())) == Score()


@pytest.mark.parametrize("true", [(2.0, 94.0), (362.0, 94.0), (182.0, -94.0)])
def test_orientation_error_wraps_and_takes_the_nearest_root(true):
    fix = Fix("ok", ORIGIN, orientations_deg=((100.0, 50.0), (359.0, 90.0)))
    assert score(fix, Truth(orientation_deg=true)).orientation_error_deg == pytest.approx(5.0)


@pytest.mark.parametrize(
    ("found", "true", "errors"),
    [
        ([11, 2], [0, 10], (1, 2)),
        ([1, 2], [0, 10], (1, 8)),
        ([50, 1], [0], (None, 1)),
        ([9], [0, 10], (1,)),
        ([9], [], (None,)),
        ([], [3], ()),
    ],
)
def test_scatterers_are_paired_one_to_one(found, true, errors):
    fix = Fix("ok", ORIGIN, scatterers_m=tuple((x, 0, 0) for x in found))
    truth = Truth(scatterers_m=tuple((x, 0, 0) for x in true))
    assert score(fix, truth).scatterer_errors_m == errors


def test_a_direction_is_scored_from_the_planned_surface_with_signs():
    planned = testbed.load_config("paper").layout().ris
    truth = Truth(tuple(np.add(planned.position_m, (3.0, 3.0, 0.0))))
    fix = Fix("direction", direction_deg=(43.0, None), rival_direction_deg=(-45.0, None))
    errors = score(fix, truth, planned)
    assert errors.direction_error_deg == (pytest.approx(-2.0), None)
    assert errors.rival_direction_error_deg == (pytest.approx(-90.0), None)
    assert errors.angle_error_deg == pytest.approx(2.0)
