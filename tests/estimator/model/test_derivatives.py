"""The forward model and its derivatives against finite differences, in random mountings."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator import Options
from estimator.factors.coherent import Fit
from estimator.model.rays import FROM_ARRAY, PLANE, Pose, rays_of
from estimator.model.response import Calibration, Curve, FeedReflection
from estimator.model.signal import SignalModel
from estimator.solve.gains import eliminate_gains
from tests.estimator.methods.test_spherical import tilted
from tests.estimator.scenes import measure, random_frame, random_mounting, random_scene

SEEDED = settings(max_examples=25, derandomize=True, deadline=None, database=None)
cases = given(seed=st.integers(0, 2**32), scatterers=st.integers(0, 3))
STATES = Curve((4.7e9, 5.1e9), (0.9, 0.8j)), Curve((4.7e9, 5.1e9), (-0.5, -0.7 + 0.1j))
ECHOES = FeedReflection(0.4, 0.1, -0.5, 0.4, 0.2, 0.3j), FeedReflection(9, -0.6, 0, 0.1, -0.7, 0.2)


def draw(seed, scatterers):
    rng = np.random.default_rng(seed)
    layout = random_mounting(rng)
    model = SignalModel(layout, random_frame(layout, rng))
    gains = rng.normal(size=1 + scatterers) + 1j * rng.normal(size=1 + scatterers)
    return model, random_scene(layout, rng, scatterers), gains


def central_differences(function, size, step=1e-6):
    return np.stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)], -1)


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@SEEDED
@cases
def test_the_information_is_that_of_the_signals_finite_differences(seed, scatterers):
    model, scene, gains = draw(seed, scatterers)
    rays, _ = rays_of(model.layout, Pose.of(scene))

    def signal(change):
        change = change.reshape(6, -1)
        return model.signal(rays + change[:4], gains + change[4] + 1j * change[5]).ravel()

    slopes = central_differences(signal, 6 * len(gains))
    by_rays, by_gains = np.split(np.vstack([slopes.real, slopes.imag]), [rays.size], axis=1)
    by_rays = by_rays - by_gains @ np.linalg.lstsq(by_gains, by_rays, rcond=None)[0]
    expected = by_rays.T @ by_rays
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = eliminate_gains(model.parts(rays).gram(), gains).normal_matrix
    np.testing.assert_allclose(found / scale, expected / scale, atol=1e-6)


@SEEDED
@cases
def test_the_rays_jacobian_matches_finite_differences(seed, scatterers):
    model, scene, _ = draw(seed, scatterers)
    pose = Pose.of(scene)
    expected = central_differences(
        lambda step: rays_of(model.layout, pose.moved(step.tolist()), FROM_ARRAY)[0], pose.unknowns
    )
    np.testing.assert_allclose(rays_of(model.layout, pose, FROM_ARRAY)[1], expected, atol=1e-7)


@SEEDED
@cases
def test_model_explains_the_twins_signal_in_any_mounting(seed, scatterers):
    model, scene, gains = draw(seed, scatterers)
    snapshots, _ = measure(model.layout, model.frame, scene, 0, None, gains=tuple(gains))
    observation = model.receiver.observe(snapshots)
    fit = Fit(model, observation.samples, rays_of(model.layout, Pose.of(scene))[0])
    assert fit.cost < 1e-12
    assert observation.off_beam_noise < 1e-15
    np.testing.assert_allclose(fit.gains * observation.amplitude, gains, rtol=1e-7)


@SEEDED
@cases
def test_the_fast_path_for_plane_waves_is_the_general_one(seed, scatterers):
    model, scene, _ = draw(seed, scatterers)
    rays, _ = rays_of(model.layout, Pose.of(scene))
    assert model.separable
    assert distance(model.parts(rays).dense(), model.parts(rays, model.exact).dense()) < 1e-12


def test_spherical_waves_become_plane_far_away_in_a_narrow_band():
    model, scene, _ = draw(0, 2)
    layout = model.layout
    far_m = layout.ris.position_m + 1e7 * np.array(layout.towards_bs)
    layout = replace(layout, bs=replace(layout.bs, position_m=far_m))
    frame = random_frame(layout, np.random.default_rng(0), spacing_hz=100)
    plane = SignalModel(layout, frame)
    spherical = SignalModel(layout, frame, Options(wavefront="spherical"))
    rays, _ = rays_of(layout, Pose.of(scene))
    general = spherical.parts(spherical.source_rays(rays, 1e-7), spherical.exact).dense()
    general, fast = general[: 1 + PLANE, :, : frame.slots], plane.parts(rays).dense()
    # A beam's phase is arbitrary.
    turn = np.vdot(general, fast)
    assert distance(general * turn / abs(turn), fast) < 1e-4


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
@pytest.mark.parametrize(("ms", "background"), [(1, "static"), (4, "none")])
def test_every_derivative_matches_finite_differences(wavefront, ms, background):
    layout, frame, scene = tilted(4, ms=ms)
    options = Options(wavefront=wavefront, background=background, element_states=STATES)
    delays_s = tuple(np.linspace(0, 1e-9, ms))
    calibration = Calibration(ms_delays_s=delays_s, feed_reflections=ECHOES, coupling=(0.1, 0.1j))
    model = SignalModel(layout, frame, options, calibration)
    rays, _ = rays_of(layout, Pose.of(scene), model.coordinates)
    rays += np.random.default_rng(0).normal(0, 0.05, rays.shape)
    analytic = model.parts(rays, model.exact).dense()
    numeric = central_differences(
        lambda step: model.signals(rays + step[:, None], model.exact).dense()[0], len(rays), 1e-5
    )
    for coordinate in np.flatnonzero(model.observable):
        assert distance(analytic[1 + coordinate], numeric[..., coordinate]) < 1e-6


@pytest.mark.parametrize("echoes", [(), ECHOES])
def test_the_expansions_for_a_fit_are_as_close_as_they_need_to_be(echoes):
    layout, frame, scene = tilted(4, bs=1)
    calibration = Calibration(feed_reflections=echoes)
    model = SignalModel(layout, frame, Options(wavefront="spherical"), calibration)
    rays, _ = rays_of(layout, Pose.of(scene), model.coordinates)
    exact = model.parts(rays, model.exact).dense()
    assert distance(model.signals(rays).dense()[0], exact[0]) < 2e-5
    assert distance(model.parts(rays).dense(), exact) < 0.35
