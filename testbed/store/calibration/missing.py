"""The standing warning of a bench or an import that has no calibration.

A cable's delay or a turned surface moves a fix without any misfit, so no single capture can show
it. The warning is about the bench, and leaves each fix's status alone.
"""

from dataclasses import replace

from testbed.config import Config
from testbed.results.result import Lacking, Result
from testbed.store.calibration.identity import Kind
from testbed.store.calibration.model import BenchCalibration

UNCALIBRATED = (
    "This bench has no calibration, so its cables' delay, the surface's true mounting and the "
    "feed's reflections are unknown, and may move every fix by more than its standard deviation. "
    "`ristb calibrate` fits them from captures at known positions."
)
STANDING_WARNINGS: dict[Lacking, str] = {
    "all": UNCALIBRATED,
    "mounting": (
        "This bench has no calibration, so the surface's true mounting is unknown, and may turn "
        "every direction by more than its standard deviation. `ristb calibrate` fits it from "
        "captures at known positions or directions."
    ),
    "delay": (
        "This bench's calibration was made from power alone, so its cables' delay and the feed's "
        "reflections are unknown, and may move every fix by more than its standard deviation. "
        "`ristb calibrate` fits them from coherent captures at known positions."
    ),
}
# For one row of the dashboard.
BRIEF_WARNINGS: dict[Lacking, str] = {
    "all": "Not calibrated for cables, mounting or feed reflections: run ristb calibrate",
    "mounting": "Not calibrated for the surface's mounting: run ristb calibrate",
    "delay": "Calibrated from power alone, and so not for cables: run ristb calibrate",
}


def lacks_calibration(
    kind: Kind, calibration: BenchCalibration | None, config: Config, is_power: bool = False
) -> Lacking | None:
    """What a capture needs and `calibration` does not give; `is_power` if it holds power alone.

    A twin's results come with their true errors, so it is warned of only if it runs without the
    calibration that its config names.
    """
    if kind == "twin" and not (config.twin and config.twin.calibration):
        return None
    if calibration is None or calibration.is_map_alone:
        return "mounting" if is_power else "all"
    return "delay" if calibration.reference.is_of_power and not is_power else None


def warned(
    kind: Kind, calibration: BenchCalibration | None, config: Config, result: Result
) -> Result:
    """`result` with what it was estimated under, and any standing warning after its own."""
    result = replace(result, config=config, calibration=calibration)
    lacking = lacks_calibration(kind, calibration, config, result.capture.is_power)
    if lacking is None:
        return result
    fix = replace(result.fix, warnings=(*result.fix.warnings, STANDING_WARNINGS[lacking]))
    return replace(result, fix=fix, is_uncalibrated=True, lacking=lacking)
