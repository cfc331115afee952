"""The twin's clock, and the world as one slot meets it.

Capture k starts at k intervals, and its slots follow each other without a gap. Every path is worked
out anew for the middle of each slot, so the Doppler shifts follow from the lengths.

An analyser takes its subcarriers in order, evenly over the sweep. A way that grows by g meanwhile
is further multiplied by ``exp(-j 2 pi carrier s g / c)``, with s from -1/2 at the first subcarrier
to 1/2 at the last. Taking that at the carrier leaves out ``bandwidth g / 4 c`` turns at the band's
edges: 0.4 degrees at 1 m/s, with 200 MHz in 6.4 ms. All BS antennas are swept together.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from estimator.errors import EstimatorError
from estimator.geometry import Complex, Layout, Scene, Vector
from sim.blockers import Shadows
from sim.hops import Array, ms_array


@dataclass(frozen=True)
class Timing:
    """When the twin takes its samples.

    Attributes:
        slot_s: from one slot to the next.
        slots: of a frame. The truth is that of the middle of so many.
        interval_s: from one capture to the next.
        sweep_s: from a slot's first subcarrier to its last.
    """

    slot_s: float
    slots: int
    interval_s: float
    sweep_s: float = 0.0

    def __post_init__(self) -> None:
        if not (self.slots > 0 and 0 < self.slot_s * self.slots <= self.interval_s < math.inf):
            raise EstimatorError("a frame must take some time, and no more than interval_s")
        if not 0 <= self.sweep_s <= self.slot_s:
            raise EstimatorError(
                f"sweep_s must be from 0 to slot_s = {self.slot_s:g}, since a slot holds its "
                f"sweep; it is {self.sweep_s:g}"
            )

    def into_capture_s(self, slot: int | None) -> float:
        """From a capture's start to the middle of that slot, or for None to that of the frame."""
        return (self.slots / 2 if slot is None else slot + 0.5) * self.slot_s


@dataclass(frozen=True)
class Moment:
    """Where everything is.

    Attributes:
        anchor_m: the MS in the middle of the capture, which chooses among a traced site's places.
        sweep: the moments of the first and of the last subcarrier; None if they are the same.
    """

    scene: Scene
    shadows: Shadows
    anchor_m: Vector
    sweep: "tuple[Moment, Moment] | None" = None

    def antennas(self, layout: Layout) -> Array:
        """The MS's."""
        antennas = ms_array(layout, self.scene)
        if self.sweep is None:
            return antennas
        first_m, last_m = (ms_array(layout, each.scene).points_m for each in self.sweep)
        return replace(antennas, drifts_m=last_m - first_m)

    def bodies(self, start_m: Vector, end_m: Vector) -> tuple[Array, Complex]:
        """The blockers as points that scatter on a hop, and their strengths: `Waves.scattered`'s.

        A strength is ``sqrt(cross section / 4 pi)``, less the others' shadows on both legs.
        """
        shadows, drifts_m = self.shadows, None
        chosen = [index for index, each in enumerate(shadows.blockers) if each.cross_section_m2]
        strengths = np.empty(len(chosen), np.complex128)
        for row, index in enumerate(chosen):
            there, onward = shadows.straight([start_m, end_m], shadows.centres_m[index], but=index)
            area_m2 = shadows.blockers[index].cross_section_m2
            strengths[row] = math.sqrt(area_m2 / (4 * math.pi)) * there * onward
        if self.sweep is not None:
            first_m, last_m = (each.shadows.centres_m[chosen] for each in self.sweep)
            drifts_m = last_m - first_m
        return Array.of_points(shadows.centres_m[chosen], drifts_m), strengths
