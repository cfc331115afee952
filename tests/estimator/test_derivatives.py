"""Analytic derivatives against finite differences, over random mountings and scenes."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.fisher import fisher_matrix, ray_information
from estimator.fit import gram_matrix, linearise
from estimator.mapping import Pose, rays_of
from estimator.model import PlaneModel
from tests.estimator.scenes import measure, random_frame, random_mounting, random_scene

SEEDED = settings(max_examples=25, derandomize=True, deadline=None, database=None)
cases = given(seed=st.integers(0, 2**32), scatterers=st.integers(0, 3))


def draw(seed, scatterers):
    rng = np.random.default_rng(seed)
    layout = random_mounting(rng)
    model = PlaneModel(layout, random_frame(layout, rng))
    gains = rng.normal(size=1 + scatterers) + 1j * rng.normal(size=1 + scatterers)
    return model, random_scene(layout, rng, scatterers), gains


def central_differences(function, size, step=1e-6):
    return np.stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(size)], -1)


@SEEDED
@cases
def test_fisher_matrix_matches_the_signals_finite_differences(seed, scatterers):
    model, scene, gains = draw(seed, scatterers)
    rays, _ = rays_of(model.layout, Pose.of(scene))

    def signal(change):
        change = change.reshape(6, -1)
        return model.signal(rays + change[1:5], gains + change[0] + 1j * change[5]).ravel()

    slopes = central_differences(signal, 6 * len(gains))
    expected = 2 / 0.3 * (slopes.conj().T @ slopes).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    fisher = fisher_matrix(gram_matrix(*model.parts(rays)), gains, 0.3)
    np.testing.assert_allclose(fisher / scale, expected / scale, atol=1e-6)


@SEEDED
@cases
def test_mapping_jacobian_matches_finite_differences(seed, scatterers):
    model, scene, _ = draw(seed, scatterers)
    pose = Pose.of(scene)
    expected = central_differences(
        lambda step: rays_of(model.layout, pose.moved(step.tolist()))[0], pose.unknowns
    )
    np.testing.assert_allclose(rays_of(model.layout, pose)[1], expected, atol=1e-7)


@SEEDED
@cases
def test_model_explains_the_twins_signal_in_any_mounting(seed, scatterers):
    model, scene, gains = draw(seed, scatterers)
    snapshots, _ = measure(model.layout, model.frame, scene, 0, None, gains=tuple(gains))
    observation = model.feed.observe(snapshots)
    fit = linearise(model, observation.samples, rays_of(model.layout, Pose.of(scene))[0])
    assert fit.cost < 1e-12
    assert observation.off_beam_noise < 1e-15
    np.testing.assert_allclose(fit.gains * observation.amplitude, gains, rtol=1e-7)
    expected = ray_information(fit.gram, fit.gains, 2.0)
    np.testing.assert_allclose(fit.curvature, expected, atol=1e-9 * expected.max())


@SEEDED
@cases
def test_fit_gradient_is_half_the_costs_descent(seed, scatterers):
    model, scene, gains = draw(seed, scatterers)
    rays, _ = rays_of(model.layout, Pose.of(scene))
    samples = model.signal(rays + 0.02, gains)
    samples /= np.linalg.norm(samples)
    slope = central_differences(
        lambda step: linearise(model, samples, rays + step.reshape(4, -1)).cost, rays.size
    )
    np.testing.assert_allclose(linearise(model, samples, rays).gradient, -slope / 2, atol=1e-7)
