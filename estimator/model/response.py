"""How a real bench departs from the ideal one: its elements' states, and its calibration."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Layout, Real, Room, Vector

# A survey moves no wall this far, so a config whose corner is further off means another room.
_SAME_ROOM_M = 0.3
# A new place may show this many times the misfit of the worst point of a survey. Set by judgement.
TIMES_USUAL_MISFIT = 2.0
# Each part of the coupling between neighbours is within about this of zero. A measured one-bit
# surface had 0.1, and fitting it halved the misfit.
COUPLING_STD = 0.1


@dataclass(frozen=True)
class Curve:
    """A complex factor over frequency, linear in magnitude and in phase between its points.

    Beyond its ends it keeps the nearest value. The phase must turn by less than half a circle
    from one point to the next.

    Attributes:
        frequencies_hz: absolute, rising.
        values: the factor, in amplitude, at each of them.
    """

    frequencies_hz: tuple[float, ...]
    values: tuple[complex, ...]

    def __post_init__(self) -> None:
        frequencies, values = np.array(self.frequencies_hz), np.array(self.values)
        if frequencies.ndim != 1 or not frequencies.size or frequencies.shape != values.shape:
            raise EstimatorError("a response needs one value for each of its frequencies")
        if not (np.isfinite(frequencies).all() and np.isfinite(values).all()):
            raise EstimatorError("a response holds NaN or infinity")
        if (np.diff(frequencies) <= 0).any():
            raise EstimatorError("a response's frequencies must rise from each to the next")

    def at(self, frequencies_hz: Real) -> Complex:
        """The factor at each of `frequencies_hz`, in their shape."""
        magnitudes = np.interp(frequencies_hz, self.frequencies_hz, np.abs(self.values))
        phases = np.interp(frequencies_hz, self.frequencies_hz, np.unwrap(np.angle(self.values)))
        return magnitudes * np.exp(1j * phases)


def profile_checksum(profile: Complex) -> str:
    """Eight hex digits that recognise a `profile` (rows, columns), whatever its precision."""
    steps = np.rint(256 * np.stack([profile.real, profile.imag])).astype("<i4")
    return f"{zlib.crc32(steps.tobytes()):08x}"


@dataclass(frozen=True)
class ProfileFactors:
    """What the elements really reflect under one profile, over what they are asked for.

    Attributes:
        checksum: of the profile as the frame has it.
        factors: by row and column. A single row or column stands for all of them.
        weight: multiplies the amplitude of its slots in every fit. It is lower for a profile that
            the model follows less well.
    """

    checksum: str
    factors: tuple[tuple[complex, ...], ...]
    weight: float = 1.0


@dataclass(frozen=True)
class ElementFault:
    """An element that reflects ``gain R(asked) + R(stuck)``, where a sound one reflects R(asked).

    Attributes:
        row, column: where it is.
        gain: 0 for a dead element.
        stuck: the nominal coefficient of the state in which it stays, or 0 for none.
    """

    row: int
    column: int
    gain: complex = 0j
    stuck: complex = 0j


@dataclass(frozen=True)
class FeedReflection:
    """A way from the surface to the BS over walls, as a source that the surface sees.

    Attributes:
        detour_m: how much longer it is than the direct way.
        across, up: its direction cosines at the surface, less the direct way's.
        curvature_per_m: one over the source's distance; 0 under plane waves.
        bs_sine: the cosine between the BS's axis and the way, as it leaves the BS.
        gain: over the direct way's, at the carrier.
        bs_direction: the way's unit vector as it leaves the BS, in the room's axes. It takes the
            place of `bs_sine` for an array that is not a uniform line. Only its part within the
            array's plane or line has any effect.
    """

    detour_m: float
    across: float
    up: float
    curvature_per_m: float
    bs_sine: float
    gain: complex
    bs_direction: Vector | None = None


@dataclass(frozen=True)
class DirectLevel:
    """The strength of the direct path, over some captures.

    Attributes:
        median_db, std_db: of ``20 log10(|gain| distance / 1 m)``.
        least_share: the least that it had of the energy of all paths.
    """

    median_db: float
    std_db: float
    least_share: float


@dataclass(frozen=True)
class Calibration:
    """What captures at known positions showed of a bench. None stands for the ideal.

    Attributes:
        delay_s: by which every path arrives later than the geometry says.
        ris_position_m, ris_normal, ris_up: the surface as it is really mounted.
        bs_gains, ms_gains: each antenna's factor at the carrier.
        bs_delays_s, ms_delays_s: each antenna's delay beyond `delay_s`.
        response: what multiplies every path over the surface, beyond those delays.
        profiles: for those that were found not to be applied as given; others count as ideal.
        feed_shift: added to the direction cosines (across, up) of the whole feed, for a BS that is
            not quite where the config says, or that merges with a reflection.
        feed_reflections: the feed's ways over walls.
        coupling: the share of what an element reflects that its neighbour in the same row, and
            the one in the same column, takes up and reflects again.
        deviation_scale: the factor by which the errors at left-out points exceeded their
            standard deviations. It widens those of each fix's pose.
        unexplained: the largest share of the signal that the calibrated model missed at those
            positions. A fix that misses about as much does not count as a bad fit.
        room: with its walls where their images showed them.
        elements: the faulty ones; all others count as sound.
        direct_level: how strong the direct path was over the survey.
        direct_feed: the gain and the detour in metres of the feed's direct way. They are 1 and 0
            in every survey, and change for a capture in which it is blocked.
    """

    delay_s: float = 0.0
    ris_position_m: Vector | None = None
    ris_normal: Vector | None = None
    ris_up: Vector | None = None
    bs_gains: tuple[complex, ...] | None = None
    ms_gains: tuple[complex, ...] | None = None
    bs_delays_s: tuple[float, ...] | None = None
    ms_delays_s: tuple[float, ...] | None = None
    response: Curve | None = None
    profiles: tuple[ProfileFactors, ...] = ()
    feed_shift: tuple[float, float] = (0.0, 0.0)
    feed_reflections: tuple[FeedReflection, ...] = ()
    coupling: tuple[complex, complex] = (0j, 0j)
    deviation_scale: float = 1.0
    unexplained: float = 0.0
    room: Room | None = None
    elements: tuple[ElementFault, ...] = ()
    direct_level: DirectLevel | None = None
    direct_feed: tuple[complex, float] = (1 + 0j, 0.0)

    def element_map(self, rows: int, columns: int) -> tuple[Complex, Complex]:
        """Each element's `ElementFault.gain` and `stuck`, on a surface of `rows` and `columns`."""
        gains, stuck = np.ones((rows, columns), complex), np.zeros((rows, columns), complex)
        for each in self.elements:
            if each.row not in range(rows) or each.column not in range(columns):
                raise EstimatorError(
                    f"the calibration names the element [{each.row}, {each.column}], but the "
                    f"surface has rows 0 to {rows - 1} and columns 0 to {columns - 1}"
                )
            gains[each.row, each.column], stuck[each.row, each.column] = each.gain, each.stuck
        return gains, stuck

    def factors(self, profiles: Complex) -> Complex:
        """What multiplies each element of `profiles` (count, rows, columns)."""
        known = {each.checksum: np.array(each.factors) for each in self.profiles}
        factors = np.tile(self.element_map(*profiles.shape[1:])[0], (len(profiles), 1, 1))
        for target, profile in zip(factors, profiles, strict=True):
            try:
                target *= known.get(profile_checksum(profile), 1.0)
            except ValueError:
                raise EstimatorError(
                    "the calibration's profile factors do not have the surface's rows and columns"
                ) from None
        return factors

    def weights(self, profiles: Complex) -> Real:
        """The weight of each of `profiles` (count, rows, columns)."""
        known = {each.checksum: each.weight for each in self.profiles}
        return np.array([known.get(profile_checksum(profile), 1.0) for profile in profiles])

    def mounted(self, layout: Layout) -> Layout:
        """`layout` with the surface and any walls where they are; raises for other arrays."""
        for name, count in ("bs", layout.bs.antennas), ("ms", layout.ms.antennas):
            for values in getattr(self, f"{name}_gains"), getattr(self, f"{name}_delays_s"):
                if values is not None and len(values) != count:
                    raise EstimatorError(
                        f"the calibration is for {len(values)} antennas, "
                        f"but {name}.antennas is {count}"
                    )
        ris = layout.ris
        ris = replace(
            ris,
            position_m=self.ris_position_m or ris.position_m,
            normal=self.ris_normal or ris.normal,
            up=self.ris_up or ris.up,
        )
        room = layout.room
        if room and self.room and np.allclose(room.corners_m, self.room.corners_m, 0, _SAME_ROOM_M):
            room = self.room
        is_same = (ris, room) == (layout.ris, layout.room)
        return layout if is_same else replace(layout, ris=ris, room=room)
