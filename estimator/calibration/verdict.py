"""Whether a calibration is to be recommended, and what may be wrong where it is not."""

import math
from collections.abc import Sequence

import numpy as np

from estimator.calibration.evidence import CaptureEvidence
from estimator.calibration.survey import KnownCapture, PointReport
from estimator.calibration.validation import SIGNIFICANT_SIGMAS
from estimator.crb.coherent import pose_bounds
from estimator.geometry import Scene
from estimator.model.rays import Pose
from estimator.search.spurious import scattered_share

# Errors within this many bounds are those of a sound bench in a room. Set by judgement.
SOUND_ERROR_OVER_BOUND = 20
# A calibration helps if it leaves less than this share of the error, and locates at all: an error
# of a tenth of the distance is about a beam width.
_HELPFUL_ERROR_RATIO, _LOST_DISTANCE_SHARE = 0.8, 0.1
# With more of the direct path unexplained than this, the surface does something else altogether.
# Set by judgement.
_WRONG_PROFILES_MISFIT = 0.5
# With more than this, the bench has a flaw that the model lacks. That is -25 dB. Set by judgement;
# it only chooses the advice.
_FLAWED_BENCH_MISFIT = 0.003

_WIRING = (
    "The surface does not apply the profiles that were recorded: check its wiring, the order "
    "of its rows and columns, and its spacings."
)
_SURVEY = (
    "The points' positions are wrong, in another order than the captures, or in other axes or "
    "units than the config's."
)
_GEOMETRY = "The config's BS position or the surface's normal is far from the real one."


def notes_on_fit(dropped: Sequence[str], undetermined: Sequence[str]) -> list[str]:
    """Sentences on the parts that did not help, and on what is left open of the mounting."""
    notes = []
    if dropped:
        notes.append(
            f"The left-out points were not clearly better with {' or '.join(dropped)}, "
            "so that is not kept."
        )
    if undetermined:
        notes.append(
            f"These points do not determine the surface's {', '.join(undetermined)}, "
            "so the config's values are largely kept. Points spread wider in angle and height help."
        )
    return notes


def median_m(errors_m: Sequence[float | None]) -> float:
    """The median of `errors_m`. A point without a fix, None, counts as the worst, so that losing it
    cannot flatter the rest.
    """
    return float(np.median([math.inf if each is None else each for each in errors_m] or [math.inf]))


def median_bound_m(
    captures: Sequence[KnownCapture], evidence: Sequence[CaptureEvidence]
) -> float | None:
    """The median position error bound, for each capture's direct path alone and its own noise."""
    bounds_m = []
    for capture, each in zip(captures, evidence, strict=True):
        pose = Pose.of(Scene(capture.position_m, capture.orientation_deg or (90.0, 90.0)))
        gram = each.model.parts(each.rays[:, :1]).gram()
        spread = pose_bounds(each.model, pose, gram, each.gains[:1], each.noise_power)
        bounds_m.append(spread.position_std_m)
    return bound_m if math.isfinite(bound_m := median_m(bounds_m)) else None


def likely_causes(
    points: Sequence[PointReport], evidence: Sequence[CaptureEvidence], bound_m: float | None
) -> tuple[str, ...]:
    """Nothing if the calibration helps or the errors are small; otherwise the likeliest first.

    Args:
        points: each point's errors before and after.
        bound_m: from `median_bound_m`.
    """
    used, model = [point for point in points if point.used], evidence[0].model
    before_m = median_m([point.error_before_m for point in used])
    after_m = median_m([point.error_after_m for point in used])
    distance_m = median_m([math.dist(p.position_m, model.layout.ris.position_m) for p in used])
    gains = model.feed.gains
    scattered = scattered_share(model, model.feed.rays, (gains * gains.conj()).real, 0)
    # What the feed has learnt of a wrong wiring is still unexplained by the profiles.
    unexplained = 1 - (1 - np.median([each.unexplained for each in evidence])) / (1 + scattered)
    helps = (
        after_m < min(_HELPFUL_ERROR_RATIO * before_m, _LOST_DISTANCE_SHARE * distance_m)
        and unexplained <= _WRONG_PROFILES_MISFIT
    )
    if helps or after_m <= SOUND_ERROR_OVER_BOUND * (bound_m or 0):
        return ()
    options = [
        f"The bench needs estimator.{setting}."
        for setting, unused in (
            ('background = "static"', model.options.background == "none"),
            ('wavefront = "spherical"', model.options.wavefront == "plane"),
        )
        if unused
    ]
    flaws = (
        "Elements are dead, their states are not as the config says, or the phase drifts within "
        "a capture."
    )
    drift = 'The delay changes from capture to capture, which needs estimator.clock = "unknown".'
    if unexplained > _WRONG_PROFILES_MISFIT:
        return (_WIRING, _SURVEY, _GEOMETRY, *options, drift)
    return (
        (*options, flaws, _SURVEY)
        if unexplained > _FLAWED_BENCH_MISFIT
        else (_SURVEY, drift, _GEOMETRY)
    )


def direction_causes(points: Sequence[PointReport], std_deg: float) -> tuple[str, ...]:
    """The same for power alone: nothing, unless the directions stay about a beam width off.

    Args:
        points: each point's errors before and after.
        std_deg: the median of the directions' standard deviations.
    """
    after_deg = median_m([point.error_after_deg for point in points if point.used])
    if after_deg <= max(math.degrees(_LOST_DISTANCE_SHARE), SIGNIFICANT_SIGMAS * std_deg):
        return ()
    return (_SURVEY, _WIRING, _GEOMETRY) if after_deg < math.inf else (_WIRING, _GEOMETRY)
