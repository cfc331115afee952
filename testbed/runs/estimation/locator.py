"""From captures to results, in the same way for a run and for its replay."""

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from estimator import Estimator, EstimatorError, Frame, Layout, PowerEstimator
from estimator.geometry import Ris
from estimator.model.response import Calibration
from estimator.quality.outside import flag_doubts, refusal
from estimator.quality.status import NUMERICAL_ERRORS, doubted, no_fix
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.own import OwnEstimator, code_of, takes_power, unused_on_power
from testbed.runs.estimation.own_code import OwnCode, OwnMethodError
from testbed.store.calibration.model import BenchCalibration

Method = Estimator | PowerEstimator | OwnEstimator


def bench_for(
    config: Config, calibration: BenchCalibration | None, frame: Frame | None = None
) -> tuple[Layout, Calibration | None]:
    """The layout as planned, for `frame` if given, and the corrections at its carrier."""
    layout = config.layout(None if frame is None else frame.frequencies_hz)
    return layout, calibration.correction.at(layout.carrier_hz) if calibration else None


@dataclass(frozen=True)
class _Prepared:
    """`warning` holds for every capture under `estimator`, and so is said once."""

    frame: Frame
    is_power: bool
    layout: Layout
    planned: Ris
    estimator: Method
    warning: str | None


class Locator:
    """Estimates captures under one config, building an `Estimator` only when the frame changes.

    Making it loads a user's class that the config names. So a recording's config must come from
    `own.recorded_config`.

    Args:
        code: that class, if it has been read already, perhaps on another machine.
    """

    def __init__(
        self,
        config: Config,
        calibration: BenchCalibration | None = None,
        code: OwnCode | None = None,
    ) -> None:
        self.config, self.calibration = config, calibration
        self.code = code or code_of(config)
        self._prepared: _Prepared | None = None
        # A threaded BLAS sums in an order that depends on the thread count, which would make a
        # replay differ from its run in the last digits.
        self._threads = ThreadpoolController()

    def prepare(self, frame: Frame, is_power: bool | None = None) -> _Prepared:
        """Do the work that depends only on `frame`; raise `EstimatorError` if it cannot work.

        It is for what the config's bench measures, unless `is_power` says. Power alone has one
        built-in method, which only a user's class with `estimate_power` replaces.
        """
        is_power = self.config.measures_power if is_power is None else is_power
        held = self._prepared
        if held is None or held.frame != frame or held.is_power != is_power:
            try:
                with self._threads.limit(limits=1), np.errstate(all="ignore"):
                    held = self._prepared = self._for_frame(frame, is_power)
            except EstimatorError:
                raise
            except NUMERICAL_ERRORS as error:
                raise EstimatorError(
                    f"the arithmetic broke down on this frame ({error}); check its pilots, "
                    "profiles and frequencies, and the calibration"
                ) from error
        return held

    def _for_frame(self, frame: Frame, is_power: bool) -> _Prepared:
        layout, correction = bench_for(self.config, self.calibration, frame)
        options, code = self.config.options(), self.code
        estimator: Method
        if code and (not is_power or takes_power(code)):
            estimator = OwnEstimator(code, layout, frame, options.band_hz, correction, is_power)
            warning = None
        elif is_power:
            estimator = PowerEstimator(layout, frame, options, correction)
            warning = unused_on_power(code) if code else None
        else:
            estimator = Estimator(layout, frame, options, correction)
            warning = estimator.room_warning
        mounted = correction.mounted(layout) if correction else layout
        return _Prepared(frame, is_power, mounted, layout.ris, estimator, warning)

    def close(self) -> None:
        """It holds nothing, unlike the `IsolatedLocator` that may stand for it."""

    def locate(self, capture: Capture) -> Result:
        """The capture's result. One that cannot be used gives "no_fix" with the reason."""
        started_s = time.perf_counter()
        try:
            prepared = self.prepare(capture.frame, capture.is_power)
            layout, planned = prepared.layout, prepared.planned
            with self._threads.limit(limits=1):
                if isinstance(estimator := prepared.estimator, Estimator):
                    fix = estimator.estimate(
                        capture.snapshots, capture.slot_times_s, capture.sweep_s
                    )
                elif isinstance(estimator, PowerEstimator):
                    fix = estimator.estimate(capture.snapshots, capture.slot_times_s)
                else:
                    fix = estimator.estimate(capture.snapshots)
            # By the index, so that workers and replays say it in the same place.
            if capture.index == 0 and prepared.warning:
                fix = replace(fix, warnings=(*fix.warnings, prepared.warning))
        except EstimatorError as error:
            return lost(self.config, self.calibration, capture, error, started_s)
        return Result(capture, doubted(fix, flag_doubts(capture.flags)), layout, planned=planned)


def lost(
    config: Config,
    calibration: BenchCalibration | None,
    capture: Capture,
    error: EstimatorError,
    started_s: float,
) -> Result:
    """The "no_fix" of a capture whose estimation, begun at that `perf_counter`, has failed."""
    layout, correction = bench_for(config, calibration, capture.frame)
    planned, is_own = layout.ris, isinstance(error, OwnMethodError)
    # Any other error may be that the calibration does not fit the layout.
    if correction and is_own:
        layout = correction.mounted(layout)
    fix = no_fix(refusal(error, is_own), 1e3 * (time.perf_counter() - started_s))
    return Result(capture, doubted(fix, flag_doubts(capture.flags)), layout, planned=planned)
