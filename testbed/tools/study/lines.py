"""A study's pose statistics as plain lines."""

from testbed.results.quantities import angle, length, ratio
from testbed.results.record import ANGLE_NAMES, MISS_DEG
from testbed.results.statistics import OUTLIER_BOUNDS
from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable
from testbed.tools.study.plan import Plan, describe
from testbed.tools.study.tables import Statistics, Table
from testbed.tools.study.trial import DIRECTION, FINAL

_NAMES = {"position_m": "position", "scatterers_m": "scatterers", "orientation_deg": "orientation"}
_NAMES |= dict(zip(DIRECTION, ANGLE_NAMES, strict=True))
_WIDTHS = 11, 11, 11, 10, 9, 8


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
    size = length if row.quantity.endswith("_m") else angle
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
