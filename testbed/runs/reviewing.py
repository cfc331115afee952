"""A recording's fixes, stored or estimated again, each beside its capture's truth and bound."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers import Truth
from testbed.config import Config
from testbed.config.methods import BUILT_IN
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.results.result import Result
from testbed.runs.estimation.crb import Bound, CaptureCrb
from testbed.runs.estimation.own import recorded_config
from testbed.runs.playback import replay
from testbed.store.calibration.model import BenchCalibration
from testbed.store.calibration.selection import Choice, for_replay, from_file
from testbed.store.recording import Event, Recording, StoredFix
from testbed.store.recording.records import WITHDRAWN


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


def without_withdrawn(results: Iterable[Result], path: Path) -> Iterator[Result]:
    """A true position that a survey's operator took back must not score a fix."""
    records = Recording(path).records()
    withdrawn = {r.capture for r in records if isinstance(r, Event) and r.kind == WITHDRAWN}
    for result in results:
        if result.capture.index in withdrawn:
            result = replace(result, capture=replace(result.capture, truth=None))
        yield result


@dataclass(frozen=True)
class Reviewed:
    """One capture, without its snapshots.

    Attributes:
        fix: its JSON object. A stored one comes from a file, and may hold anything.
        truth: empty where it is unknown or was withdrawn.
        started_s, ended_s: Unix time; None for data measured elsewhere.
    """

    fix: dict[str, Any]
    truth: Truth
    bound: Bound
    started_s: float | None = None
    ended_s: float | None = None


class Review:
    """The stored fixes if every capture has one and nothing is changed; else those of a replay.

    Making it checks the arguments, and `fixes` does the work. The fixes of a user's own estimator
    are kept even if some are missing, as a replay would put another method's in their place.

    Args:
        overrides, calibration, workers: as for `replay`.

    Attributes:
        is_stored: whether the fixes are the stored ones.
        count: how many there are.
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
        self._withdrawn: set[int | None] = set()
        for record in recording.records():
            if isinstance(record, Capture):
                captures.add(record.index)
                if record.truth and (record.truth.position_m or record.truth.direction_deg):
                    placed.add(record.index)
            elif isinstance(record, StoredFix):
                fixes.add(record.capture)
            elif isinstance(record, Event) and record.kind == WITHDRAWN:
                self._withdrawn.add(record.capture)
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
            self._results = replay(
                path, overrides, calibration=calibration, on_notice=notify, workers=workers
            )
        self._bounder: CaptureCrb | None = None
        try:
            self._bounder = CaptureCrb(*open_recording(path, overrides, calibration))
        except InputError as error:
            notify(f"No bounds can be given: {error}")  # stored fixes need no config

    def fixes(self) -> Iterator[Reviewed]:
        """In the order of the captures. Call it once."""
        if self.is_stored:
            yield from self._stored()
            return
        with closing(self._results):
            for result in without_withdrawn(self._results, self._path):
                capture = result.capture
                bound = self._bounder.of(capture, result.fix) if self._bounder else Bound()
                yield _reviewed(result.to_dict(), capture, bound)

    def _stored(self) -> Iterator[Reviewed]:
        # Captures run ahead of their fixes in the file, so each kind has a reader of its own.
        captures = Recording(self._path).captures()
        capture = next(captures, None)
        for record in Recording(self._path, self._notify).records():
            if not isinstance(record, StoredFix):
                continue
            while capture is not None and capture.index < record.capture:
                capture = next(captures, None)
            is_withdrawn = record.capture in self._withdrawn
            fix = _without_errors(record.result) if is_withdrawn else record.result
            if capture is None or capture.index != record.capture:
                yield Reviewed(fix, Truth(), Bound())  # its capture is damaged
                continue
            own = replace(capture, truth=None) if is_withdrawn else capture
            yield _reviewed(fix, own, self._bounder.of(own) if self._bounder else Bound())


def _reviewed(fix: dict[str, Any], capture: Capture, bound: Bound) -> Reviewed:
    return Reviewed(fix, capture.truth or Truth(), bound, capture.started_s, capture.ended_s)


def _has_own_method(recording: Recording) -> bool:
    section = recording.header.config.get("estimator")
    return isinstance(section, dict) and section.get("method", "robust") not in BUILT_IN


def _without_errors(fix: dict[str, Any]) -> dict[str, Any]:
    unscored = dict.fromkeys(("position_error_m", "orientation_error_deg"))
    track, fix = fix.get("track"), fix | {"direction_error_deg": None}
    return fix | unscored | {"track": track | unscored if isinstance(track, dict) else track}
