"""The signal model of one capture in which the MS or the room changes.

Both act first on what bypasses the surface, which is some 25 dB stronger than what meets it. So the
background is no longer the pilots' span alone:

- Around a moving MS it is slow. It lies in the span of the pilots times the leading eigenvectors of
  ``sinc(2 f_max (t_i - t_j))``, for the largest Doppler shift f_max, and that is projected out.
- A walker, a shadow or phase noise has few delays, so what it adds has a low rank over the slots.
  Those slot vectors are projected out too.

Random profiles spread the surface's part over all slot vectors, so most of it survives either.
"""

import copy
from functools import cached_property

import numpy as np

from estimator.geometry import Complex, Real
from estimator.model.expansion import Expansion
from estimator.model.low_rank import Expanded, LowRank, Signals
from estimator.model.motion import FASTEST_M_S, SPEED_MARGIN, Motion, Timing
from estimator.model.rays import DEPARTURE, RANGE
from estimator.model.setting import NEGLIGIBLE_AMPLITUDE
from estimator.model.signal import SignalModel

# A slow span has ``2 f_max T`` dimensions for each pilot, and about this many more down to -60 dB.
_SKIRT_DIMENSIONS = 6
# A third of the slots must stay, or the side lobes of random profiles rival the main lobe. A slow
# span leaves some more, for walkers.
MOST_BACKGROUND_SHARE, _MOST_SLOW_SHARE = 2 / 3, 0.55
# The span takes the eigenvectors of a matrix of slots by slots, which for this many is a second.
MOST_CHANGING_SLOTS = 2048
# With fewer slots, the narrowest slow span and a few lines would leave too few for a search.
LEAST_CHANGING_SLOTS = 24


def can_follow_changes(slots: int) -> bool:
    """Whether a change can be taken out of so many slots."""
    return LEAST_CHANGING_SLOTS <= slots <= MOST_CHANGING_SLOTS


def free_slots(model: SignalModel) -> float:
    """How many dimensions over the slots the surface's signal fills for each pilot. A profile that
    is held for several slots counts once."""
    pilots = 1 if model.setting.background is None else model.setting.background.shape[1]
    return min(model.frame.slots / pilots, 1 + int(np.count_nonzero(np.diff(model.block_of_slot))))


def searched_speed_m_s(model: SignalModel, step_s: float) -> float:
    """The highest speed that is searched for with slots `step_s` apart: the Doppler shifts must
    not alias, and what bypasses the surface must leave enough slots."""
    slots, background = model.frame.slots, model.setting.background
    turns = slots / 2
    if background is not None:
        turns = (_MOST_SLOW_SHARE * free_slots(model) - _SKIRT_DIMENSIONS) / 2
    limit_m_s = max(turns, 0.0) / (slots * step_s) * model.layout.wavelength_m
    return min(limit_m_s, SPEED_MARGIN * FASTEST_M_S) * (slots <= MOST_CHANGING_SLOTS)


def slot_steps(timing: Timing | None, slots: int) -> Real:
    """The slots' times in mean steps, (slots,). Without `timing` they are evenly spaced."""
    return timing.times_s / timing.step_s if timing else np.arange(slots, dtype=float)


def outside(basis: Complex, values: Complex) -> Complex:
    """`values` (..., slots, any) or (slots,) less their part in the orthonormal `basis`."""
    return values - basis @ (basis.conj().T @ values)


def slow_vectors(turns: Real, least_share: float) -> Real:
    """The orthonormal vectors (slots, rank) that `slow_span` adds to a constant."""
    kernel = np.sinc(2 * (turns[:, None] - turns))
    kernel -= kernel.mean(0)
    powers, vectors = np.linalg.eigh(kernel - kernel.mean(1, keepdims=True))
    return vectors[:, powers > least_share * len(turns)]


def slow_span(model: SignalModel, turns: Real, least_share: float) -> Complex:
    """An orthonormal basis (slots, rank) of a background whose Doppler shifts are limited.

    Args:
        turns: (slots,), the times multiplied by the largest shift.
        least_share: eigenvectors with less than this share of the background's power are left out.
    """
    static = model.setting.background
    assert static is not None
    slow = slow_vectors(turns, least_share)
    spanning = static[:, None] * np.c_[np.full(len(slow), len(slow) ** -0.5), slow][..., None]
    basis, strengths, _ = np.linalg.svd(spanning.reshape(len(slow), -1), full_matrices=False)
    return basis[:, strengths > NEGLIGIBLE_AMPLITUDE * strengths[0]]


class ChangingModel(SignalModel):
    """A `still` model, with the tables that it has made, under one capture's changes.

    Args:
        background: (slots, rank), in place of the setting's.
        timing, speed_m_s: for rays with rates, up to this speed. Without `timing` the MS stands.
    """

    def __init__(
        self,
        still: SignalModel,
        background: Complex | None,
        timing: Timing | None = None,
        speed_m_s: float = 0.0,
    ) -> None:
        # All but the cached tables, which this class makes anew for its background.
        vars(self).update(each for each in vars(still).items() if each[0] not in vars(type(self)))
        self._still, self.separable = still, False
        setting = self.setting = copy.copy(still.setting)
        setting.background = background
        self.size = still.size // still.setting.slots * setting.slots
        if timing is not None:
            rates = DEPARTURE + int(still.observable[DEPARTURE])
            self.motion = Motion(setting, still.reflections, timing, rates, speed_m_s)
            self.observable = np.r_[still.observable, True, still.observable[1:rates]]
            # A cell of a rate moves its coordinate by one of its own, or RANGE by a wavelength,
            # over the frame.
            cells = np.r_[self.layout.wavelength_m, 2 * still.cells[1:rates]] / timing.duration_s
            self.cells = np.r_[still.cells, cells]

    @cached_property
    def exact(self) -> Expansion:
        return self._still.exact.under(self.setting)

    @cached_property
    def fine(self) -> Expansion:
        return self._still.fine.under(self.setting)

    @cached_property
    def rough(self) -> Expansion:
        return self._still.rough.under(self.setting)

    def delays(self, rays: Real) -> Complex:
        if self.motion is None:
            return super().delays(rays)
        return self.steering(RANGE, self.motion.ranges_seen_m(rays))

    def parts(self, rays: Real, expansion: Expansion | None = None) -> LowRank:
        """The rates' columns follow the coordinates'. That of the range's rate is at a constant
        `Motion.ranges_seen_m`, and all leave out `Motion.range_walk`."""
        if (motion := self.motion) is None:
            return super().parts(rays, expansion)
        tables, course = expansion or self.rough, motion.course(rays)
        slopes = tables.waves(rays[: self.coordinates]).slopes(tables.wavenumbers)
        columns = motion.slot_parts(tables, slopes, rays, course)
        columns = np.concatenate([columns[self.wave_of_column], motion.by_rates(columns, course)])
        slots = self.setting.without_background(columns.astype(complex))
        return LowRank(
            slots.reshape(*slots.shape[:3], -1), self.tone_parts(tables, self.delays(rays))
        )

    def signals(self, rays: Real, expansion: Expansion | None = None) -> LowRank:
        if (motion := self.motion) is None:
            return super().signals(rays, expansion)
        tables = expansion or self.fine
        fields = tables.waves(rays[: self.coordinates]).fields(tables.wavenumbers)
        slots = motion.slot_parts(tables, fields[None], rays, motion.course(rays))
        slots = self.setting.without_background(slots.astype(complex))
        tones = self.delays(rays)[:, None] * tables.tones
        return LowRank(slots.reshape(*slots.shape[:3], -1), tones[None])

    def new_signals(self, rays: Real) -> Signals:
        if (motion := self.motion) is None:
            return super().new_signals(rays)
        tables, course = self.fine, motion.course(rays)
        fields = tables.waves(rays[: self.coordinates]).fields(tables.wavenumbers)
        slots = motion.slot_parts(tables, fields[None], rays, course)[0]
        tones = self.delays(rays).astype(tables.complex)[:, None] * tables.own_tones
        values = np.moveaxis(slots, 1, 3) @ tones[:, None]
        values *= motion.range_walk(course)
        return Expanded(self.filtered(values).reshape(len(values), -1, values.shape[-1]))

    def filtered(self, values: Complex) -> Complex:
        """`Setting.without_background` for `values` (..., beams times slots, subcarriers)."""
        if self.setting.background is None:
            return values
        basis = self.setting.background.astype(values.dtype)
        by_beam = values.reshape(-1, len(basis), values.shape[-1])
        return outside(basis, by_beam).reshape(values.shape)
