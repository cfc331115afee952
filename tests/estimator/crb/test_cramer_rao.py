"""Bounds against those that a separate implementation found by finite differences."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from estimator import EstimatorError, Frame, bounds
from tests.estimator.scenes import LEVEL_SCENE, PAPER_SCENE, paper_layout, random_frame

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "reference_bounds.json").read_text())


def reference_bounds(rotation, scene):
    with np.load(HERE / "reference_frame.npz") as file:
        profiles = file["block_profiles"].repeat([16] + [3] * 7, axis=0)
        frame = Frame(file["pilots"], profiles, file["frequencies_hz"])
    layout = paper_layout(rotation)
    # The file's gains refer to each array's first element and to the first subcarrier.
    gains = []
    for path in bounds(layout, frame, scene, [1, 1], 1).paths:
        elevation, azimuth = path.elevation_rad, path.azimuth_rad
        arrival = np.sin(elevation) * np.sin(azimuth) + np.cos(elevation)
        half_turns = 7.5 * np.sin(path.aod_rad) - 4.5 * arrival - 20e6 * path.delay_s
        gains.append(complex(*EXPECTED["paths"][len(gains)]["gain"]) * 1j ** (2 * half_turns))
    return bounds(layout, frame, scene, gains, EXPECTED["noise_power"])


@pytest.mark.parametrize(
    ("rotation", "scene", "key"),
    [("2d", PAPER_SCENE, "bounds"), ("1d", LEVEL_SCENE, "bounds_1d_with_beta_90_deg")],
)
def test_pose_bounds(rotation, scene, key):
    found = reference_bounds(rotation, scene)
    for name, value in EXPECTED[key].items():
        assert getattr(found, name) == pytest.approx(value, rel=1e-6)


def test_channel_parameters_and_their_bounds():
    paths = reference_bounds("2d", PAPER_SCENE).paths
    for path, expected in zip(paths, EXPECTED["paths"], strict=True):
        for name, std in expected["crb_std"].items():
            assert getattr(path, name) == pytest.approx(expected[name], rel=1e-12, abs=0)
            assert getattr(path.std, name) == pytest.approx(std, rel=1e-6, abs=0)


def bounds_for(layout, scene=PAPER_SCENE, **frame):
    frame = random_frame(layout, np.random.default_rng(0), **frame)
    return bounds(layout, frame, scene, [1, 0.2][: 1 + len(scene.scatterers_m)], 10.0)


def test_two_dimensional_rotation_needs_a_scatterer():
    found = bounds_for(paper_layout(), replace(PAPER_SCENE, scatterers_m=()))
    assert found.peb_m > 0
    assert found.oeb_rad is None
    assert found.scatterer_peb_m is None
    assert "needs a scatterer" in found.notes[0]


def test_one_antenna_gives_position_but_no_orientation():
    found = bounds_for(paper_layout(bs=1, ms=1))
    assert found.peb_m > 0
    assert found.oeb_rad is None
    assert found.paths[0].std.aod_rad is None


@pytest.mark.parametrize(
    ("layout", "frame", "cause"),
    [
        (paper_layout(), {"subcarriers": 1}, "One frequency"),
        (paper_layout(), {"blocks": 0}, "profiles that differ"),
        (paper_layout(rows=1), {}, "height"),
    ],
)
def test_an_unobservable_position_has_no_bound(layout, frame, cause):
    found = bounds_for(layout, **frame)
    assert found.peb_m is None
    assert cause in found.notes[0]


def test_gains_must_match_the_paths():
    layout = paper_layout()
    with pytest.raises(EstimatorError, match="2 paths but 1 gains"):
        bounds(layout, random_frame(layout, np.random.default_rng(0)), PAPER_SCENE, [1], 1.0)
