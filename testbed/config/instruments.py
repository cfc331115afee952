"""The sections of the surface, the network analyser and the switches.

A key that only some drivers take defaults to None, so that a stray one can be refused.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers import BenchError
from drivers.surfaces import SurfaceCommands
from testbed.config.bench import DriverOptions, Power, Seconds, Settle, Text, names_a_class
from testbed.config.sections import Section

Command = Annotated[str, Field(max_length=1000)]
TileRow = Annotated[tuple[Annotated[int, Field(ge=1, le=3)], ...], Field(min_length=1)]
Port = Annotated[int, Field(ge=1, le=99_999)]

_COMMAND_KEYS = tuple(SurfaceCommands.__dataclass_fields__)
_FORMAT_KEYS = "bits_per_element", "encoding", "first_element", "scan", "bit_order", "state_codes"


class _Instrument(Section):
    # What the section is called in messages, and each driver's own keys.
    _NAME: ClassVar[str]
    DRIVERS: ClassVar[Mapping[str, tuple[str, ...]]]

    driver: Text
    address: Text | None = None
    timeout_s: Seconds = 3.0
    visa: Literal["py", "ivi"] = "py"
    options: DriverOptions | None = None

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


class SurfaceSection(_Instrument):
    _NAME = "surface."
    DRIVERS: ClassVar = {
        "opensourceris": (),
        "openris": ("tiles", "polarisation", "confirm"),
        "scpi": (*_COMMAND_KEYS, *_FORMAT_KEYS, "baud_rate"),
    }

    settle_s: Settle = 0.01
    tiles: Annotated[tuple[TileRow, ...], Field(min_length=1, max_length=3)] | None = None
    polarisation: Literal["both", "first", "second"] | None = None
    confirm: Literal["connection", "resend"] | None = None
    set_command: Command | None = None
    set_reply: Command | None = None
    read_query: Command | None = None
    done_query: Command | None = None
    error_query: Command | None = None
    identity_query: Command | None = None
    setup_commands: Annotated[tuple[Command, ...], Field(max_length=100)] | None = None
    bits_per_element: Annotated[int, Field(ge=1, le=16)] | None = None
    encoding: Literal["hex", "bits", "list", "block"] | None = None
    first_element: Literal["top-left", "top-right", "bottom-left", "bottom-right"] | None = None
    scan: Literal["rows", "columns"] | None = None
    bit_order: Literal["msb", "lsb"] | None = None
    state_codes: Annotated[tuple[int, ...], Field(max_length=1 << 16)] | None = None
    baud_rate: Annotated[int, Field(ge=50, le=20_000_000)] | None = None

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


class AnalyserSection(_Instrument):
    _NAME = "analyser."
    DRIVERS: ClassVar = dict.fromkeys(
        ("keysight-pna", "keysight-ena", "copper-mountain", "rs-zna", "rs-znb", "librevna"), ()
    )

    power_dbm: Power
    if_bandwidth_hz: Annotated[float, Field(ge=1, le=1e8)] = 10e3
    parameter: Text = "S21"
    data_format: Literal["auto", "binary", "ascii"] = "auto"

    @field_validator("parameter")
    @classmethod
    def _is_an_s_parameter(cls, parameter: str) -> str:
        if not re.fullmatch("S[1-9][1-9]", parameter := parameter.strip().upper()):
            raise ValueError(f'analyser.parameter must be like "S21", not {parameter[:80]!a}')
        return parameter


class SwitchSection(_Instrument):
    _NAME = "a switch's "
    DRIVERS: ClassVar = {"mini-circuits": ("ports", "switch"), "keysight": ("ports",)}

    settle_s: Settle = 0.03
    ports: Annotated[tuple[Port, ...], Field(min_length=1, max_length=4096)] | None = None
    switch: Text | None = None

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
        if self.ports is not None and len(set(self.ports)) < len(self.ports):
            raise ValueError("a switch's ports holds one port twice; give each antenna its own")
        return self
