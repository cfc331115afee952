from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from drivers import BenchError, KnowsTruth, Slot
from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Scene, array_axis
from sim import Twin, World
from sim.world import Adc, LinkBudget
from testbed.bench.twin import make_twin
from testbed.config import load_config
from testbed.runs.frames.schedule import build_frame

PAPER = load_config("paper")
FRAME = build_frame(PAPER, 0)
SCENE = Scene((22, 35, 1.5), (132, 128), ((6, 5, 3),))
WORLD = World(SCENE, (100,), snr_db=6)


def twin_of(seed=0, **changes):
    return Twin(PAPER.layout(), FRAME.frequencies_hz, replace(WORLD, **changes), seed)


def slot_by_slot(twin, capture, frame):
    """Backwards, since the order must not matter."""
    twin.open()
    snapshots = []
    for index in reversed(range(frame.slots)):
        twin.set_profile(frame.profiles[index])
        snapshots.insert(0, twin.measure(Slot(capture, index, frame.pilots[index])))
    twin.close()
    return snapshots


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def test_agrees_with_a_separate_implementation_of_the_paper():
    """The excerpt is noise-free and in single precision; its gains refer to the centres."""
    with np.load(Path(__file__).with_name("reference_excerpt.npz")) as file:
        data = dict(file)
    frame = Frame(data["pilots"], data["profiles"], data["frequencies_hz"])
    world = replace(WORLD, gains=tuple(data["gains"]), noise=False)
    made = Twin(PAPER.layout(), frame.frequencies_hz, world, 0).snapshots(0, frame)
    np.testing.assert_allclose(made, data["snapshots"], rtol=2e-7)
    truth = make_twin(PAPER, 0).truth(0)
    np.testing.assert_allclose(np.abs(truth.gains), np.abs(data["gains"]), rtol=1e-12)
    np.testing.assert_allclose(truth.noise_power, data["noise_power"], rtol=1e-12)


@pytest.mark.parametrize("scatterers", [0, 1, 4])
def test_truth_gives_the_signal_for_any_mounting(scatterers):
    rng = np.random.default_rng(scatterers)
    mounting = ["ris.normal=[2,1,-0.5]", "ris.up=[0.3,0.2,1]", "bs.axis=[1,-2,3]"]
    config = load_config("paper", [*mounting, "ris.rows=3", "ris.row_spacing_m=0.02"])
    layout, frame = config.layout(), build_frame(config, 1)
    mobile, *points = rng.uniform(10, 30, (scatterers + 1, 3))
    scene = Scene(tuple(mobile), (250, 40), tuple(map(tuple, points)))
    world = World(scene, (100,) * scatterers, gains="rayleigh", noise=False)
    twin = Twin(layout, frame.frequencies_hz, world, 5)
    ris, bs = np.array(layout.ris.position_m), np.array(layout.bs.position_m)

    def steering(offsets, towards):
        return np.exp(
            2j * np.pi * offsets @ towards / np.linalg.norm(towards) / layout.wavelength_m
        )

    ms_offsets = np.outer(np.arange(16) - 7.5, array_axis((250, 40))) * layout.ms.spacing_m
    expected = 0
    routes = [[mobile, ris, bs]] + [[mobile, point, ris, bs] for point in points]
    for gain, route in zip(twin.truth(3).gains, routes, strict=True):
        delay_s = np.linalg.norm(np.diff(route, axis=0), axis=1).sum() / SPEED_OF_LIGHT_M_S
        expected += gain * np.einsum(
            "trc,rc,rc,t,n,b->tnb",
            frame.profiles,
            steering(layout.ris.offsets_m(), route[-3] - ris),
            steering(layout.ris.offsets_m(), bs - ris),
            frame.pilots @ steering(ms_offsets, route[1] - mobile),
            np.exp(-2j * np.pi * (frame.frequencies_hz - layout.carrier_hz) * delay_s),
            steering(layout.bs.offsets_m(), ris - bs),
            optimize=True,
        )
    np.testing.assert_allclose(twin.snapshots(3, frame), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["twin.gains=rayleigh", "twin.adc.bits=6", "signal.subcarriers=101"],
        ["bs.antennas=1", "ms.antennas=1", "signal.subcarriers=1", "twin.scatterers=[]"],
    ],
)
def test_slots_and_whole_captures_are_the_same_bytes(overrides):
    config = load_config("paper", overrides)
    frame, used = build_frame(config, 2), make_twin(config, 2)
    used.snapshots(0, frame)
    slots = np.array([snapshot.samples for snapshot in slot_by_slot(used, 7, frame)])
    assert slots.tobytes() == make_twin(config, 2).snapshots(7, frame).tobytes()


def test_snr_is_the_mean_under_random_profiles():
    clean = twin_of(noise=False)
    small = load_config("paper", ["frame.blocks=1500", "frame.slots_per_block=1"])
    signal = power(clean.snapshots(0, build_frame(small, 0)))
    noise = power(twin_of().snapshots(0, FRAME) - clean.snapshots(0, FRAME))
    assert 10 * np.log10(signal / noise) == pytest.approx(6, abs=0.5)
    assert noise / twin_of().truth(0).noise_power == pytest.approx(1, abs=0.02)
    assert clean.truth(0).noise_power == 0


def test_noise_differs_between_slots_captures_and_seeds():
    firsts = [
        (twin_of(seed).snapshots(k, FRAME) - twin_of(seed, noise=False).snapshots(k, FRAME))[:2]
        for seed, k in [(0, 0), (0, 1), (1, 0)]
    ]
    correlation = np.abs(np.corrcoef(np.reshape(firsts, (6, -1))))
    assert (correlation - np.eye(6)).max() < 0.12


def test_transmit_power_scales_the_gains_and_density_sets_the_noise():
    truth = make_twin(load_config("paper", ["twin.transmit_power_dbm=10"]), 0).truth(0)
    np.testing.assert_allclose(truth.gains, 0.1 * np.array(twin_of().truth(0).gains))
    np.testing.assert_allclose(truth.noise_power, 10**-20.4 * 1e6)


def test_gain_statistics():
    fixed, rayleigh = (
        np.array([twin.truth(k).gains for k in range(1000)])
        for twin in (twin_of(), twin_of(gains="rayleigh"))
    )
    loss = np.abs(fixed[0])
    np.testing.assert_allclose(np.abs(fixed / loss), 1)
    assert np.abs(np.mean(fixed / loss, axis=0)).max() < 0.1
    fading = np.abs(rayleigh / loss) ** 2
    np.testing.assert_allclose([fading.mean(axis=0), fading.std(axis=0)], 1, atol=0.15)


def test_adc_adds_its_textbook_noise_and_flags_clipping():
    error = twin_of(adc=Adc(10)).snapshots(0, FRAME) - twin_of().snapshots(0, FRAME)
    full_scale_squared = twin_of().truth(0).noise_power * (1 + 10**0.6) / 2 * 100
    assert power(error) / (full_scale_squared / 512**2 / 6) == pytest.approx(1, abs=0.03)
    assert not any(each.flags for each in slot_by_slot(twin_of(adc=Adc(10)), 0, FRAME))
    overdriven = slot_by_slot(twin_of(adc=Adc(2, headroom_db=-10)), 0, FRAME)
    assert all(each.flags == {"clipped"} for each in overdriven)
    assert len(np.unique([each.samples.real for each in overdriven])) == 4


def test_misuse_is_refused_and_the_twin_can_reopen():
    twin, slot = twin_of(), Slot(0, 0, FRAME.pilots[0])
    assert isinstance(twin, KnowsTruth)
    twin.close()
    with pytest.raises(BenchError, match="closed"):
        twin.set_profile(FRAME.profiles[0])
    assert (twin.open().frequencies_hz == FRAME.frequencies_hz).all()
    with pytest.raises(BenchError, match="set_profile"):
        twin.measure(slot)
    with pytest.raises(BenchError, match=r"\(10, 10\)"):
        twin.set_profile(np.ones(100))
    assert (twin.set_profile(FRAME.profiles[0]) == FRAME.profiles[0]).all()
    with pytest.raises(BenchError, match="NaN"):
        twin.measure(Slot(0, 0, np.full(16, np.nan)))
    assert (twin.measure(slot).samples == twin.measure(slot).samples).all()
    with pytest.raises(EstimatorError, match="frequencies"):
        twin.snapshots(0, replace(FRAME, frequencies_hz=FRAME.frequencies_hz + 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cross_sections_m2": ()}, "each of the 1 scatterers"),
        ({"snr_db": None}, "either snr_db or link_budget"),
        ({"link_budget": LinkBudget(0, 1e6)}, "either snr_db or link_budget"),
        ({"snr_db": float("nan")}, "snr_db must be"),
        ({"gains": (1j,)}, "2 finite numbers"),
        ({"scene": replace(SCENE, orientation_deg=None)}, "needs orientation_deg"),
        ({"scene": replace(SCENE, position_m=(6, 5, 3))}, "the MS and scatterer 0 are at the same"),
        ({"scene": replace(SCENE, position_m=(-9, 5, 3))}, "behind the surface"),
    ],
)
def test_impossible_worlds_are_refused(changes, message):
    with pytest.raises(EstimatorError, match=message):
        twin_of(**changes)
