"""`ristb serve` and `ristb keys`."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated

from testbed.bench.connect import connect, is_twin
from testbed.bench.session import never_suspended, rf_is_off
from testbed.bench.setup import replaced_drivers
from testbed.bench.twin import as_wired, timing_notices
from testbed.cli.options import ConfigSource, Force, Overrides, Seed, Target, argument, option
from testbed.config import load_config, with_run_settings
from testbed.config.effects import Use, replaced_by, tell_idle
from testbed.errors import InputError
from testbed.text.terminal import notice, printable
from testbed.text.typed import number_option

# A shorter lease would lapse on a network's hiccup, and a longer one leave RF on unattended.
_MIN_LEASE_S, _MAX_LEASE_S = 0.1, 3600


def serve(
    source: ConfigSource,
    target: Target = "auto",
    seed: Seed = None,
    overrides: Overrides = None,
    bind: Annotated[
        str,
        option(
            "--bind ADDRESS",
            "Where to listen. All but loopback needs --keys. Port 0 takes a free one, which "
            "is printed.",
        ),
    ] = "tcp://127.0.0.1:5555",
    keys: Annotated[
        Path | None,
        option(
            "--keys DIR",
            "The folder that `ristb keys` made. Encrypts, and admits only the clients whose "
            "keys are there.",
        ),
    ] = None,
    lease_s: Annotated[
        float,
        option(
            "--lease SECONDS",
            f"Close the bench this long after a client vanishes; {_MIN_LEASE_S} to {_MAX_LEASE_S}.",
            parser=number_option,
        ),
    ] = 10.0,
) -> None:
    """Offer a bench, or its twin, to one remote client at a time."""
    from drivers.remote.endpoints import to_bind
    from drivers.remote.keys import SetupError
    from drivers.remote.server import Server
    from testbed.bench.remote import sizes

    if not _MIN_LEASE_S <= lease_s <= _MAX_LEASE_S:
        raise InputError(f"--lease must be from {_MIN_LEASE_S} to {_MAX_LEASE_S} seconds.")
    config = with_run_settings(load_config(source, overrides or ()), seed=seed)
    tell_idle(notice, Use("serve", config, target, unused=replaced_by(seed=seed)))
    on_twin = is_twin(config, target)
    what = f"the twin of {source}" if on_twin else source

    for sentence in *replaced_drivers(config, target), *(timing_notices(config) if on_twin else ()):
        notice(sentence)

    def ready(address: str) -> None:
        print(f"Serving {printable(what)} at {address}", flush=True)

    try:
        endpoint = to_bind(bind, keys)
        with connect(as_wired(config), target) as bench, never_suspended(on_twin, notice):
            name = f"ristb {version('ristb')}"
            server = Server(bench, sizes(config), name, lease_s, notice, config.measures_power)
            server.serve(endpoint, ready)
    except SetupError as error:
        raise InputError(str(error)) from error
    except KeyboardInterrupt as stop:
        # The server closes the bench in this thread, where a second Ctrl-C may cut that short.
        is_second = isinstance(stop.__context__, KeyboardInterrupt)
        notice("Check that RF is off." if is_second else rf_is_off(on_twin))
        raise


def make_keys(
    folder: Annotated[Path, argument("DIR", "The folder to write them to.")],
    force: Force = False,
) -> None:
    """Make the keys that serving or publishing beyond loopback needs."""
    from drivers.remote import keys

    try:
        keys.make_keys(folder, force)
    except keys.SetupError as error:
        raise InputError(str(error)) from error
    print(
        f"Wrote keys to {printable(str(folder))}.\n"
        "The computer that serves or publishes needs server.key_secret and client.key.\n"
        "Its clients and subscribers need client.key_secret and server.key."
    )
