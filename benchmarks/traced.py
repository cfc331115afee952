"""Ray-traced rooms through import, calibrate and replay, as a Markdown table.

Run: python -m benchmarks.traced FOLDER

FOLDER holds NAME.npz in the exchange format, with true positions, and its config NAME.toml. Where
there is also NAME_survey.npz, the bench is calibrated on that. docs/figures.md has the rooms.
"""

import argparse
import math
import tempfile
from pathlib import Path
from statistics import median

import testbed
from benchmarks import places, reporting
from benchmarks.reporting import marked
from estimator import EstimatorError
from testbed.tools.exchange import import_captures

MOST_MM = {
    "lab_ideal": 3,
    "hall_ideal": 10,
    "lab_arrays_ideal": 4,
    "lab_askew": 4,
    "hall_askew": 10,
    "depot_askew": 15,
    "lab_arrays_askew": 5,
}


def row(config_file: Path, scratch: Path) -> list[str]:
    name, config = config_file.stem, testbed.load_config(str(config_file))

    def imported(stem: str) -> Path:
        recording = scratch / f"{stem}.ristb"
        import_captures(
            config_file.with_name(f"{stem}.npz"), config, recording, on_notice=places.unsaid
        )
        return recording

    calibration = None
    if config_file.with_name(f"{name}_survey.npz").is_file():
        testbed.calibrate(imported(f"{name}_survey"), calibration := scratch / f"{name}.toml")
    results = list(testbed.replay(imported(name), calibration=calibration, on_notice=places.unsaid))
    median_mm = 1e3 * places.percentile(map(places.error_m, results), 50)
    axes_deg = [each.score.orientation_error_deg for each in results]
    return [
        f"`{name}`",
        "its survey" if calibration else "none",
        marked(f"{median_mm:.1f}", median_mm <= MOST_MM.get(name, math.inf)),
        f"{median(each or 180 for each in axes_deg):.2f}" if any(axes_deg) else "-",
        *places.honesty(results),
        f"{median(each.fix.elapsed_ms for each in results):.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.traced")
    parser.add_argument("folder", type=Path, help="with NAME.npz and NAME.toml for each set")
    configs = sorted(parser.parse_args().folder.glob("*.toml"))
    if not configs:
        parser.error("the folder holds no config")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            rows = [row(each, Path(scratch)) for each in configs]
    except (testbed.TestbedError, EstimatorError) as error:
        parser.error(str(error))
    print(f"On {reporting.machine()}. Figures in bold miss their target.\n")
    header = "Captures", "Calibration", "Median error, mm", "Of the axis, °", *places.HONESTY
    reporting.table([*header, "Median fix, ms"], rows)


if __name__ == "__main__":
    main()
