"""What the imperfect surface, channels and oscillators multiply the signal by."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.wiring import entries
from estimator.errors import EstimatorError
from estimator.geometry import Complex, Layout, Real, Ris
from sim import exact
from sim.impairments import Channels, Elements, Oscillator
from sim.streams import Purpose, Stream


class Reflector:
    """Turns the profiles that the surface is given into what it reflects.

    An element that is given ``a exp(j phi)``, with phi from 0 to 360 degrees, reflects::

        a loss(phi) exp(j phi (1 + slope (f - design_hz) / 180 degrees)) + fixed reflection

    where the amplitude `loss` is linear in cos phi between its values at 0 and 180 degrees.

    Args:
        frequencies_hz: (subcarriers,), absolute.
        seed: the hardware seed, which draws the dead elements.
    """

    def __init__(self, elements: Elements, layout: Layout, frequencies_hz: Real, seed: int) -> None:
        shape = layout.ris.rows, layout.ris.columns
        sent_from = np.argsort(entries(elements.driven_as, *shape))
        self._sources = sent_from[entries(elements.wiring, *shape)]
        self._dead_mask = _dead_mask(elements, layout.ris, seed)
        self._dead_value = 1.0 if elements.dead_kind == "stuck" else 0.0
        self._kept = [exact.amplitude(-loss_db) for loss_db in elements.loss_db]
        self._stretch: Real | None = None
        if slope := elements.phase_slope_deg_per_ghz:
            away_hz = frequencies_hz - (elements.design_hz or layout.carrier_hz)
            self._stretch = away_hz[:, None] * (slope / 180e9)
        self._last: tuple[bytes, Complex] | None = None
        self._fixed: Complex | None = None
        if elements.fixed_reflection_db is not None:
            turn = exact.phasor([elements.fixed_reflection_deg / 360])
            self._fixed = exact.scale(turn, exact.amplitude(elements.fixed_reflection_db))

    def reflect(self, profiles: Complex) -> Complex:
        """From (slots, rows, columns) to (slots, subcarriers or 1, elements). Do not change it."""
        # Frames hold a profile for several slots.
        key, last = profiles.tobytes(), self._last
        if last is None or last[0] != key:
            last = self._last = key, self._reflect(profiles)
        return last[1]

    def _reflect(self, profiles: Complex) -> Complex:
        values = profiles.reshape(len(profiles), 1, -1).take(self._sources, axis=2)
        if self._dead_mask.any():
            values = np.where(self._dead_mask, self._dead_value, values)
        if self._kept != [1.0, 1.0] or self._stretch is not None:
            turns = exact.turns(values)
            at_0, at_180 = self._kept
            share = (1.0 - exact.phasor(turns).real) / 2
            values = exact.scale(values, at_0 + (at_180 - at_0) * share)
            if self._stretch is not None:
                # A surface has few states, so each one's drift is worked out once.
                states, index = np.unique(turns.ravel(), return_inverse=True)
                drift = exact.phasor(self._stretch * states)[:, index.reshape(len(values), -1)]
                values = exact.multiply(values, drift.transpose(1, 0, 2))
        return values if self._fixed is None else values + self._fixed


def _dead_mask(elements: Elements, ris: Ris, seed: int) -> NDArray[np.bool_]:
    count = ris.rows * ris.columns
    dead = np.zeros(count, dtype=np.bool_)
    if drawn := round(elements.dead_fraction * count):
        order = np.argsort(Stream(seed, Purpose.DEAD_ELEMENTS, 0).uniform(count), kind="stable")
        dead[order[:drawn]] = True
    for row, column in elements.dead:
        if row not in range(ris.rows) or column not in range(ris.columns):
            raise EstimatorError(
                f"elements.dead names [{row}, {column}], but the surface has rows 0 to "
                f"{ris.rows - 1} and columns 0 to {ris.columns - 1}"
            )
        dead[row * ris.columns + column] = True
    return dead


def channel_factors(
    channels: Channels, end: str, antennas: int, baseband_hz: Real, seed: int
) -> Complex | None:
    """``gain exp(j phase - j 2 pi baseband_hz delay)``, (subcarriers, antennas); None if ideal.

    Args:
        end: "bs" or "ms", each with draws of its own.
        baseband_hz: (subcarriers,), each frequency less the carrier.
        seed: the hardware seed.
    """
    if channels == Channels():
        return None
    errors = Stream(seed, Purpose.CHANNELS, end == "ms").gaussian(3 * antennas).reshape(-1, 3)

    def values(name: str, given: tuple[float, ...], drawn: Real) -> Real:
        if given and len(given) != antennas:
            raise EstimatorError(
                f"{end}_channels.{name} has {len(given)} values, but {end}.antennas is "
                f"{antennas}; give one for each antenna"
            )
        return drawn + np.array(given or 0.0)

    gains_db = values("gains_db", channels.gains_db, errors[:, 0] * channels.gain_std_db)
    phases_deg = values("phases_deg", channels.phases_deg, errors[:, 1] * channels.phase_std_deg)
    delays_s = values("delays_s", channels.delays_s, errors[:, 2] * channels.delay_std_s)
    turns = phases_deg / 360 - baseband_hz[:, None] * delays_s
    return exact.scale(exact.phasor(turns), np.array([*map(exact.amplitude, gains_db.tolist())]))


class Phases:
    """The oscillators' phase in each slot."""

    def __init__(self, oscillator: Oscillator, seed: int) -> None:
        self._oscillator, self._seed = oscillator, seed
        self._walked: tuple[int, Real] = -1, np.zeros(0)

    def factors(self, capture: int, first_slot: int, count: int) -> Complex | None:
        """(count,) for consecutive slots; None where the phase stands still."""
        own = self._oscillator
        if not (own.frequency_offset_hz or own.phase_noise_deg or own.phase_walk_deg):
            return None
        step = math.fmod(own.frequency_offset_hz * own.slot_s, 1.0)
        turns = np.arange(first_slot, first_slot + count) * step
        if own.phase_noise_deg:
            stream = Stream(self._seed, Purpose.PHASE_NOISE, capture)
            stream.skip_normal(first_slot)
            turns += stream.gaussian(count) * (own.phase_noise_deg / 360)
        if own.phase_walk_deg:
            walk = self._walk(capture, first_slot + count)
            turns += walk[first_slot : first_slot + count] * (own.phase_walk_deg / 360)
        return exact.phasor(turns)

    def _walk(self, capture: int, slots: int) -> Real:
        """At least that many slots of a walk in unit steps from 0."""
        walked = self._walked
        if walked[0] != capture or len(walked[1]) < slots:
            steps = Stream(self._seed, Purpose.PHASE_WALK, capture).gaussian(2 * slots)
            steps[0] = 0.0
            walked = self._walked = capture, np.cumsum(steps)  # a running sum has one order
        return walked[1]
