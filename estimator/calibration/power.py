"""The surface's turn and the feed's shift, from captures of power alone at known positions.

Power shows the sums of both hops' cosines with the surface's axes, and neither delay nor phase. So
each capture is estimated once, as planned, and its lobe at the known place is a direct ray for
`fit_mounting`. Under another mounting the same sums stand for another direction, which gives each
left-out point's error with no new search.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimator.calibration.mounting import Mounting, fit_mounting
from estimator.calibration.outliers import BAD_SIGMAS
from estimator.calibration.survey import CalibrationReport, PointReport, require_in_front
from estimator.calibration.validation import (
    LEAST_LOSS_DECREASE,
    STATED_STD_WEIGHT,
    left_out,
    widening,
)
from estimator.calibration.verdict import direction_causes, median_m, notes_on_fit
from estimator.direction import direction_deg, direction_way
from estimator.errors import EstimatorError
from estimator.factors.mounting import DirectRayMeasurement
from estimator.fix import Angles
from estimator.frame import Frame
from estimator.geometry import Layout, Real, Vector, along, vector
from estimator.methods.power.method import PowerEstimator
from estimator.model.options import Options
from estimator.model.rays import source_direction
from estimator.model.response import Calibration, ElementFault

# How far the feed's cosines may be from the plan's: a horn 10 cm off at 2 m.
_WIDEST_SHIFT = 0.05
# Among five points a useless correction wins about every other time, so it must win by this much.
_CLEAR_STANDARD_ERRORS = 2.0
# A turn of 10 degrees moves all lobes alike to within this much of a cosine. One that departs
# further, and far more than the others do, is another lobe or a wrongly noted position. Three
# points have a median to compare with.
_BAD_COSINE, _LEAST_POINTS_FOR_MEDIAN = 0.1, 3
# No real surface follows its model better than this, and a noiseless twin must not divide by zero.
_LEAST_STD_DEG = 1e-3
# Points within this span of elevations cannot tell a pitch from a shift of the feed.
_ONE_ELEVATION_DEG = 3.0


@dataclass(frozen=True, eq=False)
class KnownPower:
    """`power_dbm` (slots, subcarriers, BS antennas), taken with the MS at `position_m`.

    Attributes:
        has_elevation: False if the position is right in azimuth alone.
    """

    frame: Frame
    power_dbm: Real
    position_m: Vector
    has_elevation: bool = True


@dataclass(frozen=True, eq=False)
class _Lobe:
    """A direction that a capture's fix names, as a direct ray and as (azimuth, elevation)."""

    ray: DirectRayMeasurement
    angles: Angles
    stds_deg: Angles

    @property
    def std_deg(self) -> float:
        return math.hypot(*filter(None, self.stds_deg), _LEAST_STD_DEG)


@dataclass(frozen=True, eq=False)
class _Trial:
    """How one kind of fit does at the points that it leaves out.

    Attributes:
        widest_shift, held: as `_fitted` takes them; no shift at all stands for no fit.
        errors_deg: (lobes, 2), of azimuth and elevation.
        losses: (lobes, 2), their logarithms, joined with the standard deviations.
    """

    widest_shift: float | None
    held: int | None
    errors_deg: Real
    losses: Real

    @classmethod
    def of(
        cls,
        layout: Layout,
        lobes: Sequence[_Lobe],
        widest_shift: float | None,
        held: int | None = None,
    ) -> "_Trial":
        def fit_without(fold: Sequence[Vector]) -> Mounting:
            others = [each for each in lobes if each.ray.position_m not in fold]
            return _fitted(layout, others, widest_shift, held)

        mounting_for = left_out((each.ray.position_m for each in lobes), fit_without)
        errors = np.array([_errors_deg(layout, mounting_for(e.ray.position_m), e) for e in lobes])
        stated = np.array([[std or _LEAST_STD_DEG for std in each.stds_deg] for each in lobes])
        losses = np.log(np.hypot(errors, STATED_STD_WEIGHT * stated))
        return cls(widest_shift, held, errors, losses)

    def helps(self, other: "_Trial") -> NDArray[np.bool_]:
        """For each angle, whether it is clearly better here than in `other`."""
        gains = other.losses - self.losses
        chance = _CLEAR_STANDARD_ERRORS * gains.std(0, ddof=1) / math.sqrt(len(gains))
        return np.asarray(gains.mean(0) > np.maximum(chance, LEAST_LOSS_DECREASE))


def _fitted(
    layout: Layout, lobes: Sequence[_Lobe], widest_shift: float | None, held: int | None
) -> Mounting:
    """The mounting. The angle `held`, 0 for azimuth or 1 for elevation, is to stay as it is."""
    if widest_shift is None:
        return Mounting(layout.ris)
    rays = []
    for each in lobes:
        place, (azimuth, elevation) = each.ray.position_m, each.angles
        true = direction_deg(layout.ris, np.subtract(place, layout.ris.position_m))
        angles = true[0] if held == 0 else azimuth, true[1] if held == 1 else elevation
        rays.append(_lobe(layout, place, angles, each.stds_deg).ray)
    return fit_mounting(layout, rays, widest_shift, from_power=True)


def calibrate_power(
    layout: Layout,
    captures: Sequence[KnownPower],
    options: Options | None = None,
    elements: Sequence[ElementFault] = (),
) -> CalibrationReport:
    """Fit the turn, and then the feed's shift too. Each is kept only if it helps left-out points.

    The surface's centre stays as planned, since directions are counted from there.

    Args:
        layout: as planned.
        captures: taken at known positions. Those at the same position make one point.
        options: those under which the fixes will be made.
        elements: those known to be faulty. They hold throughout, also for the errors before.

    Raises:
        EstimatorError: no capture gives a direction, or one cannot be used.
    """
    require_in_front(layout, [each.position_m for each in captures])
    known, planned = Calibration(elements=tuple(elements)), Mounting(layout.ris)
    lobes, outliers = _at_known_places(layout, _lobes(layout, captures, options, known))
    places = list(dict.fromkeys(each.ray.position_m for each in lobes))
    is_judged = len(places) > 1

    bare = best = _Trial.of(layout, lobes, None)
    for widest_shift in (0.0, _WIDEST_SHIFT) * is_judged:
        trial = _Trial.of(layout, lobes, widest_shift)
        # A gain in one angle must not pay for a loss in the other.
        idle = np.flatnonzero(~trial.helps(bare))
        if len(idle) == 1 and None not in lobes[0].angles:
            trial = _Trial.of(layout, lobes, widest_shift, int(idle[0]))
        is_lower = trial.losses.mean() < best.losses.mean() - LEAST_LOSS_DECREASE
        if is_lower and trial.helps(bare).any():
            best = trial
    kept = best.widest_shift if is_judged else 0.0
    mounting = _fitted(layout, lobes, kept, best.held)
    before, after = (np.linalg.norm(each.errors_deg, axis=1).tolist() for each in (bare, best))
    found = known if kept is None else replace(mounting.applied_to(known), ris_position_m=None)

    def point(place: Vector) -> PointReport:
        rows = zip(lobes, before, after, strict=True)
        pairs = [pair for each, *pair in rows if each.ray.position_m == place] or [
            [math.hypot(*_errors_deg(layout, how, each)) for how in (planned, mounting)]
            for each in outliers
            if each.ray.position_m == place
        ]
        old, new = np.sqrt(np.square(pairs).mean(0)).tolist() if pairs else (None, None)
        indices = tuple(i for i, each in enumerate(captures) if each.position_m == place)
        is_used = place in places or not pairs
        return PointReport(place, indices, None, None, is_used, old, new if is_judged else None)

    points = tuple(map(point, dict.fromkeys(each.position_m for each in captures)))
    causes: tuple[str, ...] = ()
    if is_judged or len(points) > 1:
        causes = direction_causes(points, median_m([each.std_deg for each in lobes]))
    if is_judged:
        ratios = [error / each.std_deg for error, each in zip(after, lobes, strict=True)]
        found = replace(found, deviation_scale=widening(ratios))
    return CalibrationReport(
        found, points, _notes(layout, places, kept, best.held, mounting), None, causes
    )


def _lobes(
    layout: Layout, captures: Sequence[KnownPower], options: Options | None, known: Calibration
) -> list[list[_Lobe]]:
    """For each capture that gives a direction, that and any rival."""
    found, last = [], None
    for each in captures:
        if last is None or last[0] != each.frame:
            last = each.frame, PowerEstimator(layout, each.frame, options, known)
        fix = last[1].estimate(each.power_dbm)
        named = filter(None, (fix.direction_deg, fix.rival_direction_deg))
        both = [(azimuth, rise if each.has_elevation else None) for azimuth, rise in named]
        if both and both[0] != (None, None):
            azimuth_std, elevation_std = fix.direction_std_deg or (None, None)
            stds_deg = azimuth_std, elevation_std if each.has_elevation else None
            found.append([_lobe(layout, each.position_m, angles, stds_deg) for angles in both])
    if not found:
        raise EstimatorError(
            "no capture gives a direction, so there is nothing to calibrate on; check the "
            "profiles' order, the surface's wiring and the signal's level"
        )
    return found


def _lobe(layout: Layout, position_m: Vector, angles: Angles, stds_deg: Angles) -> _Lobe:
    ris, way = layout.ris, direction_way(layout.ris, angles)
    azimuth, elevation = (each or 0.0 for each in angles)
    # A quarter turn on is the derivative by that angle.
    by_azimuth = math.cos(math.radians(elevation)) * direction_way(ris, (azimuth + 90, 0.0))
    steps = np.array([by_azimuth, direction_way(ris, (azimuth, elevation + 90))])
    spreads = np.radians([max(each or 0.0, _LEAST_STD_DEG) for each in stds_deg])
    slopes = steps @ np.array([ris.right, ris.up]).T
    stds = np.linalg.norm(slopes * spreads[:, None], axis=0)
    if None in angles:
        stds[abs(slopes[angles.index(None)]).argmax()] = np.inf
    values = Mounting(ris).predicted(layout, vector(ris.position_m + way))[0]
    return _Lobe(DirectRayMeasurement(position_m, values, np.r_[np.inf, stds]), angles, stds_deg)


def _at_known_places(
    layout: Layout, by_capture: Sequence[Sequence[_Lobe]]
) -> tuple[list[_Lobe], list[_Lobe]]:
    """Each capture's lobe nearest its known place: those that agree, and the outliers."""

    def offset(lobe: _Lobe) -> Real:
        expected = Mounting(layout.ris).predicted(layout, lobe.ray.position_m)[0]
        return np.where(np.isfinite(lobe.ray.stds), lobe.ray.values - expected, 0.0)

    # A turned surface moves all lobes alike, which may bring a rival nearer than the true one.
    usual = np.zeros(3)
    for _ in range(2):
        chosen = [min(own, key=lambda e: math.dist(offset(e), usual)) for own in by_capture]
        usual = np.median([offset(each) for each in chosen], axis=0)
    apart = np.array([math.dist(offset(each), usual) for each in chosen])
    limit = max(_BAD_COSINE, BAD_SIGMAS * float(np.median(apart)))
    if len({each.ray.position_m for each in chosen}) < _LEAST_POINTS_FOR_MEDIAN:
        limit = math.inf
    pairs = list(zip(chosen, apart, strict=True))
    return [e for e, far in pairs if far <= limit], [e for e, far in pairs if far > limit]


def _errors_deg(layout: Layout, mounting: Mounting, lobe: _Lobe) -> list[float]:
    """Of the two angles that `lobe` stands for under `mounting`; 0 for one that is not seen."""
    ris, ray = mounting.ris, lobe.ray
    feed = mounting.predicted(layout, along(ris.position_m, 1.0, ris.normal))[0]
    _, u, v = np.where(np.isfinite(ray.stds), ray.values - feed, 0.0)
    found = direction_deg(layout.ris, source_direction(ris, u, v)[0])
    true = direction_deg(layout.ris, np.subtract(ray.position_m, ris.position_m))
    angles = zip(found, true, lobe.angles, strict=True)
    return [0.0 if seen is None else math.remainder(a - b, 360.0) for a, b, seen in angles]


def _notes(
    layout: Layout,
    places: Sequence[Vector],
    widest_shift: float | None,
    held: int | None,
    mounting: Mounting,
) -> tuple[str, ...]:
    notes = ["Power alone shows no delay and no phase, so this is not for coherent captures."]
    if len(places) == 1:
        notes.append("One point cannot judge its own calibration. Measure five, spread in azimuth.")
    part = "any correction" if widest_shift is None else "a shift of the feed"
    notes += notes_on_fit([part] * (len(places) > 1 and not widest_shift), mounting.undetermined)
    if held is not None:
        name = "elevation" if held else "azimuth"
        notes.append(
            f"Their {name} was not clearly better for a correction, so it is left as it was."
        )
    ways_m = np.subtract(places, layout.ris.position_m)
    elevations = [direction_deg(layout.ris, way_m)[1] for way_m in ways_m]
    if widest_shift is not None and np.ptp(elevations) < _ONE_ELEVATION_DEG:
        notes.append("The points lie at one elevation, so the correction is tested only there.")
    return tuple(notes)
