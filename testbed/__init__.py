"""Run an RIS localization experiment, record it and replay it."""

from testbed.capture import Capture
from testbed.config import Config, load_config
from testbed.errors import InputError, TestbedError
from testbed.pipeline import replay, run
from testbed.result import Result

__all__ = [
    "Capture",
    "Config",
    "InputError",
    "Result",
    "TestbedError",
    "load_config",
    "replay",
    "run",
]
