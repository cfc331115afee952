"""A moving point: constant-velocity Kalman filters that interact (an IMM).

No one process noise suits standing, a straight and a corner, least of all while the fixes' own
noise changes tenfold with the frame. So there is a filter for each way of moving, and the
measurements weigh them. Time is counted in nominal intervals between captures, and velocities are
per interval. A velocity changes by as much from one capture to the next, however long that takes.

Coasting goes straight on, so a corner within a blockage shows only in the growing covariance.
Errors are taken as independent: a bias, such as a poor calibration's, stays in the track and is not
in its standard deviation.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.geometry import Real
from estimator.solve.chance import rare_chi_square
from estimator.solve.linalg import invert_each, solve

# A measurement on three axes is refused beyond this chi-square, which is about 27.
GATE_CHI_SQUARE = rare_chi_square(3)
# In metres or radians. It leaves room for rounding on a twin without noise, whose fixes state next
# to no error. A margin, not critical.
LEAST_STD = 1e-5

# For each way of moving, the velocity's change in one capture along a level axis and along z, as a
# share of the usual speed. Set by judgement; `benchmarks.tracking` measures the outcome.
_VELOCITY_CHANGE_STDS = np.array(
    [
        [0.001, 0.001],  # standing; it also forgets the velocity
        [0.005, 0.002],  # straight on
        [0.1, 0.01],  # a curve
        [1.0, 0.02],  # a corner, a start or a stop
        [0.1, 0.1],  # a ramp
        [2.5, 2.5],  # anything
    ]
)
# From the way in one capture (row) to that in the next (column). Probabilities, set by judgement.
_MODE_TRANSITIONS = np.array(
    [
        [0.960, 0.001, 0.008, 0.028, 0.001, 0.002],
        [0.008, 0.950, 0.010, 0.028, 0.002, 0.002],
        [0.010, 0.070, 0.885, 0.030, 0.003, 0.002],
        [0.150, 0.500, 0.140, 0.190, 0.010, 0.010],
        [0.010, 0.070, 0.010, 0.020, 0.870, 0.020],
        [0.100, 0.200, 0.050, 0.050, 0.200, 0.400],
    ]
)
# The probability of each way at a track's start. Set by judgement.
_INITIAL_MODE_PROBABILITIES = np.array([0.4, 0.35, 0.1, 0.1, 0.03, 0.02])
# The first velocity's standard deviation, in usual speeds, along a level axis and along z. Set by
# judgement.
_INITIAL_SPEED_STDS = np.array([[0.001, 0.001], *[[1.0, 0.1]] * 3, [1.0, 1.0], [4.0, 4.0]])
# A measured velocity is wrong this often, and then spread as widely as the usual speed. It is the
# rate of corners, so that the points decide which of the two a sudden new velocity is.
_WRONG_VELOCITY_RATE = 0.03


def _per_axis(table: Real, axes: int) -> Real:
    """From (ways, 2) standard deviations to (ways, axes, axes) covariances."""
    return table[:, [0, 0, 1][:axes], None] ** 2 * np.eye(axes)


class MotionModel:
    """How a point moves on 2 (level) or 3 axes, if it usually goes `step` in an interval.

    Args:
        step: in the point's unit: metres for a position, radians for an axis.
    """

    def __init__(self, axes: int, step: float) -> None:
        self.axes, self._changes = axes, _per_axis(step * _VELOCITY_CHANGE_STDS, axes)
        self.wrong_velocity_log = math.log(_WRONG_VELOCITY_RATE) - axes * math.log(step)
        self._first = np.kron([[[0, 0], [0, 1]]], _per_axis(step * _INITIAL_SPEED_STDS, axes))

    def over(self, time: float) -> tuple[Real, Real]:
        """Each way's transition and process noise, (ways, 2 axes, 2 axes), to the next capture."""
        moves = np.array([np.kron([[1.0, time], [0, 1.0]], np.eye(self.axes))] * len(self._changes))
        moves[0, :, self.axes :] = 0.0
        # The velocity changes at any moment between two captures.
        noises = np.kron([[[time**2 / 3, time / 2], [time / 2, 1]]], self._changes)
        return moves, noises.astype(float)

    def start(self, point: Real, covariance: Real) -> "MotionBelief":
        """The belief after a first measurement: `point` (axes,) with `covariance` (axes, axes)."""
        means, covariances = np.zeros(self._first.shape[:2]), np.array(self._first, float)
        means[:, : self.axes], covariances[:, : self.axes, : self.axes] = point, covariance
        return MotionBelief(self, _INITIAL_MODE_PROBABILITIES, means, covariances)


@dataclass(frozen=True, eq=False)
class MotionBelief:
    """A belief about the point and its velocity.

    Attributes:
        weights, means, covariances: for each way of moving, (ways,), (ways, 2 axes) and (ways, 2
            axes, 2 axes). The point comes first, then its velocity.
        evidence: the log density that the last measurement had beforehand, but for a constant.
    """

    model: MotionModel
    weights: Real
    means: Real
    covariances: Real
    evidence: float = 0.0

    @cached_property
    def point(self) -> Real:
        """The mean over all ways of moving, (axes,)."""
        return self.weights @ self.means[:, : self.model.axes]

    @property
    def velocity(self) -> Real:
        """The mean change in one interval, (axes,)."""
        return self.weights @ self.means[:, self.model.axes :]

    @property
    def standing(self) -> float:
        """The probability that the point stands still."""
        return float(self.weights[0])

    @cached_property
    def covariance(self) -> Real:
        """Of the point, over all ways of moving."""
        axes = self.model.axes
        apart = self.means[:, :axes] - self.point
        each = self.covariances[:, :axes, :axes] + apart[:, :, None] * apart[:, None, :]
        total: Real = np.einsum("i,ijk->jk", self.weights, each)
        return (total + total.T) / 2

    def after(self, time: float) -> "MotionBelief":
        """At the next capture, which is `time` intervals later."""
        joint = self.weights[:, None] * _MODE_TRANSITIONS
        weights = joint.sum(0)
        shares = joint / weights
        means = shares.T @ self.means
        apart = self.means[:, None] - means
        spreads = self.covariances[:, None] + apart[..., None] * apart[..., None, :]
        moves, noises = self.model.over(time)
        covariances = np.einsum("ij,ijkl->jkl", shares, spreads)
        covariances = moves @ covariances @ moves.swapaxes(1, 2) + noises
        return MotionBelief(self.model, weights, (moves @ means[..., None])[..., 0], covariances)

    def updated(self, point: Real, covariance: Real) -> "MotionBelief | None":
        """With a measured `point` (axes,); None if no way of moving leads there."""
        surprise = _Surprise(self, 0, point, covariance)
        if not surprise.chi_squares.min() <= GATE_CHI_SQUARE:
            return None
        return surprise.taken()

    def with_velocity(self, velocity: Real, covariance: Real) -> "MotionBelief":
        """With a `velocity` (axes,) that was measured at the same time as the last point.

        One gate for all ways of moving would pass anything, since a corner may lead anywhere. So
        each way refuses a velocity that is likelier wrong. Where the points go straight on, they
        then outweigh a velocity that does not.
        """
        surprise = _Surprise(self, self.model.axes, velocity, covariance)
        return surprise.taken(self.model.wrong_velocity_log)


class _Surprise:
    """What a measurement of the state's axes from `first` on is to each way of moving."""

    def __init__(self, belief: MotionBelief, first: int, measured: Real, covariance: Real) -> None:
        self._belief, self._covariance = belief, covariance
        seen = self._seen = slice(first, first + len(measured))
        self._surprises = (measured - belief.means[:, seen])[..., None]
        self._inverses, determinants = invert_each(belief.covariances[:, seen, seen] + covariance)
        self.chi_squares = (self._surprises * (self._inverses @ self._surprises)).sum((1, 2))
        self._logs = -(self.chi_squares + np.log(determinants)) / 2

    def taken(self, least_log: float = -math.inf) -> MotionBelief:
        """The belief afterwards. A way in which its log density is below `least_log` ignores it."""
        belief, logs = self._belief, np.maximum(self._logs, least_log)
        weights = belief.weights * np.exp(logs - logs.max())
        gains = belief.covariances[:, :, self._seen] @ self._inverses
        gains[self._logs < least_log] = 0.0
        # Joseph's form stays positive when a sharp fix meets a vague belief.
        whole = np.eye(belief.means.shape[1])
        kept = whole - gains @ whole[self._seen]
        covariances = kept @ belief.covariances @ kept.swapaxes(1, 2)
        covariances += gains @ self._covariance @ gains.swapaxes(1, 2)
        return MotionBelief(
            belief.model,
            weights / weights.sum(),
            belief.means + (gains @ self._surprises)[..., 0],
            covariances,
            float(logs.max()) + math.log(weights.sum()),
        )


def chi_square(difference: Real, covariance: Real) -> float:
    """``d^T C^-1 d``, for the `difference` d (axes,) and its `covariance` C (axes, axes)."""
    return float(difference @ solve(covariance, difference))


def regularised(covariance: Real) -> Real:
    """`covariance` (axes, axes), symmetric and with no axis surer than `LEAST_STD`."""
    floor = LEAST_STD**2 + 1e-9 * abs(float(covariance.trace()))
    return (covariance + covariance.T) / 2 + floor * np.eye(len(covariance))
