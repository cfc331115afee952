import numpy as np
import pytest

from testbed.config import config_from_dict, load_config
from testbed.errors import InputError
from testbed.runs.frames.schedule import build_frame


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


@pytest.mark.parametrize(
    ("antennas", "fixed", "blocks", "size"),
    [(16, 16, 7, 12), (4, 16, 7, 4), (16, 0, 2, 2), (16, 30, 1, 3), (1, 16, 7, 1)],
)
def test_a_static_background_gets_orthogonal_pilots_that_repeat(antennas, fixed, blocks, size):
    keys = [f"ms.antennas={antennas}", f"frame.fixed_slots={fixed}", f"frame.blocks={blocks}"]
    plain = build_frame(load_config("paper", keys), 0)
    frame = build_frame(load_config("paper", [*keys, "estimator.background=static"]), 0)
    assert np.array_equal(frame.profiles, plain.profiles)
    pool = np.unique(frame.pilots, axis=0)
    np.testing.assert_allclose(pool @ pool.conj().T, np.eye(size), atol=1e-12)
    np.testing.assert_allclose(np.abs(pool), antennas**-0.5)
    for pilot in pool:
        assert len(np.unique(frame.profiles[(frame.pilots == pilot).all(axis=1)], axis=0)) > 1
