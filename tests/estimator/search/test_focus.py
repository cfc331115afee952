"""Focusing on near sources, against their waves as element-by-element distances give them."""

import numpy as np
import pytest

from estimator.model.rays import CURVATURE, RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.search.focus import Foci
from testbed.runs.frames.schedule import build_frame
from tests.estimator.rooms import room

SIDE, SPACING_M = 24, 0.027
OFFSETS_M = (np.arange(SIDE) - (SIDE - 1) / 2) * SPACING_M
RADIUS_M = np.sqrt(2) * OFFSETS_M[-1]
WAVENUMBER = 2 * np.pi * 5.5e9 / 299_792_458
COSINES = np.linspace(-1, 1, 201)


def foci(*overrides):
    counts = (f"ris.{axis}s={SIDE}" for axis in ("row", "column"))
    spacings = (f"ris.{axis}_spacing_m={SPACING_M}" for axis in ("row", "column"))
    config = room(*counts, *spacings, *overrides)
    return Foci(SignalModel(config.layout(), build_frame(config, 0), config.options()))


def aperture(distance_m, across=0.0, up=0.0):
    """The phases (elements,) of a point's wave."""
    front_m = distance_m * np.sqrt(1 - across**2 - up**2)
    aside_m = np.hypot(OFFSETS_M - distance_m * across, OFFSETS_M[:, None] - distance_m * up)
    return np.exp(-1j * WAVENUMBER * np.hypot(front_m, aside_m)).ravel()


def beams(apertures):
    """The share of each aperture's power that each plane wave matches, (count, up, across)."""
    steering = np.exp(-1j * WAVENUMBER * np.outer(COSINES, OFFSETS_M)) / SIDE
    return abs(steering @ apertures.reshape(-1, SIDE, SIDE) @ steering.T) ** 2


def rays(distance_m, across=0.0, up=0.0):
    return np.array([[distance_m, across, up, 0, 1 / distance_m]]).T


def test_some_focus_suits_every_distance_down_to_twice_the_surfaces_radius():
    found = foci()
    chirps = found.chirps(np.arange(found.count))
    distances_m = 1 / np.linspace(0.01, 0.5 / RADIUS_M, 40)
    shares = abs(np.array([aperture(d) for d in distances_m]) @ chirps.T / SIDE**2) ** 2
    assert shares.max(1).min() > 0.85
    assert shares[-1, 0] < 0.1, "the nearest source needs no focus"


@pytest.mark.parametrize("distance_m", [1.0, 1.5, 2.5, 5.0, 30.0])
def test_a_paths_length_gives_the_focus_that_suits_it(distance_m):
    found, wave = foci(), aperture(distance_m, 0.4, -0.3)
    shares = beams(wave * found.chirps(np.arange(found.count))).max((1, 2))
    (focus,) = found.by_length(np.array([distance_m]))
    assert shares[focus] > 0.9 * shares.max()


def test_lengths_that_are_too_short_get_the_nearest_focus():
    found = foci()
    assert found.by_length(np.array([-1, 0, 0.05])).tolist() == [found.count - 1] * 3


@pytest.mark.parametrize("option", ["wavefront=plane", "clock=unknown"])
def test_a_length_gives_no_focus_under_plane_waves_or_an_unknown_clock(option):
    assert foci(f"estimator.{option}").by_length(np.array([0.5, 2.0])).tolist() == [0, 0]


def test_the_curvature_is_the_lengths_where_the_focus_agrees_and_else_the_focuss():
    found, ray = foci(), rays(6.0, 0.5, 0.4)[:CURVATURE]
    assert found.curvatures(ray, found.by_length(ray[RANGE])) == pytest.approx([1 / 6.0])
    # A scatterer 1 m from the surface, on a path of that length.
    shares = beams(aperture(1.0, 0.5, 0.4) * found.chirps(np.arange(found.count))).max((1, 2))
    assert found.curvatures(ray, shares.argmax(keepdims=True)) == pytest.approx([1.0], rel=0.15)


def test_only_a_source_that_is_both_near_and_slanted_is_blurred():
    sources = np.hstack([rays(0.6), rays(0.6, 0.7, 0.3), rays(5.0, 0.7, 0.3)])
    assert foci().out_of_focus(sources).tolist() == [1]
    assert foci("estimator.wavefront=plane").out_of_focus(sources).size == 0


@pytest.mark.parametrize("guess_m", [0.45, 1.1])
def test_sharpening_finds_a_near_slanted_source_from_a_rough_guess(guess_m):
    def best_of(apertures, _ray):
        shares = beams(apertures)
        which, up, across = np.unravel_index(shares.argmax(), shares.shape)
        return which, COSINES[across], COSINES[up]

    guess = rays(guess_m, 0.62, -0.25)[:, 0]
    ray = foci().refocused(guess, aperture(0.7, 0.7, -0.3), best_of)
    assert ray[[RANGE, U, V]] == pytest.approx([guess_m, 0.7, -0.3], abs=0.015)
    assert 1 / ray[CURVATURE] == pytest.approx(0.7, rel=0.08)
