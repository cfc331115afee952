"""The estimator against its bound with a planar and an irregular BS array, and among walls.

Run: python -m benchmarks.arrays [--trials N] [--places N] [--seed S]
"""

import tempfile
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import places, reporting
from benchmarks.rooms import BOUND_HEADER, row
from testbed import Config, load_config, run
from testbed.store.calibration.model import load_calibration

# Eight antennas within a cube of 12 cm, no three in a line.
IRREGULAR_M = np.random.default_rng(0).uniform(-0.06, 0.06, (8, 3)).round(3).tolist()
ARRAYS: dict[str, dict[str, Any]] = {
    "4 x 4": {"rows": 4, "columns": 4, "axis": [0.6, 0.8, 0]},
    "8, irregular": {"antenna_offsets_m": IRREGULAR_M},
}
_SURVEY_POINTS = 6


def with_array(name: str, array: dict[str, Any], *overrides: str) -> Config:
    config = load_config(name)
    bs = {"position_m": config.bs.position_m, **array}
    return config.with_data(config.to_dict() | {"bs": bs}, overrides)


def among_walls(name: str, array: dict[str, Any], count: int, seed: int) -> list[str]:
    """`room` with its cables and mounting errors, and unequal channels, after a survey."""

    def at(points: list[list[float]]) -> Config:
        channels = "twin.bs_channels={gain_std_db=0.7, phase_std_deg=40, delay_std_s=100e-12}"
        return with_array("room", array, places.tour(points), channels)

    points = places.in_the_room(_SURVEY_POINTS + count, seed)
    with tempfile.TemporaryDirectory() as folder:
        path = places.surveyed(at(points[count:]), folder, captures=_SURVEY_POINTS, seed=seed)
        reflections = load_calibration(path).correction.feed.reflections
        found = list(
            run(at(points[:count]), captures=count, seed=seed, target="twin", calibration=path)
        )
    return [
        name,
        str(len(reflections)),
        f"{places.median_mm(found):.1f}",
        *places.honesty(found),
        f"{places.median_ms(found):.0f}",
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=200, help="for each scene")
    parser.add_argument("--places", type=reporting.count, default=20, help="among walls")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    trials, seed = args.trials, args.seed
    print(reporting.standard_error(trials), end="\n\n")
    bare = *places.IDEAL, places.NO_WALLS
    with threadpool_limits(limits=1):
        rows = []
        for name, array in ARRAYS.items():
            rows.append(row(f"`paper`, {name}", [with_array("paper", array)] * trials, seed))
            rooms = (
                with_array("room", array, *bare, f"twin.position_m={point}")
                for point in places.in_the_room(trials, seed)
            )
            rows.append(row(f"`room` without walls, {name}", rooms, seed))
        reporting.table(BOUND_HEADER, rows)
        arrays = {"1": {"antennas": 1}, **ARRAYS}
        walled = [among_walls(name, array, args.places, seed) for name, array in arrays.items()]
    header = "BS antennas", "Reflections learnt", "Median error, mm", *places.HONESTY
    reporting.table([*header, "Median fix, ms"], walled)


if __name__ == "__main__":
    main()
