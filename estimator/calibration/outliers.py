"""Survey points whose position was noted wrongly, or whose direct path was blocked."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from estimator.calibration.evidence import CaptureEvidence
from estimator.calibration.mounting import Mounting
from estimator.geometry import Layout, Vector
from estimator.model.response import TIMES_USUAL_MISFIT

# A bad point is this many times as far off as its own standard deviation, and as the others are.
# Those give too few equations to know their spread well. Set by judgement.
BAD_SIGMAS = 5.0
# It also misses more of the signal than a new place may. Misfit that lies along a path's derivative
# moves it unseen, and on measured surfaces was twice the rest.
_UNSEEN_OVER_SEEN_MISFIT = 2.0
# With fewer points than this, a bad one cannot be told from the rest. Three points give nine
# equations for the mounting's seven unknowns, and judge the fourth.
LEAST_POINTS_FOR_OUTLIERS = 4
# Three turns, three moves and the delay.
_MOUNTING_UNKNOWNS = 7


def bad_points(
    layout: Layout,
    points: Mapping[Vector, Sequence[CaptureEvidence]],
    mounting_without: Callable[[Sequence[Vector]], Mounting],
) -> list[Vector]:
    """Those that disagree with what the others agree on: at most one, and one in eight more.

    Args:
        points: for each known position, the evidence of its captures.
        mounting_without: fits the mounting with these positions left out.
    """
    bad: list[Vector] = []

    def others(place: Vector) -> list[CaptureEvidence]:
        return [e for p, own in points.items() if p != place and p not in bad for e in own]

    while len(points) - len(bad) >= LEAST_POINTS_FOR_OUTLIERS and len(bad) < 1 + len(points) // 8:
        verdicts, mountings = [], {}
        for place in (place for place in points if place not in bad):
            mounting = mountings[place] = mounting_without([*bad, place])
            own, rest = (
                abs(mounting.sigmas(layout, [each.direct_ray for each in evidence]))
                for evidence in (points[place], others(place))
            )
            # The others' residuals understate their errors, having been fitted.
            seen = max(int(np.count_nonzero(rest)), 1)
            spread = math.sqrt((rest**2).sum() / max(seen - _MOUNTING_UNKNOWNS, seen / 4))
            verdicts.append((spread, np.median(own, axis=0).max() / max(spread, 1.0), place))
        _, excess, place = min(verdicts)
        # Model errors as large as the other points show could have moved it that far.
        usual = _UNSEEN_OVER_SEEN_MISFIT * max(each.unexplained for each in others(place))
        lost = np.median([_energy_lost(layout, mountings[place], e) for e in points[place]])
        if excess < BAD_SIGMAS or lost < TIMES_USUAL_MISFIT * usual:
            break
        bad.append(place)
    return bad


def _energy_lost(layout: Layout, mounting: Mounting, each: CaptureEvidence) -> float:
    """The share of the signal that the direct ray misses where the mounting puts it."""
    return float((mounting.sigmas(layout, [each.direct_ray]) ** 2).sum() * each.level / 2)
