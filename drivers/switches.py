"""RF switches that connect one antenna at a time. `ports[n]` leads to antenna n."""

import time
from abc import ABC, abstractmethod

from drivers.devices import Settings
from drivers.errors import BenchError, LinkError
from drivers.link import Link, excerpt, is_one_command


class _Switch(ABC):
    """Moves only when the antenna changes, which spares the relays, and waits for it to settle."""

    def __init__(self, link: Link, ports: tuple[int, ...], settle_s: float) -> None:
        self._link, self._ports, self._settle_s = link, ports, settle_s
        self._port: int | None = None

    def open(self) -> Settings:
        self._port = None
        self._link.open()
        return {
            "identity": self._identify(),
            "address": self._link.address,
            "ports": ",".join(map(str, self._ports)),
            "settle_s": self._settle_s,
        }

    def select(self, antenna: int) -> None:
        if not 0 <= antenna < len(self._ports):
            raise BenchError(f"the switch has antennas 0 to {len(self._ports) - 1}, not {antenna}")
        if (port := self._ports[antenna]) != self._port:
            self._port = None
            self._connect(port)
            if self._settle_s:
                time.sleep(self._settle_s)
            self._port = port

    def verify(self) -> None:
        """Raise a `LinkError` unless the switch reports the selected antenna, and no other."""
        port, self._port = self._port, None
        if port is None or not self._is_at(port):
            raise LinkError(
                f"{self._link.address} is not at the port that was selected; check its power "
                "supply, and that no other program is using it"
            )
        self._port = port

    def close(self) -> None:
        self._port = None
        self._link.close()

    @abstractmethod
    def _identify(self) -> str: ...

    @abstractmethod
    def _connect(self, port: int) -> None: ...

    @abstractmethod
    def _is_at(self, port: int) -> bool: ...


class MiniCircuitsSwitch(_Switch):
    """Over Telnet. `name` is what precedes ":STATE": "SP8T", "SP6TA" or "SP4T:1"."""

    PORT = 23
    TERMINATOR = b"\r\n"

    def __init__(self, link: Link, ports: tuple[int, ...], settle_s: float, name: str) -> None:
        if not is_one_command(name):
            raise BenchError(f'the switch must be named like "SP8T", not {excerpt(name)}')
        super().__init__(link, ports, settle_s)
        # The mechanical switch boxes, whose switches have letters, take no leading colon.
        self._state = f"{name}:STATE" if name[-2:-1] == "T" else f":{name}:STATE"

    def _identify(self) -> str:
        # A greeting may come first. The model is the last line before the state's number.
        lines = [self._link.query("MN?")]
        lines += self._link.query_past(f"{self._state}?", lambda line: line[0] in "-0123456789")
        if not lines[-1].isdecimal() or lines[-2].isdecimal():
            raise BenchError(
                f"{self._link.address} answers {self._state}? with {excerpt(lines[-1])}; check "
                "`switch` against the model, and turn its Telnet password off"
            )
        return f"Mini-Circuits {lines[-2].removeprefix('MN=')}"

    def _connect(self, port: int) -> None:
        reply = self._link.query(f"{self._state}:{port}")
        if reply == "0":
            raise BenchError(f"{self._link.address} refuses port {port}; check `ports`, `switch`")
        if reply != "1":
            raise self._link.unexpected(reply)

    def _is_at(self, port: int) -> bool:
        return self._link.query(f"{self._state}?") == str(port)


class KeysightSwitch(_Switch):
    """A switch mainframe, whose ports are channel numbers. It opens before it closes."""

    def _identify(self) -> str:
        identity = self._link.query("*IDN?")
        self._link.write("*CLS")
        return identity

    def _connect(self, port: int) -> None:
        others = [each for each in self._ports if each != port]
        opening = f"ROUT:OPEN {_channels(others)};:" if others else ""
        reply = self._link.query(f"{opening}ROUT:CLOS (@{port});*OPC?;:SYST:ERR?")
        done, _, error = reply.partition(";")
        if done.lstrip("+") != "1" or not error:
            raise self._link.unexpected(reply)
        if errors := self._link.errors("SYST:ERR?", error):
            raise BenchError(f"{self._link.address} reports {excerpt(errors[0])}; check `ports`")

    def _is_at(self, port: int) -> bool:
        reply = self._link.query(f"ROUT:CLOS? {_channels(list(self._ports))}")
        closed = [each.strip(" +") for each in reply.split(",")]
        return closed == [str(int(each == port)) for each in self._ports]


def _channels(ports: list[int]) -> str:
    return f"(@{','.join(map(str, ports))})"
