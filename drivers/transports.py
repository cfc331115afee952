"""Bytes to and from an instrument, through VISA or a plain socket. `drivers.link` frames them."""

import os
import re
import select
import socket
from contextlib import suppress
from typing import Any, Protocol

from drivers.errors import BenchError, LinkError

_CHUNK = 1 << 16
_TCPIP_NODELAY = 0x3FFF019A  # VISA's attribute


class Transport(Protocol):
    """Its methods raise `TimeoutError`, or whatever else the library beneath raises."""

    address: str

    def open(self, timeout_s: float) -> None: ...

    def send(self, data: bytes) -> None: ...

    def receive(self, count: int | None, timeout_s: float) -> bytes:
        """Some bytes, without waiting for more than `count` or, if that is None, past an LF."""

    def close(self) -> None: ...


def host_and_port(address: str, default_port: int | None) -> tuple[str, int]:
    """From "host", "host:port" or "TCPIP::host::port::SOCKET"."""
    match = re.fullmatch(r"(?i)TCPIP\d*::([\w.-]+)::(\d{1,5})::SOCKET", address)
    match = match or re.fullmatch(r"([\w.-]+)(?::(\d{1,5}))?", address)
    port = int(match[2] or default_port or 0) if match else 0
    if match is None or not 0 < port < 1 << 16:
        example = f"192.168.0.10:{default_port or 5025}"
        raise BenchError(f"{address!r} is not a host with a port; write it like {example!r}")
    return match[1], port


def visa_resource(address: str, default_port: int | None) -> str:
    """A VISA resource name as it is, or the one for a serial port, "host" or "host:port"."""
    if "::" in address:
        return address
    if match := re.fullmatch(r"(?i)COM(\d+)|(/.+)", address):
        return f"ASRL{match[1] or match[2]}::INSTR"
    return "TCPIP::{}::{}::SOCKET".format(*host_and_port(address, default_port))


class Tcp:
    def __init__(self, address: str, default_port: int) -> None:
        self._peer = host_and_port(address, default_port)
        self.address = "{}:{}".format(*self._peer)
        self._socket: Any = None
        self._timeout_s = 0.0

    def open(self, timeout_s: float) -> None:
        self._socket = socket.create_connection(self._peer, timeout_s)
        self._timeout_s = timeout_s
        _prepare(self._socket)

    def send(self, data: bytes) -> None:
        _send(self._socket, data, self._timeout_s)

    def receive(self, count: int | None, timeout_s: float) -> bytes:
        return _receive(self._socket, timeout_s)

    def is_quiet(self) -> bool:
        """Whether the connection stands with nothing to read, as far as this host has heard."""
        return self._socket is not None and not select.select([self._socket], [], [], 0)[0]

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()


class Visa:
    """Any VISA resource. `backend` is "py" for pyvisa-py, or "ivi" for a vendor's library."""

    def __init__(
        self, address: str, default_port: int | None, backend: str = "py", baud_rate: int = 115_200
    ) -> None:
        self.address = visa_resource(address, default_port)
        self._backend, self._baud_rate = backend, baud_rate
        self._is_serial = self.address.upper().startswith("ASRL")
        # The other buses mark the end of each message, and object to one that is left half read.
        self._is_stream = self._is_serial or self.address.upper().endswith("::SOCKET")
        self._resource: Any = None
        self._raw: Any = None
        self._timeout_s = 0.0

    def open(self, timeout_s: float) -> None:
        import pyvisa

        try:
            # pyvisa shares one manager among all users of a backend, so it is never closed.
            manager = pyvisa.ResourceManager(f"@{self._backend}")
            pyvisa.rname.parse_resource_name(self.address)
        except pyvisa.rname.InvalidResourceName as error:
            raise BenchError(
                f"{self.address!r} is not a VISA address; write it like "
                '"TCPIP::192.168.0.10::5025::SOCKET" or "ASRL/dev/ttyUSB0::INSTR"'
            ) from error
        except (OSError, ValueError) as error:
            raise BenchError(
                f'the VISA library cannot be loaded ({error}); install it, or set visa = "py"'
            ) from error
        try:
            resource = manager.open_resource(self.address, open_timeout=_milliseconds(timeout_s))
        except ValueError as error:
            if "pyusb" not in str(error).lower():
                raise
            raise BenchError(
                f"{self.address} needs PyUSB and libusb; install ristb[usb] (pip install '.[usb]' "
                'in a clone), or set visa = "ivi" for a vendor\'s library'
            ) from error
        self._resource = resource
        self._resource.timeout, self._timeout_s = _milliseconds(timeout_s), timeout_s
        if self._is_stream:
            self._resource.read_termination = "\n"
        else:
            self._clear()
        if self._is_serial:
            self._resource.baud_rate = self._baud_rate
        self._raw = self._raw_interface() if self._is_stream else None

    def _clear(self) -> None:
        """pyvisa-py has no device clear on USB, where IEEE 488.2 has a new message do its work."""
        try:
            self._resource.clear()
        except Exception as error:
            lacks_it = getattr(error, "abbreviation", None) == "VI_ERROR_NSUP_OPER"
            if not (lacks_it or isinstance(error, NotImplementedError)):
                raise

    def _raw_interface(self) -> Any:
        """pyvisa-py's own socket or serial port, if it is where we know it. VISA does without."""
        session = _sessions(self._resource).get(self._resource.session)
        raw: Any = getattr(session, "interface", None)
        if self._is_serial:
            if os.name == "posix" and hasattr(raw, "fd"):
                return _Port(raw)
            return raw if hasattr(raw, "in_waiting") else None
        # Nagle's algorithm holds a query back for 40 ms after a command that has no reply. Vendors'
        # libraries turn it off; pyvisa-py 0.8 leaves it on, and rejects the attribute for it.
        if isinstance(raw, socket.socket):
            _prepare(raw)
            return raw
        with suppress(Exception):
            self._resource.set_visa_attribute(_TCPIP_NODELAY, True)
        return None

    def send(self, data: bytes) -> None:
        if isinstance(self._raw, _RAW_INTERFACES):
            _send(self._raw, data, self._timeout_s)
        elif self._resource.write_raw(data) != len(data):
            raise LinkError(f"{self.address} took only part of a command; check the cable")

    def receive(self, count: int | None, timeout_s: float) -> bytes:
        # pyvisa-py spins until the timeout on a socket that the peer has closed, and reads a serial
        # port byte by byte, so we use the socket or port that it has opened.
        if isinstance(self._raw, _RAW_INTERFACES):
            return _receive(self._raw, timeout_s)
        if timeout_s != self._timeout_s:
            self._resource.timeout, self._timeout_s = _milliseconds(timeout_s), timeout_s
        if self._raw is not None:
            if not (data := self._raw.read(1)):
                raise TimeoutError
            return data + self._raw.read(self._raw.in_waiting)
        try:
            if self._is_serial:  # a longer read that times out would drop what it has
                return self._resource.read_bytes(max(1, self._resource.bytes_in_buffer))
            if self._is_stream:
                size = min(count or _CHUNK, _CHUNK)
                return self._resource.read_bytes(size, break_on_termchar=count is None)
            message = self._resource.read_raw()
            return message if message.endswith(b"\n") else message + b"\n"
        except Exception as error:
            if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
                raise TimeoutError from error
            raise

    def close(self) -> None:
        resource, self._resource, self._raw = self._resource, None, None
        if resource is not None:
            # A dead link may fail to close in many ways, and is gone all the same.
            with suppress(Exception):
                session = resource.session
                resource.close()
                _sessions(resource).pop(session, None)  # pyvisa-py would keep it for ever


class _Port:
    """A POSIX serial port that pyserial has opened as non-blocking, with a socket's methods."""

    def __init__(self, port: Any) -> None:
        self._port = port

    def fileno(self) -> int:
        """Never kept: once another thread has closed the port, the number may be another's."""
        return self._port.fd

    def send(self, data: bytes) -> int:
        return os.write(self._port.fd, data)

    def recv(self, count: int) -> bytes:
        return os.read(self._port.fd, count)


_RAW_INTERFACES = socket.socket, _Port


def _prepare(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # With a timeout of its own, a socket makes a second system call for each command.
    connection.setblocking(False)


def _send(connection: socket.socket | _Port, data: bytes, timeout_s: float) -> None:
    while data:
        try:
            data = data[connection.send(data) :]
        except BlockingIOError:
            if not select.select([], [connection], [], timeout_s)[1]:
                raise TimeoutError from None


def _receive(connection: socket.socket | _Port, timeout_s: float) -> bytes:
    if not select.select([connection], [], [], timeout_s)[0]:
        raise TimeoutError
    if not (data := connection.recv(_CHUNK)):
        raise ConnectionError("the instrument closed the connection")
    return data


def _sessions(resource: Any) -> dict[int, Any]:
    sessions = getattr(resource.visalib, "sessions", None)
    return sessions if isinstance(sessions, dict) else {}


def _milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))
