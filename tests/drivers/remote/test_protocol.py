"""Both nodes, against a client that is written from docs/reference/remote-protocol.md alone."""

import random
import struct
import threading
import time

import msgpack
import pytest
import zmq

from tests.drivers.remote.nodes import PILOT, PROFILE, expected, wait_until


def floats(values):
    return b"".join(struct.pack("<dd", value.real, value.imag) for value in values.flat)


class Raw:
    def __init__(self, socket, name):
        self.socket, self.name, self.id, self.lease = socket, name, 0, 0

    def request(self, op, **keys):
        self.id += 1
        header = {"version": 1, "id": self.id, "client": self.name, "lease": self.lease}
        return header | {"op": op, "timeout_s": 10} | keys

    def send(self, op, **keys):
        self.socket.send(msgpack.packb(self.request(op, **keys)))

    def receive(self):
        return msgpack.unpackb(self.socket.recv())

    def call(self, op, **keys):
        self.send(op, **keys)
        return self.receive()

    def prepare(self):
        """Open and set the profile; returns the keys of a measurement."""
        self.lease = self.call("open", name=self.name)["id"]
        profile_id = self.call("set_profile", profile=floats(PROFILE))["id"]
        return {"capture": 0, "slot": 0, "pilot": floats(PILOT), "profile_id": profile_id}


@pytest.fixture
def raw(stack):
    def raw(node, name="a", socket_kind=zmq.DEALER):
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(socket_kind))
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(node.address)
        return Raw(socket, name)

    return raw


@pytest.mark.parametrize("socket_kind", [zmq.DEALER, zmq.REQ])
def test_a_whole_session(kind, start, raw, socket_kind):
    node = start(kind)
    peer = raw(node, socket_kind=socket_kind)
    info = peer.call("open", name="me", unknown="is ignored")
    assert info["sizes"] == {"rows": 10, "columns": 10, "bs_antennas": 40, "ms_antennas": 16}
    assert struct.unpack("<20d", info["frequencies_hz"])[10] == 4.9e9
    assert (info["lease_s"], info["knows_truth"]) == (10, True)
    keys = peer.prepare() | {"capture": 4, "slot": 2}
    reply = peer.call("measure", **keys)
    del keys["pilot"]
    if kind == "server":  # the example node stands for those that give no times
        assert (reply.pop("time_s"), reply.pop("sweep_s")) == (0, 0)  # this twin's time stands
    assert reply == keys | {"version": 1, "id": 4, "samples": expected(2, 4), "flags": []}
    assert peer.call("truth", capture=4)["truth"]["position_m"] == [22, 35, 1.5]
    assert peer.call("renew", id=0) == {"version": 1, "id": 0}
    assert peer.call("close") == {"version": 1, "id": 7}
    assert not node.rf_on


def test_bad_requests_get_errors_and_the_node_goes_on(kind, start, raw):
    peer = raw(start(kind))
    keys = peer.prepare()
    rng = random.Random(0)
    junk = [b"", b"\xc1", b"\x01", b"\x80", b"\x81\x01\x02", b"\x81\x90\x01", b"\x91" * 5000]
    junk += [b"\xdd\xff\xff\xff\xff", b"\xa1\xff", *(rng.randbytes(20) for _ in range(50))]
    for frames in [*([each] for each in junk), [b"a", b"b"]]:
        peer.socket.send_multipart(frames)
        assert peer.receive()["error"] == "malformed"
    for key in peer.request("measure", **keys):
        for value in (None, True, -1, [], {}, b"x", float("nan")):
            peer.socket.send(msgpack.packb(peer.request("measure", **keys) | {key: value}))
            assert peer.receive()["error"] in ("malformed", "version"), (key, value)
    assert peer.call("dance")["error"] == "malformed"
    assert peer.call("measure", version=2)["error"] == "version"
    assert peer.call("measure", **keys)["samples"] == expected()


def test_an_oversized_request_is_refused(start, raw):
    assert raw(start()).call("open", name="x" * 70_000)["error"] == "too_large"


def test_nothing_is_done_twice_or_under_another_profile(kind, start, raw):
    peer = raw(start(kind))
    keys = peer.prepare()
    number = peer.call("measure", **keys)["id"]
    assert peer.call("measure", **keys, id=number)["error"] == "stale"
    assert peer.call("open", name="a", id=1)["error"] == "stale"
    peer.call("set_profile", profile=floats(-PROFILE))
    assert peer.call("measure", **keys)["error"] == "stale"
    keys, old_lease = peer.prepare(), peer.lease
    peer.lease = peer.call("open", name="a")["id"]
    assert peer.call("measure", **keys, lease=old_lease)["error"] == "no_lease"
    assert peer.call("measure", **keys)["error"] == "stale"


def test_the_lease_excludes_others_until_it_expires(kind, start, raw):
    node = start(kind, lease_s=0.5)
    first, second = raw(node), raw(node, "b")
    keys = first.prepare()
    second.lease = first.lease
    assert second.call("open", name="b")["error"] == "busy"
    assert second.call("measure", **keys)["error"] == "no_lease"
    assert "error" not in second.call("close")
    assert node.rf_on
    wait_until(lambda: not node.rf_on)
    second.prepare()
    assert first.call("measure", **keys)["error"] == "no_lease"


def test_a_long_measurement_keeps_the_lease_and_outlives_a_deadline(start, raw):
    node = start(lease_s=0.4)
    peer = raw(node)
    keys = peer.prepare()
    node.bench.before["measure"] = lambda: time.sleep(0.6)
    peer.send("measure", **keys)
    peer.send("measure", **keys, timeout_s=0.05)
    assert peer.receive()["samples"] == expected()
    assert peer.receive()["error"] == "expired"
    assert peer.call("measure", **keys)["samples"] == expected()
    assert node.bench.calls.count("measure") == 2


def test_waiting_requests_are_bounded_and_close_gets_through(start, raw):
    node, go_on = start(), threading.Event()
    peer = raw(node)
    keys = peer.prepare()
    node.bench.before["measure"] = go_on.wait
    for _ in range(17):
        peer.send("measure", **keys)
    assert peer.receive()["error"] == "overloaded"
    peer.send("close")
    go_on.set()
    assert [peer.receive() for _ in range(17)][-1] == {"version": 1, "id": peer.id}
    assert not node.rf_on
