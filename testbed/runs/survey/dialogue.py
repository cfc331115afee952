"""Leading an operator from point to point, on standard error and standard input."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from testbed.bench.session import Order
from testbed.config import Config
from testbed.config.messages import quoted
from testbed.errors import InputError
from testbed.results.result import Result
from testbed.runs.frames.schedule import build_frame
from testbed.runs.recorder import Withdrawal
from testbed.runs.survey.points import MovingTwin, Point, Survey, parse_point
from testbed.store.recording import Recording
from testbed.text.terminal import notice, printable

# In characters; far above five typed numbers. It stops a file that was piped in by mistake.
_LONGEST_LINE = 1000
_FINISH = "f", "finish", "q", "quit", "done", "exit"


@dataclass
class _Visit:
    """A stay at a point, which has this `number` from 0 in the list."""

    point: Point
    number: int
    captures: list[int] = field(default_factory=list)


class Dialogue:
    """Chooses each capture of a survey. The bench is closed whenever a question is open.

    Args:
        record: the run's recording, which says how far a resumed survey had come.
        twin: moved to each point; its own truth is then recorded.
    """

    def __init__(
        self,
        survey: Survey,
        config: Config,
        record: Path | None,
        twin: MovingTwin | None,
        on_notice: Callable[[str], None],
    ) -> None:
        self._survey, self._config, self._record, self._twin = survey, config, record, twin
        self._on_notice = on_notice
        self._visits: list[_Visit] = []
        self._current: _Visit | None = None
        self._has_begun = False
        self._frame = build_frame(config, config.run.seed)
        self._to_redo: int | None = None

    def step(self, index: int, _: Result | None) -> Order | Withdrawal | None:
        """What to take as capture `index`, or what to take back first; None ends the survey."""
        survey = self._survey
        if survey.limit is not None and index >= survey.limit:
            return None
        if not self._has_begun and index and self._record is not None:
            self._recall(self._record)
        self._has_begun = True
        if not isinstance(visit := self._current or self._next_visit(), _Visit):
            return visit
        visit.captures.append(index)
        is_last = len(visit.captures) >= survey.captures_per_point
        self._current = None if is_last else visit
        return Order(index, self._frame, None if self._twin else visit.point.truth, rest=is_last)

    def _next_visit(self) -> _Visit | Withdrawal | None:
        points = self._survey.points
        number = self._visits[-1].number + 1 if self._visits else 0
        # After a resume, the last point may still lack captures.
        if points and self._visits and self._is_unfinished(self._visits[-1]):
            number -= 1
        if self._to_redo is not None:
            number, self._to_redo = self._to_redo, None
        while True:
            answer = _ask(self._question(number))
            word = None if answer is None else answer.lower()
            is_over = points is not None and number >= len(points)
            if answer is None or word in _FINISH or (is_over and not word):
                if points and not is_over:
                    self._on_notice(f"The survey ends before point {number + 1} of {len(points)}.")
                    if self._record is not None and self._visits:
                        self._on_notice("To go on later, repeat the command with --resume.")
                return None
            if word in ("r", "redo"):
                if self._visits:
                    return self._withdraw()
                self._on_notice("No point has been measured yet.")
            elif word in ("s", "skip"):
                number += points is not None and not is_over
            elif is_over:
                self._on_notice(f"{quoted(answer)} is not one of the choices.")
            elif (point := self._point(answer, number)) is not None:
                last = self._visits[-1] if self._visits else None
                if last is None or (last.number, last.point.truth) != (number, point.truth):
                    self._visits.append(_Visit(point, number))
                self._on_notice(f"Measuring at {printable(str(point))}. RF is on.")
                return self._visits[-1]

    def _question(self, number: int) -> str:
        points, redo = self._survey.points, "r redoes the last point, " * bool(self._visits)
        if points is None:
            angles = " [alpha beta]" if self._config.ms.antennas > 1 else ""
            return (
                f"Point {number + 1}: place the MS, and type x y z{angles} in metres"
                f"{' and degrees' if angles else ''}.\n({redo}f finishes)"
            )
        if number >= len(points):
            return f"That was the last point.\n({redo}Enter finishes)"
        return (
            f"Point {number + 1} of {len(points)}: place the MS: {printable(str(points[number]))}."
            f"\n(Enter measures, x y z corrects the point, s skips it, {redo}f finishes)"
        )

    def _point(self, answer: str, number: int) -> Point | None:
        points = self._survey.points
        if not answer:
            return points[number] if points else None
        try:
            point = parse_point(answer, self._config, self._on_notice)
            if self._twin is not None:
                self._twin.move(point)
        except InputError as error:
            self._on_notice(str(error))
            return None
        return point

    def _withdraw(self) -> Withdrawal:
        """Take back the last visit, so that its point is asked for next."""
        visit = self._visits.pop()
        self._to_redo = visit.number
        self._on_notice(f"Withdrew {printable(str(visit.point))}; no calibration will use it.")
        return Withdrawal(tuple(visit.captures))

    def _is_unfinished(self, visit: _Visit) -> bool:
        return len(visit.captures) < self._survey.captures_per_point

    def _recall(self, path: Path) -> None:
        """Rebuild the visits from a recording's true positions, skipped points allowed for."""
        recording = Recording(path)
        withdrawn = recording.withdrawn()
        listed = [point.truth for point in self._survey.points or ()]
        for capture in recording.captures():
            index, truth = capture.index, capture.truth
            if index in withdrawn or not (truth and truth.position_m):
                continue
            last = self._visits[-1] if self._visits else None
            if (
                last
                and self._is_unfinished(last)
                and last.point.truth.position_m == truth.position_m
            ):
                last.captures.append(index)
                continue
            first = last.number + 1 if last else 0
            # A position that is not in the list is a correction of the point that was due.
            number = first + listed[first:].index(truth) if truth in listed[first:] else first
            self._visits.append(_Visit(Point(truth), number, [index]))


def _ask(question: str) -> str | None:
    """The operator's answer; None at the end of the input."""
    print(f"\n{question} > ", end="", file=sys.stderr, flush=True)
    try:
        line = sys.stdin.readline(_LONGEST_LINE) if sys.stdin else ""
    except UnicodeDecodeError:
        raise InputError("Standard input is not text. Give it as UTF-8.") from None
    except OSError:  # the terminal is gone
        line = ""
    if len(line) == _LONGEST_LINE:
        raise InputError("A line of standard input is too long to be a position.")
    if not (line and sys.stdin.isatty()):
        notice("")  # nothing has echoed the line's end
    return line.lstrip("\ufeff").strip() if line else None
