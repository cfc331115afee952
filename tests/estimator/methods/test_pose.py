import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimator.factors.pose import RaysFactor
from estimator.geometry import array_axis, orientation_of
from estimator.model.rays import Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.search import closed_form
from estimator.search.starts import closed_form_poses
from estimator.solve.gains import eliminate_gains
from tests.estimator.scenes import (
    PAPER_SCENE,
    paper_layout,
    random_frame,
    random_mounting,
    random_scene,
)

SEEDED = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@SEEDED
@given(seed=st.integers(0, 2**32), rotation=st.sampled_from(["1d", "2d"]), count=st.integers(1, 3))
def test_closed_forms_invert_the_geometry(seed, rotation, count):
    rng = np.random.default_rng(seed)
    layout = random_mounting(rng, rotation)
    truth = Pose.of(random_scene(layout, rng, count))
    rays, _ = rays_of(layout, truth)
    model = SignalModel(layout, random_frame(layout, rng))
    paths, poses = closed_form_poses(model, rays, list(range(1 + count)))
    assert paths == list(range(1 + count))
    pose = min(poses, key=lambda pose: math.dist(pose.axis, truth.axis))
    np.testing.assert_allclose(pose.position_m, truth.position_m, atol=1e-9)
    np.testing.assert_allclose(pose.scatterers_m, truth.scatterers_m, atol=1e-8)
    np.testing.assert_allclose(pose.axis, truth.axis, atol=1e-7)
    for ray, point in zip(rays.T[1:], truth.scatterers_m, strict=True):
        found = closed_form.scatterer_position_1d(layout, truth.position_m, truth.axis, ray)
        np.testing.assert_allclose(found, point, atol=1e-8)


def test_the_papers_scene_has_two_orientations():
    layout = paper_layout()
    rays, _ = rays_of(layout, Pose.of(PAPER_SCENE))
    axes = closed_form.axes_2d(layout, PAPER_SCENE.position_m, (6, 5, 3), rays[3])
    found = sorted(map(orientation_of, axes))
    np.testing.assert_allclose(found, [(75.6, 90.0), (132, 128)], atol=0.05)


@pytest.mark.parametrize(
    ("cosines", "expected"),
    [
        ((0.6, 0.0), [(0.6, 0, 0.8), (0.6, 0, -0.8)]),
        ((0.6, 0.8), [(0.6, 0.8, 0)]),
        ((0.66, 0.88), [(0.6, 0.8, 0)]),
    ],
    ids=["line cuts the sphere", "touches it", "misses it"],
)
def test_three_solution_cases(cosines, expected):
    found = closed_form.unit_solutions((1, 0, 0), cosines[0], (0, 1, 0), cosines[1])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_parallel_rays_give_no_axis():
    assert closed_form.unit_solutions((1, 0, 0), 0.5, (1, 0, 0), 0.5) == ()


def test_one_dimensional_form_survives_a_vanishing_divisor():
    # Both hops cross the MS's axis at right angles, so the divisor is exactly zero.
    layout = paper_layout("1d")
    pose = Pose((20.0, 8.0, 1.5), (0.0, 1.0, 0.0), ((6.0, 8.0, 30.0),))
    ray = rays_of(layout, pose)[0][:, 1]
    found = closed_form.scatterer_position_1d(layout, pose.position_m, pose.axis, ray)
    np.testing.assert_allclose(found, (6, 8, 30), atol=1e-9)


def test_a_ray_shorter_than_the_direct_one_is_no_scatterer():
    model = SignalModel(paper_layout(), random_frame(paper_layout(), np.random.default_rng(0)))
    rays = np.array([[43.0, 30.0], [0.6, 0.1], [-0.4, 0.1], [0.2, 0.3]])
    paths, poses = closed_form_poses(model, rays, [0, 1])
    assert (paths, poses[0].scatterers_m) == ([0], ())


@pytest.mark.parametrize("alpha", [0, 10, 179, 181, 359.5])
def test_alpha_covers_the_circle(alpha):
    assert orientation_of(array_axis((alpha, 70))) == pytest.approx((alpha, 70))


def test_levenberg_marquardt_recovers_the_pose_from_a_poor_start():
    rng = np.random.default_rng(1)
    layout = paper_layout()
    truth = Pose.of(random_scene(layout, rng, 2))
    model = SignalModel(layout, random_frame(layout, rng))
    rays, _ = rays_of(layout, truth)
    information = 2e3 * eliminate_gains(model.parts(rays).gram(), np.ones(3)).normal_matrix
    start = truth.moved([1, -1, 0.5, 0.1, -0.1, 1, 1, 1, -1, 0, 1, 0])
    fit = RaysFactor(model, rays, information, [0, 1, 2], start).fit(start)
    assert fit.freedom == 1
    np.testing.assert_allclose(fit.pose.position_m, truth.position_m, atol=1e-4)
    np.testing.assert_allclose(fit.pose.axis, truth.axis, atol=1e-5)
