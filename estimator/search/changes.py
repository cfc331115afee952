"""Noticing that the MS or the room changed during a capture, and searching in spite of it."""

import math
from typing import NamedTuple

import numpy as np

from estimator.factors.coherent import MAX_STEPS, Fit
from estimator.factors.misfit import Residual
from estimator.geometry import Complex, Real
from estimator.model.changing import MOST_CHANGING_SLOTS, ChangingModel, searched_speed_m_s
from estimator.model.motion import SPEED_MARGIN, Timing
from estimator.model.observation import Observation, energy_of
from estimator.model.rays import RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.search.background import (
    HARMLESS_SHARE,
    SlowTest,
    beside_factors,
    narrowest_span,
    slot_factors,
    with_echoes,
)
from estimator.search.finder import PathFinder
from estimator.solve.chance import RARE_SIGMAS, rare_chi_square

# With fewer slots, the narrowest slow span and a few lines would leave too few for a search.
LEAST_CHANGING_SLOTS = 24


class Change(NamedTuple):
    """What a capture shows beyond the still model.

    Attributes:
        is_slow: what is left changes slowly, as around a moving MS or a walker.
        has_factors: the background has a factor in each slot, as from phase noise or a shadow.
        may_move: a moving MS is worth searching for, which takes the slots' times.
    """

    is_slow: bool = False
    has_factors: bool = False
    may_move: bool = False

    @property
    def is_seen(self) -> bool:
        """Whether the background changed."""
        return self.is_slow or self.has_factors


class ChangeTest:
    """Whether a capture calls for more than the still model, for one frame."""

    def __init__(self, model: SignalModel) -> None:
        self._static = model.setting.background
        self._is_possible = LEAST_CHANGING_SLOTS <= model.setting.slots <= MOST_CHANGING_SLOTS
        self._slow = None
        if self._is_possible and self._static is not None:
            self._slow = SlowTest(model, self._static)

    def __call__(self, observation: Observation, fit: Fit | None) -> Change:
        """From what `fit` leaves of the background."""
        if self._slow is None or self._static is None or observation.background is None:
            return Change()
        left = (fit.residual if fit else observation.samples)[: len(self._static)]
        strongest = float(fit.energies.max()) if fit else 0.0
        is_slow = energy_of(left) > HARMLESS_SHARE * strongest and self._slow(left)
        factors = slot_factors(self._static, observation.background, left, strongest)
        return Change(is_slow, factors is not None, is_slow and observation.timing is not None)

    def after_still_fit(
        self, observation: Observation, residual: Residual | None, misfits: bool
    ) -> Change:
        """With the surface's own paths as evidence too. Where nothing bypasses it, only they show
        that the MS moves: by their Doppler shift, a misfit, or not being found at all."""
        change, timing = self(observation, residual.fit if residual else None), observation.timing
        if change.may_move or timing is None or not self._is_possible:
            return change
        return change._replace(
            may_move=misfits or residual is None or _has_doppler(timing, residual)
        )


def _has_doppler(timing: Timing, residual: Residual) -> bool:
    """Whether the strongest path of a still fit turns in phase over the slots."""
    fit, strongest = residual.fit, int(residual.fit.energies.argmax())
    slots, tones = (each[strongest] for each in fit.outer_products())
    turning = slots * (timing.times_s - timing.times_s @ abs(slots) ** 2 / energy_of(slots))
    matched = turning.conj() @ fit.residual[: len(slots)] @ tones.conj()
    energy = (matched * np.exp(-1j * np.angle(fit.gains[strongest]))).imag ** 2
    level = residual.level_at(strongest).power * energy_of(turning) * energy_of(tones)
    return bool(energy > RARE_SIGMAS**2 / 2 * level)


def explains_more(moving: Fit | None, still: Fit | None) -> bool:
    """Whether a first path with rates leaves significantly less than one without."""
    if moving is None or still is None:
        return moving is not None
    gain = still.residual_energy - moving.residual_energy
    return gain > rare_chi_square(3) / 2 * moving.residual_energy / len(moving.residual)


class Search:
    """The search through a capture in which nothing changes.

    Attributes:
        finder, observation, pursuit: under the model as it is so far.
    """

    def __init__(self, finder: PathFinder, observation: Observation) -> None:
        self.finder, self.observation = finder, observation
        self.pursuit = finder.pursuit(observation.samples)

    def first_path(self) -> Fit | None:
        """The strongest, if any stands out."""
        return self.pursuit.grow(limit=1)

    def cleaned(self, fit: Fit) -> Fit:
        """`fit` once the changes that it leaves are out; `fit` itself if there are none."""
        return fit

    def again(self, finder: PathFinder, factors: Complex) -> "Search":
        """The same search under another `finder`, with the subcarriers times `factors`."""
        return Search(finder, self.observation.turned(factors))


class ChangingSearch(Search):
    """The search through a capture in which the MS or the room changes.

    Attributes:
        given: the observation before any change was taken out.
        most_speed_m_s: the fastest that is searched for.
        span_share: the width of the slow span, over the widest that the slots allow; or 0.
        factors: (slots,), by what share each slot's background departs from the mean; or None.
    """

    def __init__(self, finder: PathFinder, observation: Observation, change: Change) -> None:
        self._still, self.given, self._change = finder, observation, change
        model, timing = finder.model, observation.timing
        self._timing, self._span = timing if change.may_move else None, model.setting.background
        # Without times, the slots are taken as evenly spaced, and their step is not known.
        step_s = timing.step_s if timing else None
        self._speed_m_s = self.most_speed_m_s = searched_speed_m_s(model, step_s or 1.0)
        self.span_share = 0.0
        self.factors: Complex | None = None
        self._steps: Real = np.arange(model.frame.slots, dtype=float)
        if timing is not None:
            self._steps = timing.times_s / timing.step_s
        if change.is_slow and self._span is not None:
            turns_per_step = (step_s or 1.0) * self.most_speed_m_s / model.layout.wavelength_m
            turns = self._steps * turns_per_step
            self.span_share, self._span = narrowest_span(model, observation, turns)
            self._take_echoes(observation.samples, 0.0)
        self._project()

    @property
    def lost_slots(self) -> int:
        """How many slots' worth of data the changes have cost so far."""
        return self._still.model.setting.slots - self.finder.model.setting.slots

    def background_gains(self) -> Complex:
        """Each slot's background over the mean one, (slots,), with its slow part left in."""
        static, background = self._still.model.setting.background, self.given.background
        assert static is not None and background is not None
        mean = static @ background
        along = (mean.conj() * self.given.samples[: len(mean)]).sum(1)
        return 1 + along / (abs(mean) ** 2).sum(1)

    def again(self, finder: PathFinder, factors: Complex) -> "ChangingSearch":
        return ChangingSearch(finder, self.given.turned(factors), self._change)

    def _under(self, background: Complex | None) -> ChangingModel:
        return ChangingModel(self._still.model, background, self._timing, self._speed_m_s)

    def _project(self) -> None:
        """Go on with the span and the factors as they are now."""
        background, static = self._span, self._still.model.setting.background
        if self.factors is not None and static is not None:
            background = np.linalg.qr(np.c_[background, self.factors[:, None] * static])[0]
        model = self._under(background)
        self.observation = self.given.with_samples(model.filtered(self.given.samples))
        self.finder = self._still.under(model)
        self.pursuit = self.finder.pursuit(self.observation.samples)

    def _take_echoes(self, left: Complex, strongest: float) -> bool:
        """Widen the span by the moving echoes in `left`, if there are any."""
        if (span := self._span) is None or not self._change.is_slow:
            return False
        self._span = with_echoes(self._still.model, left[: len(span)], self._steps, span, strongest)
        return self._span.shape[1] > span.shape[1]

    def _take_factors(self, fit: Fit | None) -> bool:
        """Read the slots' factors afresh, if `fit` leaves any."""
        static, given = self._still.model.setting.background, self.given
        if static is None or given.background is None:
            return False
        model, scale = self._under(self._span), self.observation.amplitude / given.amplitude
        left, strongest = model.filtered(given.samples)[: len(static)], 0.0
        if fit is not None:
            strongest = scale**2 * float(fit.energies.max())
            signals = fit.signals if self.factors is None else model.new_signals(fit.rays)
            left = beside_factors(static @ given.background, signals, left, scale * fit.gains)
        if (factors := slot_factors(static, given.background, left, strongest)) is not None:
            self.factors = factors
        return factors is not None

    def first_path(self) -> Fit | None:
        if not self._take_factors(fit := super().first_path()):
            return fit
        self._project()
        return super().first_path()

    def cleaned(self, fit: Fit) -> Fit:
        model, strongest = self.finder.model, int(fit.energies.argmax())
        if model.motion is not None:
            # No image recedes faster than the MS moves.
            rates = fit.rays[model.coordinates :, strongest]
            speed_m_s = math.hypot(rates[RANGE], *(fit.rays[RANGE, strongest] * rates[U : V + 1]))
            speed_m_s = SPEED_MARGIN * speed_m_s + 2 * model.cells[model.coordinates]
            self._speed_m_s = model.motion.speed_m_s = min(speed_m_s, self.most_speed_m_s)
        if not (self._take_factors(fit) | self._take_echoes(fit.residual, fit.energies[strongest])):
            return fit
        self._project()
        fit = self.pursuit.fit(fit.rays, steps=MAX_STEPS * (fit.count == 1))
        return self.pursuit.without(fit, self.pursuit.replaceable(fit))
