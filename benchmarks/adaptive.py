"""Adaptive frames against random ones, in whole runs of the `paper` config.

Run: python -m benchmarks.adaptive [--runs N] [--seed S]

Both kinds of run have the same seeds, and so the same gains and noise. Raw fixes are scored, not
the track, and none is left out.
"""

import math
import time
from statistics import median

import numpy as np

import testbed
from benchmarks import reporting
from benchmarks.reporting import table
from testbed.bench.twin import twin_bounds
from testbed.runs.frames.planner import Planner

SETTLING, SCORED = 10, 5
PHASES = {"Continuous": [], "One bit": ["ris.phase_bits=1"]}


def measure(overrides: list[str], seeds: range) -> tuple[list[float], list[float]]:
    """RMS errors of position, orientation, scatterer and position over PEB; and times to plan."""
    config = testbed.load_config("paper", overrides)
    planner, errors, times_ms = Planner(config), [], []
    for seed in seeds:
        for result in list(testbed.run(config, captures=SETTLING + SCORED, seed=seed))[SETTLING:]:
            capture, score = result.capture, result.score
            peb_m = twin_bounds(
                config, capture.frame, capture.truth, capture.truth.noise_power
            ).peb_m
            scatterer_m = min(filter(None, score.scatterer_errors_m or ()), default=None)
            own = score.position_error_m, score.orientation_error_deg, scatterer_m
            errors.append([math.inf if each is None else each for each in own])
            errors[-1].append(errors[-1][0] / peb_m)
            started = time.perf_counter()
            planner.frame(capture.index + 1, result)
            times_ms.append((time.perf_counter() - started) * 1e3)
    return np.sqrt(np.mean(np.square(errors), axis=0)).tolist(), times_ms


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--runs", type=reporting.count, default=100)
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    seeds, rows = range(args.seed * args.runs, (args.seed + 1) * args.runs), []
    for name, overrides in PHASES.items():
        before, _ = measure(overrides, seeds)
        after, times_ms = measure([*overrides, "frame.profiles=adaptive"], seeds)
        gains, slow_ms = np.divide(before, after), np.percentile(times_ms, 99)
        rows.append(
            [
                name,
                f"{1e3 * before[0]:.1f} to {1e3 * after[0]:.1f}",
                *(f"{each:.1f}" for each in gains[:3]),
                f"{after[3]:.2f}",
                f"{median(times_ms):.1f} / {slow_ms:.1f}",
            ]
        )
    gained = (f"Gain in {each}" for each in ("position", "orientation", "scatterer"))
    planning = "Planning, median / 99th percentile, ms"
    table(["Phases", "Position RMSE, mm", *gained, "RMSE / PEB", planning], rows)


if __name__ == "__main__":
    main()
