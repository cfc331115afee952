"""The entry point: prepare for a frame once, then turn each capture into a fix."""

import time
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from estimator.direction import with_direction
from estimator.fix import Fix
from estimator.frame import Frame
from estimator.geometry import Layout
from estimator.methods.result import Stopwatch
from estimator.methods.robust import RobustMethod
from estimator.model.motion import Timing
from estimator.model.observation import Observation
from estimator.model.options import Options
from estimator.model.response import Calibration
from estimator.model.signal import SignalModel
from estimator.quality.position import room_warning
from estimator.quality.status import guarded


class Method(Protocol):
    """A way from an observation to a fix, prepared for one frame."""

    def locate(self, observation: Observation, watch: Stopwatch) -> Fix:
        """The fix of one capture, whose stages `watch` times."""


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
        model = self._model = SignalModel(layout, frame, options, calibration)
        self._method, self.room_warning = _method_for(model), room_warning(model)
        self.prepare_ms = (time.perf_counter() - started) * 1e3

    def estimate(
        self, snapshots: ArrayLike, slot_times_s: ArrayLike | None = None, sweep_s: float = 0.0
    ) -> Fix:
        """Locate the MS from `snapshots` (slots, subcarriers, BS antennas), in any unit.

        A capture on which the arithmetic fails gives "no_fix", with the reason as its doubt.

        Args:
            slot_times_s: (slots,), the middle of each slot's measurement, from any origin. With
                them, "robust" follows an MS that moves during the capture, and gives its velocity.
            sweep_s: from a slot's first subcarrier to its last, as an analyser sweeps them.

        Raises:
            EstimatorError: the array has the wrong shape, holds NaN, or is all zeros; or the times
                are not finite, or not one for each slot.
        """
        watch = Stopwatch()
        timing = Timing.of(slot_times_s, sweep_s, self._model.frame.slots)
        with np.errstate(all="ignore"):
            observation = self._model.receiver.observe(snapshots, timing)
        return guarded(
            lambda: with_direction(self._method.locate(observation, watch), self._planned)
        )
