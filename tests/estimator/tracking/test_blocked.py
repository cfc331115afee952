from dataclasses import replace

import numpy as np
import pytest

from estimator import Fix, Path
from estimator.geometry import BaseStation, Layout, Mobile, Ris, Room
from estimator.tracking.tracker import Tracker

OPEN = Layout(
    BaseStation((2, 1, 1.4), 1, 0.03), Ris((0, 2, 1), 4, 4, 0.03, 0.03), Mobile(1, 0.03), 5.5e9
)
WALLED = replace(OPEN, room=Room(((0, 0, 0), (7, 5, 3))))
HERE, FAR, BEYOND = (3.0, 3.0, 1.0), (6.5, 0.5, 1.0), (9.0, 3.0, 1.0)
SCATTERER, FALSE_SCATTERER = (1.5, 2.5, 1.0), (4.0, 1.0, 2.0)  # the first is on the way to HERE


def ball(std):
    return tuple(map(tuple, (std**2 * np.eye(3)).tolist()))


def direct(position, gain=1.0, scatterers=(), status="ok", **more):
    return Fix(
        status,
        position,
        ball(0.01),
        scatterers_m=tuple(scatterers),
        scatterer_covariances_m2=(ball(0.02),) * len(scatterers),
        paths=(Path(gain=gain),),
        **more,
    )


def reflected(position, images=3, status="ok"):
    paths = tuple(Path(gain=0.3, tile=(k + 1, 0, 0)) for k in range(images))
    return Fix(status, position, ball(0.04), paths=paths, from_reflections=True)


def tracks_of(layout, fixes):
    tracker = Tracker(layout)
    return [tracker.update(index, fix) for index, fix in enumerate(fixes)]


def states(tracks):
    return "".join(track.state[0] for track in tracks)


def test_reflections_are_followed_behind_a_known_scatterer_and_the_map_is_kept():
    fixes = [direct(HERE, scatterers=[SCATTERER])] * 2 + [Fix("no_fix")] + [reflected(HERE)] * 110
    tracks = tracks_of(WALLED, fixes)
    assert states(tracks) == "ttc" + "t" * 110
    assert [track.blocked for track in tracks] == [False] * 3 + [True] * 110
    assert [each.id for each in tracks[-1].scatterers] == [1]


def test_one_image_continues_a_track_and_starts_none():
    lone, outlier = reflected(HERE, 1, "suspect"), reflected(FAR, 1, "suspect")
    fixes = [outlier] * 3 + [reflected(HERE), lone, outlier, outlier, lone]
    assert states(tracks_of(WALLED, fixes)) == "lllttcct"


def test_a_fix_from_beyond_the_walls_starts_no_track_but_its_rival_continues_one():
    outside = direct(BEYOND, status="suspect")
    fixes = [outside] * 3 + [direct(HERE), replace(outside, rival_position_m=HERE), outside]
    tracks = tracks_of(WALLED, fixes)
    assert states(tracks) == "lllttc"
    assert [track.blocked for track in tracks] == [True] * 3 + [False, False, True]
    assert states(tracks_of(OPEN, [outside] * 3)) == "ltt"
    assert states(tracks_of(WALLED, [direct((7.03, 3, 1), status="suspect")] * 2)) == "lt"


@pytest.mark.parametrize(("status", "captures"), [("ok", 1), ("suspect", 2)])
def test_an_earlier_and_stronger_path_ends_an_nlos_track_and_its_map(status, captures):
    nlos_fixes = [direct(FAR, 0.2, [FALSE_SCATTERER])] * 5
    tracks = tracks_of(OPEN, nlos_fixes + [direct(HERE, status=status)] * captures + nlos_fixes[:1])
    assert tracks[-2].position_m == pytest.approx(HERE)
    assert tracks[-2].scatterers == ()
    assert tracks[-1].state == "coasting"


@pytest.mark.parametrize("outlier", [direct(HERE, 0.1), direct(BEYOND, 1.0)])
def test_a_path_that_is_only_earlier_or_only_stronger_ends_no_track(outlier):
    assert states(tracks_of(OPEN, [direct(FAR, 0.2)] * 3 + [outlier])) == "tttc"


def test_a_jump_towards_the_surface_keeps_the_map():
    fixes = [direct(FAR, 0.2, [FALSE_SCATTERER])] * 4 + [direct(HERE, 1, [FALSE_SCATTERER])]
    last = tracks_of(OPEN, fixes)[-1]
    assert last.position_m == pytest.approx(HERE)
    assert [each.id for each in last.scatterers] == [1]
