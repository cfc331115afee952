"""The figures of one cut through a beam pattern: its peak, its width and its side lobes."""

from dataclasses import dataclass

import numpy as np

from estimator.geometry import Real

# Rounding to a few states makes a lobe's flank ripple by about 1 dB. A rise of more than this is
# the next lobe.
_NEXT_LOBE_DB = 2.0
# A one-bit surface has a mirror lobe, and a sparse one grating lobes, as high as the main one. Of
# the lobes within this of the highest, the nearest to the MS is the main one.
_RIVAL_DB = 1.5
_HALF_POWER_DB = 10 * np.log10(2)


@dataclass(frozen=True)
class Lobes:
    """A cut's figures. None stands for one that the swept angles do not show.

    Attributes:
        peak_deg: midway between the main lobe's half-power points, which ripple moves less than
            its top. Where the sweep cuts the lobe off, it is the top.
        peak_offset_deg: `peak_deg` less the MS's angle.
        peak_db: the level of the main lobe's top.
        width_deg: between the half-power points.
        side_lobe_db: the highest level outside the main lobe, less `peak_db`.
        side_lobe_deg: where that is.
    """

    peak_deg: float
    peak_offset_deg: float
    peak_db: float
    width_deg: float | None
    side_lobe_db: float | None
    side_lobe_deg: float | None


def lobes(angles_deg: Real, levels_db: Real, ms_deg: float) -> Lobes:
    """The figures of `levels_db` at the rising `angles_deg`, both (points,)."""
    high = np.flatnonzero(levels_db >= levels_db.max() - _RIVAL_DB)
    top = int(high[abs(angles_deg[high] - ms_deg).argmin()])
    # Climb to the top of that lobe.
    low = np.flatnonzero(levels_db < levels_db[top] - _HALF_POWER_DB)
    start, end = max(low[low < top], default=-1) + 1, min(low[low > top], default=len(levels_db))
    top = int(start + levels_db[start:end].argmax())

    left_deg, left = _flank(angles_deg[top::-1], levels_db[top::-1])
    right_deg, right = _flank(angles_deg[top:], levels_db[top:])
    peak_deg, width_deg = float(angles_deg[top]), None
    if left_deg is not None and right_deg is not None:
        # A lobe is symmetric in the angle's sine, not in the angle.
        sine = np.sin(np.radians([left_deg, right_deg])).mean()
        peak_deg, width_deg = float(np.degrees(np.arcsin(sine))), right_deg - left_deg
    outside = np.r_[: top - left + 1, top + right : len(levels_db)]
    side_db = side_deg = None
    if outside.size:
        side = outside[levels_db[outside].argmax()]
        side_db, side_deg = float(levels_db[side] - levels_db[top]), float(angles_deg[side])
    return Lobes(peak_deg, peak_deg - ms_deg, float(levels_db[top]), width_deg, side_db, side_deg)


def _flank(angles_deg: Real, levels_db: Real) -> tuple[float | None, int]:
    """From the top outward: the half-power angle, and how many points the main lobe has."""
    half_db = levels_db[0] - _HALF_POWER_DB
    if not (below := np.flatnonzero(levels_db < half_db)).size:
        return None, len(levels_db)
    first = int(below[0])
    around = [first, first - 1]
    half_deg = float(np.interp(half_db, levels_db[around], angles_deg[around]))
    beyond = levels_db[first:]
    risen = np.flatnonzero(beyond > np.minimum.accumulate(beyond) + _NEXT_LOBE_DB)
    return half_deg, first + int(risen[0]) if risen.size else len(levels_db)
