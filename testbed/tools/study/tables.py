"""From the journal's trials to statistics, and both as CSV."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from testbed.formats.tables.writing import write_table
from testbed.results.scoring import MISS_DEG, angle_size_deg
from testbed.tools.study.plan import Plan, value_text
from testbed.tools.study.trial import (
    DIRECTION,
    FINAL,
    PARAMETERS,
    POSE,
    SCORED_PATHS,
    Trial,
    path_quantity,
)

# A Gaussian error at the bound exceeds five bounds in under one trial in a million.
OUTLIER_BOUNDS = 5
_QUANTITIES = (
    *POSE,
    *DIRECTION,
    *(path_quantity(q, name) for q in range(SCORED_PATHS) for name in PARAMETERS),
)
_FACTS = "status", "missed_scatterers", "extra_scatterers", "has_rival"

# For each method, the (quantity, stage) pairs that it is scored on.
Measures = dict[str, list[tuple[str, str]]]


@dataclass(frozen=True)
class Statistics:
    """One quantity after one stage of one method, at one point.

    docs/reference/file-formats.md has the columns.

    Every trial is either `missing` or in `rmse`, outliers and suspect fixes included.
    """

    method: str
    quantity: str
    stage: str
    trials: int
    missing: int
    outliers: int | None
    outlier_rate: float | None
    rmse: float | None
    median_error: float | None
    bound: float | None
    rms_ratio: float | None
    inlier_rms_ratio: float | None
    no_fix: int
    suspect: int
    missed_scatterers: int
    extra_scatterers: int
    rivals: int = 0
    unwarned_misses: int = 0


# For each of the plan's points, its statistics by (method, quantity, stage).
Summary = list[dict[tuple[str, str, str], Statistics]]


def find_measures(plan: Plan, trials: Iterable[Trial]) -> Measures:
    """What any trial has an error for. A bound alone counts too: the method never found it."""
    seen: dict[str, dict[str, set[str]]] = {m: {FINAL: {POSE[0]}} for m in plan.methods}
    bounded: set[str] = set()
    for trial in trials:
        bounded.update(trial["bounds"])
        for method, outcome in trial["methods"].items():
            for stage, errors in outcome["errors"].items():
                seen[method].setdefault(stage, set()).update(errors)
    for stages in seen.values():
        for stage, quantities in stages.items():
            # A stage may give some parameters only, as DCS-SOMP does, but gives them for all paths.
            given = {quantity.partition("_")[2] for quantity in quantities}
            paths = {path_quantity(q, name) for q in range(SCORED_PATHS) for name in given}
            quantities |= bounded & ({*POSE, *DIRECTION} if stage == FINAL else paths)
    return {
        method: [(q, stage) for q in _QUANTITIES for stage in stages if q in stages[stage]]
        for method, stages in seen.items()
    }


def summarise(plan: Plan, measures: Measures, trials: Iterator[Trial]) -> Summary:
    return [_summarise_point(measures, islice(trials, plan.trials)) for _ in plan.points]


def _summarise_point(
    measures: Measures, trials: Iterable[Trial]
) -> dict[tuple[str, str, str], Statistics]:
    pairs: dict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for trial in trials:
        for method, outcome in trial["methods"].items():
            counts[method][outcome["status"]] += 1
            counts[method]["missed"] += outcome["missed_scatterers"]
            counts[method]["extra"] += outcome["extra_scatterers"]
            has_rival, final = outcome.get("has_rival", False), outcome["errors"].get(FINAL, {})
            off_deg = angle_size_deg((final.get(DIRECTION[0]), final.get(DIRECTION[1]))) or 0.0
            counts[method]["rivals"] += has_rival
            counts[method]["unwarned"] += off_deg > MISS_DEG and not has_rival
            for quantity, stage in measures[method]:
                error = outcome["errors"].get(stage, {}).get(quantity, math.nan)
                bound = trial["bounds"].get(quantity) or math.nan
                pairs[method, quantity, stage].extend((abs(error), bound))
    rows = {key: _statistics(key, values, counts[key[0]]) for key, values in pairs.items()}
    # Power alone seldom gives a position, and a row of nothing would only hide the direction's.
    if any(row.quantity in DIRECTION for row in rows.values()):
        rows = {k: r for k, r in rows.items() if r.quantity != POSE[0] or r.rmse is not None}
    # What has neither an error nor a bound, such as a second scatterer, is not at this point.
    return {
        key: row
        for key, row in rows.items()
        if row.quantity == POSE[0] or row.rmse is not None or row.bound is not None
    }


def _rms(values: Any) -> float | None:
    return math.hypot(*values) / math.sqrt(len(values)) if len(values) else None


def _statistics(key: tuple[str, str, str], pairs: Any, counts: Counter[str]) -> Statistics:
    errors, bounds = np.array(pairs).reshape(-1, 2).T
    found, bounded, ratios = (each[~np.isnan(each)] for each in (errors, bounds, errors / bounds))
    outliers = int((ratios > OUTLIER_BOUNDS).sum()) if len(bounded) else None
    return Statistics(
        *key,
        trials=len(errors),
        missing=len(errors) - len(found),
        outliers=outliers,
        outlier_rate=None if outliers is None else outliers / len(errors),
        rmse=_rms(found),
        median_error=float(np.median(found)) if len(found) else None,
        bound=_rms(bounded),
        rms_ratio=_rms(ratios),
        inlier_rms_ratio=_rms(ratios[ratios <= OUTLIER_BOUNDS]),
        no_fix=counts["no_fix"],
        suspect=counts["suspect"],
        missed_scatterers=counts["missed"],
        extra_scatterers=counts["extra"],
        rivals=counts["rivals"],
        unwarned_misses=counts["unwarned"],
    )


def summary_rows(plan: Plan, summary: Summary) -> Iterator[dict[str, Any]]:
    for point, rows in zip(plan.points, summary, strict=True):
        for row in rows.values():
            yield dict(zip(plan.keys, point.values, strict=True)) | asdict(row)


def trial_rows(plan: Plan, measures: Measures, trials: Iterator[Trial]) -> Iterator[dict[str, Any]]:
    """A row for each trial and method, all with the same columns."""
    columns = dict.fromkeys(pair for pairs in measures.values() for pair in pairs)
    ordered = sorted(columns, key=lambda pair: _QUANTITIES.index(pair[0]))
    for point in plan.points:
        for index, trial in enumerate(islice(trials, plan.trials)):
            for method, outcome in trial["methods"].items():
                row: dict[str, Any] = dict(zip(plan.keys, point.values, strict=True))
                row |= {"method": method, "trial": index}
                row |= {name: value for name, value in outcome.items() if name in _FACTS}
                for quantity, stage in ordered:
                    bound = row[f"{quantity}.bound"] = trial["bounds"].get(quantity)
                    name = quantity if stage == FINAL else f"{quantity}.{stage}"
                    error = row[f"{name}.error"] = outcome["errors"].get(stage, {}).get(quantity)
                    row[f"{name}.ratio"] = error / bound if bound and error is not None else None
                yield row | {"elapsed_ms": outcome["elapsed_ms"], "warnings": outcome["warnings"]}


def _cell(value: Any) -> Any:
    """A swept value that is no number is spelt as in a config."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if value is None or is_number else value_text(value)


def write_csv(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    """The first row's keys are the header."""
    rows = iter(rows)
    first = list(islice(rows, 1))
    cells = (map(_cell, row.values()) for row in chain(first, rows))
    # No byte-order mark: scripts read these as plain UTF-8, and it would spoil the first key.
    write_table(path, first[0] if first else (), cells, encoding="utf-8")
