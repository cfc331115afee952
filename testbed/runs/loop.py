"""A run on a given bench: one thread acquires and records, and the caller's estimates."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from drivers import Bench, BenchError, BenchInfo
from sim import Twin
from testbed.bench.session.acquirer import Acquirer, Order
from testbed.bench.session.spool import Spool
from testbed.bench.wire import WiredBench
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result, Results
from testbed.runs.ending import rf_at_stop
from testbed.runs.estimation.locator import Locator
from testbed.runs.estimation.tracker import RunTracker
from testbed.runs.frames.adapting import Planner
from testbed.runs.frames.books import with_book
from testbed.runs.frames.building import build_frame
from testbed.runs.recorder import Recorder, Withdrawal
from testbed.store.calibration.identity import Kind, kind_of
from testbed.store.calibration.missing import warned
from testbed.store.calibration.selection import Chosen, bench_notices
from testbed.text.terminal import notice

# Given a capture's index and the result before it, says what to take. None ends the run, and after
# a withdrawal it is asked again.
Plan = Callable[[int, Result | None], Order | Withdrawal | None]

# After each read or write, acquisition waits this long for a busy estimator. Python's is 5 ms.
_SWITCH_INTERVAL_S = 1e-4


class Loop:
    """One run. Making it refuses a frame that cannot work, and touches no bench and no file.

    Args:
        record, force, resume, on_notice: as for `testbed.run`.
        plan: chooses each capture, in the caller's thread and only once the fix before it is
            known, so it may adapt the frame or ask an operator. Without it, an adaptive config's
            frames are designed so; any other's one frame is used, and acquisition runs ahead.
        attended: the plan waits for a person. The bench is then closed until the first order, and
            only the plan ends the run, whatever `run.captures` says.
        rest_first: close the bench until the first order, also where nobody attends.
        calibration: applied to each capture and stored in the recording.

    Attributes:
        frame: the config's.
    """

    def __init__(
        self,
        config: Config,
        *,
        record: str | os.PathLike[str] | None = None,
        force: bool = False,
        resume: bool = False,
        on_notice: Callable[[str], None] = notice,
        plan: Plan | None = None,
        attended: bool = False,
        rest_first: bool = False,
        calibration: Chosen | None = None,
    ) -> None:
        config = with_book(config, on_notice)
        self._config, self._on_notice, self._plan = config, on_notice, plan
        self._attended, self._calibration = attended, calibration
        self._rest_first = attended or rest_first
        content = None if calibration is None else calibration.content
        path = None if record is None else Path(record)
        wanted = None if attended else config.run.captures
        self._recorder = Recorder(path, config, content, wanted, force, resume, on_notice)
        self.frame = build_frame(config, config.run.seed)
        self._locator, self._follower = Locator(config, content), RunTracker(config)
        self._locator.prepare(self.frame, config.measures_power)
        if plan is None and config.is_adaptive:
            planner = Planner(config, content)
            self._plan = lambda index, previous: Order(index, planner.frame(index, previous))
        self._previous: Result | None = None
        self._acquirer: Acquirer | None = None
        # A remote bench may be a twin. The open bench tells, or the recording that is resumed.
        self._kind: Kind = "unknown"

    def results(self, bench: Bench, target: str | None = None) -> Results:
        """Open `bench`, give a result for each capture, and close it however the run ends.

        `target` is the recording's, for a bench whose class does not tell it.
        """
        target = target or _target(bench)
        with self._ending_explained(target), self._recorder.locked(target):
            last = sys.maxsize if self._attended else self._config.run.captures
            if not (indices := range(self._recorder.first_index, last)):
                yield from self._missing_results(target)
                return
            with self._acquiring(bench, target, indices) as captures:
                yield from self._missing_results(target)
                for capture in captures:  # each is on disk by now
                    yield self._estimate(capture)

    def _estimate(self, capture: Capture) -> Result:
        """Locate, track, and store the fix beside its capture."""
        result = self._previous = self._follower.follow(self._locator.locate(capture))
        result = warned(self._kind, self._locator.calibration, self._config, result)
        self._recorder.write_fix(result)
        return result

    @contextmanager
    def _acquiring(self, bench: Bench, target: str, indices: range) -> Iterator[Iterator[Capture]]:
        """Open the bench and begin the recording. Gives the captures, as they come."""
        # The twin has no time to lose, so it makes each capture only when that is asked for.
        plan = self._plan or (self._fixed_plan if isinstance(bench, Twin) else None)
        with ExitStack() as stack:
            spool = stack.enter_context(closing(Spool(self._recorder.folder)))
            acquirer = Acquirer(bench, self._config, spool, self._on_notice, self._rest_first)
            self._acquirer, acquirer.writer = acquirer, self._recorder.writer
            if plan is None:
                stack.callback(sys.setswitchinterval, sys.getswitchinterval())
                sys.setswitchinterval(_SWITCH_INTERVAL_S)
            stack.enter_context(acquirer.running())
            if (info := acquirer.wait_until_open()) is None:
                yield iter(())
                return
            self._accept(info, target)
            acquirer.writer = self._recorder.writer
            if plan is None:
                acquirer.order(Order(index, self.frame) for index in indices)
                acquirer.finish()
            # Only now, so that an output that blocks holds up no capture.
            for message in bench_notices(self._calibration, info.instruments):
                self._on_notice(message)
            yield self._planned(acquirer, plan, indices) if plan else iter(acquirer.take, None)

    def _accept(self, info: BenchInfo, target: str) -> None:
        """Refuse a bench that the calibration or the resumed recording is not for."""
        self._kind = kind_of(target, info.instruments)
        if self._calibration is not None:
            self._calibration.require_fit(
                self._config, info.frequencies_hz, self._kind, info.instruments
            )
        self._recorder.begin(info, target)

    def _planned(self, acquirer: Acquirer, plan: Plan, indices: range) -> Iterator[Capture]:
        for index in indices:
            while isinstance(step := plan(index, self._previous), Withdrawal):
                self._recorder.withdraw(step)
            if step is not None:
                acquirer.order([step])
            if step is None or index == indices[-1]:
                acquirer.finish()
            if (capture := acquirer.take()) is None:
                return
            yield capture
        acquirer.take()  # which waits for the bench to close, however long that takes

    def _fixed_plan(self, index: int, _: Result | None) -> Order:
        return Order(index, self.frame)

    def _missing_results(self, target: str) -> Iterator[Result]:
        """Results for the recorded captures that have none, and the track as it then stood."""
        if (progress := self._recorder.progress) is None or self._recorder.writer is None:
            return
        self._kind = kind_of(target, progress.recording.header.instruments)
        if self._config.track_settings() is None:
            yield from map(self._estimate, progress.unfixed_captures())
            return
        layout = None
        for capture, fix in progress.history():
            if capture.index in progress.unfixed:
                yield self._estimate(capture)
                continue
            # A plan may read more of the last fix than is stored.
            if fix is None or layout is None or capture.index == progress.next_index - 1:
                result = self._locator.locate(capture)
                layout = result.layout
            else:
                result = Result(capture, fix, layout)
            self._previous = self._follower.follow(result)

    @contextmanager
    def _ending_explained(self, target: str) -> Iterator[None]:
        """Say what an early end leaves: the state of the RF, and the captures that are kept."""
        recorder = self._recorder
        try:
            yield
        except KeyboardInterrupt as stop:
            recorder.discard_if_empty()
            # Had the bench failed to close, that error would have taken this one's place.
            hangs = self._acquirer is not None and self._acquirer.is_busy
            stop.add_note(rf_at_stop(hangs, target != "hardware"))
            if recorder.path is None:
                stop.add_note("No capture was kept (no --record).")
            else:
                stop.add_note(recorder.kept() or f"No capture was written to {recorder.path}.")
            raise
        except BenchError as error:
            if kept := recorder.kept():
                error.add_note(kept)
            raise
        if recorder.discard_if_empty():
            self._on_notice("Nothing was measured, so nothing was recorded.")


def _target(bench: Bench) -> str:
    if isinstance(bench, WiredBench):
        return "twin-wire"
    return "twin" if isinstance(bench, Twin) else "hardware"
