"""The next frame: some blocks stay random, and the others descend on the bounds.

Pointed beams alone could not tell one lobe from another, or show a new scatterer or an MS that has
jumped. So the shortest blocks, at least two, keep their random profiles, and a frame needs three
blocks to have anything designed.

Each step adds the gradient of `Objective` to a running mean, and takes the phase states nearest to
that mean; the best step is kept. An uncertain direction is stood for by up to five positions, which
widens the beams. Under spherical waves the beams come out focused at each source's distance.

An MS that moves during the frame is stood for by more positions, along its way. Every slot lights
them all. The blocks keep phases as random as they began with, so a slow background (`changing`)
takes no more from a designed frame than from a random one.

In a known room the MS's images are lit too: a little while the direct path is clear, so that a
sudden blockage still gives a fix, and mostly while it is blocked.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.design.images import images_to_light
from estimator.design.objective import Objective
from estimator.fix import Covariance, Path
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Mask, Real, Scene, Vector, along
from estimator.model.options import Options
from estimator.model.rays import Pose, U, V
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.quality.status import NUMERICAL_ERRORS

# At least this share of the slots keeps its random profiles, to tell the lobes apart and to show
# whatever is new. Set by judgement.
_RANDOM_SLOT_SHARE = 0.15
# Gradient steps. A cap on the work; `benchmarks.adaptive` measures the gain and the time.
_STEPS = 16
# Each step keeps this share of the running sum of directions, which so spans 1 / (1 - 0.6) steps.
# Set by judgement.
_MOMENTUM = 0.6
# In beam widths: a direction's standard deviation that can be ignored, and one too wide to aim at.
# Set by judgement: a beam has lost 1% and 75% of its power that far off.
_NEGLIGIBLE_STD_CELLS, _MOST_STD_CELLS = 0.05, 0.6
# The way that the MS goes has two positions for each beam width, and beams that span more than this
# many would be too weak to repay the work.
_MOST_TRAVEL_CELLS = 4
# The weight of the images' objective beside the direct path's, while that path is clear and while
# it is blocked. The light is shared about as the weights are, so the first costs the direct path
# 2 dB. Set by judgement; `benchmarks.shadowed_walk` measures the outcome.
_IMAGES_WEIGHT_CLEAR, _IMAGES_WEIGHT_BLOCKED = 0.5, 4.0

# From wished reflection coefficients to the nearest profiles that can be asked for.
States = Callable[[Complex], Complex]


def _nearest_states(model: SignalModel, phase_bits: int | None) -> States:
    """The rounding to the surface's states: its table's, `phase_bits`' or any unit phasor."""
    table = model.setting.by_state
    count = table.shape[1] if table is not None else 1 << phase_bits if phase_bits else 0
    if not count:
        return lambda wished: wished / abs(wished)
    turns = np.exp(2j * math.pi * np.arange(count) / count)
    nominal = np.round(turns.real, 15) + 0.0 + 1j * (np.round(turns.imag, 15) + 0.0)
    if table is None:
        return lambda wished: nominal[
            np.rint(np.angle(wished) * count / (2 * math.pi)).astype(int) % count
        ]
    return lambda wished: nominal[(wished[..., None].conj() * table[0]).real.argmax(-1)]


def _random_blocks(model: SignalModel) -> Mask:
    """Which blocks stay random: the shortest ones, from the frame's end."""
    lengths = np.bincount(model.block_of_slot)
    order = np.lexsort((-np.arange(len(lengths)), lengths))
    count = 1 + np.searchsorted(lengths[order].cumsum(), _RANDOM_SLOT_SHARE * lengths.sum())
    return np.isin(np.arange(len(lengths)), order[: max(int(count), 2)])


def _likely_poses(
    model: SignalModel, pose: Pose, covariance_m2: Real, travel_m: Real
) -> list[Pose]:
    """Poses that stand for the uncertainty in direction and the travel; none if one is too wide."""
    ris = model.layout.ris
    distance_m = math.dist(pose.position_m, ris.position_m)
    outward = np.subtract(pose.position_m, ris.position_m) / distance_m
    axes = np.array([ris.right, ris.up])
    slopes = (axes - np.outer(axes @ outward, outward)) / distance_m
    slopes *= (model.observable / model.cells)[[U, V], None]
    variances, directions = np.linalg.eigh(slopes @ covariance_m2 @ slopes.T)
    travel_cells = math.hypot(*slopes @ travel_m)
    if variances[-1] > _MOST_STD_CELLS**2 or travel_cells > _MOST_TRAVEL_CELLS:
        return []
    wide = variances > _NEGLIGIBLE_STD_CELLS**2
    steps = (covariance_m2 @ slopes.T @ directions[:, wide] / np.sqrt(variances[wide])).T
    # With equal weights, these points have the covariance's spread along each step.
    reach = math.sqrt(len(steps) + 0.5)
    moves = [along(pose.position_m, side * reach, s) for s in steps.tolist() for side in (-1, 1)]
    # Spread evenly, a way has a standard deviation of its length over sqrt(12).
    stops = math.ceil(travel_cells) if travel_cells > math.sqrt(12) * _NEGLIGIBLE_STD_CELLS else 0
    shares = [side * (stop + 1) / (2 * stops) for stop in range(stops) for side in (-1, 1)]
    moves += [along(pose.position_m, share, travel_m.tolist()) for share in shares]
    return [pose, *(replace(pose, position_m=position_m) for position_m in moves)]


def design_frame(
    layout: Layout,
    frame: Frame,
    scene: Scene,
    covariance_m2: Covariance,
    paths: Sequence[Path],
    phase_bits: int | None = None,
    options: Options | None = None,
    calibration: Calibration | None = None,
    *,
    images: Sequence[Path] = (),
    is_blocked: bool = False,
    travel_m: Vector = (0.0, 0.0, 0.0),
) -> Frame:
    """`frame` with profiles that lower the bounds; itself if the scene is too uncertain, or so
    far from any real one that the arithmetic fails.

    Args:
        frame: a random one. Its schedule and its pilots, and so the transmit power, are kept.
        scene: as expected in the frame's middle, with `covariance_m2` for the MS's position.
        paths: the direct one and then each scatterer's, for their gains and departure angles.
        phase_bits: None for continuous phases. A table of states in `options` overrides it.
        options, calibration: the bounds allow for them, as in `bounds`.
        images: in a known room, the paths that were last seen, for their images and gains.
        is_blocked: whether the position then came from reflections.
        travel_m: how far the MS moves from the first slot to the last.
    """
    with np.errstate(all="ignore"):
        model = SignalModel(layout, frame, options, calibration)
        with suppress(*NUMERICAL_ERRORS):
            poses = _likely_poses(
                model, Pose.of(scene), np.array(covariance_m2), np.array(travel_m)
            )
            if objectives := poses and _objectives(model, poses, paths, images, is_blocked):
                return _descended(model, objectives, _nearest_states(model, phase_bits))
    return frame


def _objectives(
    model: SignalModel,
    poses: Sequence[Pose],
    paths: Sequence[Path],
    images: Sequence[Path],
    is_blocked: bool,
) -> list[tuple[float, Objective]]:
    """What is to be lowered, each with its weight; nothing if the frame shows no position."""
    # The gains' phases will be others by the next capture.
    gains = np.array([abs(path.gain or 0) for path in paths], complex)
    sines = [math.sin(path.aod_rad or 0) for path in paths]
    direct = Objective(model, poses, gains / abs(gains).max(), sines)
    if not direct.observable:
        return []
    objectives = [(1.0, direct)]
    if mirrored := images_to_light(model, poses[0], images):
        # Further off than the MS, their directions are surer, so one pose stands for each.
        weight = _IMAGES_WEIGHT_BLOCKED if is_blocked else _IMAGES_WEIGHT_CLEAR
        objectives.append((weight, Objective(model, mirrored, np.ones(1, complex), sines[:1])))
    return [(weight, each) for weight, each in objectives if each.observable]


def _descended(
    model: SignalModel, objectives: Sequence[tuple[float, Objective]], states: States
) -> Frame:
    """The model's frame with the best profiles on the way down. A NaN is never the best."""
    random, exploring = model.setting.nominal, _random_blocks(model)
    if exploring.all():
        return model.frame
    best, least = random, math.inf
    wished = model.reflections[0] / np.sqrt(np.mean(abs(model.reflections[0]) ** 2))
    # An element that is out of phase is asked for the state that makes up for that.
    undone = model.setting.calibration.element_map(*random.shape[1:])[0].conj()
    # Averaging the directions keeps the blocks from all chasing the same shortfall in turn.
    for _ in range(_STEPS):
        asked = np.where(exploring[:, None, None], random, states(wished * undone + 1e-150))
        value, descent = 0.0, np.zeros_like(wished)
        for weight, objective in objectives:
            more, towards = objective(asked)
            value, descent = value + weight * more, descent + weight * towards
        if value < least:
            best, least = asked, value
        descent /= np.sqrt((abs(descent) ** 2).mean((1, 2), keepdims=True)) + 1e-300
        wished = _MOMENTUM * wished + descent
    return replace(model.frame, profiles=best[model.block_of_slot])
