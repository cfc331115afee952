"""From [generator] and [spectrum_analyser] to a bench, and to the instruments' emulators."""

from collections.abc import Iterator

from drivers import Bench, Generator, PowerMeter, Surface
from drivers.link import CommandLink
from drivers.power.bench import PowerBench
from drivers.power.generators import GENERATORS, CwGenerator
from drivers.power.spectrum import SPECTRUM_ANALYSERS, SpectrumAnalyser, ZeroSpan
from drivers.transports import Visa
from sim.emulators.generators import GeneratorEmulator
from sim.emulators.rig import Rig
from sim.emulators.spectrum import SpectrumAnalyserEmulator
from testbed.bench.analyser import as_config_error, emulate_switches, make_switches
from testbed.bench.custom import load_driver
from testbed.bench.surface import started
from testbed.bench.wire import Wired
from testbed.config import Config
from testbed.config.bench import names_a_class
from testbed.config.instruments import InstrumentSection

_SCPI_PORT = 5025


def make_bench(config: Config, surface: Surface) -> Bench:
    """The config's generator, spectrum analyser and switches around that surface, not yet open."""
    generator, meter, switches = _generator(config), _meter(config), make_switches(config)
    with as_config_error(config, "spectrum_analyser"):
        return PowerBench(
            surface,
            generator,
            meter,
            config.frequencies_hz(),
            config.bench.max_power_dbm,
            switches.get("bs"),
            config.bs.antennas,
            switches.get("ms"),
            config.ms.antennas,
        )


def emulate(config: Config, rig: Rig) -> Iterator[tuple[str, Wired]]:
    """Start the emulators. R&S instruments stand in for a user's own classes."""
    assert config.spectrum_analyser is not None
    yield from emulate_switches(config, rig)
    tone, source_dbm = None, 0.0
    if config.generator is not None:
        model = _emulated_model(config.generator)
        generator = GeneratorEmulator(model)
        tone, source_dbm = generator.tone, config.generator.power_dbm
        yield "generator", started(generator, {"driver": model, "options": None, "settle_s": 0})
    model = _emulated_model(config.spectrum_analyser)
    analyser = SpectrumAnalyserEmulator(
        rig, model, config.ms.antennas, config.frequencies_hz(), source_dbm, tone
    )
    yield "spectrum_analyser", started(analyser, {"driver": model, "options": None})


def _emulated_model(section: InstrumentSection) -> str:
    return "rs" if names_a_class(section.driver) else section.driver


def _link(section: InstrumentSection) -> CommandLink:
    return CommandLink(Visa(str(section.address), _SCPI_PORT, section.visa), section.timeout_s)


def _generator(config: Config) -> Generator | None:
    if (section := config.generator) is None:
        return None
    if names_a_class(section.driver):
        return load_driver(config, "generator", section.driver, section.options, Generator)
    with as_config_error(config, "generator"):
        return CwGenerator(
            _link(section),
            GENERATORS[section.driver],
            config.frequencies_hz().tolist(),
            section.power_dbm,
            config.bench.max_power_dbm,
            section.settle_s,
        )


def _meter(config: Config) -> PowerMeter:
    section = config.spectrum_analyser
    assert section is not None
    if names_a_class(section.driver):
        return load_driver(config, "spectrum_analyser", section.driver, section.options, PowerMeter)
    sweep = ZeroSpan(
        section.resolution_bandwidth_hz, section.sweep_time_s, section.reference_level_dbm
    )
    with as_config_error(config, "spectrum_analyser"):
        dialect, frequencies_hz = SPECTRUM_ANALYSERS[section.driver], config.frequencies_hz()
        return SpectrumAnalyser(_link(section), dialect, frequencies_hz.tolist(), sweep)
