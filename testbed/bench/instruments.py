"""What the built-in instruments share: their link, and starting their emulators."""

from typing import Any

from drivers import BenchError
from drivers.link import CommandLink
from drivers.transports import Visa
from sim.emulators.instrument import Instrument
from testbed.bench.connect import Wired
from testbed.config.instruments import InstrumentSection
from testbed.errors import InputError

_SCPI_PORT = 5025


def visa_link(
    section: InstrumentSection, port: int | None = _SCPI_PORT, **serial: Any
) -> CommandLink:
    return CommandLink(Visa(str(section.address), port, section.visa, **serial), section.timeout_s)


def started(section: str, emulator: Instrument, keys: dict[str, Any]) -> Wired:
    """Power an instrument on, and add the keys that reach it."""
    emulator.start()
    return section, emulator, keys | {"address": emulator.address, "visa": "py"}


def no_emulator(section: str, driver: str) -> InputError:
    """Another driver in its place would make a rehearsal pass without touching this one."""
    return InputError(
        f"the {driver} driver of [{section}] has no emulator, so --twin-wire cannot rehearse it; "
        "use --twin, or add one in testbed/bench"
    )


def not_connected(driver: str) -> BenchError:
    """For a name that the config knows, and that no branch makes a driver of."""
    return BenchError(f"the name {driver} has no driver behind it; add one in testbed/bench")
