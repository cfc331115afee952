"""The entry point: prepare for a frame once, then turn each capture into a fix."""

import time
from typing import Protocol

from numpy.typing import ArrayLike

from estimator.fix import Fix
from estimator.frame import Frame
from estimator.geometry import Layout
from estimator.model import PlaneModel
from estimator.options import Options
from estimator.response import Calibration
from estimator.robust.chain import RobustChain


class _Chain(Protocol):
    def estimate(self, snapshots: ArrayLike) -> Fix: ...


def _chain_for(model: PlaneModel) -> _Chain:
    if model.options.method == "paper":
        # Its optimisers take longer to import than the rest of the package.
        from estimator.paper.chain import PaperChain

        return PaperChain(model, model.options)
    return RobustChain(model)


class Estimator:
    """An estimator for one layout and one frame.

    Args:
        layout: as planned; a calibration's mounting is applied to it.

    Attributes:
        prepare_ms: the time that the work on the frame alone took.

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
        self._chain = _chain_for(PlaneModel(layout, frame, options, calibration))
        self.prepare_ms = (time.perf_counter() - started) * 1e3

    def estimate(self, snapshots: ArrayLike) -> Fix:
        """Locate the MS from `snapshots` (slots, subcarriers, BS antennas), in any unit.

        Raises:
            EstimatorError: the array has the wrong shape, holds NaN, or is all zeros.
        """
        return self._chain.estimate(snapshots)
