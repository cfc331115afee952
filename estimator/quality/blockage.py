"""Doubts that only a survey can raise: it knows the feed, and how strong a direct path is."""

import math
from collections.abc import Iterator

from estimator.fix import Doubt
from estimator.quality.checks import Findings
from estimator.quality.codes import Code
from estimator.search.feed import FeedState
from estimator.solve.chance import RARE_SIGMAS

# A wall of concrete, brick or plaster takes half of the power or more, unless it is met at over
# about 70° (ITU-R P.2040).
_LEAST_WALL_LOSS_DB = 3.0


def feed_doubt(state: FeedState) -> Doubt:
    """For a feed that is not as surveyed."""
    if state.passed is None:
        return Code.FEED_BLOCKED.doubt(
            "The feed's reflections are not as surveyed, so this path may itself be one of them. "
            "Clear the way between the BS and the surface; if either has moved, calibrate again."
        )
    share = abs(state.passed[0])
    loss = f"has lost {-20 * math.log10(share):.0f} dB" if share else "is blocked"
    return Code.FEED_BLOCKED.doubt(
        f"The direct way from the surface to the BS {loss}, and this position comes through its "
        "reflections, which is less accurate. Check that nobody stands between the two."
    )


def weak_direct_path(found: Findings, amplitude: float) -> Iterator[Doubt]:
    """The path is weak for its length, and beside the other paths too, unlike at a lower power.

    Args:
        amplitude: the observation's, which gives the fit's gains their unit.
    """
    surveyed, fit = found.model.setting.calibration.direct_level, found.residual.fit
    if surveyed is None or found.from_reflections or found.room.confirms_direct:
        return
    path = found.order[0]
    distance_m = math.dist(found.roots[0].pose.position_m, found.model.layout.ris.position_m)
    level_db = 20 * math.log10(abs(fit.gains[path]) * amplitude * distance_m + 1e-300)
    loss_db = surveyed.median_db - level_db
    is_weak = loss_db > max(_LEAST_WALL_LOSS_DB, RARE_SIGMAS * surveyed.std_db)
    if is_weak and fit.energies[path] < surveyed.least_share * fit.energies.sum():
        yield Code.WEAK_DIRECT_PATH.doubt(
            f"The first path is {loss_db:.0f} dB weaker than the survey's direct paths at that "
            "distance, so it may be a reflection. Check that nothing stands between the MS, the "
            "surface and the BS, or give the walls as [room]."
        )
