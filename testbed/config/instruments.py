"""The sections of the surface, the analysers, the generator and the switches.

A key that only some drivers take defaults to None, so that any other driver can refuse it.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers import BenchError
from drivers.surfaces import SurfaceCommands
from testbed.config.keys import (
    MAX_ANTENNAS,
    BaudRate,
    Bits,
    Corner,
    FilterWidth,
    NoTruthValues,
    Power,
    Scan,
    Seconds,
    Section,
    Settle,
    Text,
    names_a_class,
)
from testbed.config.scopes import FORMAT, LEVEL

Command = Annotated[str, Field(max_length=1000)]
TileRow = Annotated[tuple[Annotated[int, Field(ge=1, le=3)], ...], Field(min_length=1)]
Port = Annotated[int, Field(ge=1, le=99_999)]
_PER_ANTENNA = Field(min_length=1, max_length=MAX_ANTENNAS)
Ports = Annotated[tuple[Port, ...], _PER_ANTENNA, NoTruthValues]

_COMMAND_KEYS = tuple(SurfaceCommands.__dataclass_fields__)
_FORMAT_KEYS = "bits_per_element", "encoding", "first_element", "scan", "bit_order", "state_codes"


class InstrumentSection(Section):
    # What the section is called in messages, and each driver's own keys.
    _NAME: ClassVar[str]
    DRIVERS: ClassVar[Mapping[str, tuple[str, ...]]]

    driver: Text
    """One of the names above, or your own class as `"file.py:Class"` or `"module:Class"`."""
    address: Text | None = None
    """Needed by all but your own class. A raw socket, as in `"192.168.0.10"` or `"vna.lab:5025"`;
    the port defaults to 5025 (LibreVNA 19542, OpenRIS 13591, Mini-Circuits 23). A serial port, as
    in `"/dev/ttyUSB0"` or `"COM3"`. Or any VISA resource, as in
    `"TCPIP::192.168.0.10::hislip0::INSTR"`. OpenRIS and Mini-Circuits take sockets only."""
    timeout_s: Seconds = 3.0
    """The longest wait for a reply. A sweep gets three times its duration on top."""
    visa: Literal["py", "ivi"] = "py"
    """`"py"` is pyvisa-py, which needs PyUSB and libusb for a USB instrument (the `usb` extra).
    `"ivi"` is an installed vendor's VISA library."""
    options: dict[str, Any] | None = None
    """The arguments of your own class, which gets none of the other keys."""

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of the keys that have a value."""
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @field_validator("driver")
    @classmethod
    def _is_known(cls, driver: str) -> str:
        if names_a_class(driver := driver.strip()):
            return driver
        if driver.lower() not in cls.DRIVERS:
            raise ValueError(
                f"{cls._NAME}driver must be {', '.join(cls.DRIVERS)}, or your own class as "
                f'"file.py:Class", not {driver[:80]!a}'
            )
        return driver.lower()

    @field_validator("address")
    @classmethod
    def _is_one_line(cls, address: str | None) -> str | None:
        if address is not None and not (address := address.strip()).isprintable():
            raise ValueError(f"{cls._NAME}address holds a control character; remove it")
        return address

    @model_validator(mode="after")
    def _has_its_drivers_keys(self) -> Self:
        if names_a_class(self.driver):
            if self.address is not None:
                raise ValueError(
                    f"{self._NAME}address does not reach your own class, which is given only "
                    "`options`; write options = { address = ... }"
                )
        elif not self.address:
            raise ValueError(f"{self._NAME}address is missing; add the instrument's address")
        elif self.options is not None:
            raise ValueError(f"{self._NAME}options is only for your own class; remove it")
        others = {key for keys in self.DRIVERS.values() for key in keys}
        for key in self.given(*sorted(others - set(self.DRIVERS.get(self.driver, ())))):
            raise ValueError(f"{self._NAME}{key} does not apply to {self.driver!a}; remove it")
        return self


class SurfaceSection(InstrumentSection):
    """The surface's controller. It goes with `[analyser]`, `[spectrum_analyser]` or `[radio]`.

    `driver` is `"opensourceris"` (16 x 16, one bit, USB serial), `"openris"` (one to three tiles of
    16 x 16, one bit, TCP) or `"scpi"` (any that takes a whole pattern in one command). `ris.rows`,
    `ris.columns` and `ris.phase_bits` must match the device.

    A pattern is the states of all elements, as sent to the device. Each command or query of
    `"scpi"` is one command in printable ASCII, without `;`. An empty text leaves a query out.
    """

    _NAME = "surface."
    DRIVERS: ClassVar = {
        "opensourceris": (),
        "openris": ("tiles", "polarisation", "confirm"),
        "scpi": (*_COMMAND_KEYS, *_FORMAT_KEYS, "baud_rate"),
    }

    settle_s: Settle = 0.01
    """Waited after a pattern is sent, which happens only when it changes."""
    tiles: Annotated[tuple[TileRow, ...], Field(min_length=1, max_length=3)] | None = None
    """`"openris"`: the tiles' numbers seen from the front, top row first. `[[1, 2]]` is side by
    side, and `[[1], [2]]` stacked. Default: `[[1]]`."""
    polarisation: Literal["both", "first", "second"] | None = None
    """`"openris"`: the bit of each element that is driven. `"first"` uses states 1 and 2,
    `"second"` 1 and 3, and `"both"` 1 and 4. Default: `"both"`."""
    confirm: Literal["connection", "resend"] | None = None
    """`"openris"`: the check after each slot. `"connection"` checks only that the connection is
    open, so a power cut shows at the next pattern. `"resend"` sends the pattern again, and catches
    a power cut at once. Default: `"connection"`."""
    set_command: Command | None = None
    """`"scpi"`, which needs it: sets the pattern, and holds `{pattern}` once, as in
    `"RIS:PATT #H{pattern}"`."""
    set_reply: Command | None = None
    """`"scpi"`: what the device answers to `set_command`."""
    read_query: Command | None = None
    """`"scpi"`: returns the pattern in the same encoding. Without it, the check after each slot
    sees only that the link stands."""
    done_query: Command | None = None
    """`"scpi"`: answers once the pattern is set. Default: `"*OPC?"`."""
    error_query: Command | None = None
    """`"scpi"`: reads the error queue. Default: `"SYST:ERR?"`."""
    identity_query: Command | None = None
    """`"scpi"`: returns the device's identity. Default: `"*IDN?"`."""
    setup_commands: Annotated[tuple[Command, ...], Field(max_length=100)] | None = None
    """`"scpi"`: sent on connecting."""
    bits_per_element: Bits | None = None
    """`"scpi"`: of one element's code. With 16, `ris.phase_bits` may be left out. Default: 1."""
    encoding: Literal["hex", "bits", "list", "block"] | None = None
    """`"scpi"`: how the pattern is written. `"bits"` is 0 and 1, `"list"` is decimal with commas,
    and `"block"` is IEEE 488.2 binary. Default: `"hex"`."""
    first_element: Corner | None = None
    """`"scpi"`: the corner where a pattern starts, seen from the front. Default: `"top-left"`."""
    scan: Scan | None = None
    """`"scpi"`: whether rows or columns follow one another. Default: `"rows"`."""
    bit_order: Literal["msb", "lsb"] | None = None
    """`"scpi"`: within each element and each byte. Zeros fill the last byte. Default: `"msb"`."""
    state_codes: Annotated[tuple[int, ...], Field(max_length=1 << 16)] | None = None
    """`"scpi"`: the device's code for each phase, in rising order of phase. Default: 0, 1, 2, and
    so on."""
    baud_rate: BaudRate | None = None
    """`"scpi"`: on a serial port, with 8N1. Default: 115200."""

    def commands(self) -> SurfaceCommands:
        """Those of the "scpi" driver."""
        return SurfaceCommands(self.set_command or "", **self.given(*_COMMAND_KEYS[1:]))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.tiles is not None:
            numbers = [number for row in self.tiles for number in row]
            if len(set(numbers)) < len(numbers) or len(set(map(len, self.tiles))) > 1:
                raise ValueError(
                    "surface.tiles must name each tile once, in rows of one length, as in [[1, 2]]"
                )
        if self.driver == "scpi":
            try:
                self.commands()
            except BenchError as error:
                raise ValueError(f"surface.{error}") from error
        states = 1 << (self.bits_per_element or 1)
        if self.state_codes is not None and sorted(self.state_codes) != list(range(states)):
            raise ValueError(f"surface.state_codes must hold each of 0 to {states - 1} once")
        return self


class AnalyserSection(InstrumentSection):
    """The network analyser. Its sweep has one point for each subcarrier of `[signal]`.

    `driver` is `"keysight-pna"`, `"keysight-ena"`, `"copper-mountain"`, `"rs-zna"`, `"rs-znb"` or
    `"librevna"`.
    """

    _NAME = "analyser."
    DRIVERS: ClassVar = dict.fromkeys(
        ("keysight-pna", "keysight-ena", "copper-mountain", "rs-zna", "rs-znb", "librevna"), ()
    )

    power_dbm: Power
    """The source power. It may not exceed `bench.max_power_dbm`: as asked, as read back, or at any
    port with its offset and slope."""
    if_bandwidth_hz: FilterWidth = 10e3
    """The receiver's IF bandwidth."""
    parameter: Annotated[Text, FORMAT] = "S21"
    """The S-parameter from the MS's port to the BS's."""
    data_format: Literal["auto", "binary", "ascii"] = "auto"
    """`"binary"` has 64 bits. `"auto"` is binary where the instrument can: not on a LibreVNA, and
    on a Copper Mountain only over HiSLIP."""

    @field_validator("parameter")
    @classmethod
    def _is_an_s_parameter(cls, parameter: str) -> str:
        if not re.fullmatch("S[1-9][1-9]", parameter := parameter.strip().upper()):
            raise ValueError(f'analyser.parameter must be like "S21", not {parameter[:80]!a}')
        return parameter


class GeneratorSection(InstrumentSection):
    """The CW generator that feeds the MS. It goes with `[spectrum_analyser]`. Leave it out for a
    source that you set and switch by hand.

    `driver` is `"rs"` (SMB, SMBV, SMW) or `"keysight"` (MXG, EXG). Your own class implements
    `drivers.Generator`.
    """

    _NAME = "generator."
    DRIVERS: ClassVar = dict.fromkeys(("rs", "keysight"), ())

    power_dbm: Annotated[Power, LEVEL]
    """The level at the RF connector. It may not exceed `bench.max_power_dbm`, as asked or as read
    back. On the twin it sets the readings' level, unless `twin.transmit_power_dbm` does."""
    settle_s: Settle = 0.01
    """Waited after RF goes on, and after each change of frequency."""


class SpectrumAnalyserSection(InstrumentSection):
    """The receiver of a bench that measures power alone. It reads each subcarrier in zero span.

    `driver` is `"rs"` (FSV, FSW) or `"keysight"` (X-series). Your own class, such as one for a
    power sensor, implements `drivers.PowerMeter`.
    """

    _NAME = "spectrum_analyser."
    DRIVERS: ClassVar = dict.fromkeys(("rs", "keysight"), ())

    resolution_bandwidth_hz: Annotated[FilterWidth, LEVEL] = 100e3
    """It must be well above the error between the two instruments' frequencies: 1 ppm is 5 kHz at
    5 GHz. With a shared reference, a narrower one lowers the noise."""
    sweep_time_s: Annotated[float, Field(ge=1e-6, le=100)] = 0.005
    """The time over which one reading is averaged."""
    reference_level_dbm: Annotated[float, Field(ge=-130, le=30)] = -20.0
    """The most that is expected at the input; the attenuator follows it. Raise it if captures are
    flagged as clipped."""


class SwitchSection(InstrumentSection):
    """An RF switch. With either kind of analyser, an end with more than one antenna needs one.

    `driver` is `"mini-circuits"` (Telnet, without a password; the modular ZTM series too) or
    `"keysight"`.
    """

    _NAME = "a switch's "
    DRIVERS: ClassVar = {"mini-circuits": ("ports", "switch"), "keysight": ("ports",)}

    settle_s: Settle = 0.03
    """Waited after each move. A solid-state switch needs far less than the default."""
    ports: Annotated[tuple[Port | Ports, ...], _PER_ANTENNA] | None = None
    """The port of each antenna, in the antennas' order. A planar BS's may be given as rows, as in
    `[[1, 2], [3, 4]]`: row 0 first, which is the lowest along `bs.up`, and each along `bs.axis`.
    `"keysight"` needs its channels, as in `[101, 102]`; on an RF multiplexer they must be of one
    bank. Default: 1, 2, and so on."""
    switch: Text | None = None
    """`"mini-circuits"`, which needs it: what stands before `:STATE` in the model's commands, such
    as `"SP8T"`, `"SP6TA"` or `"SP4T:1"`."""

    def port_of_antenna(self) -> tuple[int, ...]:
        """`ports`, row after row; empty if it is left out."""
        rows = (each if isinstance(each, tuple) else (each,) for each in self.ports or ())
        return tuple(port for row in rows for port in row)

    def port_grid(self) -> tuple[int, int] | None:
        """(rows, columns) of `ports`, if it is given as rows."""
        if self.ports and isinstance(self.ports[0], tuple):
            return len(self.ports), len(self.ports[0])
        return None

    @field_validator("switch")
    @classmethod
    def _names_a_switch(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if not re.fullmatch(r":?SP[0-9]{1,2}T([A-Z]|:[0-9]{1,2})?", name := name.strip().upper()):
            raise ValueError(
                f'switch must be like "SP8T", "SP6TA" or "SP4T:1", not {name[:80]!a}; it is what '
                "stands before :STATE in the model's commands"
            )
        return name.lstrip(":")

    @model_validator(mode="after")
    def _has_distinct_ports(self) -> Self:
        if self.driver == "keysight" and self.ports is None:
            raise ValueError("a Keysight switch needs each antenna's channel: ports = [101, 102]")
        if self.driver == "mini-circuits" and self.switch is None:
            raise ValueError('a Mini-Circuits switch needs its type, as in switch = "SP8T"')
        if len({len(each) if isinstance(each, tuple) else 0 for each in self.ports or ()}) > 1:
            raise ValueError(
                "a switch's ports must be one list, or rows of one length, as in [[1, 2], [3, 4]]"
            )
        if len(set(ports := self.port_of_antenna())) < len(ports):
            raise ValueError("a switch's ports holds one port twice; give each antenna its own")
        return self
