"""Backgrounds, bands, uneven frequencies, element states, and frames that leave a choice."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator, EstimatorError, Frame, Options
from testbed.bench.twin import make_twin
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import codes, over_bound, places, room, statuses, street, trials
from tests.estimator.scenes import noise

FRAME = build_frame(room(), 0)
PLANE = "twin.wavefront=plane", "estimator.wavefront=plane"
both_wavefronts = pytest.mark.parametrize("waves", [PLANE, ()], ids=["plane", "spherical"])


def estimate(config, snapshots=None, frame=FRAME):
    if snapshots is None:
        snapshots = make_twin(config, 0).snapshots(0, frame)
    return Estimator(config.layout(), frame, config.options()).estimate(snapshots)


@both_wavefronts
def test_any_static_channel_leaves_the_fix_as_it_is(waves):
    arrays = "ms.antennas=3", "bs.antennas=2", "ms.rotation=1d", "twin.orientation_deg=[70, 90]"
    config = room(*waves, *arrays, "twin.background={}")
    frame, rng = build_frame(config, 0), np.random.default_rng(0)
    snapshots = make_twin(config, 0).snapshots(0, frame)
    channel = noise(config.layout(), frame, rng)[:3] * 1e3 * abs(snapshots).max()
    bare = estimate(config, snapshots, frame)
    buried = estimate(config, snapshots + np.tensordot(frame.pilots, channel, 1), frame)
    assert bare.status == buried.status == "ok"
    assert buried.position_m == pytest.approx(bare.position_m, abs=1e-6)
    assert math.dist(bare.position_m, config.twin.position_m) < 4 * bare.position_std_m


def test_arrays_reach_the_bound_over_a_static_background():
    found = trials(street("estimator.background=static", "twin.background.direct_db=15"), 12)
    assert statuses(found) == {"ok"}
    assert 0.5 < over_bound(found) < 1.5


def test_a_background_that_is_not_removed_is_never_ok():
    assert statuses(trials(room("estimator.background=none"), 2)) == {"suspect"}


def test_a_static_background_needs_pilots_that_repeat():
    config = street()
    with pytest.raises(EstimatorError, match="no pilot of this frame is sent under two profiles"):
        Estimator(config.layout(), build_frame(config, 0), Options(background="static"))


def test_a_static_background_needs_two_profiles():
    with pytest.raises(EstimatorError, match="single profile"):
        estimate(room(), frame=replace(FRAME, profiles=FRAME.profiles[[0] * FRAME.slots]))


def test_a_surface_that_does_not_switch_is_named():
    config = room()
    frozen = make_twin(config, 0).snapshots(0, FRAME)[[0] * FRAME.slots]
    with pytest.raises(EstimatorError, match="nothing in the snapshots changes with the profile"):
        estimate(config, frozen)


@both_wavefronts
def test_a_band_ignores_whatever_lies_outside_it(waves):
    config = room(*waves, "estimator.band_hz=[5.45e9, 5.55e9]")
    snapshots = make_twin(config, 0).snapshots(0, FRAME)
    inside = abs(FRAME.frequencies_hz - 5.5e9) <= 50e6
    cut = replace(FRAME, frequencies_hz=FRAME.frequencies_hz[inside])
    expected = estimate(room(*waves), snapshots[:, inside], cut)
    snapshots[:, ~inside] = np.nan
    fix = estimate(config, snapshots)
    assert fix.status == "ok"
    assert fix.position_m == pytest.approx(expected.position_m, abs=1e-9)


def test_a_band_need_not_hold_the_carrier():
    found = trials(room("estimator.band_hz=[5.52e9, 5.6e9]"), 6)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 1.7


def test_a_band_without_frequencies_is_refused():
    with pytest.raises(EstimatorError, match=r"holds none .* from 5.4e\+09"):
        estimate(room("estimator.band_hz=[3.4e9, 3.6e9]"))


@both_wavefronts
@pytest.mark.parametrize(
    "frequencies_hz",
    [
        np.random.default_rng(0).uniform(5.4e9, 5.6e9, 32),
        np.geomspace(5.2e9, 5.8e9, 32),
        np.delete(FRAME.frequencies_hz, [3, 14, 15, 16, 17, 25]),
        FRAME.frequencies_hz[::-1],
    ],
    ids=["random", "logarithmic", "gaps", "falling"],
)
def test_frequencies_may_be_uneven(waves, frequencies_hz):
    frame = replace(FRAME, frequencies_hz=frequencies_hz)
    found = trials(room(*waves, places(4)), 4, frame=frame)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 2


LOSSY = "twin.elements={loss_db=[0.5, 5], phase_slope_deg_per_ghz=-300}"
TABLE = (
    "ris.element_states={frequencies_hz=[5.4e9, 5.6e9], magnitudes_db=[[-0.5, -0.5], [-5, -5]], "
    "phases_deg=[[0, 0], [210, 150]]}"
)


@pytest.mark.parametrize(
    "overrides",
    [PLANE, (), ("estimator.background=none", "twin.background={}")],
    ids=["plane", "spherical", "no background"],
)
def test_a_table_of_states_removes_the_bias_of_real_elements(overrides):
    (ideal,) = trials(room(*overrides, LOSSY), 1)
    assert ideal.error_m > 10 * ideal.bounds.peb_m
    found = trials(room(*overrides, LOSSY, TABLE), 4)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 2
    (exact,) = trials(room(*overrides, LOSSY, TABLE, "twin.noise=false"), 1)
    assert exact.error_m < 1e-5


def test_states_that_do_not_differ_are_refused():
    with pytest.raises(EstimatorError, match="do not differ"):
        estimate(room("ris.element_states={magnitudes_db=[-1, -1], phases_deg=[20, 20]}"))


BY_COLUMN = replace(FRAME, profiles=FRAME.profiles[:, :1].repeat(16, axis=1))


@both_wavefronts
def test_profiles_set_column_by_column_locate_at_a_known_height(waves):
    found = trials(room(*waves, "ms.height_m=1.1"), 6, frame=BY_COLUMN)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 1.7
    for each in found:
        assert each.fix.position_m[2] == 1.1
        assert each.fix.position_covariance_m2[2] == (0, 0, 0)


@both_wavefronts
def test_profiles_set_column_by_column_ask_for_the_height(waves):
    fix = estimate(room(*waves), frame=BY_COLUMN)
    assert fix.status == "no_fix"
    assert "ms.height_m" in fix.warnings[0]


@both_wavefronts
def test_a_wrong_height_is_suspect(waves):
    fix = estimate(room(*waves, "ms.height_m=1.2"))
    assert fix.status == "suspect"
    assert "inconsistent_geometry" in codes(fix)


def one_bit_beams():
    """Each profile is symmetric about the centre, so it forms two beams that mirror each other."""
    layout = room().layout()
    cosines = np.random.default_rng(0).uniform(-0.7, 0.7, (32, 2))
    lengths_m = np.einsum("rcx,px->prc", layout.ris.offsets_m()[..., 1:], cosines)
    profiles = np.sign(np.cos(2 * np.pi * lengths_m / layout.wavelength_m))
    return Frame(FRAME.pilots, profiles, FRAME.frequencies_hz)


@both_wavefronts
def test_one_bit_beams_at_normal_incidence_give_the_mirror_position_as_rival(waves):
    for each in trials(room(*waves, "bs.position_m=[1.5, 0, 1.5]"), 3, frame=one_bit_beams()):
        assert each.fix.status == "suspect"
        assert "rival_lobe" in codes(each.fix)
        both = sorted([each.fix.position_m, each.fix.rival_position_m], key=lambda p: p[1])
        assert np.array(both) == pytest.approx(np.array([(2, -0.8, 1.9), (2, 0.8, 1.1)]), abs=0.01)


@both_wavefronts
def test_random_one_bit_profiles_have_no_mirror_position(waves):
    found = trials(room(*waves, "bs.position_m=[1.5, 0, 1.5]"), 3)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 2
