"""A recording's records, from its stored fixes or from estimating them again."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.config import Config
from testbed.config.methods import BUILT_IN
from testbed.errors import InputError
from testbed.formats.bearings import planned_ris
from testbed.results.capture import Capture
from testbed.results.record import CaptureRecord
from testbed.results.result import Results
from testbed.runs.estimation.crb import CaptureCrb
from testbed.runs.estimation.own import recorded_config
from testbed.runs.playback import chained, in_step, replay_each
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, for_replay, from_file
from testbed.store.recording import Recording, StoredFix
from testbed.text.terminal import notice


def open_recording(
    path: Path, overrides: Sequence[str] = (), calibration: Choice = None
) -> tuple[Config, BenchCalibration | None]:
    """The config and the calibration that a replay would use."""
    recording = Recording(path)
    config = recorded_config(recording, overrides)
    if calibration is False:
        return config, None
    given = None if calibration is None else from_file(calibration)
    chosen = for_replay(recording, config, given, is_changed=bool(overrides))
    return config, None if chosen is None else chosen.content


def scored_replay(
    path: Path,
    overrides: Sequence[str],
    calibration: Choice,
    on_notice: Callable[[str], None] = notice,
    workers: int | None = None,
    command: str = "replay",
) -> Results:
    """As `replay`, but a true position that a survey's operator took back scores no fix."""
    results = chained(
        replay_each([path], overrides, on_notice, workers, None, calibration, command)
    )

    def scored() -> Results:
        with closing(results):
            withdrawn = Recording(path).withdrawn()
            for result in results:
                if result.capture.index in withdrawn:
                    result = replace(result, capture=replace(result.capture, truth=None))
                yield result

    return scored()


class Review:
    """The stored fixes if every capture has one and nothing is changed; else those of a replay.

    Making it checks the arguments, and `records` does the work. The fixes of a user's own
    estimator are kept even if some are missing, as a replay would put another method's there.

    Args:
        overrides, calibration, workers: as for `replay`.

    Attributes:
        count: how many fixes there are.
        with_truth: how many captures have a true position or direction.
    """

    def __init__(
        self,
        path: Path,
        notify: Callable[[str], None],
        overrides: Sequence[str] = (),
        calibration: Choice = None,
        workers: int | None = None,
    ) -> None:
        self._path, self._notify = path, notify
        recording = Recording(path)
        captures, fixes, placed = set(), set(), set()
        self._withdrawn = recording.withdrawn()
        for record in recording.records():
            if isinstance(record, Capture):
                captures.add(record.index)
                if record.truth and (record.truth.position_m or record.truth.direction_deg):
                    placed.add(record.index)
            elif isinstance(record, StoredFix):
                fixes.add(record.capture)
        self.with_truth = len(placed - self._withdrawn)

        self.is_stored = not overrides and calibration is None
        if self.is_stored and (missing := len(captures - fixes)):
            self.is_stored = bool(fixes) and _has_own_method(recording)
            notify(
                f"{path}: left out {missing} of {len(captures)} captures, which have no stored fix "
                "from the run's own estimator."
                if self.is_stored
                else f"Not every capture in {path} has a stored fix; estimating all."
            )
        self.count = len(fixes if self.is_stored else captures)
        if not self.is_stored:
            self._results = scored_replay(path, overrides, calibration, notify, workers)
        self._crb = self._planned = None
        try:
            self._planned = planned_ris(recorded_config(recording, overrides))
            self._crb = CaptureCrb(*open_recording(path, overrides, calibration))
        except InputError as error:
            notify(f"No bounds can be given: {error}")  # stored fixes need no config

    def records(self) -> Iterator[CaptureRecord]:
        """In the order of the captures. Call it once."""
        if self.is_stored:
            yield from self._stored()
            return
        with closing(self._results) as results:
            for result in results:
                yield CaptureRecord.of(
                    result, self._crb.of(result.capture, result.fix) if self._crb else None
                )

    def _stored(self) -> Iterator[CaptureRecord]:
        # Captures run ahead of their fixes in the file, so each kind has a reader of its own.
        capture_of = in_step(Recording(self._path).captures(), lambda capture: capture.index)
        for record in Recording(self._path, self._notify).records():
            if not isinstance(record, StoredFix):
                continue
            is_withdrawn = record.capture in self._withdrawn
            fix = _without_errors(record.result) if is_withdrawn else record.result
            if (capture := capture_of(record.capture)) is None:
                yield CaptureRecord(fix)  # its capture is damaged
                continue
            own = replace(capture, truth=None) if is_withdrawn else capture
            yield CaptureRecord.stored(
                fix, own, self._planned, self._crb.of(own) if self._crb else None
            )


def _has_own_method(recording: Recording) -> bool:
    section = recording.header.config.get("estimator")
    return isinstance(section, dict) and section.get("method", "robust") not in BUILT_IN


def _without_errors(fix: dict[str, Any]) -> dict[str, Any]:
    unscored = dict.fromkeys(("position_error_m", "orientation_error_deg"))
    track, fix = fix.get("track"), fix | {"direction_error_deg": None}
    return fix | unscored | {"track": track | unscored if isinstance(track, dict) else track}
