"""A calibration file's [correction]: how the bench departs from its config, in readable units."""

from typing import Annotated

import numpy as np
from pydantic import Field

from estimator.geometry import SPEED_OF_LIGHT_M_S, Room
from estimator.model.response import (
    Calibration,
    Curve,
    DirectLevel,
    ElementFault,
    FeedReflection,
    ProfileFactors,
)
from testbed.config.keys import (
    Decibels,
    Fraction,
    Frequency,
    Phase,
    Point,
    Section,
    WallStd,
    phasors,
)

# A fit gives a few dozen. Each costs a wave over all elements and subcarriers when a run starts.
MAX_FEED_REFLECTIONS = 256
# Weights and `deviation_scale` are near 1 on a sound bench. These keep their squares finite.
LEAST_SCALE, MOST_SCALE = 1e-6, 1e6

Nanoseconds = Annotated[float, Field(ge=-1e9, le=1e9)]
Factor = Annotated[float, Field(ge=-1e6, le=1e6)]
Scale = Annotated[float, Field(ge=LEAST_SCALE, le=MOST_SCALE)]
# A real direction's is within 1, and a difference within 2. A fit may give an alias beyond that,
# which closely spaced elements put far out, and which makes the same wave.
Cosine = Annotated[float, Field(ge=-1000, le=1000)]


class Channels(Section):
    """Each antenna's gain and phase at the carrier, and its delay beyond the common one."""

    gains_db: tuple[Decibels, ...] | None = None
    """A gain for each antenna, at `correction.carrier_hz`."""
    phases_deg: tuple[Phase, ...] | None = None
    """A phase for each antenna, at `correction.carrier_hz`."""
    delays_ns: tuple[Nanoseconds, ...] | None = None
    """A delay for each antenna, beyond `correction.delay_ns`."""

    def delays_s(self) -> tuple[float, ...] | None:
        return None if self.delays_ns is None else tuple(1e-9 * each for each in self.delays_ns)

    def gains(self, shift_hz: float) -> tuple[complex, ...] | None:
        """The factors at a carrier that is `shift_hz` above the calibration's."""
        turned = np.multiply(self.delays_ns, -360e-9 * shift_hz) if self.delays_ns else 0.0
        if not (self.gains_db or self.phases_deg or np.any(turned)):
            return None
        return phasors(self.gains_db or 0.0, np.add(self.phases_deg or 0.0, turned))


class Mounting(Section):
    """The surface as it is really mounted, in the config's coordinates."""

    position_m: Point | None = None
    """Its centre. Default: as configured."""
    normal: Point | None = None
    """Points out of its front. Default: as configured."""
    up: Point | None = None
    """The direction in which the row index grows. Default: as configured."""


class ResponsePoint(Section):
    """One row of the response. Magnitude and phase are linear between rows."""

    frequency_hz: Frequency
    """Where this row holds."""
    gain_db: Decibels
    """The gain there."""
    phase_deg: Phase
    """The phase there."""


class Profile(Section):
    """A factor on each element under one profile. Other profiles count as ideal."""

    checksum: Annotated[str, Field(pattern="^[0-9a-fA-F]{8}$")]
    """Eight hexadecimal digits, by which the profile is recognised."""
    real: tuple[tuple[Factor, ...], ...]
    """The factors' real parts, by row and column. A single row or column stands for all."""
    imag: tuple[tuple[Factor, ...], ...] | None = None
    """Their imaginary parts, in the same shape. Default: zeros."""
    weight: Scale = 1.0
    """Multiplies the amplitude of this profile's slots in each fix."""

    def factors(self) -> ProfileFactors:
        values = np.array(self.real) + 1j * np.array(self.imag or 0.0)
        return ProfileFactors(
            self.checksum.lower(), tuple(map(tuple, values.tolist())), self.weight
        )


class Element(Section):
    """A faulty element. With its row and column alone, it is dead."""

    row: Annotated[int, Field(ge=0)]
    """From 0, at the bottom."""
    column: Annotated[int, Field(ge=0)]
    """From 0, on the left seen from the front."""
    gain: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """Its amplitude over a sound element's. Default: 0."""
    phase_deg: Phase | None = None
    """Its phase over a sound element's. Default: 0."""
    stuck_deg: Phase | None = None
    """The nominal phase of the state in which it stays. Default: it reflects nothing of its own,
    which serves for any state under `estimator.background = "static"`."""

    def fault(self) -> ElementFault:
        turn, stuck = phasors(0.0, [self.phase_deg or 0.0, self.stuck_deg or 0.0])
        gain = (self.gain or 0.0) * turn
        return ElementFault(self.row, self.column, gain, 0j if self.stuck_deg is None else stuck)


class Reflection(Section):
    """One way from the surface over walls to the BS, against the direct way.

    Two may nearly cancel, so keep all their digits.
    """

    detour_m: Annotated[float, Field(ge=-1e9, le=1e9)]
    """How much longer it is."""
    across: Cosine
    """The difference in the sideways direction cosine, at the surface."""
    up: Cosine
    """The difference in the upward direction cosine."""
    curvature_per_m: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    """One over the distance of the BS's image."""
    bs_sine: Cosine = 0.0
    """The sine of its angle from the BS array's broadside."""
    bs_direction: tuple[Cosine, Cosine, Cosine] | None = None
    """Its unit vector as it leaves the BS, in the config's coordinates. It takes the place of
    `bs_sine` for an array that is not a uniform line."""
    gain_db: Decibels
    """Its relative gain."""
    phase_deg: Phase
    """Its relative phase, at `correction.carrier_hz`."""

    def at(self, shift_hz: float) -> FeedReflection:
        """For a carrier that is `shift_hz` above the calibration's, where the detour is more
        wavelengths long."""
        turned_deg = -360 * shift_hz * self.detour_m / SPEED_OF_LIGHT_M_S
        (gain,) = phasors([self.gain_db], [self.phase_deg + turned_deg])
        return FeedReflection(
            self.detour_m,
            self.across,
            self.up,
            self.curvature_per_m,
            self.bs_sine,
            gain,
            self.bs_direction,
        )


class Feed(Section):
    """The way from the surface to the BS: a shift of all of it, and its reflections."""

    shift_across: Cosine = 0.0
    """Added to all its sideways direction cosines at the surface."""
    shift_up: Cosine = 0.0
    """Added to all its upward direction cosines."""
    reflections: Annotated[tuple[Reflection, ...], Field(max_length=MAX_FEED_REFLECTIONS)] = ()
    """Its ways over walls."""


class Gain(Section):
    """A complex factor."""

    gain_db: Decibels
    """Its magnitude."""
    phase_deg: Phase
    """Its phase."""


class Coupling(Section):
    """The share of an element's reflection that its neighbour reflects again."""

    in_row: Gain | None = None
    """Between neighbours in one row."""
    in_column: Gain | None = None
    """Between neighbours in one column."""

    def factors(self) -> tuple[complex, complex]:
        in_row, in_column = (
            0j if each is None else phasors([each.gain_db], [each.phase_deg])[0]
            for each in (self.in_row, self.in_column)
        )
        return in_row, in_column


class Walls(Section):
    """Used in place of a config's `[room]` whose corners are within 0.3 m of these."""

    corners_m: tuple[Point, Point]
    """The lowest corner and the highest."""
    stds_m: tuple[tuple[WallStd, WallStd, WallStd], tuple[WallStd, WallStd, WallStd]]
    """The standard deviation of each of those coordinates."""


class Level(Section):
    """How strong the direct path was. A first path that is far weaker makes a fix `suspect`."""

    median_db: Annotated[float, Field(ge=-1e4, le=1e4)]
    """Of its gain, in the snapshots' unit, times its length in metres."""
    std_db: Annotated[float, Field(ge=0, le=1e4)]
    """The standard deviation of that over the survey."""
    least_share: Fraction
    """The least that it had of the energy of all paths."""


class Correction(Section):
    """How the bench departs from its config. What is left out counts as ideal."""

    carrier_hz: Frequency
    """The frequency at which the channels' and the feed's gains and phases hold."""
    delay_ns: Nanoseconds = 0.0
    """Every path arrives this much later than its length says."""
    unexplained: Fraction = 0.0
    """The largest share of the signal that the fit missed at a point. A fix that misses about as
    much is not `suspect` for its misfit."""
    deviation_scale: Scale = 1.0
    """Multiplies the standard deviations of each fix's pose and scatterers."""
    response: tuple[ResponsePoint, ...] = ()
    """Multiplies every path over the surface, by frequency."""
    profiles: tuple[Profile, ...] = ()
    """What the elements really reflect under known profiles."""
    elements: tuple[Element, ...] = ()
    """The faulty elements, from `ristb doctor --elements`. All others count as sound."""
    ris: Mounting = Mounting()
    """The surface's true pose."""
    bs: Channels = Channels()
    """The BS's channels."""
    ms: Channels = Channels()
    """The MS's channels."""
    feed: Feed = Feed()
    """The way from the surface to the BS."""
    coupling: Coupling = Coupling()
    """Between neighbouring elements."""
    room: Walls | None = None
    """The walls as their reflections showed them, if the survey's config had a `[room]`."""
    direct_level: Level | None = None
    """From a survey of three captures or more. New in format version 3."""

    def at(self, carrier_hz: float) -> Calibration:
        """For a layout with this carrier."""
        shift_hz, response, level = carrier_hz - self.carrier_hz, None, self.direct_level
        if points := self.response:
            values = phasors([p.gain_db for p in points], [p.phase_deg for p in points])
            response = Curve(tuple(p.frequency_hz for p in points), values)
        return Calibration(
            delay_s=1e-9 * self.delay_ns,
            ris_position_m=self.ris.position_m,
            ris_normal=self.ris.normal,
            ris_up=self.ris.up,
            bs_gains=self.bs.gains(shift_hz),
            ms_gains=self.ms.gains(shift_hz),
            bs_delays_s=self.bs.delays_s(),
            ms_delays_s=self.ms.delays_s(),
            response=response,
            profiles=tuple(each.factors() for each in self.profiles),
            feed_shift=(self.feed.shift_across, self.feed.shift_up),
            feed_reflections=tuple(each.at(shift_hz) for each in self.feed.reflections),
            coupling=self.coupling.factors(),
            deviation_scale=self.deviation_scale,
            unexplained=self.unexplained,
            room=Room(self.room.corners_m, self.room.stds_m) if self.room else None,
            elements=tuple(each.fault() for each in self.elements),
            direct_level=DirectLevel(**level.model_dump()) if level else None,
        )
