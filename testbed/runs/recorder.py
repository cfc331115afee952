"""A run's recording: locked before any RF goes on, begun once the bench is open, or resumed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from drivers import BenchError, BenchInfo
from testbed.config import Config
from testbed.errors import InputError
from testbed.results.result import Result
from testbed.runs.estimation.own_code import OwnCode
from testbed.runs.resume import Progress, holds_nothing, read_progress, require_same_bench
from testbed.store.calibration.model import BenchCalibration
from testbed.store.recording import Header, RecordingWriter
from testbed.store.recording.claim import Claim
from testbed.store.recording.records import COHERENT_VERSION, FORMAT_VERSION, WITHDRAWN


@dataclass(frozen=True)
class Withdrawal:
    """Captures whose true position the operator takes back. They stay in the recording."""

    captures: tuple[int, ...]


class Recorder:
    """Without a `path`, it records nothing. Making it touches no file.

    Args:
        force, resume, on_notice: as for `testbed.run`.
        wanted: the captures in all; None where an operator decides.
        code: the user's estimator, which a resumed run must not have changed.

    Attributes:
        progress: what the recording held already, if it is resumed.
        writer: None until there is something to write.
    """

    def __init__(
        self,
        path: Path | None,
        config: Config,
        calibration: BenchCalibration | None,
        wanted: int | None,
        force: bool,
        resume: bool,
        on_notice: Callable[[str], None],
        code: OwnCode | None = None,
    ) -> None:
        if resume and path is None:
            raise InputError("--resume needs the recording to continue. Add --record F.ristb.")
        if resume and force:
            raise InputError("--resume keeps a recording and --force overwrites it. Give one.")
        self.path, self._config, self._calibration = path, config, calibration
        self._wanted, self._force, self._resume = wanted, force, resume
        self._on_notice, self._digest = on_notice, code.digest if code else None
        self.progress: Progress | None = None
        self.writer: RecordingWriter | None = None
        self._claim: Claim | None = None
        self._files = ExitStack()
        self._fixes = 0

    @property
    def first_index(self) -> int:
        """The first capture that is still to be taken."""
        return self.progress.next_index if self.progress else 0

    @property
    def folder(self) -> Path | None:
        """The recording's, if that is a regular file."""
        return self._claim.path.parent if self._claim and self._claim.is_regular else None

    @contextmanager
    def locked(self, target: str) -> Iterator[None]:
        """Hold the file for the block. The way in which that ends is the recording's outcome."""
        with self._kept_noted(), self._files:
            if self.path is not None:
                may_exist = self._force or self._resume or holds_nothing(self.path)
                self._claim = Claim(self.path, may_exist)
                self._files.callback(self._claim.release)
                if self._resume:
                    self._resume_from(self._claim, target)
            yield

    def begin(self, info: BenchInfo, target: str) -> None:
        """Write the header for the open bench, or check that against the resumed one's."""
        if self.progress is not None:
            require_same_bench(self.progress, info)
        elif self._claim is not None:
            header = Header(
                config=self._config.to_dict(),
                seed=self._config.run.seed,
                instruments=dict(info.instruments),
                calibration=self._calibration.to_dict() if self._calibration else None,
                source="ristb run, on "
                + ("the twin" if "twin" in info.instruments else "hardware"),
                target=target,
                estimator_sha256=self._digest,
                format_version=FORMAT_VERSION if self._config.measures_power else COHERENT_VERSION,
            )
            self.writer = self._files.enter_context(RecordingWriter(self._claim, header))

    def write_fix(self, result: Result) -> None:
        if self.writer is not None:
            self.writer.write_fix(result.capture.index, result.to_dict())
            self._fixes += 1

    def withdraw(self, withdrawal: Withdrawal) -> None:
        if self.writer is not None:
            for index in withdrawal.captures:
                message = f"The operator withdrew the position of capture {index}."
                self.writer.write_event(WITHDRAWN, message, index)

    @contextmanager
    def _kept_noted(self) -> Iterator[None]:
        """Say which captures an early end leaves."""
        try:
            yield
        except KeyboardInterrupt as stop:
            self._discard_if_empty()
            if self.path is None:
                stop.add_note("No capture was kept (no --record).")
            else:
                stop.add_note(self._kept() or f"No capture was written to {self.path}.")
            raise
        except BenchError as error:
            if kept := self._kept():
                error.add_note(kept)
            raise
        if self._discard_if_empty():
            self._on_notice("Nothing was measured, so nothing was recorded.")

    def _kept(self) -> str:
        """What the recording holds, and how to go on; empty if it holds no capture."""
        progress, new = self.progress, self.writer.written if self.writer else 0
        kept = new + (progress.captures if progress else 0)
        if self.path is None or not kept:
            return ""
        unfixed = new + (len(progress.unfixed) if progress else 0) - self._fixes
        count = f"{kept} capture{'s' * (kept != 1)}"
        if self._wanted is not None and kept < self._wanted:
            count += f" of {self._wanted}"
        if unfixed > 0:
            count += f", {unfixed} not yet estimated"
        options = f"the same options and --resume{', without --force' * self._force}"
        return f"{self.path} keeps {count}.\nTo go on, give `ristb run` {options}."

    def _discard_if_empty(self) -> bool:
        """Remove a file that got no capture, and say whether there was one."""
        if self._claim is None or self._kept():
            return False
        self._claim.discard()
        return True

    def _resume_from(self, claim: Claim, target: str) -> None:
        path, wanted = claim.path, self._wanted
        progress = read_progress(
            path, self._config, self._calibration, target, self._digest, self._on_notice
        )
        if progress is None:
            return
        self.progress, first = progress, progress.next_index
        if wanted is None:
            message = f"Resuming {path} at capture {first}."
        elif first < wanted:
            message = f"Resuming {path} at capture {first} of {wanted}."
        else:
            message = f"{path} has {first} of {wanted} captures; raise --captures for more."
        self._on_notice(message)
        if wanted is None or first < wanted or progress.unfixed or not progress.completed:
            self.writer = RecordingWriter(
                claim, progress.recording.header, kept=(progress.size, first)
            )
            self._files.enter_context(self.writer).write_event("resumed", message, first)
