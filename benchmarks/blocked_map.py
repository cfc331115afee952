"""The map of blocked fixes against real ones on the twin, as Markdown tables.

Run: python -m benchmarks.blocked_map [--places N] [--captures N] [--snr-db DB ...]

In the `room` config, a pillar stands where the map assumes one. The bench is calibrated once, at
20 dB and without the walls. Each capture is then estimated with its own draw of the walls' errors,
of the standard deviation that `[room]` states. A real fix survives if most captures are `ok`
and near.
"""

import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

import testbed
from benchmarks import places, reporting
from estimator.geometry import TAPE_STD_M, Vector, vector
from testbed.bench.twin import twin_noise_power
from testbed.tools.planning.blockage import USEFUL_M, blocked_pebs_m, pillar_for, reflecting_room

CORNERS_M = np.array([[0, 0, 0], [7.5, 5.5, 3]])
SURVEY_M = [2.2, 3.3, 0.7], [3.0, 1.4, 1.9], [3.6, 4.3, 1.5], [4.4, 2.2, 0.8], [2.6, 2.4, 2.1]


def real_fixes(
    config: testbed.Config, place_m: Vector, captures: int, calibration: Path, seed: int
) -> list[testbed.Result]:
    """At the noise of `config`, whose SNR is that of another place."""
    pillar = asdict(pillar_for(config.layout(), reflecting_room(config), place_m))
    data = config.to_dict()
    data["twin"]["places"] = [{"position_m": place_m}]
    data["twin"]["blockers"] = [{key: pillar[key] for key in pillar if pillar[key] is not None}]
    random, results = np.random.default_rng(seed), []
    for capture in range(captures):
        data["room"]["corners_m"] = (CORNERS_M + random.normal(0, TAPE_STD_M, (2, 3))).tolist()
        moved = config.with_data(data)
        assert twin_noise_power(moved) == twin_noise_power(config)
        results += testbed.run(
            moved,
            captures=1,
            seed=seed * captures + capture,
            target="twin",
            calibration=calibration,
            on_notice=places.unsaid,
        )
    return results


def rows(snr_db: float, count: int, captures: int, calibration: Path) -> list[list[str]]:
    settings = [f"room.corners_m={CORNERS_M.tolist()}", f"twin.snr_db={snr_db}"]
    config = testbed.load_config("room", settings)
    drawn_m = np.random.default_rng(0).uniform([0.5, 0.3, 1.1], [7.2, 5.2, 1.1], (count, 3))
    places_m, found = [*map(vector, drawn_m.round(2))], []
    predicted_m = blocked_pebs_m(config, places_m, 4)
    for seed, (place_m, peb_m) in enumerate(zip(places_m, predicted_m, strict=True)):
        results = real_fixes(config, place_m, captures, calibration, seed)
        errors_m = [places.error_m(each) for each in results if each.fix.status == "ok"]
        near_m = [each for each in errors_m if each < USEFUL_M]
        rmse_m = places.rms(near_m) if near_m else None
        agrees = (peb_m <= USEFUL_M) == (2 * len(near_m) > captures)
        found.append(
            [
                f"{snr_db:g}",
                f"{place_m[0]:.1f}, {place_m[1]:.1f}",
                f"{1e3 * peb_m:.0f}" if peb_m <= USEFUL_M else "no fix",
                f"{len(near_m)} of {captures}",
                "-" if rmse_m is None else f"{1e3 * rmse_m:.0f}",
                str(len(errors_m) - len(near_m)),
                "yes" if agrees else "no",
            ]
        )
    return found


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--places", type=reporting.count, default=12)
    parser.add_argument("--captures", type=reporting.count, default=5)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[20, 0, -4, -10])
    options = reporting.announced(parser)
    header = ["SNR, dB", "x, y", "Map, mm", "ok and near", "Their RMSE, mm", "ok and far", "Agrees"]
    with tempfile.TemporaryDirectory() as scratch:
        survey = testbed.load_config("room", [places.tour(SURVEY_M)])
        calibration = places.surveyed(survey, scratch, captures=len(SURVEY_M))
        for snr_db in options.snr_db:
            found = rows(snr_db, options.places, options.captures, calibration)
            reporting.table(header, found)


if __name__ == "__main__":
    main()
