"""Emulated spectrum analysers. Each model knows its own maker's headers and no others.

A trace is flat, at the twin's reading, and is printed with all its digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers.bench import Real
from sim.emulators.generators import Tone
from sim.emulators.rig import Rig
from sim.emulators.scpi import Handler, ScpiError, choice
from sim.emulators.settings import Key, TabledInstrument

# What is read without a tone in the filter, and before any sweep.
_FLOOR_DBM, _EMPTY_DBM = -120.0, -1000.0
_FROM_DBM_DB = {"DBM": 0.0, "DBMV": 46.99, "DBUV": 106.99}  # in 50 ohms
# Stand-ins: by how much a peak of noise exceeds its mean, and the ADC's room over the reference.
_PEAK_DB, _HEADROOM_DB = 1.0, 3.0

_UNITS = *_FROM_DBM_DB, "W"
_TRACE_MODES = "WRITe", "AVERage", "MAXHold", "MINHold"
_SHARED = {
    "continuous": Key("INITiate#:CONTinuous", True),
    "trigger": Key("TRIGger[:SEQuence]:SOURce", "IMMediate", ("IMMediate", "EXTernal", "VIDeo")),
    "centre_hz": Key("[SENSe:]FREQuency:CENTer", 3.5e9, (10.0, 7e9)),
    "span_hz": Key("[SENSe:]FREQuency:SPAN", 7e9, (0.0, 7e9)),
    "frequency_offset_hz": Key("[SENSe:]FREQuency:OFFSet", 0.0, (-1e11, 1e11)),
    "resolution_hz": Key("[SENSe:]BANDwidth[:RESolution]", 3e6, (1.0, 8e6)),
    "video_hz": Key("[SENSe:]BANDwidth:VIDeo", 3e6, (1.0, 8e6)),
    "sweep_time_s": Key("[SENSe:]SWEep:TIME", 0.02, (1e-6, 6e3)),
    "points": Key("[SENSe:]SWEep:POINts", 1001.0, (101, 32001)),
    "reference_dbm": Key("DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel", 0.0, (-130.0, 30.0)),
    "level_offset_db": Key("DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel:OFFSet", 0.0, (-200, 200)),
    "gate": Key("[SENSe:]SWEep:EGATe[:STATe]", False),
    "format": Key("FORMat[:DATA]", "ASCii", ("ASCii", "REAL,32")),
}


@dataclass(frozen=True)
class Model:
    """One maker's manual. `overload` is a status register, and the bit that reports one."""

    identity: str
    keys: dict[str, Key]
    overload: tuple[str, int]
    ignored: tuple[str, ...] = ()


MODELS = {
    "rs": Model(
        "Rohde&Schwarz,FSV-7,emulated,1.0",
        _SHARED
        | {
            "application": Key("INSTrument[:SELect]", "SANalyzer", ("SANalyzer", "IQ")),
            "unit": Key("CALCulate#:UNIT:POWer", "DBM", _UNITS),
            "trace": Key("DISPlay[:WINDow#]:TRACe#:MODE", "WRITe", (*_TRACE_MODES, "VIEW")),
            "count": Key("[SENSe:]SWEep:COUNt", 0.0, (0, 32767)),
            "detector": Key("[SENSe:]DETector#[:FUNCtion]", "APEak", ("APEak", "POSitive", "RMS")),
            "auto_attenuation": Key("INPut:ATTenuation:AUTO", True),
            "maths": Key("CALCulate#:MATH:STATe", False),
        },
        ("STATus:QUEStionable:POWer", 4),
    ),
    "keysight": Model(
        "Keysight Technologies,N9020B,emulated,1.0",
        _SHARED
        | {
            "application": Key("INSTrument[:SELect]", "SA", ("SA", "BASIC")),
            "unit": Key("UNIT:POWer", "DBM", _UNITS),
            "trace": Key("TRACe#:TYPE", "WRITe", _TRACE_MODES),
            "second_trace": Key("TRACe2:TYPE", "WRITe", _TRACE_MODES),
            "averages": Key("[SENSe:]AVERage[:STATe]", False),
            "updates": Key("TRACe#:UPDate[:STATe]", True),
            "count": Key("[SENSe:]AVERage:COUNt", 100.0, (1, 10000)),
            "detector": Key("[SENSe:]DETector:TRACe#", "NORMal", ("NORMal", "POSitive", "AVERage")),
            "averaging": Key("[SENSe:]AVERage:TYPE", "LOG", ("LOG", "RMS", "SCALar")),
            "auto_attenuation": Key("[SENSe:]POWer[:RF]:ATTenuation:AUTO", True),
            "external_gain_db": Key("[SENSe:]CORRection:SA[:RF]:GAIN", 0.0, (-120, 120)),
        },
        ("STATus:QUEStionable:INTegrity", 16),
        ("CONFigure:SANalyzer:NDEFault",),
    ),
}


class SpectrumAnalyserEmulator(TabledInstrument):
    """A single sweep ends only when it is awaited. Until then, and always while sweeping
    continuously, the trace and the marker give the sweep before. Further faults:

    - "overload": the next sweep is overdriven for a moment.
    - "short-trace": the next trace lacks its last point.

    Args:
        frequencies_hz: the twin's subcarriers.
        source_dbm: the generator's level for which the twin gives its readings.
        tone: what the generator sends now. None stands for a source that is always on tune.

    Attributes:
        sweeps: how many the last start took. A hold or an average on any trace takes the count.
    """

    FAULTS = (*TabledInstrument.FAULTS, "overload", "short-trace")

    def __init__(
        self,
        rig: Rig,
        model: str,
        ms_antennas: int,
        frequencies_hz: Real,
        source_dbm: float,
        tone: Callable[[], Tone | None] | None,
    ) -> None:
        self._rig, self._ms_antennas, self._frequencies_hz = rig, ms_antennas, frequencies_hz
        self._source_dbm, self._tone = source_dbm, tone
        manual = MODELS[model]
        register, self._overload_bit = manual.overload
        actions: dict[str, Handler] = {
            **dict.fromkeys(manual.ignored, lambda _: None),
            "*OPC?": partial(self._await, "1"),
            "*WAI": partial(self._await, None),
            "ABORt": lambda _: setattr(self, "_is_sweeping", False),
            "INITiate#[:IMMediate]": self._initiate,
            "TRACe#[:DATA]?": self._trace,
            "CALCulate#:MARKer#:Y?": lambda _: repr(self._shown()),
            f"{register}[:EVENt]?": self._overload_event,
            f"{register}:CONDition?": lambda _: str(self._overload_bit * self._is_overloaded),
        }
        super().__init__(manual.identity, manual.keys, actions)

    def _reset(self) -> None:
        super()._reset()
        self._trace_dbm, self.sweeps = _EMPTY_DBM, 0
        self._is_sweeping = self._is_overloaded = self._was_overloaded = False

    def _initiate(self, _: str) -> None:
        if self.settings["continuous"]:
            raise ScpiError(-213, "Init ignored")
        now, self._is_sweeping = self.settings, True
        repeats = now.get("averages") or {now["trace"], now.get("second_trace")} - {"WRITe", None}
        self.sweeps = max(1, int(now["count"])) if repeats else 1

    def _await(self, reply: str | None, _: str) -> str | None:
        # Nothing is wired to the trigger's input, or to the gate's.
        if self._is_sweeping and (self.settings["trigger"] != "IMMediate" or self.settings["gate"]):
            return None
        if self._is_sweeping:
            self._is_sweeping = False
            self._sweep()
        return reply

    def _sweep(self) -> None:
        now = self.settings
        level_dbm, is_clipped = self._input()
        limit_dbm = now["reference_dbm"] - now["level_offset_db"] + _HEADROOM_DB
        is_overloaded = is_clipped or level_dbm > limit_dbm
        has_begun = is_overloaded and not self._is_overloaded
        self._was_overloaded |= has_begun or bool(self._take_fault("overload"))
        self._is_overloaded = is_overloaded
        if now["trace"] == "VIEW" or not now.get("updates", True):
            return
        level_dbm = min(level_dbm, limit_dbm) + _PEAK_DB * (
            now["detector"] not in ("RMS", "AVERage")
        )
        # A single sweep starts a hold or an average afresh, and a continuous one adds to it.
        if now["continuous"] and self._trace_dbm != _EMPTY_DBM:
            both = self._trace_dbm, level_dbm
            held = {"MAXHold": max(both), "MINHold": min(both), "AVERage": sum(both) / 2}
            level_dbm = held.get(now["trace"], level_dbm)
        elif now["count"] > 1:
            level_dbm += {"MAXHold": _PEAK_DB, "MINHold": -_PEAK_DB}.get(now["trace"], 0.0)
        self._trace_dbm = level_dbm

    def _input(self) -> tuple[float, bool]:
        """The power within the filter, and whether the twin's receiver clipped."""
        now, rig = self.settings, self._rig
        tuned_hz = now["centre_hz"] - now["frequency_offset_hz"]
        tone = self._tone() if self._tone else Tone(tuned_hz, self._source_dbm)
        if tone is None or rig.bs_antenna is None or rig.ms_antenna is None:
            return _FLOOR_DBM, False
        if abs(tone.frequency_hz - tuned_hz) > now["resolution_hz"] / 2:
            return _FLOOR_DBM, False
        pilot = (np.arange(self._ms_antennas) == rig.ms_antenna).astype(np.complex128)
        reading = rig.receive(self._frequencies_hz, pilot)
        nearest = abs(self._frequencies_hz - tone.frequency_hz).argmin()
        level_dbm = float(reading.samples[nearest, rig.bs_antenna].real)
        return level_dbm + (tone.level_dbm - self._source_dbm), "clipped" in reading.flags

    def _shown(self) -> float:
        """The trace's level in the display's unit."""
        now = self.settings
        level_dbm = self._trace_dbm + now["level_offset_db"] - now.get("external_gain_db", 0.0)
        if now["continuous"]:
            self._sweep()
        if now["unit"] == "W":
            return float(10 ** (level_dbm / 10 - 3))
        return float(level_dbm + _FROM_DBM_DB[now["unit"]])

    def _trace(self, argument: str) -> str | bytes:
        choice(argument, "TRACE1")
        points = int(self.settings["points"]) - bool(self._take_fault("short-trace"))
        if self.settings["format"] == "ASCii":
            return ",".join([repr(self._shown())] * points)
        raw = np.full(points, self._shown(), "<f4").tobytes()
        return f"#{len(str(len(raw)))}{len(raw)}".encode() + raw

    def _overload_event(self, _: str) -> str:
        was_overloaded, self._was_overloaded = self._was_overloaded, False
        return str(self._overload_bit * was_overloaded)
