"""The received power and the delay profile, again and again, while the antennas are aimed.

For the samples y[n] at the wavenumbers k[n] and a Hann window w, the power at a path length L is

    |sum over n of w[n] y[n] exp(+j k[n] L)|^2 / (sum of w)^2

averaged over profiles and BS antennas. So a lone path peaks at its own power. L is the whole way
from the MS to the BS, less a calibration's cable delay.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from estimator import Frame
from estimator.geometry import Complex, Real
from estimator.model.rays import RANGE
from testbed.results.capture import Capture
from testbed.tools.aiming.bench import Aim, AimedBench, Length
from testbed.tools.aiming.pairs import BEAM_PAIRS, CoherentParts, decibels, mean_power, paired

# Few enough that an analyser gives a few readings a second. The same ones serve every reading, so
# only the antennas change the power.
_RANDOM_PAIRS = 4
# With power alone, random pairs give the static part too, to 9 dB below their own mean power.
_POWER_PAIRS = 8
# The profile spans at most this many resolution cells, c / bandwidth: 96 m at 400 MHz.
_MOST_CELLS, _POINTS_PER_CELL = 128, 4
# A peak of noise alone, in one of 128 cells, is this far above the floor less than once in 10^6.
_PEAK_OVER_FLOOR = 12.0
# Stands for no power at all, on a twin without noise or background: -300 dB.
_LEAST_POWER = 1e-30


@dataclass(frozen=True)
class Trace:
    """One part of the signal. Powers are in dB of the samples' unit, and None in the noise.

    Attributes:
        power_db: the mean per sample.
        held_db: the highest `power_db` so far.
        peak_m: the length of its strongest path.
        expected_m: what the geometry gives: by way of the surface, or straight from the MS to the
            BS for the static part. It is None unless the MS's position is known.
        floor_db: the noise's level in the delay profile.
        profile_db: the power at each of the reading's `lengths_m`.
        held_profile_db: the highest of each so far.
    """

    power_db: float | None
    held_db: float | None
    peak_m: float | None
    expected_m: float | None
    floor_db: float
    profile_db: list[float]
    held_profile_db: list[float]


@dataclass(frozen=True)
class LinkReading:
    """One reading of `ristb watch`.

    Attributes:
        reading: its number, from 0.
        time_s: since the first began.
        received_db: the mean power of all that arrives.
        noise_db: the noise in one sample.
        surface, static: the part that follows the profile, and the rest.
        lengths_m: the delay profiles' axis; empty with a single subcarrier, or power alone.
        flags: the bench's, such as "clipped".
    """

    reading: int
    time_s: float
    received_db: float | None
    noise_db: float | None
    surface: Trace
    static: Trace
    lengths_m: list[float]
    flags: tuple[str, ...]


class _DelayAxis:
    """The lengths at which a frame's delay profile is taken. They include `expected_m`."""

    def __init__(self, bench: AimedBench, frame: Frame, expected_m: float) -> None:
        resolution = bench.resolution(frame)
        setting, cell_m = resolution.setting, float(resolution.cells[RANGE])
        cells = min(round(resolution.periods[RANGE] / cell_m), _MOST_CELLS)
        cells *= bool(resolution.observable[RANGE])
        # Lengths repeat, so the span is laid where the path is expected.
        first = max(0, round(expected_m / cell_m - cells / 2))
        self.lengths_m = (first + np.arange(cells * _POINTS_PER_CELL) / _POINTS_PER_CELL) * cell_m
        offsets = setting.wavenumbers - (setting.wavenumbers.min() + setting.wavenumbers.max()) / 2
        window = np.cos(offsets * cell_m / 2) ** 2
        window /= window.sum()
        self._noise_share = float(window @ window)
        self._filters = (
            resolution.steering(RANGE, self.lengths_m) * setting.phases
        ).conj() * window

    def traced(
        self, level: Trace, samples: Complex, noise_power: float, last: Trace | None
    ) -> Trace:
        """`level` with the delay profile of `samples` (count, subcarriers, antennas)."""
        powers = np.maximum(np.mean(abs(self._filters @ samples) ** 2, axis=(0, 2)), _LEAST_POWER)
        floor = max(noise_power * self._noise_share, _LEAST_POWER)
        profile_db = (10 * np.log10(powers)).round(2)
        held_db = np.maximum(profile_db, last.held_profile_db if last else -np.inf)
        return replace(
            level,
            peak_m=self._peak_m(powers, floor),
            floor_db=10 * math.log10(floor),
            profile_db=profile_db.tolist(),
            held_profile_db=held_db.tolist(),
        )

    def _peak_m(self, powers: Real, floor: float) -> float | None:
        """The vertex of a parabola through the highest point and its neighbours, in dB."""
        if not powers.size or powers.max() < _PEAK_OVER_FLOOR * floor:
            return None
        top = int(powers.argmax())
        if not 0 < top < len(powers) - 1:
            return float(self.lengths_m[top])
        before, at, after = np.log(powers[top - 1 : top + 2])
        shift = (before - after) / (2 * (before - 2 * at + after))
        return float(self.lengths_m[top] + shift * (self.lengths_m[1] - self.lengths_m[0]))


@contextmanager
def watching(bench: AimedBench, ms: Aim | None, length: Length) -> Iterator[Iterator[LinkReading]]:
    """Give the readings: under a beam at `ms`, or under random profiles if its place is unknown."""
    needs_random = bench.parts.NEEDS_RANDOM
    profiles = bench.random(_POWER_PAIRS if needs_random else _RANDOM_PAIRS)
    bench.require_size(len(profiles) + BEAM_PAIRS * needs_random)
    if ms is not None:
        beams = np.repeat(bench.beam(ms)[None], BEAM_PAIRS, axis=0)
        profiles = np.concatenate([beams, profiles]) if needs_random else beams
    with bench.captures(repeat(bench.frame(paired(profiles))), length) as taken:
        yield _readings(bench, ms, taken)


def _readings(bench: AimedBench, ms: Aim | None, taken: Iterator[Capture]) -> Iterator[LinkReading]:
    by_surface_m = straight_m = None
    if ms is not None and ms.distance_m is not None:
        by_surface_m = bench.layout.feed_m + ms.distance_m
        straight_m = math.dist(bench.point_m(ms), bench.layout.bs.position_m)
    axis = started_s = None
    last: LinkReading | None = None
    for capture in taken:
        started_s = started_s or capture.started_s or 0.0
        samples = bench.in_band(capture)
        parts = bench.parts(samples, slice(0 if ms is None else BEAM_PAIRS, None))
        watched = len(samples) // 2 if ms is None else BEAM_PAIRS
        last_surface, last_static = (last.surface, last.static) if last else (None, None)
        surface = _level(parts.following_power(slice(watched)), parts.noise_power, last_surface)
        static = _level(parts.static_power(), parts.static_noise, last_static)
        if isinstance(parts, CoherentParts):  # without phase there are no delay profiles
            axis = axis or _DelayAxis(bench, capture.frame, by_surface_m or bench.layout.feed_m)
            surface = replace(surface, expected_m=by_surface_m)
            surface = axis.traced(surface, parts.following, parts.noise_power, last_surface)
            static = replace(static, expected_m=straight_m)
            static = axis.traced(static, parts.static[None], parts.static_noise, last_static)
        last = LinkReading(
            reading=capture.index,
            time_s=(capture.ended_s or 0.0) - started_s,
            received_db=decibels(mean_power(samples[: 2 * watched])),
            noise_db=decibels(parts.sample_noise),
            surface=surface,
            static=static,
            lengths_m=axis.lengths_m.round(4).tolist() if axis else [],
            flags=capture.flags,
        )
        yield last


def _level(power: float | None, floor: float, last: Trace | None) -> Trace:
    """A trace without a delay profile."""
    power_db = decibels(power)
    levels_db = [each for each in (power_db, last.held_db if last else None) if each is not None]
    floor_db = 10 * math.log10(max(floor, _LEAST_POWER))
    return Trace(power_db, max(levels_db, default=None), None, None, floor_db, [], [])
