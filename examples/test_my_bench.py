"""Tests of your own, for `pytest --ristb-config=ci.toml`. ristb provides the `bench` fixture."""

import math

import numpy as np
import pytest

MOBILE_M = 22, 35, 1.5  # where the mobile stands, in the twin and in the room


def test_the_surface_applies_the_profiles(bench):
    capture = bench.capture()
    assert np.allclose(capture.frame.profiles, bench.frame.profiles)
    assert capture.flags == ()


def test_the_mobile_is_found(bench):
    fix = bench.locate().fix
    assert fix.status == "ok", fix.warnings
    assert math.dist(fix.position_m, MOBILE_M) < 0.1


@pytest.mark.ristb("frame.blocks=8")
def test_half_the_profiles_are_enough(bench):
    assert math.dist(bench.locate().fix.position_m, MOBILE_M) < 0.2
