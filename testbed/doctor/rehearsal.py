"""Trying a frame on the twin: the estimator accepts some frames that can give no position."""

from estimator import Frame
from testbed.benches import make_twin
from testbed.calibration.model import BenchCalibration
from testbed.capture import Capture
from testbed.config import Config
from testbed.locator import Locator
from testbed.result import Result


def rehearse(config: Config, frame: Frame, calibration: BenchCalibration | None = None) -> Result:
    """The result of the first capture of the config's twin."""
    locator = Locator(config, calibration)
    locator.prepare(frame)
    twin = make_twin(config, config.run.seed, frame.frequencies_hz)
    return locator.locate(Capture(0, frame, twin.snapshots(0, frame), truth=twin.truth(0)))
