"""One driver for all network analysers; `drivers.dialects` says what each is told.

The instrument is never preset, so its calibration stays. RF comes on with the first sweep.
"""

import re
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drivers.bench import Complex, Real, now_s
from drivers.devices import Settings
from drivers.dialects import Dialect
from drivers.errors import BenchError, LinkError
from drivers.left_state import LeftState
from drivers.link import CommandLink, excerpt
from drivers.port_power import check_power
from drivers.scpi import POWER_ON, RfOutput, is_overloaded, parse_number, rejection, restarted

_ANY_ERROR = 4 | 8 | 16 | 32  # bits of *ESR?
_NO_DATA = 9e37  # SCPI spells infinity and NaN as numbers above this
_PRINTED_PRECISION = 1e-5  # of the frequencies in a trace with six digits


@dataclass(frozen=True)
class Sweep:
    """What is asked of an analyser."""

    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float
    power_dbm: float
    max_power_dbm: float
    parameter: str = "S21"
    binary: bool = True


class NetworkAnalyser:
    """A `drivers.Analyser`.

    Attributes:
        swept_s: when the last sweep was triggered and when it had ended, by `now_s`.
    """

    def __init__(self, link: CommandLink, dialect: Dialect, sweep: Sweep) -> None:
        check_power(sweep.power_dbm, sweep.max_power_dbm)
        if not re.fullmatch("S[1-9][1-9]", sweep.parameter):
            raise BenchError(f'the parameter must be like "S21", not {excerpt(sweep.parameter)}')
        if sweep.binary and not dialect.has_binary(link.address):
            how = "only over HiSLIP" if dialect.binary else "in no mode"
            raise BenchError(f'this analyser sends binary data {how}; set data_format = "ascii"')
        self._link, self._dialect, self._sweep = link, dialect, sweep
        self._axis: Real | None = None
        self._sweep_timeout_s = link.timeout_s
        self._output = RfOutput(link, "analyser", self._switch_off)
        self._started = False
        self.swept_s = 0.0, 0.0
        self._serial = ""
        self._data_query = dialect.data.format(parameter=sweep.parameter)
        # The last replies about a sweep's status, if they showed nothing amiss.
        self._all_clear: list[str] = []
        self._last_numbers = b""
        self._left = LeftState(link, dialect, sweep.parameter, sweep.max_power_dbm)

    def open(self) -> Settings:
        link, dialect, sweep = self._link, self._dialect, self._sweep
        self._axis, self._started, self._all_clear = None, False, []
        link.open()
        identity = link.query("*IDN?")
        self._output.may_radiate = True
        if dialect.attached:
            self._serial = link.query(dialect.attached)
            if self._serial.lower() == "not connected":
                raise LinkError(f"the program at {link.address} has no analyser; plug in its USB")
        self._switch_off()
        self._left.note(identity)
        self._configure()
        actual = {key: self._number(f"{header}?") for key, header in dialect.headers.items()}
        check_power(actual["power_dbm"], sweep.max_power_dbm)
        axis = self._read_axis(actual)
        duration_s = sweep.points / max(actual["if_bandwidth_hz"], 1.0)
        if dialect.sweep_time:
            duration_s = self._number(dialect.sweep_time)
        self._refuse_errors()
        processing = self._left.processing()
        port_power_dbm = self._limit_power(actual["power_dbm"], axis)
        # A corrected measurement also sweeps in reverse, and band changes take time of their own.
        self._sweep_timeout_s = link.timeout_s + 3 * duration_s
        self._axis = axis
        return {
            "identity": f"{identity} {self._serial}".strip(),
            "address": link.address,
            **actual,
            "parameter": sweep.parameter,
            "data_format": "binary" if sweep.binary else "ascii",
            "sweep_time_s": duration_s,
            "port_power_dbm": port_power_dbm,
            **processing,
        }

    def frequencies_hz(self) -> Real:
        if self._axis is None:
            raise BenchError("the analyser is closed; call open first")
        return self._axis

    def sweep(self) -> tuple[Complex, frozenset[str]]:
        axis, dialect = self.frequencies_hz(), self._dialect
        if not self._started:
            self._switch_on()
        was_seen, triggered_s = True, now_s()
        if dialect.finished:
            was_seen = self._trigger_and_poll(dialect.finished)
        else:
            self._link.expect(dialect.trigger, "1", self._sweep_timeout_s)
        self.swept_s = triggered_s, now_s()
        numbers = self._values(self._data_query, axis.size * (2 if dialect.axis else 3))
        before, self._last_numbers = self._last_numbers, numbers.tobytes()
        if not was_seen and before == self._last_numbers:
            raise LinkError(f"{self._link.address} made no new sweep; leave its controls alone")
        table = numbers.reshape(axis.size, -1)
        # Asked last, so that it vouches for the data as well.
        clipped = self._status()
        if not dialect.axis and (abs(table[:, 0] - axis) > _PRINTED_PRECISION * axis).any():
            raise LinkError(
                f"{self._link.address} swept other frequencies than it was set to; choose a "
                "linear sweep, and leave its controls alone during a run"
            )
        if not abs(numbers).max() < _NO_DATA:
            raise LinkError(f"{self._link.address} left points unmeasured; check its display")
        values = np.array(table[:, -2:], np.float64, order="C").view(np.complex128)[:, 0]
        return values, frozenset({"clipped"} if clipped else ())

    def close(self) -> None:
        self._axis = None
        try:
            self._output.make_safe()
            self._left.restore()
        finally:
            self._link.close()

    def _configure(self) -> None:
        link, dialect, sweep = self._link, self._dialect, self._sweep
        settings = [f"{name} {getattr(sweep, key)!r}" for key, name in dialect.headers.items()]
        for command in dialect.tidy:
            link.write(command)
        self._errors()  # those from before, and the power-on bit
        data_format = (dialect.binary or ()) if sweep.binary else dialect.ascii
        setup = [command.format(parameter=sweep.parameter) for command in dialect.setup]
        # The power comes first, since any setting restarts an analyser that has no RF switch.
        for command in (settings[0], *setup, *settings[1:], *data_format):
            link.write(command)
        self._refuse_errors()
        for command in dialect.optional:
            link.write(command.format(parameter=sweep.parameter))
        if not dialect.rf_on:
            self._switch_off()
        if dialect.optional or not dialect.rf_on:
            self._errors()

    def _read_axis(self, actual: dict[str, float]) -> Real:
        sweep, query = self._sweep, self._dialect.axis
        if actual["points"] != sweep.points:
            raise BenchError(
                f"the analyser sweeps {actual['points']:g} points when asked for {sweep.points}; "
                "set signal.subcarriers to a number that it supports"
            )
        if query:
            axis = np.array(self._values(query, sweep.points), np.float64)
        else:
            axis = np.linspace(actual["start_hz"], actual["stop_hz"], sweep.points)
        asked = np.linspace(sweep.start_hz, sweep.stop_hz, sweep.points)
        # Rounding is taken over. More would transmit outside the band that the config names.
        half_step_hz = (sweep.stop_hz - sweep.start_hz) / max(sweep.points - 1, 1) / 2
        if not (abs(axis - asked) <= (half_step_hz or _PRINTED_PRECISION * sweep.stop_hz)).all():
            raise BenchError(
                f"the analyser sweeps {axis[0]:.10g} to {axis[-1]:.10g} Hz when asked for "
                f"{sweep.start_hz:.10g} to {sweep.stop_hz:.10g} Hz in even steps; choose a "
                "signal.carrier_hz and signal.bandwidth_hz within its range"
            )
        axis.flags.writeable = False
        return axis

    def _switch_on(self) -> None:
        power_dbm = self._number(f"{self._dialect.headers['power_dbm']}?")
        self._take_errors()
        check_power(power_dbm, self._sweep.max_power_dbm)
        self._limit_power(power_dbm, self.frequencies_hz())
        if self._dialect.rf_on:
            self._link.write(self._dialect.rf_on)
        self._started = True

    def _limit_power(self, power_dbm: float, axis: Real) -> str | float:
        peak_dbm = self._left.limit_power(power_dbm, (float(axis[0]), float(axis[-1])))
        self._take_errors()  # those of queries that this model lacks
        return peak_dbm

    def _take_errors(self) -> list[str]:
        """As `_errors`, for an instrument that must not have restarted."""
        events, errors = self._errors()
        if events & POWER_ON:
            raise restarted(self._link)
        return errors

    def _switch_off(self) -> None:
        self._link.write(self._dialect.rf_off)
        reply = self._link.query(self._dialect.rf_query, self._sweep_timeout_s)
        if reply.upper() not in self._dialect.rf_is_off:
            raise self._link.unexpected(reply)

    def _trigger_and_poll(self, finished: str) -> bool:
        """Wait for a sweep that was seen unfinished (True), or until one must be over (False)."""
        started, running = time.monotonic(), False
        command = f"{self._dialect.trigger}\n{finished}"
        sure_s = self._dialect.stale_s + self._sweep_timeout_s - self._link.timeout_s
        while True:
            asked_s = time.monotonic() - started
            if not self._parse(self._link.query(command)):
                running = True
            elif running or asked_s > sure_s:
                return running
            if asked_s > self._dialect.stale_s + self._sweep_timeout_s:
                raise LinkError(
                    f"{self._link.address} did not finish a sweep within {asked_s:.3g} s; check "
                    "its USB cable, or raise timeout_s"
                )
            command = finished
            if asked_s > 0.001:
                time.sleep(min(asked_s / 20, 0.01))

    def _status(self) -> bool:
        """Whether the receiver was overdriven. Anything else that spoils a sweep raises."""
        link, dialect = self._link, self._dialect
        queries = dialect.status_queries
        replies = [link.query(dialect.joiner.join(queries))]
        if dialect.joiner == "\n":
            replies += [link.query(None) for _ in queries[1:]]
        if replies == self._all_clear:
            return False
        clipped = self._check_status(replies)
        self._all_clear = [] if clipped else replies
        return clipped

    def _check_status(self, lines: list[str]) -> bool:
        link, dialect, queries = self._link, self._dialect, self._dialect.status_queries
        replies = lines if len(lines) > 1 else lines[0].split(";", len(queries) - 1)
        if len(replies) < len(queries):
            raise link.unexpected(lines[0])
        reply = dict(zip(queries, replies, strict=True))
        events = int(self._parse(reply["*ESR?"]))
        if events & POWER_ON or (dialect.attached and reply[dialect.attached] != self._serial):
            raise restarted(link)
        errors = self._queued(events, reply.get(dialect.error_query or ""))
        if dialect.rf_on and not self._parse(reply[dialect.rf_query]):
            raise BenchError(
                f"the RF output of {link.address} was switched off, by hand or by its overload "
                "protection; lower analyser.power_dbm if need be, and run again"
            )
        return is_overloaded(link, errors) or any(
            int(self._parse(reply[query])) & bit for query, bit in dialect.overload
        )

    def _errors(self) -> tuple[int, list[str]]:
        """Read and clear the event register and the error queue."""
        events = int(self._number("*ESR?"))
        return events, self._queued(events)

    def _queued(self, events: int, first: str | None = None) -> list[str]:
        """The error queue from its `first` entry on, or the register's word where there is none."""
        if self._dialect.error_query:
            return self._link.errors(self._dialect.error_query, first)
        return [f"event status {events}"] if events & _ANY_ERROR else []

    def _refuse_errors(self) -> None:
        check = "check that analyser.driver names this model, and that it has analyser.parameter"
        if refusal := rejection(self._link, self._take_errors(), check):
            raise refusal

    def _number(self, query: str) -> float:
        return self._parse(self._link.query(query))

    def _parse(self, reply: str) -> float:
        return parse_number(self._link, reply)

    def _values(self, query: str, count: int) -> Real:
        if self._sweep.binary:
            return np.frombuffer(self._link.query_block(query, 8 * count), "<f8")
        text = self._link.query(query)
        fields = text.replace("[", "").replace("]", "").split(",")
        with suppress(ValueError):
            if len(fields) == count:
                return np.array(list(map(float, fields)))
        raise self._link.unexpected(text)
