"""Where a recording left off. Its config is only compared with the run's, and never acted on."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from drivers import BenchInfo
from estimator import Fix, Frame
from testbed.bench.session.recovery import bench_changes, changed_settings
from testbed.config import Config, config_from_dict
from testbed.errors import InputError
from testbed.results.capture import Capture
from testbed.runs.estimation.tracker import stored_fix
from testbed.runs.playback import stored_fixes
from testbed.store.calibration.model import BenchCalibration, calibration_from_dict
from testbed.store.calibration.processing import completed
from testbed.store.calibration.selection import Chosen
from testbed.store.recording import Damage, End, Header, Recording, StoredFix, envelope
from testbed.text.terminal import printable

_TARGETS = {"hardware": "hardware", "twin": "the twin (--twin)", "twin-wire": "--twin-wire"}
# Far above two headers with a calibration in each. A larger file is not read to find out.
_MAX_EMPTY_BYTES = 1 << 26


@dataclass
class Progress:
    """What a recording holds already.

    Attributes:
        size: its bytes, less a last record that is cut off.
        captures: how many are whole.
        unfixed: the indices of the captures without a stored fix.
        frame: the last capture's.
    """

    recording: Recording
    size: int
    next_index: int = 0
    captures: int = 0
    unfixed: set[int] = field(default_factory=set)
    frame: Frame | None = None
    completed: bool = False

    def history(self) -> Iterator[tuple[Capture, Fix | None]]:
        """Every capture in turn, with its stored fix if that is whole and in its place."""
        fix_of = stored_fixes(self.recording.path)
        for capture in self.recording.captures() if self.next_index else ():
            stored = fix_of(capture.index)
            yield capture, stored_fix(stored.result) if stored else None
            # The run may be adding to the file by now.
            if capture.index >= self.next_index - 1:
                return


def read_progress(
    path: Path,
    config: Config,
    calibration: BenchCalibration | None,
    target: str,
    estimator_sha256: str | None,
    on_notice: Callable[[str], None],
) -> Progress | None:
    """None if the run never got as far as a header; an `InputError` if it was another run."""
    if _ends_before_header(path):
        return None
    recording = Recording(path)
    _require_same_run(path, recording.header, config, calibration, target)
    if recording.header.estimator_sha256 not in (None, estimator_sha256):
        raise InputError(
            f"{path} cannot be resumed: the code of {printable(config.estimator.method)} has "
            "changed, and the fixes of two versions would be mixed. Restore it, or record to "
            "another file; `ristb replay` estimates the captures so far with the new code."
        )
    progress = Progress(recording, path.stat().st_size)
    for record in recording.records():
        match record:
            case Capture():
                progress.next_index = max(progress.next_index, record.index + 1)
                progress.captures += 1
                progress.unfixed.add(record.index)
                progress.frame = record.frame
            case StoredFix():
                progress.unfixed.discard(record.capture)
            case Damage(cut_off=True):
                progress.size = record.offset
            case Damage():
                on_notice(f"{path} is damaged at byte {record.offset:,}: {record.reason}.")
        progress.completed = isinstance(record, End) and record.outcome == "completed"
    return progress


def calibration_to_go_on_with(
    path: Path, default: Chosen, on_notice: Callable[[str], None]
) -> Chosen:
    """The recording's own in place of the twin's `default`, which an upgrade may have made anew."""
    # What is wrong with the file is said once it is locked, by `read_progress`.
    with suppress(InputError):
        if (data := Recording(path).header.calibration) is not None:
            stored = calibration_from_dict(data, str(path))
            if stored.correction != default.content.correction:
                on_notice(f"{path} keeps the calibration that it stores, not {default.name}.")
                return Chosen(stored, f"the calibration in {path}")
    return default


def holds_nothing(path: Path) -> bool:
    """Whether this is what a run left that ended before its first capture, and is undamaged."""
    with suppress(OSError, InputError):
        if not path.is_file() or path.stat().st_size > _MAX_EMPTY_BYTES:
            return False
        with path.open("rb") as file:
            tags = [None if isinstance(it, Damage) else it[0].tag for it in envelope.scan(file)]
        if set(tags) <= {envelope.HEADER, envelope.EVENT, envelope.END}:
            return not tags or Recording(path).header.target in _TARGETS
    return False


def _ends_before_header(path: Path) -> bool:
    """Whether the file is empty, or holds only the beginning of a first header."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        opening = envelope.MARKER + envelope.HEADER
        if not opening.startswith(file.read(len(opening))):
            return False
        return all(isinstance(item, Damage) and item.cut_off for item in envelope.scan(file))


def _require_same_run(
    path: Path, header: Header, config: Config, calibration: BenchCalibration | None, target: str
) -> None:
    if header.target not in _TARGETS:
        raise InputError(f"{path} does not come from ristb run. Record to another file.")
    stored = config_from_dict(header.config, str(path))
    changes = list(changed_settings(_keys_that_must_match(stored), _keys_that_must_match(config)))
    if header.target != target:
        changes.insert(0, f"the target was {_TARGETS[header.target]} and is now {_TARGETS[target]}")
    if header.calibration is None:
        changes += ["it was made without a calibration"] * (calibration is not None)
    elif calibration is None:
        changes.append("it was made with a calibration, and none is given now")
    elif calibration_from_dict(header.calibration, str(path)).correction != calibration.correction:
        changes.append("it was made with another calibration")
    if changes:
        raise InputError(
            f"{path} cannot be resumed: {'; '.join(changes)}. "
            "Repeat the command that began it, or record to another file."
        )


def require_same_bench(progress: Progress, info: BenchInfo) -> None:
    """Raise an `InputError` if the open bench is set up otherwise than the recording's."""
    frequencies_hz = (progress.frame or info).frequencies_hz
    header = progress.recording.header
    # Emulators listen on new ports in each run, and their settings follow from the config.
    instruments = header.instruments if header.target == "hardware" else info.instruments
    before = BenchInfo(frequencies_hz, completed(instruments, info.instruments))
    if changes := bench_changes(before, info):
        raise InputError(
            f"{progress.recording.path} cannot be resumed on this bench: {'; '.join(changes)}. "
            "Restore the bench, or record to another file."
        )


def _keys_that_must_match(config: Config) -> dict[str, Any]:
    """The config, less what a resumed run may change."""
    data = config.to_dict()
    del data["run"]["captures"], data["bench"]["retries"]
    for section in "study", "check":
        data.pop(section, None)
    # What a fault of the positioner may call for. None of it moves a point.
    for key in "address", "timeout_s", "speed_m_s", "settle_s", "tolerance_m":
        data.get("positioner", {}).pop(key, None)
    return data
