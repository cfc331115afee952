"""What a hop multiplies by, from each antenna or element of one array to each of another.

Under spherical waves, a way of length d between arrays whose centres are D apart gives::

    (D / d) exp(-j 2 pi f (d - D) / c)

so a path's gain and delay refer to the centres. A reflected way starts at the mirror image of its
antenna, and has the walls' coefficient too. Under plane waves, d is the distance between the
centres of the image and the far array, and an element's offset adds its phase at the carrier alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import SPEED_OF_LIGHT_M_S, Complex, Layout, Real, Scene, Vector, centred
from sim import exact
from sim.channel import MIN_HOP_M, ms_axis
from sim.room import Images

# Of the hops that one scene keeps: 512 MiB of complex values.
MAX_HOPS = 1 << 25

# Images are taken a few at a time, so that this many ways stay in the processor's cache.
_BATCH = 1 << 14


@dataclass(frozen=True)
class Array:
    """The antennas or elements at one end of a hop.

    Attributes:
        offsets_m: (count, 3), from the centre.
        drifts_m: (count, 3), how far each moves during a sweep (`sim.moment`); None if none does.
    """

    centre_m: Vector
    offsets_m: Real
    drifts_m: Real | None = None

    @classmethod
    def point(cls, place_m: Vector) -> "Array":
        return cls(place_m, np.zeros((1, 3)))

    @classmethod
    def of_points(cls, points_m: Real, drifts_m: Real | None = None) -> "Array":
        """Points that share no centre, which `Waves.spread` does not need."""
        return cls((0.0, 0.0, 0.0), points_m, drifts_m)

    def __getitem__(self, chosen: slice) -> "Array":
        drifts_m = None if self.drifts_m is None else self.drifts_m[chosen]
        return Array(self.centre_m, self.offsets_m[chosen], drifts_m)

    def __len__(self) -> int:
        return len(self.offsets_m)

    def drifted(self, share: float) -> "Array":
        """As it stands that share of a sweep after the sweep's middle."""
        if self.drifts_m is None:
            return self
        return Array(self.centre_m, self.offsets_m + share * self.drifts_m)

    @property
    def points_m(self) -> Real:
        return self.offsets_m + np.array(self.centre_m)


def ms_array(layout: Layout, scene: Scene) -> Array:
    """The MS's antennas, at the scene's position and orientation."""
    offsets_m = centred(layout.ms.antennas, layout.ms.spacing_m)[:, None]
    return Array(scene.position_m, offsets_m * np.array(ms_axis(layout, scene)))


def bs_array(layout: Layout) -> Array:
    return Array(layout.bs.position_m, layout.bs.offsets_m())


def ris_array(layout: Layout) -> Array:
    """The elements, row after row."""
    return Array(layout.ris.position_m, layout.ris.offsets_m().reshape(-1, 3))


def distances_m(starts: Real, ends: Real) -> Real:
    """From each of (..., 3) points to each of (b, 3), as (..., b)."""
    x, y, z = (starts[..., None, axis] - ends[:, axis] for axis in range(3))
    lengths: Real = np.sqrt(x * x + y * y + z * z)
    return lengths


def reflected_power(images: Images, start: Array, end: Array) -> float:
    """The images' powers added up, over that of the straight way between the centres."""
    sources_m = np.array([start.centre_m, *images.positions_m])
    lengths_m = np.maximum(distances_m(sources_m, np.array([end.centre_m]))[:, 0], MIN_HOP_M)
    return exact.energy(exact.scale(images.coefficients, lengths_m[0] / lengths_m[1:]))


@dataclass(frozen=True)
class Waves:
    """The kind of wave that crosses the hops. Each method gives (starts, subcarriers, ends).

    Attributes:
        frequencies_hz: (subcarriers,), absolute.
    """

    frequencies_hz: Real
    carrier_hz: float
    is_plane: bool = False

    def straight(self, start: Array, end: Array) -> Complex:
        """The factors of the way that meets no wall."""
        if self.is_plane:
            itself = Images(np.array([start.centre_m]), np.ones((1, 3)), np.ones(1, np.complex128))
            return self.reflected(itself, start, end)
        lengths_m = distances_m(start.points_m, end.points_m)[:, None, :]
        if lengths_m.min() < MIN_HOP_M:
            raise EstimatorError(
                f"what stands at {list(start.centre_m)} touches what stands at "
                f"{list(end.centre_m)}; move them apart"
            )
        centre_m = _between_centres_m(start, end)
        turns = (centre_m - lengths_m) * (self.frequencies_hz[:, None] / SPEED_OF_LIGHT_M_S)
        return exact.scale(exact.phasor(self._swept(turns, start, end)), centre_m / lengths_m)

    def spread(self, start: Array, end: Array) -> Complex:
        """``exp(-j 2 pi f d / c) / d`` of the straight way, in 1/m, whatever the kind of wave."""
        lengths_m = self.far_lengths_m(start.points_m, end.points_m)[:, None, :]
        turns = lengths_m * (self.frequencies_hz[:, None] / -SPEED_OF_LIGHT_M_S)
        return exact.scale(exact.phasor(self._swept(turns, start, end)), 1 / lengths_m)

    def scattered(
        self, points: Array, strengths: Complex, start: Array, end: Array
    ) -> Iterator[Complex]:
        """For each point in turn: `spread` to it, times its strength, times `spread` onward."""
        step = max(1, _BATCH // (len(self.frequencies_hz) * max(len(start), len(end))))
        for first in range(0, len(points), step):
            some = slice(first, first + step)
            there = exact.multiply(self.spread(start, points[some]), strengths[some])
            for index, onward in enumerate(self.spread(points[some], end)):
                yield exact.multiply(there[:, :, index, None], onward)

    def rebounds(self, points: Array, strengths: Complex, start: Array, end: Array) -> Complex:
        """The sum of the factors of the ways by these points, as `reflected` has the images'."""
        centre_m = _between_centres_m(start, end)
        turns = self.frequencies_hz[:, None] * (centre_m / SPEED_OF_LIGHT_M_S)
        total = np.zeros((len(start), len(turns), len(end)), np.complex128)
        for way in self.scattered(points, strengths, start, end):
            total += way
        return exact.multiply(total, exact.scale(exact.phasor(turns), centre_m))

    def far_lengths_m(self, starts: Real, ends: Real) -> Real:
        """At least a wavelength, since nearer than that there is no far field.

        Antennas on a wall touch their images, and the MS may walk through a point of the clutter.
        """
        return np.maximum(distances_m(starts, ends), SPEED_OF_LIGHT_M_S / self.carrier_hz)

    def reflected(self, images: Images, start: Array, end: Array) -> Complex:
        """The sum of the factors of `start`'s images."""
        centre_m = _between_centres_m(start, end)
        return exact.scale(self.radiated(images, start, end, centre_m), centre_m)

    def radiated(self, images: Images, start: Array, end: Array, reference_m: float) -> Complex:
        """The images' sum of ``coefficient exp(-j 2 pi f (d - reference_m) / c) / d``, in 1/m."""
        starts, ends = len(start), len(end)
        total = np.zeros((starts, len(self.frequencies_hz), ends), dtype=np.complex128)
        step = max(1, _BATCH // (starts * ends))
        for first in range(0, len(images), step):
            some = images[first : first + step]
            lengths_m, offsets_m = self._ways(some, start, end)
            delays_s = (lengths_m - reference_m) / SPEED_OF_LIGHT_M_S
            turns = delays_s * self.frequencies_hz[0]
            turns = turns + offsets_m * (self.carrier_hz / SPEED_OF_LIGHT_M_S)
            lag = None
            if start.drifts_m is not None:
                before, after = (self._ways(some, start.drifted(each), end) for each in (-0.5, 0.5))
                lag = self._lag(after[0] - before[0] + (after[1] - before[1]))
                turns = turns - lag * ((len(self.frequencies_hz) - 1) / 2)
            waves = exact.multiply(exact.phasor(-turns), some.coefficients[:, None, None])
            self._add_over_band(total, exact.scale(waves, 1 / lengths_m), delays_s, lag)
        return total

    def _lag(self, growth_m: Real) -> Real:
        """The turns from each subcarrier to the next, on ways that grow so much in a sweep."""
        steps = max(len(self.frequencies_hz) - 1, 1)
        return growth_m * (self.carrier_hz / SPEED_OF_LIGHT_M_S / steps)

    def _swept(self, turns: Real, start: Array, end: Array) -> Real:
        """The straight way's `turns`, with what the ends' drifts add."""
        if start.drifts_m is None and end.drifts_m is None:
            return turns
        before_m, after_m = (
            distances_m(start.drifted(each).points_m, end.drifted(each).points_m)[:, None, :]
            for each in (-0.5, 0.5)
        )
        steps = centred(len(self.frequencies_hz), 1.0)[:, None]
        return turns - self._lag(after_m - before_m) * steps

    def _ways(self, images: Images, start: Array, end: Array) -> tuple[Real, Real | float]:
        """Each way's length d, and what plane waves add to it at the carrier alone, in metres.

        Both broadcast to (images, starts, ends).
        """
        mirrored_m = images.mirrored_m(start.offsets_m)
        if not self.is_plane:
            sources_m = images.positions_m[:, None, :] + mirrored_m
            return self.far_lengths_m(sources_m, end.points_m), 0.0
        lengths_m = distances_m(images.positions_m, np.array([end.centre_m]))
        outwards = ((images.positions_m - np.array(end.centre_m)) / lengths_m)[:, None, None, :]
        apart_m = mirrored_m[:, :, None, :] - end.offsets_m
        return lengths_m[:, :, None], exact.dots(outwards, apart_m)

    def _add_over_band(
        self, total: Complex, waves: Complex, delays_s: Real, lag: Real | None
    ) -> None:
        """Add (images, starts, ends) waves, given at the first subcarrier, to every subcarrier.

        Each subcarrier's waves are those of the one before, turned by the step between the two.
        An even axis has few different steps, so this takes one product where a phasor takes ten.
        """

        @lru_cache(maxsize=4)
        def turn(step_hz: float) -> tuple[Real, Real]:
            turns = delays_s * -step_hz
            factors = exact.phasor(turns if lag is None else turns - lag)
            return factors.real.copy(), factors.imag.copy()

        def in_turn(real: Real, imag: Real) -> Iterator[tuple[Real, Real]]:
            yield real, imag
            for cosine, sine in map(turn, np.diff(self.frequencies_hz).tolist()):
                real, imag = real * cosine - imag * sine, real * sine + imag * cosine
                yield real, imag

        subcarriers = in_turn(waves.real.copy(), waves.imag.copy())
        step = 4 * _BATCH // waves.size + 1  # few ways are summed for many subcarriers at once
        for first in range(0, len(self.frequencies_hz), step):
            parts = zip(*islice(subcarriers, step), strict=True)
            for sums, values in zip((total.real, total.imag), parts, strict=True):
                sums[:, first : first + step] += exact.fold(np.stack(values, axis=2))


def _between_centres_m(start: Array, end: Array) -> float:
    return float(distances_m(np.array([start.centre_m]), np.array([end.centre_m]))[0, 0])
