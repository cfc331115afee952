"""From captures to results, in the same way for a run and for its replay."""

import time
from dataclasses import dataclass, replace

from threadpoolctl import ThreadpoolController

from estimator import Estimator, EstimatorError, Frame, Layout, PowerEstimator
from estimator.geometry import Ris
from estimator.quality.outside import flag_doubts, refusal
from estimator.quality.status import doubted, no_fix
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.own import OwnEstimator, code_of, takes_power, unused_on_power
from testbed.runs.estimation.own_code import OwnCode, OwnMethodError
from testbed.store.calibration.model import BenchCalibration

Method = Estimator | PowerEstimator | OwnEstimator


@dataclass(frozen=True)
class _Prepared:
    frame: Frame
    is_power: bool
    layout: Layout
    planned: Ris
    estimator: Method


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

    def prepare(self, frame: Frame, is_power: bool = False) -> _Prepared:
        """Do the work that depends only on `frame`; raise `EstimatorError` if it cannot work.

        With `is_power` it is for captures of power alone. Those have one built-in method, which
        only a user's class with `estimate_power` replaces.
        """
        held = self._prepared
        if held is None or held.frame != frame or held.is_power != is_power:
            layout = self.config.layout(frame.frequencies_hz)
            fitted = None
            if self.calibration is not None:
                fitted = self.calibration.correction.at(layout.carrier_hz)
            options = self.config.options()
            with self._threads.limit(limits=1):
                estimator: Method
                if is_power and not (self.code and takes_power(self.code)):
                    estimator = PowerEstimator(layout, frame, options, fitted)
                elif self.code is None:
                    estimator = Estimator(layout, frame, options, fitted)
                else:
                    estimator = OwnEstimator(self.code, layout, frame, options.band_hz, fitted)
            mounted = layout if fitted is None else fitted.mounted(layout)
            held = self._prepared = _Prepared(frame, is_power, mounted, layout.ris, estimator)
        return held

    def locate(self, capture: Capture) -> Result:
        """The capture's result. One that cannot be used gives "no_fix" with the reason."""
        started_s = time.perf_counter()
        try:
            prepared = self.prepare(capture.frame, capture.power_dbm is not None)
            layout, planned = prepared.layout, prepared.planned
            with self._threads.limit(limits=1):
                fix = prepared.estimator.estimate(capture.snapshots)
            # By the index, so that workers and replays say it in the same place.
            if capture.index == 0 and (warning := self._opening_warning(prepared.estimator)):
                fix = replace(fix, warnings=(*fix.warnings, warning))
        except EstimatorError as error:
            layout = self.config.layout(capture.frame.frequencies_hz)
            planned = layout.ris
            if self.calibration is not None and isinstance(error, OwnMethodError):
                layout = self.calibration.correction.at(layout.carrier_hz).mounted(layout)
            reason = refusal(error, isinstance(error, OwnMethodError))
            fix = no_fix(reason, 1e3 * (time.perf_counter() - started_s))
        return Result(capture, doubted(fix, flag_doubts(capture.flags)), layout, planned=planned)

    def _opening_warning(self, estimator: Method) -> str | None:
        """What holds for every capture under `estimator`, and so is said once."""
        if self.code and isinstance(estimator, PowerEstimator):
            return unused_on_power(self.code)
        return estimator.room_warning if isinstance(estimator, Estimator) else None


def flag_warnings(flags: tuple[str, ...]) -> tuple[str, ...]:
    """A sentence for each of a capture's flags."""
    return tuple(each.message for each in flag_doubts(flags))
