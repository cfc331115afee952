"""An MS that moves during a capture, at a constant velocity.

A ray then has *rates*, as further rows after its coordinates: how fast its RANGE, U, V and, with an
MS array, DEPARTURE change each second. A source at the distance r that recedes at r' and moves
across the line of sight at w is, at the time t from the mean of the slot times, further by

    delta(t) = sqrt((r + r' t)^2 + (w t)^2) - r

which multiplies slot t by ``exp(-j k delta(t))``: to first order a Doppler shift of ``-r' f / c``.
Its direction drifts too, which tilts the wave across the surface from slot to slot.

An analyser takes its subcarriers one after another, so a Doppler shift also turns the phase over
frequency, and looks like a range that is longer by ``r' sweep_s carrier / bandwidth``.

This holds while the acceleration adds less than about a tenth of a wavelength, ``a T^2 / 8`` for a
frame of T seconds: 0.2 m/s² in 0.44 s at 5.5 GHz. Beyond that the rest counts as misfit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Real, centred
from estimator.model.expansion import Expansion
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.setting import Setting
from estimator.model.waves import phasors

# A walking pace, which is the fastest that is promised. Searches go a fifth further, so that an MS
# at that pace is not on their edge.
FASTEST_M_S, SPEED_MARGIN = 1.5, 1.2
# A source's part on the surface's normal counts as at least this, 12° from the plane. Nearer to it,
# the cosines no longer show how fast a direction turns.
_LEAST_FRONT = 0.2


@dataclass(frozen=True, eq=False)
class Timing:
    """When a capture's samples were taken.

    Attributes:
        times_s: (slots,), the middle of each slot, from the mean of them all.
        sweep_s: from a slot's first subcarrier to its last.
    """

    times_s: Real
    sweep_s: float

    @classmethod
    def of(cls, slot_times_s: ArrayLike | None, sweep_s: float, slots: int) -> "Timing | None":
        """From times of any origin. None without them, or if they are all the same."""
        if slot_times_s is None:
            return None
        times_s = np.asarray(slot_times_s, float)
        if times_s.shape != (slots,) or not np.isfinite(times_s).all():
            has = "NaN or infinity" if times_s.shape == (slots,) else f"the shape {times_s.shape}"
            raise EstimatorError(
                f"slot_times_s must be a finite time for each of the {slots} slots, and has {has}"
            )
        if not 0 <= sweep_s < np.inf:
            raise EstimatorError(f"sweep_s must be 0 or more, not {sweep_s}")
        times_s = times_s - times_s[0]
        return cls(times_s - times_s.mean(), float(sweep_s)) if times_s.any() else None

    @property
    def step_s(self) -> float:
        """The mean time from one slot to the next."""
        return float(np.ptp(self.times_s)) / (len(self.times_s) - 1)

    @property
    def duration_s(self) -> float:
        return self.step_s * len(self.times_s)

    def into_slot_s(self, subcarriers: int) -> Real:
        """When each of a frame's subcarriers was taken, from the middle of its slot."""
        return centred(subcarriers, self.sweep_s / max(subcarriers - 1, 1))


class Course(NamedTuple):
    """How some rays have changed in each slot.

    Attributes:
        farther_m: (paths, slots), delta above.
        gained_m_s: (paths, slots), by how much delta's slope exceeds the range's rate.
        by_rate: (3, paths, slots), delta's derivatives by the rates of RANGE, U and V.
        cosines: (2, paths, slots), what U and V have gained.
        curvatures: (2, paths, slots), what the wavefront's has gained along each side, in 1/m.
        nearness: (paths, slots), ``r / (r + delta)``, which multiplies the amplitude.
    """

    farther_m: Real
    gained_m_s: Real
    by_rate: Real
    cosines: Real
    curvatures: Real
    nearness: Real


class Motion:
    """The effect of rates on one capture's signal.

    Args:
        reflections: (state terms, blocks, rows, columns), what the elements really reflect.
        rates: how many a ray has: 3, or 4 with DEPARTURE's.
        speed_m_s: the fastest that is searched for.

    Attributes:
        times_s: (slots,), when each slot's subcarrier at the carrier was taken.
        sweep_lag_s: a range seems longer by this times its rate.
    """

    def __init__(
        self, setting: Setting, reflections: Complex, timing: Timing, rates: int, speed_m_s: float
    ) -> None:
        self._setting, self.rates, self.speed_m_s = setting, rates, speed_m_s
        offsets = setting.wavenumbers
        taken_s = timing.into_slot_s(len(setting.frame.frequencies_hz))[setting.tones]
        around = offsets - offsets.mean()
        slope = float(around @ taken_s / (around @ around + 1e-300))
        self.times_s = timing.times_s + taken_s.mean() - slope * offsets.mean()
        self.sweep_lag_s = slope * setting.carrier
        self._profiles = reflections[:, setting.block_of_slot].astype(np.complex64)
        ris, ms = setting.layout.ris, setting.layout.ms
        self._sides_m = (
            centred(ris.columns, ris.column_spacing_m),
            centred(ris.rows, ris.row_spacing_m),
        )
        self._antennas_m = centred(ms.antennas, ms.spacing_m)

    def ranges_seen_m(self, rays: Real) -> Real:
        """The ranges (paths,) that the subcarriers' phases show."""
        return rays[RANGE] + self.sweep_lag_s * rays[-self.rates]

    def course(self, rays: Real) -> Course:
        """That of `rays` (coordinates and rates, paths)."""
        rates, cosines = rays[-self.rates :, :, None], rays[U : V + 1, :, None]
        times_s = self.times_s
        # Under an unknown clock a range is no distance, and a source counts as a straight way off.
        is_timed = self._setting.options.clock != "unknown"
        distances_m = np.maximum(rays[RANGE, :, None], self._setting.layout.wavelength_m)
        front = np.maximum(1 - (cosines**2).sum(0), _LEAST_FRONT**2)
        turns = rates[U : V + 1]
        pulls = (turns + cosines * (cosines * turns).sum(0) / front) * is_timed
        along_m = distances_m + rates[RANGE] * times_s
        reach_m2 = (distances_m * times_s) ** 2
        now_m = np.sqrt(along_m**2 + (pulls * turns).sum(0) * reach_m2) + 1e-9
        farther_m = np.where(is_timed, now_m - distances_m, rates[RANGE] * times_s)
        nearness = np.where(is_timed, np.minimum(distances_m / now_m, 2.0), 1.0)
        bent = (rates[RANGE] * times_s - farther_m) / now_m
        by_rate = np.array([times_s + 0 * now_m, *(pulls * reach_m2 / now_m)])
        gained_m_s = (along_m / now_m - 1) * rates[RANGE] * is_timed
        gained_m_s += (pulls * turns).sum(0) * distances_m**2 * times_s / now_m
        drifts = turns * times_s * nearness + cosines * bent
        flatter = nearness * (1 - (cosines + drifts) ** 2) - (1 - cosines**2)
        curvatures = flatter / distances_m * self._setting.spherical * is_timed
        return Course(farther_m, gained_m_s, by_rate, drifts, curvatures, nearness)

    def slot_parts(self, tables: Expansion, fields: Complex, rays: Real, course: Course) -> Complex:
        """`Expansion.slot_parts` with the motion at the carrier, and with the background left in.

        From `fields` (columns, paths, nodes, MS antennas, elements) to
        (columns, paths, terms, beams, slots).
        """
        carrier, slots = self._setting.carrier, len(self.times_s)
        by_column, by_row = (
            phasors((carrier * side * (gained - bent * side / 2)).astype(np.float32))
            for side, gained, bent in zip(
                self._sides_m, course.cosines[..., None], course.curvatures[..., None], strict=True
            )
        )
        sent = (
            self._setting.pilots
            * (course.nearness * np.exp(-1j * carrier * course.farther_m))[..., None]
        )
        if self.rates > DEPARTURE:
            sines = np.outer(rays[-1], self.times_s)
            sent = sent * np.exp(1j * carrier * sines[..., None] * self._antennas_m)
        sent = sent.swapaxes(1, 2).astype(tables.complex)
        # During a sweep the direction drifts on, which tilts each frequency's wave a little.
        (along_m, up_m), rates = self._sides_m, rays[-self.rates :, :, None, None]
        drifts_m_s = (rates[U] * along_m + rates[V] * up_m[:, None]).reshape(
            rays.shape[1], 1, 1, -1
        )
        lags = self.sweep_lag_s * (tables.wavenumbers - carrier)[:, None, None]
        fields = fields * phasors((lags * drifts_m_s).astype(np.float32))
        nodes, beams, elements = tables.feed.shape
        shape = len(fields), nodes, beams, len(self._antennas_m), len(self._profiles), slots
        parts = np.empty(
            (len(fields), rays.shape[1], nodes, len(self._profiles), beams, slots), tables.complex
        )
        for q in range(rays.shape[1]):
            tilted = self._profiles * by_row[q, :, :, None]
            tilted *= by_column[q, :, None]
            lit = tables.element_fields(fields[:, q]).reshape(-1, elements)
            sums = np.dot(lit, tilted.reshape(-1, elements).T).reshape(shape)
            parts[:, q] = (sums * sent[q, :, None]).sum(3).swapaxes(2, 3)
        return parts.reshape(*parts.shape[:2], -1, beams, slots)

    def by_rates(self, columns: Complex, course: Course) -> Complex:
        """The slot parts' derivatives by the rates, from the signal's and its derivatives by U, V
        and DEPARTURE, which `columns` (4 or more, paths, terms, beams, slots) are."""
        slopes = (course.nearness * self.times_s)[:, None, None] * columns[: self.rates]
        slopes[RANGE] = 0
        slopes[:DEPARTURE] -= (
            1j * self._setting.carrier * course.by_rate[:, :, None, None] * columns[0]
        )
        return slopes

    def range_walk(self, course: Course) -> Complex:
        """``exp(-j (k - k_c) delta)``, (paths, 1, slots, subcarriers), beside the carrier's."""
        seen_m = course.farther_m + self.sweep_lag_s * course.gained_m_s
        phases = seen_m[:, None, :, None] * -self._setting.wavenumbers
        return phasors(phases.astype(np.float32))
