import math
from dataclasses import replace

import pytest

import testbed
from drivers import Truth
from estimator import Fix
from estimator.fix import Doubt
from testbed.results.record import CaptureRecord
from testbed.results.result import FIX_KEYS
from testbed.results.summary import MOST_LISTED, RunSummary

TRUTH = Truth((0.0, 0.0, 0.0), (0.0, 90.0))


def summary_of(*fixes, is_exact=False):
    records = (CaptureRecord({"capture": index} | fix, TRUTH) for index, fix in enumerate(fixes))
    return RunSummary(records, is_exact)


def test_every_capture_counts_and_what_is_known_is_averaged():
    summary = summary_of(
        {"status": "ok", "elapsed_ms": 1.0, "position_error_m": 1.0},
        {"status": "suspect", "elapsed_ms": 2.0, "position_error_m": 7.0},
        {"status": "no_fix", "elapsed_ms": 6.0},
    )
    assert (summary.captures, summary.elapsed_ms.mean) == (3, 3.0)
    assert summary.position.error.rms == pytest.approx(5.0)
    assert (summary.position.error.largest, summary.position.lost) == (7.0, 1)
    assert summary.orientation.error.rms is None


@pytest.mark.parametrize("is_exact", [False, True])
def test_directions_add_up_to_medians_rivals_and_misses(is_exact):
    cases = (-1.0, None), (3.0, None), (0.0, None), (80.0, [0.0, 0.0]), (-11, None), (0.5, None)
    fixes = (
        {"status": "direction", "direction_error_deg": [off, None], "rival_direction_deg": rival}
        for off, rival in cases
    )
    summary = summary_of(*fixes, {"status": "no_fix"}, is_exact=is_exact)
    azimuth, elevation = summary.angles
    assert azimuth.error.median == pytest.approx(2.0, rel=1e-3)
    assert len(azimuth.error.values) == 6 * is_exact
    assert (elevation.error.median, summary.angle_sizes_deg(1)) == (None, [])
    assert (summary.rivals, summary.unwarned_misses) == (1, 1)
    assert (summary.lost, summary.direction.lost, summary.position.lost) == (1, 1, 7)


def test_doubts_are_counted_by_code_whatever_their_words():
    (result,) = testbed.run(captures=1)
    fixes = [
        replace(result, fix=Fix("no_fix", doubts=(Doubt(code, message),))).to_dict()
        for code, message in (("b", "Once."), ("a", "By 2 m."), ("a", "Far off."))
    ]
    assert fixes[0]["doubts"] == [{"code": "b", "message": "Once."}]
    often, once = summary_of(*(fix | {"capture": k} for k, fix in enumerate(fixes))).doubts.ranked()
    assert (often.code, often.message, often.captures) == ("a", "By 2 m.", 2)
    assert (often.first, often.last, once.captures) == (1, 2, 1)


def test_an_old_suspect_fix_has_its_warnings_as_a_doubt():
    summary = summary_of(*({"status": each, "warnings": ["Odd."]} for each in ("ok", "suspect")))
    (doubt,) = summary.doubts.ranked()
    assert (doubt.code, doubt.message, doubt.captures) == ("unspecified", "Odd.", 1)


def test_the_list_of_doubts_has_an_end():
    fixes = ({"doubts": [{"code": f"c{n}", "message": ""}]} for n in range(MOST_LISTED + 5))
    doubts = summary_of(*fixes).doubts
    assert (len(doubts.ranked()), doubts.unlisted) == (MOST_LISTED, 5)


@pytest.mark.parametrize("junk", ["x", math.nan, -math.inf, 10**400, [[]], [None, "y"], {"a": 1}])
def test_a_stored_fix_may_hold_anything(junk):
    summary = summary_of(dict.fromkeys(FIX_KEYS, junk))
    assert summary.captures == 1
    assert (summary.position.error.count, summary.direction.error.count) == (0, 0)
