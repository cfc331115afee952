import pytest

from testbed.bench.twin import make_twin
from testbed.config import config_from_dict, load_config
from testbed.errors import InputError


def test_the_bench_is_the_configs_scene():
    truth = make_twin(load_config("paper"), 0).truth(0)
    assert truth.position_m == (22, 35, 1.5)
    assert truth.orientation_deg == (132, 128)
    assert truth.scatterers_m == ((6, 5, 3),)


def test_one_dimensional_rotation_levels_the_array():
    twin = make_twin(load_config("paper", ["ms.rotation=1d"]), 0)
    assert twin.truth(0).orientation_deg == (132, 90)


def test_a_config_without_a_twin_says_what_to_add():
    data = load_config("paper").to_dict()
    del data["twin"]
    with pytest.raises(InputError, match=r"lab has no \[twin\] section.*position_m"):
        make_twin(config_from_dict(data, "lab"), 0)


def test_an_impossible_scene_is_an_input_error():
    with pytest.raises(InputError, match=r"paper.*\[twin\].*same point"):
        make_twin(load_config("paper", ["twin.position_m=[-6,8,20]"]), 0)
