"""A run on a given bench: one thread acquires and records, and the caller's estimates."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from drivers import Bench, BenchError
from sim import Twin
from testbed.bench.connect import WiredBench
from testbed.bench.positioner import Carriage
from testbed.bench.session import Order, Session
from testbed.bench.setup import Resolved, Setup
from testbed.config import Config
from testbed.results.capture import Capture
from testbed.results.result import Result, Results
from testbed.runs.estimation.own_process import locator_for
from testbed.runs.estimation.tracker import RunTracker
from testbed.runs.frames.codebooks import with_book
from testbed.runs.frames.planner import Planner
from testbed.runs.frames.schedule import build_frame
from testbed.runs.recorder import Recorder, Withdrawal
from testbed.store.calibration.identity import Kind, kind_of
from testbed.store.calibration.missing import warned
from testbed.store.calibration.selection import Chosen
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
        calibration: applied to each capture and stored in the recording.
        is_live: the bench has instruments, so a user's estimator gets a process of its own.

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
        calibration: Chosen | None = None,
        is_live: bool = False,
    ) -> None:
        config = with_book(config, on_notice)
        self._config, self._on_notice, self._plan = config, on_notice, plan
        self._attended, self._calibration = attended, calibration
        content = None if calibration is None else calibration.content
        path = None if record is None else Path(record)
        wanted = None if attended else config.run.captures
        self.frame = build_frame(config, config.run.seed)
        self._locator = locator_for(config, content, is_live, on_notice)
        self._tracker = RunTracker(config)
        code = self._locator.code
        self._recorder = Recorder(path, config, content, wanted, force, resume, on_notice, code)
        self._locator.prepare(self.frame)
        if plan is None and config.is_adaptive:
            planner = Planner(config, content)
            self._plan = lambda index, previous: Order(index, planner.frame(index, previous))
        self._previous: Result | None = None
        # A remote bench may be a twin. The open bench tells, or the recording that is resumed.
        self._kind: Kind = "unknown"

    def results(
        self, bench: Bench, target: Resolved | None = None, carriage: Carriage | None = None
    ) -> Results:
        """Open `bench`, give a result for each capture, and close it however the run ends.

        Args:
            target: for a bench whose class does not tell it.
            carriage: the positioner that the plan moves. The bench rests until the first order.
        """
        setup = Setup(self._config, target or _target(bench), self._calibration)
        recorder = self._recorder
        with closing(self._locator), recorder.locked(setup.target), ExitStack() as stack:
            session = Session(bench, setup, self._on_notice, recorder.folder, carriage)
            session.writer = recorder.writer
            session.is_impatient = self._config.estimator.is_own and setup.target != "twin"
            # The twin has no time to lose, so it makes each capture only when that is asked for.
            plan = self._plan or (self._fixed_plan if isinstance(bench, Twin) else None)
            if plan is None:
                stack.callback(sys.setswitchinterval, sys.getswitchinterval())
                sys.setswitchinterval(_SWITCH_INTERVAL_S)
            stack.enter_context(session.running())
            last = sys.maxsize if self._attended else self._config.run.captures
            captures: Iterable[Capture] = ()
            if indices := range(recorder.first_index, last):
                try:
                    captures = self._begin(session, plan, indices, self._attended or bool(carriage))
                except BenchError:
                    session.finish()  # captures that are recorded already need no bench
                    yield from self._missing_results(setup.target)
                    raise
            yield from self._missing_results(setup.target)
            for capture in captures:  # each is on disk by now
                yield self._estimate(capture)

    def _estimate(self, capture: Capture) -> Result:
        """Locate, track, and store the fix beside its capture."""
        result = self._previous = self._tracker.follow(self._locator.locate(capture))
        result = warned(self._kind, self._locator.calibration, self._config, result)
        self._recorder.write_fix(result)
        return result

    def _begin(
        self, session: Session, plan: Plan | None, indices: range, rest: bool
    ) -> Iterator[Capture]:
        """Open the bench and begin the recording. Returns the captures, as they come."""
        info = session.open(rest)
        self._kind, cautions = session.setup.kind(info), session.accept()
        self._recorder.begin(info, session.setup.target)
        session.writer = self._recorder.writer
        if plan is None:
            session.order(Order(index, self.frame) for index in indices)
            session.finish()
        # Only now, so that an output that blocks holds up no capture.
        for message in cautions:
            self._on_notice(message)
        return self._planned(session, plan, indices) if plan else iter(session.take, None)

    def _planned(self, session: Session, plan: Plan, indices: range) -> Iterator[Capture]:
        for index in indices:
            while isinstance(step := plan(index, self._previous), Withdrawal):
                self._recorder.withdraw(step)
            if step is not None:
                session.order([step])
            if step is None or index == indices[-1]:
                session.finish()
            if (capture := session.take()) is None:
                return
            yield capture
        session.take()  # which waits for the bench to close, however long that takes

    def _fixed_plan(self, index: int, _: Result | None) -> Order:
        return Order(index, self.frame)

    def _missing_results(self, target: str) -> Iterator[Result]:
        """Results for the recorded captures that have none, and the track as it then stood."""
        if (progress := self._recorder.progress) is None or self._recorder.writer is None:
            return
        self._kind = kind_of(target, progress.recording.header.instruments)
        is_tracked, layout = self._config.track_settings() is not None, None
        for capture, fix in progress.history() if is_tracked or progress.unfixed else ():
            if capture.index in progress.unfixed:
                yield self._estimate(capture)
            elif is_tracked:
                # A plan may read more of the last fix than is stored.
                if fix is None or layout is None or capture.index == progress.next_index - 1:
                    result = self._locator.locate(capture)
                    layout = result.layout
                else:
                    result = Result(capture, fix, layout)
                self._previous = self._tracker.follow(result)


def _target(bench: Bench) -> Resolved:
    if isinstance(bench, WiredBench):
        return "twin-wire"
    return "twin" if isinstance(bench, Twin) else "hardware"
