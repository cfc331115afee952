"""Layouts, frames and captures for the estimator's tests. Captures come from the twin."""

import math
from dataclasses import replace

import numpy as np

from estimator import BaseStation, Frame, Layout, Mobile, Ris, Scene, bounds
from sim import Twin, World

CARRIER_HZ = 4.9e9
HALF_M = 299_792_458 / CARRIER_HZ / 2
PAPER_SCENE = Scene((22.0, 35.0, 1.5), (132.0, 128.0), ((6.0, 5.0, 3.0),))
LEVEL_SCENE = replace(PAPER_SCENE, orientation_deg=(132.0, 90.0))


def paper_layout(rotation="2d", bs=40, ms=16, rows=10, columns=10, height_m=None):
    return Layout(
        BaseStation((0, 0, 28), bs, HALF_M),
        Ris((-6, 8, 20), rows, columns, HALF_M, HALF_M),
        Mobile(ms, HALF_M, rotation, height_m),
        CARRIER_HZ,
    )


def random_frame(
    layout, rng, fixed=16, blocks=7, per_block=3, subcarriers=20, one_bit=False, spacing_hz=1e6
):
    lengths = [fixed] * (fixed > 0) + [per_block] * blocks
    turns = rng.random((len(lengths), layout.ris.rows, layout.ris.columns))
    profiles = np.sign(turns - 0.5) if one_bit else np.exp(2j * np.pi * turns)
    pilots = np.exp(2j * np.pi * rng.random((sum(lengths), layout.ms.antennas)))
    frequencies = layout.carrier_hz + (np.arange(subcarriers) - subcarriers / 2) * spacing_hz
    return Frame(pilots / math.sqrt(layout.ms.antennas), profiles.repeat(lengths, 0), frequencies)


def in_front(ris, rng, nearest_m, farthest_m, cone_deg=70):
    """A point within `cone_deg` of the surface's normal, uniform in solid angle and in range."""
    front, turn = rng.uniform(math.cos(math.radians(cone_deg)), 1), rng.uniform(0, 2 * math.pi)
    sideways = math.sqrt(1 - front**2) * np.array([math.cos(turn), math.sin(turn)])
    direction = np.array([front, *sideways]) @ np.array([ris.normal, ris.right, ris.up])
    return tuple(ris.position_m + rng.uniform(nearest_m, farthest_m) * direction)


def random_mounting(rng, rotation="2d"):
    """The paper's arrays, anywhere and facing any way."""
    ris = Ris(rng.normal(0, 5, 3), 10, 10, HALF_M, HALF_M, rng.normal(size=3), rng.normal(size=3))
    bs = BaseStation(in_front(ris, rng, 5, 15), 8, HALF_M, rng.normal(size=3))
    return Layout(bs, ris, Mobile(16, HALF_M, rotation), CARRIER_HZ)


def random_scene(layout, rng, scatterers, cone_deg=70):
    ris = layout.ris
    position = in_front(ris, rng, 10, 50, cone_deg)
    points = []
    while len(points) < scatterers:
        point = in_front(ris, rng, 8, 40, cone_deg)
        detour = math.dist(position, point) + math.dist(point, ris.position_m)
        if detour >= math.dist(position, ris.position_m) + 3:
            points.append(point)
    beta = 90.0 if layout.ms.rotation == "1d" else math.degrees(math.acos(rng.uniform(-1, 1)))
    return Scene(position, (rng.uniform(0, 360), beta), tuple(points))


def weaker_paths(rng, scene):
    """Gains with each scatterer 6 to 18 dB below the direct ray."""
    levels_db = np.array([0, *rng.uniform(-18, -6, len(scene.scatterers_m))])
    return tuple(10 ** (levels_db / 20) * np.exp(2j * np.pi * rng.random(len(levels_db))))


def measure(layout, frame, scene, seed, snr_db=6.0, options=None, area_m2=100.0, **world):
    """A capture and its bounds; `snr_db` None gives no noise and no bounds."""
    areas = (area_m2,) * len(scene.scatterers_m)
    world = World(scene, areas, snr_db, noise=snr_db is not None, **world)
    twin = Twin(layout, frame.frequencies_hz, world, seed)
    truth = twin.truth(0)
    bound = None
    if snr_db is not None:
        bound = bounds(layout, frame, scene, truth.gains, truth.noise_power, options)
    return twin.snapshots(0, frame), bound


def noise(layout, frame, rng):
    shape = frame.slots, len(frame.frequencies_hz), layout.bs.antennas
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)
