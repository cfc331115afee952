"""What goes into a calibration, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass

from estimator.errors import EstimatorError
from estimator.frame import Frame
from estimator.geometry import Complex, Layout, Real, Vector, along, dot
from estimator.model.response import Calibration


@dataclass(frozen=True, eq=False)
class KnownCapture:
    """`snapshots` (slots, subcarriers, BS antennas) taken with the MS at a known place.

    Attributes:
        orientation_deg: the MS's (alpha, beta), if that is known too.
        slot_times_s, sweep_s: as for `Estimator.estimate`. The MS itself must stand.
    """

    frame: Frame
    snapshots: Complex
    position_m: Vector
    orientation_deg: tuple[float, float] | None = None
    slot_times_s: Real | None = None
    sweep_s: float = 0.0


@dataclass(frozen=True)
class PointReport:
    """One known position. An error is None where there was no fix.

    Attributes:
        captures: the indices, in the given sequence, of those taken there.
        error_before_m: without any calibration; a root mean square over the captures.
        error_after_m: under a calibration fitted to the other points; None if there are none.
        used: False for a point that was left out as bad.
        error_before_deg, error_after_deg: the direction's, which captures of power alone have in
            place of the position's.
    """

    position_m: Vector
    captures: tuple[int, ...]
    error_before_m: float | None
    error_after_m: float | None
    used: bool
    error_before_deg: float | None = None
    error_after_deg: float | None = None


@dataclass(frozen=True)
class CalibrationReport:
    """A calibration, and how it does at each point.

    Attributes:
        calibration: fitted to all points but the bad ones.
        points: one for each known position, in the order of their first captures.
        notes: sentences on what could not be determined, and on what was tried and not kept.
        bound_m: the median over the points of the position's Cramér-Rao bound for the noise that
            the captures show; None where there is none.
        causes: empty if the calibration is recommended. Otherwise, sentences on what is likely
            to be wrong with the bench or the survey.
    """

    calibration: Calibration
    points: tuple[PointReport, ...]
    notes: tuple[str, ...]
    bound_m: float | None = None
    causes: tuple[str, ...] = ()


def require_in_front(layout: Layout, positions_m: Sequence[Vector]) -> None:
    """Raise `EstimatorError` unless there are `positions_m`, all before the surface of `layout`."""
    if not positions_m:
        raise EstimatorError("a calibration needs at least one capture at a known position")
    for each in positions_m:
        outward = along(each, -1.0, layout.ris.position_m)
        if not dot(outward, layout.ris.normal) > 0:
            raise EstimatorError(
                f"the known position {list(each)} is not in front of the surface; "
                "correct it, or ris.normal"
            )
