"""Trying a frame on the twin: the estimator accepts some frames that can give no position."""

from estimator import Frame
from testbed.bench.twin import make_twin
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.own import built_in, code_of
from testbed.store.calibration.model import BenchCalibration


def rehearse(config: Config, frame: Frame, calibration: BenchCalibration | None = None) -> Result:
    """The result of the first capture of the config's twin.

    A user's class must load, but the built-in method judges the frame and the calibration.
    """
    code_of(config)
    locator = Locator(built_in(config), calibration)
    locator.prepare(frame, config.measures_power)
    twin = make_twin(config, config.run.seed, frame.frequencies_hz)
    return locator.locate(Capture(0, frame, twin.snapshots(0, frame), truth=twin.truth(0)))
