import numpy as np
import pytest

from testbed.config import config_from_dict, load_config
from testbed.errors import InputError
from testbed.frames import build_frame


def frame_of(*overrides, seed=0, draw=0):
    return build_frame(load_config("paper", overrides), seed, draw)


@pytest.mark.parametrize(
    ("overrides", "slots", "starts"),
    [
        ([], 37, [0, 16, 19, 22, 25, 28, 31, 34]),
        (["frame.blocks=0"], 16, [0]),
        (["frame.fixed_slots=0", "frame.blocks=3"], 9, [0, 3, 6]),
    ],
)
def test_schedule(overrides, slots, starts):
    frame = frame_of(*overrides)
    assert frame.profiles.shape == (slots, 10, 10)
    assert frame.block_starts().tolist() == starts


def test_pilots_have_unit_norm_and_profiles_unit_modulus():
    frame = frame_of()
    np.testing.assert_allclose(np.abs(frame.pilots), 0.25)
    np.testing.assert_allclose(np.abs(frame.profiles), 1)
    assert np.linalg.matrix_rank(frame.pilots[:16]) == 16
    assert (frame_of("ms.antennas=1").pilots == 1).all()


@pytest.mark.parametrize(("bits", "states"), [(1, {1, -1}), (2, {1, 1j, -1, -1j})])
def test_few_bits_give_exact_states(bits, states):
    assert set(frame_of(f"ris.phase_bits={bits}").profiles.flat) == states


def test_states_are_equally_likely():
    profiles = frame_of("ris.phase_bits=3", "frame.fixed_slots=0", "frame.blocks=80").profiles[::3]
    states, counts = np.unique(profiles, return_counts=True)
    np.testing.assert_allclose(states**8, np.ones(8))
    np.testing.assert_allclose(counts, 1000, atol=120)


def test_seed_and_draw_pick_the_frame():
    assert frame_of(seed=3, draw=2) == frame_of(seed=3, draw=2)
    for other in frame_of(seed=1), frame_of(draw=1):
        assert (other.pilots != frame_of().pilots).all()
        assert (other.profiles != frame_of().profiles).all()


@pytest.mark.parametrize("section", ["frame", "signal"])
def test_a_missing_section_is_named(section):
    data = load_config("paper").to_dict()
    del data[section]
    with pytest.raises(InputError, match=rf"lab has no \[{section}\] section"):
        build_frame(config_from_dict(data, "lab"), 0)
