"""The tracker's result. Every number in it is finite; what is unknown is None or left out."""

from dataclasses import dataclass
from typing import Literal

from estimator.fix import Covariance, root_sum_square
from estimator.geometry import Vector

State = Literal["tracking", "coasting", "lost"]


@dataclass(frozen=True)
class TrackedScatterer:
    """A scatterer that keeps its `id`, counted from 1, for as long as it is known.

    Attributes:
        position_m: (x, y, z), from all its sightings.
        position_covariance_m2: three rows of three.
    """

    id: int
    position_m: Vector
    position_covariance_m2: Covariance


@dataclass(frozen=True)
class Track:
    """What all fixes so far say of the MS, at one capture.

    Attributes:
        state: "tracking" if this capture's fix was used; "coasting" if it was missing or rejected,
            so that the pose is a prediction; "lost" if there is no pose.
        position_m: (x, y, z) of the MS; None when lost.
        position_covariance_m2: three rows of three.
        velocity_m_s: along x, y and z.
        orientation_deg: (alpha, beta) of the root that is carried forward.
        orientation_std_deg: the standard deviations of alpha and beta.
        scatterers: those that have a number, in its order.
        next_position_m, next_position_covariance_m2: the prediction for the middle of the capture
            after this, if that follows at the usual interval.
        rival_orientation_deg: the other root, while the motion has not told the two apart.
        blocked: the direct path seems blocked. This capture's fix came from the walls'
            reflections, or was an NLoS fix: by a known scatterer's path, or from beyond the walls.
    """

    state: State
    position_m: Vector | None = None
    position_covariance_m2: Covariance | None = None
    velocity_m_s: Vector | None = None
    orientation_deg: tuple[float, float] | None = None
    orientation_std_deg: tuple[float, float] | None = None
    scatterers: tuple[TrackedScatterer, ...] = ()
    next_position_m: Vector | None = None
    next_position_covariance_m2: Covariance | None = None
    rival_orientation_deg: tuple[float, float] | None = None
    blocked: bool = False

    @property
    def position_std_m(self) -> float | None:
        """Root-sum-square standard deviation of the position."""
        if self.position_covariance_m2 is None:
            return None
        return root_sum_square(self.position_covariance_m2)
