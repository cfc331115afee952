"""Ray-traced rooms through import, calibrate and replay, as a Markdown table.

Run: python -m benchmarks.traced FOLDER

FOLDER holds NAME.npz in the exchange format, with true positions, and its config NAME.toml. Where
there is also NAME_survey.npz, the bench is calibrated on that. docs/figures.md has the rooms.
"""

import tempfile
from pathlib import Path
from statistics import median

import testbed
from benchmarks import places, reporting
from estimator import EstimatorError
from testbed.tools.exchange import import_captures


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
    axes_deg = [each.score.orientation_error_deg for each in results]
    return [
        f"`{name}`",
        "its survey" if calibration else "none",
        f"{places.median_mm(results):.1f}",
        f"{median(each or 180 for each in axes_deg):.2f}" if any(axes_deg) else "-",
        *places.honesty(results),
        f"{places.median_ms(results):.0f}",
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("folder", type=Path, help="with NAME.npz and NAME.toml for each set")
    configs = sorted(reporting.announced(parser).folder.glob("*.toml"))
    if not configs:
        parser.error("the folder holds no config")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            rows = [row(each, Path(scratch)) for each in configs]
    except (testbed.TestbedError, EstimatorError) as error:
        parser.error(str(error))
    header = "Captures", "Calibration", "Median error, mm", "Of the axis, °", *places.HONESTY
    reporting.table([*header, "Median fix, ms"], rows)


if __name__ == "__main__":
    main()
