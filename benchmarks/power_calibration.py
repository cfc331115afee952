"""What calibrating on a few captures of power does at the other places, as a Markdown table.

Run: python -m benchmarks.power_calibration [FOLDER] [--points N] [--draws N] [--turn DEG]

FOLDER is as for `benchmarks.power`. Without it, the twin `lab-power` is used at 24 places. --turn
makes each config wrong by that yaw, and by half of it in pitch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import testbed
from benchmarks import places, reporting
from benchmarks.power import errors_deg, measured
from estimator import Layout, PowerEstimator
from estimator.calibration.power import KnownPower, calibrate_power
from estimator.factors.mounting import remounted
from estimator.geometry import Real, vector
from estimator.model.options import Options
from estimator.model.response import Calibration
from testbed.config import Config

# A draw counts as harmed if its median error grows by more than this factor.
HARM = 1.2


def sets(folder: Path | None) -> Iterator[tuple[str, Config, list[KnownPower]]]:
    if folder is None:
        places_m = np.random.default_rng(0).uniform((2.5, -2, 1), (5, 3, 2), (24, 3)).tolist()
        tour = places.tour(places_m), "twin.captures_per_place=1", "run.captures=24"
        config = testbed.load_config("lab-power", tour)
        pairs = zip(testbed.run(config, target="twin"), places_m, strict=True)
        taken = [(result.capture, vector(place_m)) for result, place_m in pairs]
        yield "lab-power", config, [KnownPower(c.frame, c.snapshots.real, p) for c, p in taken]
    for path in sorted(folder.glob("*.toml")) if folder else ():
        config, frame, levels_dbm, positions_m = measured(path)
        rows = zip(levels_dbm, positions_m, strict=True)
        yield path.stem, config, [KnownPower(frame, dbm, vector(place_m)) for dbm, place_m in rows]


def sizes_deg(
    layout: Layout, options: Options, known: Sequence[KnownPower], found: Calibration | None
) -> Real:
    """(captures, 2): the errors in azimuth and elevation, without signs."""
    estimator = PowerEstimator(layout, known[0].frame, options, found)
    fixes = [estimator.estimate(each.power_dbm) for each in known]
    return abs(errors_deg(layout.ris, fixes, np.array([each.position_m for each in known])))


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--points", type=reporting.count, default=5)
    parser.add_argument("--draws", type=reporting.count, default=20)
    parser.add_argument("--turn", type=float, default=0.0)
    given = reporting.announced(parser)
    rows = []
    for name, config, known in sets(given.folder):
        layout, options = config.layout(known[0].frame.frequencies_hz), config.options()
        yaw = math.radians(given.turn)
        layout = replace(layout, ris=remounted(layout.ris, (yaw, yaw / 2, 0, 0, 0, 0)))
        bare, rng = sizes_deg(layout, options, known, None), np.random.default_rng(0)
        medians, corrected = [], 0
        for _ in range(given.draws):
            chosen, others = np.split(rng.permutation(len(known)), [given.points])
            found = calibrate_power(layout, [known[i] for i in chosen], options).calibration
            errors = bare[others]
            if found.ris_normal is not None:
                corrected += 1
                errors = sizes_deg(layout, options, [known[i] for i in others], found)
            medians.append([np.median(bare[others], 0), np.median(errors, 0)])
        before, after = np.swapaxes(medians, 0, 1)
        pairs = zip(np.median(before, 0), np.median(after, 0), strict=True)
        cells = (f"{old:.2f}° to {new:.2f}°" for old, new in pairs)
        harmed = (after > HARM * before).any(1).sum()
        rows.append([name, *cells, f"{corrected} of {given.draws}", str(harmed)])
    reporting.table(["Set", "Azimuth", "Elevation", "Corrected", "Harmed"], rows)


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        main()
