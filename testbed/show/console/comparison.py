"""A comparison of runs and methods as plain lines."""

import math
from collections.abc import Callable, Sequence

from rich.cells import cell_len, chop_cells

from testbed.results.comparison import ComparedRun, are_directions
from testbed.results.quantities import UNKNOWN, length, ratio, rounded
from testbed.results.record import MISS_DEG
from testbed.results.statistics import quantile
from testbed.results.summary import HONEST_SIGMAS
from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable

_COLUMNS = 80
_CELL = 9
_MOST_LABEL = _COLUMNS - 7 * _CELL


def comparison_lines(runs: Sequence[ComparedRun]) -> list[str]:
    """A table of the statuses, and one of the errors if any are known."""
    labels = [printable(run.label) for run in runs]
    is_aimed = are_directions(runs)
    shares = ["ok", "suspect", *["direction"] * is_aimed, "lost"]
    named = [share.replace("direction", "dir only") for share in shares]
    heading = ["captures", "truth", *named, "time"]
    lines = _table(labels, heading, [_counts(run, shares) for run in runs])
    if is_aimed and any(run.directions for run in runs):
        heading = ["azimuth", "90%", "elev.", "90%", "/stated", "rival", "missed"]
        lines += ["", *_table(labels, heading, [_directions(run) for run in runs]), ""]
        lines += wrapped(
            "Direction errors in degrees: medians and 90%, in which lost captures count. /stated: "
            "median of each error over its stated standard deviation; about 0.8 is honest. "
            f"missed: over {MISS_DEG:g} deg off with no rival."
        )
    if not any(run.position.error.count if is_aimed else run.position.with_truth for run in runs):
        return lines
    heading = ["median", "90%", "RMSE", "bound", "/bound", "/stated", f">{HONEST_SIGMAS} std"]
    lines += ["", *_table(labels, heading, [_errors(run) for run in runs]), ""]
    return lines + wrapped(
        "Position errors. Lost fixes count in the median and the 90%, and not in the RMSE. "
        "/bound and /stated: RMS of each error over its Cramer-Rao bound and over its stated "
        f"standard deviation; 1 is efficient and honest. >{HONEST_SIGMAS} std: ok fixes that far "
        "off. Time and bound are medians."
    )


def _reached(sizes: list[float], text: Callable[[float | None], str]) -> list[str]:
    """The median and the 90%."""
    reached = (quantile(sizes, percent) for percent in (50, 90))
    return ["lost" if size == math.inf else text(size) for size in reached]


def _directions(run: ComparedRun) -> list[str]:
    row = run.to_dict()
    return [
        *(cell for angle in (0, 1) for cell in _reached(run.angle_sizes_deg(angle), rounded)),
        rounded(row["direction_error_over_stated"]),
        _percent(row["rival_share"]),
        _percent(row["unwarned_miss_share"]),
    ]


def _counts(run: ComparedRun, shares: list[str]) -> list[str]:
    row = run.to_dict()
    return [
        f"{row['captures']:,}",
        f"{row['captures_with_truth']:,}",
        *(_percent(row[f"{name}_share"]) for name in shares),
        rounded(row["median_elapsed_ms"], " ms"),
    ]


def _errors(run: ComparedRun) -> list[str]:
    row = run.to_dict()
    return [
        *_reached(run.position.sizes, length),
        *(length(row[key]) for key in ("rmse_m", "median_peb_m")),
        *(ratio(row[key]) for key in ("error_over_bound", "error_over_stated")),
        _percent(row["overconfident_share"]),
    ]


def _percent(share: float | None) -> str:
    if share is None:
        return UNKNOWN
    # One in thousands must not read as none.
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def _table(labels: list[str], heading: list[str], rows: list[list[str]]) -> list[str]:
    width = min(max(map(cell_len, labels)), _MOST_LABEL)
    lines = []
    for label, cells in zip(["", *labels], [heading, *rows], strict=True):
        fits = cell_len(label) <= width
        lines += [] if fits else chop_cells(label, _COLUMNS)
        start = label + " " * (width - cell_len(label)) if fits else " " * width
        lines.append(start + "".join(f" {cell:>{_CELL - 1}}" for cell in cells))
    return lines
