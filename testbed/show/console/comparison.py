"""A comparison of runs and methods as plain lines."""

import math
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from testbed.results.comparison import HONEST_DEVIATIONS, ComparedRun, are_directions, quantile
from testbed.results.directions import error_sizes_deg
from testbed.results.quantities import UNKNOWN, fixed, length, rounded
from testbed.results.scoring import MISS_DEG
from testbed.show.console.lines import wrapped
from testbed.text.terminal import printable

_COLUMNS = 80
_CELL = 9
_MOST_LABEL = _COLUMNS - 7 * _CELL


def comparison_lines(contenders: Sequence[ComparedRun]) -> list[str]:
    """A table of the statuses, and one of the errors if any are known."""
    labels = [printable(each.label) for each in contenders]
    is_aimed = are_directions(contenders)
    shares = ["ok", "suspect", *["direction"] * is_aimed, "lost"]
    heading = [
        "captures",
        "truth",
        *(name.replace("direction", "dir only") for name in shares),
        "time",
    ]
    lines = _table(labels, heading, [_counts(each, shares) for each in contenders])
    if is_aimed and any(each.directions for each in contenders):
        heading = ["azimuth", "90%", "elev.", "90%", "/stated", "rival", "missed"]
        lines += ["", *_table(labels, heading, [_directions(each) for each in contenders]), ""]
        lines += wrapped(
            "Direction errors in degrees: medians and 90%, in which lost captures count. /stated: "
            "median of each error over its stated deviation; about 0.8 is honest. missed: over "
            f"{MISS_DEG:g} deg off with no rival."
        )
    if not any(each.error_m.count if is_aimed else each.errors_m for each in contenders):
        return lines
    heading = ["median", "90%", "RMSE", "bound", "/bound", "/stated", f">{HONEST_DEVIATIONS} std"]
    lines += ["", *_table(labels, heading, [_errors(each) for each in contenders]), ""]
    return lines + wrapped(
        "Position errors. Lost fixes count in the median and the 90%, and not in the RMSE. "
        "/bound and /stated: RMS of each error over its Cramer-Rao bound and over its stated "
        f"deviation; 1 is efficient and honest. >{HONEST_DEVIATIONS} std: ok fixes that far off. "
        "Time and bound are medians."
    )


def _directions(each: ComparedRun) -> list[str]:
    sizes = (error_sizes_deg(each.directions, angle) for angle in (0, 1))
    reached = [quantile(each, percent) for each in sizes for percent in (50, 90)]
    return [
        *("lost" if error == math.inf else rounded(error) for error in reached),
        rounded(each.direction_ratio("std_deg")),
        _percent(each.direction_share("has_rival")),
        _percent(each.direction_share("is_unwarned_miss")),
    ]


def _counts(each: ComparedRun, shares: list[str]) -> list[str]:
    row = each.to_dict()
    return [
        f"{row['captures']:,}",
        f"{row['captures_with_truth']:,}",
        *(_percent(row[f"{name}_share"]) for name in shares),
        rounded(row["median_elapsed_ms"], " ms"),
    ]


def _errors(each: ComparedRun) -> list[str]:
    reached_m = [quantile(each.errors_m, percent) for percent in (50, 90)]
    ratios = each.over_bound.rms, each.over_stated.rms
    return [
        *("lost" if error_m == math.inf else length(error_m) for error_m in reached_m),
        length(each.error_m.rms),
        length(quantile(each.bounds_m, 50)),
        *(fixed(ratio, 2) if (ratio or 0) < 10 else rounded(ratio) for ratio in ratios),
        _percent(each.overconfident.mean),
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
