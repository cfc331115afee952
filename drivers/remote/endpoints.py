"""Addresses, and the rule for them: anything but loopback needs CURVE keys, at both ends.

The rule is decided from the text alone. No name is looked up, since it could lead elsewhere later.
"""

import ipaddress
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from drivers.remote.keys import Keys, SetupError, client_keys, server_keys

Socket = zmq.Socket[bytes]

_ADDRESS = re.compile(
    r"(?:tcp://)?(\*|\w[\w.-]*|\[[0-9a-f:.]+(?:%[\w.-]+)?\]):(\d{1,5}|\*)", re.ASCII | re.IGNORECASE
)


@dataclass(frozen=True)
class Endpoint:
    """An address that meets the rule, with its keys. Make one with `to_bind` or `to_connect`."""

    address: str
    keys: Keys | None


def to_bind(address: str, keys: Path | None) -> Endpoint:
    """Where to listen. Port 0 or * stands for any free one. Raises `SetupError`."""
    host, port = _parse(address, keys)
    return Endpoint(f"tcp://{host}:{port or '*'}", None if keys is None else server_keys(keys))


def to_connect(address: str, keys: Path | None) -> Endpoint:
    """Whom to call. Raises `SetupError`."""
    host, port = _parse(address, keys)
    if not port or host in ("*", "0.0.0.0", "[::]"):
        raise SetupError(f"{address!r} has a wildcard; give the server's own host and port")
    return Endpoint(f"tcp://{host}:{port}", None if keys is None else client_keys(keys))


def _parse(address: str, keys: Path | None) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if match is None or (port := int(match[2].replace("*", "0"))) > 65_535:
        raise SetupError(
            f"{address!r} is not an address; write tcp://HOST:PORT, such as tcp://127.0.0.1:5555, "
            "with a port up to 65535 and an IPv6 host in [brackets]"
        )
    host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
    if keys is None and not _is_loopback(host):
        raise SetupError(
            f"{address!r} is not a loopback address, so it needs keys. Make them with "
            "`ristb keys DIR` and name that folder (--keys, or remote.keys), or use 127.0.0.1"
        )
    return host, port


def _is_loopback(host: str) -> bool:
    try:
        if host.startswith("["):
            return ipaddress.IPv6Address(host[1:-1]) == ipaddress.IPv6Address("::1")
        return ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        return False


def new_socket(context: zmq.Context[Socket], kind: int, endpoint: Endpoint, limit: int) -> Socket:
    """A socket that takes frames of up to `limit` bytes, and never holds up the process's exit."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = limit
    socket.rcvhwm = 16
    socket.ipv6 = "[" in endpoint.address
    return socket


def dial(socket: Socket, endpoint: Endpoint) -> None:
    """Start connecting, under the endpoint's keys."""
    if endpoint.keys is not None:
        socket.curve_secretkey = endpoint.keys.secret
        socket.curve_publickey = zmq.curve_public(endpoint.keys.secret)
        socket.curve_serverkey = endpoint.keys.trusted[0]
    try:
        socket.connect(endpoint.address)
    except zmq.ZMQError as error:
        raise SetupError(f"cannot call {endpoint.address}: {error}; check the address") from error


@contextmanager
def listen(endpoint: Endpoint, kind: int, limit: int) -> Iterator[tuple[Socket, str]]:
    """A bound socket and its address. With keys, it admits only the trusted clients."""
    # A context of its own: authentication is per context, and ending one frees the port at once.
    context = zmq.Context()
    with ExitStack() as stack:
        # Not `destroy`, which would close the authenticating thread's socket under it.
        stack.callback(context.term)
        socket = stack.enter_context(new_socket(context, kind, endpoint, limit))
        if endpoint.keys is not None:
            handler = new_socket(context, zmq.REP, endpoint, -1)
            handler.bind("inproc://zeromq.zap.01")
            trusted = {z85.decode(key) for key in endpoint.keys.trusted}
            threading.Thread(target=_authenticate, args=(handler, trusted), daemon=True).start()
            socket.curve_secretkey = endpoint.keys.secret
            socket.curve_server = True
            socket.zap_domain = b"ristb"
        try:
            socket.bind(endpoint.address)
        except zmq.ZMQError as error:
            raise SetupError(
                f"cannot listen on {endpoint.address}: {zmq.strerror(error.errno or 0)}; "
                "choose a free port, and one of this computer's IP addresses"
            ) from error
        yield socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _authenticate(handler: Socket, trusted: set[bytes]) -> None:
    """Answer ZeroMQ's authentication requests (ZAP, RFC 27) until the context ends."""
    with handler, suppress(zmq.ContextTerminated):
        while True:
            version, number, _, _, _, mechanism, *credentials = handler.recv_multipart()
            known = mechanism == b"CURVE" and credentials[0] in trusted
            handler.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])
