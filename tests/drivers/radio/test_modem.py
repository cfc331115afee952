"""The modem alone, on channels written out here."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import BenchError, LinkError
from drivers.radio.burst import BurstFormat, Mark
from drivers.radio.modem import Modem

FORM = BurstFormat(5e9, 80e6, 64, 100e6, 2, 2)
SHARED = replace(FORM, timing="shared", mark_tones=2048)
MARK = Mark(3, 17, 1, 0xABCDEF012345)
PILOT = np.array([0.6j, -0.8])
MIX = 0.05 * np.array([[1, 1j], [0.5, -1]])
DELAY = 3.4


def received(form, mark=MARK, lead=0, offset_hz=0.0, snr_db=None, seed=0, delay=DELAY):
    """A burst `lead` samples into a recording. `snr_db` is per subcarrier and symbol."""
    sent = np.pad(form.waveform(mark, PILOT), ((lead, 500), (0, 0))).astype(complex)
    turns = np.fft.fftfreq(len(sent))[:, None]
    air = np.fft.ifft(np.fft.fft(sent @ MIX, axis=0) * np.exp(-2j * np.pi * turns * delay), axis=0)
    if snr_db is not None:
        power = (0.05 * form.amplitude) ** 2 * form.fft_size / form.subcarriers
        noise = np.random.default_rng(seed).standard_normal((len(air), 4)).view(complex)
        air += noise * np.sqrt(power / 2 / 10 ** (snr_db / 10))
    rows = np.c_[air, sent[:, 0]] if form.timing == "reference" else air
    turning = np.exp(2j * np.pi * offset_hz / form.sample_rate_hz * np.arange(len(rows)))
    return (rows * turning[:, None]).astype(np.complex64)


def expected(form, delay=DELAY):
    turns = (form.frequencies_hz() - form.centre_hz) / form.sample_rate_hz
    return np.exp(-2j * np.pi * turns * delay)[:, None] * (PILOT @ MIX)


def demodulate(form, samples, clock=0):
    modem = Modem(form)
    arrival = modem.find(samples, MARK)
    if arrival is None:
        raise LinkError("not found")
    return modem.demodulate(samples, MARK, arrival, clock)


@pytest.mark.parametrize(
    ("changes", "offset_hz"),
    [
        ({}, 0),
        ({}, -29e3),
        ({"max_offset_hz": 3e6}, 2.345e6),
        ({"subcarriers": 33, "bandwidth_hz": 66e6, "averages": 1}, 9e3),
        ({"subcarriers": 8, "bandwidth_hz": 10e6, "averages": 5}, 9e3),
        ({"subcarriers": 1024, "cyclic_prefix_s": 1e-6}, 25e3),
        ({"averages": 256}, 25e3),
    ],
)
def test_a_reference_keeps_the_delay_whatever_the_arrival_and_offset(changes, offset_hz):
    form = replace(FORM, **changes)
    snapshot = demodulate(form, received(form, lead=777, offset_hz=offset_hz))
    assert snapshot.flags == ({"large_offset"} if offset_hz > 1e6 else set())
    np.testing.assert_allclose(snapshot.samples, expected(form), atol=5e-4)


@pytest.mark.parametrize("offset_hz", [0, 25e3, 160e3])
def test_a_burst_is_found_to_the_sample_however_early_or_late(offset_hz):
    form = replace(FORM, max_offset_hz=200e3)
    samples = received(form, lead=1200, offset_hz=offset_hz)
    for cut in range(0, 1700, 20):
        arrival = Modem(form).find(samples[cut:], MARK)
        assert arrival.start == 1200 + form.silence - cut
        assert abs(arrival.offset - offset_hz / form.sample_rate_hz) * form.part_length < 0.3


@pytest.mark.parametrize("delay", [100.3, -50.3])
def test_a_reference_takes_out_the_stated_delay_whatever_the_offset(delay):
    form = replace(FORM, delay_s=delay / FORM.sample_rate_hz)
    samples = received(form, offset_hz=25e3, delay=delay + DELAY)
    np.testing.assert_allclose(demodulate(form, samples).samples, expected(form), atol=5e-5)


def test_shared_timing_keeps_the_delay_and_takes_out_the_stated_one():
    form = replace(SHARED, delay_s=2.503e-6)
    samples = received(form, lead=123, delay=250.3 + DELAY)
    snapshot = demodulate(form, samples, clock=9 * form.length - 123)
    np.testing.assert_allclose(snapshot.samples, expected(form), atol=5e-4)


def test_shared_timing_refuses_radios_that_share_nothing():
    with pytest.raises(LinkError, match=r"arrived 2e-06 s after.*delay_s"):
        demodulate(SHARED, received(SHARED, delay=200))
    with pytest.raises(LinkError, match="rx_time"):
        demodulate(SHARED, received(SHARED), clock=None)
    with pytest.raises(LinkError, match="frequencies differ"):
        demodulate(SHARED, received(SHARED, offset_hz=500))


@pytest.mark.parametrize(("form", "snr_db"), [(FORM, -30), (SHARED, -10)])
def test_a_weak_signal_comes_through_with_only_the_averaged_noise(form, snr_db):
    form = replace(form, averages=8)
    errors = [
        demodulate(form, received(form, snr_db=snr_db, seed=seed)).samples - expected(form)
        for seed in range(10)
    ]
    noise = 0.05**2 / 10 ** (snr_db / 10) / 8
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(noise, rel=0.1)


def test_dc_offset_leakage_and_the_iq_image_stay_out():
    samples = received(FORM, offset_hz=20e3)
    leakage = 0.02 * np.exp(2j * np.pi * 2e-4 * np.arange(len(samples)))[:, None]
    spoilt = demodulate(FORM, samples + 0.05j + leakage)
    np.testing.assert_allclose(spoilt.samples, expected(FORM), atol=1e-3)
    samples = received(FORM)
    samples[:, :2] += 0.03 * samples[:, :2].conj()
    np.testing.assert_allclose(demodulate(FORM, samples).samples, expected(FORM), atol=2e-4)


@pytest.mark.parametrize("form", [FORM, SHARED])
def test_no_other_burst_is_taken_for_this_one(form):
    others = [
        replace(MARK, capture=4),
        replace(MARK, slot=16),
        replace(MARK, attempt=0),
        *(replace(MARK, nonce=nonce) for nonce in range(20)),
    ]
    for other in others:
        assert Modem(form).find(received(form, other), MARK) is None
    assert Modem(form).find(np.zeros((form.length, form.rx_channels), "c8"), MARK) is None


@pytest.mark.parametrize("form", [FORM, SHARED])
@pytest.mark.parametrize("lost", [1, 2, 40, 80, 160, 240, 480])
def test_samples_lost_anywhere_before_the_closing_seal_are_noticed(form, lost):
    samples = received(form, snr_db=15)
    first, last = form.silence + form.part_length, form.length - form.silence - form.part_length
    for at in np.linspace(first, last, 9).astype(int):
        with pytest.raises(LinkError):
            demodulate(form, np.delete(samples, slice(at, at + lost), axis=0))


def test_spoilt_samples_never_pass_as_good():
    at = FORM.silence + 3 * FORM.part_length + 100
    for value, message in (0, "dropout"), (np.nan, "not numbers"):
        samples = received(FORM, snr_db=30)
        samples[at : at + 60, :2] = value
        with pytest.raises(LinkError, match=message):
            demodulate(FORM, samples)
    samples = received(FORM)
    samples[at, 1] = -1j
    assert demodulate(FORM, samples).flags == {"clipped"}
    samples = received(FORM)
    samples[:, 2] += 0.1 * np.random.default_rng(0).standard_normal(len(samples))
    assert demodulate(FORM, samples).flags == {"weak_reference"}


@pytest.mark.parametrize(("form", "offset_hz"), [(FORM, 21e3), (SHARED, 0)])
def test_a_recording_gives_every_burst_with_its_mark(form, offset_hz):
    marks = [Mark(2**32 - 1, 0), Mark(0, 5), Mark(0, 5, 1, 99), MARK, Mark(1, 1), Mark(1, 2)]
    gaps = [0, 0, 3, 1, 0, 0]
    pieces = [
        received(form, mark, gap * form.length, offset_hz, snr_db=10, seed=seed)[:-500]
        for seed, (mark, gap) in enumerate(zip(marks, gaps, strict=True))
    ]
    recording = np.concatenate(pieces)[50 : -form.part_length]
    *whole, cut = Modem(form).scan(recording, clock=50)
    assert [burst.mark for burst in [*whole, cut]] == marks
    assert cut.snapshot is None and "cut off" in cut.problem
    for burst in whole:
        gain = np.vdot(expected(form), burst.snapshot.samples) / np.sum(abs(expected(form)) ** 2)
        assert gain == pytest.approx(1, abs=0.15)


def test_a_burst_has_the_stated_power_and_stays_within_full_scale():
    form = replace(FORM, amplitude=0.25)
    burst = form.waveform(MARK, PILOT)[form.silence : -form.silence]
    assert np.mean(np.sum(np.abs(burst) ** 2, axis=1)) == pytest.approx(0.25**2, rel=0.02)
    assert np.abs(replace(form, amplitude=0.5).waveform(MARK, PILOT)).max() <= 1 + 1e-6
    for mark, pilot in (MARK, 2 * PILOT), (MARK, PILOT[:1]), (Mark(-1, 0), PILOT):
        with pytest.raises(BenchError):
            form.waveform(mark, pilot)
