"""Measured data through import, calibrate and replay, as a Markdown table.

Run: python -m benchmarks.openris FOLDER

FOLDER holds tx_120_VV.npz and tx_90_VV.npz in the exchange format, each with its config beside
it as .toml; docs/rooms.md describes them. The data were measured by James Rains and colleagues:
OpenRIS, doi:10.5281/zenodo.7415741. They are not part of this project.
"""

import argparse
import math
import tempfile
from pathlib import Path

import testbed
from benchmarks import reporting
from benchmarks.places import error_m, percentile
from benchmarks.reporting import marked
from estimator import EstimatorError
from testbed.exchange import import_captures
from testbed.terminal import notice

# The median error of a plain matched search, calibrated for delay and yaw on the same captures.
TO_BEAT_M = {"tx_120_VV": 0.13, "tx_90_VV": 0.47}
CALIBRATION_DEG = 45, 63, 81, 99, 141
GOOD_M, MOST_MISLEADING = 1.0, 0.03


def angle_deg(result: testbed.Result) -> int:
    """The receiver's place on its arc, as the source counts it: 90 is broadside, 0 is +y."""
    truth = result.capture.truth
    if truth is None or truth.position_m is None:
        raise testbed.InputError("A capture has no true position. Add truth_position_m.")
    x, y, _ = truth.position_m
    return round(90 - math.degrees(math.atan2(y, x)))


def share(count: int, total: int) -> str:
    return f"{count / total:.0%} ({count} of {total})" if total else "-"


def row(folder: Path, name: str, scratch: Path) -> list[str]:
    recording, calibration = scratch / f"{name}.ristb", scratch / f"{name}.toml"
    config = testbed.load_config(str(folder / f"{name}.toml"))
    import_captures(folder / f"{name}.npz", config, recording, on_notice=notice)
    before = list(testbed.replay(recording))
    angles = [angle_deg(each) for each in before]
    known = [index for index, angle in enumerate(angles) if angle in CALIBRATION_DEG]
    if not set(CALIBRATION_DEG) < set(angles):
        raise testbed.InputError(
            f"{name}.npz needs captures at {CALIBRATION_DEG} degrees, and others to score."
        )
    testbed.calibrate(recording, calibration, captures=known)
    after = list(testbed.replay(recording, calibration=calibration))
    before, after = ([r for r in each if r.capture.index not in known] for each in (before, after))

    median_m = percentile(map(error_m, after), 50)
    good = [each.fix.status for each in after if error_m(each) <= GOOD_M]
    misleading = sum(each.fix.status == "ok" and error_m(each) > GOOD_M for each in after)
    return [
        f"`{name}`",
        marked(f"{median_m:.3f}", median_m < TO_BEAT_M[name]),
        f"{percentile(map(error_m, after), 90):.2f}",
        f"{percentile(map(error_m, before), 50):.2f}",
        marked(share(misleading, len(after)), misleading <= MOST_MISLEADING * len(after)),
        marked(share(good.count("ok"), len(good)), 2 * good.count("ok") > len(good)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.openris")
    parser.add_argument("folder", type=Path, help="with tx_120_VV and tx_90_VV, .npz and .toml")
    folder = parser.parse_args().folder
    wanted = [f"{name}{suffix}" for name in TO_BEAT_M for suffix in (".npz", ".toml")]
    if missing := [name for name in wanted if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}; docs/rooms.md says how to make them")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            rows = [row(folder, name, Path(scratch)) for name in TO_BEAT_M]
    except (testbed.TestbedError, EstimatorError) as error:
        parser.error(str(error))
    print(
        "Measured by James Rains and colleagues: OpenRIS, doi:10.5281/zenodo.7415741. "
        "Figures in bold miss their target.\n"
    )
    header = "Set", "Median error, m", "90th percentile, m", "Median without calibration, m"
    reporting.table([*header, "`ok`, yet over 1 m off", "`ok` among those within 1 m"], rows)


if __name__ == "__main__":
    main()
