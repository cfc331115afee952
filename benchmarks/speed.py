"""The time from snapshots to a fix in the paper scene, on one core, against the paper's chain.

Run: python -m benchmarks.speed [--trials N] [--seed S]

Each trial has a fresh frame and capture, which the chains take in turn and in rotating order,
so that other load on the machine affects them alike. Each capture is estimated once.

The paper leaves its optimisers and tolerances open, and another choice would give the plain
transcription another time. Ratios carry over to other machines better than milliseconds.
"""

import math
import time
from collections import defaultdict
from functools import partial
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import reporting
from benchmarks.plain_chain import PlainChain
from benchmarks.reporting import table
from estimator import Estimator, Fix, Options
from tests.estimator import scenes

ROBUST, PAPER, PLAIN = "`robust`, count unknown", "`paper`", "Plain transcription"
CHAINS = {
    ROBUST: Estimator,
    PAPER: partial(Estimator, options=Options(method="paper")),
    PLAIN: PlainChain,
}
Figures = dict[str, dict[str, list[float]]]


def race(count: int, seed: int) -> Figures:
    """For each chain and trial: "prepare", "estimate" and each stage in ms, and "error"."""
    layout, scene, names = scenes.paper_layout(), scenes.PAPER_SCENE, list(CHAINS)
    figures: Figures = {name: defaultdict(list) for name in names}
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        frame = scenes.random_frame(layout, rng)
        snapshots, bound = scenes.measure(layout, frame, scene, int(rng.integers(2**62)))
        for name in np.roll(names, number):
            started = time.perf_counter()
            chain = CHAINS[name](layout, frame)
            prepared = time.perf_counter()
            result = chain.estimate(snapshots)
            figures[name]["estimate"].append((time.perf_counter() - prepared) * 1e3)
            figures[name]["prepare"].append((prepared - started) * 1e3)
            position = result.position_m if isinstance(result, Fix) else result[:3]
            error_m = math.inf if position is None else math.dist(position, scene.position_m)
            figures[name]["error"].append(error_m / bound.peb_m)
            for stage in getattr(result, "stages", ()):
                figures[name][f"stage {stage.name}"].append(stage.elapsed_ms)
    return figures


def report(figures: Figures) -> None:
    ours_ms = median(figures[ROBUST]["estimate"])
    rows = []
    for name, each in figures.items():
        median_ms = median(each["estimate"])
        rows.append(
            [
                name,
                f"{median_ms:.2f}",
                f"{np.percentile(each['estimate'], 95):.2f}",
                f"{median(each['prepare']):.2f}",
                f"{median_ms / ours_ms:.1f}",
                f"{median(each['error']):.2f}",
                f"{100 * np.mean(~(np.array(each['error']) <= 5)):.1f}%",
            ]
        )
    times = "Median, ms", "95th percentile, ms", "Preparation, ms", "Time over `robust`"
    table(["Chain", *times, "Median error, PEB", "Beyond 5 PEB"], rows)

    stages = {k[6:]: v for k, v in figures[ROBUST].items() if k.startswith("stage ")}
    shares = ", ".join(f"{name} {median(values):.2f} ms" for name, values in stages.items())
    print(f"Median stages of `robust`: {shares}. The rest is checks and uncertainties.")


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=1000)
    parser.add_argument("--seed", type=reporting.seed, default=0)
    args = reporting.announced(parser)
    race(1, args.seed + 1)  # loads whatever is imported on first use
    with threadpool_limits(1):
        report(race(args.trials, args.seed))


if __name__ == "__main__":
    main()
