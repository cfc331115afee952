"""The figures by which runs and methods are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from testbed.results.record import ANGLE_NAMES, MISS_DEG, CaptureRecord, Direction
from testbed.results.result import Key, json_object, strict_json
from testbed.results.statistics import Tally, quantile
from testbed.results.summary import HONEST_SIGMAS, RunSummary


@dataclass
class ComparedRun(RunSummary):
    """The exact summary of one recording under one method and calibration.

    Attributes:
        method, calibration: as the user named them; None for the recording's own.
        is_stored: the fixes are the recording's, and were not estimated again.
        is_of_power: the built-in estimator of power alone takes the place of `method`.
        directions: for each capture with a true position or direction.
    """

    label: str
    recording: str
    method: str | None = None
    calibration: str | None = None
    is_stored: bool = False
    is_of_power: bool = False
    directions: list[Direction] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__init__(is_exact=True)

    def add(self, record: CaptureRecord) -> None:
        super().add(record)
        if (direction := record.direction).has_truth:
            self.directions.append(direction)

    def share(self, count: int) -> float | None:
        """Of all captures."""
        return count / self.captures if self.captures else None

    def to_dict(self) -> dict[str, Any]:
        return strict_json(json_object(COMPARISON_KEYS, self))


def are_directions(runs: Sequence[ComparedRun]) -> bool:
    """Whether they are to be compared by direction, since some captures gave nothing more."""
    return any(
        run.statuses["direction"] or (run.directions and not run.position.with_truth)
        for run in runs
    )


COMPARISON_KEYS: dict[str, Key] = {
    "label": Key("From `--label`, or else what tells it from the others."),
    "recording": Key("The file, as it was named."),
    "method": Key(
        "From `--method`; `null` for the recording's own, and `power` where the built-in estimator "
        "of power alone takes its place.",
        lambda run: "power" if run.is_of_power else run.method,
    ),
    "calibration": Key("From `--calibration`, likewise."),
    "stored": Key("Whether these are the recording's stored fixes.", lambda run: run.is_stored),
    "captures": Key("Their number."),
    "captures_with_truth": Key(
        "Those with a true position or direction, which alone have errors.",
        lambda run: max(run.position.with_truth, run.direction.with_truth),
    ),
    "ok_share": Key("Of all captures, from 0 to 1.", lambda run: run.share(run.statuses["ok"])),
    "suspect_share": Key("Likewise.", lambda run: run.share(run.statuses["suspect"])),
    "lost_share": Key("Those with the status `no_fix`.", lambda run: run.share(run.lost)),
    "median_error_m": Key(
        "Where the CDF of the position errors reaches 0.5. A lost fix counts as an infinite error; "
        "`null` if the CDF stays below.",
        lambda run: quantile(run.position.sizes, 50),
    ),
    "p90_error_m": Key(
        "Where it reaches 0.9, likewise.", lambda run: quantile(run.position.sizes, 90)
    ),
    "rmse_m": Key(
        "Over the fixes with a position, suspect ones included.", lambda run: run.position.error.rms
    ),
    "median_peb_m": Key(
        "The median Cramér-Rao bound, as in the table of fixes.",
        lambda run: quantile(run.position.bound.values, 50),
    ),
    "error_over_bound": Key(
        "The RMS of each error over its own bound: 1 for an efficient method.",
        lambda run: run.position.over_bound.rms,
    ),
    "error_over_stated": Key(
        "The RMS of each error over its `position_std_m`: 1 if that is honest.",
        lambda run: run.position.over_std.rms,
    ),
    "overconfident_share": Key(
        f"Of the `ok` fixes with a `position_std_m`, those more than {HONEST_SIGMAS} sigmas off.",
        lambda run: run.overconfident.mean,
    ),
    "orientation_rmse_deg": Key(
        "The RMS of `orientation_error_deg`.", lambda run: run.orientation.error.rms
    ),
    "median_elapsed_ms": Key(
        "The estimator's time for a capture. Stored fixes keep the times of their run.",
        lambda run: quantile(run.elapsed_ms.values, 50),
    ),
    "direction_share": Key(
        "Of all captures, those with a direction and no position.",
        lambda run: run.share(run.statuses["direction"]),
    ),
    **{
        f"{name}_{angle}_error_deg": Key(
            f"Where the CDF of the {angle}'s errors reaches {percent / 100}, as for the position.",
            lambda run, at=at, percent=percent: quantile(run.angle_sizes_deg(at), percent),
        )
        for at, angle in enumerate(ANGLE_NAMES)
        for name, percent in (("median", 50), ("p90", 90))
    },
    "direction_error_over_stated": Key(
        "The median of each direction's error over its standard deviation: about 0.8 if honest.",
        lambda run: quantile(run.direction.over_std.values, 50),
    ),
    "direction_error_over_bound": Key(
        "The same over its bound, which a twin's captures of power alone have.",
        lambda run: quantile(run.direction.over_bound.values, 50),
    ),
    "rival_share": Key(
        "Of the captures with a true direction, those with a rival.",
        lambda run: Tally(found.has_rival for found in run.directions).mean,
    ),
    "unwarned_miss_share": Key(
        f"Of those captures, the ones over {MISS_DEG:g} degrees off with no rival.",
        lambda run: Tally(found.is_unwarned_miss for found in run.directions).mean,
    ),
}
"""`ristb compare --json` prints one object for each run or method. `--out F.csv` has the same keys
as its columns."""
