import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import EstimatorError, Fix, Path
from estimator.fix import PathStd
from estimator.geometry import BaseStation, Layout, Mobile, Ris, array_axis
from estimator.tracking.scatterers import MAX_MAPPED_SCATTERERS
from estimator.tracking.settings import Settings
from estimator.tracking.tracker import Tracker

LAYOUT = Layout(
    BaseStation((0, 0, 28), 4, 0.03), Ris((-6, 8, 20), 4, 4, 0.03, 0.03), Mobile(4, 0.03), 4.9e9
)
HERE, SCATTERER, OTHER = (22.0, 35.0, 1.5), (6.0, 5.0, 3.0), (12.0, 30.0, 9.0)
NONE = Fix("no_fix")


def ball(std):
    return tuple(map(tuple, (std**2 * np.eye(3)).tolist()))


def fix_at(position, std=0.05, scatterers=(), roots=(), status="ok", **more):
    return Fix(
        status,
        tuple(map(float, position)),
        ball(std),
        orientations_deg=tuple(roots),
        orientation_std_deg=((0.5, 0.5),) * len(roots),
        scatterers_m=tuple(scatterers),
        scatterer_covariances_m2=(ball(0.1),) * len(scatterers),
        **more,
    )


def nlos_fix_of(position):
    away = np.subtract(SCATTERER, LAYOUT.ris.position_m)
    return fix_at(SCATTERER + away / np.linalg.norm(away) * math.dist(position, SCATTERER))


def tracks_of(fixes, layout=LAYOUT, **settings):
    tracker = Tracker(layout, Settings(**settings))
    return [tracker.update(index, fix) for index, fix in enumerate(fixes)]


def states(tracks):
    return "".join(track.state[0] for track in tracks)


def route(kind, count=240):
    turns = {"still": 0, "straight": 0, "corners": np.arange(count) // 20 * np.pi / 2}
    heading = turns.get(kind, np.arange(count) * 0.04) + np.zeros(count)
    steps = np.stack([np.cos(heading), np.sin(heading), 0 * heading], 1) * 0.13
    return HERE + np.cumsum(steps * (kind != "still"), 0)


@pytest.mark.parametrize("kind", ["still", "straight", "corners", "circle"])
@pytest.mark.parametrize("stds", [[0.01], [0.3], [0.02, 0.02, 0.2]])
def test_the_track_beats_the_fixes_and_states_its_error(kind, stds):
    true = route(kind)
    stds = np.resize(stds, len(true))
    found = true + np.random.default_rng(1).normal(size=true.shape) * stds[:, None]
    tracks = tracks_of(map(fix_at, found, stds))
    errors = np.array([track.position_m for track in tracks]) - true
    assert set(states(tracks)) == {"t"}
    assert np.linalg.norm(errors) < 0.85 * np.linalg.norm(found - true)
    covariances = np.array([track.position_covariance_m2 for track in tracks])
    chi_squares = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(1)
    assert np.mean(chi_squares < 7.815) > 0.8  # a track's errors come in long runs
    assert np.mean(chi_squares) > 1


def test_velocity_and_prediction_follow_the_index_and_the_interval():
    tracker = Tracker(LAYOUT, Settings(interval_s=0.5))
    for index in 0, 1, 2, 3, 4, 5, 9, 10, 11:
        track = tracker.update(index, fix_at((20 + 0.4 * index, 35, 1.5), 0.005))
    assert track.velocity_m_s == pytest.approx((0.8, 0, 0), abs=0.01)
    assert track.next_position_m == pytest.approx((24.8, 35, 1.5), abs=0.02)
    assert tracker.update(10**9, NONE).state == "lost"
    with pytest.raises(EstimatorError, match="after capture"):
        tracker.update(3, NONE)


def moving(position, velocity, std=0.01):
    return fix_at(position, std, velocity_m_s=tuple(velocity), velocity_covariance_m2_s2=ball(0.02))


SLOTS_S, EAST = np.linspace(0, 0.4, 8), np.array([0.8, 0, 0])


def test_uneven_times_are_followed_and_a_pause_does_not_upset_the_prediction():
    tracker, starts_s = Tracker(LAYOUT), {0: 0, 1: 0.5, 2: 1.1, 3: 1.6, 5: 2.6, 6: 6}
    for index, start_s in starts_s.items():
        fix = fix_at(HERE + EAST * start_s, 0.005)
        track = tracker.update(index, fix, 1.8e9 + start_s + SLOTS_S)
        assert track.state == "tracking"
    assert track.velocity_m_s == pytest.approx(EAST, abs=0.01)
    assert track.next_position_m == pytest.approx(HERE + EAST * 6.5, abs=0.01)


def test_slot_times_that_start_anew_leave_the_time_to_the_interval():
    fixes = [fix_at(position) for position in route("circle", 6)]
    tracker, jitters_s = Tracker(LAYOUT), np.random.default_rng(0).uniform(0, 0.01, 6)
    timed = [tracker.update(k, fix, SLOTS_S + jitters_s[k]) for k, fix in enumerate(fixes)]
    assert timed == tracks_of(fixes)


@pytest.mark.parametrize("height_m", [None, 1.5])
def test_a_measured_velocity_counts_from_the_first_fix_and_at_a_corner(height_m):
    layout, north = replace(LAYOUT, ms=Mobile(4, 0.03, "1d", height_m)), np.array([0, 0.8, 0])
    fixes = [moving(HERE + EAST * 0.5 * k, EAST) for k in range(5)]
    fixes.append(moving(HERE + EAST * 2.3 + north * 0.2, north))
    first, *_, last = tracks_of(fixes, layout, interval_s=0.5)
    assert first.velocity_m_s == pytest.approx(EAST, abs=0.04)
    assert last.velocity_m_s == pytest.approx(north, abs=0.02)


def test_measured_velocities_sharpen_the_track():
    true, random = route("circle", 60), np.random.default_rng(4)
    found = true + random.normal(0, 0.05, true.shape)
    velocities = np.gradient(true, 0.1, axis=0) + random.normal(0, 0.02, true.shape)
    with_, without = (
        np.linalg.norm([track.position_m for track in tracks_of(fixes)] - true)
        for fixes in (map(moving, found, velocities, [0.05] * 60), map(fix_at, found))
    )
    assert with_ < 0.7 * without


@pytest.mark.parametrize("wrong", [(-0.8, 0, 0), (0.8, 0.4, 0), (0, 0, 40), (math.nan, 0, 0)])
def test_a_wrong_velocity_does_no_harm(wrong):
    fixes = [moving(HERE + EAST * 0.5 * k, wrong if k == 5 else EAST) for k in range(7)]
    tracks = tracks_of(fixes, interval_s=0.5)
    assert states(tracks) == "t" * 7
    assert tracks[5].next_position_m == pytest.approx(fixes[6].position_m, abs=0.05)


def test_with_slot_times_suspect_fixes_may_turn_a_proven_track_but_not_take_it_away():
    def timed_states(fixes):
        tracker = Tracker(LAYOUT, Settings(interval_s=0.5, speed_m_s=0.4, coast_captures=6))
        return states(tracker.update(k, fix, 0.5 * k + SLOTS_S) for k, fix in enumerate(fixes))

    here, far = fix_at(HERE), fix_at((25, 31, 1.5), status="suspect")
    assert timed_states([here] * 3 + [far] * 3 + [here]) == "tttccct"
    assert timed_states([far] * 3 + [here]) == "lttt"
    assert timed_states([here] + [far] * 9).endswith("t")
    out = [fix_at(HERE + EAST * 0.25 * k, 0.005) for k in range(5)]
    assert timed_states(out + [replace(fix, status="suspect") for fix in out[3::-1]]) == "t" * 9


def test_a_known_height_and_fixes_without_noise_are_no_trouble():
    layout = replace(LAYOUT, ms=Mobile(4, 0.03, "1d", 1.5))
    true = route("corners", 50)
    fixes = [replace(fix_at(p, 0.0, roots=[(40, 90)]), orientation_std_deg=((0, 0),)) for p in true]
    tracks = tracks_of(fixes, layout)
    assert np.array([track.position_m for track in tracks]) == pytest.approx(true, abs=1e-4)
    assert tracks[-1].position_covariance_m2[2] == (0, 0, 0)
    assert tracks[-1].orientation_deg == pytest.approx((40, 90))


def test_an_outlier_is_refused_and_a_jump_needs_a_second_fix():
    here, there, wild = fix_at(HERE), fix_at((25, 31, 1.5)), fix_at((3, 50, 9))
    tracks = tracks_of([here] * 5 + [wild, here, wild, there, there, there])
    assert states(tracks) == "tttttctcctt"
    assert tracks[8].position_m == pytest.approx(HERE, abs=0.01)
    assert tracks[9].position_m == pytest.approx(there.position_m, abs=0.01)


def test_a_jump_that_the_scatterers_bear_out_is_taken_at_once_and_can_be_taken_back():
    here, there = (fix_at(p, scatterers=[SCATTERER]) for p in (HERE, (25, 31, 1.5)))
    tracks = tracks_of([here] * 5 + [there, fix_at(HERE)])
    assert states(tracks) == "t" * 7
    assert tracks[5].position_m == pytest.approx(there.position_m)
    assert tracks[6].position_m == pytest.approx(HERE, abs=0.01)


def test_a_suspect_fix_starts_no_track_alone_and_its_rival_may_be_the_one():
    doubted = fix_at((3, 50, 9), status="suspect", scatterers=[OTHER], rival_position_m=HERE)
    tracks = tracks_of([doubted, fix_at(HERE), doubted, doubted, doubted])
    assert states(tracks) == "ltttt"
    assert tracks[-1].position_m == pytest.approx(HERE)
    assert tracks[-1].scatterers == ()
    assert states(tracks_of([fix_at(HERE, status="suspect")] * 3)) == "ltt"


@pytest.mark.parametrize("length", [3, 200])
def test_nlos_fixes_are_never_followed(length):
    later = (23.0, 34.5, 1.5)
    fixes = [fix_at(HERE, scatterers=[SCATTERER])] + [nlos_fix_of(HERE)] * length
    tracks = tracks_of([*fixes, fix_at(later, scatterers=[SCATTERER])], coast_captures=10)
    assert states(tracks) == "t" + ("c" * 10 + "l" * 190)[:length] + "t"
    assert tracks[3].position_std_m > tracks[1].position_std_m > tracks[0].position_std_m
    assert tracks[-1].position_m == pytest.approx(later, abs=0.05)
    assert [each.id for each in tracks[-1].scatterers] == [1]


def test_a_path_without_angles_is_known_by_its_length_and_strength():
    def path(delay_s, gain):
        return Path(delay_s, gain=gain, std=PathStd(1e-10, None, None, None, None, None))

    clear = fix_at(HERE, paths=(path(1e-7, 1.0), path(2e-7, 0.1)))
    far = (45, 0, 1.5)
    nlos, real = (fix_at(far, paths=(path(2e-7, gain),)) for gain in (0.1, 0.6))
    assert states(tracks_of([clear] * 2 + [nlos] * 4 + [real] * 2)) == "ttccccct"


def test_a_run_that_starts_blocked_recovers():
    tracks = tracks_of([nlos_fix_of(HERE)] * 9 + [fix_at(HERE, scatterers=[SCATTERER])])
    assert tracks[-1].position_m == pytest.approx(HERE)


def test_the_ms_may_walk_behind_a_scatterer():
    behind = np.array(nlos_fix_of(HERE).position_m)
    fixes = [
        fix_at(behind + np.array([0, 0.1 * k, 0]), scatterers=[SCATTERER] * (abs(k) > 8))
        for k in range(-20, 20)
    ]
    assert set(states(tracks_of(fixes))) == {"t"}


def test_the_root_is_carried_through_the_wrap_in_any_order():
    true = [((320 + 2 * k) % 360, 100.0) for k in range(30)]
    false = [(150 - 2 * k, 60 + k) for k in range(30)]
    roots = [(a, b) if k % 3 else (b, a) for k, (a, b) in enumerate(zip(true, false, strict=True))]
    tracks = tracks_of(fix_at(HERE, roots=pair) for pair in roots)
    for track, angles in list(zip(tracks, true, strict=True))[15:]:
        assert math.dist(array_axis(track.orientation_deg), array_axis(angles)) < 0.01
    assert tracks[0].rival_orientation_deg == pytest.approx(true[0])
    assert tracks[-1].rival_orientation_deg is None


def test_standing_still_tells_no_root_from_its_mirror():
    track = tracks_of([fix_at(HERE, roots=[(75, 88), (132, 128)])] * 40)[-1]
    assert track.orientation_deg + track.rival_orientation_deg == pytest.approx((75, 88, 132, 128))


def test_an_orientation_outlier_is_refused_and_a_turn_in_a_blockage_is_not():
    ahead, aside = (fix_at(HERE, roots=[(alpha, 90)]) for alpha in (10, 170))
    tracks = tracks_of([ahead] * 5 + [aside, ahead, NONE, NONE, aside])
    assert [round(track.orientation_deg[0]) for track in tracks] == [10] * 9 + [170]


def test_scatterers_keep_their_numbers_and_spurious_ones_get_none():
    random = np.random.default_rng(2)
    seen = [[SCATTERER, OTHER], [OTHER, SCATTERER], [OTHER], []] * 10
    spurious = random.uniform(30, 300, (len(seen), 16, 3))
    fixes = [fix_at(HERE, scatterers=seen[0])]
    fixes += [fix_at(HERE, scatterers=[*b, *a]) for a, b in zip(seen, spurious, strict=True)]
    for track in tracks_of(fixes):
        assert {each.id: each.position_m for each in track.scatterers} == {1: SCATTERER, 2: OTHER}


def test_the_map_is_bounded():
    crowds = np.random.default_rng(3).uniform(30, 300, (6, 16, 3)).repeat(2, 0)
    tracks = tracks_of(fix_at(HERE, scatterers=crowd) for crowd in crowds)
    assert max(len(track.scatterers) for track in tracks) == MAX_MAPPED_SCATTERERS
    assert tracks[-1].scatterers[-1].id == 6 * 16
