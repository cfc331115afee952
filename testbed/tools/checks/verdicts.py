"""From a run's summary to a verdict on each limit. What cannot be measured is a miss."""

import hashlib
from dataclasses import dataclass

import numpy as np

from testbed.config import Config
from testbed.config.check import CheckSection
from testbed.results.record import CaptureRecord
from testbed.results.result import Result
from testbed.results.statistics import OUTLIER_BOUNDS, Tally
from testbed.results.summary import RunSummary
from testbed.runs.estimation.crb import CaptureCrb
from testbed.store.calibration.missing import STANDING_WARNINGS
from testbed.store.calibration.model import BenchCalibration

_NO_TRUTH = (
    "No capture has a true {}. Check the twin, a recording of a survey, or data imported with "
    "its truth."
)
_NO_GAINS = (
    "A bound needs the true gains and noise power, which only a twin with noise knows. For other "
    "data, {}."
)


@dataclass(frozen=True)
class Verdict:
    """One limit, by its `key` in [check].

    Attributes:
        measured: None if the run cannot show it.
        note: what the numbers alone do not say; may be empty.
    """

    key: str
    measured: float | str | None
    limit: float | str
    passed: bool
    note: str = ""


class CheckedRun(RunSummary):
    """The summary of a run that is held to `limits`.

    Attributes:
        missing: captures that a damaged recording no longer holds. They count as without a fix.
        true_gains: captures whose position, gains and noise are known.
        outliers: 1 for an outlier and 0 for any other fix.
        warnings: the standing warning, if the results have it.
    """

    def __init__(
        self, config: Config, limits: CheckSection, calibration: BenchCalibration | None
    ) -> None:
        super().__init__()
        self.limits, self.outliers = limits, Tally()
        self.missing = self.true_gains = 0
        self.warnings: tuple[str, ...] = ()
        self._digest = hashlib.sha256()
        has_ratio = limits.max_bound_ratio or limits.max_direction_bound_ratio
        needs_bounds = has_ratio or (limits.max_outlier_rate is not None and not limits.outlier_m)
        self._crb = CaptureCrb(config, calibration) if needs_bounds else None

    @property
    def sha256(self) -> str | None:
        """Of all snapshots in turn, as little-endian complex128 in C order."""
        return self._digest.hexdigest() if self.captures else None

    def add_result(self, result: Result) -> None:
        capture, truth = result.capture, result.capture.truth
        self._digest.update(np.asarray(capture.snapshots, "<c16").tobytes())
        if result.is_uncalibrated:
            self.warnings = (STANDING_WARNINGS[result.lacking],)
        has_gains = bool(truth and truth.position_m and truth.gains and truth.noise_power)
        self.true_gains += has_gains
        crb = self._crb if has_gains and result.fix.status != "no_fix" else None
        self.add(record := CaptureRecord.of(result, crb.of(capture, result.fix) if crb else None))
        error_m, _, bound_m, _ = record.position()
        if error_m is not None and self.limits.outlier_m:
            self.outliers.add(error_m > self.limits.outlier_m)
        elif error_m is not None and crb:
            # Without a bound, as in a blockage with no [room], it is an NLoS fix.
            self.outliers.add(not bound_m or error_m > OUTLIER_BOUNDS * bound_m)

    def verdicts(self) -> tuple[Verdict, ...]:
        """One for each limit that is set."""
        return tuple(_verdict(key, limit, self) for key, limit in self.limits.limits().items())


def _verdict(key: str, limit: float | str, run: CheckedRun) -> Verdict:
    if not run.captures:
        return Verdict(key, None, limit, False, "There are no captures.")
    if isinstance(limit, str):
        same = run.sha256 == limit
        note = "The seed, the number of captures, the target, the frame and the twin all enter it."
        return Verdict(key, run.sha256, limit, same, "" if same else note)
    fixes = run.captures - run.lost
    if key == "min_fix_rate":
        rate = fixes / (run.captures + run.missing)
        return Verdict(key, rate, limit, rate >= limit)
    if key == "max_suspect_rate":
        if not fixes:
            return Verdict(key, None, limit, False, "No capture gave a fix.")
        rate = run.statuses["suspect"] / fixes
        return Verdict(key, rate, limit, rate <= limit)
    if obstacle := _why_unreachable(key, run):
        return Verdict(key, None, limit, False, obstacle)
    return _error_verdict(key, limit, run)


def _why_unreachable(key: str, run: CheckedRun) -> str:
    """Why no estimator could have met this limit on an error; empty if one could."""
    if key == "max_orientation_rmse_deg":
        return "" if run.orientation.with_truth else _NO_TRUTH.format("orientation")
    if key == "max_direction_bound_ratio" and not run.powers:
        return "This limit is for captures of power alone. Use check.max_bound_ratio."
    if key == "max_direction_bound_ratio" and not run.true_gains:
        return _NO_GAINS.format("leave this limit out")
    if key.startswith("max_direction_"):
        return "" if run.direction.with_truth else _NO_TRUTH.format("position or direction")
    if not run.position.with_truth:
        return _NO_TRUTH.format("position")
    if key == "max_track_rmse_m" and not run.track_states:
        return "The run has no track. Add a [track] section, or leave this limit out."
    if key == "max_bound_ratio" and not run.true_gains:
        return _NO_GAINS.format("leave this limit out")
    if key == "max_outlier_rate" and not (run.true_gains or run.limits.outlier_m):
        return _NO_GAINS.format("give the distance that makes an outlier as check.outlier_m")
    return ""


def _error_verdict(key: str, limit: float, run: CheckedRun) -> Verdict:
    position, orientation, direction = run.position, run.orientation, run.direction
    miss_rate = run.unwarned_misses / direction.error.count if direction.error.count else None
    # The figure, the values that it rests on, and what a capture must give for one.
    measured, tally, noun = {
        "max_position_rmse_m": (position.error.rms, position.error, "position"),
        "max_orientation_rmse_deg": (orientation.error.rms, orientation.error, "orientation"),
        "max_track_rmse_m": (run.track_error_m.rms, run.track_error_m, "tracked position"),
        "max_bound_ratio": (position.over_bound.rms, position.over_bound, "position with a bound"),
        "max_outlier_rate": (run.outliers.mean, run.outliers, "position"),
        "max_direction_rmse_deg": (direction.error.rms, direction.error, "direction"),
        "max_direction_median_deg": (direction.error.median, direction.error, "direction"),
        "max_direction_miss_rate": (miss_rate, direction.error, "direction"),
        "max_direction_bound_ratio": (
            direction.over_bound.rms,
            direction.over_bound,
            "direction with a bound",
        ),
    }[key]
    errors = direction if "direction" in key else orientation if "orientation" in key else position
    known, min_fix_rate = errors.with_truth, run.limits.min_fix_rate
    due = known + run.missing
    notes = []
    if known < run.captures:
        notes.append(f"The truth is known for {known:,} of {run.captures:,} captures.")
    # Errors over the easy captures alone would flatter a run that gives up on the hard ones.
    is_covered = tally.count / due >= (min_fix_rate or 1)
    if tally.count < due:
        notes.append(f"{due - tally.count:,} of {due:,} captures gave no {noun}.")
    if not is_covered and run.powers and noun.startswith("position"):
        notes.append("Power alone mostly gives a direction; see check.max_direction_median_deg.")
    elif not is_covered and min_fix_rate:
        notes.append("That is more than min_fix_rate allows.")
    elif not is_covered:
        notes.append("All must, unless check.min_fix_rate is set.")
    passed = is_covered and measured is not None and measured <= limit
    return Verdict(key, measured, limit, passed, " ".join(notes))
