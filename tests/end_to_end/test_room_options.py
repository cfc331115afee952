"""The options for real rooms from the command line: a run, its recording and its replay."""

import pytest

from tests.estimator.rooms import ROOM_TOML


@pytest.fixture
def room(tmp_path):
    path = tmp_path / "room.toml"
    path.write_text(ROOM_TOML)
    return path


def without_times(outcome):
    return [{**fix, "elapsed_ms": None} for fix in outcome.objects]


def test_a_room_is_located_and_replayed_with_the_same_options(ristb, room, tmp_path):
    clock = "--set", "estimator.clock=unknown", "--set", "twin.clock_offset_s=25e-9"
    run = ristb("run", room, *clock, "--captures", 2, "--record", tmp_path / "r.ristb", "--json")
    assert (run.status, len(run.objects)) == (0, 2)
    for fix in run.objects:
        assert fix["status"] == "ok"
        assert fix["position_error_m"] < 4 * fix["position_std_m"] < 0.2
        assert fix["clock_offset_s"] == pytest.approx(25e-9, abs=0.5e-9)
    assert without_times(ristb("replay", tmp_path / "r.ristb", "--json")) == without_times(run)


def test_a_replay_shows_what_plane_waves_would_have_cost(ristb, room, tmp_path):
    (exact,) = ristb(
        "run", room, "--captures", 1, "--record", tmp_path / "r.ristb", "--json"
    ).objects
    replay = ristb("replay", tmp_path / "r.ristb", "--set", "estimator.wavefront=plane", "--json")
    (plane,) = replay.objects
    assert (replay.status, exact["status"], plane["status"]) == (0, "ok", "suspect")
    assert plane["position_std_m"] > 4 * exact["position_std_m"]


def test_a_recording_without_repeating_pilots_says_why_it_has_no_background(ristb, tmp_path):
    assert ristb("run", "--captures", 1, "--record", tmp_path / "r.ristb", "--json").status == 0
    replay = ristb("replay", tmp_path / "r.ristb", "--set", "estimator.background=static", "--json")
    assert (replay.status, replay.out) == (2, "")
    assert "needs pilots that repeat across profiles" in replay.err


def test_a_range_that_nothing_gives_is_no_failure(ristb):
    outcome = ristb("run", "--set", "estimator.clock=unknown", "--captures", 1, "--json")
    (fix,) = outcome.objects
    assert (outcome.status, fix["status"], fix["position_m"]) == (0, "no_fix", None)
    assert "unknown clock" in fix["warnings"][0]


@pytest.mark.parametrize("option", ["wavefront=spherical", "background=static", "clock=unknown"])
def test_the_published_method_refuses_what_it_lacks(ristb, option):
    outcome = ristb("run", "--set", "estimator.method=paper", "--set", f"estimator.{option}")
    assert outcome.status == 2
    assert 'use method "robust"' in " ".join(outcome.err.split())
