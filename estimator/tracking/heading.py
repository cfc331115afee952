"""The MS's orientation over time. The array's axis is filtered, so no angle ever wraps.

Two mirror-image axes can fit every capture equally well. Each has a filter, and one leads. The
mirror moves with the MS, so the false axis wanders and tilts while the true one holds still or
turns about the vertical. The other axis takes the lead only once that has spoken clearly for it.

With one scatterer, an MS that neither moves nor turns keeps both axes. One that mostly tilts may be
given the wrong one, and where the two meet the track can leave on the wrong one for a while.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.factors.pose import LINEAR_AXIS_STD_RAD
from estimator.fix import Fix
from estimator.geometry import Layout, Real, array_axis, orientation_of, vector
from estimator.model.rays import hop
from estimator.solve.linalg import invert
from estimator.tracking.motion import (
    GATE_CHI_SQUARE,
    LEAST_STD,
    MotionBelief,
    MotionModel,
    chi_square,
    regularised,
)

# The usual rate of turn, 40° a second, and the most of it that counts for one capture. Set by
# judgement; `benchmarks.tracking` measures the outcome.
_USUAL_TURN_RAD_S = 0.7
_LARGEST_USUAL_TURN_RAD = 0.3
# Log odds: those at which the lead passes on, and the most that are remembered. The start of a turn
# speaks against the true axis for a while, so the second is far above the first. Set by judgement;
# `benchmarks.tracking` measures the outcome.
_SWAP_LOG_ODDS, _MOST_LOG_ODDS = 5.0, 200.0
# So much of one capture's log odds may be the filters' own bias, which must not add up. Set by
# judgement.
_BIAS_LOG_ODDS = 0.5
# Only motion tells the axes apart: one of them must be this unlikely to be standing. Set by
# judgement.
_MOST_STANDING_PROBABILITY = 0.01
# Each tilt of this much counts against an axis by a factor of e. Set by judgement.
_TILT_RAD = 0.01

Angles = tuple[float, float]


@dataclass(frozen=True, eq=False)
class _Root:
    axis: Real
    covariance: Real

    @property
    def spread(self) -> Real:
        """Its largest variance, on every axis."""
        return float(self.covariance.trace()) * np.eye(len(self.axis))


def _usual_turn_rad(elapsed_s: float) -> float:
    return min(_USUAL_TURN_RAD_S * elapsed_s, _LARGEST_USUAL_TURN_RAD)


def _directions(orientation_deg: Angles) -> Real:
    """Rows: the axis, and the unit vectors along which alpha and beta move it."""
    alpha, beta = orientation_deg
    turned = (alpha, beta), (alpha + 90, 90), (alpha, beta + 90)
    return np.array([array_axis(each) for each in turned])


def _angles(axis: MotionBelief) -> Angles:
    return orientation_of(vector([*axis.point, 0.0][:3]))


class OrientationFilter:
    """Tracks the orientation, over captures that are nominally `interval_s` apart."""

    def __init__(self, layout: Layout, interval_s: float) -> None:
        self._surface_m = layout.ris.position_m
        self._interval_s, step_rad = interval_s, _usual_turn_rad(interval_s)
        self._step = 1.0
        self._model = MotionModel(2 if layout.ms.rotation == "1d" else 3, step_rad)
        self._axes: list[MotionBelief] = []
        self._lead_log_odds = 0.0
        self._unseen = 0

    def forget(self) -> None:
        """Drop both axes."""
        self._axes, self._lead_log_odds = [], 0.0

    def advance(self, step: float, longest_unseen: int) -> None:
        """Move on by one capture, which is `step` intervals later.

        After `longest_unseen` captures without an orientation, there is none.
        """
        self._step = _usual_turn_rad(step * self._interval_s) / _usual_turn_rad(self._interval_s)
        self._unseen += 1
        self._axes = [each.after(self._step) for each in self._axes]
        if self._unseen > longest_unseen + 1:
            self.forget()

    def update(self, fix: Fix, jumped: bool) -> None:
        """Take in a fix's roots. A first misfit is an outlier, unless the MS `jumped`."""
        roots = [
            self._root(fix, angles, std)
            for angles, std in zip(fix.orientations_deg[:2], fix.orientation_std_deg, strict=False)
        ]
        if not roots:
            return
        table = [[each.updated(r.axis, r.covariance) for r in roots] for each in self._axes]
        odds = [[each.evidence if each else -math.inf for each in row] for row in table]
        if all(each is None for row in table for each in row):
            if self._axes and self._unseen == 1 and not jumped:
                return
            if self._axes:
                before = self._axes[0].point
                roots.sort(key=lambda root: -float(root.axis @ before))
            self._axes = [self._model.start(root.axis, root.covariance) for root in roots]
            self._lead_log_odds, self._unseen = 0.0, 0
            return

        if max(odds[0]) == -math.inf:
            table, odds, self._lead_log_odds = table[::-1], odds[::-1], 0.0
        chosen = int(np.argmax(odds[0]))
        leader = table[0][chosen]
        assert leader is not None
        self._axes, self._unseen = [leader], 0
        if len(roots) == 1:
            self._lead_log_odds = min(self._lead_log_odds + _SWAP_LOG_ODDS, _MOST_LOG_ODDS)
            return
        other = 1 - chosen
        second = table[1][other] if len(table) > 1 else None
        if second is None:
            second = self._model.start(roots[other].axis, roots[other].covariance)
        else:
            tilt_rad = float(abs(leader.velocity[2:]).sum() - abs(second.velocity[2:]).sum())
            gained = odds[0][chosen] - odds[1][other] - self._step * tilt_rad / _TILT_RAD
            gained -= min(max(gained, -_BIAS_LOG_ODDS), _BIAS_LOG_ODDS)
            if min(leader.standing, second.standing) < _MOST_STANDING_PROBABILITY:
                self._lead_log_odds = min(self._lead_log_odds + gained, _MOST_LOG_ODDS)
        self._axes.append(second)
        if chi_square(roots[0].axis - roots[1].axis, 2 * roots[0].spread) < GATE_CHI_SQUARE:
            # Where the two meet, either may come out as the true one.
            self._lead_log_odds = min(self._lead_log_odds, _SWAP_LOG_ODDS)
        if self._lead_log_odds < -_SWAP_LOG_ODDS:
            self._axes.reverse()
            self._lead_log_odds = _SWAP_LOG_ODDS

    def estimate(self) -> tuple[Angles, Angles] | tuple[None, None]:
        """(alpha, beta) of the leading axis, and their standard deviations, in degrees."""
        if not self._axes:
            return None, None
        axes, leader = self._model.axes, self._axes[0]
        angles = _angles(leader)
        _, *tangents = _directions(angles)[:, :axes]
        alpha, beta = (math.sqrt(abs(each @ leader.covariance @ each)) for each in tangents)
        alpha /= max(math.sin(math.radians(angles[1])), 1e-12)
        beta = beta if axes == 3 else 0.0
        return angles, (min(math.degrees(alpha), 180.0), min(math.degrees(beta), 180.0))

    def rival(self) -> Angles | None:
        """The other axis, for as long as the motion has not told the two apart."""
        if len(self._axes) < 2 or self._lead_log_odds > 2 * _SWAP_LOG_ODDS:
            return None
        return _angles(self._axes[1])

    def _root(self, fix: Fix, orientation_deg: Angles, std_deg: Angles) -> _Root:
        """A root with a covariance, of which a fix states only two standard deviations.

        The direct ray's departure angle holds the axis tightly to a cone, and weaker paths place
        it on that. Where the two roots meet, what a fix states grows without limit, but the errors
        do not.
        """
        directions = _directions(orientation_deg)
        axis, axes = directions[0], self._model.axes
        alpha, beta = map(math.radians, std_deg)
        alpha *= math.sin(math.radians(orientation_deg[1]))
        loose = min(math.hypot(alpha, beta), LINEAR_AXIS_STD_RAD) + LEAST_STD
        information = np.eye(3) / loose**2
        # A reflection leaves the MS in another direction, so it gives no such cone.
        std = fix.paths[0].std if fix.paths and not fix.from_reflections else None
        if axes == 3 and fix.position_m and std is not None and std.aod_rad is not None:
            ray, distance_m = hop(fix.position_m, self._surface_m)
            u = (axis - (axis @ ray) * np.array(ray)) / distance_m
            variance = std.aod_rad**2 * (1 - (axis @ ray) ** 2) + LEAST_STD**2
            variance += abs(u @ np.array(fix.position_covariance_m2) @ u)
            information += np.outer(ray, ray) / variance
        # Its length is known but for the curvature of the sphere.
        information += np.outer(axis, axis) / (loose**2 + LEAST_STD) ** 2
        return _Root(axis[:axes], regularised(invert(information)[0][:axes, :axes]))
