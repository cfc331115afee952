"""What a fix says besides the pose: its SNR, its noise, and when its deviation is too wide."""

import math

import numpy as np
import pytest

from estimator import Estimator, Scene
from tests.estimator.rooms import codes
from tests.estimator.scenes import PAPER_SCENE, measure, paper_layout, random_frame


def test_the_snr_and_the_noise_are_those_of_the_snapshots():
    layout = paper_layout(bs=8)
    frame = random_frame(layout, np.random.default_rng(0))
    signal, _ = measure(layout, frame, PAPER_SCENE, 0, snr_db=None)
    noise_power = np.mean(abs(signal) ** 2) / 10
    real, imaginary = np.random.default_rng(1).normal(size=(2, *signal.shape))
    noisy = signal + math.sqrt(noise_power / 2) * (real + 1j * imaginary)
    fix = Estimator(layout, frame).estimate(noisy)
    # 5,920 samples give the noise power to 1.3%, or 0.06 dB.
    assert fix.noise_power / noise_power == pytest.approx(1, abs=0.06)
    assert fix.snr_db == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(("snr_db", "status"), [(-6, "ok"), (-14, "suspect")])
def test_a_standard_deviation_over_a_tenth_of_the_distance_is_suspect(snr_db, status):
    layout = paper_layout(bs=8, rows=4, columns=4)
    frame = random_frame(layout, np.random.default_rng(0), blocks=20, per_block=1)
    scene = Scene((-3.0, 10.0, 19.0), (132.0, 128.0), ())
    fix = Estimator(layout, frame).estimate(measure(layout, frame, scene, 0, snr_db)[0])
    share = fix.position_std_m / math.dist(fix.position_m, layout.ris.position_m)
    doubted = "large_uncertainty" in codes(fix)
    assert (share > 0.1, doubted, fix.status) == (status == "suspect", status == "suspect", status)
