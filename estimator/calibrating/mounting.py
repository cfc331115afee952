"""The delay and the surface's mounting, from the direct rays measured at known positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry import Layout, Real, Ris, Vector, vector

NAMES = "yaw", "pitch", "roll", "x", "y", "z"
# How far a surface may be expected to be from its plan, and a delay from any value.
_PRIOR = np.array([*np.radians([10, 4, 4]), *[0.1] * 3, 1e4])
# Residuals are weighed as Student's t with this many degrees of freedom.
_TAILS = 4.0
_STEPS = 8


@dataclass(frozen=True, eq=False)
class Sighting:
    """The direct ray at a known position, in terms that do not depend on any calibration.

    Attributes:
        values: the length of both hops with the delay, and the sums of both hops' cosines with the
            surface's column axis and with its row axis.
        stds: infinite for what the frame does not show.
    """

    position_m: Vector
    values: Real
    stds: Real


@dataclass(frozen=True)
class Mounting:
    """The surface, the delay as a length, and the names of what the sightings left open."""

    ris: Ris
    delay_m: float
    undetermined: tuple[str, ...]


def turned(ris: Ris, change: Sequence[float]) -> Ris:
    """After turns in radians about its up, right and normal axes, and a move along x, y and z."""
    turn = np.array(change[:3]) @ np.array([ris.up, ris.right, ris.normal])
    angle = math.sqrt(turn @ turn)
    crossed = np.array([[0, -turn[2], turn[1]], [turn[2], 0, -turn[0]], [-turn[1], turn[0], 0]])
    sinc, half_sinc = np.sinc(angle / math.pi), np.sinc(angle / (2 * math.pi))
    rotation = np.eye(3) + sinc * crossed + half_sinc**2 / 2 * crossed @ crossed
    return replace(
        ris,
        position_m=vector(np.add(ris.position_m, change[3:6])),
        normal=vector(rotation @ ris.normal),
        up=vector(rotation @ ris.up),
    )


def expected(layout: Layout, ris: Ris, delay_m: float, positions_m: Real) -> Real:
    """`Sighting.values` for each position, (positions, 3)."""
    hops = np.vstack([layout.bs.position_m, positions_m]) - ris.position_m
    lengths = np.linalg.norm(hops, axis=1, keepdims=True)
    values = np.hstack([lengths, hops / lengths @ np.array([ris.right, ris.up]).T])
    return values[1:] + values[0] + (delay_m, 0, 0)


def errors(layout: Layout, mounting: Mounting, sightings: Sequence[Sighting]) -> Real:
    """Each sighting's residuals in its own standard deviations, (sightings, 3)."""
    positions = np.array([each.position_m for each in sightings])
    values = expected(layout, mounting.ris, mounting.delay_m, positions)
    return np.array(
        [(each.values - row) / each.stds for each, row in zip(sightings, values, strict=True)]
    )


def fit_mounting(layout: Layout, sightings: Sequence[Sighting]) -> Mounting:
    """The likeliest mounting. What the sightings cannot tell stays as `layout` plans it."""

    def residuals(unknowns: Real) -> Real:
        change = unknowns * _PRIOR
        mounting = Mounting(turned(layout.ris, change.tolist()), change[6], ())
        return errors(layout, mounting, sightings).ravel()

    unknowns, weights = np.zeros(7), np.ones(3 * len(sightings))
    for step in range(2 * _STEPS):
        now = residuals(unknowns)
        slopes = np.array([(now - residuals(unknowns + 1e-7 * e)) / 1e-7 for e in np.eye(7)])
        if step >= _STEPS // 2:
            weights = (_TAILS + 1) / (_TAILS + now**2)
        information = slopes * weights @ slopes.T + np.eye(7)
        unknowns = unknowns + np.linalg.solve(information, slopes @ (weights * now) - unknowns)
    left = np.linalg.inv(information).diagonal()[:6]
    change = (unknowns * _PRIOR).tolist()
    undetermined = tuple(name for name, share in zip(NAMES, left, strict=True) if share > 0.5)
    return Mounting(turned(layout.ris, change), change[6], undetermined)
