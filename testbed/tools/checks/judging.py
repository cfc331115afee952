"""From a run's totals to a verdict on each limit. What cannot be measured is a miss."""

from dataclasses import dataclass

from testbed.config.check import CheckSection
from testbed.results.scoring import Tally
from testbed.tools.checks.measuring import Measures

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


def judge(limits: CheckSection, measures: Measures) -> tuple[Verdict, ...]:
    """A verdict for each limit that is set."""
    return tuple(_verdict(key, limit, limits, measures) for key, limit in limits.limits().items())


def _verdict(key: str, limit: float | str, limits: CheckSection, run: Measures) -> Verdict:
    if not run.captures:
        return Verdict(key, None, limit, False, "There are no captures.")
    if isinstance(limit, str):
        same = run.sha256 == limit
        note = "The seed, the number of captures, the target, the frame and the twin all enter it."
        return Verdict(key, run.sha256, limit, same, "" if same else note)
    if key == "min_fix_rate":
        rate = run.fixes / (run.captures + run.lost)
        return Verdict(key, rate, limit, rate >= limit)
    if key == "max_suspect_rate":
        if not run.fixes:
            return Verdict(key, None, limit, False, "No capture gave a fix.")
        return Verdict(key, run.suspects / run.fixes, limit, run.suspects / run.fixes <= limit)
    if obstacle := _why_unreachable(key, limits, run):
        return Verdict(key, None, limit, False, obstacle)
    return _error_verdict(key, limit, limits, run)


def _why_unreachable(key: str, limits: CheckSection, run: Measures) -> str:
    """Why no estimator could have met this limit on an error; empty if one could."""
    if key == "max_orientation_rmse_deg":
        return "" if run.true_orientations else _NO_TRUTH.format("orientation")
    if key == "max_direction_bound_ratio" and not run.powers:
        return "This limit is for captures of power alone. Use check.max_bound_ratio."
    if key == "max_direction_bound_ratio" and not run.true_gains:
        return _NO_GAINS.format("leave this limit out")
    if key.startswith("max_direction_"):
        return "" if run.true_directions else _NO_TRUTH.format("position or direction")
    if not run.true_positions:
        return _NO_TRUTH.format("position")
    if key == "max_track_rmse_m" and not run.tracks:
        return "The run has no track. Add a [track] section, or leave this limit out."
    if key == "max_bound_ratio" and not run.true_gains:
        return _NO_GAINS.format("leave this limit out")
    if key == "max_outlier_rate" and not (run.true_gains or limits.outlier_m):
        return _NO_GAINS.format("give the distance that makes an outlier as check.outlier_m")
    return ""


def _error_verdict(key: str, limit: float, limits: CheckSection, run: Measures) -> Verdict:
    quantities: dict[str, tuple[Tally, str]] = {
        "max_position_rmse_m": (run.position_m, "position"),
        "max_orientation_rmse_deg": (run.orientation_deg, "orientation"),
        "max_track_rmse_m": (run.track_m, "tracked position"),
        "max_bound_ratio": (run.ratios, "position with a bound"),
        "max_outlier_rate": (run.outliers, "position"),
        "max_direction_rmse_deg": (run.direction_deg, "direction"),
        "max_direction_median_deg": (run.direction_deg, "direction"),
        "max_direction_miss_rate": (run.direction_misses, "direction"),
        "max_direction_bound_ratio": (run.direction_ratios, "direction with a bound"),
    }
    tally, noun = quantities[key]
    measured = tally.mean if key.endswith("_rate") else tally.rms
    if key == "max_direction_median_deg":
        measured = run.direction_deg.median
    known = run.true_orientations if tally is run.orientation_deg else run.true_positions
    if key.startswith("max_direction_"):
        known = run.true_directions
    due = known + run.lost
    notes = []
    if known < run.captures:
        notes.append(f"The truth is known for {known:,} of {run.captures:,} captures.")
    # Errors over the easy captures alone would flatter a run that gives up on the hard ones.
    is_covered = tally.count / due >= (limits.min_fix_rate or 1)
    if tally.count < due:
        notes.append(f"{due - tally.count:,} of {due:,} captures gave no {noun}.")
    if not is_covered and run.powers and noun.startswith("position"):
        notes.append("Power alone mostly gives a direction; see check.max_direction_median_deg.")
    elif not is_covered and limits.min_fix_rate:
        notes.append("That is more than min_fix_rate allows.")
    elif not is_covered:
        notes.append("All must, unless check.min_fix_rate is set.")
    passed = is_covered and measured is not None and measured <= limit
    return Verdict(key, measured, limit, passed, " ".join(notes))
