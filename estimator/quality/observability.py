"""A fitted pose's standard deviations, and sentences on what a frame cannot show."""

import math
from dataclasses import dataclass

from estimator.factors.pose import PoseFit, shows_axis
from estimator.fix import Covariance
from estimator.model.rays import DEPARTURE, RANGE, U, V
from estimator.model.signal import SignalModel

# An orientation from curvature alone is given only if both deviations are under this, about 11°.
# Set by judgement, not derived.
_MOST_ORIENTATION_STD_RAD = 0.2


@dataclass(frozen=True, slots=True)
class PoseUncertainty:
    """Covariances and deviations of a pose; None for whatever is unobservable.

    Attributes:
        position_covariance_m2: three rows of three.
        orientation_std_rad: of alpha and of beta.
        scatterer_covariances_m2: for each scatterer.
    """

    position_covariance_m2: Covariance | None
    orientation_std_rad: tuple[float, float] | None
    scatterer_covariances_m2: tuple[Covariance | None, ...]

    @classmethod
    def of(cls, fit: PoseFit) -> "PoseUncertainty":
        """From the inverse of the Fisher information of `fit`."""
        covariance, determined = fit.covariance()
        variances, known = abs(covariance.diagonal()).tolist(), determined.tolist()

        def block(first: int) -> Covariance | None:
            x, y, z = map(tuple, covariance[first : first + 3, first : first + 3].tolist())
            return (x, y, z) if all(known[first : first + 3]) else None

        position, *scatterers = map(block, (0, *range(5, 5 + 3 * len(fit.pose.scatterers_m), 3)))
        orientation = None
        if fit.pose.axis is not None and all(known[3:5]):
            # A turn moves alpha by 1 / sin(beta), and near a pole alpha may be anything.
            level = max(math.hypot(*fit.pose.axis[:2]), 1e-12)
            alpha, beta = math.sqrt(variances[3]) / level, math.sqrt(variances[4])
            orientation = min(alpha, math.pi), min(beta, math.pi)
        return cls(position, orientation, tuple(scatterers))


def orientation_is_known(model: SignalModel, scatterers: int, std_rad: tuple[float, float]) -> bool:
    """Departure angles give it, or else the wavefront's curvature must give it well.

    Args:
        scatterers: how many are mapped.
        std_rad: the deviations of alpha and beta.
    """
    if model.layout.ms.rotation == "none":
        return False
    return shows_axis(model, scatterers) or max(std_rad) < _MOST_ORIENTATION_STD_RAD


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
        return "The profiles do not vary from column to column, so the bearing is unobservable."
    if not model.observable[RANGE]:
        return "One frequency cannot give the range; measure on several subcarriers."
    ms, both = model.layout.ms, v and u
    if model.options.clock == "unknown":
        scatterers = "one scatterer" if ms.rotation == "1d" else "three scatterers"
        spherical = "" if model.options.wavefront == "spherical" else 'wavefront = "spherical" and '
        height = "an ms.height_m" if ms.height_m is None else "the MS's height"
        needs = "" if both else "profiles that vary from row to row, and then "
        return (
            f"With an unknown clock the range is undetermined. It needs {needs}{scatterers} and an "
            f"MS array whose orientation is estimated, or {height} well off the surface's, or "
            f"{spherical}the MS near enough to show the wavefront's curvature."
        )
    if not both:
        return "No point at ms.height_m has this range and bearing; check it, and the calibration."
    return "The frame does not determine the position; it needs more slots and profiles."


def missing_for_orientation(model: SignalModel, scatterers: int) -> str:
    """Why the orientation is unobservable, with so many `scatterers` mapped."""
    if not model.observable[DEPARTURE]:
        return "The orientation is unobservable: it needs several MS antennas and varied pilots."
    if model.layout.ms.rotation == "2d" and not scatterers:
        return "The orientation is unobservable: 2-D rotation needs a scatterer."
    return "The orientation is unobservable in this geometry."
