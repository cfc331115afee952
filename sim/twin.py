"""A simulated bench, driven slot by slot like hardware, or asked for whole captures."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drivers.bench import BenchInfo, Slot, Snapshot, Truth
from drivers.errors import BenchError
from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, vector
from sim import exact
from sim.background import Bypass
from sim.channel import PlaneChannel, Ray, trace
from sim.elementwise import ElementwiseChannel, Site
from sim.hardware import Phases, Reflector, channel_factors
from sim.hops import Waves, bs_array, ms_array
from sim.moment import Moment
from sim.placement import require_placed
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


@dataclass(frozen=True)
class _Paths:
    """What is computed once for a moment. `passed` is what `Shadows.of_rays` gives."""

    moment: Moment
    rays: list[Ray]
    passed: Real
    channel: PlaneChannel | ElementwiseChannel
    bypass: exact.Weights | None


@dataclass(frozen=True)
class _Draw:
    """What is drawn once for a capture.

    Attributes:
        rays: in the middle of the capture.
        gains: those rays' before any shadow, and then that of the MS's echoes, if it has any.
        delay: (subcarriers, 1).
    """

    capture: int
    rays: list[Ray]
    gains: Complex
    delay: Complex | None


class Twin:
    """A `drivers.Bench` that also knows the truth.

    A slot's samples depend only on the constructor's arguments, the capture's and the slot's
    numbers, the pilot and the profile. They are the same bytes on every machine.

    Args:
        frequencies_hz: (subcarriers,), absolute.
        layout: as configured; `world.mounting` moves the surface from there.
        world: the truth: the scene, the levels and the impairments.
        seed: of the gains, the noise, the clock and the oscillators; 0 or more.
    """

    def __init__(self, layout: Layout, frequencies_hz: ArrayLike, world: World, seed: int) -> None:
        frequencies = np.array(frequencies_hz, dtype=np.float64)
        usable = np.isfinite(frequencies) & (frequencies > 0)
        if frequencies.ndim != 1 or frequencies.size == 0 or not usable.all():
            raise EstimatorError("frequencies_hz must be a list of finite values above zero")
        if seed < 0:
            raise EstimatorError(f"the seed must be 0 or more, not {seed}")
        frequencies.flags.writeable = False
        self._layout, self._frequencies_hz = world.mounting.applied(layout), frequencies
        self._world, self._seed = world, seed
        waves = Waves(frequencies, layout.carrier_hz, world.wavefront == "plane")
        scatter = any(each.cross_section_m2 for each in world.blockers)
        self._site = Site(self._layout, waves, world.room, world.traced, scatter)
        require_placed(world, layout, self._layout)

        budget = world.link_budget
        # Random profiles add the elements' powers, and unit-norm random pilots leave them as is.
        path_power = exact.energy(self._mean_gains(world.scene))
        self._signal_power = self._with_walls(path_power) * (layout.ris.rows * layout.ris.columns)
        if world.traced is not None and not self._signal_power:
            raise EstimatorError(
                f"no path of {world.traced.name} leads from {list(world.scene.position_m)} over "
                "the surface's front to the BS; check ris.normal, or set another position_m"
            )
        self._noise_power = 0.0
        if world.noise and budget:
            self._noise_power = budget.noise_power_w
        elif world.noise and world.snr_db is not None:
            self._noise_power = self._signal_power / exact.from_db(world.snr_db)

        own, self._baseband_hz = world.hardware_seed, frequencies - layout.carrier_hz
        sent = 0.0
        if self._site.has_walls:
            # Gains that are given stand for a transmit power too: the one that would make them.
            path_loss = math.fsum(ray.amplitude * ray.amplitude for ray in self._rays(world.scene))
            sent = math.sqrt(path_power / path_loss)
        self._bypass = Bypass(
            world.background,
            layout,
            world.scene,
            self._signal_power,
            own,
            world.room,
            sent,
            world.traced,
        )
        self._reflector = Reflector(world.elements, layout, frequencies, own)
        self._bs_factors, self._ms_factors = (
            channel_factors(world.bs_channels, "bs", layout.bs.antennas, self._baseband_hz, own),
            channel_factors(world.ms_channels, "ms", layout.ms.antennas, self._baseband_hz, own),
        )
        self._phases = Phases(world.oscillator, seed)

        self._is_open = False
        self._profile: Complex | None = None
        self._last_draw: _Draw | None = None
        self._last_paths: _Paths | None = None
        self._paths(0, 0)  # so that a scene that cannot be made is refused here

    @property
    def signal_power(self) -> float:
        """The mean per sample under random profiles, in `world.scene` with no ray blocked."""
        return self._signal_power

    @property
    def sweep_s(self) -> float:
        """From a slot's first subcarrier to its last."""
        return self._world.timing.sweep_s if self._world.timing else 0.0

    def time_s(self, capture: int, slot: int) -> float:
        """The middle of that slot on the twin's clock, which stays at 0 where no time passes."""
        return self._world.time_s(capture, slot)

    def slot_times_s(self, capture: int, slots: int) -> Real | None:
        """`time_s` of a whole capture, (slots,); None if no time passes between them."""
        times_s = np.array([self.time_s(capture, slot) for slot in range(slots)])
        return times_s if np.ptp(times_s) else None

    def open(self) -> BenchInfo:
        self._is_open = True
        return BenchInfo(self._frequencies_hz, {"twin": {"identity": "ristb twin"}})

    def set_profile(self, profile: Complex) -> Complex:
        """Apply a profile and return it. Like hardware, the twin does not tell of its flaws.

        Args:
            profile: (rows, columns) reflection coefficients, with row 0 at the bottom.
        """
        self._require_open()
        ris = self._layout.ris
        self._profile = _checked(profile, "profile", (ris.rows, ris.columns))
        return self._profile.copy()

    def measure(self, slot: Slot) -> Snapshot:
        """One slot's samples (subcarriers, BS antennas) under the profile that was last set.

        Args:
            slot: the capture's and the slot's numbers, and the pilot, (MS antennas,).
        """
        self._require_open()
        if self._profile is None:
            raise BenchError("the twin has no profile yet; call set_profile before measure")
        if slot.index < 0:
            raise BenchError(f"slots are numbered from 0, not {slot.index}")
        pilot = _checked(slot.pilot, "pilot", (self._layout.ms.antennas,))
        samples, clipped = self._receive(slot.capture, slot.index, pilot[None], self._profile[None])
        flags = frozenset({"clipped"} if clipped else ())
        return Snapshot(samples[0], flags, self.time_s(slot.capture, slot.index), self.sweep_s)

    def close(self) -> None:
        self._is_open = False
        self._profile = None

    def snapshots(self, capture: int, frame: Frame) -> Complex:
        """A whole capture (slots, subcarriers, BS antennas): the bytes that `measure` gives.

        The twin need not be open.

        Args:
            capture: its number from 0, which chooses the MS's place, the gains and the noise.
            frame: pilots (slots, MS antennas) and profiles (slots, rows, columns), on the twin's
                frequencies.
        """
        frame.check(self._layout)
        if not np.array_equal(frame.frequencies_hz, self._frequencies_hz):
            raise EstimatorError("the frame's frequencies_hz are not the twin's")
        shape = frame.slots, len(self._frequencies_hz), self._layout.bs.antennas
        samples = np.empty(shape, dtype=np.complex128)
        size = self._paths(capture, 0).channel.values_per_slot
        step = 1 if self._world.timing else max(1, _BATCH // size)
        for first in range(0, frame.slots, step):
            slots = slice(first, first + step)
            samples[slots], _ = self._receive(
                capture, first, frame.pilots[slots], frame.profiles[slots]
            )
        return samples

    def truth(self, capture: int) -> Truth:
        """The scene and the gains in that capture's middle, and the noise power (ADC apart)."""
        draw, moment = self._draw(capture), self._moment(capture)
        scene = moment.scene
        gains = self._gains(draw, draw.rays, self._passed(moment))[: len(draw.rays)]
        if self._site.traced and (fed := self._site.fed):
            gains = exact.multiply(gains, np.array(fed.direct))
        return Truth(
            position_m=vector(scene.position_m),
            orientation_deg=scene.orientation_deg,
            scatterers_m=tuple(map(vector, scene.scatterers_m)),
            gains=tuple(gains.tolist()),
            noise_power=self._noise_power,
            velocity_m_s=self._world.velocity_m_s(capture),
        )

    def is_blocked(self, capture: int) -> bool:
        """Whether the direct ray is weakened or gone in the middle of that capture."""
        world = self._world
        moment, traced = self._moment(capture), world.traced
        if traced is not None and not traced.has_direct_path(traced.place_at(moment.anchor_m)):
            return True
        passed = self._passed(moment)[0]
        return bool(passed != 1.0) or any(each.factor(capture) != 1.0 for each in world.blockages)

    def clock_offset_s(self, capture: int) -> float:
        """By how much the clock makes every path of that capture late; cables apart."""
        world = self._world
        if not world.clock_spread_s:
            return world.clock_offset_s
        drawn = float(Stream(self._seed, Purpose.CLOCK, capture).uniform(1)[0])
        return world.clock_offset_s + (2 * drawn - 1) * world.clock_spread_s

    def _require_open(self) -> None:
        if not self._is_open:
            raise BenchError("the twin is closed; call open first")

    def _rays(self, scene: Scene) -> list[Ray]:
        return trace(self._layout, scene, self._world.cross_sections_m2)

    def _mean_gains(self, scene: Scene) -> Complex:
        world = self._world
        if not isinstance(world.gains, str):
            return np.array(world.gains, dtype=np.complex128)
        sent = math.sqrt(world.link_budget.transmit_power_w) if world.link_budget else 1.0
        return np.array([ray.amplitude * sent for ray in self._rays(scene)], dtype=np.complex128)

    def _with_walls(self, path_power: float) -> float:
        """The paths' power through one element, with that of the images on both hops."""
        layout, scene, site = self._layout, self._world.scene, self._site
        if not site.has_walls:
            return path_power
        direct = complex(self._mean_gains(scene)[0])
        direct_power = direct.real * direct.real + direct.imag * direct.imag
        straight, reflected = site.powers("ms_ris", ms_array(layout, scene))
        incident = path_power - direct_power * (1 - straight) + direct_power * reflected
        straight, reflected = site.powers("bs_ris", bs_array(layout))
        return incident * (straight + reflected)

    def _moment(self, capture: int, slot: int | None = None) -> Moment:
        return self._world.moment(capture, self._layout.wavelength_m, slot)

    def _passed(self, moment: Moment) -> Real:
        return moment.shadows.of_rays(self._layout, moment.scene, not self._site.has_echoes)

    def _paths(self, capture: int, slot: int) -> _Paths:
        moment, last = self._moment(capture, slot), self._last_paths
        if last is None or last.moment != moment:
            site, rays = self._site, self._rays(moment.scene)
            channel = (
                PlaneChannel(self._layout, self._frequencies_hz, moment.scene, rays)
                if site.waves.is_plane
                and not (site.has_echoes or (self.sweep_s and self._world.route))
                else ElementwiseChannel(site, moment, rays)
            )
            bypass = self._bypass.response(moment, self._frequencies_hz)
            last = self._last_paths = _Paths(moment, rays, self._passed(moment), channel, bypass)
        return last

    def _draw(self, capture: int) -> _Draw:
        if capture < 0:
            raise BenchError(f"captures are numbered from 0, not {capture}")
        world, last = self._world, self._last_draw
        if last is not None and last.capture == capture:
            return last
        scene = self._moment(capture).scene
        gains = self._mean_gains(scene)
        if isinstance(world.gains, str):
            stream, paths = Stream(self._seed, Purpose.GAINS, capture), len(gains)
            fixed = world.gains == "fixed"
            fading = exact.phasor(stream.uniform(paths)) if fixed else stream.normal(paths)
            gains = exact.multiply(fading, gains)
        if self._site.has_echoes:
            # The images are the same antenna, so they share its gain; a blockage spares them.
            gains = np.append(gains, gains[0])
        if world.traced is not None:
            ways = world.traced.arrivals("ms_ris", scene.position_m, self._layout.ris)
            gains[:1] = exact.multiply(gains[:1], np.array(ways.direct))
        delay_s = self.clock_offset_s(capture) + world.cable_delay_s
        delay = exact.phasor(self._baseband_hz[:, None] * -delay_s) if delay_s else None
        last = self._last_draw = _Draw(capture, self._rays(scene), gains, delay)
        return last

    def _gains(self, draw: _Draw, rays: list[Ray], passed: Real) -> Complex:
        """The drawn gains, for what has become of their rays and with the shadows on them."""
        gains = draw.gains.copy()
        if rays != draw.rays:
            # The echoes' factors refer to the direct ray, so their gain changes as that one's does.
            pairs = [*zip(rays, draw.rays, strict=True), (rays[0], draw.rays[0])][: len(gains)]
            longer_m = np.array([now.length_m - then.length_m for now, then in pairs])
            stronger = np.array([now.amplitude / then.amplitude for now, then in pairs])
            turned = exact.phasor(longer_m * (self._layout.carrier_hz / -SPEED_OF_LIGHT_M_S))
            gains = exact.multiply(gains, exact.scale(turned, stronger))
        gains[: len(passed)] = exact.scale(gains[: len(passed)], passed)
        for blockage in self._world.blockages:
            if (factor := blockage.factor(draw.capture)) != 1.0:
                gains[:1] = exact.scale(gains[:1], factor)
        return gains

    def _signal(self, capture: int, first_slot: int, pilots: Complex, profiles: Complex) -> Complex:
        """Consecutive slots' samples, before the noise. The world is as in the first."""
        draw, paths = self._draw(capture), self._paths(capture, first_slot)
        gains = self._gains(draw, paths.rays, paths.passed)
        sent = pilots[:, None, :]
        if self._ms_factors is not None:
            sent = exact.multiply(sent, self._ms_factors)
        samples = paths.channel.receive(gains, sent, self._reflector.reflect(profiles))
        if paths.bypass is not None:
            samples += np.array([paths.bypass.mix(pilot) for pilot in sent])
        phases = self._phases.factors(capture, first_slot, len(pilots))
        for factor in (
            self._bs_factors,
            draw.delay,
            None if phases is None else phases[:, None, None],
        ):
            if factor is not None:
                samples = exact.multiply(samples, factor)
        return samples

    def _receive(
        self, capture: int, first_slot: int, pilots: Complex, profiles: Complex
    ) -> tuple[Complex, bool]:
        """Consecutive slots' samples, and whether any was clipped."""
        samples = self._signal(capture, first_slot, pilots, profiles)
        if self._noise_power:
            stream = Stream(self._seed, Purpose.NOISE, capture)
            stream.skip_normal(int(first_slot) * samples[0].size)
            samples += stream.normal(samples.size, self._noise_power).reshape(samples.shape)
        if self._world.adc is None:
            return samples, False
        power = self._signal_power + self._noise_power + self._bypass.power
        return self._world.adc.convert(samples, power)
