"""The [positioner] section's machine: its driver or its emulator, and moving it about the room."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from drivers import BenchError, Positioner, Truth
from drivers.grbl import Grbl
from estimator.geometry import Real, Vector, vector
from testbed.bench.connect import refuse_placeholders
from testbed.bench.custom import load_driver
from testbed.config import Config
from testbed.config.bench import PositionerSection
from testbed.config.keys import names_a_class
from testbed.results.capture import Capture, mean_velocity_m_s

if TYPE_CHECKING:
    from sim.emulators.grbl import GrblMachine

_POLL_S = 0.2  # GRBL's authors advise at most five status queries a second
# A rehearsal's metre at the default speed takes 5 ms: still long enough to be seen under way.
_REHEARSAL_SPEEDUP, _REHEARSAL_POLL_S = 1e4, 0.001


class Halted(Exception):
    """The positioner was stopped for good while another thread still had a use for it."""


@dataclass
class _Log:
    """A machine's positions on its way.

    Attributes:
        rows: each a Unix time, x, y and z.
        error: what ended the log early. An alarm is reported only once, so it must be kept.
    """

    rows: list[tuple[float, ...]] = field(default_factory=list)
    error: Exception | None = None
    ended: threading.Event = field(default_factory=threading.Event)


class Carriage:
    """A positioner in the room's coordinates. Its faults are never worth a reconnect.

    Attributes:
        emulator: the machine behind the driver, in a rehearsal.
    """

    def __init__(
        self, section: PositionerSection, driver: Positioner, emulator: "GrblMachine | None" = None
    ) -> None:
        self._section, self._driver, self.emulator = section, driver, emulator
        self.is_open = False
        self._lock = threading.RLock()  # under way, three threads share the driver
        self._is_halted = False
        self._log: _Log | None = None

    @property
    def is_under_way(self) -> bool:
        """From `depart` until `arrive`."""
        return self._log is not None

    @property
    def is_locked(self) -> bool:
        """Whether GRBL has answered with an alarm, as it does from power-on until it is homed."""
        return isinstance(self._driver, Grbl) and self._driver.state == "Alarm"

    @property
    def caution(self) -> str | None:
        """What the machine's settings, as read on opening, mean for a survey."""
        if not isinstance(self._driver, Grbl) or self._driver.holds_at_rest:
            return None
        return (
            "The positioner's motors are unpowered during captures, so an axis can slip or sag "
            "unseen, and the true positions with it. Set $1=255 on the controller."
        )

    def open(self) -> None:
        """Connect, which may home the machine."""
        self.is_open, self._is_halted = True, False
        with _as_fault():
            self._driver.open()

    def close(self) -> None:
        """Stop any motion."""
        if self.is_open:
            self._is_halted = True
            # An exchange under way may end first, but a driver that hangs must not prevent a stop.
            if self._lock.acquire(timeout=self._section.timeout_s):
                self._lock.release()
            self._end_log()
            try:
                self._driver.close()
            except BenchError as error:
                raise BenchError(
                    f"the positioner did not stop cleanly: {error}. It may still move; stop it by "
                    "hand."
                ) from error
            self.is_open = False

    def go_to(self, target_m: Vector) -> None:
        """Move to a position that is known to be within reach, and wait until it has settled."""
        self._start(target_m)
        self.arrive(target_m)

    def depart(self, target_m: Vector) -> None:
        """Start such a move, and log the positions on the way for `truth`."""
        with self._speaking():
            log = self._log = _Log()
            self._note(log)
            self._start(target_m)
        threading.Thread(target=self._keep, args=[log], name="positioner", daemon=True).start()

    def truth(self, capture: Capture, target_m: Vector) -> Truth:
        """Where the MS was in the middle of a capture since `depart`, and its mean velocity."""
        with self._speaking():
            log, middle_s = self._log, capture.middle_s
            assert log is not None and middle_s is not None
            self._note(log)
            if not self._is_moving():
                self.confirm(target_m)
            logged = np.array(log.rows)
        times_s, positions_m = logged[:, 0], logged[:, 1:]
        span_s = middle_s - capture.duration_s / 2, middle_s + capture.duration_s / 2
        return Truth(
            vector(np.array([np.interp(middle_s, times_s, each) for each in positions_m.T])),
            velocity_m_s=mean_velocity_m_s(times_s, positions_m, *span_s),
        )

    def arrive(self, target_m: Vector) -> None:
        """Wait until the move to there has ended and settled."""
        section = self._section
        with self._speaking():
            if (log := self._end_log()) is not None:
                self._note(log)
        nearest_m = math.dist(self.position_m(), target_m)
        # The controller may cap the speed, so a late move goes on for as long as it gains ground.
        deadline_s = time.monotonic() + section.timeout_s
        deadline_s += 0 if self.emulator else 2 * nearest_m / section.speed_m_s
        while self._is_moving():
            if (left_m := math.dist(self.position_m(), target_m)) < nearest_m:
                nearest_m = left_m
                deadline_s = max(deadline_s, time.monotonic() + section.timeout_s)
            elif time.monotonic() > deadline_s:
                raise BenchError(
                    f"[positioner] the move to {spelt(target_m)} does not end, with "
                    f"{1e3 * left_m:,.1f} mm to go; check the machine"
                )
            time.sleep(_REHEARSAL_POLL_S if self.emulator else _POLL_S)
        settled_s = time.monotonic() + (0 if self.emulator else section.settle_s)
        while (left_s := settled_s - time.monotonic()) > 0:
            time.sleep(min(left_s, _POLL_S))  # on Windows, only Ctrl-C ends a sleep
        self.confirm(target_m)

    def confirm(self, target_m: Vector) -> Vector:
        """The reported position, which must be at rest and on target."""
        is_moving, position_m = self._is_moving(), self.position_m()
        if (miss_m := math.dist(position_m, target_m)) > self._section.tolerance_m:
            raise BenchError(
                f"[positioner] the MS is at {spelt(position_m)}, {1e3 * miss_m:,.2f} mm from "
                f"{spelt(target_m)}; check the machine, or raise positioner.tolerance_m"
            )
        if is_moving:
            raise BenchError("[positioner] it moves unasked; close any other program that has it")
        return position_m

    def position_m(self) -> Vector:
        """Where the machine says that the MS is."""
        with self._speaking(), _as_fault():
            answer = self._driver.position_m()
        axes = len(self._section.travel_m)
        try:
            machine_m = np.array(answer, np.float64).reshape(axes)
        except (TypeError, ValueError):
            machine_m = np.full(axes, np.nan)
        if not np.isfinite(machine_m).all():
            raise BenchError(
                f"[positioner] the driver's position_m must return {axes} finite numbers, one for "
                "each axis of positioner.travel_m; correct the driver"
            )
        return self._in_room(machine_m)

    def simulated_position_m(self) -> Vector:
        """Where the emulator's carriage really is, whatever it reports."""
        assert self.emulator is not None
        return self._in_room(self.emulator.carriage_m[: len(self._section.travel_m)])

    def _in_room(self, machine_m: Real) -> Vector:
        return vector(self._section.in_room(machine_m).round(9))  # 2.3, not 2.3000000000000003

    def _start(self, target_m: Vector) -> None:
        section = self._section
        # Rounding may leave a point on a limit just outside it.
        machine_m = np.clip(section.on_machine(target_m), *np.transpose(section.travel_m))
        self.position_m()  # a machine that cannot tell where it is must not move
        with self._speaking(), _as_fault():
            self._driver.move_to(machine_m.tolist(), section.speed_m_s)

    def _is_moving(self) -> bool:
        with self._speaking(), _as_fault():
            return bool(self._driver.is_moving())

    def _keep(self, log: _Log) -> None:
        while not log.ended.wait(_POLL_S):
            with self._lock:
                try:
                    if not log.ended.is_set():
                        self._note(log)
                except Exception as error:
                    log.error = error
                    return

    def _note(self, log: _Log) -> None:
        if log.error is not None:
            raise log.error
        asked_s = time.time()
        position_m = self.position_m()
        log.rows.append(((asked_s + time.time()) / 2, *position_m))

    def _end_log(self) -> _Log | None:
        log, self._log = self._log, None
        if log is not None:
            log.ended.set()
        return log

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        """The sole use of the driver, which nobody gets once `close` has begun."""
        with self._lock:
            if self._is_halted:
                raise Halted
            yield


@contextmanager
def carriage(config: Config, rehearsed: bool, may_home: bool = True) -> Iterator[Carriage]:
    """The config's, not yet open. A `Session` stops it; an emulator lasts for the block.

    Args:
        rehearsed: use the GRBL driver and its emulator, whatever the config names.
        may_home: if False, opening a GRBL machine does not move it. A user's class is not told.
    """
    section = config.positioner
    assert section is not None
    with ExitStack() as stack:
        emulator = None
        if rehearsed:
            from sim.emulators.grbl import GrblMachine  # which no other run needs to load

            emulator = GrblMachine(_REHEARSAL_SPEEDUP)
            emulator.settings[22] = section.home
            emulator.start()
            stack.callback(emulator.stop)
        if not may_home:
            section = section.model_copy(update={"home": False})
        yield Carriage(section, _driver(config, section, emulator), emulator)


def _driver(
    config: Config, section: PositionerSection, emulator: "GrblMachine | None"
) -> Positioner:
    if emulator is None:
        refuse_placeholders(config, ["positioner"])
        if names_a_class(section.driver):
            own: Positioner = load_driver(config, "positioner", Positioner)
            return own
    return Grbl(
        emulator.address if emulator else str(section.address),
        len(section.travel_m),
        timeout_s=section.timeout_s,
        visa=section.visa,
        **section.given("home", "baud_rate"),
    )


@contextmanager
def _as_fault() -> Iterator[None]:
    """A `LinkError` would have the run reconnect its bench, and go on."""
    try:
        yield
    except BenchError as error:
        raise BenchError(f"[positioner] {error}") from error


def spelt(position_m: Vector) -> str:
    return f"({', '.join(f'{value + 0.0:.6g}' for value in position_m)}) m"
