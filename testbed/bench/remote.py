"""The [remote] section's client, and the emulated node that stands in for its server."""

import os
from collections.abc import Iterator
from pathlib import Path

from drivers import Bench
from drivers.remote.client import RemoteBench
from drivers.remote.endpoints import to_connect
from drivers.remote.keys import SetupError
from drivers.remote.protocol import Sizes
from sim.emulators.remote import RemoteNode
from sim.emulators.rig import Rig
from testbed.bench.connect import Wired
from testbed.config import Config
from testbed.errors import InputError

# Of the bandwidth: far more than an instrument rounds by, and far less than another band is off.
_FREQUENCY_TOLERANCE = 0.1


def sizes(config: Config) -> Sizes:
    return Sizes(config.ris.rows, config.ris.columns, config.bs.antennas, config.ms.antennas)


def make_bench(config: Config) -> Bench:
    """The client, not yet connected. Keys are looked for beside the config, then from here."""
    if (remote := config.remote) is None:
        raise config.missing("remote", "the server's address")
    keys = None
    if remote.keys is not None:
        keys = Path(os.path.expanduser(remote.keys))  # noqa: PTH111 (Path's can raise)
        if os.path.isdir(config.folder / keys):  # noqa: PTH112
            keys = config.folder / keys
    try:
        endpoint = to_connect(remote.address, keys)
    except SetupError as error:
        raise InputError(f"{config.origin}: in [remote], {error}") from error
    signal = config.require_signal()
    tolerance_hz = _FREQUENCY_TOLERANCE * signal.subcarriers * signal.spacing_hz
    return RemoteBench(
        endpoint,
        sizes(config),
        config.frequencies_hz(),
        tolerance_hz,
        remote.timeout_s,
        config.measures_power,
    )


def emulate(config: Config, rig: Rig) -> Iterator[Wired]:
    """Start a node on loopback, in place of whatever address and keys the config names."""
    node = RemoteNode(rig, config.frequencies_hz(), config.bs.antennas, config.ms.antennas)
    node.measures_power = config.measures_power
    node.start()
    yield "remote", node, {"address": node.address, "keys": None}
