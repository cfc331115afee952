"""The default method on unusual frames and arrays, and what it says when it cannot know."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import Estimator, EstimatorError, Frame, Options
from tests.estimator.scenes import (
    HALF_M,
    LEVEL_SCENE,
    PAPER_SCENE,
    measure,
    noise,
    paper_layout,
    random_frame,
    random_mounting,
    random_scene,
    weaker_paths,
)


def locate(layout, frame, scene=PAPER_SCENE, seed=0, options=None, **world):
    snapshots, bound = measure(layout, frame, scene, seed, **world)
    return Estimator(layout, frame, options).estimate(snapshots), bound


def at_frequencies(offsets_hz):
    def build(layout, rng):
        frame = random_frame(layout, rng)
        return Frame(frame.pilots, frame.profiles, layout.carrier_hz + offsets_hz(rng))

    return build


def switched(layout, rng):
    frame = random_frame(layout, rng)
    pilots = np.eye(layout.ms.antennas)[np.arange(frame.slots) % layout.ms.antennas]
    return Frame(pilots, frame.profiles, frame.frequencies_hz)


def shuffled(layout, rng):
    frame = random_frame(layout, rng)
    order = rng.permutation(frame.slots)
    return Frame(frame.pilots[order], frame.profiles[order], frame.frequencies_hz[::-1])


def single_slots(layout, rng):
    return random_frame(layout, rng, fixed=0, blocks=37, per_block=1)


UNUSUAL = {
    "one BS antenna": (paper_layout(bs=1), random_frame),
    "one MS antenna": (paper_layout(ms=1), random_frame),
    "one antenna at each end": (paper_layout("none", bs=1, ms=1), single_slots),
    "two by two elements": (paper_layout(rows=2, columns=2), random_frame),
    "an oblong surface": (paper_layout(rows=3, columns=24), random_frame),
    "a profile for each slot": (paper_layout(), single_slots),
    "a switched MS": (paper_layout(ms=4), switched),
    "slots and tones out of order": (paper_layout(), shuffled),
    "uneven tones": (paper_layout(), at_frequencies(lambda rng: rng.uniform(-1e7, 1e7, 20))),
    "missing tones": (paper_layout(), at_frequencies(lambda rng: 1e6 * rng.permutation(40)[:20])),
    "many tones": (paper_layout(), at_frequencies(lambda rng: 1e5 * np.arange(-100, 100))),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_unusual_frames_and_arrays_reach_the_bound(case):
    layout, build = UNUSUAL[case]
    for seed in range(3):
        fix, bound = locate(layout, build(layout, np.random.default_rng(seed)), snr_db=20.0)
        assert fix.status == "ok"
        assert len(fix.scatterers_m) == 1
        assert math.dist(fix.position_m, PAPER_SCENE.position_m) < 3.5 * bound.peb_m
        assert fix.position_std_m == pytest.approx(bound.peb_m, rel=0.3)
        assert bool(fix.orientations_deg) == (layout.ms.antennas > 1)


@pytest.mark.parametrize("seed", range(6))
def test_noise_free_data_are_inverted_exactly_in_any_mounting(seed):
    rng = np.random.default_rng(seed)
    layout = random_mounting(rng)
    scene = random_scene(layout, rng, 2)
    fix, _ = locate(
        layout, random_frame(layout, rng), scene, snr_db=None, gains=weaker_paths(rng, scene)
    )
    assert fix.status == "ok"
    assert fix.position_m == pytest.approx(scene.position_m, abs=1e-4)
    assert np.allclose(sorted(fix.scatterers_m), sorted(scene.scatterers_m), atol=1e-3)
    assert np.allclose(fix.orientations_deg, [scene.orientation_deg], atol=1e-3)


@pytest.mark.parametrize("level_db", [3, 9, 15])
def test_a_scatterer_stronger_than_the_direct_ray_is_not_taken_for_the_mobile(level_db):
    layout = paper_layout()
    frame = random_frame(layout, np.random.default_rng(1))
    fix, bound = locate(layout, frame, gains=(1, 10 ** (level_db / 20)))
    assert math.dist(fix.position_m, PAPER_SCENE.position_m) < 4 * bound.peb_m


def test_a_weak_path_whose_delay_wrapped_is_not_taken_for_the_mobile():
    layout, scene = paper_layout(), replace(PAPER_SCENE, position_m=(250.0, 150.0, 1.5))
    fix, bound = locate(layout, random_frame(layout, np.random.default_rng(1)), scene)
    assert math.dist(fix.position_m, scene.position_m) < 4 * bound.peb_m
    assert "precede the direct one" in " ".join(fix.warnings)


@pytest.mark.parametrize("root", [(132.0, 128.0), (75.6, 90.0)])
def test_a_prior_chooses_between_the_roots(root):
    layout = paper_layout()
    options = Options(orientation_prior_deg=(root[0] + 15, root[1] - 10))
    frame = random_frame(layout, np.random.default_rng(2))
    fix, _ = locate(layout, frame, options=options, snr_db=26.0)
    assert len(fix.orientations_deg) == 2
    assert fix.orientations_deg[0] == pytest.approx(root, abs=1)


@pytest.mark.parametrize(("rotation", "roots"), [("2d", 0), ("1d", 2)])
def test_without_a_scatterer_only_a_level_orientation_shows(rotation, roots):
    layout = paper_layout(rotation)
    frame = random_frame(layout, np.random.default_rng(3))
    fix, _ = locate(layout, frame, replace(LEVEL_SCENE, scatterers_m=()))
    assert (fix.status, len(fix.orientations_deg), fix.scatterers_m) == ("ok", roots, ())


@pytest.mark.parametrize(
    ("layout", "schedule", "reason"),
    [
        (paper_layout(), {"blocks": 0}, "profiles that differ"),
        (paper_layout(rows=1), {}, "height"),
        (paper_layout(), {"subcarriers": 1}, "One frequency"),
    ],
)
def test_an_unobservable_position_is_not_invented(layout, schedule, reason):
    fix, _ = locate(layout, random_frame(layout, np.random.default_rng(4), **schedule))
    assert (fix.status, fix.position_m) == ("no_fix", None)
    assert reason in fix.warnings[0]


def test_grating_lobes_give_a_rival():
    layout = paper_layout()
    layout = replace(layout, ris=replace(layout.ris, column_spacing_m=2 * HALF_M))
    fix, _ = locate(layout, random_frame(layout, np.random.default_rng(5)))
    errors_m = [
        math.dist(p, PAPER_SCENE.position_m) for p in (fix.position_m, fix.rival_position_m)
    ]
    assert fix.status == "suspect"
    assert min(errors_m) < 0.3 < 10 < max(errors_m)


def test_profiles_that_were_not_the_applied_ones_are_noticed():
    layout, rng = paper_layout(), np.random.default_rng(6)
    applied = random_frame(layout, rng)
    believed = Frame(applied.pilots, random_frame(layout, rng).profiles, applied.frequencies_hz)
    snapshots, _ = measure(layout, applied, PAPER_SCENE, 0)
    assert Estimator(layout, believed).estimate(snapshots).status == "suspect"


def test_noise_gives_no_fix():
    layout, rng = paper_layout(), np.random.default_rng(7)
    frame = random_frame(layout, rng)
    fix = Estimator(layout, frame).estimate(noise(layout, frame, rng))
    assert (fix.status, fix.position_m) == ("no_fix", None)
    assert [each.code for each in fix.doubts] == ["no_signal"]


def test_a_given_count_is_an_upper_limit():
    layout = paper_layout()
    frame = random_frame(layout, np.random.default_rng(8))
    many, _ = locate(layout, frame, options=Options(scatterers=3))
    none, _ = locate(layout, frame, options=Options(scatterers=0))
    assert (len(many.scatterers_m), len(none.scatterers_m)) == (1, 0)
    assert "Only 1 of 3" in many.warnings[0]


def test_a_frame_of_a_few_samples_is_refused():
    layout = paper_layout()
    frame = random_frame(layout, np.random.default_rng(9), fixed=1, blocks=0, subcarriers=3)
    with pytest.raises(EstimatorError, match="at least 4"):
        Estimator(layout, frame)


@pytest.mark.parametrize("seed", range(8))
def test_a_scatterer_at_end_fire_does_not_move_the_mobile(seed):
    # Its cosine is within the noise of -1, which half a wavelength's spacing makes equal to +1.
    layout = paper_layout()
    scene = replace(PAPER_SCENE, position_m=(-4.5, -3.9, 22.3), scatterers_m=((-5.9, -21, 20),))
    frame = random_frame(layout, np.random.default_rng(seed))
    fix, bound = locate(layout, frame, scene, seed, gains=(1, 0.2))
    assert math.dist(fix.position_m, scene.position_m) < 4 * bound.peb_m
