"""What the twin simulates and the estimator must not know: the scene, the power, the receiver."""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Scene, Vector
from sim import exact
from sim.blockers import Blocker, Shadows
from sim.impairments import (
    Background,
    Channels,
    Elements,
    Mounting,
    Oscillator,
    require_decibels,
    require_finite,
)
from sim.moment import Moment, Timing
from sim.motion import AT_REST, Blockage, Route
from sim.room import Room
from sim.traced import TracedSite

MAX_ADC_BITS = 32


@dataclass(frozen=True)
class LinkBudget:
    """Absolute levels. Snapshots are then in square roots of a watt.

    Attributes:
        transmit_power_dbm: on each subcarrier, over all MS antennas (the paper's P_m).
        noise_bandwidth_hz: of one sample; for OFDM, the subcarrier spacing.
        noise_density_dbm_hz: at the receiver, its noise figure included.
    """

    transmit_power_dbm: float
    noise_bandwidth_hz: float
    noise_density_dbm_hz: float = -174.0

    def __post_init__(self) -> None:
        require_decibels(
            transmit_power_dbm=self.transmit_power_dbm,
            noise_density_dbm_hz=self.noise_density_dbm_hz,
        )
        if not 0 < self.noise_bandwidth_hz < math.inf:
            raise EstimatorError(
                f"noise_bandwidth_hz must be above zero, not {self.noise_bandwidth_hz}"
            )

    @property
    def transmit_power_w(self) -> float:
        return exact.from_db(self.transmit_power_dbm - 30)

    @property
    def noise_power_w(self) -> float:
        return exact.from_db(self.noise_density_dbm_hz - 30) * self.noise_bandwidth_hz


@dataclass(frozen=True)
class Adc:
    """A mid-rise converter on I and on Q, whose range is set once.

    Attributes:
        bits: per component.
        headroom_db: full scale over a component's RMS, for the mean signal plus the noise.
    """

    bits: int
    headroom_db: float = 20.0

    def __post_init__(self) -> None:
        require_decibels(headroom_db=self.headroom_db)
        if self.bits not in range(1, MAX_ADC_BITS + 1):
            raise EstimatorError(f"an ADC has 1 to {MAX_ADC_BITS} bits, not {self.bits}")

    def convert(self, samples: Complex, mean_power: float) -> tuple[Complex, bool]:
        """The samples as read, in their own unit, and whether any was beyond full scale.

        `mean_power` sets the range: of signal and noise per sample, in the samples' unit squared.
        """
        levels = 1 << (self.bits - 1)
        step = math.sqrt(mean_power / 2 * exact.from_db(self.headroom_db)) / levels
        codes = np.floor(np.stack([samples.real, samples.imag]) / step)
        held = np.clip(codes, -levels, levels - 1)
        return exact.from_parts(*((held + 0.5) * step)), bool((held != codes).any())


@dataclass(frozen=True)
class World:
    """The truth behind a twin.

    Attributes:
        scene: the MS and the scatterers. An MS array needs an orientation.
        cross_sections_m2: each scatterer's radar cross section.
        snr_db: mean signal power per sample under random profiles, over the noise power.
        link_budget: absolute levels. Give either this or `snr_db`.
        gains: "fixed" has the path loss's magnitude and a new random phase in each capture;
            "rayleigh" draws a complex Gaussian of that mean power in each capture. A tuple
            (the direct path first) is used as it is, in place of path loss and transmit power.
        noise: False leaves the noise out.
        adc: None leaves the samples unquantised.
        wavefront: "plane" is the paper's model; "spherical" is exact per element and frequency.
        places: scenes that the captures go through in turn, `captures_per_place` at each. `scene`
            then only sets the levels: of the noise, the background and the ADC.
        route: moves the MS, in place of `places`. `scene` then gives the levels and the scatterers.
        blockages: of the direct ray. They change no level, and their losses add.
        clock_offset_s, cable_delay_s: by both, every path arrives later. Its phase at the carrier
            stays as it is.
        clock_spread_s: each capture adds an offset drawn evenly from within this much of zero.
        hardware_seed: of what belongs to the bench and not to a run: dead elements, the channels'
            errors and the clutter.
        room: walls that reflect on both hops, and between the MS and the BS. None is free space.
        blockers: people and pillars, which shadow any path. They change no level.
        traced: a ray tracer's paths, in place of `room`. The MS stands at its places only,
            unless time passes.
        timing: lets time pass during a capture. Without it, the world holds still for each.
    """

    scene: Scene
    cross_sections_m2: tuple[float, ...] = ()
    snr_db: float | None = None
    link_budget: LinkBudget | None = None
    gains: Literal["fixed", "rayleigh"] | tuple[complex, ...] = "fixed"
    noise: bool = True
    adc: Adc | None = None
    wavefront: Literal["plane", "spherical"] = "plane"
    places: tuple[Scene, ...] = ()
    captures_per_place: int = 1
    clock_offset_s: float = 0.0
    clock_spread_s: float = 0.0
    cable_delay_s: float = 0.0
    background: Background = field(default_factory=Background)
    elements: Elements = field(default_factory=Elements)
    bs_channels: Channels = field(default_factory=Channels)
    ms_channels: Channels = field(default_factory=Channels)
    oscillator: Oscillator = field(default_factory=Oscillator)
    mounting: Mounting = field(default_factory=Mounting)
    hardware_seed: int = 0
    route: Route | None = None
    blockages: tuple[Blockage, ...] = ()
    room: Room | None = None
    blockers: tuple[Blocker, ...] = ()
    traced: TracedSite | None = None
    timing: Timing | None = None

    def moment(self, capture: int, wavelength_m: float, slot: int | None = None) -> Moment:
        """The world in the middle of that slot, or for None in the middle of the capture."""
        timing, anchor_m = self.timing, self._scene(capture, self._into_s(None)).position_m

        def at(later_s: float) -> Moment:
            blockers = tuple(each.at(capture, later_s) for each in self.blockers)
            shadows = Shadows(blockers, self.room, wavelength_m if timing else 0.0)
            return Moment(self._scene(capture, later_s), shadows, anchor_m)

        now = at(now_s := self._into_s(slot))
        if timing is None or not timing.sweep_s:
            return now
        first, last = at(now_s - timing.sweep_s / 2), at(now_s + timing.sweep_s / 2)
        return now if first == last else replace(now, sweep=(first, last))

    def time_s(self, capture: int, slot: int) -> float:
        """The middle of that slot, from the start of capture 0; always 0 where no time passes."""
        return capture * self.timing.interval_s + self._into_s(slot) if self.timing else 0.0

    def velocity_m_s(self, capture: int) -> Vector | None:
        """The MS's in the middle of that capture; None where no time passes."""
        if self.timing is None:
            return None
        return self.route.velocity_m_s(capture, self._into_s(None)) if self.route else AT_REST

    def _into_s(self, slot: int | None) -> float:
        return self.timing.into_capture_s(slot) if self.timing else 0.0

    def _scene(self, capture: int, later_s: float) -> Scene:
        if self.route is not None:
            return self.route.moved(self.scene, capture, later_s)
        if not self.places:
            return self.scene
        return self.places[capture // self.captures_per_place % len(self.places)]

    def __post_init__(self) -> None:
        if self.wavefront not in ("plane", "spherical"):
            raise EstimatorError(f"wavefront must be plane or spherical, not {self.wavefront!r}")
        require_finite(clock_offset_s=self.clock_offset_s, cable_delay_s=self.cable_delay_s)
        require_finite(0, clock_spread_s=self.clock_spread_s, hardware_seed=self.hardware_seed)
        require_finite(1, captures_per_place=self.captures_per_place)
        if self.places and self.route is not None:
            raise EstimatorError("give either places or a route")
        if self.traced is not None and self.room:
            raise EstimatorError("traced paths go with no room")
        if self.traced is not None and (self.route or self.blockers) and not self.timing:
            raise EstimatorError("traced paths go with a route or blockers only if time passes")
        if any(len(each.scatterers_m) != len(self.scene.scatterers_m) for each in self.places):
            raise EstimatorError("each of the places needs as many scatterers as the scene has")
        for index, blocker in enumerate(self.blockers):
            for base_m in blocker.stops_m:
                if self.room is not None:
                    self.room.require_inside(f"blocker {index}", base_m)
        scatterers = len(self.scene.scatterers_m)
        sections = self.cross_sections_m2
        if len(sections) != scatterers or not all(0 < area < math.inf for area in sections):
            raise EstimatorError(
                f"cross_sections_m2 needs one value above zero for each of the {scatterers} "
                f"scatterers, not {sections}"
            )
        if self.snr_db is not None:
            require_decibels(snr_db=self.snr_db)
        levels_given = (self.snr_db is not None) + (self.link_budget is not None)
        if levels_given > 1 or (self.noise and not levels_given):
            raise EstimatorError("give either snr_db or link_budget, to set the noise power")
        if isinstance(self.gains, str):
            usable = self.gains in ("fixed", "rayleigh")
        else:
            finite = all(map(cmath.isfinite, self.gains))
            usable = finite and any(self.gains) and len(self.gains) == scatterers + 1
        if not usable:
            raise EstimatorError(
                f'gains must be "fixed", "rayleigh" or {scatterers + 1} finite numbers, '
                f"not all zero; it is {self.gains!r}"
            )
