"""What a background that changes has left in a capture, and the slot vectors that take it out.

The surface's paths change with the profile, so they are white over the slots. A change is told from
them by physics, and never by being left over, as a room's reflections are that too:

| Cause | In the capture | Projected out |
|---|---|---|
| the MS moves | all of the background is slow | a slow span, as narrow as will do |
| someone walks | a band of Doppler shifts, at a few delays | that echo's slot vector |
| phase noise, a shadow, a step in gain | each slot's background times a factor | those factors |
"""

import math

import numpy as np
from scipy import fft
from scipy.special import rel_entr

from estimator.geometry import Complex, Real
from estimator.model.changing import MOST_BACKGROUND_SHARE, slow_span
from estimator.model.low_rank import Signals
from estimator.model.observation import Observation, energy_of
from estimator.model.signal import SignalModel
from estimator.solve.chance import FALSE_DOUBT_RATE, RARE_SIGMAS
from estimator.solve.linalg import solve_hermitian

# What changes is harmless while it has less than this share of the strongest path's energy. The
# reflections that are too weak to fit leave as much.
HARMLESS_SHARE = 0.01
# The slow spans that are tried, as shares of the widest. Each costs about a tenth more slots.
_SPAN_SHARES = 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.82
# A span holds the background if what the widest adds to it is at most this far above the rest, and
# it leaves this share of the surface's energy in, which is the noise of a good bench.
_HELD_RATIO, _LEFT_SHARE = 1.5, 1e-3
# Lines are sought on a grid this much finer than the Doppler cell, and taken at this rate by
# chance. A needless one costs a slot's worth of data.
_LINE_OVERSAMPLING, _FALSE_LINE_RATE = 4, 0.1
# A walker's shift glides as they pass. Bands of these shares of the slot rate are tried.
_BAND_SHARES = 1 / 16, 1 / 6, 1 / 3


def _by_delay(samples: Complex) -> Complex:
    """(slots, delays), under Hann's window so that a strong delay does not hide the others."""
    return fft.fft(samples * np.hanning(samples.shape[1] + 2)[1:-1])


def _powers(values: Complex) -> Real:
    return (values * values.conj()).real


class SlowTest:
    """Whether what is left changes slowly from slot to slot, for one frame with a background."""

    def __init__(self, model: SignalModel, static: Complex) -> None:
        slots, rank = static.shape
        # The slower half of what each pilot can carry.
        waves = fft.idct(np.eye(slots, max(slots // rank // 2, 2)), axis=0, norm="ortho")
        spanning = (static[:, None] * waves[..., None]).reshape(slots, -1)
        self._slow = np.linalg.qr(spanning)[0][:, rank:].conj().T
        # A sweep of beams is slow in itself.
        profiles = model.profiles.reshape(len(model.profiles), -1)[model.block_of_slot]
        own = model.setting.without_background(profiles.T * model.pilots[:, 0]).T
        share = energy_of(self._slow @ own) / (energy_of(own) + 1e-300)
        # One path's share scatters as a beta distribution does, and that of several less.
        self._most = share + RARE_SIGMAS * math.sqrt(abs(share * (1 - share)) / slots)

    def __call__(self, left: Complex) -> bool:
        """For `left` (slots, subcarriers)."""
        return energy_of(self._slow @ left) > self._most * energy_of(left)


def slot_factors(
    static: Complex, background: Complex, left: Complex, strongest: float
) -> Complex | None:
    """By what share (slots,) each slot's background departs from the mean; None if by nothing.

    Reflections at the background's delays look alike, but their factors are circular in the complex
    plane. Phase noise gives imaginary ones, and a shadow real ones.

    Args:
        static, background: the pilots' basis (slots, rank), and its part, (rank, subcarriers).
        left: (slots, subcarriers), less the paths so far and on the background's scale.
        strongest: the energy of the strongest of those paths.
    """
    mean = static @ background
    sizes = np.sqrt(_powers(mean).sum(1)) + 1e-150
    along = (mean.conj() * left).sum(1) / sizes
    if (energy := energy_of(along)) <= HARMLESS_SHARE * strongest:
        return None
    is_improper = len(along) / 2 * abs(along @ along / energy) ** 2 > -math.log(FALSE_DOUBT_RATE)
    outweighs = energy > energy_of(left) - energy + strongest
    return along / sizes if is_improper or outweighs else None


def beside_factors(mean: Complex, signals: Signals, samples: Complex, gains: Complex) -> Complex:
    """What the paths leave of `samples`, with their gains fitted together with the slots' factors.

    Factors that were read before a path was known hold its part along the `mean` background. That
    draws spurious paths to the background's delays, and here their gains fall to nothing.

    Args:
        mean, samples: (slots, subcarriers).
        gains: (paths,), so far. They stay where a path looks just like the background.
    """
    values = signals.dense()[0, :, : len(mean)].astype(complex)
    unit = mean / (np.sqrt(_powers(mean).sum(1, keepdims=True)) + 1e-150)
    across = values - (values * unit.conj()).sum(2, keepdims=True) * unit
    values, across = (each.reshape(len(gains), -1) for each in (values, across))
    left = samples.ravel() - gains @ values
    gram = across.conj() @ across.T + HARMLESS_SHARE * np.diag(_powers(values).sum(1))
    return (left - solve_hermitian(gram, across.conj() @ left) @ values).reshape(mean.shape)


def narrowest_span(
    model: SignalModel, observation: Observation, turns: Real
) -> tuple[float, Complex]:
    """The slow span that just holds the background: its share of the widest, and its basis.

    Args:
        turns: (slots,), the times multiplied by the widest span's Doppler shift.
    """
    samples = observation.samples[: model.frame.slots]
    by_delay = _by_delay(samples)
    powers = _powers(by_delay).sum(0) + 1e-300

    def left_by(basis: Complex) -> Real:
        return np.maximum(powers - _powers(basis.conj().T @ by_delay).sum(0), 1e-14 * powers)

    assert observation.background is not None
    surface = (
        energy_of(samples) * left_by(slow_span(model, turns, _LEFT_SHARE**2)).sum() / powers.sum()
    )
    least_share = _LEFT_SHARE * surface / (energy_of(samples) + energy_of(observation.background))
    whole = slow_span(model, turns, least_share)
    floors = left_by(whole)
    for share in _SPAN_SHARES:
        basis = slow_span(model, share * turns, least_share)
        added, outside = whole.shape[1] - basis.shape[1], len(basis) - whole.shape[1]
        # Each delay counts alike, so that those at which the surface is weak show the background.
        if np.mean(left_by(basis) / floors - 1) * outside < _HELD_RATIO * added:
            return share, basis
    return 1.0, whole


def with_echoes(
    model: SignalModel, left: Complex, times: Real, basis: Complex, strongest: float
) -> Complex:
    """`basis` (slots, rank) with a slot vector for each moving echo, the strongest first.

    An echo fills a band of Doppler shifts at some delay. Of n white dimensions, k hold the share p
    with a chance of about ``exp(-n D(p || k / n))``, where D is the Kullback-Leibler divergence.

    Args:
        left: (slots, subcarriers), less the paths so far.
        times: (slots,), in mean steps from one slot to the next.
        strongest: the energy of the strongest of those paths. Without one only lines are taken,
            since a band's vector would hold part of the direct path.
    """
    static, slots = model.setting.background, len(times)
    assert static is not None
    step = static.shape[1] / _LINE_OVERSAMPLING
    shifts = np.arange(-0.5, 0.5, step / slots)
    widths = np.ceil(np.array([0, *(_BAND_SHARES if strongest else ())]) * len(shifts) + 0.5)
    lines = np.exp(2j * math.pi * np.outer(times, shifts))
    lines = (static[..., None] * lines[:, None]).reshape(slots, -1)
    lines, left = (each - basis @ (basis.conj().T @ each) for each in (lines, _by_delay(left)))
    # In the unit of `_by_delay`, whose window has a mean square of 3/8.
    least = _LEFT_SHARE * (energy_of(left) + strongest * left.shape[1] * 3 / 8)
    threshold = math.log(slots * left.shape[1] / _FALSE_LINE_RATE)
    matched, found = lines.conj().T @ left, [basis]
    for rank in range(basis.shape[1], int(MOST_BACKGROUND_SHARE * slots)):
        powers, norms = _powers(left).sum(0) + 1e-300, _powers(lines).sum(0)[:, None]
        norms, energies = (_sums_over(widths, each) for each in (norms, _powers(matched)))
        dimensions = np.maximum(norms * step, 1.0)
        # What a line is left with beside those that are out may be rounding alone.
        energies *= dimensions / np.maximum(norms, 1e-10) * (norms > 1e-10)
        usual, shares = dimensions / (slots - rank), np.minimum(energies / powers, 1 - 1e-9)
        nats = (slots - rank) * (rel_entr(shares, usual) + rel_entr(1 - shares, 1 - usual))
        # The chance is below that bound by a factor of about this many nats.
        stands_out = (shares > usual) & (nats > threshold - math.log(threshold) - 1)
        excess = (energies - usual * powers) * stands_out
        width, first = np.unravel_index(excess.sum(2).argmax(), excess.shape[:2])
        if not excess[width, first].sum() > least:
            break
        band = lines[:, first : first + int(widths[width])]
        echo = band @ np.linalg.lstsq(band, left[:, excess[width, first].argmax()], _LEFT_SHARE)[0]
        unit = echo.astype(complex) / math.sqrt(energy_of(echo))
        shared, taken = unit.conj() @ lines, unit.conj() @ left
        lines, left = lines - np.outer(unit, shared), left - np.outer(unit, taken)
        matched -= np.outer(shared.conj(), taken)
        found.append(unit[:, None])
    return np.hstack(found)


def _sums_over(widths: Real, values: Real) -> Real:
    """For each width, the sums of so many rows from each row on: (widths, rows, columns)."""
    totals = np.cumsum(np.pad(values, [(1, 0), (0, 0)]), 0)
    ends = np.minimum(np.arange(len(values)) + widths[:, None].astype(int), len(values))
    return totals[ends] - totals[:-1]
