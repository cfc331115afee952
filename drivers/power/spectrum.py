"""One driver for spectrum analysers, used as tuned power meters.

A reading is the mean power of one zero-span sweep under the RMS detector. The sweep is started for
that reading and awaited. While an analyser sweeps continuously, its trace and its markers answer at
once, with what was measured under the profile before.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drivers.bench import Real
from drivers.devices import Settings
from drivers.errors import LinkError
from drivers.link import CommandLink
from drivers.power.session import FREQUENCY_ROUNDING_HZ, Session
from drivers.scpi import is_overloaded

_CENTRE = "SENS:FREQ:CENT"
_POINTS = 101  # the fewest that an FSV or FSW takes
# No input survives the first. An analyser fills an empty trace with values below the second.
_HIGHEST_DBM, _LOWEST_DBM = 100.0, -300.0
# The video filter averages decibels, which biases noise, unless it is this much wider.
_VIDEO_OVER_RESOLUTION = 3
# In the order of sending: the reference level is given in the unit and under the offset.
_HEADERS = {
    "resolution_bandwidth_hz": "SENS:BAND:RES",
    "sweep_time_s": "SENS:SWE:TIME",
    "reference_level_dbm": "DISP:WIND:TRAC:Y:RLEV",
}


@dataclass(frozen=True)
class SpectrumDialect:
    """What one maker's analysers are told.

    Attributes:
        spectrum_mode: leaves any other application or measurement.
        fixed: each header with the value that it needs. They are watched during a run.
        optional: commands that not every model has. They go first, since a gate restricts the rest.
        overload: a status register, and its bits that report an overload.
    """

    spectrum_mode: tuple[str, ...]
    fixed: dict[str, str]
    optional: tuple[str, ...]
    overload: tuple[str, int]


_ONE_PLAIN_SWEEP = {
    "INIT:CONT": "OFF",
    "TRIG:SOUR": "IMM",
    "SENS:FREQ:SPAN": "0",
    "SENS:FREQ:OFFS": "0",
    "SENS:SWE:POIN": str(_POINTS),
    "DISP:WIND:TRAC:Y:RLEV:OFFS": "0",
    "FORM": "ASC",
}
_UNGATED = "SENS:SWE:EGAT OFF"
SPECTRUM_ANALYSERS = {
    "rs": SpectrumDialect(
        ("INST:SEL SAN",),
        _ONE_PLAIN_SWEEP
        | {
            "CALC:UNIT:POW": "DBM",
            "DISP:WIND:TRAC1:MODE": "WRIT",
            "SENS:SWE:COUN": "1",
            "SENS:DET1": "RMS",
        },
        (_UNGATED, "INP:ATT:AUTO ON", "CALC:MATH:STAT OFF"),
        ("STAT:QUES:POW", 1 | 4 | 8),  # the mixer, the IF and the input
    ),
    "keysight": SpectrumDialect(
        ("INST:SEL SA", "CONF:SAN:NDEF"),
        _ONE_PLAIN_SWEEP
        | {
            "UNIT:POW": "DBM",
            "TRAC1:TYPE": "WRIT",
            "TRAC1:UPD": "ON",
            "SENS:DET:TRAC1": "AVER",
            "SENS:AVER:TYPE": "RMS",
            "SENS:AVER:COUN": "1",  # the sweeps of one start, if any trace holds or averages
        },
        (_UNGATED, "SENS:AVER:STAT OFF", "SENS:POW:ATT:AUTO ON", "SENS:CORR:SA:GAIN 0"),
        ("STAT:QUES:INT", 16),  # the ADC is over its range
    ),
}


@dataclass(frozen=True)
class ZeroSpan:
    """What is asked of a spectrum analyser. It may round each."""

    resolution_bandwidth_hz: float
    sweep_time_s: float
    reference_level_dbm: float


class SpectrumAnalyser:
    """A `drivers.PowerMeter`.

    Args:
        frequencies_hz: all that it will be asked for, so that they are checked before RF goes on.
    """

    def __init__(
        self,
        link: CommandLink,
        dialect: SpectrumDialect,
        frequencies_hz: Sequence[float],
        sweep: ZeroSpan,
    ) -> None:
        self._link, self._dialect, self._sweep = link, dialect, sweep
        self._edges_hz = sorted({min(frequencies_hz), max(frequencies_hz)})
        self._session = Session(link, "spectrum_analyser", [*dialect.fixed, *_HEADERS.values()])
        self._centre_hz: float | None = None
        self._sweep_timeout_s = link.timeout_s

    def open(self) -> Settings:
        link, session, dialect = self._link, self._session, self._dialect
        self._centre_hz = None
        link.open()
        identity = link.query("*IDN?")
        link.write("ABOR")  # a sweep of the last user's may wait for a trigger for ever
        session.configure(dialect.spectrum_mode, dialect.optional)
        session.apply(
            *(f"{header} {value}" for header, value in dialect.fixed.items()),
            *(f"{header} {getattr(self._sweep, key)!r}" for key, header in _HEADERS.items()),
            f"SENS:BAND:VID {_VIDEO_OVER_RESOLUTION * self._sweep.resolution_bandwidth_hz!r}",
        )
        for frequency_hz in self._edges_hz:
            session.tune(_CENTRE, frequency_hz)
        session.remember()
        actual = {key: session.number(header) for key, header in _HEADERS.items()}
        session.number(dialect.overload[0])  # forgets an overload from before
        self._sweep_timeout_s = link.timeout_s + 3 * actual["sweep_time_s"]
        return {"identity": identity, "address": link.address, **actual}

    def read_dbm(self, frequency_hz: float) -> tuple[float, frozenset[str]]:
        link, session = self._link, self._session
        if frequency_hz != self._centre_hz:
            session.tune(_CENTRE, frequency_hz)
            self._centre_hz = frequency_hz
        link.expect("INIT:IMM;*OPC?", "1", self._sweep_timeout_s)
        text = link.query("TRAC:DATA? TRACE1")
        # Asked last, so that it vouches for the trace as well. The event register keeps an
        # overload that has passed, and the condition one that began before this sweep.
        register, bits = self._dialect.overload
        (centre_hz, *overloads), errors = session.status(_CENTRE, register, f"{register}:COND")
        if abs(centre_hz - frequency_hz) > FREQUENCY_ROUNDING_HZ:
            raise session.changed(f"{_CENTRE}?", frequency_hz, centre_hz)
        is_clipped = is_overloaded(link, errors) or any(int(each) & bits for each in overloads)
        return _mean_dbm(self._levels_dbm(text)), frozenset({"clipped"} if is_clipped else ())

    def close(self) -> None:
        self._centre_hz = None
        self._link.close()

    def _levels_dbm(self, text: str) -> Real:
        levels_dbm = np.empty(0)
        with suppress(ValueError):
            levels_dbm = np.array(list(map(float, text.split(","))))
        if levels_dbm.size != _POINTS:
            raise self._link.unexpected(text)
        if not ((levels_dbm > _LOWEST_DBM) & (levels_dbm < _HIGHEST_DBM)).all():
            raise LinkError(f"{self._link.address} left points unmeasured; check its display")
        return levels_dbm


def _mean_dbm(levels_dbm: Real) -> float:
    """The mean of the powers, not of the decibels. A flat trace gives exactly its own level."""
    highest_dbm = float(levels_dbm.max())
    return highest_dbm + 10 * math.log10(np.mean(10 ** ((levels_dbm - highest_dbm) / 10)))
