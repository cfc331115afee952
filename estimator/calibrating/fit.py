"""Fitting a calibration, leaving out bad points, and scoring it on each point left out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from estimator.calibrating.channels import with_bs_channels, with_ms_channels, with_response
from estimator.calibrating.evidence import Evidence, examine
from estimator.calibrating.mounting import Mounting, errors, fit_mounting
from estimator.calibrating.profiles import with_profiles
from estimator.calibrating.start import first_calibration
from estimator.calibrating.survey import CalibrationReport, KnownCapture, PointReport
from estimator.errors import EstimatorError
from estimator.estimator import Estimator
from estimator.frame import Frame
from estimator.geometry import SPEED_OF_LIGHT_M_S, Layout, Vector, along, dot
from estimator.model import PlaneModel
from estimator.options import Options
from estimator.response import Calibration
from estimator.robust.finder import PathFinder

_ROUNDS = 5
# A bad point is this many times as far off as its own deviation, and as the others are.
_BAD = 5.0
_USUAL = 2.0
# With fewer points than this, a bad one cannot be told from the rest.
_ENOUGH_TO_JUDGE = 4

Points = dict[Vector, list[Evidence]]


class _Fitter:
    """The captures of one calibration, and the model that was last built for them."""

    def __init__(self, layout: Layout, captures: Sequence[KnownCapture], options: Options) -> None:
        self._layout, self._captures, self._options = layout, captures, options
        self._last: tuple[Frame, Calibration, PathFinder] | None = None

    def finder(self, frame: Frame, found: Calibration) -> PathFinder:
        if self._last is None or self._last[1] is not found or self._last[0] != frame:
            options = replace(self._options, scatterers="auto")
            self._last = frame, found, PathFinder(PlaneModel(self._layout, frame, options, found))
        return self._last[2]

    def evidence(self, found: Calibration) -> Points:
        points: Points = {}
        for each in self._captures:
            points.setdefault(each.position_m, []).append(
                examine(self.finder(each.frame, found), each)
            )
        return points

    def mounting(self, points: Points, without: Sequence[Vector]) -> Mounting:
        return fit_mounting(self._layout, [each.sighting for each in _flat(points, without)])

    def improved(
        self, found: Calibration, points: Points, without: Sequence[Vector]
    ) -> Calibration:
        """`found`, under which `points` were examined, corrected by all but some of them."""
        evidence, mounting = _flat(points, without), self.mounting(points, without)
        layout = self.finder(self._captures[0].frame, found).model.layout
        found = with_response(with_bs_channels(found, layout, evidence), evidence)
        found = with_ms_channels(found, layout, evidence, self._options.wavefront == "spherical")
        return replace(
            found,
            delay_s=mounting.delay_m / SPEED_OF_LIGHT_M_S,
            ris_position_m=mounting.ris.position_m,
            ris_normal=mounting.ris.normal,
            ris_up=mounting.ris.up,
        )

    def finished(
        self, found: Calibration, points: Points, without: Sequence[Vector]
    ) -> Calibration:
        """`improved`, with what only the last round needs."""
        found = self.improved(found, points, without)
        found = replace(found, unexplained=max(each.unexplained for each in _flat(points, without)))
        frame = self._captures[0].frame
        if all(each.frame == frame for each in self._captures):
            evidence = [first for place, (first, *_) in points.items() if place not in without]
            models = partial(PlaneModel, self._layout, frame, self._options)
            found = with_profiles(found, models, evidence)
        return found

    def bad_points(self, points: Points) -> list[Vector]:
        """Those that disagree with what the others agree on; one in eight, and at least one."""
        bad: list[Vector] = []
        while len(points) - len(bad) >= _ENOUGH_TO_JUDGE and len(bad) < 1 + len(points) // 8:
            verdicts, mountings = [], {}
            for place in (place for place in points if place not in bad):
                mounting = mountings[place] = self.mounting(points, [*bad, place])
                own, rest = (
                    abs(errors(self._layout, mounting, [each.sighting for each in evidence]))
                    for evidence in (points[place], _flat(points, [*bad, place]))
                )
                # The others' residuals understate their errors, having been fitted.
                seen = max(int(np.count_nonzero(rest)), 1)
                spread = math.sqrt((rest**2).sum() / max(seen - 7, seen / 4))
                verdicts.append((spread, np.median(own, axis=0).max() / max(spread, 1.0), place))
            _, excess, place = min(verdicts)
            # Model errors as large as the other points show could have moved it that far.
            usual = max(each.unexplained for each in _flat(points, [*bad, place]))
            lost = np.median(
                [_energy_lost(self._layout, mountings[place], e) for e in points[place]]
            )
            if excess < _BAD or lost < _USUAL * usual:
                break
            bad.append(place)
        return bad

    def error_m(self, place: Vector, found: Calibration | None) -> float | None:
        squares, estimator, frame = [], None, None
        for each in (each for each in self._captures if each.position_m == place):
            if estimator is None or frame != each.frame:
                estimator, frame = (
                    Estimator(self._layout, each.frame, self._options, found),
                    each.frame,
                )
            if (position_m := estimator.estimate(each.snapshots).position_m) is not None:
                squares.append(math.dist(position_m, place) ** 2)
        return math.sqrt(sum(squares) / len(squares)) if squares else None


def _energy_lost(layout: Layout, mounting: Mounting, each: Evidence) -> float:
    """The share of the signal that the direct ray misses where the mounting puts it."""
    return float((errors(layout, mounting, [each.sighting]) ** 2).sum() * each.level / 2)


def _flat(points: Points, without: Sequence[Vector]) -> list[Evidence]:
    return [each for place, evidence in points.items() if place not in without for each in evidence]


def calibrate(
    layout: Layout, captures: Sequence[KnownCapture], options: Options | None = None
) -> CalibrationReport:
    """Fit what the captures can determine. Those at the same position make one point.

    A point's left-out error is under the calibration that the last round gives without it.

    Raises:
        EstimatorError: there is no capture, or one cannot be used.
    """
    options = options or Options()
    _check(layout, captures)
    # The delay is fitted here, whatever the fixes will assume of the clock.
    fitter = _Fitter(layout, captures, replace(options, clock="synchronised"))
    found = first_calibration(lambda frame, so_far: fitter.finder(frame, so_far).model, captures)
    for _ in range(_ROUNDS):
        before, points = found, fitter.evidence(found)
        bad = fitter.bad_points(points)
        found = fitter.improved(before, points, bad)

    scorer, reports = _Fitter(layout, captures, options), []
    for place in points:
        after_m, without = None, [*bad, place]
        if _flat(points, without):
            after_m = scorer.error_m(place, fitter.finished(before, points, without))
        indices = tuple(i for i, each in enumerate(captures) if each.position_m == place)
        reports.append(
            PointReport(place, indices, scorer.error_m(place, None), after_m, place not in bad)
        )
    notes = _notes(layout, captures, points, fitter.mounting(points, bad))
    return CalibrationReport(fitter.finished(before, points, bad), tuple(reports), notes)


def _check(layout: Layout, captures: Sequence[KnownCapture]) -> None:
    if not captures:
        raise EstimatorError("a calibration needs at least one capture at a known position")
    for each in captures:
        outward = along(each.position_m, -1.0, layout.ris.position_m)
        if not dot(outward, layout.ris.normal) > 0:
            raise EstimatorError(
                f"the known position {list(each.position_m)} is not in front of the surface; "
                "correct it, or ris.normal"
            )


def _notes(
    layout: Layout, captures: Sequence[KnownCapture], points: Points, mounting: Mounting
) -> tuple[str, ...]:
    notes = []
    if mounting.undetermined:
        notes.append(
            f"These points do not determine the surface's {', '.join(mounting.undetermined)}, "
            "so the config's values are largely kept. Points spread wider in angle and height help."
        )
    if len(points) < _ENOUGH_TO_JUDGE:
        notes.append(f"A bad point cannot be recognised among fewer than {_ENOUGH_TO_JUDGE}.")
    if layout.ms.antennas > 1 and all(each.orientation_deg is None for each in captures):
        notes.append(
            "No point has a known orientation, so a steady turn of phase along the MS's array "
            "remains, and biases its orientation."
        )
    return tuple(notes)
