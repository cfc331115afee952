"""The bench that a config describes."""

from drivers import Bench
from estimator.errors import EstimatorError
from estimator.geometry import Scene
from sim import Adc, LinkBudget, Twin, World
from testbed.config import Config
from testbed.errors import InputError


def make_bench(config: Config, seed: int) -> Bench:
    """The bench to run on, not yet open."""
    return make_twin(config, seed)


def make_twin(config: Config, seed: int) -> Twin:
    """The twin of the config's [twin] section, or an `InputError` that says what is amiss."""
    try:
        world = _world(config)
        return Twin(config.layout(), config.frequencies_hz(), world, seed)
    except EstimatorError as error:
        raise InputError(f"{config.origin}: in [twin], {error}") from error


def _world(config: Config) -> World:
    twin = config.twin
    if twin is None:
        raise config.missing("twin", "the MS's position_m, its orientation_deg, and snr_db")
    orientation_deg = twin.orientation_deg
    if orientation_deg is not None and config.ms.rotation == "1d":
        orientation_deg = orientation_deg[0], 90.0
    budget = None
    if twin.transmit_power_dbm is not None:
        signal = config.require_signal()
        spacing_hz = signal.bandwidth_hz / signal.subcarriers
        budget = LinkBudget(twin.transmit_power_dbm, spacing_hz, twin.noise_density_dbm_hz)
    return World(
        Scene(twin.position_m, orientation_deg, tuple(each.position_m for each in twin.scatterers)),
        cross_sections_m2=tuple(each.cross_section_m2 for each in twin.scatterers),
        snr_db=twin.snr_db,
        link_budget=budget,
        gains=twin.gains,
        noise=twin.noise,
        adc=Adc(twin.adc.bits, twin.adc.headroom_db) if twin.adc else None,
    )
