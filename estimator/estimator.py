"""The entry point: prepare for a frame once, then turn each capture into a fix."""

import time
from typing import Protocol

from numpy.typing import ArrayLike

from estimator.direction import with_direction
from estimator.fix import Fix
from estimator.frame import Frame
from estimator.geometry import Layout
from estimator.methods.robust import RobustMethod
from estimator.model.options import Options
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.search.room import mirroring_limit


class Method(Protocol):
    """A way from snapshots to a fix, prepared for one frame."""

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """The fix of one capture.

        Args:
            snapshots: (slots, subcarriers, BS antennas), complex, in any unit.
        """


def _method_for(model: SignalModel) -> Method:
    if model.options.method == "paper":
        # Its optimisers take longer to import than the rest of the package.
        from estimator.methods.paper.chain import PaperMethod

        return PaperMethod(model)
    return RobustMethod(model)


class Estimator:
    """An estimator for one layout and one frame.

    Args:
        layout: as planned; a calibration's mounting is applied to it.
        frame: the pilots, profiles and frequencies of a capture.
        options: how to estimate; by default `Options()`.
        calibration: the bench's corrections; by default it is taken as ideal.

    Attributes:
        prepare_ms: the time that the work on the frame alone took.
        room_warning: why the layout's room cannot be used in full, if it cannot.

    Raises:
        EstimatorError: the frame does not fit the layout, or is too short for the options.
    """

    def __init__(
        self,
        layout: Layout,
        frame: Frame,
        options: Options | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        started = time.perf_counter()
        self._planned = layout.ris
        model = SignalModel(layout, frame, options, calibration)
        self._method, self.room_warning = _method_for(model), mirroring_limit(model)
        self.prepare_ms = (time.perf_counter() - started) * 1e3

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """Locate the MS from `snapshots` (slots, subcarriers, BS antennas), in any unit.

        Raises:
            EstimatorError: the array has the wrong shape, holds NaN, or is all zeros.
        """
        return with_direction(self._method.estimate(snapshots), self._planned)
