"""From [analyser], [bs_switch] and [ms_switch] to a bench, and to the instruments' emulators."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from drivers import Analyser, Bench, Switch
from drivers.analyser_bench import AnalyserBench
from drivers.analysers import NetworkAnalyser, Sweep
from drivers.dialects import DIALECTS
from drivers.link import CommandLink
from drivers.switches import KeysightSwitch, MiniCircuitsSwitch
from drivers.transports import Tcp
from sim.emulators.analysers import MODELS, ScpiAnalyserEmulator
from sim.emulators.instrument import Instrument
from sim.emulators.librevna import LibreVnaEmulator
from sim.emulators.rig import Rig
from sim.emulators.switches import KeysightSwitchEmulator, MiniCircuitsEmulator
from testbed.bench import surface
from testbed.bench.connect import Wired
from testbed.bench.custom import as_config_error, load_driver
from testbed.bench.instruments import no_emulator, not_connected, started, visa_link
from testbed.config import Config
from testbed.config.instruments import AnalyserSection, SwitchSection
from testbed.config.keys import names_a_class
from testbed.errors import InputError


def make_bench(config: Config) -> Bench:
    ris, analyser, arrays = surface.make_surface(config), _analyser(config), switched_arrays(config)
    with as_config_error(config, "analyser"):
        return AnalyserBench(ris, analyser, config.bench.max_power_dbm, *arrays)


def emulate(config: Config, rig: Rig) -> Iterator[Wired]:
    """Start the emulators. An R&S ZNB and a Keysight switch stand in for a user's own classes."""
    yield from surface.emulate(config, rig)
    yield from emulate_switches(config, rig)
    emulator: Instrument
    driver = _section(config).driver
    driver = "rs-znb" if names_a_class(driver) else driver
    keys: dict[str, Any] = {"driver": driver, "options": None}
    if driver == "librevna":
        emulator = LibreVnaEmulator(rig, config.ms.antennas)
    elif driver in MODELS:
        emulator = ScpiAnalyserEmulator(rig, config.ms.antennas, MODELS[driver])
    else:
        raise no_emulator("analyser", driver)
    if DIALECTS[driver].binary_needs:
        keys["data_format"] = "ascii"  # the emulator has a raw socket only
    yield started("analyser", emulator, keys)


def switched_arrays(config: Config) -> tuple[Switch | None, int, Switch | None, int]:
    """The BS's switch and its number of antennas, and then the MS's."""
    made = {end: _switch(config, end, each, ports) for end, each, ports in _switches(config)}
    return made.get("bs"), config.bs.antennas, made.get("ms"), config.ms.antennas


def emulate_switches(config: Config, rig: Rig) -> Iterator[Wired]:
    emulator: Instrument
    keys: dict[str, Any]
    for end, switch, ports in _switches(config):
        connect = partial(setattr, rig, f"{end}_antenna")
        keys = {"settle_s": 0}
        if switch.driver == "mini-circuits":
            emulator = MiniCircuitsEmulator(connect, ports, str(switch.switch))
        elif switch.driver == "keysight" or names_a_class(switch.driver):
            emulator = KeysightSwitchEmulator(connect, ports)
            keys |= {"driver": "keysight", "ports": list(ports), "options": None}
        else:
            raise no_emulator(f"{end}_switch", switch.driver)
        yield started(f"{end}_switch", emulator, keys)


def _section(config: Config) -> AnalyserSection:
    if config.analyser is None:
        raise config.missing("analyser", "driver, address and power_dbm")
    return config.analyser


def _analyser(config: Config) -> Analyser:
    section = _section(config)
    if names_a_class(section.driver):
        return load_driver(config, "analyser", Analyser)
    dialect, frequencies_hz = DIALECTS[section.driver], config.frequencies_hz()
    with as_config_error(config, "analyser"):
        link = visa_link(section, dialect.port)
        choices = {"auto": dialect.has_binary(link.address), "binary": True, "ascii": False}
        sweep = Sweep(
            float(frequencies_hz[0]),
            float(frequencies_hz[-1]),
            frequencies_hz.size,
            section.if_bandwidth_hz,
            section.power_dbm,
            config.bench.max_power_dbm,
            section.parameter,
            choices[section.data_format],
        )
        return NetworkAnalyser(link, dialect, sweep)


def _switches(config: Config) -> Iterator[tuple[str, SwitchSection, tuple[int, ...]]]:
    """Each end that has a switch, with its section and its antennas' ports."""
    for end, section, antennas in (
        ("bs", config.bs_switch, config.bs.antennas),
        ("ms", config.ms_switch, config.ms.antennas),
    ):
        if section is None:
            continue
        rows = (config.bs.rows or 1) if end == "bs" else 1
        is_listed = end == "bs" and config.bs.antenna_offsets_m is not None
        if (grid := section.port_grid()) and grid != (rows, antennas // rows) and not is_listed:
            raise InputError(
                f"{config.origin}: {end}_switch.ports has {grid[0]} rows of {grid[1]}, but the "
                f"{end.upper()}'s array has {rows} of {antennas // rows}; give the ports that shape"
            )
        ports = section.port_of_antenna() or tuple(range(1, antennas + 1))
        if len(ports) != antennas:
            raise InputError(
                f"{config.origin}: {end}_switch.ports has {len(ports)} entries, but "
                f"{end}.antennas is {antennas}; give one port for each antenna"
            )
        if section.switch and max(ports) > int(re.findall(r"\d+", section.switch)[0]):
            raise InputError(
                f"{config.origin}: an {section.switch} has no port {max(ports)}; change "
                f"{end}_switch.switch, {end}_switch.ports or {end}.antennas"
            )
        yield end, section, ports


def _switch(config: Config, end: str, section: SwitchSection, ports: tuple[int, ...]) -> Switch:
    if names_a_class(section.driver):
        return load_driver(config, f"{end}_switch", Switch)
    with as_config_error(config, f"{end}_switch"):
        if section.driver == "keysight":
            return KeysightSwitch(visa_link(section), ports, section.settle_s)
        if section.driver != "mini-circuits":
            raise not_connected(section.driver)
        tcp = Tcp(str(section.address), MiniCircuitsSwitch.PORT)
        link = CommandLink(tcp, section.timeout_s, MiniCircuitsSwitch.TERMINATOR)
        return MiniCircuitsSwitch(link, ports, section.settle_s, str(section.switch))
