import numpy as np
import pytest

from testbed import load_config
from testbed.runs.executors import Executor
from testbed.tools.planning import coverage


def peb_map(config, extent_m):
    floor = coverage.floor_for(config, extent_m, None, 2)
    return coverage.peb_map(config, floor, 1, Executor(1), lambda _: None)


def test_the_map_agrees_with_bounds_and_is_empty_behind_the_surface(ristb):
    # The cells' centres are at x = -18 and 22, and y = 35 and 75.
    found = peb_map(load_config("paper"), (-38, 42, 15, 95))
    assert np.isnan(found).tolist() == [[True, False], [True, False]]
    assert found[0, 1] == pytest.approx(ristb("bounds", "--json").objects[0]["peb_m"])


def test_the_noise_stays_as_the_mobile_moves(ristb):
    power = "twin.transmit_power_dbm=15"
    moved = ristb("bounds", "--json", "--set", power, "--set", "twin.position_m=[62,75,1.5]")
    at_power = peb_map(load_config("paper", [power]), (2, 82, 15, 95))
    at_snr = peb_map(load_config("paper"), (2, 82, 15, 95))
    assert at_power[1, 1] == pytest.approx(moved.objects[0]["peb_m"])
    assert at_snr / at_snr[0, 0] == pytest.approx(at_power / at_power[0, 0])


def test_the_map_is_drawn_and_not_overwritten(ristb, tmp_path):
    path = tmp_path / "floor.PNG"
    command = "bounds", "--map", path, "--cells", 5, "--frames", 1, "--workers", 1, "--json"
    assert ristb(*command, "--height", 3, "--extent", "-10,30,0,40").objects[0]["peb_m"] > 0
    drawn = path.read_bytes()
    assert drawn.startswith(b"\x89PNG")
    assert (ristb(*command).status, path.read_bytes()) == (2, drawn)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("--height 2", "--map"),
        ("--map a.txt", "png"),
        ("--map no/a.png", "folder"),
        ("--map a.png --height nan", "--height"),
        ("--map a.png --extent 1,2,3", "X0,X1,Y0,Y1"),
        ("--map a.png --extent 2,1,3,inf", "X0 < X1"),
        ("--map a.png --extent -30,-20,0,9 --cells 2 --workers 1", "in front"),
    ],
)
def test_mistakes_leave_no_file(ristb, tmp_path, monkeypatch, arguments, named):
    monkeypatch.chdir(tmp_path)
    outcome = ristb("bounds", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert named in outcome.err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_the_map_moves_a_mobile_that_has_places(ristb, room, wavefront):
    keys = [f"{section}.wavefront={wavefront}" for section in ("twin", "estimator")]
    places = "twin.places=[{position_m = [2.6, 1.1, 1.1]}, {position_m = [4, -1, 2]}]"
    extent_m = 2.1, 4.1, 0.6, 2.6
    found = peb_map(load_config("room.toml", [*keys, places]), extent_m)
    np.testing.assert_array_equal(found, peb_map(load_config("room.toml", keys), extent_m))
    stated = ristb("bounds", "room.toml", "--json", *(f"--set={key}" for key in [*keys, places]))
    assert found[0, 0] == pytest.approx(stated.objects[0]["peb_m"])
    assert found[1, 1] > 1.2 * found[0, 0]
