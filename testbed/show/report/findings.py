"""Reading a recording for its report, in memory that does not grow with its length."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from testbed.config import config_from_dict
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.results.record import CaptureRecord
from testbed.results.result import Lacking, Result
from testbed.results.statistics import Tally
from testbed.results.summary import MOST_LISTED, Repeats, RunSummary
from testbed.runs.playback import stored_fixes
from testbed.runs.review import open_recording, scored_replay
from testbed.show.plots.series import Series, is_better_example
from testbed.store.calibration.selection import Choice
from testbed.store.recording import Damage, Event, Recording

_NO_ESTIMATE = re.compile("elapsed|error")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


@dataclass
class Agreement:
    """How the fixes that were estimated again compare with the stored ones."""

    compared: int = 0
    different: int = 0
    other_status: int = 0
    moved_m: Tally = field(default_factory=Tally)

    def add(self, now: dict[str, Any], stored: dict[str, Any]) -> None:
        self.compared += 1
        self.different += _differ(now, stored)
        self.other_status += now["status"] != stored.get("status")
        match stored.get("position_m"), now["position_m"]:
            case [float(x), float(y), float(z)], list(position_m):
                self.moved_m.add(math.dist((x, y, z), position_m))


def _differ(ours: Any, theirs: Any) -> bool:
    """Apart from the time, which always differs, the errors, whose truth may be withdrawn, and the
    keys that only one has, since another release may store more or fewer."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        shared = (key for key in ours.keys() & theirs.keys() if not _NO_ESTIMATE.search(key))
        return any(_differ(ours[key], theirs[key]) for key in shared)
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return any(map(_differ, ours, theirs))
    return bool(ours != theirs)


class Findings:
    """All that the page shows. Making it checks the arguments, and `estimate` does the work.

    Attributes:
        notes: the warnings that are no doubts. Those that differ only in numbers count as one.
        lacking: the results' standing warning, if any, which `notes` leaves out.
        unused_class: the user's estimator that the recording names, if it was not named again.
        example: the result whose spectra and profiles are shown.
        opening: the first result, and the first with another frame.
        events: the first and the last `MOST_LISTED`; `contents` has their number.
    """

    def __init__(
        self,
        path: Path,
        overrides: Sequence[str],
        calibration: Choice,
        capture: int | None,
        on_notice: Callable[[str], None],
    ) -> None:
        self.recording = Recording(path)
        self.overrides, self.choice, self._wanted = tuple(overrides), calibration, capture
        self._results = scored_replay(path, overrides, calibration, on_notice)
        self.config, self.calibration = open_recording(path, overrides, calibration)
        stored = config_from_dict(self.recording.header.config, str(path), overrides).estimator
        self.unused_class = stored.method if stored != self.config.estimator else None
        self.contents = self.recording.summary()
        self.events: list[Event] = []
        self.damage: list[Damage] = []
        self._list_records()

        self.series = Series(self.config, calibration=self.calibration)
        self.summary, self.notes, self.agreement = RunSummary(), Repeats(), Agreement()
        self.frame_changes = 0
        self.lacking: Lacking | None = None
        self.example: Result | None = None
        self.opening: list[Result] = []
        self._previous: Result | None = None

    def _list_records(self) -> None:
        late: deque[Event] = deque(maxlen=MOST_LISTED)
        lowest, highest, has_wanted = math.inf, -math.inf, self._wanted is None
        for record in self.recording.records():
            if isinstance(record, Event):
                (self.events if len(self.events) < MOST_LISTED else late).append(record)
            elif isinstance(record, Damage) and len(self.damage) < MOST_LISTED:
                self.damage.append(record)
            elif isinstance(record, Capture):
                lowest, highest = min(lowest, record.index), max(highest, record.index)
                has_wanted |= record.index == self._wanted
        self.events += late
        if not has_wanted:
            remedy = f"Choose another from {lowest} to {highest}"
            raise InputError(
                f"{self.recording.path} holds no capture {self._wanted}. "
                f"{remedy if lowest <= highest else 'Leave out --capture'}."
            )

    def estimate(self) -> Iterator[int]:
        """Estimate every capture again, and give the number done after each."""
        fix_of = stored_fixes(self.recording.path)
        for result in self._results:
            if self.series.count == self.contents.captures:
                break  # a run that is still going has added more since they were counted
            self.summary.add(record := CaptureRecord.of(result))
            if stored := fix_of(result.capture.index):
                self.agreement.add(record.json, stored.result)
            self._add(result)
            yield self.series.count

    def _add(self, result: Result) -> None:
        index = result.capture.index
        self.series.add(result)
        if result.is_uncalibrated:
            self.lacking = result.lacking
        doubted = {doubt.message for doubt in result.fix.doubts}
        for text in result.own_warnings:
            if text not in doubted:
                self.notes.add(_NUMBER.sub("#", text), text, index)

        previous, self._previous = self._previous, result
        is_new = previous is None or previous.capture.frame != result.capture.frame
        self.frame_changes += is_new and previous is not None
        if is_new and len(self.opening) < 2:
            self.opening.append(result)
        if self._wanted is None:
            if is_better_example(result, self.example):
                self.example = result
        elif index == self._wanted:
            self.example = result
