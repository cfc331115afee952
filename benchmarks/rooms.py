"""The estimator against its bound in the near field and without a shared clock, and among walls.

Run: python -m benchmarks.rooms [--trials N] [--seed S]

One process and one thread, since it is timed. Standard error lists the trials that went wrong.
"""

import math
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import places, reporting
from testbed import Capture, Config, load_config, run
from testbed.bench.twin import make_twin, twin_bounds
from testbed.config import config_from_dict
from testbed.runs.estimation.locator import Locator
from testbed.runs.frames.schedule import build_frame

BOUND_HEADER = (
    "Scene",
    "Median PEB, mm",
    "RMSE / PEB",
    places.STATUSES,
    "Median fix, ms",
    "Median set-up of a frame, ms",
)
ROOM: dict[str, Any] = {
    "signal": {"carrier_hz": 5.53e9, "bandwidth_hz": 200e6, "subcarriers": 64},
    "bs": {"position_m": [1.2, -0.9, 1.5], "antennas": 1},
    "ris": {
        "position_m": places.RIS_M,
        "rows": 16,
        "columns": 16,
        "row_spacing_m": 0.013,
        "column_spacing_m": 0.020,
        "phase_bits": 1,
    },
    "ms": {"antennas": 1, "rotation": "none"},
    "frame": {"fixed_slots": 0, "blocks": 32, "slots_per_block": 1},
    "estimator": {"wavefront": "spherical", "background": "static"},
    # The direct path and the clutter are 15 dB above the surface's path together.
    "twin": {
        "snr_db": 20,
        "wavefront": "spherical",
        "background": {"direct_db": 14, "clutter_db": 8},
    },
}


@dataclass(frozen=True)
class Outcome:
    status: str
    error_in_bounds: float
    peb_m: float
    fix_ms: float
    frame_ms: float


def room(trials: int, seed: int) -> Iterable[Config]:
    """A config for each place, so that the SNR and the background's level hold at each."""
    for place_m in places.random_places_m(trials, seed, (1, 3)):
        yield config_from_dict(ROOM, "the room", [f"twin.position_m={place_m}"])


def spherical_paper() -> Config:
    both = [f"{section}.wavefront=spherical" for section in ("twin", "estimator")]
    return load_config("paper", ["twin.snr_db=16", *both])


def unsynchronised_paper() -> Config:
    clock = ["estimator.clock=unknown", "twin.clock_spread_s=100e-9"]
    config = load_config("paper", ["twin.snr_db=16", *clock])
    data = config.to_dict()
    more = ({"position_m": at, "cross_section_m2": 100} for at in ([14, -6, 9], [2, 30, 24]))
    data["twin"]["scatterers"] = [*data["twin"]["scatterers"], *more]
    return config.with_data(data)


def trial(config: Config, seed: int, index: int) -> Outcome:
    """Frame `index` and capture `index` of the seed, against the bound for that very pair."""
    frame, twin = build_frame(config, seed, index), make_twin(config, seed)
    truth = twin.truth(index)
    assert truth.noise_power
    peb_m = twin_bounds(config, frame, truth, truth.noise_power).peb_m or math.nan
    locator, started_s = Locator(config), time.perf_counter()
    locator.prepare(frame)
    frame_ms = 1e3 * (time.perf_counter() - started_s)
    result = locator.locate(Capture(index, frame, twin.snapshots(index, frame), truth=truth))
    fix = result.fix
    return Outcome(fix.status, places.error_m(result) / peb_m, peb_m, fix.elapsed_ms, frame_ms)


def row(name: str, configs: Iterable[Config], seed: int) -> list[str]:
    """The cells under `BOUND_HEADER`."""
    outcomes = [trial(config, seed, index) for index, config in enumerate(configs)]
    for index, each in enumerate(outcomes):
        if not each.error_in_bounds <= 5:
            problem = f"{each.status}, {each.error_in_bounds:.3g} PEB off"
            print(f"{name}, trial {index}: {problem}", file=sys.stderr)
    ratio = places.rms([each.error_in_bounds for each in outcomes])
    fix_ms = median(each.fix_ms for each in outcomes)
    return [
        name,
        f"{1e3 * median(each.peb_m for each in outcomes):.1f}",
        f"{ratio:.2f}".replace("inf", "∞"),
        places.statuses([each.status for each in outcomes]),
        f"{fix_ms:.0f}",
        f"{median(each.frame_ms for each in outcomes):.0f}",
    ]


def among_walls(name: str, overrides: list[str], trials: int, seed: int) -> list[str]:
    """The `room` config with ideal hardware, and the same places with the walls taken away."""
    ideal = [*places.IDEAL, places.tour(places.in_the_room(trials, seed)), *overrides]
    walls, bare = (
        list(run(load_config("room", [*ideal, *more]), captures=trials, seed=seed, target="twin"))
        for more in ([], [places.NO_WALLS])
    )
    fix_ms, bare_ms = places.median_ms(walls), places.median_ms(bare)
    return [
        name,
        *(f"{places.median_mm(each):.1f}" for each in (walls, bare)),
        *places.honesty(walls),
        f"{sum(bool(each.fix.scatterers_m) for each in walls) / trials:.0%}",
        f"{fix_ms:.0f}",
        f"{fix_ms / bare_ms:.1f}",
    ]


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=200, help="for each scene")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    trials, seed = args.trials, args.seed
    print(reporting.standard_error(trials), end="\n\n")
    with threadpool_limits(limits=1):
        rows = [
            row("Room", room(trials, seed), seed),
            row("Paper scene, spherical waves", [spherical_paper()] * trials, seed),
            row("Paper scene, unknown clock", [unsynchronised_paper()] * trials, seed),
        ]
        arrays = ["bs.antennas=2", "ms.antennas=4", "ms.rotation=2d", "frame.slots_per_block=2"]
        arrays += ["twin.orientation_deg=[60,80]"]
        walled = [
            among_walls("One antenna at each end", [], trials, seed),
            among_walls("2 BS and 4 MS antennas", arrays, trials, seed),
        ]
    reporting.table(BOUND_HEADER, rows)
    errors = "Among walls", "Median error, mm", "Without walls, mm"
    times = "Median fix, ms", "Times that without walls"
    reporting.table([*errors, *places.HONESTY, "With a false scatterer", *times], walled)


if __name__ == "__main__":
    main()
