"""From [generator] and [spectrum_analyser] to a bench, and to the instruments' emulators."""

from collections.abc import Iterator

from drivers import Bench, Generator, PowerMeter
from drivers.power.bench import PowerBench
from drivers.power.generators import GENERATORS, CwGenerator
from drivers.power.spectrum import SPECTRUM_ANALYSERS, SpectrumAnalyser, ZeroSpan
from sim.emulators.generators import GeneratorEmulator
from sim.emulators.rig import Rig
from sim.emulators.spectrum import SpectrumAnalyserEmulator
from testbed.bench import surface
from testbed.bench.analyser import emulate_switches, switched_arrays
from testbed.bench.connect import Wired
from testbed.bench.custom import as_config_error, load_driver
from testbed.bench.instruments import started, visa_link
from testbed.config import Config
from testbed.config.instruments import InstrumentSection
from testbed.config.keys import names_a_class


def make_bench(config: Config) -> Bench:
    ris, generator, meter = surface.make_surface(config), _generator(config), _meter(config)
    limit_dbm, arrays = config.bench.max_power_dbm, switched_arrays(config)
    with as_config_error(config, "spectrum_analyser"):
        return PowerBench(ris, generator, meter, config.frequencies_hz(), limit_dbm, *arrays)


def emulate(config: Config, rig: Rig) -> Iterator[Wired]:
    """Start the emulators. R&S instruments stand in for a user's own classes."""
    assert config.spectrum_analyser is not None
    yield from surface.emulate(config, rig)
    yield from emulate_switches(config, rig)
    tone, source_dbm = None, 0.0
    if config.generator is not None:
        model = _emulated_model(config.generator)
        generator = GeneratorEmulator(model)
        tone, source_dbm = generator.tone, config.generator.power_dbm
        yield started("generator", generator, {"driver": model, "options": None, "settle_s": 0})
    model = _emulated_model(config.spectrum_analyser)
    analyser = SpectrumAnalyserEmulator(
        rig, model, config.ms.antennas, config.frequencies_hz(), source_dbm, tone
    )
    yield started("spectrum_analyser", analyser, {"driver": model, "options": None})


def _emulated_model(section: InstrumentSection) -> str:
    return "rs" if names_a_class(section.driver) else section.driver


def _generator(config: Config) -> Generator | None:
    if (section := config.generator) is None:
        return None
    if names_a_class(section.driver):
        return load_driver(config, "generator", Generator)
    with as_config_error(config, "generator"):
        return CwGenerator(
            visa_link(section),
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
        return load_driver(config, "spectrum_analyser", PowerMeter)
    sweep = ZeroSpan(
        section.resolution_bandwidth_hz, section.sweep_time_s, section.reference_level_dbm
    )
    with as_config_error(config, "spectrum_analyser"):
        dialect, frequencies_hz = SPECTRUM_ANALYSERS[section.driver], config.frequencies_hz()
        return SpectrumAnalyser(visa_link(section), dialect, frequencies_hz.tolist(), sweep)
