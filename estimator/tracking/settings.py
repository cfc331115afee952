"""What the tracker is told of the MS's motion."""

import math
from dataclasses import dataclass

from estimator.errors import EstimatorError


@dataclass(frozen=True)
class Settings:
    """The tracker's settings.

    Attributes:
        interval_s: from one capture to the next, unless their slot times tell it.
        speed_m_s: the MS's usual speed, within a factor of a few. It scales every manoeuvre.
        coast_captures: with more than this many in a row unused, the MS is lost.
    """

    interval_s: float = 0.1
    speed_m_s: float = 1.0
    coast_captures: int = 30

    def __post_init__(self) -> None:
        if not (0 < self.interval_s < math.inf and 0 < self.speed_m_s < math.inf):
            raise EstimatorError("track.interval_s and track.speed_m_s must be above zero")
        if self.coast_captures < 0:
            raise EstimatorError("track.coast_captures must be 0 or more")
