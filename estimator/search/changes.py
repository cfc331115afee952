"""Noticing that the MS or the room changed during a capture, and searching in spite of it."""

import math
from typing import NamedTuple

import numpy as np

from estimator.factors.coherent import MAX_STEPS, Fit
from estimator.factors.misfit import Residual
from estimator.geometry import Complex
from estimator.model.changing import (
    MOST_CHANGING_SLOTS,
    ChangingModel,
    can_follow_changes,
    searched_speed_m_s,
)
from estimator.model.motion import SPEED_MARGIN, Timing
from estimator.model.observation import Observation, energy_of
from estimator.model.rays import RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.search.background import (
    HARMLESS_SHARE,
    SlowSpans,
    SlowTest,
    beside_factors,
    slot_factors,
)
from estimator.search.finder import PathFinder
from estimator.solve.chance import RARE_SIGMAS, rare_chi_square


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
    """Whether a capture calls for more than the still model, for one frame.

    Attributes:
        is_possible: whether the frame has the slots to follow a change.
    """

    def __init__(self, model: SignalModel) -> None:
        self.model, self._static = model, model.setting.background
        self.is_possible = can_follow_changes(model.setting.slots)
        self._slow = None
        if 2 < model.setting.slots <= MOST_CHANGING_SLOTS and self._static is not None:
            self._slow = SlowTest(model, self._static)

    def __call__(self, observation: Observation, fit: Fit | None) -> Change:
        """From what `fit` leaves of the background."""
        if self._slow is None or not self.is_possible:
            return Change()
        left, strongest = _left_by(observation, fit)
        is_slow = energy_of(left) > HARMLESS_SHARE * strongest and self._slow(left)
        has_factors = _factors_left(self._static, observation, fit) is not None
        return Change(is_slow, has_factors, is_slow and observation.timing is not None)

    def is_outrun(self, observation: Observation) -> bool:
        """Whether the background is not steady, and changes faster than can be followed."""
        if self._slow is None or observation.background is None:
            return False
        samples = observation.samples[: self.model.frame.slots]
        if energy_of(observation.background) > energy_of(samples) or self._slow.is_blind:
            return False
        if not self.is_possible:
            return self._slow(samples)
        return SlowSpans(self.model, observation).is_outrun(samples)

    def after_still_fit(
        self, observation: Observation, residual: Residual | None, misfits: bool
    ) -> Change:
        """With the surface's own paths as evidence too. Where nothing bypasses it, only they show
        that the MS moves: by their Doppler shift, a misfit, or not being found at all."""
        change, timing = self(observation, residual.fit if residual else None), observation.timing
        if change.may_move or timing is None or not self.is_possible:
            return change
        return change._replace(
            may_move=misfits or residual is None or _has_doppler(timing, residual)
        )


def _left_by(observation: Observation, fit: Fit | None) -> tuple[Complex, float]:
    """The samples that `fit` leaves, and the energy of its strongest path."""
    return (fit.residual, float(fit.energies.max())) if fit else (observation.samples, 0.0)


def _factors_left(
    static: Complex | None, observation: Observation, fit: Fit | None
) -> Complex | None:
    if static is None or observation.background is None:
        return None
    left, strongest = _left_by(observation, fit)
    return slot_factors(static, observation.background, left[: len(static)], strongest)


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
        has_factors: whether each slot's background was found to have a factor of its own.
    """

    def __init__(self, finder: PathFinder, observation: Observation, change: Change) -> None:
        # The finder and the observation before any change was taken out.
        self._still, self._given, self._change = finder, observation, change
        model, timing = finder.model, observation.timing
        self._timing, self._static = timing if change.may_move else None, model.setting.background
        self._speed_m_s = searched_speed_m_s(model, timing.step_s) if timing else 0.0
        self._most_speed_m_s, self.has_factors = self._speed_m_s, False
        self._slow = SlowSpans(model, observation) if change.is_slow else None
        self._span = self._slow.narrowest() if self._slow else self._static
        self._project(self._widened(self._span, observation.samples))

    @property
    def lost_slots(self) -> int:
        """How many slots' worth of data the changes have cost so far."""
        return self._still.model.setting.slots - self.finder.model.setting.slots

    def background_gains(self) -> Complex:
        """Each slot's background over the mean one, (slots,), with its slow part left in."""
        assert self._static is not None and self._given.background is not None
        mean = self._static @ self._given.background
        along = (mean.conj() * self._given.samples[: len(mean)]).sum(1)
        return 1 + along / (abs(mean) ** 2).sum(1)

    def again(self, finder: PathFinder, factors: Complex) -> "ChangingSearch":
        return ChangingSearch(finder, self._given.turned(factors), self._change)

    def first_path(self) -> Fit | None:
        # Strong factors hide every path, and the first one found then only serves to read them.
        fit = super().first_path()
        if not self._shows_factors(fit):
            return fit
        self._read_changes(fit)
        return super().first_path()

    def cleaned(self, fit: Fit) -> Fit:
        model, strongest = self.finder.model, int(fit.energies.argmax())
        if model.motion is not None:
            # No image recedes faster than the MS moves.
            rates = fit.rays[model.coordinates :, strongest]
            speed_m_s = math.hypot(rates[RANGE], *(fit.rays[RANGE, strongest] * rates[U : V + 1]))
            searched_m_s = SPEED_MARGIN * speed_m_s + 2 * model.cells[model.coordinates]
            self._speed_m_s = model.motion.speed_m_s = min(searched_m_s, self._most_speed_m_s)
        background = model.setting.background
        # What was read without the first path holds part of it.
        is_stale = fit.count == 1 and background is not self._span
        if not (
            is_stale
            or self.has_factors
            or self._shows_factors(fit)
            or self._widened(background, fit.residual, fit) is not background
        ):
            return fit
        self._read_changes(fit)
        fit = self.pursuit.fit(fit.rays, steps=MAX_STEPS * (fit.count == 1))
        return self.pursuit.without(fit, self.pursuit.replaceable(fit))

    def _under(self, background: Complex | None) -> ChangingModel:
        return ChangingModel(self._still.model, background, self._timing, self._speed_m_s)

    def _project(self, background: Complex | None) -> None:
        model = self._under(background)
        self.observation = self._given.with_samples(model.filtered(self._given.samples))
        self.finder = self._still.under(model)
        self.pursuit = self.finder.pursuit(self.observation.samples)

    def _widened(
        self, basis: Complex | None, left: Complex, fit: Fit | None = None, scale: float = 1.0
    ) -> Complex | None:
        """`basis` with the echoes and the fading in what `fit` has `left`; itself without any.

        Args:
            scale: of `left`, over that of the fit.
        """
        if basis is None or self._slow is None:
            return basis
        left = left[: len(basis)]
        if fit is None:
            return self._slow.with_echoes(basis, left, 0.0)
        model, path = self._under(None), fit.energies.argmax()
        basis = self._slow.with_echoes(basis, left, scale**2 * fit.energies[path])
        tones = model.delays(ray := fit.rays[:, [path]])
        own = scale * fit.gains[path] * model.signals(ray).along(tones)[0, : len(basis)]
        return self._slow.with_fading(basis, own, left @ tones[0].conj())

    def _shows_factors(self, fit: Fit | None) -> bool:
        return _factors_left(self._static, self.observation, fit) is not None

    def _read_changes(self, fit: Fit | None) -> None:
        """Read the factors and the echoes afresh, from what `fit` leaves beside the slow span."""
        static, mean, basis = self._static, self._given.background, self._span
        assert static is not None and mean is not None and basis is not None
        model, scale = self._under(basis), self.observation.amplitude / self._given.amplitude
        left = beside = model.filtered(self._given.samples)[: len(static)]
        strongest = scale**2 * float(fit.energies.max()) if fit else 0.0
        if fit is not None:
            signals, gains = model.new_signals(fit.rays), scale * fit.gains
            beside = beside_factors(static @ mean, signals, left, gains)
            left = left - signals.combined(gains)[: len(static)]
        factors = slot_factors(static, mean, beside, strongest)
        self.has_factors = factors is not None
        if factors is not None:
            basis = np.linalg.qr(np.c_[basis, factors[:, None] * static])[0].astype(complex)
        self._project(self._widened(basis, left, fit, scale))
