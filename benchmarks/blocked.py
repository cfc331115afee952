"""Captures with a blocked direct path in a known room, as a Markdown table.

Run: python -m benchmarks.blocked CONFIG BLOCKED.npz CLEAR.npz X Y Z

Both files are in the exchange format, with true positions. The first eight of CLEAR are the survey,
and the others show what the room costs where nothing is blocked. The room goes from the origin to
(X, Y, Z), in metres. Walls that are given wrong are each 5 cm off, with five draws of the signs.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import testbed
from benchmarks import places, reporting
from testbed.tools.exchange import import_captures

SURVEY, WRONG_M, DRAWS, FAR_M = 8, 0.05, 5, 0.3


def row(name: str, results: list[testbed.Result]) -> list[str]:
    errors_m = np.array([places.error_m(each) for each in results])
    is_ok = np.array([each.fix.status == "ok" for each in results])
    near, misled = np.mean(errors_m < FAR_M), np.mean(is_ok & (errors_m > FAR_M))
    return [
        name,
        f"{near:.0%}",
        f"{places.median_mm(results):.1f}",
        f"{misled:.0%}",
        *places.honesty(results),
        f"{places.median_ms(results):.0f}",
    ]


def rows(options: argparse.Namespace, scratch: Path) -> list[list[str]]:
    config = testbed.load_config(options.config)
    blocked, clear = scratch / "blocked.ristb", scratch / "clear.ristb"
    import_captures(options.blocked, config, blocked, on_notice=places.unsaid)
    import_captures(options.clear, config, clear, on_notice=places.unsaid)
    corners_m = np.array([[0, 0, 0], options.size_m])
    signs = np.random.default_rng(0).choice([-1, 1], (DRAWS, 2, 3))
    right, *wrong = ([f"room.corners_m={(corners_m + WRONG_M * s).tolist()}"] for s in (0, *signs))

    def calibrated(name: str, overrides: list[str]) -> Path:
        testbed.calibrate(clear, scratch / name, captures=range(SURVEY), overrides=overrides)
        return scratch / name

    def replayed(path: Path, overrides: list[str], calibration: Path) -> list[testbed.Result]:
        found = testbed.replay(path, overrides, calibration=calibration, on_notice=places.unsaid)
        return list(found)

    plain, refined = calibrated("plain.toml", []), calibrated("refined.toml", wrong[0])
    return [
        row("Blocked, no room", replayed(blocked, [], plain)),
        row("Blocked, true walls", replayed(blocked, right, plain)),
        row("Blocked, walls 5 cm wrong", [r for w in wrong for r in replayed(blocked, w, plain)]),
        row("The same, surveyed", replayed(blocked, wrong[0], refined)),
        row("Clear, no room", replayed(clear, [], plain)[SURVEY:]),
        row("Clear, true walls", replayed(clear, right, plain)[SURVEY:]),
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    for name in "config", "blocked", "clear":
        parser.add_argument(name, type=Path)
    parser.add_argument("size_m", type=float, nargs=3)
    with tempfile.TemporaryDirectory() as scratch:
        found = rows(reporting.announced(parser), Path(scratch))
    header = "Captures", "Within 0.3 m", "Median error, mm", "`ok` and further"
    reporting.table([*header, *places.HONESTY, "Median fix, ms"], found)


if __name__ == "__main__":
    main()
