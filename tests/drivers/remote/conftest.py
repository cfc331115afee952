from contextlib import ExitStack, closing

import pytest

from sim.emulators.remote import RemoteNode
from sim.emulators.rig import Rig
from testbed.bench.twin import make_twin
from tests.drivers.remote.nodes import PAPER, Served, client


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    """Start a node, which is stopped after the test."""

    def start(kind="server", lease_s=10.0, keys=None):
        if kind == "server":
            node = Served(lease_s, keys)
        else:
            rig = Rig(lambda axis, noise: make_twin(PAPER, 0, axis, noise), (10, 10))
            node = RemoteNode(rig, PAPER.frequencies_hz(), 40, 16, lease_s)
        node.start()
        stack.callback(node.stop)
        return node

    return start


@pytest.fixture(params=["server", "emulator"])
def kind(request):
    return request.param


@pytest.fixture
def dial(stack):
    """Make a node's client, which is closed after the test."""
    return lambda node, *more, **keys: stack.enter_context(
        closing(client(node.address, *more, **keys))
    )
