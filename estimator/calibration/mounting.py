"""The delay and the surface's mounting, from the direct rays measured at known positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry import SPEED_OF_LIGHT_M_S, Layout, Real, Ris, Vector, vector
from estimator.model.response import Calibration

MOUNTING_NAMES = "yaw", "pitch", "roll", "x", "y", "z"
# How far a surface may be expected to be from its plan, and a delay from any value. In the order of
# `MOUNTING_NAMES`, in radians and metres, and then the delay as a length. Priors, set by judgement.
_PRIOR_STDS = np.array([*np.radians([10, 4, 4]), *[0.1] * 3, 1e4])
# Residuals are weighed as Student's t with this many degrees of freedom. Four is a convention of
# robust regression.
_STUDENT_T_FREEDOM = 4.0
# Gauss-Newton steps, and the rounds in each that narrow the priors. Caps on the work, set by
# judgement.
_STEPS = 6
_SHRINKING_ROUNDS = 25
# With more of its prior variance left than this, the plan says more of an unknown than the data.
_UNDETERMINED_SHARE = 0.5
# The errors of the survey itself that are tried, from a laser's to a careless tape's.
_SURVEY_ERRORS_M = 0.0, 0.001, 0.003, 0.01, 0.03
# From power alone, a real surface's flaws scatter directions by a degree or two: 0.1 m in 4 m.
_POWER_SURVEY_ERRORS_M = 0.0, 0.01, 0.03, 0.1, 0.2


@dataclass(frozen=True, eq=False)
class DirectRayMeasurement:
    """A *sighting*: the direct ray at a known position, in terms free of any calibration.

    Attributes:
        values: (3,), the length of both hops with the delay, in metres, and the sums of both hops'
            cosines with the surface's column axis and with its row axis.
        stds: (3,), of those; infinite for what the frame does not show.
    """

    position_m: Vector
    values: Real
    stds: Real


@dataclass(frozen=True)
class Mounting:
    """What moves every sighting.

    Attributes:
        delay_m: the delay as a length.
        feed_shift: as in `Calibration`.
        undetermined: those of `MOUNTING_NAMES` that the sightings left open.
    """

    ris: Ris
    delay_m: float
    feed_shift: tuple[float, float]
    undetermined: tuple[str, ...] = ()

    @classmethod
    def of(cls, layout: Layout, calibration: Calibration) -> "Mounting":
        """The mounting that `calibration` gives the surface of `layout`."""
        delay_m = SPEED_OF_LIGHT_M_S * calibration.delay_s
        return cls(calibration.mounted(layout).ris, delay_m, calibration.feed_shift)

    def applied_to(self, calibration: Calibration) -> Calibration:
        """`calibration` with this delay, surface and feed shift in place of its own."""
        return replace(
            calibration,
            delay_s=self.delay_m / SPEED_OF_LIGHT_M_S,
            ris_position_m=self.ris.position_m,
            ris_normal=self.ris.normal,
            ris_up=self.ris.up,
            feed_shift=self.feed_shift,
        )


def remounted(ris: Ris, change: Sequence[float]) -> Ris:
    """The surface after a turn and a move.

    Args:
        change: right-handed turns in radians about its up, right and normal axes, and then a move
            in metres along x, y and z.
    """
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


def predicted_measurements(layout: Layout, mounting: Mounting, positions_m: Real) -> Real:
    """`DirectRayMeasurement.values` for each position, (positions, 3).

    Args:
        mounting: the surface's place, the delay and the feed's shift.
        positions_m: (positions, 3), of the MS.
    """
    ris = mounting.ris
    hops = np.vstack([layout.bs.position_m, positions_m]) - ris.position_m
    lengths = np.linalg.norm(hops, axis=1, keepdims=True)
    values = np.hstack([lengths, hops / lengths @ np.array([ris.right, ris.up]).T])
    return values[1:] + values[0] + (mounting.delay_m, *mounting.feed_shift)


def normalised_residuals(
    layout: Layout, mounting: Mounting, sightings: Sequence[DirectRayMeasurement]
) -> Real:
    """Each sighting's residuals in its own standard deviations, (sightings, 3).

    They are measured less expected.

    Args:
        mounting: the surface's place, the delay and the feed's shift.
        sightings: the direct rays measured at known positions.
    """
    values = predicted_measurements(
        layout, mounting, np.array([each.position_m for each in sightings])
    )
    return np.array(
        [(each.values - row) / each.stds for each, row in zip(sightings, values, strict=True)]
    )


def _sparse_regression(residuals: Real, slopes: Real) -> tuple[float, Real]:
    """Regression in which each unknown's prior is as narrow as the evidence prefers.

    Every unknown that is fitted adds its own error to later fixes. So one that the sightings do not
    ask for is held near zero, and a bench that is as planned stays nearly so (MacKay's automatic
    relevance determination).

    Args:
        residuals: (equations,), in their own deviations.
        slopes: (equations, unknowns), for unknowns in units of their widest prior.

    Returns:
        The log evidence and the unknowns.
    """
    variances = np.ones(slopes.shape[1])
    gram, matched = slopes.T @ slopes, slopes.T @ residuals
    for _ in range(_SHRINKING_ROUNDS):
        widths = np.sqrt(variances)
        normal = gram * widths * widths[:, None] + np.eye(len(widths))
        inverse = np.linalg.inv(normal)
        scaled = inverse @ (widths * matched)
        unknowns = widths * scaled
        variances = np.clip(unknowns**2 / (1 - inverse.diagonal() + 1e-12), 1e-20, 1.0)
    misfit = np.sum((residuals - slopes @ unknowns) ** 2) + scaled @ scaled
    return float(-(misfit + np.linalg.slogdet(normal)[1]) / 2), unknowns


def fit_mounting(
    layout: Layout,
    sightings: Sequence[DirectRayMeasurement],
    widest_shift: float,
    from_power: bool = False,
) -> Mounting:
    """The likeliest mounting. What the sightings cannot tell stays as `layout` plans it.

    Args:
        sightings: the direct rays measured at known positions.
        widest_shift: how far the feed's direction cosines may be expected to be from the plan's.
        from_power: the sightings are directions alone. The surface's centre, from which those
            are counted, then stays where it is planned.
    """
    widest = np.r_[_PRIOR_STDS, widest_shift, widest_shift]
    widest[3:6] *= not from_power
    positions_m = np.array([each.position_m for each in sightings])
    measured = np.concatenate([each.values for each in sightings])
    stds = np.concatenate([each.stds for each in sightings])
    seen = np.isfinite(stds)
    distances_m = np.linalg.norm(positions_m - layout.ris.position_m, axis=1)
    by_survey = (distances_m[:, None] ** [0, -1, -1]).ravel()

    def mounting(unknowns: Real) -> Mounting:
        *change, delay_m, u, v = (unknowns * widest).tolist()
        return Mounting(remounted(layout.ris, change), delay_m, (u, v))

    def predicted(unknowns: Real) -> Real:
        return predicted_measurements(layout, mounting(unknowns), positions_m).ravel()

    unknowns, weights, spread = np.zeros(len(widest)), seen * 1.0, stds
    for step in range(_STEPS):
        now = predicted(unknowns)
        slopes = np.array([(predicted(unknowns + 1e-7 * e) - now) / 1e-7 for e in np.eye(9)]).T
        if step > 1:
            weights = (_STUDENT_T_FREEDOM + 1) / (
                _STUDENT_T_FREEDOM + ((measured - now) / spread) ** 2
            )
        trials = []
        for error_m in _POWER_SURVEY_ERRORS_M if from_power else _SURVEY_ERRORS_M:
            spread = np.hypot(stds, error_m * by_survey)
            scale = np.sqrt(weights) / spread
            evidence, solved = _sparse_regression(
                (measured - now + slopes @ unknowns) * scale, slopes * scale[:, None]
            )
            trials.append((evidence - np.log(spread[seen]).sum(), solved, spread))
        _, unknowns, spread = max(trials, key=lambda trial: trial[0])
    slopes /= spread[:, None]
    left = np.linalg.inv(slopes.T @ slopes + np.eye(len(widest))).diagonal()
    undetermined = tuple(
        name
        for name, share in zip(MOUNTING_NAMES, left, strict=False)
        if share > _UNDETERMINED_SHARE
    )
    return replace(mounting(unknowns), undetermined=undetermined)
