"""The MS's orientation over time. The array's axis is filtered, so no angle ever wraps.

Two mirror-image axes can fit every capture equally well. Each has a filter, and one leads. The
mirror moves with the MS, so the false axis wanders and tilts while the true one holds still or
turns about the vertical. The other axis takes the lead only once that has spoken clearly for it.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.fix import Fix
from estimator.geometry import Real, array_axis, orientation_of, vector
from estimator.tracking.motion import Model, Motion

_USUAL_TURN_RAD_S = 0.7
_LARGEST_USUAL_TURN_RAD = 0.3
_LEAST_STD_RAD = 1e-5
# Log odds: those at which the lead passes on, and the most that are remembered.
_CLEAR, _CERTAIN = 5.0, 30.0

Angles = tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Root:
    axis: Real
    covariance: Real

    def odds(self, updated: Motion | None) -> float:
        """Its evidence, in units of its own noise: mirror images are equally sharp."""
        if updated is None:
            return -math.inf
        tangents = np.linalg.eigvalsh(self.covariance)[:-1]
        return updated.evidence + float(np.log(tangents).sum()) / 2


def _directions(orientation_deg: Angles) -> Real:
    """Rows: the axis, and the unit vectors along which alpha and beta move it."""
    alpha, beta = orientation_deg
    turned = (alpha, beta), (alpha + 90, 90), (alpha, beta + 90)
    return np.array([array_axis(each) for each in turned])


class Heading:
    """Follows the orientation. Under `level`, beta is 90 degrees."""

    def __init__(self, level: bool, interval_s: float) -> None:
        step_rad = min(_USUAL_TURN_RAD_S * interval_s, _LARGEST_USUAL_TURN_RAD)
        self._model = Model(2 if level else 3, step_rad)
        self._axes: list[Motion] = []
        self._lead = 0.0
        self._unseen = 0

    def forget(self) -> None:
        self._axes, self._lead = [], 0.0

    def advance(self, longest_unseen: int) -> None:
        """Move on by one capture. After `longest_unseen` without an orientation, there is none."""
        self._unseen += 1
        self._axes = [each.next for each in self._axes]
        if self._unseen > longest_unseen + 1:
            self.forget()

    def update(self, fix: Fix, jumped: bool) -> None:
        """Take in a fix's roots. A first misfit is an outlier, unless the MS `jumped`."""
        roots = list(map(self._root, fix.orientations_deg[:2], fix.orientation_std_deg))
        if not roots:
            return
        table = [[each.updated(r.axis, r.covariance) for r in roots] for each in self._axes]
        odds = [[r.odds(each) for r, each in zip(roots, row, strict=True)] for row in table]
        if all(each is None for row in table for each in row):
            if self._axes and self._unseen == 1 and not jumped:
                return
            if self._axes:
                before = self._axes[0].point
                roots.sort(key=lambda root: -float(root.axis @ before))
            self._axes = [self._model.start(root.axis, root.covariance) for root in roots]
            self._lead, self._unseen = 0.0, 0
            return

        if max(odds[0]) == -math.inf:
            table, odds, self._lead = table[::-1], odds[::-1], 0.0
        chosen = int(np.argmax(odds[0]))
        leader = table[0][chosen]
        assert leader is not None
        self._axes, self._unseen = [leader], 0
        if len(roots) == 1:
            self._lead = min(self._lead + _CLEAR, _CERTAIN)
            return
        other = 1 - chosen
        follower = table[1][other] if len(table) > 1 else None
        if follower is None:
            follower = self._model.start(roots[other].axis, roots[other].covariance)
        else:
            self._lead = min(self._lead + odds[0][chosen] - odds[1][other], _CERTAIN)
        self._axes.append(follower)
        if self._lead < -_CLEAR:
            self._axes.reverse()
            self._lead = _CLEAR

    def estimate(self) -> tuple[Angles, Angles] | tuple[None, None]:
        """(alpha, beta) of the leading axis, and their standard deviations, in degrees."""
        if not self._axes:
            return None, None
        axes, leader = self._model.axes, self._axes[0]
        angles = orientation_of(vector([*leader.point, 0.0][:3]))
        _, *tangents = _directions(angles)[:, :axes]
        alpha, beta = (math.sqrt(abs(each @ leader.covariance @ each)) for each in tangents)
        alpha /= max(math.sin(math.radians(angles[1])), 1e-12)
        beta = beta if axes == 3 else 0.0
        return angles, (min(math.degrees(alpha), 180.0), min(math.degrees(beta), 180.0))

    def _root(self, orientation_deg: Angles, std_deg: Angles) -> _Root:
        directions = _directions(orientation_deg)
        alpha, beta = map(math.radians, std_deg)
        alpha *= math.sin(math.radians(orientation_deg[1]))
        # The axis's length says nothing new; any variance that keeps the matrix regular will do.
        variances = np.array([math.hypot(alpha, beta), alpha, beta]) ** 2 + _LEAST_STD_RAD**2
        axes = self._model.axes
        return _Root(directions[0, :axes], (directions.T * variances @ directions)[:axes, :axes])
