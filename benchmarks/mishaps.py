"""How often a fix is trusted and wrong, or doubted and good, under mishaps on random benches.

Run: python -m benchmarks.mishaps [--mishaps NAME ...] [--benches N] [--places N] [--seed S]

Each bench is the `room` config in another room, with the surface, the BS and the cable drawn anew.
The estimator gets what a user would know: positions and walls as a tape gives them, and a survey of
eight points that was made before the mishap. A band, a room's walls and measuring power alone
belong to the bench, so each of those has a survey of its own.

A position is wrong if it is beyond both 5 sigmas and 0.1 m, and good within 3 sigmas and 0.3 m. A
direction is wrong beyond 10°, and good within 3°. A fix is trusted if it has no doubt and no rival.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

import testbed
from benchmarks import places, reporting
from estimator import EstimatorError
from estimator.direction import direction_way
from estimator.geometry import Real
from testbed import Config, Result
from testbed.config import config_from_dict
from testbed.errors import InputError

WRONG_SIGMAS, WRONG_M, WRONG_DEG = 5, 0.1, 10
GOOD_SIGMAS, GOOD_M, GOOD_DEG = 3, 0.3, 3
SURVEY_POINTS = 8
# The standard deviations of a taped position, of a taped wall, and of how a surface hangs.
TAPE_M, WALL_M, ASKEW_DEG = 0.005, 0.02, 1.0
MATERIALS = "concrete", "brick", "plasterboard", "wood", "glass"
# Nobody puts the MS nearer to a wall than this.
CLEARANCE_M = 0.7


@dataclass(frozen=True)
class Bench:
    """One draw. `overrides` turn `room` into it, and `seed` draws its frame and its noise."""

    seed: int
    size_m: Real
    ris_m: Real
    bs_m: Real
    survey_m: Real
    places_m: Real
    overrides: list[str]

    def rng(self) -> np.random.Generator:
        """For a mishap's own draws, which so do not depend on the mishaps before it."""
        return np.random.default_rng(self.seed)


def draw_bench(seed: int, index: int, count: int) -> Bench:
    """The surface hangs on the wall x = 0. The MS stands at `count` places within 50° of ahead."""
    rng = np.random.default_rng([seed, index])
    size_m = rng.uniform([5, 4, 2.6], [10, 8, 3.6])
    ris_m = np.array([0.04, size_m[1] * rng.uniform(0.4, 0.6), rng.uniform(1.2, 1.6)])
    aside_m = rng.choice([-1, 1]) * rng.uniform(0.6, 1.3)
    bs_m = ris_m + np.array([rng.uniform(1.2, 2.2), aside_m, rng.uniform(-0.2, 0.2)])
    yaw, pitch, roll = rng.normal(0, ASKEW_DEG, 3)
    offset_m = rng.normal(0, TAPE_M, 3).tolist()
    overrides = [
        f"ris.position_m={ris_m.tolist()}",
        f"bs.position_m={bs_m.tolist()}",
        f"twin.room.corners_m={[[0, 0, 0], size_m.tolist()]}",
        f"twin.room.material={rng.choice(MATERIALS)}",
        f"twin.cable_delay_s={rng.uniform(2e-9, 10e-9)}",
        f"twin.mounting={{yaw_deg={yaw}, pitch_deg={pitch}, roll_deg={roll}, offset_m={offset_m}}}",
        f"twin.position_m={(ris_m + np.array([3, 0.5, -0.3])).tolist()}",
    ]
    own_seed, points_m = int(rng.integers(2**32)), list[Real]()
    while len(points_m) < SURVEY_POINTS + count:
        point_m = rng.uniform([1.5, CLEARANCE_M, 0.7], [*(size_m[:2] - CLEARANCE_M), 2.1])
        is_ahead = abs(point_m[1] - ris_m[1]) < point_m[0] * math.tan(math.radians(50))
        if is_ahead and math.dist(point_m, bs_m) > CLEARANCE_M:
            points_m.append(point_m)
    survey_m, places_m = np.split(np.array(points_m), [SURVEY_POINTS])
    return Bench(own_seed, size_m, ris_m, bs_m, survey_m, places_m, overrides)


def person_on_feed(bench: Bench) -> list[str]:
    x, y, _ = bench.ris_m + bench.rng().uniform(0.35, 0.65) * (bench.bs_m - bench.ris_m)
    return [f"twin.blockers=[{{position_m=[{x}, {y}, 0]}}]"]


def person_on_path(bench: Bench) -> list[str]:
    """One who steps between each place and the surface, nearer to the MS, for its capture."""
    shares = bench.rng().uniform(0.6, 0.75, (len(bench.places_m), 1))
    first, *later = (
        f"position_m=[{x}, {y}, 0]"
        for x, y, _ in bench.ris_m + shares * (bench.places_m - bench.ris_m)
    )
    stops = ", ".join([f"{{{first}}}", *(f"{{{each}, duration_s=1}}" for each in later)])
    return ["track.interval_s=1", f"twin.blockers=[{{height_m=2.1, waypoints=[{stops}]}}]"]


def taped_walls(bench: Bench) -> list[str]:
    corners_m = np.array([[0, 0, 0], bench.size_m + bench.rng().normal(0, WALL_M, 3)])
    return [f"room.corners_m={corners_m.tolist()}"]


def known_height(bench: Bench) -> list[str]:
    """The cable is known from a through measurement, and the surface is taken to hang true."""
    height_m, pitch_deg = bench.ris_m[2] - 0.4, bench.rng().choice([-1, 1]) * ASKEW_DEG
    level_m = np.column_stack([bench.places_m[:, :2], np.full(len(bench.places_m), height_m)])
    askew = f"twin.mounting={{pitch_deg={pitch_deg}}}"
    return [f"ms.height_m={height_m}", "twin.cable_delay_s=0", askew, places.tour(level_m)]


Change = str | Callable[[Bench], list[str]]


@dataclass(frozen=True)
class Mishap:
    """Overrides, or what gives them for a bench: `before` its survey, and `after` it."""

    after: Sequence[Change] = ()
    before: Sequence[Change] = ()
    has_survey: bool = True


POWER = "bench.measures=power", "signal.subcarriers=1"
METAL, LOW_SNR, FEW = "twin.room.material=metal", "twin.snr_db=-10", "frame.blocks=10"
BEAMS = "frame.profiles=beams"
LINE = BEAMS, "frame.beam_elevation_deg=[0, 0]"
MISHAPS = {
    "none": Mishap(),
    "feed": Mishap([person_on_feed]),
    "feed-walls": Mishap([person_on_feed, taped_walls]),
    "path": Mishap([person_on_path]),
    "path-walls": Mishap([person_on_path, taped_walls]),
    **{f"{n}-mhz": Mishap(before=[f"signal.bandwidth_hz={n}e6"]) for n in (20, 40, 80, 100)},
    "line-of-beams": Mishap(LINE),
    "beams": Mishap([BEAMS]),
    "hadamard": Mishap(["frame.profiles=hadamard"]),
    "few-profiles": Mishap([FEW]),
    "low-snr": Mishap([LOW_SNR]),
    "metal": Mishap(before=[METAL]),
    "height": Mishap([known_height], has_survey=False),
    "power": Mishap(before=POWER),
    "power-feed": Mishap([person_on_feed], POWER),
    "power-path": Mishap([person_on_path], POWER),
    "power-line-of-beams": Mishap(LINE, POWER),
    "power-few-profiles": Mishap(["frame.blocks=16"], POWER),
    "power-low-snr": Mishap([LOW_SNR], POWER),
    "power-metal": Mishap(before=[*POWER, METAL]),
    "power-height": Mishap([known_height], POWER, has_survey=False),
}


def configured(bench: Bench, points_m: Real, changes: Sequence[Change]) -> Config:
    overrides = [*bench.overrides, places.tour(points_m), f"run.captures={len(points_m)}"]
    for change in changes:
        overrides += [change] if isinstance(change, str) else change(bench)
    data = testbed.load_config("room").to_dict()
    del data["surface"], data["analyser"]  # with which the twin could not give power alone
    return config_from_dict(data, "the bench", overrides)


@dataclass
class Trials:
    """Runs mishaps on one bench. Its surveys are kept in `folder`, and made once."""

    bench: Bench
    folder: Path
    calibrations: dict[tuple[Change, ...], Path | Literal[False]] = field(default_factory=dict)

    def calibration(self, mishap: Mishap) -> Path | Literal[False]:
        """False for a survey that is refused, after which a user goes on without one."""
        if (key := tuple(mishap.before)) not in self.calibrations:
            config = configured(self.bench, self.bench.survey_m, key)
            own = tempfile.mkdtemp(dir=self.folder)
            try:
                self.calibrations[key] = places.surveyed(config, own, seed=self.bench.seed)
            except (EstimatorError, InputError):
                self.calibrations[key] = False
        return self.calibrations[key]

    def results(self, mishap: Mishap) -> Iterator[Result]:
        return testbed.run(
            configured(self.bench, self.bench.places_m, [*mishap.before, *mishap.after]),
            seed=self.bench.seed,
            target="twin",
            calibration=self.calibration(mishap) if mishap.has_survey else False,
            on_notice=places.unsaid,
        )


def grade(result: Result) -> str:
    """One of "wrong", "good", "rough" between those, and "none"."""
    fix, truth = result.fix, result.capture.truth
    if fix.position_m is not None:
        error_m, std_m = places.error_m(result), fix.position_std_m or 0.0
        is_wrong = error_m > max(WRONG_SIGMAS * std_m, WRONG_M)
        is_good = error_m < min(GOOD_SIGMAS * std_m, GOOD_M)
    elif fix.status == "direction":
        assert fix.direction_deg and truth and truth.position_m and result.planned
        way_m = np.subtract(truth.position_m, result.planned.position_m)
        cosine = direction_way(result.planned, fix.direction_deg) @ way_m / np.linalg.norm(way_m)
        error_deg = math.degrees(math.acos(min(cosine, 1.0)))
        is_wrong, is_good = error_deg > WRONG_DEG, error_deg < GOOD_DEG
    else:
        return "none"
    return "wrong" if is_wrong else "good" if is_good else "rough"


def is_trusted(result: Result) -> bool:
    fix = result.fix
    return fix.status in ("ok", "direction") and not (fix.doubts or fix.rival_direction_deg)


def row(name: str, results: Sequence[Result]) -> list[str]:
    """The cells under `HEADER`. Every share is of all captures."""
    counts = Counter((grade(each), is_trusted(each)) for each in results)
    shares = (
        sum(map(is_trusted, results)),
        counts["wrong", True],
        counts["wrong", False],
        counts["good", False],
        counts["none", False],
    )
    codes = Counter(doubt.code for each in results for doubt in each.fix.doubts)
    doubts = ", ".join(f"`{code}` {count}" for code, count in codes.most_common())
    return [name, *(f"{each / len(results):.1%}" for each in shares), doubts]


HEADER = (
    "Mishap",
    "Trusted",
    "Trusted, wrong",
    "Doubted, wrong",
    "Doubted, good",
    "No fix",
    "Doubts",
)


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--mishaps", nargs="+", choices=MISHAPS, metavar="NAME", help="%(choices)s")
    parser.add_argument("--benches", type=reporting.count, default=10)
    parser.add_argument("--places", type=reporting.count, default=20, help="on each bench")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    results: dict[str, list[Result]] = {name: [] for name in args.mishaps or MISHAPS}
    with tempfile.TemporaryDirectory() as scratch:
        for index in range(args.benches):
            trials = Trials(draw_bench(args.seed, index, args.places), Path(scratch))
            for name, found in results.items():
                found += trials.results(MISHAPS[name])
    reporting.table(HEADER, (row(name, found) for name, found in results.items()))


if __name__ == "__main__":
    main()
