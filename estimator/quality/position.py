"""Doubts about any position or direction, however it was found: its size, its rivals, its room."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from estimator.factors.pose import PoseFit
from estimator.fix import Angles, Doubt
from estimator.geometry import Vector
from estimator.model.rays import RANGE, U, hop
from estimator.model.signal import SignalModel
from estimator.quality.codes import Code
from estimator.search.room import TO_OVERRULE, TO_RIVAL, RoomVerdict
from estimator.search.scans import weakly_scanned
from estimator.solve.chance import RIVAL_NATS

# A standard deviation of this share of the distance puts three sigmas 17 degrees along an arc
# around the surface, which no ellipsoid follows. That happens near the surface's plane, and at a
# very low SNR.
MOST_STD_SHARE = 0.1
_RIVALS = {
    Code.RIVAL_GEOMETRY: "A second geometry, with the MS at {}, fits the same paths. A known "
    "ms.height_m, a common clock or another scatterer tells them apart.",
    Code.RIVAL_LOBE: "A rival at {} fits nearly as well: a side lobe, a grating lobe or a one-bit "
    "surface's mirror beam. More profiles, and random ones, tell them apart.",
    Code.RIVAL_DIRECT_PATH: "The direct path may also come from {}: an earlier path is weaker "
    "than a later one. Check the line of sight, or give the walls as [room].",
    Code.RIVAL_IMAGES: "The reflections also fit an MS at {}. More profiles or more bandwidth "
    "resolve more of them.",
}


class Rival(NamedTuple):
    """Another position that fits nearly as well, and which of the `RIVAL_` codes says how."""

    code: Code
    position_m: Vector

    def doubt(self) -> Doubt:
        place = "({:.2f}, {:.2f}, {:.2f}) m".format(*self.position_m)
        return self.code.doubt(_RIVALS[self.code].format(place))


def rival_direction(angles_deg: Angles) -> Doubt:
    """For another lobe at (azimuth, elevation)."""
    pairs = zip(("azimuth", "elevation"), angles_deg, strict=True)
    place = " and ".join(f"{name} {angle:.1f} deg" for name, angle in pairs if angle is not None)
    return Code.RIVAL_LOBE.doubt(_RIVALS[Code.RIVAL_LOBE].format(place))


def std_share(model: SignalModel, root: PoseFit) -> float:
    """The position's standard deviation over its distance; infinite if it is undetermined."""
    if (std_m := root.position_std_m) is None:
        return math.inf
    return std_m / (math.dist(root.pose.position_m, model.layout.ris.position_m) + 1e-300)


def _cause_of_uncertainty(model: SignalModel, root: PoseFit) -> str:
    """By whether the error lies mostly along the path or across it."""
    way, distance_m = hop(model.layout.ris.position_m, root.pose.position_m)
    covariance_m2 = root.covariance[0][:3, :3]
    if 2 * (way @ covariance_m2 @ way) > covariance_m2.trace() and model.cells[RANGE] > distance_m:
        return "The band is too narrow for the range at this SNR: widen it, or raise the power."
    if weak := weakly_scanned(model):
        angles = " and ".join("azimuth" if each == U else "elevation" for each in weak)
        return f"The profiles hardly scan the {angles}: add beams along it, or use random profiles."
    return (
        "The signal is weak, or the MS is near the surface's plane: raise the power, or move it in "
        "front."
    )


def position_doubts(model: SignalModel, root: PoseFit, cause: str = "") -> Iterator[Doubt]:
    """What speaks against the position of `root`, whatever was measured.

    Args:
        cause: that of a large standard deviation, where no delay gives the range.
    """
    if (cause or model.delay_gives_range) and (share := std_share(model, root)) > MOST_STD_SHARE:
        yield Code.LARGE_UNCERTAINTY.doubt(
            f"The standard deviation is {share:.0%} of the distance, and may not hold. "
            + (cause or _cause_of_uncertainty(model, root))
        )
    if (room := model.layout.room) and (outside_m := room.outside_m(root.pose.position_m)) > 0:
        yield Code.OUTSIDE_ROOM.doubt(
            f"This position is {outside_m:.2g} m outside the room. That is usually a cable that "
            "is not calibrated, or a reflection: run `ristb calibrate`, and check room.corners_m."
        )


def _wrapping(model: SignalModel) -> str | None:
    """A sentence if the room is longer than the frequencies can tell apart."""
    if (room := model.layout.room) is None:
        return None
    ris_m = model.layout.ris.position_m
    sides_m = (max(abs(a - x), abs(b - x)) for a, b, x in zip(*room.corners_m, ris_m, strict=True))
    if (farthest_m := math.hypot(*sides_m)) <= model.periods[RANGE]:
        return None
    return (
        f"The room reaches {farthest_m:.3g} m from the surface, beyond the unambiguous range, "
        f"c / subcarrier spacing = {model.periods[RANGE]:.3g} m, so reflections may give a wrong "
        "place. Check that room.corners_m is in metres, or measure in finer steps of frequency."
    )


def room_warning(model: SignalModel) -> str | None:
    """What keeps every capture under `model` from making full use of its room, if anything."""
    if model.layout.room is None or not model.observable[RANGE]:
        return None
    if (is_paper := model.options.method == "paper") or not model.delay_gives_range:
        cause = 'method = "paper"' if is_paper else "an unknown clock"
        return (
            f"With {cause}, reflections cannot be traced back through the room's walls, so a "
            "blocked direct path gives no true position. The room only rules out positions "
            "beyond it."
        )
    return _wrapping(model)


def room_doubts(model: SignalModel, verdict: RoomVerdict) -> Iterator[Doubt]:
    """What speaks against the place that the walls' reflections agree on."""
    if verdict.rival_m is not None:
        yield Rival(Code.RIVAL_IMAGES, verdict.rival_m).doubt()
    if verdict.is_judged and len(verdict.images) <= TO_RIVAL and _wrapping(model):
        yield Code.RANGE_WRAPS.doubt(
            "The room is longer than the unambiguous range, c / subcarrier spacing = "
            f"{model.periods[RANGE]:.3g} m, and few reflections confirm this position. Use more "
            "subcarriers."
        )
    if not verdict.is_direct and (len(verdict.images) < TO_OVERRULE or verdict.nats < RIVAL_NATS):
        yield Code.FEW_REFLECTIONS.doubt(
            "The first path comes from beyond the walls, and too few reflections agree on one "
            "place. The direct path may be blocked, or room.corners_m or the calibration wrong."
        )
