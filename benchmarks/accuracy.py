"""The default estimator against the Cramér-Rao bound, as Markdown tables.

Run: python -m benchmarks.accuracy [--trials N] [--seed S] [--rows paper random ...]

The figures do not depend on the number of cores. Standard error lists the trials that went wrong,
as calls of `tests.estimator.trials.trial` that repeat them.

A 95% region is the ellipsoid of the stated covariance, or 1.96 sigmas either way for an angle.
A false scatterer counts against it; a missed one has no region, and shows in the count of paths.
"""

import itertools
import math
import multiprocessing
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

from threadpoolctl import threadpool_limits

from benchmarks import reporting
from benchmarks.reporting import table
from tests.estimator import trials
from tests.estimator.trials import Noise, Outcome, Paper, Random

Measure = Callable[[Paper | Random | Noise], list[Outcome]]
SNRS_DB = range(-9, 32, 5)
ROTATIONS = {"2d": "2-D", "1d": "1-D"}
CONES = {70: "within 70°", 90: "half space"}
PHASES = {False: "continuous", True: "one bit"}


def share(flags: Sequence[bool]) -> str:
    return f"{sum(flags) / len(flags):.1%}" if flags else "-"


def ratio(outcomes: list[Outcome], name: str) -> str:
    value = trials.rmse(outcomes, name)
    return f"{value:.2f}" if value < 100 else f"{value:.0f}".replace("inf", "∞")


def paper(measure: Measure) -> None:
    for rotation, label in ROTATIONS.items():
        print(f"### Paper scene, {label} rotation\n")
        print("RMSE over the bound. Channel parameters are direct / scattered path.\n")
        rows = []
        for snr_db in SNRS_DB:
            cell = partial(ratio, measure(Paper(rotation, snr_db)))
            pose = map(cell, ("position", "scatterer", "orientation"))
            channel = (
                f"{cell(f'direct {p}')} / {cell(f'scattered {p}')}" for p in trials.PARAMETERS
            )
            rows.append([str(snr_db), *pose, *channel])
        header = "SNR, dB", "MS", "Scatterer", "Orientation", "Delay", "Departure", "Zenith"
        table([*header, "Azimuth", "Gain, real", "Gain, imaginary"], rows)


def lost(outcomes: list[Outcome]) -> list[str]:
    silent = [each.lost and each.fix.status == "ok" for each in outcomes]
    suspect = [each.fix.status == "suspect" for each in outcomes]
    return [share([each.lost for each in outcomes]), share(silent), share(suspect)]


LOST = "MS beyond 5 PEB", "Beyond, yet `ok`", "`suspect`"


def random(measure: Measure) -> None:
    print("### Random scenes at 6 dB\n")
    rows = []
    for cone, one_bit, count in itertools.product(CONES, PHASES, (1, 2, 3)):
        outcomes = measure(Random(count, one_bit, cone))
        right = share([each.right_count for each in outcomes])
        rows.append([CONES[cone], PHASES[one_bit], str(count), *lost(outcomes), right])
    table(["Directions", "Phases", "Scatterers", *LOST, "Right count"], rows)


def weak(measure: Measure) -> None:
    print("### A scatterer too weak to see\n")
    print("The paper scene with 1 m² at -9 dB.\n")
    rows = [[label, *lost(measure(Paper(key, -9, 1)))] for key, label in ROTATIONS.items()]
    table(["Rotation", *LOST], rows)


def noise(measure: Measure) -> None:
    print("### Noise alone, and spurious paths\n")
    rows = []
    for rate in (trials.DEFAULT_RATE, 0.01, 0.1):
        alone, scene = measure(Noise(rate)), measure(Paper(false_alarm_rate=rate))
        fixes = [each.fix.status != "no_fix" for each in alone]
        rows.append(
            [
                f"{100 * rate:g}%" + " (default)" * (rate == trials.DEFAULT_RATE),
                share(fixes),
                share([each.extra_path for each in scene]),
            ]
        )
    table(["`false_alarm_rate`", "A fix from noise", "A spurious path, paper scene at 6 dB"], rows)


def coverage(measure: Measure) -> None:
    print("### Stated 95% regions\n")
    print("How often they hold the truth.\n")
    groups = {
        f"Paper scene, {label}, {snr_db} dB": measure(Paper(rotation, snr_db))
        for (rotation, label), snr_db in itertools.product(ROTATIONS.items(), (-4, 6, 31))
    }
    for cone, count in itertools.product(CONES, (1, 2, 3)):
        name = f"Random, {CONES[cone]}, {count} scatterer{'s' * (count > 1)}, both phases"
        groups[name] = [each for bit in PHASES for each in measure(Random(count, bit, cone))]
    rows = [
        [name, *(share(trials.held(outcomes, region)) for region in trials.REGIONS)]
        for name, outcomes in groups.items()
    ]
    table(["Case", "MS", "Scatterer", "Alpha", "Beta"], rows)


ROWS = {row.__name__: row for row in (paper, random, weak, noise, coverage)}


def fault(case: Paper | Random | Noise, outcome: Outcome) -> str | None:
    """What went wrong in a trial, leaving out what its case is expected to show."""
    if getattr(case, "false_alarm_rate", 0) > trials.DEFAULT_RATE:
        return None
    if isinstance(case, Noise):
        return "a fix from noise" if outcome.fix.status != "no_fix" else None
    if outcome.lost:
        return f"the MS is {outcome.ratios['position']:.3g} PEB off"
    if isinstance(case, Paper) and case.snr_db < -4:
        return None
    if not outcome.right_count:
        found = len(outcome.fix.paths), len(outcome.fix.scatterers_m)
        return "{} paths and {} scatterers".format(*found)
    name = max(outcome.ratios, key=outcome.ratios.__getitem__)
    return f"{name} is {outcome.ratios[name]:.3g} bounds off" if outcome.ratios[name] > 5 else None


def one_thread() -> None:
    threadpool_limits(1)


def main() -> None:
    parser = reporting.parser(__doc__)
    parser.add_argument("--trials", type=reporting.count, default=1000, help="for each point")
    parser.add_argument("--seed", type=reporting.seed, default=0)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    args = reporting.announced(parser)
    points = math.sqrt(95 * 5 / args.trials)
    print(
        reporting.standard_error(args.trials), f"A 95% coverage has one of {points:.1f} points.\n"
    )
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=one_thread) as pool:

        @cache
        def measure(case: Paper | Random | Noise) -> list[Outcome]:
            one = partial(trials.trial, case, args.seed)
            outcomes = list(pool.map(one, range(args.trials), chunksize=10))
            for number, outcome in enumerate(outcomes):
                if problem := fault(case, outcome):
                    call = f"trial({case}, {args.seed}, {number})"
                    print(f"{call}: {outcome.fix.status}, {problem}", file=sys.stderr)
            return outcomes

        for name in args.rows:
            ROWS[name](measure)


if __name__ == "__main__":
    main()
