"""A positioner with a GRBL 1.1 controller, on a serial port or behind a TCP bridge.

Moves are jogs in machine coordinates (``$J=G21 G90 G53``). So work offsets and the units and modes
that another program left play no part, and a feed hold discards the move for good. ``ok`` says only
that a move is queued; status reports say when it has ended. Their position counts the steps sent
to the motors, so a motor that slips goes unseen.
"""

import re
import time
from collections.abc import Sequence

from drivers.devices import Settings
from drivers.errors import BenchError, LinkError
from drivers.link import CommandLink, excerpt
from drivers.transports import Tcp, Visa, visa_resource

_STATUS, _FEED_HOLD, _RESET = b"?", b"!", b"\x18"  # obeyed at once, without a line end
_TELNET_PORT = 23
_BOOT_S = 2.5  # opening its port restarts an Arduino, whose bootloader then listens for 1 to 2 s
_ASK_AGAIN_S = 0.2  # GRBL's authors advise at most five status queries a second
_LISTEN_S = 0.2  # Windows delivers Ctrl-C only between reads
_HOMING_S = 600.0  # 5 m at the default seek rate of 500 mm/min
_BRAKING_S = 30.0  # from 0.3 m/s at the default 10 mm/s^2
_METRES_PER_INCH = 0.0254
_AT_REST = "Idle", "Hold:0", "Door:0", "Door:1", "Alarm", "Check", "Sleep"
_ALWAYS_HOLD = "255"  # as $1, which otherwise is the time in ms until the motors lose power
_NOT_HOMED = "ALARM:14"  # FluidNC's, after its greeting
_SWITCH_ALARMS = "ALARM:8", "ALARM:9"
_HOMES_Z_FIRST = (
    ". Stock firmware homes Z first, even on a machine without that axis; build it with only your "
    "axes in HOMING_CYCLE_0 of config.h, and no other cycle; or "
    "set $22=0 and positioner.home = false"
)
_NUMBERS = r"(-?\d+\.?\d*(?:,-?\d+\.?\d*)*)"
_REPORT = re.compile(rf"<(\w+(?::\d)?)\|([MW])Pos:{_NUMBERS}(\|.*)?>")
_OFFSET = re.compile(rf"\|WCO:{_NUMBERS}")
_MEANINGS = {
    "ALARM:1": "a limit switch was hit",
    "ALARM:2": "the target lies beyond its soft limits",
    "ALARM:3": "it was reset while moving",
    "ALARM:6": "it was reset while homing",
    "ALARM:7": "the safety door opened while homing",
    "ALARM:8": "homing could not pull off a limit switch",
    "ALARM:9": "homing found no limit switch",
    _NOT_HOMED: "it is not homed",
    "error:5": "homing is off; set $22=1, or positioner.home = false if it has no limit switches",
    "error:8": "it is not idle",
    "error:9": "it is locked by an alarm",
    "error:15": "the target lies beyond its soft limits; correct positioner.travel_m",
}


class Grbl:
    """A `drivers.Positioner`. It changes no setting, and never unlocks an alarm with ``$X``.

    Args:
        axes: how many of X, Y and Z are used.
        home: run the homing cycle on opening.

    Attributes:
        state: as in the last status report, such as "Idle" or "Alarm"; None before the first.
        holds_at_rest: False once its settings show that the motors lose power after a move.
    """

    def __init__(
        self,
        address: str,
        axes: int = 3,
        home: bool = True,
        timeout_s: float = 3.0,
        baud_rate: int = 115_200,
        visa: str = "py",
    ) -> None:
        resource = visa_resource(address, _TELNET_PORT)
        is_socket = resource.upper().endswith("::SOCKET")
        transport = (
            Tcp(resource, _TELNET_PORT) if is_socket else Visa(resource, None, visa, baud_rate)
        )
        self._link = CommandLink(transport, timeout_s, terminator=b"")
        self._axes, self._home, self._is_serial = axes, home, not is_socket
        self._metres_per_unit = 1e-3
        self._work_offset: list[float] | None = None
        self._is_homing = self._may_move = self._is_ready = False
        self.state: str | None = None
        self.holds_at_rest = True

    def open(self) -> Settings:
        self._is_ready = False
        self._connect(listen_first=self._is_serial)
        identity = self._halt()
        settings = dict(line.partition("=")[::2] for line in self._command("$$"))
        self._metres_per_unit = _METRES_PER_INCH if settings.get("$13") == "1" else 1e-3
        self.holds_at_rest = settings.get("$1", _ALWAYS_HOLD) == _ALWAYS_HOLD
        if self._home:
            self._is_homing = self._may_move = True
            self._command("$H", _HOMING_S)  # unlike a move's, this `ok` comes at the end
            self._is_homing = False
        self.is_moving()  # which refuses a machine that is locked
        self._is_ready = True
        return {"identity": identity}

    def move_to(self, position_m: Sequence[float], speed_m_s: float) -> None:
        words = (f"{axis}{1e3 * value:.3f}" for axis, value in zip("XYZ", position_m, strict=False))
        self._may_move = True
        self._command(f"$J=G21 G90 G53 {' '.join(words)} F{60e3 * speed_m_s:.3f}")

    def is_moving(self) -> bool:
        state = self._report()[1]
        self._may_move = state != "Idle"
        return self._may_move

    def position_m(self) -> Sequence[float]:
        # With $10=0 reports give the work position, and its offset only in every 10th to 30th.
        for _ in range(31):
            report = self._report()
            values = _floats(report[3])
            offset = [0.0] * len(values) if report[2] == "M" else self._work_offset
            if offset is not None and min(len(values), len(offset)) >= self._axes:
                return [
                    (values[axis] + offset[axis]) * self._metres_per_unit
                    for axis in range(self._axes)
                ]
        raise self._link.unexpected(report[0])

    def close(self) -> None:
        try:
            if self._may_move:
                try:
                    self._halt()
                except LinkError:
                    self._connect(listen_first=False)  # a jog outlives the link
                    self._halt()
        finally:
            self._link.close()

    def _connect(self, listen_first: bool) -> None:
        """Open the link, and wait until the controller greets or answers.

        A Mega's bootloader restarts its wait at every byte, so polling would keep GRBL from ever
        starting. While homing and after a limit alarm, GRBL hears nothing but a reset.
        """
        self._link.open()
        for probe, wait_s in (
            (None if listen_first else _STATUS, _BOOT_S),
            (_STATUS, 2 * _ASK_AGAIN_S),
            (_RESET, max(_BOOT_S, self._link.timeout_s)),
        ):
            if probe:
                self._send(probe)
            if self._await(r"<.*>|Grbl.*", wait_s):
                return
        raise LinkError(
            f"no GRBL controller answers at {self._link.address}; check the address, the baud "
            "rate, and that no other program has the port"
        )

    def _halt(self) -> str:
        """Brake and then reset, which in that order keeps the position. Returns the greeting."""
        if not self._is_homing:  # which ignores a feed hold
            self._send(_FEED_HOLD)
            deadline_s = time.monotonic() + _BRAKING_S
            while time.monotonic() < deadline_s:
                self._send(_STATUS)
                line = self._await(r"<.*>", 2 * _ASK_AGAIN_S)
                if line is None or line[1:].startswith(_AT_REST):
                    break
                time.sleep(_ASK_AGAIN_S / 4)
        self._send(_RESET)
        if (greeting := self._await("Grbl.*", self._link.timeout_s)) is None:
            raise LinkError(f"{self._link.address} did not answer a reset; check the cable")
        self._is_homing = self._may_move = False
        self._work_offset = None
        if re.match(r"Grbl (0\.|1\.0)", greeting):
            raise BenchError(f"{self._link.address} runs {excerpt(greeting)}; install GRBL 1.1")
        return greeting.partition(" [")[0]

    def _report(self) -> re.Match[str]:
        """The status of a machine that is idle or on its way; a `BenchError` for any other."""
        self._send(_STATUS)
        line = self._until("<.*", "?", self._link.timeout_s)[-1]
        if (report := _REPORT.fullmatch(line)) is None:
            raise self._link.unexpected(line)
        if offset := _OFFSET.search(line):
            self._work_offset = _floats(offset[1])
        self.state = report[1]
        if report[1] not in ("Idle", "Jog", "Run"):
            raise BenchError(
                f"GRBL at {self._link.address} is in the state {report[1]}; clear the cause, and "
                "let it home (positioner.home = true)"
            )
        return report

    def _command(self, command: str, timeout_s: float | None = None) -> list[str]:
        """The lines that come before the command's `ok`."""
        self._send(f"{command}\n".encode("ascii"))
        return self._until("ok", command, timeout_s or self._link.timeout_s)[:-1]

    def _until(self, pattern: str, command: str, timeout_s: float) -> list[str]:
        """All lines up to one that matches. An error, an alarm or a restart is raised."""
        lines: list[str] = []
        where, deadline_s = f"GRBL at {self._link.address}", time.monotonic() + timeout_s
        while (line := self._line(deadline_s)) is not None:
            if line == _NOT_HOMED and not self._is_ready:
                continue
            if line.startswith(("ALARM:", "error:")):
                meaning = _MEANINGS.get(line, "see GRBL's list of codes")
                meaning += _HOMES_Z_FIRST * (line in _SWITCH_ALARMS and self._axes < 3)
                raise BenchError(f"{where} reports {excerpt(line)}: {meaning}")
            if line.startswith("Grbl") and command != "$$":  # the first may meet a late greeting
                raise BenchError(f"{where} has restarted, and lost its position; check its supply")
            lines.append(line)
            if re.fullmatch(pattern, line):
                return lines
        raise LinkError(
            f"{where} did not answer {command!a} within {timeout_s:.3g} s; check the cable"
        )

    def _await(self, pattern: str, timeout_s: float) -> str | None:
        """The next line that matches, whatever comes before it."""
        deadline_s = time.monotonic() + timeout_s
        while (line := self._line(deadline_s)) is not None:
            if found := re.search(pattern, line):
                return found[0]
        return None

    def _send(self, data: bytes) -> None:
        # Each of GRBL's lines says what it is, so a lost one does not put the link out of step,
        # and a stop must get through after any exchange that was cut short.
        self._link.in_step = True
        self._link.write(data)

    def _line(self, deadline_s: float) -> str | None:
        """None if none comes in time."""
        while (left_s := deadline_s - time.monotonic()) > 0:
            self._link.in_step = True
            try:
                return self._link.query(None, min(left_s, _LISTEN_S))
            except LinkError as error:
                if not isinstance(error.__cause__, TimeoutError):
                    raise
        return None


def _floats(text: str) -> list[float]:
    return [float(each) for each in text.split(",")]
