"""From the [surface] section to its driver, and to the emulator that stands in for the device."""

from collections.abc import Iterator
from typing import Any

from drivers import BenchError, Surface
from drivers.patterns import PatternFormat
from drivers.surfaces import TILE, OpenRis, OpenSourceRis, ScpiSurface
from drivers.transports import Tcp
from sim.emulators.instrument import Instrument
from sim.emulators.rig import Rig
from sim.emulators.surfaces import (
    OpenRisEmulator,
    OpenSourceRisEmulator,
    ScpiSurfaceEmulator,
    SurfaceManual,
)
from testbed.bench.connect import Wired
from testbed.bench.custom import as_config_error, load_driver
from testbed.bench.instruments import no_emulator, not_connected, started, visa_link
from testbed.bench.twin import phase_states
from testbed.config import Config
from testbed.config.instruments import SurfaceSection
from testbed.config.keys import names_a_class
from testbed.errors import InputError

# A surface with this many bits passes for one with continuous phases.
_FINEST_BITS = 16
_ONE_TILE = ((1,),)


def make_surface(config: Config) -> Surface:
    """The config's surface, not yet open."""
    section = _section(config)
    if names_a_class(section.driver):
        return load_driver(config, "surface", Surface)
    with as_config_error(config, "surface"):
        return _built_in(section, (config.ris.rows, config.ris.columns))


def emulate(config: Config, rig: Rig) -> Iterator[Wired]:
    """Start the surface's emulator. An SCPI surface stands in for a user's own class."""
    section = _section(config)
    keys: dict[str, Any] = {}
    emulator: Instrument
    if section.driver == "opensourceris":
        emulator = OpenSourceRisEmulator(rig)
    elif section.driver == "openris":
        bit = int(section.polarisation == "second")
        emulator = OpenRisEmulator(rig, section.tiles or _ONE_TILE, bit)
    elif section.driver == "scpi":
        manual = SurfaceManual(**section.given(*SurfaceManual.__dataclass_fields__))
        emulator = ScpiSurfaceEmulator(rig, manual)
    elif names_a_class(section.driver):
        keys = {
            "set_command": "PATT {pattern}",
            "read_query": "PATT?",
            "bits_per_element": config.ris.phase_bits or _FINEST_BITS,
        }
        emulator = ScpiSurfaceEmulator(rig, SurfaceManual(**keys))
        keys |= {"driver": "scpi", "options": None}
    else:
        raise no_emulator("surface", section.driver)
    yield started("surface", emulator, keys | {"settle_s": 0})


def _section(config: Config) -> SurfaceSection:
    """The section, once it is known to describe the same surface as [ris]."""
    section, ris = config.surface, config.ris
    if section is None:
        raise config.missing("surface", "driver and address")
    needed = _fixed_by_device(section)
    if (needed.get("phase_bits"), ris.phase_bits) == (_FINEST_BITS, None):
        del needed["phase_bits"]
    if wrong := [f"ris.{key} = {n}" for key, n in needed.items() if getattr(ris, key) != n]:
        other = {"openris": "surface.tiles", "scpi": "surface.bits_per_element"}
        raise InputError(
            f"{config.origin}: [ris] does not describe the {section.driver} surface; set "
            f"{' and '.join(wrong)}, or change {other.get(section.driver, 'surface.driver')}"
        )
    return section


def _fixed_by_device(section: SurfaceSection) -> dict[str, int]:
    """The keys of [ris] that the device leaves no choice in."""
    if section.driver == "scpi":
        return {"phase_bits": section.bits_per_element or 1}
    if section.driver in ("opensourceris", "openris"):
        tiles = section.tiles or _ONE_TILE
        return {"phase_bits": 1, "rows": TILE * len(tiles), "columns": TILE * len(tiles[0])}
    return {}


def _built_in(section: SurfaceSection, shape: tuple[int, int]) -> Surface:
    address = str(section.address)
    if section.driver == "openris":
        return OpenRis(
            Tcp(address, OpenRis.PORT),
            section.timeout_s,
            section.settle_s,
            resend=section.confirm == "resend",
            **section.given("tiles", "polarisation"),
        )
    if section.driver == "opensourceris":
        if "::" not in address and not address.upper().startswith(("/", "COM")):
            raise BenchError(f'{address!r} is not a serial port like "/dev/ttyUSB0" or "COM3"')
        return OpenSourceRis(visa_link(section, None), section.settle_s)
    if section.driver != "scpi":
        raise not_connected(section.driver)
    link = visa_link(section, **section.given("baud_rate"))
    bits = section.bits_per_element or 1
    spelling = section.given("encoding", "first_element", "scan", "bit_order")
    pattern_format = PatternFormat(bits, codes=section.state_codes, **spelling)
    states = phase_states(bits)
    return ScpiSurface(link, shape, states, section.settle_s, section.commands(), pattern_format)
