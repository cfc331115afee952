"""The poses that fit some rays, and which of them are the same.

A *root* is one of the poses that fit equally well. With one scatterer under 2-D rotation, or none
under 1-D rotation, two orientations give exactly the same signal.
"""

import math
from collections.abc import Sequence

from estimator.factors.pose import TURNS, PoseFit, RaysFactor
from estimator.geometry import Real, array_axis
from estimator.model.rays import Pose
from estimator.model.signal import SignalModel
from estimator.solve.chance import RIVAL_NATS

# An orientation prior is trusted to about 30 degrees. A convention: it only ranks the roots.
_PRIOR_STD_RAD = 0.5
# Axes further apart than this, 3°, are different roots however uncertain. Set by judgement.
_SAME_AXIS_RAD = 0.05


def fit_roots(
    model: SignalModel, rays: Real, information: Real, paths: list[int], starts: Sequence[Pose]
) -> list[PoseFit]:
    """The best pose near any of `starts`, and then its rivals, each root once.

    `rays`, `information` and `paths` are as for `RaysFactor`.
    """
    factors, fits = {}, []
    for start in starts:
        if (kind := (start.axis is None, start.position_m)) not in factors:
            factors[kind] = RaysFactor(model, rays, information, paths, start)
        fits.append(factors[kind].fit(start))
    least = min((fit.chi_square for fit in fits), default=0.0)
    roots: list[PoseFit] = []
    # Exact ties keep the closed form's order, so rounding does not swap them between captures.
    for fit in sorted(fits, key=lambda fit: round(fit.chi_square - least, 2)):
        if fit.chi_square <= least + 2 * RIVAL_NATS and not any(_same(fit, r) for r in roots):
            roots.append(fit)
    return roots


def _same(fit: PoseFit, other: PoseFit) -> bool:
    """Whether two poses agree in place, and in axis within a third of what the data could tell."""
    if other.is_elsewhere(fit.pose.position_m):
        return False
    if fit.pose.axis is None or other.pose.axis is None:
        return True
    angle = math.dist(fit.pose.axis, other.pose.axis)
    if angle > _SAME_AXIS_RAD:
        return False
    return bool(angle**2 < 0.1 * other.covariance[0].diagonal()[TURNS].sum() + 1e-14)


def rank_by_prior(roots: list[PoseFit], prior_deg: tuple[float, float] | None) -> list[PoseFit]:
    """The roots, with those nearer a prior (alpha, beta) first. It never moves them.

    They are ranked by chi-square plus the squared distance between the axes, over its variance.
    """
    if prior_deg is None or len(roots) < 2:
        return roots
    prior = array_axis(prior_deg)
    return sorted(
        roots,
        key=lambda root: (
            root.chi_square + (math.dist(root.pose.axis or prior, prior) / _PRIOR_STD_RAD) ** 2
        ),
    )
