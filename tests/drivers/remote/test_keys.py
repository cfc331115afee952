"""The rule for addresses, which opens no socket, and keys on loopback."""

import os
import shutil

import pytest

from drivers import BenchError
from drivers.remote.endpoints import to_bind, to_connect
from drivers.remote.keys import SetupError, client_keys, make_keys, server_keys
from tests.drivers.remote.nodes import PROFILE, expected, slot

OUTSIDE = ["*", "0.0.0.0", "[::]", "192.0.2.1", "[2001:db8::1]", "[::ffff:192.0.2.1]", "eth0", "0"]
OUTSIDE += ["lab.invalid", "127.0.0.1.invalid", "localhost.invalid", "127.1", "0127.0.0.1"]


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.mark.parametrize("host", OUTSIDE)
def test_only_loopback_goes_without_keys(host, keys):
    for check in (to_bind, to_connect):
        with pytest.raises(SetupError, match="needs keys"):
            check(f"tcp://{host}:5555", None)
    assert to_bind(f"{host}:5555", keys).address == f"tcp://{host}:5555"


def test_loopback_is_recognised():
    given = ["tcp://127.0.0.2:1", " TCP://LocalHost:1 ", "[::1]:1", "127.0.0.1:0"]
    wanted = ["tcp://127.0.0.2:1", "tcp://127.0.0.1:1", "tcp://[::1]:1", "tcp://127.0.0.1:*"]
    assert [to_bind(each, None).address for each in given] == wanted
    with pytest.raises(SetupError, match="wildcard"):
        to_connect("127.0.0.1:0", None)


@pytest.mark.parametrize(
    "address",
    ["", "5555", "127.0.0.1", "127.0.0.1:65536", "ipc://x:1", "::1:1", "127.0.0.1:1;192.0.2.1:1"],
)
def test_other_forms_are_refused(address, keys):
    with pytest.raises(SetupError, match="tcp://HOST:PORT"):
        to_bind(address, keys)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_secrets_are_the_owners_alone(keys):
    secret = keys / "server.key_secret"
    secret.chmod(0o640)
    with pytest.raises(SetupError, match="chmod 600"):
        server_keys(keys)
    make_keys(keys, force=True)
    assert [path.stat().st_mode & 0o777 for path in keys.glob("*_secret")] == [0o600] * 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_key_survives_an_editor(keys, encoding):
    before, path = client_keys(keys), keys / "server.key"
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert client_keys(keys) == before


def test_a_damaged_or_missing_key_is_named(keys):
    (keys / "server.key").write_text('public-key = "short"')
    with pytest.raises(SetupError, match=r"server\.key holds no public key"):
        client_keys(keys)
    (keys / "client.key").unlink()
    with pytest.raises(SetupError, match=r"cannot read the key .*client\.key"):
        server_keys(keys)


def test_only_trusted_clients_reach_the_bench(keys, tmp_path, start, dial):
    other, unrelated = tmp_path / "other", tmp_path / "unrelated"
    make_keys(other)
    make_keys(unrelated)
    shutil.copy(keys / "server.key", other)
    node = start(keys=keys)
    for overrides in ([], [f"remote.keys={other}"], [f"remote.keys={unrelated}"]):
        with pytest.raises(BenchError, match="ristb keys"):
            dial(node, *overrides, timeout_s=0.5).open()
    assert node.bench.calls == []

    shutil.copy(other / "client.key", keys / "client-2.key")
    node.stop()
    node.start()
    for folder in (keys, other):
        bench = dial(node, f"remote.keys={folder}")
        bench.open()
        bench.set_profile(PROFILE)
        assert bench.measure(slot()).samples.tobytes() == expected()
        bench.close()
