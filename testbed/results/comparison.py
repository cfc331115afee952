"""The figures by which runs and methods are compared."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from estimator.fix import Angles
from testbed.results.directions import ANGLE_NAMES, DirectionError, error_sizes_deg
from testbed.results.result import Key, json_object, strict_json
from testbed.results.scoring import MISS_DEG, Tally

# A Gaussian error exceeds 3 of its root-sum-square deviations in at most 0.3% of fixes.
HONEST_DEVIATIONS = 3


@dataclass
class ComparedRun:
    """One recording under one method and calibration.

    Attributes:
        method, calibration: as the user named them; None for the recording's own.
        is_stored: the fixes are the recording's, and were not estimated again.
        errors_m: for each capture with a true position; infinite where the fix has none.
        bounds_m: for each of those captures that has a bound.
        directions: for each capture with a true position or direction.
    """

    label: str
    recording: str
    method: str | None = None
    calibration: str | None = None
    is_stored: bool = False
    statuses: Counter[str] = field(default_factory=Counter)
    lost: int = 0
    errors_m: list[float] = field(default_factory=list)
    bounds_m: list[float] = field(default_factory=list)
    directions: list[DirectionError] = field(default_factory=list)
    times_ms: list[float] = field(default_factory=list)
    error_m: Tally = field(default_factory=Tally)
    orientation_error_deg: Tally = field(default_factory=Tally)
    over_bound: Tally = field(default_factory=Tally)
    over_stated: Tally = field(default_factory=Tally)
    overconfident: Tally = field(default_factory=Tally)

    def add(self, fix: Mapping[str, Any], has_truth: bool, peb_m: float | None) -> None:
        """Count a capture, from its fix's JSON object."""
        self.statuses[str(fix.get("status"))] += 1
        self.lost += not fix.get("position_m") and fix.get("status") != "direction"
        if (elapsed_ms := _size(fix, "elapsed_ms")) is not None:
            self.times_ms.append(elapsed_ms)
        self.orientation_error_deg.add(_size(fix, "orientation_error_deg"))
        if not has_truth:
            return
        error_m = _size(fix, "position_error_m")
        self.errors_m.append(math.inf if error_m is None else error_m)
        if peb_m:
            self.bounds_m.append(peb_m)
        if error_m is None:
            return
        self.error_m.add(error_m)
        self.over_bound.add(error_m / peb_m if peb_m else None)
        if stated_m := _size(fix, "position_std_m"):
            self.over_stated.add(error_m / stated_m)
            if fix.get("status") == "ok":
                self.overconfident.add(float(error_m > HONEST_DEVIATIONS * stated_m))

    def add_direction(self, fix: Mapping[str, Any], bound_deg: Angles) -> None:
        """Count the direction of a capture whose true one is known."""
        self.directions.append(DirectionError.of(fix, bound_deg))

    def direction_ratio(self, over: Literal["std_deg", "bound_deg"]) -> float | None:
        """The median of each direction's error over its deviation or its bound."""
        ratios = []
        for each in self.directions:
            pairs = zip(each.error_deg, getattr(each, over), strict=True)
            if both := [(off, std) for off, std in pairs if off is not None and std]:
                offs, stds = zip(*both, strict=True)
                ratios.append(math.hypot(*offs) / math.hypot(*stds))
        return quantile(ratios, 50)

    def direction_share(self, flag: Literal["has_rival", "is_unwarned_miss"]) -> float | None:
        """Of the captures with a true direction."""
        flags = [getattr(each, flag) for each in self.directions]
        return sum(flags) / len(flags) if flags else None

    def share(self, count: int) -> float | None:
        """Of all captures."""
        return count / self.statuses.total() if self.statuses else None

    def to_dict(self) -> dict[str, Any]:
        return strict_json(json_object(COMPARISON_KEYS, self))


def are_directions(contenders: Sequence[ComparedRun]) -> bool:
    """Whether they are to be compared by direction, since some captures gave nothing more."""
    return any(
        each.statuses["direction"] or (each.directions and not each.errors_m) for each in contenders
    )


def _size(fix: Mapping[str, Any], key: str) -> float | None:
    """A stored fix comes from a file, and may hold anything."""
    value = fix.get(key)
    return float(value) if isinstance(value, int | float) and 0 <= value < math.inf else None


def quantile(values: Sequence[float], percent: int) -> float | None:
    """The least value at which their CDF reaches `percent`, so that table and plot agree."""
    return sorted(values)[math.ceil(percent * len(values) / 100) - 1] if values else None


COMPARISON_KEYS: dict[str, Key] = {
    "label": Key("From `--label`, or else what tells it from the others.", lambda each: each.label),
    "recording": Key("The file, as it was named.", lambda each: each.recording),
    "method": Key("From `--method`; `null` for the recording's own.", lambda each: each.method),
    "calibration": Key("From `--calibration`, likewise.", lambda each: each.calibration),
    "stored": Key("Whether these are the recording's stored fixes.", lambda each: each.is_stored),
    "captures": Key("Their number.", lambda each: each.statuses.total()),
    "captures_with_truth": Key(
        "Those with a true position or direction, which alone have errors.",
        lambda each: max(len(each.errors_m), len(each.directions)),
    ),
    "ok_share": Key("Of all captures, from 0 to 1.", lambda each: each.share(each.statuses["ok"])),
    "suspect_share": Key("Likewise.", lambda each: each.share(each.statuses["suspect"])),
    "lost_share": Key("Those with the status `no_fix`.", lambda each: each.share(each.lost)),
    "median_error_m": Key(
        "Where the CDF of the position errors reaches 0.5. A lost fix counts as an infinite error; "
        "`null` if the CDF stays below.",
        lambda each: quantile(each.errors_m, 50),
    ),
    "p90_error_m": Key("Where it reaches 0.9, likewise.", lambda each: quantile(each.errors_m, 90)),
    "rmse_m": Key(
        "Over the fixes with a position, suspect ones included.", lambda each: each.error_m.rms
    ),
    "median_peb_m": Key(
        "The median Cramér-Rao bound, as in the table of fixes.",
        lambda each: quantile(each.bounds_m, 50),
    ),
    "error_over_bound": Key(
        "The RMS of each error over its own bound: 1 for an efficient method.",
        lambda each: each.over_bound.rms,
    ),
    "error_over_stated": Key(
        "The RMS of each error over its `position_std_m`: 1 if that is honest.",
        lambda each: each.over_stated.rms,
    ),
    "overconfident_share": Key(
        f"Of the `ok` fixes that state a deviation, those more than {HONEST_DEVIATIONS} of it off.",
        lambda each: each.overconfident.mean,
    ),
    "orientation_rmse_deg": Key(
        "The RMS of `orientation_error_deg`.", lambda each: each.orientation_error_deg.rms
    ),
    "median_elapsed_ms": Key(
        "The estimator's time for a capture. Stored fixes keep the times of their run.",
        lambda each: quantile(each.times_ms, 50),
    ),
    "direction_share": Key(
        "Of all captures, those with a direction and no position.",
        lambda each: each.share(each.statuses["direction"]),
    ),
    **{
        f"{name}_{angle}_error_deg": Key(
            f"Where the CDF of the {angle}'s errors reaches {percent / 100}, as for the position.",
            lambda each, at=at, percent=percent: quantile(
                error_sizes_deg(each.directions, at), percent
            ),
        )
        for at, angle in enumerate(ANGLE_NAMES)
        for name, percent in (("median", 50), ("p90", 90))
    },
    "direction_error_over_stated": Key(
        "The median of each direction's error over its deviation: about 0.8 if that is honest.",
        lambda each: each.direction_ratio("std_deg"),
    ),
    "direction_error_over_bound": Key(
        "The same over its bound, which a twin's captures of power alone have.",
        lambda each: each.direction_ratio("bound_deg"),
    ),
    "rival_share": Key(
        "Of the captures with a true direction, those with a rival.",
        lambda each: each.direction_share("has_rival"),
    ),
    "unwarned_miss_share": Key(
        f"Of those captures, the ones over {MISS_DEG:g} degrees off with no rival.",
        lambda each: each.direction_share("is_unwarned_miss"),
    ),
}
"""`ristb compare --json` prints one object for each run or method. `--out F.csv` has the same keys
as its columns."""
