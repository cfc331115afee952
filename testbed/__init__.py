"""Run an RIS localization experiment, record it and replay it.

Keywords mean what the command line's options of the same names do. So `record` refuses a file that
exists, unless `force=True` or `resume=True` is given. These have a form of their own:

| Argument | Takes |
|---|---|
| `overrides` | strings as for `--set`, such as `["ris.rows=12"]` |
| `target` | `"auto"` (the config's hardware, or else the twin), `"twin"` or `"twin-wire"` |
| `calibration` | a file, or `False` for none |
| `on_notice` | a function that is called with each notice, such as a reconnect |

Closing the generator of `run` early releases the bench and ends the recording. Hardware acquires
ahead from the first result on. A script that gives `workers` needs the
`if __name__ == "__main__":` guard. A calibration that is not recommended raises nothing:
`on_notice` is told, and `["reference"]["recommended"]` is false.

A bad config or file raises `InputError`, a frame that cannot work `estimator.EstimatorError`, and a
failing bench `drivers.BenchError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.config import Config as Config
    from testbed.config import load_config as load_config
    from testbed.errors import InputError as InputError
    from testbed.errors import TestbedError as TestbedError
    from testbed.results.capture import Capture as Capture
    from testbed.results.result import Result as Result
    from testbed.runs.live import run as run
    from testbed.runs.playback import replay as replay
    from testbed.tools.calibrate.fit import calibrate as calibrate
    from testbed.tools.checks.check import check as check
else:
    # Loaded on first use: the command line must take over Ctrl-C before the slow imports begin.
    _MODULES = {
        "Capture": "results.capture",
        "Config": "config",
        "InputError": "errors",
        "Result": "results.result",
        "TestbedError": "errors",
        "calibrate": "tools.calibrate.fit",
        "check": "tools.checks.check",
        "load_config": "config",
        "replay": "runs.playback",
        "run": "runs.live",
    }
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
