"""The delay and the surface's mounting, from the direct rays measured at known positions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.factors.mounting import (
    DirectRayMeasurement,
    DirectRaysFactor,
    direct_rays,
    place_block,
    remounted,
)
from estimator.geometry import SPEED_OF_LIGHT_M_S, Layout, Real, Ris, Vector
from estimator.model.rays import Pose
from estimator.model.response import Calibration
from estimator.solve import Problem
from estimator.solve.evidence import Learning, Unknowns, solve_by_evidence, student_likelihood

_NAMES = "yaw", "pitch", "roll", "x", "y", "z"
# How far a surface may be expected to be from its plan, in the order of `_NAMES` and in radians and
# metres; and a delay, as a length, from any value. Priors, set by judgement.
MOUNTING_STDS, _CABLE_STD_M = np.array([*np.radians([10, 4, 4]), *[0.1] * 3]), 1e4
# Those are the widest: on a bench that is as planned, the evidence narrows them to nothing.
_LEARNING = Learning(updates=25, most_share=1.0)
# With more of its prior variance left than this, the plan says more of an unknown than the data.
_UNDETERMINED_SHARE = 0.5
# The errors of the survey itself that are tried, from a laser's to a careless tape's.
_SURVEY_ERRORS_M = 0.0, 0.001, 0.003, 0.01, 0.03
# From power alone, a real surface's flaws scatter directions by a degree or two: 0.1 m in 4 m.
_POWER_SURVEY_ERRORS_M = 0.0, 0.01, 0.03, 0.1, 0.2


@dataclass(frozen=True)
class Mounting:
    """What moves every direct ray.

    Attributes:
        delay_m: the delay as a length.
        feed_shift: as in `Calibration`.
        undetermined: the names of the turns and moves that the survey left open.
    """

    ris: Ris
    delay_m: float = 0.0
    feed_shift: tuple[float, float] = (0.0, 0.0)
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

    def predicted(self, layout: Layout, *places_m: Vector) -> Real:
        """`DirectRayMeasurement.values` (places, 3) for an MS at each of `places_m`."""
        rays = direct_rays(self.ris, np.zeros(6), layout.bs.position_m, np.array(places_m))[0]
        return rays + np.array([self.delay_m, *self.feed_shift])

    def sigmas(self, layout: Layout, rays: Sequence[DirectRayMeasurement]) -> Real:
        """Measured less predicted (rays, 3), in each one's own standard deviations."""
        predicted = self.predicted(layout, *(each.position_m for each in rays))
        return ([each.values for each in rays] - predicted) / [each.stds for each in rays]


def fit_mounting(
    layout: Layout,
    rays: Sequence[DirectRayMeasurement],
    widest_shift: float,
    from_power: bool = False,
) -> Mounting:
    """The likeliest mounting. What the `rays` cannot tell stays as `layout` plans it.

    Args:
        widest_shift: how far the feed's direction cosines may be expected to be from the plan's.
        from_power: the rays are directions alone. The surface's centre, from which those are
            counted, then stays where it is planned.
    """
    change = Unknowns("mounting", MOUNTING_STDS * np.repeat([1, not from_power], 3), tied=1)
    cable = Unknowns("cable", [_CABLE_STD_M], tied=1)
    shift = Unknowns("feed shift", [widest_shift] * 2, tied=1)
    poses = {place_block(): Pose(each.position_m, None, ()) for each in rays}
    unknowns, blocks = (change, cable, shift), (change.block, cable.block, shift.block, *poses)
    errors_m, values = _POWER_SURVEY_ERRORS_M if from_power else _SURVEY_ERRORS_M, poses
    # The first fit gives the estimate by which the second weighs outliers down.
    for loss in None, student_likelihood:
        factors = [DirectRaysFactor(layout, blocks, rays, each, loss) for each in errors_m]
        found, factor, *_ = solve_by_evidence(factors, unknowns, values, _LEARNING)
        values = dict(found.values)
    widest = Problem([factor, *(each.prior() for each in unknowns)], poses).at(values)
    is_open = widest.covariance(change.block)[0].diagonal() > _UNDETERMINED_SHARE * change.stds**2
    u, v = found[shift.block].tolist()
    return Mounting(
        remounted(layout.ris, found[change.block]),
        found[cable.block].item(),
        (u, v),
        tuple(np.compress(is_open, _NAMES).tolist()),
    )
