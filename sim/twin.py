"""A simulated bench, driven slot by slot like hardware, or asked for whole captures."""

import math

import numpy as np
from numpy.typing import ArrayLike

from drivers.bench import BenchInfo, Slot, Snapshot, Truth
from drivers.errors import BenchError
from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, vector
from sim import exact
from sim.channel import Channel
from sim.streams import Purpose, Stream
from sim.world import World

# A capture is made a few slots at a time, so that temporaries hold about this many values.
_BATCH = 1 << 13


def _checked(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Complex:
    array = np.array(values, dtype=np.complex128)
    if array.shape != shape:
        raise BenchError(f"the twin needs a {name} of shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise BenchError(f"the {name} holds NaN or infinity")
    return array


class Twin:
    """A `drivers.Bench` that also knows the truth.

    A slot's samples depend only on the constructor's arguments, the capture's and the slot's
    numbers, the pilot and the profile. They are the same bytes on every machine.

    Args:
        frequencies_hz: (subcarriers,), absolute.
        seed: of the gains and the noise; 0 or more.
    """

    def __init__(self, layout: Layout, frequencies_hz: ArrayLike, world: World, seed: int) -> None:
        frequencies = np.array(frequencies_hz, dtype=np.float64)
        usable = np.isfinite(frequencies) & (frequencies > 0)
        if frequencies.ndim != 1 or frequencies.size == 0 or not usable.all():
            raise EstimatorError("frequencies_hz must be a list of finite values above zero")
        if seed < 0:
            raise EstimatorError(f"the seed must be 0 or more, not {seed}")
        frequencies.flags.writeable = False
        self._layout, self._frequencies_hz = layout, frequencies
        self._world, self._seed = world, seed
        self._channel = Channel(layout, frequencies, world.scene, world.cross_sections_m2)

        budget = world.link_budget
        if isinstance(world.gains, str):
            sent = math.sqrt(budget.transmit_power_w) if budget else 1.0
            self._mean_gains = (self._channel.amplitudes * sent).astype(np.complex128)
        else:
            self._mean_gains = np.array(world.gains, dtype=np.complex128)
        # Random profiles add the elements' powers, and unit-norm random pilots leave them as is.
        path_power = math.fsum(part * part for part in self._mean_gains.view(np.float64))
        self._signal_power = path_power * (layout.ris.rows * layout.ris.columns)
        self._noise_power = 0.0
        if world.noise and budget:
            self._noise_power = budget.noise_power_w
        elif world.noise and world.snr_db is not None:
            self._noise_power = self._signal_power / exact.from_db(world.snr_db)

        self._is_open = False
        self._profile: Complex | None = None
        self._last_gains: tuple[int, Complex] | None = None

    def open(self) -> BenchInfo:
        self._is_open = True
        return BenchInfo(self._frequencies_hz, {"twin": {"identity": "ristb twin"}})

    def set_profile(self, profile: Complex) -> Complex:
        """Apply (rows, columns) coefficients. The elements are ideal: they take any value."""
        self._require_open()
        ris = self._layout.ris
        self._profile = _checked(profile, "profile", (ris.rows, ris.columns))
        return self._profile.copy()

    def measure(self, slot: Slot) -> Snapshot:
        self._require_open()
        if self._profile is None:
            raise BenchError("the twin has no profile yet; call set_profile before measure")
        if slot.index < 0:
            raise BenchError(f"slots are numbered from 0, not {slot.index}")
        pilot = _checked(slot.pilot, "pilot", (self._layout.ms.antennas,))
        samples, clipped = self._receive(slot.capture, slot.index, pilot[None], self._profile[None])
        return Snapshot(samples[0], frozenset({"clipped"} if clipped else ()))

    def close(self) -> None:
        self._is_open = False
        self._profile = None

    def snapshots(self, capture: int, frame: Frame) -> Complex:
        """A whole capture (slots, subcarriers, BS antennas): the bytes that `measure` gives.

        The twin need not be open.
        """
        frame.check(self._layout)
        if not np.array_equal(frame.frequencies_hz, self._frequencies_hz):
            raise EstimatorError("the frame's frequencies_hz are not the twin's")
        shape = frame.slots, len(self._frequencies_hz), self._layout.bs.antennas
        samples = np.empty(shape, dtype=np.complex128)
        step = max(1, _BATCH // self._channel.values_per_slot)
        for first in range(0, frame.slots, step):
            slots = slice(first, first + step)
            samples[slots], _ = self._receive(
                capture, first, frame.pilots[slots], frame.profiles[slots]
            )
        return samples

    def truth(self, capture: int) -> Truth:
        """The scene, that capture's gains, and the noise power (0 without noise; ADC apart)."""
        scene = self._world.scene
        return Truth(
            position_m=vector(scene.position_m),
            orientation_deg=scene.orientation_deg,
            scatterers_m=tuple(map(vector, scene.scatterers_m)),
            gains=tuple(self._gains(capture).tolist()),
            noise_power=self._noise_power,
        )

    def _require_open(self) -> None:
        if not self._is_open:
            raise BenchError("the twin is closed; call open first")

    def _gains(self, capture: int) -> Complex:
        if capture < 0:
            raise BenchError(f"captures are numbered from 0, not {capture}")
        kind = self._world.gains
        if not isinstance(kind, str):
            return self._mean_gains
        last = self._last_gains
        if last is None or last[0] != capture:
            stream, paths = Stream(self._seed, Purpose.GAINS, capture), len(self._mean_gains)
            fading = (
                exact.phasor(stream.uniform(paths)) if kind == "fixed" else stream.normal(paths)
            )
            last = self._last_gains = capture, exact.multiply(fading, self._mean_gains)
        return last[1]

    def _receive(
        self, capture: int, first_slot: int, pilots: Complex, profiles: Complex
    ) -> tuple[Complex, bool]:
        """Consecutive slots' samples, and whether any was clipped."""
        samples = self._channel.receive(self._gains(capture), pilots, profiles)
        if self._noise_power:
            stream = Stream(self._seed, Purpose.NOISE, capture)
            stream.skip_normal(int(first_slot) * samples[0].size)
            samples += stream.normal(samples.size, self._noise_power).reshape(samples.shape)
        if self._world.adc is None:
            return samples, False
        return self._world.adc.convert(samples, self._signal_power + self._noise_power)
