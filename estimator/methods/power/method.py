"""From the power under each profile to a fix: search, fit the best lobes, and weigh them."""

import math
import time
from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from estimator.errors import EstimatorError
from estimator.factors.power import FLOOR, PowerFit, refine
from estimator.fix import Angles, Fix
from estimator.frame import Frame
from estimator.geometry import Indices, Layout, Mask, Real
from estimator.methods.power.changes import MEDIAN_SIGMAS, OUTLIER_SIGMAS, PowerChanges, Readings
from estimator.methods.power.result import power_fix, ray_angles
from estimator.methods.result import Stopwatch
from estimator.model.motion import Timing
from estimator.model.options import Options
from estimator.model.power import USUAL_DIAMETERS, Responses, power_model, unknown_rows
from estimator.model.rays import CURVATURE, U, V, source_direction
from estimator.model.resolution import SAME_LOBE_CELLS, SIDE_LOBE_CELLS
from estimator.model.response import Calibration
from estimator.quality.observability import NO_DIRECTION
from estimator.quality.position import rival_direction
from estimator.quality.power import multipath_doubts
from estimator.quality.status import guarded
from estimator.search.power_grid import DirectionGrid
from estimator.solve.chance import RIVAL_NATS
from estimator.solve.linalg import invert

# About ten numbers are fitted, and a few readings more must judge the fit.
MIN_SLOTS = 12
# The lobes that are fitted: at most so many, and none that leaves this many times what the best
# leaves. A grid point may be off its peak and out of focus, which costs a good lobe most.
_MOST_LOBES, _DEPTH = 6, 4.0
# With this many readings, a lobe that leaves twice as much is hopeless.
_MANY_SLOTS, _DEPTH_WITH_MANY = 100, 1.5
# A second search clips the readings at this quantile, so that a few spikes cannot lead it.
_CLIPPING_QUANTILE = 0.9
# An outlier misses the fitted amplitude by `OUTLIER_SIGMAS` and by half of it besides,
# since a real beam's level is several decibels off the model's.
_OUTLIER_SHARE = 0.5
# What leaving out a reading costs: as much as a residual of so many sigmas.
_OUTLIER_NATS, _MOST_OUTLIERS = OUTLIER_SIGMAS**2 / 2, 0.1
# Between lobes that fit alike, an MS is likelier within about this elevation of the horizontal.
# That Gaussian weight has this mean over the directions before an upright surface.
_USUAL_ELEVATION_RAD, _MEAN_ELEVATION_WEIGHT = math.radians(20), 0.5
# A surface that faces up or down by over 30 degrees is not meant for an MS at its own height.
_MOST_UPRIGHT_TILT_SINE = 0.5
# The MS is taken to be `USUAL_DIAMETERS` away, until the readings say otherwise by three sigmas.
_CURVATURE_NATS = 3.0**2 / 2
# Four numbers that are not needed gain this much about once in sixty captures.
_COUPLING_NATS = 6.0


@dataclass(frozen=True, eq=False)
class _Lobe:
    """A fit, the readings (channels, slots) that it used, and how unlikely it is in nats."""

    fit: PowerFit
    used: Mask
    nats: float


_nats = attrgetter("nats")


class PowerEstimator:
    """An estimator for captures of received power alone, for one layout and one frame.

    It gives the MS's direction, with the status "direction". It gives a position too where the
    wave's curvature or `Mobile.height_m` determines the distance. One frequency is enough.

    Args:
        layout: as planned; a calibration's mounting is applied to it.
        frame: the profiles and frequencies of a capture. Every slot has the same pilot.
        options: the wavefront, band, element states and false-alarm rate count. A background is
            always fitted.
        calibration: the bench's corrections; by default it is taken as ideal.

    Attributes:
        prepare_ms: the time that the work on the frame alone took.

    Raises:
        EstimatorError: the frame does not fit the layout, is too short, or scans no angle.
    """

    def __init__(
        self,
        layout: Layout,
        frame: Frame,
        options: Options | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        started = time.perf_counter()
        self._planned = layout.ris
        model = self._model = power_model(layout, frame, options, calibration)
        if len(model.setting.nominal) < MIN_SLOTS:
            raise EstimatorError(
                f"power alone needs at least {MIN_SLOTS} different profiles, and the frame has "
                f"{len(model.setting.nominal)}"
            )
        if not len(unknown_rows(model)):
            raise EstimatorError("the profiles differ only by a factor, so they show no direction")
        self._is_upright = abs(model.layout.ris.normal[2]) < _MOST_UPRIGHT_TILT_SINE
        self._responses, self._grid = Responses(model), DirectionGrid(model)
        self._changes = PowerChanges(model)
        self.prepare_ms = (time.perf_counter() - started) * 1e3

    def estimate(self, power_dbm: ArrayLike, slot_times_s: ArrayLike | None = None) -> Fix:
        """The fix of one capture.

        Args:
            power_dbm: (slots[, subcarriers[, BS antennas]]), in decibels over any reference. NaN
                is a missing reading.
            slot_times_s: (slots,), from any origin. A background that changes is removed better
                with them; the MS must stand either way.

        Raises:
            EstimatorError: the array has the wrong shape, or too few readings.
        """
        watch = Stopwatch()
        with np.errstate(all="ignore"):
            powers, present = self._readings(power_dbm)
        readings = Readings(powers, present, np.zeros((0, powers.shape[1])))
        timing = Timing.of(slot_times_s, 0.0, powers.shape[1])
        return guarded(lambda: self._in_any_room(readings, timing, watch))

    def _in_any_room(self, readings: Readings, timing: Timing | None, watch: Stopwatch) -> Fix:
        steady = self._changes.steadied(readings, timing)
        if steady is None or steady.present.sum(1).min() - len(steady.slow) < MIN_SLOTS:
            return self._locate(readings, watch)
        slots = readings.present.shape[1]
        cost = len(steady.slow) + int((readings.present & ~steady.present).sum(1).max())
        note = (
            "What bypasses the surface changed during the capture, as from someone walking or a "
            f"shadow; removing that cost {cost} of {slots} slots."
        )
        fix = self._locate(steady, watch)
        return replace(fix, warnings=(*fix.warnings, note)) if cost else fix

    def _locate(self, readings: Readings, watch: Stopwatch) -> Fix:
        powers, present, _ = readings
        starts = self._starts(powers)
        watch.lap("coarse")
        lobes = sorted((self._lobe(readings, ray) for ray in starts), key=_nats)
        if lobes:
            aliases = self._grating_lobes(lobes[0].fit.ray, lobes)
            lobes = sorted([*lobes, *(self._lobe(readings, a) for a in aliases)], key=_nats)
        if not lobes or not self._stands_out(powers, lobes[0]):
            return watch.no_fix(NO_DIRECTION)
        best, notes = lobes[0], []
        if outliers := int((present & ~best.used).sum()):
            notes.append(f"{outliers} of {present.sum()} readings are outliers and were left out.")
        second, share = self._grid.second_path(best.fit.residuals, best.fit.ray)
        doubts = list(multipath_doubts(self._model, powers, best.used, best.fit, share))
        rival = self._angles(second) if doubts else None
        if (lobe := self._rival(lobes)) is not None:
            doubts.append(rival_direction(rival := self._angles(lobe)))
            if len(self._grating_lobes(best.fit.ray, [best])) > 1:
                notes.append(
                    "The elements are so far apart that further grating lobes may fit too."
                )
        return power_fix(self._model, self._planned, best.fit, rival, doubts, notes, watch)

    def _angles(self, ray: Real) -> Angles:
        return ray_angles(self._model, self._planned, ray, np.zeros((2, 2)))[0]

    def _readings(self, power_dbm: ArrayLike) -> tuple[Real, Mask]:
        """Linear powers (channels, slots) with a mean of about 1, and which of them are there."""
        model, given = self._model, np.asarray(power_dbm)
        shape = model.frame.slots, len(model.frame.frequencies_hz), model.layout.bs.antennas
        if given.dtype.kind not in "fiu" or (*given.shape, 1, 1)[: max(given.ndim, 3)] != shape:
            raise EstimatorError(
                f"power_dbm must be real, with the shape {shape} of (slots, subcarriers, BS "
                f"antennas), not {given.dtype} of {given.shape}"
            )
        levels = given.reshape(shape)[:, model.setting.tones].T.reshape(-1, shape[0]).astype(float)
        present = levels < np.inf  # which NaN is not, and no power at all is
        if np.isfinite(levels).sum(1).min() < MIN_SLOTS:
            raise EstimatorError(f"power_dbm has fewer than {MIN_SLOTS} readings at a frequency")
        levels = np.where(present, levels, np.nan)
        powers = 10 ** ((levels - np.nanmax(levels, 1, keepdims=True)) / 10)
        # One spike must not set the scale, so the highest reading is left out of the mean.
        means = (np.nansum(powers, 1) - 1) / (present.sum(1) - 1)
        powers /= np.maximum(means, 1e-12)[:, None]
        return np.where(present, powers, 1.0), present

    def _starts(self, powers: Real) -> list[Real]:
        """The grid's best lobes, for the amplitudes as they are and with the highest clipped."""
        clipped = np.minimum(powers, np.quantile(powers, _CLIPPING_QUANTILE, 1, keepdims=True))
        depth = _DEPTH if powers.shape[1] < _MANY_SLOTS else _DEPTH_WITH_MANY
        starts = self._grid.peaks(np.sqrt(powers + FLOOR), _MOST_LOBES, depth)
        for ray in self._grid.peaks(np.sqrt(clipped), _MOST_LOBES // 3, depth):
            if all(self._cells_apart(ray, each) > SAME_LOBE_CELLS for each in starts):
                starts.append(ray)
        return starts

    def _grating_lobes(self, best: Real, lobes: list[_Lobe]) -> list[Real]:
        """The aliases of the ray `best` that are not among `lobes`, the likeliest few.

        Beyond half a wavelength's spacing they give the same plane wave, so the grid's choice among
        them is chance, or an error of its focus.
        """
        model, shifts = self._model, []
        for row in U, V:
            most = min(int(2 / model.periods[row]), _MOST_LOBES) * bool(model.observable[row])
            shifts.append(model.periods[row] * np.arange(-most, most + 1))
        rays = []
        for shift in product(*shifts):
            ray = best.copy()
            ray[[U, V]] += shift
            if math.hypot(ray[U], ray[V]) < 1 and all(
                self._cells_apart(ray, each.fit.ray) > SAME_LOBE_CELLS for each in lobes
            ):
                rays.append(ray)
        return sorted(rays, key=self._elevation_nats)[:_MOST_LOBES]

    def _cells_apart(self, ray: Real, other: Real) -> float:
        return math.hypot(*((ray - other) / self._model.cells)[[U, V]])

    def _lobe(self, readings: Readings, ray: Real) -> _Lobe:
        """The fit near `ray`, with or without its outliers, whichever is likelier."""
        powers, present, _ = readings
        best = whole = self._focused(readings, present, ray)
        # A gross outlier draws the fit towards itself, and hides the lesser ones until it is gone.
        for _ in range(2):
            used = present & ~_outliers(powers, best.fit, present)
            if (used == best.used).all() or used.sum(1).min() < MIN_SLOTS:
                break
            best = self._focused(readings, used, ray)
        return min(whole, best, key=_nats)

    def _focused(self, readings: Readings, used: Mask, ray: Real) -> _Lobe:
        """The likeliest of the fits near `ray` with and without a curvature and a coupling.

        Each is kept only if the readings clearly ask for it. A free curvature would fit the flaws
        of a real surface, and both cost accuracy where they are not needed.
        """
        model, rows = self._model, unknown_rows(self._model)
        powers, present, slow = readings

        def fitted(ray: Real, rows: Indices, coupling: Real) -> _Lobe:
            fit = refine(self._responses, powers, used, ray, rows, coupling, slow)
            # With the variance unknown, the likelihood goes as that to the power -freedom / 2.
            spare = int(present.sum()) - (4 + len(slow)) * len(used) - 2
            nats = spare / 2 * math.log(fit.cost / used.sum() + 1e-300) + fit.unphysical / 2
            nats += _CURVATURE_NATS * (CURVATURE in rows) + _COUPLING_NATS * bool(len(coupling))
            nats += _OUTLIER_NATS * int((present & ~used).sum())
            return _Lobe(fit, used, nats + self._elevation_nats(fit.ray))

        best = fitted(ray, rows, np.zeros(4))
        if CURVATURE in rows:
            far = best.fit.ray.copy()
            far[CURVATURE] = 1 / (USUAL_DIAMETERS * model.nearest_m)
            best = min(fitted(far, rows[:-1], best.fit.coupling), best, key=_nats)
        return min(fitted(best.fit.ray, best.fit.rows, np.zeros(0)), best, key=_nats)

    def _stands_out(self, powers: Real, lobe: _Lobe) -> bool:
        """Whether the fit explains more of the amplitudes than the best direction would of noise.

        Amplitudes of noise are nearly Gaussian, so the share that one direction's three regressors
        explain has a beta distribution. Each grid direction counts as a try of its own, and the
        likelier ones get more of the false alarms.
        """
        from scipy.special import betainccinv  # slow to import, and few runs need it

        amplitudes, used = np.sqrt(powers), lobe.used
        means = (amplitudes * used).sum(1, keepdims=True) / used.sum(1, keepdims=True)
        left = ((amplitudes - np.sqrt(np.maximum(lobe.fit.predicted, 0)))[used] ** 2).sum()
        whole = ((amplitudes - means)[used] ** 2).sum()
        rate = self._model.options.false_alarm_rate / self._grid.directions
        rate *= (
            math.exp(-self._elevation_nats(lobe.fit.ray)) / _MEAN_ELEVATION_WEIGHT**self._is_upright
        )
        fitted = 3 * len(used) + len(lobe.fit.coupling)
        return bool(
            left < whole * (1 - betainccinv(fitted / 2, lobe.fit.freedom / 2, min(rate, 1)))
        )

    def _elevation_nats(self, ray: Real) -> float:
        if not self._is_upright:
            return 0.0
        direction, _ = source_direction(self._model.layout.ris, ray[U], ray[V])
        return (math.asin(max(-1.0, min(direction[2], 1.0))) / _USUAL_ELEVATION_RAD) ** 2 / 2

    def _rival(self, lobes: list[_Lobe]) -> Real | None:
        """The likeliest other lobe that is over a thousandth as likely as the first."""
        best = lobes[0]
        # Where misfit widens the errors, it makes the odds between lobes as much too sure.
        plain = best.fit.variance * invert(best.fit.normal_matrix)[0][0, 0]
        widened = best.fit.covariance(self._model.setting.block_of_slot)[0, 0]
        margin = RIVAL_NATS * max(widened / (plain + 1e-300), 1)
        close = [each.fit.ray for each in lobes[1:] if each.nats < best.nats + margin]
        # A rival in another beam says more than one on this beam's flank.
        for least in SIDE_LOBE_CELLS, SAME_LOBE_CELLS:
            for ray in close:
                if self._cells_apart(ray, best.fit.ray) > least:
                    return ray
        return None


def _outliers(powers: Real, fit: PowerFit, present: Mask) -> Mask:
    """Which readings (channels, slots) are far from the fit: the worst, if there are too many."""
    fitted = np.sqrt(np.maximum(fit.predicted, 0))
    misses = abs(np.sqrt(powers) - fitted)
    sigma = float(np.median(misses[present])) / MEDIAN_SIGMAS
    excesses = present * (misses - _OUTLIER_SHARE * fitted) / (sigma + 1e-300)
    return excesses > max(OUTLIER_SIGMAS, np.quantile(excesses, 1 - _MOST_OUTLIERS))
