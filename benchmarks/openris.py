"""Measured data through import, calibrate and replay, as a Markdown table.

Run: python -m benchmarks.openris FOLDER [--choices N] [--seed S]

FOLDER holds tx_120_VV.npz and tx_90_VV.npz in the exchange format, each with its config beside
it as .toml. The data were measured by James Rains and colleagues:
OpenRIS, doi:10.5281/zenodo.7415741. They are not part of this project.

The snapshots are S43, with true positions. The source did not log its 11 profiles, so they are
rebuilt from its stated rule. The fixed horn plays the BS, at 120 or 90 degrees, and the other moves
from 30 to 150 in steps of 3, where 90 is broadside. The configs hold:

    ris        at (0, 0, 1.5), facing +x; 16 x 16 elements 0.03 m apart; phase_bits = 1
    bs, ms     one antenna each; a horn at the angle a is at (8.3 sin a, 8.3 cos a, 1.5)
    ms         rotation = "none", height_m = 1.5
    estimator  wavefront = "spherical", background = "static", band_hz = [3.45e9, 3.65e9]
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import testbed
from benchmarks import reporting
from benchmarks.places import error_m, percentile, unsaid
from estimator import EstimatorError
from testbed.tools.exchange import import_captures

SETS = "tx_120_VV", "tx_90_VV"
CALIBRATION_DEG = 45, 63, 81, 99, 141
GOOD_M = 1.0


def angle_deg(result: testbed.Result) -> int:
    """The receiver's place on its arc, as the source counts it: 90 is broadside, 0 is +y."""
    truth = result.capture.truth
    if truth is None or truth.position_m is None:
        raise testbed.InputError("A capture has no true position. Add truth_position_m.")
    x, y, _ = truth.position_m
    return round(90 - math.degrees(math.atan2(y, x)))


def share(count: int, total: int) -> str:
    return f"{count / total:.1%} ({count} of {total})" if total else "-"


def scored(recording: Path, known: Sequence[int]) -> list[testbed.Result]:
    """The other captures' results, under a calibration on these."""
    calibration = recording.with_suffix(".toml")
    testbed.calibrate(recording, calibration, captures=known, force=True, on_notice=unsaid)
    results = testbed.replay(recording, calibration=calibration, on_notice=unsaid)
    return [each for each in results if each.capture.index not in known]


def row(name: str, known: str, choices: Sequence[Sequence[testbed.Result]]) -> list[str]:
    """The median is that of each choice's median; the rest is over all fixes."""
    results = [each for choice in choices for each in choice]
    median_m = percentile((percentile(map(error_m, choice), 50) for choice in choices), 50)
    good = [each.fix.status for each in results if error_m(each) <= GOOD_M]
    misleading = sum(each.fix.status == "ok" and error_m(each) > GOOD_M for each in results)
    return [
        f"`{name}`",
        known,
        f"{median_m:.3f}",
        f"{percentile(map(error_m, results), 90):.2f}",
        share(misleading, len(results)),
        share(good.count("ok"), len(good)),
    ]


def rows(folder: Path, name: str, scratch: Path, choices: int, seed: int) -> list[list[str]]:
    recording, config = scratch / f"{name}.ristb", testbed.load_config(str(folder / f"{name}.toml"))
    import_captures(folder / f"{name}.npz", config, recording, on_notice=unsaid)
    angles = [angle_deg(each) for each in testbed.replay(recording, on_notice=unsaid)]
    if not set(CALIBRATION_DEG) < set(angles):
        raise testbed.InputError(
            f"{name}.npz needs captures at {CALIBRATION_DEG} degrees, and others to score."
        )
    rng, named = np.random.default_rng(seed), [angles.index(each) for each in CALIBRATION_DEG]
    drawn = [sorted(rng.choice(len(angles), len(named), False).tolist()) for _ in range(choices)]
    return [
        row(name, "the five named", [scored(recording, named)]),
        row(name, f"five at random, {choices} times", [scored(recording, k) for k in drawn]),
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("folder", type=Path, help="with tx_120_VV and tx_90_VV, .npz and .toml")
    parser.add_argument("--choices", type=reporting.count, default=20, help="of random captures")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    folder = (args := reporting.announced(parser)).folder
    wanted = [f"{name}{suffix}" for name in SETS for suffix in (".npz", ".toml")]
    if missing := [name for name in wanted if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}; see this script's docstring")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            found = [rows(folder, n, Path(scratch), args.choices, args.seed) for n in SETS]
    except (testbed.TestbedError, EstimatorError) as error:
        parser.error(str(error))
    print("Measured by James Rains and colleagues: OpenRIS, doi:10.5281/zenodo.7415741.\n")
    header = "Set", "Calibrated on", "Median error, m", "90th percentile, m"
    statuses = "`ok`, yet over 1 m off", "`ok` among those within 1 m"
    reporting.table([*header, *statuses], [each for both in found for each in both])


if __name__ == "__main__":
    main()
