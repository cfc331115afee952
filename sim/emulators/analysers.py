"""Emulated SCPI network analysers. Each model knows its own manual's headers and no others."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace

from drivers.bench import Real
from sim.emulators.analyser_core import AnalyserEmulator, Setting
from sim.emulators.panel import panel_commands
from sim.emulators.rig import Rig
from sim.emulators.scpi import Handler, ScpiError, boolean, choice
from sim.emulators.servers import Client, TcpServer


@dataclass(frozen=True)
class Model:
    """One family's manual.

    Attributes:
        family: whose headers report the `Panel`.
        actions: for each header, the method of `ScpiAnalyserEmulator` that carries it out.
        formats: for each argument of FORMat, the bytes of a value; 0 is text.
        overload: where one is reported, if anywhere: in the error "queue" or a "register".
    """

    name: str
    family: str
    actions: Mapping[str, str]
    formats: Mapping[str, int]
    little_endian: bool = False
    bandwidth: str = "SENSe#:BANDwidth[:RESolution]"
    data_argument: str = ""
    fewest_points: int = 1
    overload: str = ""


_SHARED = {
    "SENSe#:SWEep:TYPE": "sweep_type",
    "SENSe#:AVERage[:STATe]": "average",
    "SENSe#:CORRection[:STATe]": "correction",
    "FORMat[:DATA]": "format",
    "FORMat:BORDer": "byte_order",
    "OUTPut#[:STATe]": "output",
    "OUTPut#[:STATe]?": "output_state",
}
_TIMED = {"SENSe#:SWEep:TIME?": "sweep_time"}
_NAMED = {"CALCulate#:PARameter:SELect": "select", "CALCulate#:PARameter:DELete": "delete"}
_PNA = {
    "CALCulate#:PARameter[:DEFine]:EXTended": "define",
    "SOURce#:POWer:COUPle": "couple",
    "TRIGger[:SEQuence]:SOURce": "source",
    "SENSe#:SWEep:MODE": "sweep_mode",
    "CALCulate#:DATA?": "data",
    "SENSe#:X[:VALues]?": "stimulus",
}
_ENA = {
    "CALCulate#:PARameter#:DEFine": "define_numbered",
    "CALCulate#:PARameter#:SELect": "select_numbered",
    "SOURce#:POWer:PORT:COUPle": "couple",
    "TRIGger[:SEQuence]:SOURce": "source",
    "INITiate#:CONTinuous": "continuous",
    "ABORt": "abort",
    "TRIGger[:SEQuence]:SINGle": "bus_trigger",
    "CALCulate#[:SELected]:DATA:SDATa?": "data",
    "SENSe#:FREQuency:DATA?": "stimulus",
}
_ZNX = {
    "CALCulate#:PARameter:SDEFine": "define",
    "SENSe#:SWEep:COUNt": "count",
    "TRIGger#[:SEQuence]:SOURce": "source",
    "INITiate#:CONTinuous": "continuous",
    "INITiate#[:IMMediate]": "initiate",
    "CALCulate#:DATA?": "data",
    "CALCulate#:DATA:STIMulus?": "stimulus",
    "STATus:QUEStionable:INTegrity:HARDware[:EVENt]?": "hardware_event",
    "STATus:QUEStionable:INTegrity:HARDware:CONDition?": "hardware_condition",
}
_ZNB = Model(
    "ZNB",
    "znx",
    _SHARED | _TIMED | _NAMED | _ZNX,
    {"ASCii": 0, "REAL,32": 4, "REAL,64": 8},
    little_endian=True,
    data_argument="SDATa",
    overload="register",
)
MODELS = {
    "keysight-pna": Model(
        "PNA",
        "pna",
        _SHARED | _TIMED | _NAMED | _PNA,
        {"ASCii,0": 0, "REAL,32": 4, "REAL,64": 8},
        data_argument="SDATA",
    ),
    "keysight-ena": Model(
        "ENA",
        "ena",
        _SHARED | _TIMED | _ENA,
        {"ASCii": 0, "REAL32": 4, "REAL": 8},
        fewest_points=2,
        overload="queue",
    ),
    "copper-mountain": Model(
        "Copper Mountain",
        "ena",
        _SHARED | _ENA,
        {"ASCii": 0},
        bandwidth="SENSe#:BWIDth",
        fewest_points=2,
    ),
    "rs-zna": replace(_ZNB, name="ZNA"),
    "rs-znb": _ZNB,
}


class ScpiAnalyserEmulator(AnalyserEmulator):
    """A four-port analyser on a raw socket.

    Another start, stop or number of points switches error correction off. It can be switched on
    again while the sweep lies within the corrected band. Further faults:

    - "no-terminator": the next block lacks its final LF.
    - "other-format": the next client finds it with the other byte order, 32-bit values and
      averaging, as another program may leave it.
    - "short-trace": the next trace lacks its last point.
    """

    FAULTS = (*AnalyserEmulator.FAULTS, "no-terminator", "other-format", "short-trace")

    def __init__(self, rig: Rig, ms_antennas: int, model: Model) -> None:
        settings = {
            "start_hz": ("SENSe#:FREQuency:STARt", Setting(10e6, 100e3, 110e9, 1)),
            "stop_hz": ("SENSe#:FREQuency:STOP", Setting(20e9, 100e3, 110e9, 1)),
            "points": ("SENSe#:SWEep:POINts", Setting(201, model.fewest_points, 100_001, 1)),
            "if_bandwidth_hz": (model.bandwidth, Setting(100e3, 1, 1e6, 1)),
            "power_dbm": ("SOURce#:POWer[:LEVel]", Setting(0, -60, 20, 0.01)),
        }
        commands: dict[str, Handler] = {
            header: getattr(self, f"_on_{action}") for header, action in model.actions.items()
        }
        commands |= panel_commands(model.family, lambda: self.panel)
        super().__init__(rig, ms_antennas, f"ristb,emulated {model.name},0,1", settings, commands)
        self._model = model
        self.server = TcpServer(self._on_bytes)
        if not model.overload:
            self.FAULTS = tuple(each for each in self.FAULTS if each != "overload")

    def _reset(self) -> None:
        super()._reset()
        self._width, self._little_endian = 0, self._model.little_endian
        self._traces = {"1": "S11"}
        self._selected: str | None = "1"
        self._source, self._continuous, self._hardware_event = "INTernal", True, 0

    def _answer(self, message: bytes, client: Client) -> bytes:
        if self._take_fault("other-format"):
            self._width, self._little_endian, self._averaging = 4, not self._little_endian, True
        reply = super()._answer(message, client)
        return reply[:-1] if reply[:1] == b"#" and self._take_fault("no-terminator") else reply

    def _set(self, name: str, argument: str) -> None:
        before = self._axis.tobytes()
        super()._set(name, argument)
        self.panel.correction &= self._axis.tobytes() == before

    def _on_correction(self, argument: str) -> None:
        low_hz, high_hz = self.panel.corrected_hz or (0, 0)
        if boolean(argument) and not low_hz <= self._axis[0] <= self._axis[-1] <= high_hz:
            raise ScpiError(-221, "Settings conflict")
        self.panel.correction = boolean(argument)

    def _on_abort(self, _: str) -> None:
        """No sweep outlasts its command here, so there is none to end."""

    def _sweep(self) -> None:
        if self._sweep_s:
            self.server.stopping.wait(self._sweep_s)
        self._measure()
        if self._overloaded and self._model.overload == "queue":
            self._complain(222, "Port 2 receiver overload")
        self._hardware_event |= 8 * self._overloaded

    def _send(self, values: Real) -> str | bytes:
        if not self._width:
            # Real instruments print fewer digits. These keep the twin's bytes.
            return ",".join(map(repr, values.tolist()))
        layout = f"{'<' if self._little_endian else '>'}{values.size}{'fd'[self._width == 8]}"
        payload = struct.pack(layout, *values.tolist())
        return b"#%d%d%b" % (len(str(len(payload))), len(payload), payload)

    def _on_data(self, argument: str) -> str | bytes:
        choice(argument, self._model.data_argument)
        if self._selected is None:
            raise ScpiError(103, "CALC measurement selection set to none")
        receiver, source = self._traces[self._selected][1], self._traces[self._selected][2]
        trace = self._trace if receiver != source else self._trace * 0  # the ports are matched
        return self._send(trace[: -1 if self._take_fault("short-trace") else None].view("f8"))

    def _on_stimulus(self, _: str) -> str | bytes:
        return self._send(self._axis)

    def _on_define(self, argument: str) -> None:
        name, _, parameter = argument.partition(",")
        if name in self._traces:
            raise ScpiError(110, "Duplicate measurement name")
        self._traces[name] = _parameter(parameter.strip("'\""))

    def _on_select(self, name: str) -> None:
        if name not in self._traces:
            raise ScpiError(-224, "Illegal parameter value")
        self._selected = name

    def _on_delete(self, name: str) -> None:
        self._on_select(name)
        del self._traces[name]
        self._selected = None

    def _on_define_numbered(self, argument: str) -> None:
        self._traces["1"] = _parameter(argument)

    def _on_select_numbered(self, _: str) -> None:
        self._selected = "1"

    def _on_sweep_mode(self, argument: str) -> None:
        mode = choice(argument, "HOLD", "CONTinuous", "SINGle")
        if mode == "SINGle" and self._source != "BUS":
            self._sweep()

    def _on_bus_trigger(self, _: str) -> None:
        if self._source != "BUS" or not self._continuous:
            raise ScpiError(-211, "Trigger ignored")
        if not self.panel.point_trigger:
            self._sweep()

    def _on_initiate(self, _: str) -> None:
        if self._continuous:
            raise ScpiError(-213, "Init ignored")
        self._sweep()

    def _on_source(self, argument: str) -> None:
        is_ena = "bus_trigger" in self._model.actions.values()
        self._source = choice(argument, *(("INTernal", "BUS") if is_ena else ("IMMediate",)))

    def _on_continuous(self, argument: str) -> None:
        self._continuous = boolean(argument)

    def _on_average(self, argument: str) -> None:
        self._averaging = boolean(argument)

    def _on_format(self, argument: str) -> None:
        self._width = self._model.formats[choice(argument.replace(" ", ""), *self._model.formats)]

    def _on_byte_order(self, argument: str) -> None:
        self._little_endian = choice(argument, "NORMal", "SWAPped") == "SWAPped"

    def _on_output(self, argument: str) -> None:
        self.rf_on = boolean(argument)

    def _on_output_state(self, _: str) -> str:
        return str(int(self.rf_on))

    def _on_sweep_time(self, _: str) -> str:
        return f"{self.settings['points'] / self.settings['if_bandwidth_hz']:+.11E}"

    def _on_hardware_event(self, _: str) -> str:
        event, self._hardware_event = self._hardware_event, 0
        return str(event)

    def _on_hardware_condition(self, _: str) -> str:
        return str(8 * self._overloaded)

    def _on_sweep_type(self, argument: str) -> None:
        choice(argument, "LINear")

    def _on_couple(self, argument: str) -> None:
        choice(argument, "ON", "1")

    def _on_count(self, argument: str) -> None:
        choice(argument, "1")


def _parameter(argument: str) -> str:
    return choice(argument, *(f"S{to}{source}" for to in "1234" for source in "1234"))
