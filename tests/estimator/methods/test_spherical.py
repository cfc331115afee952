"""The exact model against the twin, which sums over every element, antenna and frequency."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator import BaseStation, Estimator, EstimatorError, Layout, Mobile, Options, Ris, Scene
from estimator.model.rays import Pose, rays_of
from estimator.model.signal import SignalModel
from sim import Twin, World
from tests.estimator.rooms import codes, over_bound, places, room, statuses, street, trials
from tests.estimator.scenes import CARRIER_HZ, HALF_M, in_front, random_frame

SPHERICAL = Options(wavefront="spherical")
GAINS = (0.6 - 0.8j, 0.2 + 0.1j, -0.1j)


def tilted(seed, bs=3, ms=4):
    """A layout facing any way, a 240 MHz frame, and a scene in the near field."""
    rng = np.random.default_rng(seed)
    ris = Ris(rng.normal(0, 2, 3), 7, 10, 0.8 * HALF_M, HALF_M, *rng.normal(size=(2, 3)))
    station = BaseStation(in_front(ris, rng, 1, 2), bs, HALF_M, rng.normal(size=3))
    layout = Layout(station, ris, Mobile(ms, HALF_M, "2d" if ms > 1 else "none"), CARRIER_HZ)
    frame = random_frame(layout, rng, 0, 16, 2, subcarriers=24, spacing_hz=10e6)
    points = in_front(ris, rng, 3, 4), in_front(ris, rng, 5, 6)
    orientation = (rng.uniform(0, 360), rng.uniform(30, 150)) if ms > 1 else None
    return layout, frame, Scene(in_front(ris, rng, 1, 2), orientation, points)


def clean(layout, frame, scene, **world):
    world = World(scene, (1, 1), gains=GAINS, noise=False, wavefront="spherical", **world)
    return Twin(layout, frame.frequencies_hz, world, 0).snapshots(0, frame)


@pytest.mark.parametrize(("seed", "bs", "ms"), [(0, 1, 1), (1, 3, 4), (2, 12, 1), (3, 1, 9)])
def test_the_signal_is_the_twins(seed, bs, ms):
    layout, frame, scene = tilted(seed, bs, ms)
    snapshots = clean(layout, frame, scene)
    model = SignalModel(layout, frame, SPHERICAL)
    observation = model.receiver.observe(snapshots)
    received = model.receiver.by_antenna(snapshots, observation) * observation.amplitude
    in_beams = np.moveaxis(received @ model.receiver.all_beams, 2, 0).reshape(-1, 24)
    rays, _ = rays_of(layout, Pose.of(scene), model.coordinates)
    signal = np.tensordot(GAINS, model.signals(rays, model.exact).dense()[0], 1)
    # No gain is fitted, so this also pins what a gain refers to.
    assert np.linalg.norm(signal - in_beams) < 1e-5 * np.linalg.norm(snapshots)
    # The beams hold all that the antennas received.
    assert np.linalg.norm(signal) == pytest.approx(np.linalg.norm(snapshots), rel=1e-5)


@pytest.mark.parametrize(("seed", "bs", "ms"), [(5, 1, 1), (6, 3, 4)])
def test_noise_free_data_give_the_scene_back(seed, bs, ms):
    layout, frame, scene = tilted(seed, bs, ms)
    fix = Estimator(layout, frame, SPHERICAL).estimate(clean(layout, frame, scene))
    assert fix.status == "ok"
    assert math.dist(fix.position_m, scene.position_m) < 1e-4
    assert np.array(sorted(fix.scatterers_m)) == pytest.approx(
        np.array(sorted(scene.scatterers_m)), abs=1e-3
    )
    if ms > 1:
        assert fix.orientations_deg[0] == pytest.approx(scene.orientation_deg, abs=0.01)


def test_a_small_room_is_located_at_the_bound():
    found = trials(room(places(30)), 30)
    assert statuses(found) == {"ok"}
    assert 0.7 < over_bound(found) < 1.3
    for each in found:
        assert not each.fix.scatterers_m
        assert each.fix.position_std_m == pytest.approx(each.bounds.peb_m, rel=0.1)


def test_the_paper_scene_is_located_at_its_spherical_bound():
    found = trials(street("twin.wavefront=spherical", "estimator.wavefront=spherical"), 12)
    assert statuses(found) == {"ok"}
    assert 0.5 < over_bound(found) < 1.5
    assert {len(each.fix.scatterers_m) for each in found} == {1}


def test_a_mobile_as_near_as_the_surface_is_wide_is_found():
    found = trials(room("twin.position_m=[0.25, 0.1, 1.42]"), 4)
    assert statuses(found) == {"ok"}
    assert over_bound(found) < 2


def test_a_scatterer_in_the_room_is_mapped():
    scatterer = "twin.scatterers=[{position_m=[1.5, -2, 2], cross_section_m2=10}]"
    for each in trials(room(scatterer), 3):
        assert each.fix.status == "ok"
        (point,) = each.fix.scatterers_m
        assert math.dist(point, (1.5, -2, 2)) < 4 * each.bounds.scatterer_peb_m < 0.2


def test_plane_waves_in_a_small_room_are_suspect_and_say_how_far_off():
    found = trials(room("estimator.wavefront=plane", places(10)), 10)
    assert statuses(found) == {"suspect"}
    assert over_bound(found) > 5
    for each in found:
        assert "misfit" in codes(each.fix)
        assert each.fix.position_std_m > 4 * each.bounds.peb_m
        assert each.error_m < 3 * each.fix.position_std_m
        assert not each.fix.scatterers_m


def test_misfit_neither_hides_a_real_scatterer_nor_adds_one():
    for each in trials(street("twin.wavefront=spherical"), 2):
        assert each.fix.position_std_m > 3 * each.bounds.peb_m
        assert each.error_m < 3 * each.fix.position_std_m
        (point,) = each.fix.scatterers_m
        assert math.dist(point, (6, 5, 3)) < 2


@pytest.mark.parametrize(
    "overrides",
    [("twin.snr_db=-10",), ("bs.position_m=[40, -30, 1.5]", "twin.position_m=[30, 12, -4]")],
    ids=["under the noise", "in the far field"],
)
def test_plane_waves_stay_ok_where_the_data_show_no_misfit(overrides):
    found = trials(room("estimator.wavefront=plane", "twin.snr_db=5", *overrides), 8)
    assert statuses(found) == {"ok"}
    assert all(each.error_m < 4 * each.fix.position_std_m for each in found)


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_the_snapshots_unit_does_not_matter(unit):
    layout, frame, scene = tilted(5, 2, 1)
    estimator = Estimator(layout, frame, replace(SPHERICAL, background="static"))
    fix = estimator.estimate(clean(layout, frame, scene) * unit)
    assert math.dist(fix.position_m, scene.position_m) < 1e-4


def test_arrays_too_large_for_exact_waves_are_refused():
    layout, _, _ = tilted(0, bs=4096, ms=1)
    layout = replace(layout, ris=replace(layout.ris, rows=100, columns=100))
    frame = random_frame(layout, np.random.default_rng(0))
    with pytest.raises(EstimatorError, match=r'limit is .* wavefront = "plane"'):
        Estimator(layout, frame, SPHERICAL)
