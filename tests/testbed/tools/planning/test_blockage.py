import csv
import math

import numpy as np
import pytest

from sim.blockers import Shadows
from testbed import load_config
from testbed.tools.planning.blockage import _lit_images, blocked_pebs_m, pillar_for, reflecting_room

WALLS = "room.corners_m=[[0,0,0],[7.5,5.5,3]]"
SMALL = WALLS, "ris.rows=8", "ris.columns=8", "frame.blocks=32", 'estimator.wavefront="plane"'
PLACE_M = 4.0, 3.7, 1.1


def peb_m(*settings, place_m=PLACE_M):
    return blocked_pebs_m(load_config("room", [*SMALL, *settings]), [place_m], 1)[0]


def test_a_pillar_takes_the_bounces_of_the_floor_and_the_ceiling():
    config = load_config("room", SMALL)
    layout, walls = config.layout(), reflecting_room(config)
    shadows = Shadows((pillar_for(layout, walls, PLACE_M),), walls)
    clear, shaded = (
        _lit_images(layout, each, PLACE_M)[0].tolist() for each in (Shadows((), walls), shadows)
    )
    assert [0, 0, 1] in clear and [0, 0, -1] in clear
    assert [0, 1, 0] in shaded and all(x or y for x, y, _ in shaded)


def test_the_deviation_follows_the_walls_and_the_fix_needs_reflections():
    assert peb_m("room.wall_std_m=0.001") < peb_m() < peb_m("room.wall_std_m=0.1") < 0.3
    assert peb_m("twin.snr_db=-15") == peb_m("twin.room.order=0") == math.inf
    assert peb_m('twin.room.material="wood"') > peb_m()
    assert math.isnan(peb_m(place_m=(8.0, 3.0, 1.1)))


def test_the_values_and_the_share_leave_out_what_is_not_floor(ristb, tmp_path):
    settings = [part for each in SMALL for part in ("--set", each)]
    command = "bounds", "room", *settings, "--cells", 2, "--frames", 1, "--workers", 1
    command += "--extent", "2,10,0,6", "--map"
    found = ristb(*command, tmp_path / "map.csv", "--json").objects[0]["map"]
    assert found["x_m"] == [4, 8, 4, 8] and found["blocked_share"] == 1
    assert found["blocked_peb_m"][1::2] == [None, None]
    assert (np.array(found["blocked_peb_m"][::2]) > found["peb_m"][::2]).all()
    with (tmp_path / "map.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert float(first["blocked_peb_m"]) == pytest.approx(found["blocked_peb_m"][0])
    assert "on 100% of the floor" in " ".join(ristb(*command, tmp_path / "map.svg").out.split())
    assert "Behind a pillar" in (tmp_path / "map.svg").read_text(encoding="utf-8")
