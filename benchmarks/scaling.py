"""A large problem, and how time and memory grow with each size, on one core.

Run: python -m benchmarks.scaling [--trials N] [--seed S]

Memory is the peak that tracemalloc sees (NumPy arrays and Python objects) from preparation to the
fix, plus the frame and the snapshots. It is measured in a pass of its own, as tracing takes time.
"""

import math
import time
import tracemalloc
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import reporting
from benchmarks.reporting import table
from estimator import Estimator
from tests.estimator import scenes


@dataclass(frozen=True)
class Size:
    """The paper's set-up by default. The bandwidth stays 20 MHz."""

    subcarriers: int = 20
    fixed: int = 16
    blocks: int = 7
    per_block: int = 3
    rows: int = 10
    columns: int = 10
    bs: int = 40
    ms: int = 16
    bandwidth_hz: float = 20e6


class Cost(NamedTuple):
    estimate_ms: float
    total_ms: float
    memory_mb: float
    located: bool


PAPER = Size()
LARGE = Size(3000, 0, 256, 1, rows=64, columns=64, bs=1, ms=1, bandwidth_hz=3000 * 120e3)
GROWN = {
    "Subcarriers": [replace(PAPER, subcarriers=20 * k) for k in (10, 100)],
    "Slots": [replace(PAPER, fixed=16 * k, blocks=7 * k) for k in (10, 100)],
    "Elements": [replace(PAPER, rows=25, columns=40), replace(PAPER, rows=100, columns=100)],
    "BS antennas": [replace(PAPER, bs=40 * k) for k in (10, 100)],
    "MS antennas": [replace(PAPER, ms=16 * k) for k in (10, 100)],
}


def cost(size: Size, seed: int, number: int) -> Cost:
    """One fresh frame and capture of the paper scene at 6 dB."""
    rng, scene = np.random.default_rng([seed, number]), scenes.PAPER_SCENE
    rotation = "2d" if size.ms > 1 else "none"
    layout = scenes.paper_layout(rotation, size.bs, size.ms, size.rows, size.columns)
    schedule = size.fixed, size.blocks, size.per_block, size.subcarriers
    spacing_hz = size.bandwidth_hz / size.subcarriers
    frame = scenes.random_frame(layout, rng, *schedule, spacing_hz=spacing_hz)
    snapshots, bound = scenes.measure(layout, frame, scene, int(rng.integers(2**62)))

    started = time.perf_counter()
    estimator = Estimator(layout, frame)
    prepared = time.perf_counter()
    fix = estimator.estimate(snapshots)
    ended = time.perf_counter()

    tracemalloc.start()
    Estimator(layout, frame).estimate(snapshots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    peak += snapshots.nbytes + frame.profiles.nbytes + frame.pilots.nbytes
    error_m = math.dist(fix.position_m, scene.position_m) if fix.position_m else math.inf
    located = error_m <= 5 * bound.peb_m
    return Cost((ended - prepared) * 1e3, (ended - started) * 1e3, peak / 1e6, located)


def medians(costs: list[Cost]) -> np.ndarray:
    return np.median([each[:3] for each in costs], axis=0)


def located(costs: list[Cost]) -> str:
    count = sum(each.located for each in costs)
    return f"{count} of {len(costs)}"


def large(count: int, seed: int) -> None:
    costs = [cost(LARGE, seed, number) for number in range(count)]
    estimate_ms, total_ms, _ = medians(costs)
    memory_mb = max(each.memory_mb for each in costs)
    print("A 64 x 64 surface, 256 profiles, 3,000 subcarriers and one antenna at each end:\n")
    header = "Snapshots to fix, ms", "With preparation, ms", "Peak memory, MB", "MS within 5 PEB"
    cells = (f"{each:.0f}" for each in (estimate_ms, total_ms, memory_mb))
    table(header, [[*cells, located(costs)]])


def growth(count: int, seed: int) -> None:
    rows = []
    for name, grown in GROWN.items():
        # The sizes take turns, so that other load affects them alike.
        rounds = [[cost(size, seed, number) for size in (PAPER, *grown)] for number in range(count)]
        sizes = [list(costs) for costs in zip(*rounds, strict=True)]
        for step, smaller, larger in zip(("1 to 10", "10 to 100"), sizes, sizes[1:], strict=False):
            ratios = medians(larger) / medians(smaller)
            cells = (f"{ratio:.1f}" for ratio in ratios)
            rows.append([name, step, *cells, f"{medians(larger)[0]:.1f}", located(larger)])
    print("The factor in cost for ten times the size:\n")
    costs = "Time", "With preparation", "Memory", "Larger size, ms", "MS within 5 PEB"
    table(["Size", "Times the paper's", *costs], rows)


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=9, help="for each size")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    cost(PAPER, args.seed + 1, 0)  # loads whatever is imported on first use
    with threadpool_limits(1):
        large(args.trials, args.seed)
        growth(args.trials, args.seed)


if __name__ == "__main__":
    main()
