"""A config's radios: their burst format, their bench and their emulator."""

from collections.abc import Iterator

from drivers import Bench
from drivers.radio.bench import Radio, RadioBench
from drivers.radio.burst import BurstFormat
from drivers.radio.link import Endpoints
from sim.emulators.radio import RadioEmulator
from sim.emulators.radio_air import Air, Frontend
from sim.emulators.rig import Rig
from testbed.bench import surface
from testbed.bench.connect import Wired
from testbed.bench.custom import as_config_error
from testbed.config import Config
from testbed.config.bench import RadioSection

# A cable carries the mark well; over the air it has to outlast a profile's fade.
_MARK_TONES = {"reference": 256, "shared": 2048}


def _section(config: Config) -> RadioSection:
    if config.radio is None:
        raise config.missing("radio", "rx_address, sample_rate_hz and power_dbm")
    return config.radio


def burst_format(config: Config) -> BurstFormat:
    """The bursts that this config sends, which is all that `Modem` needs for a recording."""
    radio, signal = _section(config), config.require_signal()
    with as_config_error(config, "radio"):
        return BurstFormat(
            carrier_hz=signal.carrier_hz,
            bandwidth_hz=signal.width_hz,
            subcarriers=signal.subcarriers,
            sample_rate_hz=radio.sample_rate_hz,
            ms_antennas=config.ms.antennas,
            bs_antennas=config.bs.antennas,
            timing=radio.timing,
            amplitude=10 ** ((radio.power_dbm - radio.full_scale_dbm) / 20),
            averages=radio.averages,
            mark_tones=radio.mark_tones or _MARK_TONES[radio.timing],
            cyclic_prefix_s=radio.cyclic_prefix_s,
            delay_s=radio.delay_s,
            max_offset_hz=radio.max_offset_hz,
            clip_level=radio.clip_level,
        )


def make_radio(config: Config) -> Radio:
    """The [radio] section's driver, not yet open."""
    radio = _section(config)
    with as_config_error(config, "radio"):
        ends = Endpoints(radio.tx_address, radio.rx_address, radio.rx_socket, radio.allow_remote)
    return Radio(burst_format(config), ends, radio.tags, radio.timeout_s)


def make_bench(config: Config) -> Bench:
    return RadioBench(make_radio(config), surface.make_surface(config))


def emulate(config: Config, rig: Rig) -> Iterator[Wired]:
    """Start a flowgraph's emulator, set up as a user would set up the real one."""
    yield from surface.emulate(config, rig)
    radio, form = _section(config), burst_format(config)
    referenced = radio.timing == "reference"
    frontend = Frontend(
        sample_rate_hz=form.sample_rate_hz,
        centre_hz=form.centre_hz,
        tx_channels=form.ms_antennas,
        reference=referenced,
        taps=2 * max(form.fft_size, form.prefix),
        delay_s=radio.delay_s,
        offset_hz=0.4 * radio.max_offset_hz * referenced,
        noise_gain=form.amplitude**2 * form.fft_size * form.averages / form.subcarriers,
        full_scale=radio.clip_level / 0.95,
        adc=config.twin is not None and config.twin.adc is not None,
    )
    air = Air(rig, frontend, config.frequencies_hz(), config.run.seed)
    emulator = RadioEmulator(air, radio.tags, push=radio.rx_socket == "pull")
    emulator.start()
    keys = {"tx_address": emulator.tx_address, "rx_address": emulator.rx_address}
    yield "radio", emulator, keys
