"""How far a fix is from the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from drivers import Truth
from estimator import Fix
from estimator.direction import direction_deg
from estimator.fix import Angles
from estimator.geometry import Ris, Vector, along, array_axis, orientation_of
from estimator.tracking.track import Track
from testbed.results.statistics import norm


@dataclass(frozen=True)
class Score:
    """A fix's errors. Each is None where the truth or the fix lacks the quantity.

    Attributes:
        orientation_error_deg: root-sum-square of the errors in alpha and beta, which is what the
            OEB bounds, for the nearest of the orientations that fit.
        scatterer_errors_m: for each of the fix's scatterers, the distance to the true one that it
            is paired with, or None for one that is left over.
        direction_error_deg: (azimuth, elevation), estimated less true, both seen from the surface
            as planned.
        rival_direction_error_deg: the same for the fix's rival.
        velocity_error_m_s: the length of the difference.
    """

    position_error_m: float | None = None
    orientation_error_deg: float | None = None
    scatterer_errors_m: tuple[float | None, ...] | None = None
    direction_error_deg: Angles | None = None
    rival_direction_error_deg: Angles | None = None
    velocity_error_m_s: float | None = None

    @property
    def angle_error_deg(self) -> float | None:
        """The root-sum-square of `direction_error_deg`, over the angles that are known."""
        return norm(self.direction_error_deg)


def true_direction_deg(truth: Truth | None, planned: Ris | None) -> Angles | None:
    """(azimuth, elevation) of the truth from the surface as planned, as far as they are known."""
    if truth is None or truth.position_m is None or planned is None:
        return truth.direction_deg if truth else None
    way_m = along(truth.position_m, -1, planned.position_m)
    return direction_deg(planned, way_m) if 0 < math.hypot(*way_m) < math.inf else None


def _less(found: Angles | None, true: Angles | None) -> Angles | None:
    if found is None or true is None:
        return None
    azimuth, elevation = (
        None if each is None or right is None else math.remainder(each - right, 360.0)
        for each, right in zip(found, true, strict=True)
    )
    return azimuth, elevation


def score(fix: Fix, truth: Truth | None, planned: Ris | None = None) -> Score:
    """Compare a fix with what really was the case. A direction needs the `planned` surface."""
    true_deg = true_direction_deg(truth, planned)
    direction, rival = _less(fix.direction_deg, true_deg), _less(fix.rival_direction_deg, true_deg)
    if truth is None or fix.position_m is None:
        return Score(direction_error_deg=direction, rival_direction_error_deg=rival)
    position = orientation = scatterers = velocity = None
    if truth.position_m is not None:
        position = math.dist(fix.position_m, truth.position_m)
    if truth.orientation_deg is not None and fix.orientations_deg:
        orientation = min(
            _orientation_error_deg(found, truth.orientation_deg) for found in fix.orientations_deg
        )
    if truth.scatterers_m is not None:
        scatterers = _paired_distances_m(fix.scatterers_m, truth.scatterers_m)
    if truth.velocity_m_s is not None and fix.velocity_m_s is not None:
        velocity = math.dist(fix.velocity_m_s, truth.velocity_m_s)
    return Score(position, orientation, scatterers, direction, rival, velocity)


def score_track(track: Track | None, truth: Truth | None) -> Score:
    """The same for a track. It has one orientation, so a wrong root counts in full."""
    if track is None:
        return Score()
    as_fix = Fix(
        "ok",
        track.position_m,
        orientations_deg=(track.orientation_deg,) if track.orientation_deg else (),
        scatterers_m=tuple(each.position_m for each in track.scatterers),
    )
    return score(as_fix, truth)


def _orientation_error_deg(found: tuple[float, float], true: tuple[float, float]) -> float:
    # Through the axis, since a user's truth may name the same direction by other angles.
    (alpha, beta), (true_alpha, true_beta) = (orientation_of(array_axis(o)) for o in (found, true))
    return math.hypot(math.remainder(alpha - true_alpha, 360.0), beta - true_beta)


def _paired_distances_m(
    found: Sequence[Vector], true: Sequence[Vector]
) -> tuple[float | None, ...]:
    """Pair one to one, so that the sum of the distances is least."""
    if not found or not true:
        return (None,) * len(found)
    distances = [[math.dist(a, b) for b in true] for a in found]
    nearest = [row.index(min(row)) for row in distances]
    pairs = dict(enumerate(nearest))
    if len(set(nearest)) < len(nearest):
        # Slow to import, and needed only when two compete for the same scatterer.
        from scipy.optimize import linear_sum_assignment

        pairs = dict(zip(*linear_sum_assignment(distances), strict=True))
    return tuple(row[pairs[i]] if i in pairs else None for i, row in enumerate(distances))
