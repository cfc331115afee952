from pathlib import Path

import numpy as np
import pytest

from drivers.patterns import PatternFormat
from testbed.config import config_from_dict, load_config
from testbed.errors import InputError
from testbed.formats.profiles.reader import read_profiles
from testbed.tools.exchange import Hints
from tests.testbed.store.recording.samples import CONFIG, ramp

# Row 0 is the bottom one.
STATES = np.array([[[0, 1, 2], [3, 3, 0]], [[2, 2, 1], [0, 1, 3]]])
NUMPY = {"first_element": "bottom-left", "scan": "rows"}


@pytest.fixture
def read(tmp_path):
    def call(text, bits=2, config=None, **hints):
        (tmp_path / "p.csv").write_text(text)
        config = config or config_from_dict(CONFIG, "", [f"ris.phase_bits={bits}"] * bool(bits))
        return read_profiles(tmp_path / "p.csv", config, Hints(**hints))

    return call


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("0,1,2,3,3,0\n2,2,1,0,1,3", NUMPY),
        ("file,a,b,c,d,e,f\n10.s2p,2,2,1,0,1,3\n2.s2p,0,1,2,3,3,0", NUMPY),
        ("60,0,1,2,3,3,0\n30,2,2,1,0,1,3", NUMPY),
        (",0,1,2,3,4,5\n0,0,1,2,3,3,0\n1,2,2,1,0,1,3", NUMPY),
        ("Hex,slot,note\nA47,1,b\n1BC,0,a", NUMPY),
        ("0;90,0;180;-90;270;360\n180;180;90;0;90;270", NUMPY),
        ("3,0,3,1,0,2\n0,2,1,2,3,1", {"first_element": "top-left", "scan": "columns"}),
        ("Profile 1\n0,3,3\n2,1,0\n\nProfile 2\n3,1,0\n1,2,2", {"first_element": "Top-Right"}),
        ("1,0+1i,-1,(0-1j),-1j,1\n-1,-1,1j,1,1j,-1j", NUMPY),
        ("0x1BC\n0xa47", NUMPY),
        ("slot,pattern\n1,1BC0\n2,A470", NUMPY),
        ("1B C0\nA4 70", NUMPY | {"profile_unit": "hex"}),
        ("000110111100\n101001000111", NUMPY),
        (
            "Slot,Row,Column,State\n"
            + "\n".join(f"{s + 1},{r},{c},{v}" for (s, r, c), v in np.ndenumerate(STATES)),
            {},
        ),
        (
            "phase_deg,column,row,slot,note\n"
            + "\n".join(f"{90 * v},{c},{r},{s},seen" for (s, r, c), v in np.ndenumerate(STATES)),
            {},
        ),
    ],
)
def test_every_spelling_gives_the_same_profiles(read, text, hints):
    np.testing.assert_array_equal(read(text, **hints), 1j**STATES)


@pytest.mark.parametrize(
    ("text", "bits", "hints", "message"),
    [
        ("0,1,2,3,3,0", 2, {}, "--first-element .* and --scan"),
        ("0,1,2\n3,3,0", 2, {}, r"--first-element [a-z|-]+\. "),
        ("0,1,2,3,3,0", None, NUMPY, "--profile-unit"),
        ("0,90,180,0,0,0", 8, NUMPY | {"profile_unit": "hex"}, "line 1"),
        ("0,90,180,0,0,0", 8, NUMPY, "--profile-unit"),
        ("1,2,2,1,1,1", 1, NUMPY | {"profile_unit": "states"}, "numbered 0 to 1"),
        ("0,1,0,1,1,0", None, NUMPY | {"profile_unit": "states"}, "Set ris.phase_bits"),
        ("0,1,2,3,3,0\n0,1,2,3,3", 2, NUMPY, "line 2: 5 values"),
        ("0,1,2\n0,1,2\n0,1,2", 2, NUMPY, "line 3: the last profile"),
        ("0,1,2,3,3,0,1\n0,1,2,3,3,0,2", 2, NUMPY, "7 columns, for 6"),
        ("0,1,2,3,3,x\n0,1,2,3,3,0", 2, NUMPY, "line 1: column 6"),
        ("0,oops\n1,0x1BC", 2, NUMPY, "line 1"),
        ("0x1BC\n0xBC", 2, NUMPY, "line 2.*leading zeros"),
        (
            "slot,row,column,a,b\n" + "".join(f"0,{k // 3},{k % 3},1,0\n" for k in range(6)),
            2,
            {},
            "one column",
        ),
        ("slot,row,column,state\n0,0,0,1", 2, {}, "every element"),
    ],
)
def test_what_cannot_be_told_is_asked_for(read, text, bits, hints, message):
    with pytest.raises(InputError, match=message):
        read(text, bits, **hints)


def test_an_order_that_makes_no_difference_is_not_asked_for(read):
    np.testing.assert_array_equal(read("0,1,0\n0,1,0", 1), [[[1, -1, 1]] * 2])


def test_hex_follows_the_configs_surface(read):
    states = np.random.default_rng(1).integers(2, size=(3, 16, 16))
    text = "\n".join(f"!0x{PatternFormat().encode(grid).decode()}" for grid in states)
    np.testing.assert_array_equal(read(text, config=load_config("lab-sdr")), 1 - 2 * states)


def test_states_in_an_array_and_profiles_that_replace_them(bring):
    flat = STATES.reshape(2, 6)
    np.savez("in.npz", snapshots=ramp(1, 2, 1, 2), frequencies_hz=[3e9], profiles=flat)
    (capture,) = bring("in.npz", ["ris.phase_bits=2"], profile_unit="states", **NUMPY)
    np.testing.assert_array_equal(capture.frame.profiles, 1j**STATES)
    Path("p.csv").write_text("phase (deg)\n" + "45 45 45 45 45 45\n" * 2)
    (capture,) = bring("in.npz", profiles="p.csv", profile_unit="degrees")
    np.testing.assert_allclose(capture.frame.profiles, 1j**0.5)


def test_a_line_that_is_passed_over_is_named_once(tmp_path):
    (tmp_path / "p.csv").write_text("a,0,1,2,3,3,0\n# b,0,0,0,0,0,0\nc,2,2,1,0,1,3")
    config, said = config_from_dict(CONFIG, "", ["ris.phase_bits=2"]), []
    profiles = read_profiles(tmp_path / "p.csv", config, Hints(**NUMPY), said.append)
    np.testing.assert_array_equal(profiles, 1j**STATES)
    assert sum("line 2" in each for each in said) == 1
