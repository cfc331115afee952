import pytest

from testbed.cli.bounds import _extent_m
from testbed.config import load_config
from testbed.config.overrides import parse_override
from testbed.errors import InputError
from testbed.formats.places import typed_place
from testbed.text.typed import number_option
from testbed.tools.study.plan import parse_sweep


def place(text, rotation):
    config = load_config("paper", ["ris.position_m.2=1.5", f"ms.rotation={rotation}"])
    return typed_place(text, config, lambda _: None)


@pytest.mark.parametrize(
    ("text", "rotation", "values"),
    [
        ("1,5 0,5 1", "2d", [1.5, 0.5, 1]),
        ("1,5, 0,5, 1,2", "2d", [1.5, 0.5, 1.2]),
        ("[1,5;\u22120,5;1]", "2d", [1.5, -0.5, 1]),
        ("1,5,0,5,1,2", "none", [1.5, 0.5, 1.2]),
        ("1,5,-1,-2", "2d", [1.5, -1, -2]),
        ("1,5,2", "2d", [1, 5, 2]),
        ("2,1,1,0,90", "2d", [2, 1, 1, 0, 90]),
        ("2,1,1,60,45", "2d", [2, 1, 1, 60, 45]),
        ("1.5,0.5,1.2 60,90", "2d", [1.5, 0.5, 1.2, 60, 90]),
    ],
)
def test_a_place_with_one_reading(text, rotation, values):
    assert place(text, rotation) == values


@pytest.mark.parametrize("text", ["1,5,0,5,1", "1,5,0,1"])
@pytest.mark.parametrize("rotation", ["none", "2d"])
def test_a_place_with_several_readings(text, rotation):
    with pytest.raises(InputError, match=r"may be decimal ones: .* or "):
        place(text, rotation)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("twin.snr_db=-2,5", -2.5),
        ("signal.carrier_hz=5,4e9", 5.4e9),
        ("signal.subcarriers=1,024", "1,024"),
        ("bs.position_m=[1,5, 0,5, 1]", [1.5, 0.5, 1]),
        ("bs.position_m=[0,0, 28]", [0, 0, 28]),
        ("ris.normal=[0,6; 0,8; 0]", [0.6, 0.8, 0]),
        ("surface.options.pins=1,2", "1,2"),
    ],
)
def test_decimal_commas_in_an_override(text, value):
    assert parse_override(text)[1] == value


def test_decimal_commas_in_other_options():
    for text in "0,5;1;1,5", "0,5 1 1,5", "0,5:1,5:0,5", "0.5,1,1.5":
        assert parse_sweep(f"k={text}")["values"] == [0.5, 1, 1.5]
    assert (number_option("1,25"), _extent_m("-0,5;4;0;3,5")) == (1.25, (-0.5, 4, 0, 3.5))
    for call, text in (
        (parse_sweep, "k=0,5, 1, 1,5"),
        (number_option, "1,250"),
        (_extent_m, "0,5,6,1,7"),
    ):
        with pytest.raises(InputError, match=r"comma|several"):
            call(text)
