"""A three-axis machine under GRBL 1.1, after the controller's interface and command documents.

It has status reports, jogs, homing, alarms, feed hold and reset. Other G-code is refused. The
carriage moves at constant speed, in whole steps, and brakes at once.
"""

import math
import re
import threading
import time
from contextlib import suppress

import numpy as np

from drivers.bench import Real
from sim.emulators.instrument import Instrument
from sim.emulators.servers import Client, SerialServer, TcpServer

_GREETING = b"\r\nGrbl 1.1h ['$' for help]\r\n"
_LOCKED = b"[MSG:'$H'|'$X' to unlock]\r\n"
_OK = b"ok\r\n"
_REAL_TIME = re.compile(rb"[?!~\x18\x80-\xff]")
_WORD = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")
_OFFSET_EVERY = 10  # reports, when idle
_MM_PER_INCH = 25.4


class GrblMachine(Instrument):
    """Besides the link's faults, these strike half way through the next move:

    - "limit": a limit switch closes. It raises alarm 1, and then hears nothing but a reset.
    - "hold": somebody presses feed hold, which cancels a jog.
    - "stuck": it goes on reporting a jog, and gets no further.

    With "no-switch", the next homing fails. "reset" is a power cut, which loses the position.

    Args:
        speedup: how many times faster than real time it moves.
        boot_s: if given, each new TCP client restarts it, as opening an Arduino's port does, and
            it hears nothing for this long. As in a Mega's bootloader, each byte restarts the wait.

    Attributes:
        settings: GRBL's, by number. 1 is the time in ms for which motors hold after a move (255:
            always). 10 chooses machine or work positions, 13 inches, 20 soft limits, 22 homing,
            27 the pull-off, 100 steps/mm, 110 mm/min and 130 the travel.
        switches, homing_axes: the axes that have a limit switch, and those that the firmware was
            built to home. Stock firmware homes all three.
        is_fluidnc: while it is locked, alarm 14 ("not homed") follows each greeting.
        work_offset_mm: (3,), as another program left it.
    """

    FAULTS = (*Instrument.FAULTS, "limit", "hold", "stuck", "no-switch")

    def __init__(
        self, speedup: float = 1.0, serial: bool = False, boot_s: float | None = None
    ) -> None:
        super().__init__()
        self.settings: dict[int, float] = {1: 255, 10: 1, 13: 0, 20: 0, 22: 1, 27: 1.0}
        for first, value in (100, 250.0), (110, 6000.0), (130, 2000.0):
            self.settings |= dict.fromkeys(range(first, first + 3), value)
        self.work_offset_mm: Real = np.zeros(3)
        self.switches = self.homing_axes = "XYZ"
        self.is_fluidnc = False
        self.server = SerialServer(self._hear) if serial else TcpServer(self._hear, "ousts")
        self._speedup, self._boot_s = speedup, boot_s
        self._client: Client | None = None
        self._mutex = threading.RLock()
        self._timer: threading.Timer | None = None
        self._from_mm = self._to_mm = self._zero_mm = np.zeros(3)
        self._began_s = self._duration_s = 0.0
        self._state, self._ending = "Idle", ""
        self._is_deaf = False
        self._reports = 0

    @property
    def carriage_m(self) -> Real:
        """(3,), where the carriage really is, from the zero that homing finds."""
        with self._mutex:
            return self._carriage_mm() / 1e3

    @property
    def is_moving(self) -> bool:
        return self._state in ("Jog", "Home")

    def _carriage_mm(self) -> Real:
        elapsed_s = time.monotonic() - self._began_s
        share = elapsed_s / self._duration_s if elapsed_s < self._duration_s else 1.0
        steps_per_mm = self._for_each_axis(100)
        place_mm = self._from_mm + share * (self._to_mm - self._from_mm)
        return np.asarray(np.round(place_mm * steps_per_mm) / steps_per_mm)

    def _for_each_axis(self, first: int) -> Real:
        return np.array([self.settings[first + axis] for axis in range(3)])

    def _reset(self) -> None:
        with self._mutex:
            self._stand("Alarm" if self.settings[22] else "Idle")
            self._zero_mm, self._is_deaf, self._reports = self._to_mm, False, 0

    def _banner(self) -> bytes:
        locked = b"ALARM:14\r\n" if self.is_fluidnc else _LOCKED
        return _GREETING + locked * (self._state == "Alarm")

    def _hear(self, client: Client, data: bytes) -> None:
        with self._mutex:
            is_new, self._client = client is not self._client, client
            if (is_new or self._state == "Boot") and self._boot_s is not None:
                self._reset()
                self._state = "Boot"
                self._end_after(self._boot_s, "booted")
            if self._state != "Boot":
                self._on_bytes(client, data)

    def _next_message(self, unread: bytearray) -> bytes | None:
        """Real-time commands are picked out of the stream, even from within a line."""
        found, end = _REAL_TIME.search(bytes(unread)), unread.find(b"\n")
        if found and (end < 0 or found.start() < end):
            del unread[found.start()]
            return found[0]
        return super()._next_message(unread)

    def _answer(self, message: bytes, client: Client) -> bytes:
        if message == b"\x18":
            client.unread.clear()
            alarm = {"Jog": b"ALARM:3\r\n", "Home": b"ALARM:6\r\n"}.get(self._state, b"")
            self._stand("Alarm" if alarm or self._state == "Alarm" else "Idle")
            self._is_deaf, self._reports = False, 0
            return alarm + self._banner()
        if self._is_deaf or self._state == "Home":
            return b""
        if message == b"?":
            return self._report()
        if not _REAL_TIME.fullmatch(message):
            return self._execute("".join(message.decode("latin-1").upper().split()))
        after = {
            (b"!", "Jog"): "Idle",
            (b"\x85", "Jog"): "Idle",
            (b"!", "Idle"): "Hold:0",
            (b"~", "Hold:0"): "Idle",
        }
        if state := after.get((message, self._state)):
            self._stand(state)
        return b""

    def _report(self) -> bytes:
        def listed(values_mm: Real) -> str:
            if self.settings[13]:
                return ",".join(f"{value / _MM_PER_INCH:.4f}" for value in values_mm)
            return ",".join(f"{value:.3f}" for value in values_mm)

        machine_mm = self._carriage_mm() - self._zero_mm
        position = f"MPos:{listed(machine_mm)}"
        if not int(self.settings[10]) & 1:
            position = f"WPos:{listed(machine_mm - self.work_offset_mm)}"
        offset = f"|WCO:{listed(self.work_offset_mm)}" * (self._reports % _OFFSET_EVERY == 0)
        self._reports += 1
        return f"<{self._state}|{position}|FS:0,0{offset}>\r\n".encode()

    def _execute(self, line: str) -> bytes:
        if line.startswith("$J="):
            return self._jog(line[3:]) if self._state in ("Idle", "Jog") else _error(8)
        if line in ("$$", "$H", "$X") and self._state not in ("Idle", "Alarm"):
            return _error(8)
        if line == "$$":
            return (
                "".join(f"${n}={value:g}\r\n" for n, value in self.settings.items()).encode() + _OK
            )
        if line == "$X":
            self._stand("Idle")
            return b"[MSG:Caution: Unlocked]\r\n" + _OK
        if line == "$H":
            if not self.settings[22]:
                return _error(5)
            fails = self._take_fault("no-switch") or set(self.homing_axes) - set(self.switches)
            ending = "no-switch" if fails else "homed"
            self._start("Home", np.full(3, -self.settings[27]), self.settings[110], ending)
            return b""
        if not line:
            return _OK
        return _error(3 if line[0] == "$" else 9 if self._state in ("Alarm", "Jog") else 20)

    def _jog(self, line: str) -> bytes:
        words = [(letter, float(number)) for letter, number in _WORD.findall(line)]
        modes, values = {n for letter, n in words if letter == "G"}, dict(words)
        if _WORD.sub("", line) or modes - {20, 21, 53, 90, 91} or {*values} - {*"GXYZF"}:
            return _error(16)
        if values.get("F", 0) <= 0:
            return _error(22)
        unit_mm = _MM_PER_INCH if 20 in modes else 1.0
        target_mm = self._carriage_mm() - self._zero_mm
        base_mm = np.zeros(3) if 53 in modes else target_mm if 91 in modes else self.work_offset_mm
        for axis, letter in enumerate("XYZ"):
            if letter in values:
                target_mm[axis] = base_mm[axis] + unit_mm * values[letter]
        # Machine space is negative: homing puts zero at the far end of each axis.
        is_outside = (target_mm > 0) | (target_mm < -self._for_each_axis(130))
        if self.settings[20] and is_outside.any():
            return _error(15)
        target_mm += self._zero_mm
        if fault := self._take_fault("limit", "hold", "stuck"):
            target_mm = (target_mm + self._carriage_mm()) / 2
        rate = min(unit_mm * values["F"], self.settings[110])
        self._start("Jog", target_mm, rate, fault or "arrived")
        return _OK

    def _start(self, state: str, target_mm: Real, mm_per_min: float, ending: str) -> None:
        self._stand(state)
        self._to_mm, self._began_s = target_mm, time.monotonic()
        self._duration_s = 60 * math.dist(self._from_mm, target_mm) / mm_per_min / self._speedup
        if ending != "stuck":
            self._end_after(self._duration_s, ending)

    def _stand(self, state: str) -> None:
        self._from_mm = self._to_mm = self._carriage_mm()
        self._state = state
        if self._timer is not None:
            self._timer.cancel()
        self._timer = None

    def _end_after(self, delay_s: float, ending: str) -> None:
        self._ending, self._timer = ending, threading.Timer(delay_s, self._end)
        self._timer.daemon = True
        self._timer.start()

    def _end(self) -> None:
        with self._mutex:
            if threading.current_thread() is not self._timer:
                return  # cancelled while it waited for the lock
            self._duration_s, news = 0.0, b""
            self._stand("Idle")
            if self._ending == "homed":
                self._zero_mm, news = np.zeros(3), _OK
            elif self._ending == "booted":
                self._reset()
                news = self._banner()
            elif self._ending == "no-switch":
                self._state = "Alarm"
                news = b"ALARM:9\r\n" + _OK + self._banner()
            elif self._ending == "limit":
                self._state, self._is_deaf = "Alarm", True
                news = b"ALARM:1\r\n[MSG:Reset to continue]\r\n"
            if news and self._client is not None:
                with suppress(OSError):
                    self._client.send(news)


def _error(code: int) -> bytes:
    return b"error:%d\r\n" % code
