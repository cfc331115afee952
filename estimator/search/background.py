"""What a background that changes has left in a capture, and the slot vectors that take it out.

The surface's paths change with the profile, so they are white over the slots. A change is told from
them by physics, and never by being left over, as a room's reflections are that too:

| Cause | In the capture | Projected out |
|---|---|---|
| the MS moves | all of the background is slow | a slow span, as narrow as will do |
| someone walks | a band of Doppler shifts, at a few delays | that echo's slot vector |
| a shadow's edge on one echo, a glitch | a run of slots, at a few delays | likewise |
| someone crosses the direct path; a corner | a smooth change of that path's gain | likewise |
| phase noise, a shadow, a step in gain | each slot's background times a factor | those factors |
"""

import math

import numpy as np
from scipy import fft
from scipy.special import betaincinv, rel_entr

from estimator.geometry import Complex, Indices, Real
from estimator.model.changing import (
    MOST_BACKGROUND_SHARE,
    free_slots,
    outside,
    searched_speed_m_s,
    slot_steps,
    slow_span,
)
from estimator.model.low_rank import Signals
from estimator.model.observation import Observation, energy_of, powers_of
from estimator.model.signal import SignalModel
from estimator.solve.chance import FALSE_DOUBT_RATE, RIVAL_ODDS
from estimator.solve.linalg import solve_hermitian

# What changes is harmless while it has less than this share of the strongest path's energy. The
# reflections that are too weak to fit leave as much.
HARMLESS_SHARE = 0.01
# The slow spans that are tried, as shares of the widest. Each costs about a tenth more slots.
_SPAN_SHARES = 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.82
# A span holds the background if what the widest adds to it is at most this far above the rest.
_HELD_RATIO = 1.5
# An echo may stay if it has this share of the surface's energy, as the noise of a good bench has. A
# span's skirts fall so fast that a thirtieth of that costs only a slot or two more.
_LEFT_SHARE, _SKIRT_SHARE = 1e-3, 3e-5
# Lines are sought on a grid this much finer than the Doppler cell, and taken at this rate by
# chance. A needless one costs a slot's worth of data.
_LINE_OVERSAMPLING, _FALSE_LINE_RATE = 4, 0.1
# Runs of these shares of all Doppler shifts, or of all slots, are tried; 0 is a single one.
_RUN_SHARES = 0, 1 / 16, 1 / 6, 1 / 3
# Walkers and the surface together have less than this share of a moving MS's bypass.
_OUTRUN_SHARE = 0.05
# A polynomial of this degree follows a shadow that comes and goes within a frame.
_FADING_DEGREE = 6
# A frame is blind to slow changes if so much of what it sends would pass for one.
_BLIND_SHARE = 0.02


def _by_delay(samples: Complex) -> Complex:
    """(slots, delays), under Hann's window so that a strong delay does not hide the others."""
    return fft.fft(samples * np.hanning(samples.shape[1] + 2)[1:-1])


class SlowTest:
    """Whether what is left changes slowly from slot to slot, for one frame with a background.

    Attributes:
        is_blind: whether the profiles are so slow themselves that nothing can be told.
    """

    def __init__(self, model: SignalModel, static: Complex) -> None:
        (slots, rank), free = static.shape, free_slots(model)
        # The slower half of what each pilot can carry.
        waves = fft.idct(np.eye(slots, max(int(free / 2), 2)), axis=0, norm="ortho")
        spanning = (static[:, None] * waves[..., None]).reshape(slots, -1)
        self._slow = np.linalg.qr(spanning)[0][:, rank:].conj().T
        # What each direction gets from slot to slot.
        patterns = fft.fft2(model.profiles).reshape(len(model.profiles), -1)[model.block_of_slot]
        own = model.setting.without_background(patterns.T * model.pilots[:, 0]).T
        in_slow, energies = powers_of(self._slow @ own).sum(0), powers_of(own).sum(0)
        share = in_slow.sum() / (energies.sum() + 1e-300)
        # One path's share scatters as a beta distribution does, and that of several less.
        slow, fast = np.maximum(rank * free * np.array([share, 1 - share]), 1e-9)
        self._most = float(betaincinv(slow, fast, 1 - FALSE_DOUBT_RATE))
        # A fine sweep of beams passes a direction in neighbouring slots, and so is slow in itself.
        mistaken = energies[in_slow > self._most * energies].sum()
        self.is_blind = bool(
            self._most > 1 - _LEFT_SHARE or mistaken > _BLIND_SHARE * energies.sum()
        )

    def __call__(self, left: Complex) -> bool:
        """For `left` (beams times slots, subcarriers)."""
        left = left[: self._slow.shape[1]]
        return not self.is_blind and energy_of(self._slow @ left) > self._most * energy_of(left)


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
    sizes = np.sqrt(powers_of(mean).sum(1)) + 1e-150
    along = (mean.conj() * left).sum(1) / sizes
    if (energy := energy_of(along)) <= HARMLESS_SHARE * strongest:
        return None
    # Factors beyond 1 are no background's. Where nothing bypasses the surface, they are its paths'.
    if energy > energy_of(background):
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
    unit = mean / (np.sqrt(powers_of(mean).sum(1, keepdims=True)) + 1e-150)
    across = values - (values * unit.conj()).sum(2, keepdims=True) * unit
    values, across = (each.reshape(len(gains), -1) for each in (values, across))
    left = samples.ravel() - gains @ values
    gram = across.conj() @ across.T + HARMLESS_SHARE * np.diag(powers_of(values).sum(1))
    return (left - solve_hermitian(gram, across.conj() @ left) @ values).reshape(mean.shape)


class SlowSpans:
    """The slot vectors that may hold one capture's slow background, and its changing echoes.

    Without the slots' times they are taken as evenly spaced.
    """

    def __init__(self, model: SignalModel, observation: Observation) -> None:
        static, timing, slots = model.setting.background, observation.timing, model.frame.slots
        assert static is not None and observation.background is not None
        steps, step_s = slot_steps(timing, slots), timing.step_s if timing else 1.0
        # For how many slots of one pilot a profile is held, and its signal stays alike.
        self._model, self._held = model, slots / static.shape[1] / free_slots(model)
        self._turns = steps * step_s * searched_speed_m_s(model, step_s) / model.layout.wavelength_m

        samples = observation.samples[:slots]
        self._spectrum, energy = _by_delay(samples), energy_of(samples)
        self._powers = powers_of(self._spectrum).sum(0) + 1e-300
        fast = self._left_by(slow_span(model, self._turns, _LEFT_SHARE**2)).sum()
        surface = energy * fast / self._powers.sum()
        self._least_share = _SKIRT_SHARE * surface / (energy + energy_of(observation.background))
        self._spans: dict[float, Complex] = {}

        shifts = np.arange(-0.5, 0.5, static.shape[1] / (_LINE_OVERSAMPLING * slots))
        lines = np.exp(2j * math.pi * np.outer(steps, shifts))
        lines = (static[..., None] * lines[:, None]).reshape(slots, -1)
        # An echo is made of neighbouring atoms: of lines in Doppler, or of slots.
        self._atoms = np.c_[lines, np.eye(slots)]
        is_line = np.arange(len(lines.T) + slots) < len(lines.T)
        self._sizes = np.where(is_line, static.shape[1] / _LINE_OVERSAMPLING, 1.0)
        widths = np.ceil(np.outer(_RUN_SHARES, slots / self._sizes)).clip(1).astype(int)
        lasts = np.where(is_line, len(lines.T), len(is_line))
        self._ends = np.minimum(np.arange(len(is_line)) + widths, lasts)

    def _span(self, share: float) -> Complex:
        if share not in self._spans:
            self._spans[share] = slow_span(self._model, share * self._turns, self._least_share)
        return self._spans[share]

    def _left_by(self, basis: Complex) -> Real:
        """The power at each delay that lies outside `basis`."""
        left = self._powers - powers_of(basis.conj().T @ self._spectrum).sum(0)
        return np.maximum(left, 1e-14 * self._powers)

    def narrowest(self) -> Complex:
        """The slow span that just holds the background."""
        widest = self._span(1.0)
        floors, spare = self._left_by(widest), len(widest) - widest.shape[1]
        for share in _SPAN_SHARES:
            basis = self._span(share)
            # Each delay counts alike, so that those at which the surface is weak show the rest.
            excess = np.mean(self._left_by(basis) / floors - 1) * spare
            if excess < _HELD_RATIO * (widest.shape[1] - basis.shape[1]):
                return basis
        return widest

    def with_fading(self, basis: Complex, own: Complex, left: Complex) -> Complex:
        """`basis` with a slot vector for a smooth change of one path's gain; itself without one.

        Someone who crosses the path changes its amplitude, and an MS that speeds up or turns a
        corner its phase.

        Args:
            own, left: (slots,), at the path's delay: its signal with the background left in, and
                what the fit leaves.
        """
        times = self._turns - (self._turns.max() + self._turns.min()) / 2
        shapes = np.polynomial.legendre.legvander(times / (times.max() + 1e-300), _FADING_DEGREE)
        atoms, left = outside(basis, own[:, None] * shapes), outside(basis, left)
        weights = np.linalg.lstsq(atoms, left, None)[0]
        free = len(basis) / self._held - basis.shape[1]
        rare = betaincinv(_FADING_DEGREE, max(free - _FADING_DEGREE, 1), 1 - 1 / RIVAL_ODDS)
        least = max(rare * energy_of(left), HARMLESS_SHARE / 2 * energy_of(atoms[:, 0]))
        if not energy_of(atoms @ weights) > least:
            return basis
        # A constant is the path's gain, and a slope of the phase its Doppler shift.
        weights[1] = weights[1].real
        fading = np.linalg.qr(np.c_[atoms[:, 0], atoms @ weights])[0][:, 1]
        return np.c_[basis, fading]

    def is_outrun(self, samples: Complex) -> bool:
        """Whether much of the background in `samples` (slots, subcarriers) is in lines beyond the
        widest span."""
        widest = self._span(1.0)
        found = self.with_echoes(widest, samples, 0.0, lines_only=True)
        beyond, left = (self._left_by(each).sum() for each in (widest, found))
        return bool(left < beyond / 2 and beyond > _OUTRUN_SHARE * self._powers.sum())

    def with_echoes(
        self, basis: Complex, left: Complex, strongest: float, lines_only: bool = False
    ) -> Complex:
        """`basis` (slots, rank) with a slot vector for each echo that changes; itself if none does.

        At some delay, a walker fills a band of Doppler shifts, and a shadow's edge or a glitch a
        run of slots. Of n white dimensions, k hold the share p with a chance of about
        ``exp(-n D(p || k / n))``, where D is the Kullback-Leibler divergence.

        Args:
            left: (slots, subcarriers), less the paths so far.
            strongest: the energy of the strongest of those paths.
        """
        slots, ends = len(basis), self._ends
        atoms, left = outside(basis, self._atoms), outside(basis, _by_delay(left))
        # In the unit of `_by_delay`, whose window has a mean square of 3/8.
        least = _LEFT_SHARE * (energy_of(left) + strongest * left.shape[1] * 3 / 8)
        # An echo that is taken by chance out of a path not yet fitted leaves a gap in it, beside
        # which the rest of that path stands out too.
        rate = _FALSE_LINE_RATE if strongest else FALSE_DOUBT_RATE
        threshold = math.log(slots * left.shape[1] / rate)
        # The bound overstates the chance by about so many nats.
        threshold -= math.log(threshold) + 1
        matched, found = atoms.conj().T @ left, [basis]
        for rank in range(basis.shape[1], int(MOST_BACKGROUND_SHARE * slots / self._held)):
            powers = powers_of(left).sum(0)
            if not (strong := powers > least).any():
                break
            powers, norms = powers[strong], _sums_to(ends, powers_of(atoms).sum(0)[:, None])
            sizes, free = np.maximum(norms * self._sizes[:, None], 1.0), slots / self._held - rank
            # What an atom is left with beside those that are out may be rounding alone.
            scale = sizes / np.maximum(norms, 1e-10) * (norms > 1e-10)
            shares = _sums_to(ends, powers_of(matched[:, strong])) * scale / powers
            shares, usual = np.minimum(shares, 1 - 1e-9), sizes / free
            # The logarithms are slow, and under twice the usual share none would pass.
            at = np.nonzero(shares > 2 * usual)
            p, q, excess = shares[at], usual[at[0], at[1], 0], np.zeros(shares.shape)
            nats = free * (rel_entr(p, q) + rel_entr(1 - p, 1 - q))
            excess[at] = (p - q) * powers[at[2]] * (nats > threshold)
            if lines_only:
                excess[:, -slots:] = 0
            width, first = np.unravel_index(excess.sum(2).argmax(), excess.shape[:2])
            if not excess[width, first].sum() > least:
                break
            run, clearest = atoms[:, first : ends[width, first]], excess[width, first].argmax()
            echo = run @ np.linalg.lstsq(run, left[:, strong][:, clearest], _LEFT_SHARE)[0]
            unit = echo.astype(complex) / math.sqrt(energy_of(echo))
            shared, taken = unit.conj() @ atoms, unit.conj() @ left
            atoms, left = atoms - np.outer(unit, shared), left - np.outer(unit, taken)
            matched -= np.outer(shared.conj(), taken)
            found.append(unit[:, None])
        return np.hstack(found) if len(found) > 1 else basis


def _sums_to(ends: Indices, values: Real) -> Real:
    """The sums of the rows from each one up to its `ends` (any, rows): (any, rows, columns)."""
    totals = np.cumsum(np.pad(values, [(1, 0), (0, 0)]), 0)
    return totals[ends] - totals[:-1]
