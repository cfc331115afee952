"""The [positioner] section, and the mapping between the machine's axes and the room."""

from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from estimator.geometry import Real
from testbed.config.instruments import InstrumentSection
from testbed.config.keys import Angle, BaudRate, Point, Seconds, Settle, Text

# No stage is this long, so a larger number is in millimetres.
Travel = Annotated[float, Field(ge=-50, le=50)]
# The smallest singular value of two unit axes 8 degrees apart. A real machine's are near 1.
_LEAST_INDEPENDENCE = 0.1


class PositionerSection(InstrumentSection):
    """A machine with one to three linear axes that carries the MS through a survey.

    `driver` is `"grbl"` (GRBL 1.1). At machine coordinates q, the MS is at
    `origin_m + q[0] * axes[0] + q[1] * axes[1] + q[2] * axes[2]`.
    """

    _NAME = "positioner."
    DRIVERS: ClassVar = {"grbl": ("baud_rate",)}

    address: Text | None = None
    """Needed by all but your own class. A serial port, as in `"/dev/ttyUSB0"` or `"COM3"`, or a
    TCP bridge, as in `"192.168.0.10:23"`; the port defaults to 23."""
    timeout_s: Seconds = 3.0
    """The longest wait for a reply, and for an overdue move to come any nearer to its target."""
    travel_m: Annotated[tuple[tuple[Travel, Travel], ...], Field(min_length=1, max_length=3)]
    """The lowest and the highest machine coordinate of each axis, as in `[[-0.8, -0.01], [-0.5,
    -0.01]]`. A survey with a point outside is refused before anything moves. GRBL's coordinates
    are its `MPos`, which is negative in a standard build."""
    origin_m: Point
    """`[x, y, z]` of the MS array's centre in the room, when every machine coordinate is 0."""
    axes: Annotated[tuple[Point, ...], Field(min_length=1, max_length=3)] | None = None
    """The direction in the room in which each machine coordinate grows, as vectors of any length.
    Default: +x, +y, +z."""
    orientation_deg: tuple[Angle, Angle] | None = None
    """`[alpha, beta]` of the MS as it is mounted, for points that give none. Default: unknown."""
    speed_m_s: Annotated[float, Field(ge=1e-5, le=2)] = 0.02
    """Along the path. The controller's own limit holds too."""
    settle_s: Settle = 1.0
    """Waited after each move, for the mast to stop swaying. A rehearsal does not wait."""
    tolerance_m: Annotated[float, Field(ge=1e-5, le=0.1)] = 0.0005
    """A reported position further than this from the target is a fault."""
    home: bool = True
    """`"grbl"`: run the homing cycle before the first move. Without it, zero is where the carriage
    stood when the controller last started, and opening an Arduino's port restarts it."""
    baud_rate: BaudRate | None = None
    """`"grbl"`: on a serial port, with 8N1. Default: 115200."""

    def in_room(self, machine_m: ArrayLike) -> Real:
        """(..., 3) from machine coordinates (..., axes)."""
        return np.asarray(self.origin_m + np.asarray(machine_m) @ self._directions())

    def on_machine(self, room_m: ArrayLike) -> Real:
        """The machine coordinates (..., axes) that come nearest to positions (..., 3)."""
        return np.asarray(np.subtract(room_m, self.origin_m) @ np.linalg.pinv(self._directions()))

    def _directions(self) -> Real:
        """(axes, 3), unit vectors. A zero vector stays zero."""
        axes = np.array(self.axes or np.eye(3)[: len(self.travel_m)], np.float64)
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        return np.asarray(axes / np.where(lengths > 0, lengths, 1))

    @model_validator(mode="after")
    def _is_a_machine(self) -> Self:
        if not self.home and self.driver != "grbl":
            raise ValueError("positioner.home does not reach your own class; remove it")
        if any(low > high for low, high in self.travel_m):
            raise ValueError("positioner.travel_m must give each axis's lower limit first")
        if self.axes is not None and len(self.axes) != len(self.travel_m):
            raise ValueError(
                f"positioner.axes has {len(self.axes)} axes and positioner.travel_m "
                f"{len(self.travel_m)}; give each axis in both"
            )
        if np.linalg.svd(self._directions(), compute_uv=False).min() < _LEAST_INDEPENDENCE:
            raise ValueError(
                "positioner.axes must point in independent directions, as in [[1, 0, 0], [0, 0, 1]]"
            )
        return self
