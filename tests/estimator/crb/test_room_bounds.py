"""Bounds under each option, against finite differences of the twin's signal."""

from dataclasses import replace

import numpy as np
import pytest

from estimator import BaseStation, Frame, Layout, Mobile, Options, Ris, Scene, bounds
from sim import Twin, World
from tests.estimator.scenes import CARRIER_HZ, HALF_M, random_frame

SCENE = Scene((2.0, 0.8, 0.9), (50.0, 70.0), ((1.5, -2.0, 2.0), (3.5, 1.0, 3.0), (1.0, 3.0, 0.2)))
GAINS = np.array([0.6 - 0.8j, 0.2 + 0.1j, -0.3j, 0.2])
NOISE_POWER = 0.5
LAYOUT = Layout(
    BaseStation((1.2, -0.9, 1.7), 2, HALF_M, (0.2, 1, 0.3)),
    Ris((0, 0, 1.5), 5, 6, HALF_M, HALF_M, (1, 0.2, -0.1), (0, 0.3, 1)),
    Mobile(3, HALF_M),
    CARRIER_HZ,
)
_DRAWN = random_frame(LAYOUT, np.random.default_rng(0), 0, 6, 3, subcarriers=10, spacing_hz=20e6)
FRAME = replace(_DRAWN, pilots=np.tile(_DRAWN.pilots[:3], (6, 1)))
# The unknowns: x, y, z, alpha, beta, the scatterers, the clock in nanoseconds, then the gains.
HEIGHT, CLOCK = 2, 14
TRUTH = np.r_[SCENE.position_m, SCENE.orientation_deg, *SCENE.scatterers_m, 0, GAINS.view(float)]


def signal(values, wavefront):
    points = tuple(map(tuple, values[5:CLOCK].reshape(3, 3)))
    world = World(
        Scene(tuple(values[:3]), tuple(values[3:5]), points),
        (1, 1, 1),
        gains=tuple(values[CLOCK + 1 :].view(complex)),
        noise=False,
        wavefront=wavefront,
        clock_offset_s=1e-9 * values[CLOCK],
    )
    return Twin(LAYOUT, FRAME.frequencies_hz, world, 0).snapshots(0, FRAME)


@pytest.fixture(scope="module", params=["plane", "spherical"])
def slopes(request):
    """The wavefront, and the signal's derivatives (unknowns, slots, subcarriers, antennas)."""
    wavefront, step = request.param, 1e-5
    changes = step * np.eye(len(TRUTH))
    differences = [signal(TRUTH + c, wavefront) - signal(TRUTH - c, wavefront) for c in changes]
    return wavefront, np.array(differences) / (2 * step)


def covariance(derivatives, known, static):
    """The inverse Fisher matrix, with a static channel's entries as further unknowns."""
    free = np.setdiff1d(np.arange(len(TRUTH)), known)
    rows = derivatives[free].reshape(len(free), -1)
    if static:
        channel = np.kron(FRAME.pilots.T, np.eye(derivatives[0, 0].size))
        rows = np.concatenate([rows, channel, 1j * channel])
    inverse = np.linalg.inv(2 / NOISE_POWER * (rows.conj() @ rows.T).real)
    full = np.zeros((len(TRUTH), len(TRUTH)))
    full[np.ix_(free, free)] = inverse[: len(free), : len(free)]
    return full


@pytest.mark.parametrize(
    "chosen", ["", "static", "clock", "band", "height", "static clock band height"]
)
def test_bounds_match_finite_differences(slopes, chosen):
    wavefront, derivatives = slopes
    options, layout, known = Options(wavefront=wavefront), LAYOUT, [CLOCK]
    if "static" in chosen:
        options = replace(options, background="static")
    if "clock" in chosen:
        options, known = replace(options, clock="unknown"), []
    if "band" in chosen:
        options = replace(options, band_hz=tuple(FRAME.frequencies_hz[[2, 8]]))
        derivatives = derivatives[:, :, 2:9]
    if "height" in chosen:
        layout = replace(layout, ms=replace(layout.ms, height_m=SCENE.position_m[2]))
        known = [*known, HEIGHT]
    expected = covariance(derivatives, known, "static" in chosen)
    variances = expected.diagonal()

    found = bounds(layout, FRAME, SCENE, GAINS, NOISE_POWER, options)
    assert found.peb_m == pytest.approx(variances[:3].sum() ** 0.5, rel=1e-4)
    assert found.oeb_rad == pytest.approx(np.radians(variances[3:5].sum() ** 0.5), rel=1e-4)
    assert found.scatterer_peb_m == pytest.approx((variances[5:CLOCK].sum() / 3) ** 0.5, rel=1e-4)
    assert np.array(found.position_covariance_m2) == pytest.approx(
        expected[:3, :3], abs=1e-4 * found.peb_m**2
    )


def test_without_a_clock_only_curvature_bounds_a_lone_paths_range():
    scene, options = replace(SCENE, scatterers_m=()), Options(clock="unknown")
    plane = bounds(LAYOUT, FRAME, scene, [1], NOISE_POWER, options)
    assert plane.peb_m is None
    assert "unknown clock" in plane.notes[0]
    curved = replace(options, wavefront="spherical")
    timed = replace(curved, clock="synchronised")
    without, with_clock = (bounds(LAYOUT, FRAME, scene, [1], 0.5, o) for o in (curved, timed))
    assert without.peb_m > 2 * with_clock.peb_m


def test_a_band_bounds_like_a_frame_that_holds_nothing_else():
    inside = Frame(FRAME.pilots, FRAME.profiles, FRAME.frequencies_hz[3:8])
    options = Options(band_hz=(inside.frequencies_hz[0] - 1e6, inside.frequencies_hz[-1] + 1e6))
    found = bounds(LAYOUT, FRAME, SCENE, GAINS, NOISE_POWER, options).peb_m
    assert found == pytest.approx(bounds(LAYOUT, inside, SCENE, GAINS, NOISE_POWER).peb_m)
    assert found > bounds(LAYOUT, FRAME, SCENE, GAINS, NOISE_POWER).peb_m
