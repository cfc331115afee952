"""The twin that a config describes."""

from dataclasses import replace

from drivers import Truth
from estimator import Bounds, Frame, bounds
from estimator.errors import EstimatorError
from estimator.geometry import Real, Scene
from sim import Adc, LinkBudget, Twin, World
from testbed.config import Config
from testbed.errors import InputError


def make_twin(
    config: Config, seed: int, frequencies_hz: Real | None = None, noise: bool = True
) -> Twin:
    """The twin of the config's [twin] section, or an `InputError` that says what is amiss.

    Args:
        frequencies_hz: those that an emulated instrument uses, in place of the config's.
        noise: False leaves out the noise and the ADC, for an emulator that adds its own.
    """
    try:
        world = _world(config)
        if not noise:
            world = replace(world, noise=False, adc=None)
        frequencies = config.frequencies_hz() if frequencies_hz is None else frequencies_hz
        return Twin(config.layout(), frequencies, world, seed)
    except EstimatorError as error:
        raise InputError(f"{config.origin}: in [twin], {error}") from error


def twin_bounds(config: Config, frame: Frame, truth: Truth, noise_power: float) -> Bounds:
    """The Cramer-Rao bounds for one of a twin's captures."""
    # Other benches leave these out; a twin never does.
    assert truth.position_m and truth.gains
    scene = Scene(truth.position_m, truth.orientation_deg, truth.scatterers_m or ())
    layout = config.layout(frame.frequencies_hz)
    return bounds(layout, frame, scene, truth.gains, noise_power, config.options())


def twin_noise_power(config: Config) -> float:
    """Per sample, for bounds; an `InputError` if the twin has none."""
    noise_power = make_twin(config, config.run.seed).truth(0).noise_power
    if not noise_power:
        raise InputError("A twin without noise has no bounds. Add --set twin.noise=true.")
    return noise_power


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
