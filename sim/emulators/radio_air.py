"""What lies between an emulated flowgraph's two ends: the radios, their cables and the twin.

It is a linear filter on the IQ samples, and knows nothing of the bursts that they spell.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from drivers.bench import Real
from sim.emulators.rig import Rig

Samples = NDArray[np.complex64]

# The typical level at the antennas' converters, which leaves room for a focused profile.
_LEVEL = 1e-3
# The reference is a cable: 6 dB down so that it does not clip, and all but free of noise.
_REFERENCE_GAIN = 0.5
_REFERENCE_NOISE = 1e-5


@dataclass(frozen=True)
class Frontend:
    """The radios.

    Attributes:
        reference: whether a last receive channel is cabled to transmit channel 0.
        taps: of the channel's impulse response, half of them before its time origin.
        delay_s: of the cables to the antennas, beyond that of the reference.
        offset_hz: the transmitter's frequency less the receiver's.
        noise_gain: the noise power of a sample over that of the snapshot it ends up in.
        adc: whether the twin's ADC decides when the receiver is overdriven.
    """

    sample_rate_hz: float
    centre_hz: float
    tx_channels: int
    reference: bool
    taps: int
    delay_s: float = 0.0
    offset_hz: float = 0.0
    noise_gain: float = 1.0
    full_scale: float = 1.0
    adc: bool = False


class Air:
    """The radios, with their filters, DC offset, frequency offset and noise, around the twin."""

    def __init__(self, rig: Rig, frontend: Frontend, subcarriers_hz: Real, seed: int) -> None:
        self.frontend = frontend
        self._rig, self._subcarriers_hz, self._seed = rig, subcarriers_hz, seed
        self._turns = fft.fftfreq(frontend.taps)
        self._frequencies_hz = frontend.centre_hz + self._turns * frontend.sample_rate_hz
        # Flat over the middle 80 % of the sample rate, and shut at its edges.
        self._filter = special.erfc((np.abs(self._turns) - 0.45) / 0.02) / 2
        twin = rig.twin(subcarriers_hz)
        truth = twin.truth(0)
        signal = sum(abs(gain) ** 2 for gain in truth.gains or ()) * rig.profile.size
        if twin.is_blocked(0):  # the range must hold the direct ray once that is back
            signal = twin.signal_power
        self._gain = _LEVEL / math.sqrt(signal + (truth.noise_power or 0.0) or 1.0)
        self._starts = 0
        self._phase, self._skew = 0.0, 0.0

    def retune(self) -> None:
        """Lock the oscillators anew: another phase and, without a shared clock, another timing.

        Each channel has an oscillator of its own. The twin holds their phases at the first start,
        and every later start turns them.
        """
        random = np.random.default_rng([self._seed, self._starts])
        self._starts += 1
        self._phase, self._skew = random.random(), random.random() * self.frontend.reference

    def carry(self, sent: Samples, count: int, clock: int, overdriven: bool = False) -> Samples:
        """What is received (count, channels) from the time `clock` at which `sent` begins."""
        front, rig = self.frontend, self._rig
        cable = front.delay_s * front.sample_rate_hz
        whole = round(cable)
        responses = [
            rig.receive(self._frequencies_hz, pilot, noise=False).samples
            for pilot in np.eye(front.tx_channels, dtype=np.complex128)
        ]
        # (transmit channel, receive channel, frequency)
        paths = np.array(responses).transpose(0, 2, 1) * self._gain
        paths *= np.exp(-2j * np.pi * self._turns * (cable - whole))
        antennas = paths.shape[1]
        if front.reference:
            paths = np.concatenate([paths, np.zeros_like(paths[:, :1])], axis=1)
            paths[0, -1] = _REFERENCE_GAIN
        paths *= self._filter * np.exp(2j * np.pi * (self._phase - self._turns * self._skew))
        if self._starts > 1:
            locks = np.random.default_rng([self._seed, self._starts, 1])
            turns = locks.random((len(paths), 1, 1)) + locks.random((paths.shape[1], 1))
            paths *= np.exp(2j * np.pi * turns)

        size, half = fft.next_fast_len(count + front.taps), front.taps // 2
        taps = fft.fftshift(fft.ifft(paths), axes=-1).astype(np.complex64)
        spectrum = (fft.fft(taps, size) * fft.fft(sent.T, size)[:, None]).sum(axis=0)
        received = fft.ifft(spectrum)[:, half : half + count]
        received[:antennas] = np.roll(received[:antennas], whole, axis=1)
        if front.offset_hz:
            step = front.offset_hz / front.sample_rate_hz
            received *= np.exp(2j * np.pi * (step * clock % 1 + step * np.arange(count)))

        noise_power = rig.twin(self._subcarriers_hz).truth(rig.cue[0]).noise_power or 0.0
        std = np.full((len(received), 1), math.sqrt(noise_power / 2) * self._gain)
        std[antennas:] = _REFERENCE_NOISE * bool(noise_power)
        std *= math.sqrt(front.noise_gain)
        random = np.random.default_rng([self._seed, *rig.cue])
        noise = random.standard_normal((len(received), 2 * count), np.float32).view(np.complex64)
        received += noise * std.astype(np.float32) + np.complex64(_LEVEL * (0.2 - 0.1j))
        if sent.any() and (overdriven or self._twin_clips(sent)):
            received[:antennas] *= 2 / np.abs(received[:antennas]).max()
        parts = np.ascontiguousarray(received.T).view(np.float32)
        return (parts.clip(-1, 1) * np.float32(front.full_scale)).view(np.complex64)

    def _twin_clips(self, sent: Samples) -> bool:
        """Whether the twin's ADC clips on the mix of channels that the last one is sent in."""
        if not self.frontend.adc:
            return False
        last = np.flatnonzero(sent.any(axis=0))[-1]
        mix = sent[np.abs(sent[:, last]).argmax()].astype(np.complex128)
        snapshot = self._rig.receive(self._subcarriers_hz, mix / np.linalg.norm(mix))
        return "clipped" in snapshot.flags
