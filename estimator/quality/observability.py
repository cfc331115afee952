"""What a frame cannot show, and why."""

import math

from estimator.factors.pose import LINEAR_AXIS_STD_RAD, PoseFit, shows_axis
from estimator.fix import Doubt
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.signal import SignalModel
from estimator.quality.codes import Code
from estimator.quality.position import std_share

# A position that curvature alone gives is no fix if it is this uncertain beside its distance. Three
# sigmas then about reach the surface.
_NO_FIX_STD_SHARE = 0.3

NO_PATH = Code.NO_SIGNAL.doubt(
    "No path stands out from the noise. Check that RF is on and that the surface switches, or "
    "raise the power."
)
NO_DIRECTION = Code.NO_SIGNAL.doubt(
    "No direction explains the power better than chance would. Check that the surface switches "
    "and that the profiles are in the order of the readings, or raise the power."
)


def orientation_std_rad(model: SignalModel, root: PoseFit) -> tuple[float, float] | None:
    """That of `root`, if departures give it or else the wavefront's curvature gives it well."""
    if model.layout.ms.rotation == "none" or (stds := root.orientation_std_rad) is None:
        return None
    is_shown = shows_axis(model, len(root.pose.scatterers_m))
    return stds if is_shown or max(stds) < LINEAR_AXIS_STD_RAD else None


def undetermined_position(model: SignalModel, root: PoseFit | None) -> Doubt | None:
    """Why the best pose, `root`, gives no position; None if it gives one."""
    layout = model.layout
    if root and math.dist(root.pose.position_m, layout.ris.position_m) < layout.wavelength_m:
        return Code.UNOBSERVABLE.doubt(
            "The first path has no length beyond the feed's. Too much delay is taken out, or it "
            "is leakage that changed during the capture: check the calibration."
        )
    share = std_share(model, root) if root else math.inf
    if share < (math.inf if model.delay_gives_range else _NO_FIX_STD_SHARE):
        return None
    return Code.UNOBSERVABLE.doubt(missing_for_position(model))


def missing_for_position(model: SignalModel) -> str:
    """Why the position is unobservable, with the remedy."""
    u, v = model.observable[[U, V]].tolist()
    if not (u or v):
        return "The direction to the MS is unobservable; the frame needs profiles that differ."
    if not v and model.layout.ms.height_m is None:
        return (
            "The profiles do not vary from row to row, so the MS's height is unobservable; "
            "give it as ms.height_m."
        )
    if not u:
        return (
            "The profiles do not vary from column to column, so the bearing is unobservable; "
            "use some that do."
        )
    if not model.observable[RANGE]:
        return "One frequency cannot give the range; measure on several subcarriers."
    ms = model.layout.ms
    if model.options.clock == "unknown":
        scatterers = "one scatterer" if ms.rotation == "1d" else "three scatterers"
        spherical = "" if model.options.wavefront == "spherical" else 'wavefront = "spherical" and '
        height = "an ms.height_m" if ms.height_m is None else "the MS's height"
        needs = "" if v else "profiles that vary from row to row, and then "
        return (
            f"With an unknown clock the range is undetermined. It needs {needs}{scatterers} and an "
            f"MS array whose orientation is estimated, or {height} well off the surface's, or "
            f"{spherical}the MS near enough to show the wavefront's curvature."
        )
    if not v:
        return "No point at ms.height_m has this range and bearing; check it, and the calibration."
    return "The frame does not determine the position; it needs more slots and profiles."


def missing_for_orientation(model: SignalModel, scatterers: int) -> str:
    """Why the orientation is unobservable, with so many `scatterers` mapped."""
    if not model.observable[DEPARTURE]:
        return "The orientation is unobservable: it needs several MS antennas and varied pilots."
    if model.layout.ms.rotation == "2d" and not scatterers:
        return "The orientation is unobservable: 2-D rotation needs a scatterer."
    return "The orientation is unobservable in this geometry."
