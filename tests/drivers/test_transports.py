"""Commands larger than the system's buffers, to a peer that reads them and to one that does not."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from drivers.transports import Tcp, Visa

COMMAND = bytes(range(256)) * 512


@pytest.fixture(params=["tcp", "visa", "serial"])
def ends(request):
    """An open transport, and the peer's way to read."""
    with ExitStack() as stack:
        if request.param == "serial":
            if not hasattr(os, "openpty"):
                pytest.skip("needs a pseudo-terminal")
            peer, port = (stack.enter_context(os.fdopen(fd, "rb", 0)) for fd in os.openpty())
            transport = stack.enter_context(closing(Visa(os.ttyname(port.fileno()), None)))
            transport.open(0.5)
        else:
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            kind = Tcp if request.param == "tcp" else Visa
            transport = stack.enter_context(closing(kind("127.0.0.1", server.getsockname()[1])))
            transport.open(0.5)
            peer = stack.enter_context(stack.enter_context(server.accept()[0]).makefile("rb", 0))
        yield transport, peer.read


def test_a_long_command_arrives_whole(ends):
    transport, read = ends
    got = b""
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(transport.send, COMMAND)
        while len(got) < len(COMMAND):
            got += read(1 << 16)
        sent.result()
    assert got == COMMAND


def test_a_peer_that_stops_reading_is_a_timeout(ends):
    with pytest.raises(TimeoutError):
        for _ in range(10_000):
            ends[0].send(COMMAND)
