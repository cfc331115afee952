"""Fitting a calibration part by part, and keeping each part only if it helps at left-out points.

The parts are tried from the physical to the free: delay, mounting and channels; the feed's
reflections; coupling; the response over frequency; factors for each profile.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import median, stdev

from estimator.calibration.candidates import Candidate, Survey
from estimator.calibration.elements import with_coupling, with_profile_factors
from estimator.calibration.outliers import LEAST_POINTS_FOR_OUTLIERS
from estimator.calibration.scoring import HeldOutFixes
from estimator.calibration.survey import (
    CalibrationReport,
    KnownCapture,
    PointReport,
    require_in_front,
)
from estimator.calibration.validation import LEAST_LOSS_DECREASE
from estimator.calibration.verdict import likely_causes, median_bound_m, notes_on_fit
from estimator.calibration.walls import surveyed_room
from estimator.geometry import Layout, Vector
from estimator.model.options import Options
from estimator.model.response import Calibration, DirectLevel, ElementFault


@dataclass(frozen=True, eq=False)
class _ScoredCandidate:
    """A candidate, or None for no calibration, and how it does at left-out points.

    Attributes:
        dropped: the names of the parts that were tried on the way, and did not help.
    """

    candidate: Candidate | None
    left_out: Callable[[Vector], Calibration]
    trial: HeldOutFixes
    dropped: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, survey: Survey, candidate: Candidate | None, captures: Sequence[KnownCapture]
    ) -> "_ScoredCandidate":
        left_out = survey.left_out(candidate)
        return cls(candidate, left_out, survey.trial(left_out, captures))


def _best_parts(
    survey: Survey, mounted: _ScoredCandidate, captures: Sequence[KnownCapture]
) -> _ScoredCandidate:
    """Add each further part in turn, if it helps."""

    def tried(
        held: _ScoredCandidate, name: str, step: Callable[[Candidate], Candidate | None]
    ) -> _ScoredCandidate:
        if held.candidate is None or (candidate := step(held.candidate)) is None:
            return held
        other = _ScoredCandidate.of(survey, candidate, captures)
        if other.trial.loss() < held.trial.loss() - LEAST_LOSS_DECREASE:
            return replace(other, dropped=held.dropped)
        return replace(held, dropped=(*held.dropped, name))

    def with_hardware(held: _ScoredCandidate) -> _ScoredCandidate:
        held = tried(held, "a response over frequency", survey.with_response)
        held = tried(held, "coupling between elements", partial(survey.with_part, with_coupling))
        return tried(
            held, "factors for each profile", partial(survey.with_part, with_profile_factors)
        )

    feed = "the feed's reflections"
    fed = tried(mounted, feed, survey.with_feed)
    if fed.candidate is mounted.candidate:
        return with_hardware(fed)
    # Faults of the elements can pass for reflections without a detour, so both accounts are tried.
    both = with_hardware(replace(mounted, dropped=(feed,))), with_hardware(fed)
    return min(both, key=lambda choice: choice.trial.loss())


def calibrate(
    layout: Layout,
    captures: Sequence[KnownCapture],
    options: Options | None = None,
    elements: Sequence[ElementFault] = (),
) -> CalibrationReport:
    """Fit what the captures can determine. Those at the same position make one point.

    A point's left-out error is under the calibration that the last round gives without it.

    Args:
        layout: as planned.
        options: those under which the fixes will be made.
        elements: those known to be faulty. They hold throughout, also for the errors before.

    Raises:
        EstimatorError: there is no capture, or one cannot be used.
    """
    require_in_front(layout, [each.position_m for each in captures])
    # An uncalibrated delay puts sources beyond the walls, so those are left out until the end.
    room, layout = layout.room, replace(layout, room=None)
    survey = Survey(layout, captures, options or Options(), Calibration(elements=tuple(elements)))
    held = survey.mounted()
    good = [each for each in survey.captures if each.position_m not in survey.bad]
    judged = len({each.position_m for each in good}) > 1
    bare, mounted = _ScoredCandidate.of(survey, None, good), _ScoredCandidate.of(survey, held, good)
    best = _best_parts(survey, mounted, good) if judged else mounted
    if judged and best.trial.loss() > bare.trial.loss():
        best = replace(bare, dropped=("any correction",))
    found = survey.final_calibration(best.candidate) if best.candidate else survey.known

    # Misfit at a point that was fitted is less than a new place will show.
    evidence = [survey.examine(e, best.left_out(e.position_m) if judged else found) for e in good]
    rest = [each for each in captures if not any(each is other for other in good)]
    before, after = (each.trial.joined(survey.trial(each.left_out, rest)) for each in (bare, best))
    points = tuple(
        PointReport(
            place,
            tuple(i for i, each in enumerate(captures) if each.position_m == place),
            before.error_m(place),
            after.error_m(place) if judged else None,
            place not in survey.bad,
        )
        for place in dict.fromkeys(each.position_m for each in captures)
    )
    bound_m = median_bound_m(good, evidence)
    causes = likely_causes(points, evidence, bound_m) if judged else ()
    # What is not recommended must not make a bad fit look usual.
    if not causes:
        found = replace(found, room=room and surveyed_room(room, evidence))
        found = replace(found, unexplained=max(each.unexplained for each in evidence))
        if len(levels_db := [each.direct_level_db for each in evidence]) > 2:
            share = float(min(each.energies[0] / each.energies.sum() for each in evidence))
            level = DirectLevel(median(levels_db), stdev(levels_db), share)
            found = replace(found, direct_level=level)
    found = replace(found, deviation_scale=best.trial.deviation_scale() if judged else 1.0)
    mounting = survey.mounting(best.candidate or held, survey.bad)
    notes = notes_on_fit(best.dropped, mounting.undetermined)
    if changed := sum(each is not None for each in survey.backgrounds.values()):
        notes.append(
            f"What bypasses the surface changed during {changed} of {len(survey.captures)} "
            "captures, as from people walking, a shadow or phase noise. That was taken out."
        )
    if len(points) < LEAST_POINTS_FOR_OUTLIERS:
        notes.append(
            f"A bad point cannot be recognised among fewer than {LEAST_POINTS_FOR_OUTLIERS}."
        )
    if layout.ms.antennas > 1 and all(each.orientation_deg is None for each in captures):
        notes.append(
            "No point has a known orientation, so a steady turn of phase along the MS's array "
            "remains, and biases its orientation."
        )
    return CalibrationReport(found, points, tuple(notes), bound_m, causes)
