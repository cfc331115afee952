"""Every factor's derivatives against finite differences.

A new factor needs a function here, marked `@example`, that gives it with a value for each of its
blocks. The values should not fit the measurements exactly, or the gradient is zero.
"""

import importlib
import inspect
import pkgutil
from dataclasses import replace

import numpy as np
import pytest

import estimator
from estimator import Options
from estimator.calibration.departures import FeedDepartureFactor
from estimator.crb.motion import MovingRaysFactor, moving_rays
from estimator.factors.coherent import CoherentFactor
from estimator.factors.elements import DirectPath, ElementsFactor
from estimator.factors.images import LOSS, DeparturesFactor, room_pose_block, wall_block
from estimator.factors.mounting import DirectRayMeasurement, DirectRaysFactor, place_block
from estimator.factors.pose import RaysFactor
from estimator.factors.power import PowerFactor
from estimator.geometry import Room
from estimator.model.changing import ChangingModel
from estimator.model.motion import Timing
from estimator.model.power import Responses, power_model, unknown_rows
from estimator.model.rays import Pose, rays_of
from estimator.model.signal import SignalModel
from estimator.search.room import mirror_sources
from estimator.solve import Block, Factor, Linear, Prior, ResidualFactor, Student
from tests.estimator.methods.test_power import Bench
from tests.estimator.methods.test_spherical import tilted
from tests.estimator.scenes import random_frame, random_mounting, random_scene

EXAMPLES = []


def example(make=None, *, tolerance=1e-5, step=1e-6):
    """`step` is a share of each unknown's reach. Single precision needs a larger one."""
    if make is None:
        return lambda make: example(make, tolerance=tolerance, step=step)
    EXAMPLES.append(pytest.param(make, tolerance, step, id=make.__name__))
    return make


def scene(rng, options=None):
    layout = random_mounting(rng)
    model = SignalModel(layout, random_frame(layout, rng), options)
    pose = Pose.of(random_scene(layout, rng, 2))
    return model, pose, rays_of(layout, pose, model.coordinates)[0]


def coherent(model, rays, rng, offset):
    samples = model.signal(rays, rng.normal(size=(rays.shape[1], 2)) @ [1, 1j])
    factor = CoherentFactor(model, samples / np.linalg.norm(samples), rays.shape[1])
    return factor, [rays + offset * model.cells[:, None] * rng.normal(size=rays.shape)]


@example
def plane_waves(rng):
    model, _, rays = scene(rng)
    return coherent(model, rays, rng, 0.1)


# A fit's derivatives of spherical waves are rough on purpose; tests/estimator/model has the exact.
@example(tolerance=0.2, step=1e-2)
def spherical_waves(rng):
    layout, frame, true = tilted(4, ms=1)
    model = SignalModel(layout, frame, Options(wavefront="spherical"))
    return coherent(model, rays_of(layout, Pose.of(true), model.coordinates)[0], rng, 0.05)


@example(tolerance=0.05, step=1e-3)
def power(rng):
    bench = Bench()
    model = power_model(bench.config.layout(), bench.frame, bench.config.options(), None)
    powers = 10 ** (bench.power_dbm()[:, 0].T / 10)
    readings = powers / powers.mean(), np.ones(powers.shape, bool)
    factor = PowerFactor(Responses(model), *readings, unknown_rows(model), 4)
    return factor, [np.array([0, 0.375, -0.17, 0, 0.4]), np.zeros(4)]


@example
def rays_of_a_pose(rng):
    model, pose, rays = scene(rng, Options(wavefront="spherical", clock="unknown"))
    root = rng.normal(size=(rays.size, rays.size))
    measured = rays + rng.normal(0, 0.01, rays.shape)
    return RaysFactor(model, measured, root @ root.T, [0, 1, 2], pose), [pose]


@example
def moving_rays_of_a_pose(rng):
    still, pose, _ = scene(rng, Options(wavefront="spherical"))
    model = ChangingModel(
        still, None, Timing.of(np.arange(still.frame.slots), 0, still.frame.slots)
    )
    rays = moving_rays(model, pose, (0.3, -0.5, 0.1))
    root, used = rng.normal(size=(rays.size, rays.size)), np.ones(model.coordinates, bool)
    return MovingRaysFactor(model, rays, root @ root.T, pose, used), [pose, rng.normal(size=3)]


def in_a_room(rng):
    model, pose, rays = scene(rng)
    room, pose = Room(((-9, -8, -7), (6, 7, 8))), replace(pose, scatterers_m=())
    return model, room, rays, pose, room_pose_block(model, room, pose)


@example
def images(rng):
    model, room, rays, pose, block = in_a_room(rng)
    _, sources = mirror_sources(model, room, rays, 0.01 * np.eye(rays.size), np.ones(3))
    factor = sources.factor(block, wall_block(room)[0], np.array([0, 1, 3]), LOSS)
    return factor, [pose, rng.normal(0, 0.04, 6)]


@example
def departures(rng):
    *_, pose, block = in_a_room(rng)
    return DeparturesFactor(block, rng.normal(size=(4, 3)), rng.normal(size=4)), [pose]


@example
def direct_rays(rng):
    model, _, _, pose, _ = in_a_room(rng)
    poses = [pose, pose.moved(rng.normal(0, 0.2, 6).tolist())]
    rays = [DirectRayMeasurement(p.position_m, rng.normal(size=3), np.ones(3)) for p in poses]
    bench = [Block("bench", np.ones(size)) for size in (6, 1, 2)]
    blocks = *bench, place_block(), place_block()
    factor = DirectRaysFactor(model.layout, blocks, rays, 0.1, Student())
    return factor, [*(rng.normal(0, 0.3, each.size) for each in bench), *poses]


# The derivatives leave out terms that grow with the misfit and the coupling.
@example(tolerance=0.03)
def elements(rng):
    def drawn(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    model = scene(rng)[0]
    count, rows, columns = model.profiles.shape
    signals, mixing = model.profiles * drawn(rows, columns), drawn(count + 1, count)
    phases = rng.normal(size=(2, rows, columns))
    path = DirectPath(model, 1j * mixing @ signals.sum((1, 2)), mixing, signals, phases)
    blocks = tuple(Block("elements", np.ones(size)) for size in (2, 4, 3 * count, 2))
    factor = ElementsFactor(blocks, [path], (drawn(count, 3, 1, columns), drawn(2, 1, columns)))
    return factor, [rng.normal(0, 1e-3, each.size) for each in blocks]


# The derivatives leave out the change in amplitude along the array.
@example(tolerance=0.01)
def feed_departure(rng):
    layout = random_mounting(rng)
    offsets_m = tuple(map(tuple, rng.normal(0, layout.wavelength_m, (5, 3))))
    layout = replace(layout, bs=replace(layout.bs, antennas=5, antenna_offsets_m=offsets_m))
    model = SignalModel(layout, random_frame(layout, rng))
    beam, received = model.receiver.beams[:, 0], rng.normal(size=(5, 2)) @ [1, 1j]
    return FeedDepartureFactor(model.feed, layout, beam, received, 0.3), [layout.towards_bs]


@example
def linear(rng):
    slopes = {Block(name, np.ones(2)): rng.normal(size=(5, 3, 2)) for name in "ab"}
    roots = rng.normal(size=(5, 3, 3))
    factor = Linear(rng.normal(size=(5, 3)), slopes, roots @ roots.swapaxes(1, 2), Student())
    return factor, list(rng.normal(size=(2, 2)))


@example
def prior(rng):
    return Prior(Block("a", np.ones(3)), [0.1, 2, np.inf], [1, 0, 5]), [rng.normal(size=3)]


def differences(function, factor, values, step):
    """Of `function` (of all values) by each block's unknowns, on a last axis, times their reach."""
    columns = []
    for i, block in enumerate(factor.blocks):
        for change in np.diag(step * block.reach):
            ahead, behind = (
                function(*values[:i], block.moved(values[i], each), *values[i + 1 :])
                for each in (change, -change)
            )
            columns.append((ahead - behind) / (2 * step))
    return np.stack(columns, -1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("make", "tolerance", "step"), EXAMPLES)
def test_the_derivatives_are_those_of_finite_differences(make, tolerance, step, seed):
    factor, values = make(np.random.default_rng(seed))
    reach = np.concatenate([block.reach for block in factor.blocks])
    pairs = [
        (
            -2 * factor.linearised(*values).gradient,
            differences(lambda *each: factor.linearised(*each).cost, factor, values, step),
        )
    ]
    if isinstance(factor, ResidualFactor):
        numeric = differences(lambda *each: factor.residual(*each)[0], factor, values, step)
        pairs.append((-np.concatenate(factor.residual(*values)[1], -1), numeric))
    for analytic, numeric in pairs:
        assert abs(numeric).max() > 0
        assert abs(analytic * reach - numeric).max() < tolerance * abs(numeric).max()


def test_every_factor_has_an_example():
    for module in pkgutil.walk_packages(estimator.__path__, "estimator."):
        importlib.import_module(module.name)

    def kinds(base):
        return {kind for each in base.__subclasses__() for kind in (each, *kinds(each))}

    ours = {k for k in kinds(Factor) if k.__module__.startswith("estimator.")}
    shown = {type(each.values[0](np.random.default_rng(0))[0]) for each in EXAMPLES}
    assert {kind for kind in ours if not inspect.isabstract(kind)} == shown
