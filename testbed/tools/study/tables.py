"""From the journal's trials to statistics, as CSV and as plain lines."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from testbed.formats.output import write_table
from testbed.results.quantities import angle, length, pace, ratio
from testbed.results.record import ANGLE_NAMES, MISS_DEG, Direction
from testbed.results.statistics import OUTLIER_BOUNDS, Accuracy, Errors, Tally
from testbed.results.summary import RunSummary
from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable
from testbed.tools.study.plan import Plan, describe, value_text
from testbed.tools.study.trial import (
    DIRECTION,
    FINAL,
    PARAMETERS,
    POSE,
    SCORED_PATHS,
    Outcome,
    Trial,
    path_quantity,
)

_QUANTITIES = (
    *POSE,
    *DIRECTION,
    *(path_quantity(q, name) for q in range(SCORED_PATHS) for name in PARAMETERS),
)
_FACTS = "status", "missed_scatterers", "extra_scatterers", "has_rival"

# For each method, the (quantity, stage) pairs that it is scored on.
Measures = dict[str, list[tuple[str, str]]]
_NAMES = {"position_m": "position", "scatterers_m": "scatterers", "orientation_deg": "orientation"}
_NAMES |= {"velocity_m_s": "velocity"} | dict(zip(DIRECTION, ANGLE_NAMES, strict=True))
_WIDTHS = 11, 11, 11, 10, 9, 8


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
Table = list[dict[tuple[str, str, str], Statistics]]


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


def summarise(plan: Plan, measures: Measures, trials: Iterator[Trial]) -> Table:
    return [_summarise_point(measures, islice(trials, plan.trials)) for _ in plan.points]


def _summarise_point(
    measures: Measures, trials: Iterable[Trial]
) -> dict[tuple[str, str, str], Statistics]:
    runs = {method: _MethodRun(pairs) for method, pairs in measures.items()}
    for trial in trials:
        for method, outcome in trial["methods"].items():
            runs[method].add_trial(outcome, trial["bounds"])
    rows = {
        (method, *pair): run.statistics(method, *pair)
        for method, run in runs.items()
        for pair in measures[method]
    }
    # Power alone seldom gives a position, and a row of nothing would only hide the direction's.
    if any(row.quantity in DIRECTION for row in rows.values()):
        rows = {k: r for k, r in rows.items() if r.quantity != POSE[0] or r.rmse is not None}
    # What has neither an error nor a bound, such as a second scatterer, is not at this point.
    return {
        key: row
        for key, row in rows.items()
        if row.quantity == POSE[0] or row.rmse is not None or row.bound is not None
    }


class _MethodRun(RunSummary):
    """One method's trials at one point, with the errors of each (quantity, stage)."""

    def __init__(self, pairs: list[tuple[str, str]]) -> None:
        super().__init__()
        self._errors = {pair: Errors(is_exact=True) for pair in pairs}
        self._missed_scatterers = self._extra_scatterers = 0

    def add_trial(self, outcome: Outcome, bounds: dict[str, float]) -> None:
        def accuracy(quantity: str, stage: str) -> Accuracy:
            error = outcome["errors"].get(stage, {}).get(quantity)
            return Accuracy(error, None, bounds.get(quantity), is_lost=error is None)

        angles = tuple(accuracy(angle, FINAL) for angle in DIRECTION)
        self.count(outcome["status"], Direction(angles, outcome.get("has_rival", False)))
        self._missed_scatterers += outcome["missed_scatterers"]
        self._extra_scatterers += outcome["extra_scatterers"]
        for pair, errors in self._errors.items():
            errors.add(accuracy(*pair))

    def statistics(self, method: str, quantity: str, stage: str) -> Statistics:
        errors = self._errors[quantity, stage]
        inliers = Tally(ratio for ratio in errors.over_bound.values if ratio <= OUTLIER_BOUNDS)
        outliers = errors.over_bound.count - inliers.count if errors.bound.count else None
        return Statistics(
            method,
            quantity,
            stage,
            trials=self.captures,
            missing=errors.lost,
            outliers=outliers,
            outlier_rate=None if outliers is None else outliers / self.captures,
            rmse=errors.error.rms,
            median_error=errors.error.median,
            bound=errors.bound.rms,
            rms_ratio=errors.over_bound.rms,
            inlier_rms_ratio=inliers.rms,
            no_fix=self.statuses["no_fix"],
            suspect=self.statuses["suspect"],
            missed_scatterers=self._missed_scatterers,
            extra_scatterers=self._extra_scatterers,
            rivals=self.rivals,
            unwarned_misses=self.unwarned_misses,
        )


def summary_rows(plan: Plan, summary: Table) -> Iterator[dict[str, Any]]:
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


def study_lines(plan: Plan, summary: Table) -> list[str]:
    """A block for each point, with a line for each method and quantity."""
    lines = [_row("", ["RMSE", "bound", "RMS ratio", "outliers", "missing", "suspect"])]
    for point, rows in zip(plan.points, summary, strict=True):
        lines += wrapped(describe(plan.keys, point.values))
        for method in plan.methods:
            # A class's name does not fit the column, and gets a line of its own.
            label = "" if method in plan.codes else method
            lines += [] if label else [f" {printable(method)}"]
            for row in rows.values():
                if (row.method, row.stage) == (method, FINAL):
                    lines.append(_row(f" {label:<7}{_NAMES[row.quantity]}", _cells(row)))
            if aimed := [
                r for r in rows.values() if r.method == method and r.quantity in DIRECTION
            ]:
                rivals, misses = aimed[0].rivals, aimed[0].unwarned_misses
                lines.append(
                    f"{'':8}{rivals:,} with a rival; {misses:,} with none and {MISS_DEG:g} deg off"
                )
    return lines + wrapped(
        f"Of {plan.trials:,} trials a point. Ratios are of each trial's error to its own bound; "
        f"outliers lie beyond {OUTLIER_BOUNDS} bounds and are in the RMSE; missing trials gave no "
        "estimate."
    )


def _cells(row: Statistics) -> list[str]:
    size = {"m": length, "s": pace, "deg": angle}[row.quantity.rpartition("_")[2]]
    return [
        size(row.rmse),
        size(row.bound),
        ratio(row.rms_ratio, 1e3),
        "-" if row.outlier_rate is None else f"{row.outlier_rate:.1%}",
        str(row.missing),
        str(row.suspect),
    ]


def _row(name: str, cells: list[str]) -> str:
    return f"{name:<20}" + "".join(map(str.rjust, cells, _WIDTHS))
