"""Doubts about a direction or a position from power alone.

Power shows no delay, so nothing says which path came first. A direct path is known only by holding
most of what comes over the surface. Where either hop is blocked, several reflections of like
strength remain, and the strongest of them fits one direction just as a direct path would.
"""

import math
from collections.abc import Iterator

import numpy as np

from estimator.factors.pose import PoseFit
from estimator.factors.power import FLOOR, PowerFit
from estimator.fix import Doubt
from estimator.geometry import Mask, Real
from estimator.model.signal import SignalModel
from estimator.quality.codes import Code
from estimator.quality.position import position_doubts

# In ray-traced rooms, the strongest reflection's share of the power exceeds the next one's by up to
# about this. A direct path's does by 0.6 among concrete walls.
_MOST_REFLECTION_LEAD = 0.3
# From n profiles, a lead is known to about 0.7 / sqrt(n). This allows three such sigmas.
_LEAD_MARGIN = 2.1
# With no second path within 10 dB of the first, what is left is noise, which misleads no fit.
_LEAST_SECOND_RATIO = 0.1


def multipath_doubts(
    model: SignalModel, powers: Real, used: Mask, fit: PowerFit, second: float
) -> Iterator[Doubt]:
    """A doubt unless the path of `fit` leads the next by more than a reflection would.

    Args:
        powers, used: (channels, slots), the readings, and those that were fitted.
        second: the share of the fit's residuals that the best other direction explains.
    """
    roots = np.sqrt(powers + FLOOR)
    whole = float(np.var(roots, axis=1, where=used) @ used.sum(1))
    left = float((fit.residuals**2).sum()) / whole
    explained = max(1 - left * used.sum() / fit.freedom, 0.0)
    lead = (first := _field_share(powers, used, explained)) - second * left
    needed = _MOST_REFLECTION_LEAD + _LEAD_MARGIN / math.sqrt(len(model.setting.nominal))
    if lead < needed and second * left > _LEAST_SECOND_RATIO * explained:
        yield Code.MULTIPATH.doubt(
            f"This direction holds only {first:.0%} of the power and another {second * left:.0%}, "
            "so it may be a reflection's. Check that nothing stands between the surface and the "
            "MS or the BS, and keep away from metal. If the signal is weak, raise the power or "
            "use more profiles."
        )


def _field_share(powers: Real, used: Mask, explained: float) -> float:
    """A path's share of the power that the profiles switch, if it `explained` so much variance.

    Beside a background of power B, a field of power G makes the readings vary by ``G^2 + 2 B G``.
    So the two shares are equal under a strong background, and without one this is the other's root.
    """
    variance = float(np.mean(np.var(powers, 1, where=used) / np.mean(powers, 1, where=used) ** 2))
    background = math.sqrt(max(1 - variance, 0.0))
    own, whole = (math.sqrt(background**2 + variance * x) - background for x in (explained, 1))
    return own / whole


def power_position_doubts(model: SignalModel, root: PoseFit) -> Iterator[Doubt]:
    """`position_doubts`, with the cause that a large standard deviation has here."""
    cause = (
        "The distance rests on the elevation, and so on how the surface hangs: run `ristb "
        "calibrate`, or move the MS further above or below the surface."
    )
    return position_doubts(model, root, cause)
