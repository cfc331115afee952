"""What the last user of an emulated analyser left set, and how each family reports it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from drivers.bench import Complex, Real
from sim.emulators.scpi import Handler, boolean, choice

_PORTS = range(1, 5)
_CHANNELS = range(2, 5)
# What an error correction and a fixture's network take out of the path.
CORRECTED_DELAY_S, FIXTURE_DELAY_S = 3e-9, 0.5e-9


@dataclass
class Channel:
    """One besides channel 1, which transmits at its own power for as long as it sweeps."""

    power_dbm: float
    sweeps: bool = True


@dataclass
class Panel:
    """As made, it changes nothing.

    Attributes:
        corrected_hz: the band of the stored error correction, if there is one.
        extensions_s, offsets_db: by port. An offset adds to the channel's power, or replaces it
            on the ports in `offset_only`.
        fixture: the file of a de-embedded network.
        gate_s: the start and stop of a time gate.
        point_trigger: an ENA's trigger measures one point, and the trace stays as it was.
        slope_from_start: the power slope counts from the sweep's start, as on a ZVA, not from 0 Hz.
    """

    correction: bool = False
    corrected_hz: tuple[float, float] | None = None
    extension: bool = True
    extensions_s: dict[int, float] = field(default_factory=dict)
    electrical_delay_s: float = 0.0
    fixture: str = ""
    gate_s: tuple[float, float] | None = None
    offsets_db: dict[int, float] = field(default_factory=dict)
    offset_only: set[int] = field(default_factory=set)
    slope_db_per_ghz: float = 0.0
    point_trigger: bool = False
    slope_from_start: bool = False
    channels: dict[int, Channel] = field(default_factory=dict)

    def processed(self, trace: Complex, axis_hz: Real) -> Complex:
        """The trace between ports 1 and 2. Taking out a delay t multiplies by exp(+j 2 pi f t)."""
        delay_s = self.electrical_delay_s + FIXTURE_DELAY_S * bool(self.fixture)
        delay_s += CORRECTED_DELAY_S * self.correction
        delay_s += self.extension * sum(self.extensions_s.get(port, 0.0) for port in (1, 2))
        if delay_s:
            trace = trace * np.exp(2j * np.pi * axis_hz * delay_s)
        if self.gate_s is not None:
            times_s = np.fft.fftfreq(len(trace), axis_hz[1] - axis_hz[0])
            passed = (times_s >= self.gate_s[0]) & (times_s <= self.gate_s[1])
            trace = np.fft.fft(np.fft.ifft(trace) * passed)
        return trace

    def strongest_dbm(self, power_dbm: float, axis_hz: Real) -> float:
        """The most that leaves any port, with channel 1 set to `power_dbm`."""
        levels = [
            self.offsets_db.get(port, 0.0) + power_dbm * (port not in self.offset_only)
            for port in _PORTS
        ]
        sloped_hz = axis_hz - axis_hz[0] * self.slope_from_start
        own = max(levels) + float((self.slope_db_per_ghz * sloped_hz / 1e9).max())
        return max([own, *(each.power_dbm for each in self.channels.values() if each.sweeps)])


def panel_commands(family: str, panel: Callable[[], Panel]) -> dict[str, Handler]:
    """The headers of "pna", "ena" (Copper Mountain's too) or "znx" for what `panel()` holds."""
    values: dict[str, Callable[[Panel], object]] = {
        "SENSe#:CORRection[:STATe]?": lambda p: p.correction,
        "CALCulate#:FILTer[:GATE]:TIME:STATe?": lambda p: p.gate_s is not None,
        "CALCulate#:FILTer[:GATE]:TIME:STARt?": lambda p: (p.gate_s or (0.0, 0.0))[0],
        "CALCulate#:FILTer[:GATE]:TIME:STOP?": lambda p: (p.gate_s or (0.0, 0.0))[1],
        "CALCulate#:FILTer[:GATE]:TIME[:TYPE]?": lambda p: "BPAS",
    }
    by_port: dict[str, Callable[[int, Panel], object]]
    if family == "znx":
        values["CONFigure:CHANnel:CATalog?"] = lambda p: "'{}'".format(
            ",".join(f"{n},Ch{n}" for n in (1, *p.channels))
        )
        by_port = {
            "SENSe#:CORRection:EDELay{}[:TIME]?": lambda n, p: p.extensions_s.get(n, 0.0),
            "SENSe#:CORRection:OFFSet{}:COMPensation[:STATe]?": lambda n, p: p.extension,
            "CALCulate#:TRANsform:VNETworks:SENDed:DEEMbedding{}[:STATe]?": lambda n, p: (
                n == 1 and bool(p.fixture)
            ),
            "SOURce#:POWer{}[:LEVel]:OFFSet?": lambda n, p: (
                f"{p.offsets_db.get(n, 0):g},{'ONLY' if n in p.offset_only else 'CPAD'}"
            ),
            "SOURce#:POWer{}[:LEVel]:SLOPe?": lambda n, p: p.slope_db_per_ghz,
        }
    else:
        values |= {
            "SENSe#:CORRection:EXTension[:STATe]?": lambda p: p.extension,
            "CALCulate#:CORRection:EDELay:TIME?": lambda p: p.electrical_delay_s,
            "CALCulate#:FSIMulator:STATe?": lambda p: bool(p.fixture),
            "CALCulate#:FSIMulator:SENDed:DEEMbed:STATe?": lambda p: bool(p.fixture),
            "SOURce#:POWer[:LEVel]:SLOPe?": lambda p: p.slope_db_per_ghz,
            "SOURce#:POWer[:LEVel]:SLOPe:STATe?": lambda p: bool(p.slope_db_per_ghz),
        }
        by_port = {
            "SENSe#:CORRection:EXTension:PORT{}[:TIME]?": lambda n, p: p.extensions_s.get(n, 0.0),
            "CALCulate#:FSIMulator:SENDed:DEEMbed:PORT{}:USER:FILename?": lambda n, p: (
                f'"{p.fixture * (n == 1)}"'
            ),
        }
    for header, value in by_port.items():
        values |= {header.format(n): partial(value, n) for n in _PORTS}
    if family == "pna":
        values["SYSTem:CHANnels:CATalog?"] = lambda p: '"{}"'.format(
            ",".join(map(str, (1, *p.channels)))
        )
    elif family == "ena":
        values["SERVice:CHANnel:COUNt?"] = lambda p: str(_CHANNELS[-1])

    def report(value: Callable[[Panel], object], _: str) -> str:
        found = value(panel())
        if isinstance(found, float):
            return f"{found:+.11E}"
        return str(int(found) if isinstance(found, bool) else found)

    def set_sweeping(number: int, argument: str) -> None:
        is_pna = family == "pna"
        on = choice(argument, "HOLD", "CONTinuous") != "HOLD" if is_pna else boolean(argument)
        if number in panel().channels:
            panel().channels[number].sweeps = on

    def sweeping(number: int, _: str) -> str:
        on = number in panel().channels and panel().channels[number].sweeps
        return (("HOLD", "CONT") if family == "pna" else "01")[on]

    commands: dict[str, Handler] = {key: partial(report, value) for key, value in values.items()}
    if family == "ena":
        commands["TRIGger[:SEQuence]:POINt"] = lambda on: setattr(
            panel(), "point_trigger", boolean(on)
        )
    header = {
        "pna": "SENSe{}:SWEep:MODE",
        "ena": "INITiate{}:CONTinuous",
        "znx": "CONFigure:CHANnel{}:MEASure[:STATe]",
    }[family]
    for number in _CHANNELS:
        commands[header.format(number)] = partial(set_sweeping, number)
        commands[header.format(number) + "?"] = partial(sweeping, number)
    return commands
